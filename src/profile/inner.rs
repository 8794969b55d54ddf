//! One sample under one likelihood: the inner problem at each θ, and its derivatives in θ.

use std::sync::Arc;

use super::augmented::Augmented;
use super::{Detail, Objective, Optimum, Point, State, Trial};
use crate::dual::{self, Divergence, Effort, Query, Solution, Status, Task, Totals};
use crate::error::Result;
use crate::linalg::{Matrix, Vector, scale_rows};
use crate::models::{Sample, Structure};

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

    fn divergence(self) -> Divergence {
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

/// The size of what is subtracted to form each equation, which sets its rounding.
#[derive(Clone)]
pub enum Floor {
    /// The equations are data less θ.
    Theta,
    /// These sizes of the mean Jacobian, times those of θ.
    Slopes(Matrix),
    Fixed(Vector),
}

impl Floor {
    pub fn at(&self, theta: &Vector) -> Vector {
        match self {
            Self::Theta => theta.abs(),
            Self::Slopes(slopes) => slopes * theta.abs(),
            Self::Fixed(floor) => floor.clone(),
        }
    }
}

impl Inner {
    pub fn new(sample: Arc<dyn Sample>, likelihood: Likelihood, floor: Floor) -> Self {
        Self { sample, likelihood, basis: None, floor }
    }

    pub fn under(&self, likelihood: Likelihood) -> Self {
        Self { likelihood, ..self.clone() }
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
        let mut sums = self.sample.at(theta)?;
        if !matches!(self.likelihood, Likelihood::Plain(_)) {
            sums = match Augmented::new(self, sums, theta, &task)? {
                Ok(augmented) => Box::new(augmented),
                Err(unsolved) => return Ok(*unsolved),
            };
        }
        let mut query =
            Query::cold(&*sums, self.likelihood.divergence(), task, self.basis.as_ref());
        if let Some(start) = start.filter(|start| start.len() == query.coordinates.len()) {
            query.coordinates = start;
        }
        let effort = Effort { ceiling: effort.ceiling / units.discount, ..effort };
        dual::solve(
            &mut *sums,
            query,
            &self.floor.at(theta),
            effort,
            units.shape.structure != Structure::Costly,
        )
    }

    /// The test of one whole θ.
    pub fn test(&self, theta: Vector, start: Option<Vector>, effort: Effort) -> Result<Optimum> {
        let solution = self.solve(&theta, start, Task::Dual, effort)?;
        let Solution { status, statistic, iterations, decrement, query, .. } = solution;
        let optimum = match status {
            Status::Converged => {
                let statistic = statistic * self.sample.units().discount;
                Optimum { decrement, ..Optimum::converged(statistic, vec![State { theta, query }]) }
            }
            Status::Outside => Optimum::outside(),
            _ => Optimum::failed(),
        };
        Ok(Optimum { iterations, ..optimum })
    }

    /// The probabilities on the rows, and then on any that the likelihood adds.
    pub fn weights(&self, State { theta, query }: &State) -> Result<Vec<f64>> {
        let local = self.sample.local()?;
        let mut weights = local.unit_weights(theta, query)?;
        if !local.is_plain() {
            let share: f64 = weights.iter().sum();
            weights = local.row_masses(weights);
            let factor = share / weights.iter().sum::<f64>();
            weights.iter_mut().for_each(|weight| *weight *= factor);
        }
        if !matches!(self.likelihood, Likelihood::Plain(_))
            && let Ok(augmented) = Augmented::new(self, self.sample.at(theta)?, theta, &Task::Dual)?
        {
            weights.extend(augmented.weights(query));
        }
        Ok(weights)
    }

    /// The derivatives of the maximised dual, by the envelope theorem and a Schur complement.
    pub fn point(&self, theta: &Vector, solution: Solution, discount: f64) -> Option<Point> {
        let Solution { statistic, decrement, mut query, step, totals, factor, .. } = solution;
        let (rank, p, q) = (step.len(), theta.len(), totals.jacobian.nrows());
        let mut cross = -totals.gram.view((0, rank), (rank, p));
        match &query.basis {
            Some(basis) => cross += basis.rows(0, q).tr_mul(&totals.jacobian),
            None => cross.rows_mut(0, q).zip_apply(&totals.jacobian, |sum, term| *sum += term),
        }
        let mut sensitivity = factor?.solve(&cross);
        let stiffness = cross.tr_mul(&sensitivity) * (2.0 * discount);
        let hessian = (&totals.curvature - totals.gram.view((rank, rank), (p, p)))
            * (2.0 * discount)
            + &stiffness;
        let gradient = (totals.gradient.rows(rank, p) + cross.tr_mul(&step)) * (2.0 * discount);
        if let (Some(basis), None) = (&query.basis, &self.basis) {
            sensitivity = basis * sensitivity;
        }
        query.task = Task::Dual;
        let detail = Detail::Sample(State { theta: theta.clone(), query }, sensitivity);
        Some(Point {
            theta: theta.clone(),
            value: statistic * discount,
            gradient,
            hessian,
            stiffness,
            error: decrement,
            strain: totals.highest.max(-totals.lowest / (1.0 + totals.lowest).max(1e-9)),
            detail,
        })
    }

    /// The derivative in θ of the multiplier of the rows as the model gives them.
    fn sensitivity(&self, at: &Point) -> Option<Matrix> {
        let Detail::Sample(State { query, .. }, sensitivity) = &at.detail else { return None };
        let sensitivity = match (&self.basis, &query.basis) {
            (Some(_), Some(basis)) => basis * sensitivity,
            _ => sensitivity.clone(),
        };
        Some(sensitivity.rows(0, self.sample.units().shape.equations).into_owned())
    }

    /// The multiplier at θ, to first order about a point, in the basis that a solve starts in.
    fn predict(&self, theta: &Vector, near: &Point) -> Option<Vector> {
        let Detail::Sample(State { query, .. }, sensitivity) = &near.detail else { return None };
        let known = match (&self.basis, &query.basis) {
            (None, _) => query.multiplier(),
            (Some(own), Some(used))
                if used.get((..own.nrows(), ..own.ncols())).is_some_and(|used| used == *own) =>
            {
                query.coordinates.clone()
            }
            _ => return None,
        };
        Some(known + sensitivity * (theta - &near.theta))
    }
}

impl Objective for Inner {
    fn evaluate(&self, theta: &Vector, near: Option<&Point>, effort: Effort) -> Result<Trial> {
        let units = self.sample.units();
        // Passes are cheap beside calls to the host, which a rough solution would only add to.
        let accuracy = if units.shape.structure == Structure::Costly {
            Effort::FULL.accuracy
        } else {
            effort.accuracy
        };
        let start = near.and_then(|near| self.predict(theta, near));
        let solution = self.solve(theta, start, Task::Joint, Effort { accuracy, ..effort })?;
        // Far out, an equation can underflow to zero in every row, and would then cost nothing.
        let expected = self.basis.as_ref().map_or(units.shape.equations, Matrix::ncols);
        let is_whole = solution.step.len()
            == expected + usize::from(self.likelihood.divergence().has_intercept());
        Ok(match solution.status {
            Status::Converged if is_whole => match self.point(theta, solution, units.discount) {
                Some(point) if point.value <= effort.ceiling => Trial::At(Box::new(point)),
                _ => Trial::Rejected,
            },
            Status::Outside => Trial::Outside,
            _ => Trial::Rejected,
        })
    }

    fn test(&self, theta: &Vector, near: &Point) -> Result<Optimum> {
        Self::test(self, theta.clone(), self.predict(theta, near), Effort::FULL)
    }

    fn pulls(&self, at: &Point) -> Result<Matrix> {
        let local = self.sample.local().ok().filter(|_| self.sample.units().shape.rows <= 20_000);
        let (Some(local), Some(sensitivity)) = (local, self.sensitivity(at)) else {
            return Ok(Matrix::zeros(at.theta.len(), 0));
        };
        let frozen = local.frozen(&at.theta, self.floor.at(&at.theta))?;
        let shares = frozen.shares().map(|share| f64::from(share > 0.0));
        Ok((scale_rows(frozen.rows.to_matrix(), &shares) * sensitivity).transpose())
    }

    fn spread(&self, at: &Point, theta: &Vector) -> Result<Option<Matrix>> {
        let Some(sensitivity) = self.sensitivity(at) else { return Ok(None) };
        let (mut sums, mut totals) = (self.sample.at(theta)?, Totals::default());
        let query = Query::cold(&*sums, Divergence::Empirical, Task::Dual, Some(&sensitivity));
        sums.pass(&query, &mut totals)?;
        Ok(Some(totals.gram * self.sample.units().discount))
    }

    fn is_positive(&self) -> bool {
        matches!(self.likelihood, Likelihood::Plain(divergence) if !divergence.is_signed())
    }

    /// Equal weights on the rows, and the rest on the adjusted likelihood's own, always balance.
    fn supremum(&self) -> f64 {
        let Likelihood::Adjusted(level) = self.likelihood else { return f64::INFINITY };
        let (n, discount) = (self.sample.units().total, self.sample.units().discount);
        -2.0 * discount
            * (n * ((level - n) / (n * (1.0 + level))).ln_1p() + ((n + 1.0) / (1.0 + level)).ln())
    }

    fn is_convex(&self) -> bool {
        self.sample.units().shape.structure == Structure::Location
            && matches!(self.likelihood, Likelihood::Plain(_))
    }

    fn size(&self) -> (f64, f64) {
        let units = self.sample.units();
        (units.total, units.shape.rows as f64 * units.discount / units.shape.parameters as f64)
    }
}
