//! Tests and interval ends on a smooth surface.

use std::cell::Cell;
use std::sync::Arc;

use super::descent::{Descent, Outcome};
use super::quadratic::Quadratic;
use super::starts::height;
use super::{Optimum, Point, Profile, Surface, ends};
use crate::dual::Effort;
use crate::error::{Error, Result};
use crate::linalg::{Factored, Matrix, Vector, is_finite, length, reciprocal, scale_rows};

const MAX_END_STEPS: usize = 60;
const MAX_BRANCHES: usize = 8;

pub struct Search {
    pub surface: Surface,
    /// The tested parameter at the surface's lowest point.
    pub centre: Vector,
    /// Independent combinations of the tested parameter, each with a standard error of one.
    pub(super) scaling: Matrix,
    /// Where descents start: the lowest point, unless the parameter is stationary there.
    pub(super) origin: Arc<Point>,
    /// From a change in θ to whitened coordinates.
    whitening: Matrix,
}

/// The whitening of the tested parameter at θ.
fn scaling(surface: &Surface, theta: &Vector) -> Result<Matrix> {
    let jacobian = surface.map.jacobian(theta)?;
    if !is_finite(&jacobian) {
        return Err(Error::Undefined);
    }
    // A row is negligible in comparison with the terms that cancelled to form it.
    // Through a nonlinear map, so is one that is lost in the rounding of θ.
    let tolerance = if surface.map.is_affine() { 1e-12 } else { 1e-7 };
    let rounding =
        theta.abs() * if surface.map.is_affine() { 0.0 } else { 2.0 * f64::EPSILON / tolerance };
    let sizes = (jacobian.abs() * (surface.root.abs().column_sum() + rounding)).map(reciprocal);
    let factored =
        Factored::new(scale_rows(jacobian * &*surface.root, &sizes).transpose(), tolerance);
    Ok(scale_rows(factored.coefficients(), &sizes).transpose())
}

impl Search {
    /// Fails with [`Error::Undefined`] if the tested parameter is not finite at the estimate.
    pub fn new(surface: Surface) -> Result<Self> {
        let mut origin = surface.lowest.clone();
        let (centre, mut scaled) =
            (surface.map.value(&origin.theta)?, scaling(&surface, &origin.theta)?);
        if !is_finite(&centre) {
            return Err(Error::Undefined);
        }
        let root = &*surface.root;
        if !surface.map.is_affine() && root.ncols() > 0 {
            // A parameter that is stationary at the estimate, or nearly, still varies around it.
            let nudge =
                Vector::from_fn(root.ncols(), |j, _| 1.0 / (j as f64 + 1.7)).normalize() * 0.01;
            let theta = &origin.theta + root * nudge;
            if let Ok(beside) = scaling(&surface, &theta)
                && (beside.nrows() > scaled.nrows() || beside.amax() < 1e-3 * scaled.amax())
                && let Some(point) =
                    surface.objective.evaluate(&theta, Some(&origin), Effort::STATISTIC)?.point()
            {
                (origin, scaled) = (Arc::new(point), beside);
            }
        }
        let sizes =
            Vector::from_iterator(root.nrows(), root.row_iter().map(|row| reciprocal(length(row))));
        let inverse = Factored::new(scale_rows(root.clone(), &sizes), 0.0).inverse();
        let whitening = scale_rows(inverse.transpose(), &sizes).transpose();
        Ok(Self { surface, centre, scaling: scaled, origin, whitening })
    }

    pub fn rank(&self) -> usize {
        self.scaling.nrows()
    }

    pub fn root(&self) -> Result<Matrix> {
        Ok(self.surface.map.jacobian(&self.surface.lowest.theta)? * &*self.surface.root)
    }

    pub(super) fn is_convex(&self) -> bool {
        self.surface.objective.is_convex() && self.surface.map.is_affine()
    }

    /// How many standard errors a point is from the estimate.
    pub(super) fn distance(&self, point: &Point) -> f64 {
        (&self.whitening * (&point.theta - &self.surface.lowest.theta)).norm()
    }

