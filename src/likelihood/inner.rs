//! One sample under one likelihood: the inner problem at each θ, and its derivatives in θ.

use super::augmented::{Augmented, Multiple};
use crate::blocked::{self, divided};
use crate::convergence::{Effort, Status};
use crate::dual::{self, Divergence, Solution};
use crate::models::prelude::*;
use crate::search::{Optimum, Point, State};

#[derive(Clone, Copy, PartialEq)]
pub enum Likelihood {
    Plain(Divergence),
    /// One row is added: the mean row times minus this level.
    Adjusted(f64),
    /// Two rows are added, on the line of the mean row, one at this many standard deviations.
    Balanced(f64),
}

impl Likelihood {
    pub const EMPIRICAL: Self = Self::Plain(Divergence::Empirical);

    /// Whether it is infinite outside the hull.
    pub fn has_edge(self) -> bool {
        matches!(self, Self::Plain(divergence) if !divergence.is_signed())
    }

    /// Equal weights on n rows, and the rest on the adjusted likelihood's added row, always balance.
    pub(super) fn supremum(self, n: f64) -> f64 {
        let Self::Adjusted(a) = self else { return f64::INFINITY };
        -2.0 * (n * ((a - n) / (n * (1.0 + a))).ln_1p() + ((n + 1.0) / (1.0 + a)).ln())
    }

    pub fn divergence(self) -> Divergence {
        if let Self::Plain(divergence) = self { divergence } else { Divergence::Empirical }
    }
}

#[derive(Clone)]
pub struct Inner {
    pub sample: Arc<dyn Sample>,
    pub likelihood: Likelihood,
    /// The combinations of equations to use, where some are redundant or nearly so.
    pub basis: Option<Matrix>,
    pub floor: Floor,
}

/// For each equation, the size of a double that has its rounding.
#[derive(Clone)]
pub struct Floor {
    /// What is subtracted to form it: these sizes of the mean Jacobian, times those of θ. If there
    /// are none, it is θ itself.
    pub slopes: Option<Matrix>,
    /// What does not depend on θ, such as the rounding of single-precision data.
    pub fixed: Vector,
}

impl Floor {
    pub fn fixed(fixed: Vector, parameters: usize) -> Self {
        Self { slopes: Some(Matrix::zeros(fixed.len(), parameters)), fixed }
    }

    pub fn at(&self, theta: &Vector) -> Vector {
        self.slopes.as_ref().map_or_else(|| theta.abs(), |slopes| slopes * theta.abs())
            + &self.fixed
    }
}

/// The [`State`] of a sample.
pub struct Solved {
    pub theta: Vector,
    pub query: Query,
    /// The derivative of the multiplier's coordinates in θ, if it was found.
    sensitivity: Option<Matrix>,
}

impl Solved {
    pub fn state(theta: Vector, query: Query) -> State {
        State::new(Self { theta, query, sensitivity: None })
    }

    pub fn describe(&self) -> (Vector, Vector) {
        (self.theta.clone(), self.query.equation_multiplier())
    }

    pub(super) fn of(point: &Point) -> Option<(&Query, &Matrix)> {
        let solved: &Self = point.state.get().ok()?;
        Some((&solved.query, solved.sensitivity.as_ref()?))
    }
}

impl Inner {
    pub fn new(sample: Arc<dyn Sample>, likelihood: Likelihood, floor: Floor) -> Self {
        Self { sample, likelihood, basis: None, floor }
    }

    pub fn under(&self, likelihood: Likelihood) -> Self {
        Self { likelihood, ..self.clone() }
    }

    /// The rows that the likelihood adds, or else the solution that shows why it cannot.
    fn added(
        &self,
        theta: &Vector,
        task: &Task,
    ) -> Result<std::result::Result<Vec<Multiple>, Box<Solution>>> {
        let constant = |value| Multiple::constant(value, theta.len());
        let scale = match self.likelihood {
            Likelihood::Plain(_) => return Ok(Ok(Vec::new())),
            Likelihood::Adjusted(level) => return Ok(Ok(vec![constant(-level)])),
            Likelihood::Balanced(scale) => scale,
        };
        let euclidean = self.under(Likelihood::Plain(Divergence::Euclidean));
        let solution = euclidean.solve(theta, None, task.clone(), Effort::FULL)?;
        let (square, n) = (solution.statistic, self.sample.units().total);
        if solution.status != Status::Converged {
            return Ok(Err(Box::new(solution)));
        } else if square <= 1e-18 {
            // At the estimate the line has no direction, and the statistic is zero regardless.
            return Ok(Ok(vec![constant(0.0), constant(2.0)]));
        }
        let point = (*task == Task::Joint)
            .then(|| euclidean.point(theta, solution, 1.0)?.ok_or(Error::Undefined));
        Ok(Ok(Multiple::balanced(scale, n, square, point.transpose()?)))
    }

