//! A sample's statistic as the search sees it.

use super::inner::{Inner, Likelihood, Solved};
use crate::blocked::in_basis;
use crate::convergence::{Effort, Status};
use crate::dual::Divergence;
use crate::models::prelude::*;
use crate::search::lockstep::Part;
use crate::search::{Inequalities, Objective, Optimum, Point, Properties, Trial};

/// Lanes take an equation with a smaller share than this of the largest's variance to be always
/// met, so a sample that has one which is not is left to the descent.
const LEAST_VARIANCE: f64 = 1e-8;

fn part(inner: &Inner, lowest: &Point, root: &Matrix) -> Result<Option<Part>> {
    let (Ok(local), Some((query, _))) = (inner.sample.local(), Solved::of(lowest)) else {
        return Ok(None);
    };
    let (units, divergence) = (inner.sample.units(), query.divergence);
    let (form, level) = match (local.model().lane_form(), inner.likelihood) {
        (Some(form), Likelihood::Plain(_)) if divergence.has_lanes() => (form, None),
        (Some(form), Likelihood::Adjusted(level)) => (form, Some(level)),
        (Some(form), Likelihood::Balanced(_)) => (form, None),
        _ => return Ok(None),
    };
    let (p, q, mut totals) = (units.shape.parameters, units.shape.equations, Totals::default());
    // The multiplier of an exact root is only its rounding, and a pass at zero is quicker.
    let coordinates = query.multiplier() * f64::from(lowest.value > 0.0);
    let multiplier = coordinates.rows(0, q).into_owned();
    let query = Query { task: Task::Joint, basis: None, coordinates, ..query.clone() };
    let Ok(mut sums) = inner.sums(&lowest.theta, &Task::Joint)? else { return Ok(None) };
    sums.pass(&query, &mut totals)?;
    if divergence.has_intercept() {
        // Lanes solve for the intercept within each pass.
        let column = totals.gram.column(q).into_owned();
        totals.gram.ger(-column[q].recip(), &column, &column, 1.0);
        totals.gram = totals.gram.remove_row(q).remove_column(q);
    }
    let block = |corner, shape| totals.gram.view(corner, shape) * units.discount;
    let gram = block((0, 0), (q, q));
    let is_sound = match &inner.basis {
        Some(basis) => {
            inner.sample.epsilons().amax() == 0.0
                && basis.amax().powi(2) * gram.amax() * LEAST_VARIANCE
                    < units.total * units.discount
        }
        None => gram.diagonal().min() > LEAST_VARIANCE * gram.amax(),
    };
    let cross = totals.jacobian.transpose() * units.discount - block((q, 0), (p, q));
    let hessian = &totals.curvature * units.discount - block((q, q), (p, p));
    let whole = Inner { basis: None, ..inner.clone() };
    let state = move |theta, coordinates: Vector| {
        if !divergence.has_intercept() {
            return Ok(Solved::state(
                theta,
                Query { task: Task::Dual, coordinates, ..query.clone() },
            ));
        }
        whole
            .test(theta, Some(coordinates.push(0.0)), Effort::FULL)?
            .states
            .pop()
            .ok_or(Error::NoRoot)
    };
    let terms = || Terms::new(local, divergence, level);
    let saddle = if is_sound { form.saddle(local, terms()?, &lowest.theta, root)? } else { None };
    let saddle = match inner.likelihood {
        Likelihood::Balanced(scale) => saddle
            .filter(|rows| rows.dimensions().has_second)
            .map(|rows| Arc::new(local.balanced(rows, scale)) as _),
        _ => saddle,
    };
    let (state, second) = (Arc::new(state), [gram, cross, hessian]);
    Ok(saddle.map(|saddle| Part { saddle, state, multiplier, second }))
}

impl Inner {
    /// The derivative in θ of the multiplier of the rows as the model gives them.
    fn sensitivity(&self, at: &Point) -> Option<Matrix> {
        let (query, sensitivity) = Solved::of(at)?;
        let sensitivity = match (&self.basis, &query.basis) {
            (Some(_), Some(basis)) => basis * sensitivity,
            _ => sensitivity.clone(),
        };
        Some(sensitivity.rows(0, self.sample.units().shape.equations).into_owned())
    }

