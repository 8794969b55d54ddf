//! From a feasible point to a local minimum of the statistic under a hypothesis.
//!
//! Every iterate is feasible. While the hypothesis is out of reach, a penalty on the distance to
//! it is minimised and then raised, with the statistic as the barrier. A penalty that grows far
//! beyond anything that barrier could balance shows that the hypothesis is outside the hull.

use std::cell::Cell;

use super::quadratic::Quadratic;
use super::{Point, Search, Surface};
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::{Convexified, Matrix, Vector, is_finite};
use crate::parallel::checkpoint;

const MAX_STEPS: usize = 300;
const MAX_HALVINGS: i32 = 30;
const MAX_TRIALS: usize = 5000;
const MAX_PENALTIES: usize = 80;
/// The decrease, relative to the statistic, below which a point is a minimum.
const TOLERANCE: f64 = 1e-11;

pub enum Outcome {
    Minimum(Box<Point>, Box<Quadratic>),
    /// The search broke down, perhaps at a point that meets the hypothesis.
    Stalled(Option<Box<Point>>),
    Outside,
    /// It was heading for nothing better than a minimum already known.
    Abandoned,
}

pub struct Descent<'a> {
    pub search: &'a Search,
    /// The hypothesis.
    pub value: &'a Vector,
    /// The Newton steps taken, and the points tried.
    pub steps: Cell<usize>,
    pub trials: Cell<usize>,
}