    /// The sample's rows at θ, and those that the likelihood adds.
    pub(super) fn sums<'a>(
        &'a self,
        theta: &'a Vector,
        task: &Task,
    ) -> Result<std::result::Result<Box<dyn Sums + 'a>, Box<Solution>>> {
        let sums = self.sample.at(theta)?;
        Ok(match self.added(theta, task)? {
            Ok(added) if added.is_empty() => Ok(sums),
            Ok(added) => Ok(Box::new(Augmented::new(sums, added, task)?)),
            Err(unsolved) => Err(unsolved),
        })
    }

    /// Solves the inner problem at θ, from these coordinates of the multiplier or from zero.
    /// The solution's statistic is not yet discounted.
    pub fn solve(
        &self,
        theta: &Vector,
        start: Option<Vector>,
        task: Task,
        effort: Effort,
    ) -> Result<Solution> {
        let units = self.sample.units();
        room_for((units.shape.equations + theta.len()).pow(2), 8)?;
        let mut sums = match self.sums(theta, &task)? {
            Ok(sums) => sums,
            Err(unsolved) => return Ok(*unsolved),
        };
        let mut query =
            Query::cold(&*sums, self.likelihood.divergence(), task, self.basis.as_ref());
        if let Some(start) = start.filter(|start| start.len() == query.coordinates.len()) {
            query.coordinates = start;
        }
        query.slack = effort.slack;
        let effort = Effort { ceiling: effort.ceiling / units.discount, ..effort };
        let eager = units.shape.structure != Structure::Costly;
        dual::solve(&mut *sums, query, &self.floor.at(theta), effort, eager)
    }

    /// The test of one whole θ.
    pub fn test(&self, theta: Vector, start: Option<Vector>, effort: Effort) -> Result<Optimum> {
        let solution = self.solve(&theta, start, Task::Dual, effort)?;
        let Solution { status, statistic, iterations, decrement, query, .. } = solution;
        let optimum = match status {
            Status::Converged => {
                let statistic = statistic * self.sample.units().discount;
                let states = vec![Solved::state(theta, query)];
                Optimum { decrement, ..Optimum::converged(statistic, states) }
            }
            Status::Outside => Optimum::outside(),
            _ => Optimum::failed(),
        };
        Ok(Optimum { iterations, ..optimum })
    }

    /// The probabilities on the rows, and then on any that the likelihood adds.
    pub fn weights(&self, state: &State) -> Result<Vec<f64>> {
        let (Solved { theta, query, .. }, local) = (state.get()?, self.sample.local()?);
        let mut weights = local.unit_weights(theta, query)?;
        if !local.is_plain() {
            let share: f64 = weights.iter().sum();
            weights = local.row_masses(weights);
            let factor = share / weights.iter().sum::<f64>();
            weights.iter_mut().for_each(|weight| *weight *= factor);
        }
        if let Ok(added) = self.added(theta, &Task::Dual)?
            && !added.is_empty()
        {
            weights
                .extend(Augmented::new(self.sample.at(theta)?, added, &Task::Dual)?.weights(query));
        }
        Ok(weights)
    }

    /// The derivatives of the maximised dual, by the envelope theorem and a Schur complement.
    pub fn point(
        &self,
        theta: &Vector,
        solution: Solution,
        discount: f64,
    ) -> Result<Option<Point>> {
        let Solution { statistic, decrement, mut query, step, totals, factor, .. } = solution;
        let (rank, p, q) = (step.len(), theta.len(), totals.jacobian.nrows());
        let mut cross = -totals.gram.view((0, rank), (rank, p));
        match &query.basis {
            Some(basis) => cross += basis.rows(0, q).tr_mul(&totals.jacobian),
            None => cross.rows_mut(0, q).zip_apply(&totals.jacobian, |sum, term| *sum += term),
        }
        let Some(factor) = factor else { return Ok(None) };
        let mut sensitivity = divided(&factor, cross.clone())?;
        let gauss_newton = blocked::cross(&cross, &sensitivity)? * (2.0 * discount);
        let hessian = (&totals.curvature - totals.gram.view((rank, rank), (p, p)))
            * (2.0 * discount)
            + &gauss_newton;
        let gradient = (totals.gradient.rows(rank, p) + cross.tr_mul(&step)) * (2.0 * discount);
        if let (Some(basis), None) = (&query.basis, &self.basis) {
            sensitivity = basis * sensitivity;
        }
        query.task = Task::Dual;
        let solved = Solved { theta: theta.clone(), query, sensitivity: Some(sensitivity) };
        Ok(Some(Point {
            theta: theta.clone(),
            value: statistic * discount,
            gradient,
            hessian,
            gauss_newton,
            error: decrement,
            weight_change: totals.highest.max(-totals.lowest / (1.0 + totals.lowest).max(1e-9)),
            state: State::new(solved),
        }))
    }
}