    /// The longest step to take from a point. Along a flat direction Newton's step means nothing
    /// beyond a few times the way already come.
    pub(super) fn stride(&self, point: &Point) -> f64 {
        4.0 * (1.0 + self.distance(point))
    }

    pub(super) fn descent<'a>(&'a self, value: &'a Vector) -> Descent<'a> {
        Descent { search: self, value, steps: Cell::new(0), trials: Cell::new(0) }
    }

    /// The lowest outcome that can be found.
    fn minimise(&self, descent: &Descent) -> Result<Outcome> {
        let outcome = descent.run((*self.origin).clone(), f64::INFINITY, &[])?;
        let settled = match &outcome {
            Outcome::Minimum(point, model) => !descent.is_doubtful(point, model)?,
            _ => self.is_convex(),
        };
        Ok(match if settled { outcome } else { descent.explore(outcome)? } {
            Outcome::Minimum(point, model) => {
                Outcome::Minimum(Box::new(descent.finish(*point, &model)?), model)
            }
            other => other,
        })
    }

    /// The unconstrained minimum, for a surface whose map has no outputs.
    pub(super) fn minimum(&self) -> Result<Option<Point>> {
        let outcome = self.minimise(&self.descent(&self.centre))?;
        Ok(if let Outcome::Minimum(point, _) = outcome { Some(*point) } else { None })
    }

    /// Whether θ meets the parts of the hypothesis that the scaling leaves out as redundant.
    fn meets(&self, theta: &Vector, value: &Vector) -> Result<bool> {
        if self.rank() == value.len() {
            return Ok(true);
        }
        let Surface { map, root, lowest, .. } = &self.surface;
        let slopes = map.jacobian(theta)?.abs();
        let reach =
            (root.abs().column_sum() + (theta - &lowest.theta).abs()) * 1e-9 + theta.abs() * 1e-14;
        let slack = slopes * reach + value.abs() * 1e-14;
        Ok((map.value(theta)? - value).iter().zip(&slack).all(|(gap, slack)| gap.abs() <= *slack))
    }

    pub fn test(&self, value: &Vector) -> Result<Optimum> {
        let Surface { objective, lowest, root, map, .. } = &self.surface;
        let found = |theta: &Vector, optimum: Optimum| {
            Ok(if self.meets(theta, value)? {
                optimum.above(lowest.value)
            } else {
                Optimum::outside()
            })
        };
        if *value == self.centre || self.rank() == 0 {
            return found(&lowest.theta, lowest.optimum());
        }
        let descent = self.descent(value);
        if map.is_affine() && self.rank() == root.ncols() {
            // The hypothesis names the whole θ, so the inner problem has the last word.
            let slopes = &self.scaling * self.root()?;
            let lift = &**root * slopes.try_inverse().ok_or(Error::Undefined)?;
            let Some(theta) =
                descent.retract(lowest.theta.clone(), &lift, &Vector::zeros(self.rank()))?
            else {
                return Ok(Optimum::failed());
            };
            return found(&theta, objective.test(&theta, lowest)?);
        }
        let optimum = match self.minimise(&descent)? {
            Outcome::Minimum(point, model) => found(
                &point.theta,
                Optimum { decrement: point.error.max(model.gain.sqrt()), ..point.optimum() },
            )?,
            Outcome::Outside => Optimum::outside(),
            stalled => Optimum { statistic: height(&stalled) - lowest.value, ..Optimum::failed() },
        };
        Ok(Optimum { iterations: descent.steps.get(), ..optimum })
    }