    /// The multiplier at θ, to first order about a point, in the basis that a solve starts in.
    fn predict(&self, theta: &Vector, near: &Point) -> Option<Vector> {
        let (query, sensitivity) = Solved::of(near)?;
        let known = match (&self.basis, &query.basis) {
            (None, _) => query.multiplier(),
            (Some(start), Some(used))
                if used.get((..start.nrows(), ..start.ncols())).is_some_and(|u| u == *start) =>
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
            Status::Converged if is_whole => {
                Trial::below(effort.ceiling, self.point(theta, solution, units.discount)?)
            }
            Status::Outside => Trial::Outside,
            _ => Trial::Rejected,
        })
    }

    fn test(&self, theta: &Vector, near: &Point) -> Result<Optimum> {
        Self::test(self, theta.clone(), self.predict(theta, near), Effort::FULL)
    }

    fn term_gradients(&self, at: &Point) -> Result<Matrix> {
        let local = self.sample.local().ok().filter(|_| self.sample.units().shape.rows <= 20_000);
        let (Some(local), Some(sensitivity)) = (local, self.sensitivity(at)) else {
            return Ok(Matrix::zeros(at.theta.len(), 0));
        };
        let snapshot = local.snapshot(&at.theta, self.floor.at(&at.theta))?;
        let shares = snapshot.shares().map(|share| f64::from(share > 0.0));
        Ok((scale_rows(snapshot.rows.to_matrix(), &shares) * sensitivity).transpose())
    }

    fn term_spread(&self, at: &Point, theta: &Vector) -> Result<Option<Matrix>> {
        let Some(sensitivity) = self.sensitivity(at) else { return Ok(None) };
        let (mut sums, mut totals) = (self.sample.at(theta)?, Totals::default());
        // Where the rows needed no better basis, it is cheaper to transform their sums than them.
        let is_sound = Solved::of(at).is_some_and(|(query, _)| query.basis.is_none());
        let basis = (!is_sound).then_some(&sensitivity);
        sums.pass(&Query::cold(&*sums, Divergence::Empirical, Task::Dual, basis), &mut totals)?;
        let spread = totals.gram * self.sample.units().discount;
        Ok(Some(if is_sound { in_basis(&spread, &sensitivity)? } else { spread }))
    }

    fn support(&self, direction: &Vector) -> Result<Option<f64>> {
        self.sample.local().map_or(Ok(None), |local| local.support(direction))
    }

    fn inequalities(&self) -> Result<Option<Inequalities>> {
        self.sample.local().map_or(Ok(None), |local| local.model().inequalities())
    }

    fn parts(&self, lowest: &Point, root: &Matrix) -> Result<Option<Vec<Part>>> {
        Ok(part(self, lowest, root)?.map(|part| vec![part]))
    }

    fn properties(&self) -> Properties {
        let Units { shape, total, discount, is_replicate, .. } = self.sample.units();
        let model = self.sample.structure();
        // The balanced likelihood reads its terms three times, and has minima that lanes miss.
        let is_read = self.sample.local().is_ok_and(|local| !local.has_series())
            && !matches!(self.likelihood, Likelihood::Balanced(_));
        Properties {
            total,
            summands: self.sample.rows() as f64 - shape.rows as f64,
            per_variable: shape.rows as f64 * discount / shape.parameters as f64,
            supremum: discount * self.likelihood.supremum(total),
            epsilon: self.sample.epsilons().amax(),
            is_convex: shape.structure == Structure::Location
                && matches!(self.likelihood, Likelihood::Plain(_)),
            // The weights below a level are a convex set, and each gives one mean or one maximum.
            is_connected: matches!(model, Structure::Location | Structure::Score)
                && self.likelihood.has_edge(),
            has_edge: self.likelihood.has_edge(),
            is_finite_at_edge: self.likelihood != Likelihood::EMPIRICAL,
            is_relative: false,
            is_in_place: is_read && matches!(model, Structure::Score | Structure::General),
            is_costly: model == Structure::Costly,
            is_replicate,
        }
    }
}
