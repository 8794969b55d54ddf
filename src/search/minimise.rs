//! The least value at which the map meets a target.

use super::descent::{Descent, Outcome};
use super::objective::{Optimum, Point};
use super::surface::{Search, Surface};
use super::tuning::{CREEPING, DISTINCT, ROUNDINGS};
use crate::error::{Error, Result};
use crate::linalg::Vector;

impl Search {
    /// The lowest outcome that can be found.
    pub(super) fn minimise(&self, descent: &Descent) -> Result<Outcome> {
        let outcome = descent.run((*self.origin).clone(), f64::INFINITY, &[])?;
        let is_near_edge = match &outcome {
            Outcome::Minimum(point, _) => point.weight_change > CREEPING,
            Outcome::Outside => !self.is_convex(),
            _ => true,
        };
        if is_near_edge && self.is_beyond_support(descent.value)? {
            return Ok(Outcome::Outside);
        }
        let settled = match &outcome {
            Outcome::Minimum(point, model) => !descent.is_doubtful(point, model)?,
            _ => self.is_convex(),
        };
        let outcome = if settled { outcome } else { descent.explore(outcome)? };
        // A descent that meets a wall stalls there, or is taken to be at the domain's edge.
        if !matches!(outcome, Outcome::Minimum(..))
            && self.rank() > 0
            && let Some(walled) = descent.with_barrier()?
        {
            let is_lower = walled.value() <= outcome.value() + DISTINCT;
            return Ok(if is_lower { walled } else { outcome });
        }
        Ok(match outcome {
            Outcome::Minimum(point, model) => {
                Outcome::Minimum(Box::new(descent.finish(*point, &model)?), model)
            }
            other => other,
        })
    }

    /// Whether some output's target is as far as the domain goes, to within rounding. A descent
    /// can only creep toward such a target.
    fn is_beyond_support(&self, value: &Vector) -> Result<bool> {
        let Surface { objective, map, lowest, .. } = &self.surface;
        if !(map.is_affine() && objective.has_edge()) {
            return Ok(false);
        }
        let (slopes, offset) = (map.jacobian(&lowest.theta)?, map.value(&(&lowest.theta * 0.0))?);
        for (j, slope) in slopes.row_iter().enumerate() {
            let sign = (value[j] - self.centre[j]).signum();
            let Some(support) = objective.support(&(slope.transpose() * sign))? else { break };
            let rounding = (slope.abs().sum() + value[j].abs()) * (ROUNDINGS * f64::EPSILON);
            let is_moved = (value[j] - self.centre[j]).abs() > 4.0 * rounding;
            if is_moved && sign * (value[j] - offset[j]) >= support - rounding {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The unconstrained minimum, for a surface whose map has no outputs.
    pub fn minimum(&self) -> Result<Option<Point>> {
        let outcome = self.minimise(&Descent::new(self, &self.centre))?;
        Ok(if let Outcome::Minimum(point, _) = outcome { Some(*point) } else { None })
    }

    /// The local minimum that is reached from the surface's first point, unless it is `known`.
    pub fn nearest_minimum(&self, known: &[Point]) -> Result<Option<Point>> {
        let outcome =
            Descent::new(self, &self.centre).local_minimum((*self.origin).clone(), known)?;
        Ok(if let Outcome::Minimum(point, _) = outcome { Some(*point) } else { None })
    }

    /// Whether θ meets the parts of the target that the scaling leaves out as redundant.
    fn meets(&self, theta: &Vector, value: &Vector) -> Result<bool> {
        if self.rank() == value.len() {
            return Ok(true);
        }
        let Surface { objective, map, root, lowest, .. } = &self.surface;
        let (coarse, spread) = (4.0 * objective.epsilon(), root.abs().column_sum());
        let slopes = map.jacobian(theta)?.abs();
        let reach = (&spread + (theta - &lowest.theta).abs()) * 1e-9
            + theta.abs() * (1e-14 + coarse)
            + spread * (coarse * objective.size().total.sqrt());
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
        let descent = Descent::new(self, value);
        if map.is_affine() && self.rank() == root.ncols() {
            // The target fixes the whole θ, so there is nothing to minimise.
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
                Optimum { decrement: point.error.max(model.decrease.sqrt()), ..point.optimum() },
            )?,
            Outcome::Outside => Optimum::outside(),
            stalled => Optimum { statistic: stalled.value() - lowest.value, ..Optimum::failed() },
        };
        Ok(Optimum { iterations: descent.steps.get(), ..optimum })
    }
}