impl Descent<'_> {
    /// The whitened distance from the hypothesis, and its rounding.
    fn residual(&self, theta: &Vector) -> Result<(Vector, f64)> {
        let Search { surface, scaling, .. } = self.search;
        let value = surface.map.value(theta)?;
        let rounding = (scaling.abs() * (value.abs() + self.value.abs())).norm() * f64::EPSILON;
        Ok((scaling * (value - self.value), rounding))
    }

    /// Moves θ along `lift` until its residual is `target`, by damped Newton on the map alone.
    pub fn retract(
        &self,
        mut theta: Vector,
        lift: &Matrix,
        target: &Vector,
    ) -> Result<Option<Vector>> {
        let Search { surface, scaling, .. } = self.search;
        let (residual, mut rounding) = self.residual(&theta)?;
        let (mut error, mut inverse) =
            (residual - target, Matrix::identity(target.len(), target.len()));
        let mut slopes = None;
        for _ in 0..50 {
            let size = error.norm();
            if size <= rounding || !size.is_finite() {
                break;
            }
            let step = lift * (&inverse * &error);
            let mut moved = false;
            for halvings in 0..if slopes.is_some() && size > 1e-9 { 12 } else { 1 } {
                let trial = &theta - &step * 0.5f64.powi(halvings);
                let (residual, noise) = self.residual(&trial)?;
                if (&residual - target).norm() < size {
                    (theta, error, rounding, moved) = (trial, residual - target, noise, true);
                    break;
                }
            }
            if error.norm() > 0.01 * size {
                if !moved && (slopes.is_some() || size < 1e-13) {
                    break;
                }
                let fresh = slopes.insert(scaling * surface.map.jacobian(&theta)?);
                let Some(fresh) = (&*fresh * lift).try_inverse() else { break };
                inverse = fresh;
            }
        }
        let floor = slopes.map_or(0.0, |slopes| (slopes.abs() * theta.abs()).norm() * f64::EPSILON);
        let met = error.norm() <= 16.0 * (rounding + floor)
            || error.norm().max((inverse * error).norm()) <= 1e-11;
        Ok((met && is_finite(&theta)).then_some(theta))
    }

    /// The point reached by a step from `from`, brought back to the residual `target`.
    pub fn attempt(
        &self,
        from: &Point,
        step: Vector,
        lift: &Matrix,
        target: &Vector,
        effort: Effort,
    ) -> Result<Option<Point>> {
        checkpoint()?;
        let Some(theta) = self.retract(&from.theta + step, lift, target)? else { return Ok(None) };
        Ok(self.search.surface.objective.evaluate(&theta, Some(from), effort)?.point())
    }

    /// A local minimum from any feasible point. A search that cannot end below `bound`, or that
    /// closes in on one of the `known` minima, is abandoned.
    pub fn run(&self, mut point: Point, bound: f64, known: &[Point]) -> Result<Outcome> {
        let (total, _) = self.search.surface.objective.size();
        let (mut penalty, mut unsettled) = (f64::NAN, 0);
        for _ in 0..MAX_PENALTIES {
            let (residual, rounding) = self.residual(&point.theta)?;
            let (distance, model) = (residual.norm(), Quadratic::new(self.search, &point)?);
            if let Some(model) = &model
                && let Some(landed) = self.land(&point, model, &residual)?
            {
                return self.polish(landed, known);
            }
            let (slope, leverage) =
                model.map_or((0.0, f64::INFINITY), |model| (model.slope.norm(), model.leverage));
            if unsettled == 0 && !penalty.is_nan() {
                let (cost, scale) = (penalty * distance * distance, total + point.value);
                // For a convex barrier the first condition is a certificate, by duality.
                let certified =
                    self.search.is_convex() && self.search.surface.objective.is_positive();
                let pinned = cost > 30.0 * scale && (certified || cost > 1e3 * scale * distance);
                if pinned || distance <= 16.0 * rounding + 1e-13 / leverage {
                    // Where there is no hull, only a fold in the map can put a value out of reach.
                    let has_edge = self.search.surface.objective.is_positive() || leverage > 100.0;
                    return Ok(if has_edge { Outcome::Outside } else { Outcome::Stalled(None) });
                }
                if point.value + cost > bound + 1.0 + 0.01 * bound {
                    return Ok(Outcome::Abandoned);
                }
            }
            // Start with a pull no weaker than holds the point, nor stronger than the data bear.
            let first = (total.sqrt().min(distance) + slope).max(1.0) / distance;
            penalty = if penalty.is_nan() {
                first
            } else {
                penalty * if unsettled == 0 { 6.0 } else { 1.0 }
            };
            unsettled = if self.pull(&mut point, penalty)? { 0 } else { unsettled + 1 };
            if unsettled > 2 {
                break;
            }
        }
        Ok(Outcome::Stalled(None))
    }

    /// One Newton step to the hypothesis, if it arrives about as low as the model foretells.
    fn land(&self, point: &Point, model: &Quadratic, residual: &Vector) -> Result<Option<Point>> {
        let rise =
            -model.slope.dot(residual) + 0.5 * residual.dot(&(&model.curvature * residual)).abs();
        let allowed = if self.search.is_convex() { 1e3 } else { 3.0 };
        let effort = Effort::new(0.05, point.value + allowed * rise.abs() + 5.0);
        let (arrived, step) = (residual * 0.0, -(&model.lift * residual));
        self.attempt(
            point,
            if model.gain < 1.0 { step + &model.step } else { step },
            &model.lift,
            &arrived,
            effort,
        )
    }

    /// Roughly minimises the statistic plus `penalty` times the squared residual, and says whether
    /// it did. The steps are in θ, so a fold in the map is no obstacle.
    fn pull(&self, point: &mut Point, penalty: f64) -> Result<bool> {
        let Search { surface: Surface { objective, root, map, .. }, scaling, .. } = self.search;
        for _ in 0..MAX_STEPS / 6 {
            let (residual, rounding) = self.residual(&point.theta)?;
            let (slopes, force) =
                (scaling * map.jacobian(&point.theta)? * &**root, &residual * (2.0 * penalty));
            let gradient = root.tr_mul(&point.gradient) + slopes.tr_mul(&force);
            let bend = &point.hessian + map.curvature(&point.theta, &scaling.tr_mul(&force))?;
            let hessian = root.tr_mul(&(bend * &**root)) + slopes.tr_mul(&slopes) * (2.0 * penalty);
            let Some(hessian) = Convexified::new(hessian) else { break };
            let step = -(hessian.inverse * &gradient);
            let step = step.cap_magnitude(self.search.stride(point));
            let gain = -0.5 * step.dot(&gradient);
            if gain < 0.05 + 1e-4 * point.value + 16.0 * rounding * force.norm() {
                return Ok(true);
            }
            let step = &**root * step;
            let next = self.backtrack(|length| {
                let theta = &point.theta + &step * length;
                let moved = self.residual(&theta)?.0;
                let ceiling = point.value
                    + penalty * (&residual - &moved).dot(&(&residual + &moved))
                    - 0.1 * length * gain;
                Ok(if ceiling >= 0.0 {
                    objective.evaluate(&theta, Some(point), Effort::new(0.05, ceiling))?.point()
                } else {
                    None
                })
            })?;
            let Some(next) = next else { break };
            *point = next;
        }
        Ok(false)
    }

    /// Whether this hypothesis has had all the work that it may.
    pub fn is_spent(&self) -> bool {
        self.trials.get() > MAX_TRIALS
    }

    fn backtrack(&self, attempt: impl Fn(f64) -> Result<Option<Point>>) -> Result<Option<Point>> {
        checkpoint()?;
        self.steps.set(self.steps.get() + 1);
        for halvings in 0..if self.is_spent() { 0 } else { MAX_HALVINGS } {
            self.trials.set(self.trials.get() + 1);
            if let Some(point) = attempt(0.5f64.powi(halvings))? {
                return Ok(Some(point));
            }
        }
        Ok(None)
    }

    /// Newton's method along the hypothesis, from a point that meets it.
    pub fn polish(&self, mut point: Point, known: &[Point]) -> Result<Outcome> {
        let arrived = Vector::zeros(self.search.scaling.nrows());
        for _ in 0..MAX_STEPS {
            let Some(model) = Quadratic::new(self.search, &point)? else { break };
            let tolerance = TOLERANCE * point.value.max(1.0) + model.noise;
            if model.gain <= tolerance && point.error <= Effort::STATISTIC.accuracy {
                return Ok(Outcome::Minimum(Box::new(point), Box::new(model)));
            }
            let is_known = |minimum: &Point| {
                let gap = &point.theta + &model.step - &minimum.theta;
                point.value >= minimum.value - 1e-3 && gap.dot(&(&minimum.stiffness * &gap)) < 1e-3
            };
            if model.is_convex && known.iter().any(is_known) {
                return Ok(Outcome::Abandoned);
            }
            let accuracy = (0.1 * model.gain.sqrt()).clamp(1e-4, 0.05);
            let slack = tolerance + 2.0 * point.error.powi(3);
            let next = self.backtrack(|length| {
                let effort = Effort::new(accuracy, point.value + slack - 0.1 * length * model.gain);
                self.attempt(&point, &model.step * length, &model.lift, &arrived, effort)
            })?;
            let progress = next.as_ref().is_some_and(|next| {
                next.value < point.value - 0.01 * tolerance || next.error < 0.5 * point.error
            });
            // At a kink in the equations, or at the limit of rounding, the promise cannot be kept.
            if !progress
                && model.gain <= 1e4 * tolerance
                && point.error <= Effort::STATISTIC.accuracy
            {
                return Ok(Outcome::Minimum(Box::new(point), Box::new(model)));
            }
            match next {
                Some(next) if progress => point = next,
                _ => break,
            }
        }
        Ok(Outcome::Stalled(Some(Box::new(point))))
    }

    /// One last step, solved to full accuracy, so that the weights are as good as the statistic.
    pub fn finish(&self, point: Point, model: &Quadratic) -> Result<Point> {
        if model.gain < 1e-20 && point.error <= Effort::FULL.accuracy {
            return Ok(point);
        }
        let effort = Effort {
            ceiling: point.value + 1e-9 * point.value.max(1.0) + model.noise,
            ..Effort::FULL
        };
        let arrived = Vector::zeros(self.search.scaling.nrows());
        Ok(self
            .attempt(&point, model.step.clone(), &model.lift, &arrived, effort)?
            .unwrap_or(point))
    }
}
