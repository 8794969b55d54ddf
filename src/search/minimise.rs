//! The least value at which the map meets a target.

use super::descent::{Descent, Outcome};
use super::objective::{Optimum, Point};
use super::surface::{Search, Surface};
use crate::error::{Error, Result};
use crate::linalg::Vector;

impl Search {
    /// The lowest outcome that can be found.
    pub(super) fn minimise(&self, descent: &Descent) -> Result<Outcome> {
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
    pub fn minimum(&self) -> Result<Option<Point>> {
        let outcome = self.minimise(&Descent::new(self, &self.centre))?;
        Ok(if let Outcome::Minimum(point, _) = outcome { Some(*point) } else { None })
    }

    /// Whether θ meets the parts of the target that the scaling leaves out as redundant.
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
                Optimum { decrement: point.error.max(model.gain.sqrt()), ..point.optimum() },
            )?,
            Outcome::Outside => Optimum::outside(),
            stalled => Optimum { statistic: stalled.value() - lowest.value, ..Optimum::failed() },
        };
        Ok(Optimum { iterations: descent.steps.get(), ..optimum })
    }
}
