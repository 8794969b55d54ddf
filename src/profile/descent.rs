//! From a feasible point to a local minimum of the statistic under a hypothesis.
//!
//! Every iterate is feasible. While the hypothesis is out of reach, a penalty on the distance to
//! it is minimised and then raised, with the statistic as the barrier. A penalty that grows far
//! beyond anything that barrier could balance shows that the hypothesis is outside the hull.

use std::cell::Cell;

use super::quadratic::Quadratic;
use super::{Point, Search};
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::{Convexified, Matrix, Vector, is_finite};
use crate::parallel::checkpoint;

const MAX_STEPS: usize = 300;
const MAX_HALVINGS: i32 = 40;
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
    pub steps: Cell<usize>,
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
                if (!moved && slopes.is_some()) || size < 1e-13 {
                    break;
                }
                let fresh = slopes.insert(scaling * surface.map.jacobian(&theta)?);
                let Some(fresh) = (&*fresh * lift).try_inverse() else { break };
                inverse = fresh;
            }
        }
        let floor = slopes.map_or(0.0, |slopes| (slopes.abs() * theta.abs()).norm() * f64::EPSILON);
        Ok((error.norm() <= 1e-11 + 16.0 * (rounding + floor) && is_finite(&theta))
            .then_some(theta))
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
        let (mut penalty, mut settled) = (f64::NAN, false);
        for _ in 0..MAX_PENALTIES {
            let (residual, rounding) = self.residual(&point.theta)?;
            let Some(model) = Quadratic::new(self.search, &point)? else { break };
            if let Some(landed) = self.land(&point, &model, &residual)? {
                return self.polish(landed, known);
            }
            let distance = residual.norm();
            if settled {
                let (cost, scale) = (penalty * distance * distance, total + point.value);
                // For a convex problem the first condition is a certificate, by duality.
                let pinned = cost > 10.0 * scale
                    && (self.search.is_convex() || cost > 1e3 * scale * distance);
                if pinned || distance <= 16.0 * rounding + 1e-13 {
                    return Ok(Outcome::Outside);
                }
                if point.value + cost > bound + 1.0 + 0.01 * bound {
                    return Ok(Outcome::Abandoned);
                }
            }
            penalty = if penalty.is_nan() {
                // Start with a pull no weaker than holds the point, nor stronger than the data bear.
                (total.sqrt().min(distance) + model.slope.norm()).max(1.0) / distance
            } else {
                penalty * 6.0
            };
            (point, settled) = self.pull(point, model, penalty)?;
            if !settled && penalty * distance > 1e30 {
                break;
            }
        }
        Ok(Outcome::Stalled(None))
    }

    /// One Newton step to the hypothesis, if it arrives about as low as the model foretells.
    fn land(&self, point: &Point, model: &Quadratic, residual: &Vector) -> Result<Option<Point>> {
        let rise =
            -model.slope.dot(residual) + 0.5 * residual.dot(&(&model.curvature * residual)).abs();
        let effort = Effort::new(0.05, point.value + 3.0 * rise.abs() + 5.0);
        let (arrived, step) = (residual * 0.0, -(&model.lift * residual));
        self.attempt(
            point,
            if model.gain < 1.0 { step + &model.step } else { step },
            &model.lift,
            &arrived,
            effort,
        )
    }

    /// Roughly minimises the statistic plus `penalty` times the squared residual.
    fn pull(&self, mut point: Point, mut model: Quadratic, penalty: f64) -> Result<(Point, bool)> {
        for _ in 0..MAX_STEPS / 5 {
            let (residual, _) = self.residual(&point.theta)?;
            let width = residual.len();
            let force = &model.slope + &residual * (2.0 * penalty);
            let Some(spring) = Convexified::new(
                &model.curvature + Matrix::identity(width, width) * (2.0 * penalty),
            ) else {
                break;
            };
            let shift = -(spring.inverse * &force);
            let gain = model.gain - 0.5 * shift.dot(&force);
            if gain < 0.05 + 1e-4 * point.value + model.noise {
                return Ok((point, true));
            }
            let step = &model.step + &model.lift * &shift;
            let Some(next) = self.backtrack(|length| {
                let relief = -penalty * length * shift.dot(&(&residual * 2.0 + &shift * length));
                let effort = Effort::new(0.05, point.value + relief - 0.1 * length * gain);
                self.attempt(
                    &point,
                    &step * length,
                    &model.lift,
                    &(&residual + &shift * length),
                    effort,
                )
            })?
            else {
                break;
            };
            point = next;
            let Some(next) = Quadratic::new(self.search, &point)? else { break };
            model = next;
        }
        Ok((point, false))
    }

    fn backtrack(&self, attempt: impl Fn(f64) -> Result<Option<Point>>) -> Result<Option<Point>> {
        self.steps.set(self.steps.get() + 1);
        for halvings in 0..MAX_HALVINGS {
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
