//! Damped Newton on the dual.
//!
//! The empirical dual is self-concordant, so its Newton decrement ν proves things: ν < 1 that zero
//! is inside the hull, and a small ν that F + ν²/2 is within about ν³/3 of the maximum.

use nalgebra::{Cholesky, Dyn};

use super::basis::{TRUSTED_PIVOT, orthogonalise};
use super::divergence::LEAST_WEIGHT;
use super::{Divergence, Query, Sums, Task, Totals, hull, span};
use crate::blocked::cholesky;
use crate::convergence::{Effort, Status};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector};

/// Near a face the multiplier doubles at each step, and its square overflows after about 500.
const MAX_STEPS: usize = 700;
const MAX_HALVINGS: usize = 100;
/// The share of the predicted gain that a damped step must deliver.
const SUFFICIENT_GAIN: f64 = 0.1;

pub struct Solution {
    pub status: Status,
    /// Meaningful only if converged, like everything below.
    pub statistic: f64,
    pub iterations: usize,
    pub decrement: f64,
    /// The optimum: one Newton `step` beyond the last pass, whose `totals` these are.
    pub query: Query,
    pub step: Vector,
    pub totals: Totals,
    /// Of the multiplier's block of those totals.
    pub factor: Option<Cholesky<f64, Dyn>>,
}

/// Maximises the dual from `start`. If its task is joint, so is the last pass; `eager` makes the
/// first joint too, in the hope that it is the last. `floor` is as for [`span`].
pub fn solve(
    sums: &mut dyn Sums,
    start: Query,
    floor: &Vector,
    effort: Effort,
    eager: bool,
) -> Result<Solution> {
    let (divergence, final_task) = (start.divergence, start.task.clone());
    let state = Solution {
        status: Status::Failed,
        statistic: f64::NAN,
        iterations: 0,
        decrement: f64::NAN,
        step: start.coordinates.clone(),
        query: Query { task: if eager { start.task } else { Task::Dual }, ..start },
        totals: Totals::default(),
        factor: None,
    };
    let mut newton = DualNewton { sums, floor, effort, final_task, eager, state };
    newton.state.status = match newton.run() {
        Err(Error::Undefined) => Status::Failed,
        status => status?,
    };
    let DualNewton { sums, mut state, .. } = newton;
    if let Divergence::Power(_) = divergence {
        // This dual can have a supremum on the hull's boundary, so where a weight has all but
        // vanished the empirical one decides on which side we are.
        let least = divergence.at(state.totals.highest.max(0.0), state.query.total)[1];
        if state.status == Status::Failed
            || (state.status == Status::Converged && least < LEAST_WEIGHT)
        {
            let probe = Effort::new(0.5, f64::INFINITY);
            let cold = Query::moments(sums, Task::Dual);
            let side = solve(sums, cold, floor, probe, false)?.status;
            state.status = if side == Status::Converged { state.status } else { side };
        }
    }
    Ok(state)
}

struct DualNewton<'a> {
    sums: &'a mut dyn Sums,
    floor: &'a Vector,
    effort: Effort,
    final_task: Task,
    eager: bool,
    state: Solution,
}

