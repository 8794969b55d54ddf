//! From a feasible point to a local minimum at which the map meets its target.
//!
//! Every iterate is feasible. While the target is out of reach, a penalty on the distance to it is
//! minimised and then raised, with the objective as the barrier. A penalty that grows far beyond
//! anything that barrier could balance shows that the target is outside the domain.

mod barrier;
mod crossing;
mod minimise;
mod multistart;
mod quadratic;
mod simplex;

use std::cell::Cell;

use crate::blocked::{cross, in_basis};
use crate::search::prelude::*;
use quadratic::Quadratic;

#[allow(clippy::large_enum_variant, reason = "most descents succeed")]
pub enum Outcome {
    Minimum(Point, Quadratic),
    /// The search broke down, perhaps at a point that meets the target.
    Stalled(Option<Point>),
    Outside,
    /// It was heading for nothing better than a minimum already known.
    Abandoned,
}

impl Outcome {
    /// The least value that this shows to be possible at the target.
    pub fn value(&self) -> f64 {
        match self {
            Self::Minimum(point, _) | Self::Stalled(Some(point)) => point.value,
            _ => f64::INFINITY,
        }
    }
}

pub struct Descent<'a> {
    search: &'a Search,
    /// The target.
    value: &'a Vector,
    /// The Newton steps taken, and the points tried.
    steps: Cell<usize>,
    trials: Cell<usize>,
}

impl<'a> Descent<'a> {
    pub fn new(search: &'a Search, value: &'a Vector) -> Self {
        Self { search, value, steps: Cell::new(0), trials: Cell::new(0) }
    }

    /// The whitened distance from the target, and its rounding.
    fn residual(&self, theta: &Vector) -> Result<(Vector, f64)> {
        let Search { surface, scaling, .. } = self.search;
        let value = surface.map.value(theta)?;
        let rounding = (scaling.abs() * (value.abs() + self.value.abs())).norm() * f64::EPSILON;
        Ok((scaling * (value - self.value), rounding))
    }

    /// Moves θ along `lift` until it meets the target, by damped Newton on the map alone.
    fn retract(&self, mut theta: Vector, lift: &Matrix) -> Result<Option<Vector>> {
        let Search { surface, scaling, .. } = self.search;
        let (mut error, mut rounding) = self.residual(&theta)?;
        let mut inverse = Matrix::identity(error.len(), error.len());
        let mut slopes = None;
        for _ in 0..MAX_INNER_STEPS {
            let size = error.norm();
            if size <= rounding || !size.is_finite() {
                break;
            }
            let step = lift * (&inverse * &error);
            let mut moved = false;
            for halvings in
                0..if slopes.is_some() && size > 100.0 * TOLERANCE { FEW_HALVINGS } else { 1 }
            {
                let trial = &theta - &step * 0.5f64.powi(halvings);
                let (residual, noise) = self.residual(&trial)?;
                if residual.norm() < size {
                    (theta, error, rounding, moved) = (trial, residual, noise, true);
                    break;
                }
            }
            if error.norm() > CONTRACTION * size {
                if !moved && (slopes.is_some() || size < NEGLIGIBLE) {
                    break;
                }
                let fresh = slopes.insert(scaling * surface.map.jacobian(&theta)?);
                let Some(fresh) = (&*fresh * lift).try_inverse() else { break };
                inverse = fresh;
            }
        }
        let floor = slopes.map_or(0.0, |slopes| (slopes.abs() * theta.abs()).norm() * f64::EPSILON);
        let met = error.norm() <= ROUNDINGS * (rounding + floor)
            || error.norm().max((inverse * &error).norm()) <= TOLERANCE;
        Ok((met && error.norm().is_finite() && is_finite(&theta)).then_some(theta))
    }

    /// The point reached by a step from `from`, and a retraction to the target.
    fn attempt(
        &self,
        from: &Point,
        step: Vector,
        lift: &Matrix,
        effort: Effort,
    ) -> Result<Option<Point>> {
        checkpoint()?;
        let Some(theta) = self.retract(&from.theta + step, lift)? else { return Ok(None) };
        Ok(self.search.surface.objective.evaluate(&theta, Some(from), effort)?.point())
    }