    /// [`Profile::reach`] for a profile of this surface: Newton's method on the joint system,
    /// with the bracketed search behind it.
    pub fn reach(&self, profile: &dyn Profile, direction: &Vector, critical: f64) -> Result<f64> {
        let limit = ends::limit(profile, direction);
        let is_bounded = self.surface.objective.supremum() <= self.surface.lowest.value + critical;
        if is_bounded && self.rank() > 0 {
            return Ok(limit);
        }
        let mut from = (0.0, (*self.origin).clone());
        let is_regular = self.rank() > 0 && Arc::ptr_eq(&self.origin, &self.surface.lowest);
        for _ in 0..if is_regular { MAX_BRANCHES } else { 0 } {
            let Some((multiple, point, model)) = self.follow(from, direction, critical, limit)?
            else {
                break;
            };
            let value = &self.centre + direction * multiple;
            let descent = self.descent(&value);
            if !descent.is_doubtful(&point, &model)? {
                return Ok(multiple);
            }
            // If another branch is lower here, the end lies further out along that one.
            match self.minimise(&descent)? {
                outcome
                    if height(&outcome) - self.surface.lowest.value
                        >= critical - 1e-7 * critical.max(1.0) =>
                {
                    return Ok(multiple);
                }
                Outcome::Minimum(lower, _) | Outcome::Stalled(Some(lower)) => {
                    from = (multiple, *lower)
                }
                _ => break,
            }
        }
        ends::bracket(profile, direction, critical)
    }

    /// Follows one branch of the profile to the critical value, improving the nuisance
    /// parameters, the multiplier and the distance in the same pass.
    fn follow(
        &self,
        from: (f64, Point),
        direction: &Vector,
        critical: f64,
        limit: f64,
    ) -> Result<Option<(f64, Point, Quadratic)>> {
        let ((mut multiple, mut point), heading) = (from, &self.scaling * direction);
        let (goal, arrived) = (self.surface.lowest.value + critical, &heading * 0.0);
        for step in 0..MAX_END_STEPS {
            let Some(mut model) = Quadratic::new(self, &point)? else { break };
            if model.gain > 0.1 * critical.max(1.0)
                || !model.is_convex
                || (step > 8 && model.gain > 1e-7)
            {
                // Far from the branch the joint step is not to be trusted.
                let value = &self.centre + direction * multiple;
                let Outcome::Minimum(lower, there) = self.descent(&value).polish(point, &[])?
                else {
                    break;
                };
                (point, model) = (*lower, *there);
            }
            let gap = goal - (point.value - model.gain);
            let (slope, bend) =
                (model.slope.dot(&heading), heading.dot(&(&model.curvature * &heading)));
            let advance = 2.0 * gap
                / (slope + (slope * slope + 2.0 * bend * gap).max(0.25 * slope * slope).sqrt());
            // Where the branch is flat or falling, the model says only which way to go.
            let stride = critical.sqrt() / heading.norm() + multiple;
            let advance = if advance * gap >= 0.0 {
                advance.min(stride).max(-stride)
            } else {
                0.25 * stride.copysign(gap)
            };
            // What the last step leaves is of third order in these.
            let close = gap.abs() <= 1e-4 * critical.min(1.0) + model.noise
                && model.gain <= 1e-7 + model.noise;
            if close && slope > 0.0 && model.is_convex && point.error <= Effort::STATISTIC.accuracy
            {
                return Ok((multiple + advance < limit).then_some((
                    multiple + advance,
                    point,
                    model,
                )));
            }
            let accuracy =
                (0.1 * gap.abs().max(model.gain.sqrt())).clamp(Effort::STATISTIC.accuracy, 0.2);
            let effort = Effort::new(accuracy, point.value.max(goal) + 0.5 * critical + 0.5);
            let step = &model.step + &model.lift * &heading * advance;
            let mut next = None;
            for length in (0..12).map(|halvings| 0.5f64.powi(halvings)) {
                let trial = multiple + length * advance;
                if 0.0 < trial && trial < limit {
                    let value = &self.centre + direction * trial;
                    next = self
                        .descent(&value)
                        .attempt(&point, &step * length, &model.lift, &arrived, effort)?
                        .map(|point| (trial, point));
                }
                if next.is_some() {
                    break;
                }
            }
            let Some(next) = next else { break };
            (multiple, point) = next;
        }
        Ok(None)
    }
}