impl DualNewton<'_> {
    fn run(&mut self) -> Result<Status> {
        if !self.start()? {
            return Ok(Status::Outside);
        }
        let mut previous = f64::INFINITY;
        let is_empirical = self.state.query.divergence == Divergence::Empirical;
        for _ in 0..if is_empirical { MAX_STEPS } else { MAX_STEPS / 7 } {
            if 2.0 * self.state.totals.value > self.effort.ceiling {
                return Ok(Status::Above);
            }
            if self.state.factor.is_none() && !self.rebase()? {
                break;
            }
            let decrement = self.newton_step();
            let size = (2.0 * self.state.totals.value).max(1.0);
            // Rounding can stop the decrement short of the accuracy, yet within the tolerance.
            let stalled = decrement > 0.5 * previous && decrement * decrement < 1e-11 * size;
            // Or convergence is so fast that the step about to be taken will deliver the accuracy.
            // It leaves about ν³ in the statistic, and the next ν over √n in the multiplier.
            let next = decrement.powi(3) / (previous * previous);
            let assured = decrement.powi(3) < 1e-10 * size
                && previous.is_finite()
                && next < self.effort.accuracy.powi(2) * self.state.query.total.sqrt().max(10.0);
            let done = decrement <= self.effort.accuracy || stalled || assured;
            if self.is_separated(done)? {
                return Ok(Status::Outside);
            }
            if done && self.state.query.task == self.final_task {
                self.state.query.coordinates += &self.state.step;
                self.state.statistic =
                    (2.0 * self.state.totals.value + decrement * decrement).max(0.0);
                return Ok(Status::Converged);
            }
            let last = done || (self.eager && decrement * decrement <= self.effort.accuracy);
            self.state.query.task = if last { self.final_task.clone() } else { Task::Dual };
            if !self.line_search(decrement * decrement, size)? {
                break;
            }
            self.state.iterations += 1;
            previous = if done { 0.0 } else { decrement };
        }
        Ok(Status::Failed)
    }

    /// The first pass. A warm start that is no help is dropped, and so are dependent columns.
    /// Returns false if the rows lie in a plane that misses the origin.
    fn start(&mut self) -> Result<bool> {
        self.pass()?;
        let warm = self.state.totals.is_finite()
            && self.state.totals.value >= -1.0
            && self.factorise()?
            && !self.is_noise();
        if warm {
            return Ok(true);
        }
        if !self.state.query.is_at_zero() {
            self.state.query.coordinates.fill(0.0);
            self.pass()?;
            if self.state.totals.is_finite() && self.factorise()? && !self.is_noise() {
                return Ok(true);
            }
        }
        let Solution { query, totals, .. } = &mut self.state;
        let found = span(self.sums, query, totals, self.floor)?;
        if query.divergence.has_intercept()
            && found.dependent.contains(&(query.coordinates.len() - 1))
        {
            return Ok(false);
        }
        query.coordinates = Vector::zeros(found.whitening.ncols());
        query.basis = Some(found.whitening);
        self.state.step = query.coordinates.clone();
        self.pass()?;
        self.factorise()?;
        Ok(true)
    }

    /// Whether all that the earlier columns leave of some column is its rounding.
    fn is_noise(&self) -> bool {
        let Solution { query, factor, .. } = &self.state;
        let (Some(factor), None) = (factor, &query.basis) else { return false };
        let noise = |k: usize| hull::ROUNDING * self.floor[k] * query.total.sqrt();
        query.is_at_zero() && (0..self.floor.len()).any(|k| factor.l_dirty()[(k, k)] < noise(k))
    }

    /// Sums over the rows, less n times the intercept, which is the price of Σw = 1.
    fn pass(&mut self) -> Result<()> {
        let Solution { query, totals, .. } = &mut self.state;
        self.sums.pass(query, totals)?;
        if query.divergence.has_intercept() {
            let last = query.width() - 1;
            for (k, coordinate) in query.coordinates.iter().enumerate() {
                let share =
                    query.basis.as_ref().map_or(f64::from(k == last), |basis| basis[(last, k)]);
                totals.value -= query.total * share * coordinate;
                totals.gradient[k] -= query.total * share;
            }
        }
        Ok(())
    }

    /// Factorises Newton's matrix in the storage of the last factor, unless it is near singular.
    fn factorise(&mut self) -> Result<bool> {
        let Solution { query, totals, factor, .. } = &mut self.state;
        let rank = query.coordinates.len();
        let storage = factor.take().map(Cholesky::unpack_dirty).filter(|old| old.nrows() == rank);
        let mut storage = storage.unwrap_or_else(|| Matrix::zeros(rank, rank));
        storage.copy_from(&totals.gram.view((0, 0), (rank, rank)));
        *factor = cholesky(storage)?.filter(|factor| {
            (0..rank)
                .all(|k| factor.l_dirty()[(k, k)].powi(2) > TRUSTED_PIVOT * totals.gram[(k, k)])
        });
        Ok(factor.is_some())
    }

    /// Whitens the rows by the current weights. Near a face this keeps Newton's matrix, whose
    /// condition number is the square of the rows', from losing the gap.
    fn rebase(&mut self) -> Result<bool> {
        for _ in 0..6 {
            let Solution { query, totals, .. } = &mut self.state;
            let rank = query.coordinates.len();
            let gram = totals.gram.view((0, 0), (rank, rank)).into_owned();
            let (change, kept, _) = orthogonalise(&gram, |_, _| false)?;
            if kept.len() < rank || !change.solve_upper_triangular_mut(&mut query.coordinates) {
                break;
            }
            query.basis =
                Some(query.basis.as_ref().map_or_else(|| change.clone(), |basis| basis * &change));
            self.pass()?;
            if self.state.totals.is_finite() && self.factorise()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn newton_step(&mut self) -> f64 {
        let Solution { totals, step, factor, decrement, .. } = &mut self.state;
        let gradient = totals.gradient.rows(0, step.len());
        step.copy_from(&gradient);
        if let Some(factor) = factor {
            factor.solve_mut(step);
        }
        *decrement = step.dot(&gradient).abs().sqrt();
        *decrement
    }

    /// Whether the multiplier or the Newton step proves that zero is not inside the hull.
    fn is_separated(&mut self, done: bool) -> Result<bool> {
        let Solution { query, totals, step, decrement, iterations, .. } = &self.state;
        if query.divergence.is_signed() || query.is_at_zero() {
            return Ok(false);
        }
        if query.divergence.has_intercept() {
            let intercept = query.multiplier()[query.width() - 1];
            return Ok(!done && totals.lowest - intercept > 1e-9 * intercept.abs());
        }
        if *decrement >= 0.99 && totals.lowest >= 0.0 && totals.highest > 0.5 {
            return Ok(true);
        }
        // On a face some rows stay negative while the others grow without bound.
        let growing = *decrement >= 0.99 && totals.highest > 1e7 && iterations % 2 == 0;
        if !(growing || (done && totals.highest > 1e10)) {
            return Ok(false);
        }
        let multiplier = query.multiplier();
        let step = query.basis.as_ref().map_or_else(|| step.clone(), |basis| basis * step);
        let mut plain = Totals::default();
        self.sums.pass(&Query::moments(self.sums, Task::Dual), &mut plain)?;
        let reach = plain.gram.diagonal().map(f64::sqrt);
        Ok(hull::separates(self.sums, step, self.floor, &reach)?
            || hull::separates(self.sums, multiplier, self.floor, &reach)?)
    }

    /// Takes the longest of the step, its half, and so on that gains enough. `slope` is ν².
    fn line_search(&mut self, slope: f64, size: f64) -> Result<bool> {
        let before = self.state.totals.value;
        // A short step is safe, and its gain may be lost in the rounding of the value.
        let is_empirical = self.state.query.divergence == Divergence::Empirical;
        let safe = (is_empirical && slope < 0.1) || slope < 1e-9 * size;
        let mut length = 1.0;
        self.state.query.coordinates += &self.state.step;
        for _ in 0..MAX_HALVINGS {
            self.pass()?;
            let gained =
                safe || self.state.totals.value >= before + SUFFICIENT_GAIN * length * slope;
            if gained && self.state.totals.is_finite() {
                self.factorise()?;
                return Ok(true);
            }
            length *= 0.5;
            self.state.query.coordinates.axpy(-length, &self.state.step, 1.0);
        }
        Ok(false)
    }
}