    fn run_from_origin(&self) -> Result<Outcome> {
        self.run((*self.search.origin).clone(), f64::INFINITY, &[])
    }

    /// A local minimum from any feasible point. A search that cannot end below `bound`, or that
    /// closes in on one of the `known` minima, is abandoned.
    pub fn run(&self, mut point: Point, bound: f64, known: &[Point]) -> Result<Outcome> {
        let Properties { total, has_edge, .. } = self.search.surface.properties;
        let (mut penalty, mut failures) = (f64::NAN, 0);
        for _ in 0..MAX_STAGES {
            let (residual, rounding) = self.residual(&point.theta)?;
            let (distance, model) = (residual.norm(), Quadratic::new(self.search, &point)?);
            if let Some(model) = &model
                && let Some(next) = self.step_to_target(&point, model, &residual)?
            {
                return self.local_minimum(next, known);
            }
            let (slope, amplification) = model
                .map_or((0.0, f64::INFINITY), |model| (model.slope.norm(), model.amplification));
            if failures == 0 && !penalty.is_nan() {
                let (cost, scale) = (penalty * distance * distance, total + point.value);
                // For a convex barrier the first condition is a certificate, by duality.
                let certified = self.search.is_convex() && has_edge;
                let is_infeasible = cost > INFEASIBLE * scale
                    && (certified || cost > INFEASIBLE_NONCONVEX * scale * distance);
                if is_infeasible || distance <= ROUNDINGS * rounding + NEGLIGIBLE / amplification {
                    // Where there is no edge, only a fold in the map can put a value out of reach.
                    let has_edge = has_edge || amplification > FOLD;
                    return Ok(if has_edge { Outcome::Outside } else { Outcome::Stalled(None) });
                }
                if point.value + cost > bound + ABANDON.0 + ABANDON.1 * bound {
                    return Ok(Outcome::Abandoned);
                }
            }
            // Start with a multiplier no less than the point's, nor more than the terms can balance.
            let first = (total.sqrt().min(distance) + slope).max(1.0) / distance;
            let growth = if failures == 0 { PENALTY_GROWTH } else { 1.0 };
            penalty = if penalty.is_nan() { first } else { penalty * growth };
            failures = if self.penalised(&mut point, penalty)? { 0 } else { failures + 1 };
            if failures > MAX_STALLS {
                break;
            }
        }
        Ok(Outcome::Stalled(None))
    }

    /// One Newton step to the target, if it arrives about as low as the model predicts.
    fn step_to_target(
        &self,
        point: &Point,
        model: &Quadratic,
        residual: &Vector,
    ) -> Result<Option<Point>> {
        let rise =
            -model.slope.dot(residual) + 0.5 * residual.dot(&(&model.curvature * residual)).abs();

        let effort = Effort::new(STEP_ACCURACY, point.value + LANDING.1 * rise.abs() + LANDING.0);
        let step = -(&model.lift * residual);
        let step = if model.decrease < 1.0 { step + &model.step } else { step };
        self.attempt(point, step, &model.lift, effort)
    }

    /// Roughly minimises the objective plus `penalty` times the squared residual, and says whether
    /// it did. The steps are in θ, so a fold in the map is no obstacle.
    fn penalised(&self, point: &mut Point, penalty: f64) -> Result<bool> {
        let Search { surface: Surface { objective, root, map, .. }, scaling, .. } = self.search;
        for _ in 0..MAX_INNER_STEPS {
            let (residual, rounding) = self.residual(&point.theta)?;
            let slopes = scaling * map.jacobian(&point.theta)? * &**root;
            let multiplier = &residual * (2.0 * penalty);
            let gradient = root.tr_mul(&point.gradient) + slopes.tr_mul(&multiplier);
            let hessian =
                &point.hessian + map.curvature(&point.theta, &scaling.tr_mul(&multiplier))?;
            let hessian = in_basis(&hessian, root)? + cross(&slopes, &slopes)? * (2.0 * penalty);
            let Some(hessian) = Convexified::new(hessian)? else { break };
            let step = -(hessian.inverse * &gradient);
            let step = step.cap_magnitude(self.search.max_step(point)?);
            let decrease = -0.5 * step.dot(&gradient);
            let noise = ROUNDINGS * rounding * multiplier.norm();
            if decrease < ROUGH_DECREASE.0 + ROUGH_DECREASE.1 * point.value + noise {
                return Ok(true);
            }
            let step = &**root * step;
            let next = self.backtrack(|length| {
                let theta = &point.theta + &step * length;
                let moved = self.residual(&theta)?.0;
                let ceiling = point.value
                    + penalty * (&residual - &moved).dot(&(&residual + &moved))
                    - ARMIJO * length * decrease;
                let trial =
                    || objective.evaluate(&theta, Some(point), Effort::new(STEP_ACCURACY, ceiling));
                Ok(if ceiling >= 0.0 { trial()?.point() } else { None })
            })?;
            let Some(next) = next else { break };
            *point = next;
        }
        Ok(false)
    }

    pub fn is_exhausted(&self) -> bool {
        self.trials.get() > MAX_TRIALS
    }

    fn backtrack(&self, attempt: impl Fn(f64) -> Result<Option<Point>>) -> Result<Option<Point>> {
        checkpoint()?;
        self.steps.set(self.steps.get() + 1);
        for halvings in 0..if self.is_exhausted() { 0 } else { MAX_HALVINGS } {
            self.trials.set(self.trials.get() + 1);
            if let Some(point) = attempt(0.5f64.powi(halvings))? {
                return Ok(Some(point));
            }
        }
        Ok(None)
    }

    /// Newton's method along the target, from a point that meets it.
    pub fn local_minimum(&self, mut point: Point, known: &[Point]) -> Result<Outcome> {
        for _ in 0..MAX_STEPS {
            let Some(model) = Quadratic::new(self.search, &point)? else { break };
            let tolerance = TOLERANCE * point.value.max(1.0) + model.noise;
            let is_accurate = point.error <= Effort::STATISTIC.accuracy;
            if is_accurate && model.decrease <= tolerance {
                return Ok(Outcome::Minimum(point, model));
            }
            let is_known = |minimum: &Point| {
                let gap = &point.theta + &model.step - &minimum.theta;
                point.value >= minimum.value - SAME_MINIMUM
                    && gap.dot(&(&minimum.gauss_newton * &gap)) < SAME_MINIMUM
            };
            if model.is_convex && known.iter().any(is_known) {
                return Ok(Outcome::Abandoned);
            }
            let accuracy = (FORCING * model.decrease.sqrt()).clamp(FINEST_ACCURACY, STEP_ACCURACY);
            let slack = tolerance + 2.0 * point.error.powi(3);
            let next = self.backtrack(|length| {
                let effort =
                    Effort::new(accuracy, point.value + slack - ARMIJO * length * model.decrease);
                self.attempt(&point, &model.step * length, &model.lift, effort)
            })?;
            match next.filter(|next| next.value < point.value || next.error < 0.5 * point.error) {
                Some(next) => point = next,
                // At a kink, or at the limit of rounding, the predicted decrease cannot be had.
                None if is_accurate && model.decrease <= KINK * tolerance => {
                    return Ok(Outcome::Minimum(point, model));
                }
                None => break,
            }
        }
        let properties = self.search.surface.properties;
        if properties.is_costly && !properties.is_replicate {
            return self.nelder_mead(point, known);
        }
        Ok(Outcome::Stalled(Some(point)))
    }

    /// One last step, solved to full accuracy, so that the state is as good as the value.
    pub fn finish(&self, point: Point, model: &Quadratic) -> Result<Point> {
        if model.decrease < 1e-9 * TOLERANCE && point.error <= Effort::FULL.accuracy {
            return Ok(point);
        }
        let ceiling = point.value + 100.0 * TOLERANCE * point.value.max(1.0) + model.noise;
        let effort = Effort { ceiling, ..Effort::FULL };
        Ok(self.attempt(&point, model.step.clone(), &model.lift, effort)?.unwrap_or(point))
    }
}
