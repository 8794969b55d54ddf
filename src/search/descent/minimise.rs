//! The least value at which the map meets a target.

use super::{Descent, Outcome};
use crate::search::prelude::*;

impl Descent<'_> {
    pub(super) fn minimise(&self) -> Result<Outcome> {
        let search = self.search;
        let mut outcome = self.run_from_origin()?;
        let is_near_edge = match &outcome {
            Outcome::Minimum(point, _) => point.weight_change > EDGE_CHANGE,
            Outcome::Outside => !search.is_convex(),
            _ => true,
        };
        if is_near_edge && search.is_beyond_support(self.value)? {
            return Ok(Outcome::Outside);
        }
        let is_doubtful = match &outcome {
            Outcome::Minimum(point, model) => self.is_doubtful(point, model)?,
            _ => self.policy().is_doubtful(Evidence::default(), true)?,
        };
        if is_doubtful {
            outcome = self.focus(self.multistart(outcome)?)?;
        }
        if let Outcome::Minimum(point, model) = outcome {
            return Ok(Outcome::Minimum(self.finish(point, &model)?, model));
        }
        // A descent that meets an inequality stalls there, or is taken to be at the domain's edge.
        let interior = if search.rank() > 0 { self.with_barrier()? } else { None };
        Ok(interior.filter(|other| other.value() <= outcome.value() + DISTINCT).unwrap_or(outcome))
    }
}

impl Search {
    /// Whether some output's target is as far as the domain goes, to within rounding. A descent
    /// can only creep toward such a target.
    fn is_beyond_support(&self, value: &Vector) -> Result<bool> {
        let Surface { objective, properties, map, lowest, .. } = &self.surface;
        if !(map.is_affine() && properties.has_edge) {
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
        let outcome = Descent::new(self, &self.centre).minimise()?;
        Ok(if let Outcome::Minimum(point, _) = outcome { Some(point) } else { None })
    }

    /// The local minimum that is reached from the surface's first point, unless it is `known`.
    pub fn nearest_minimum(&self, known: &[Point]) -> Result<Option<Point>> {
        let outcome =
            Descent::new(self, &self.centre).local_minimum((*self.origin).clone(), known)?;
        Ok(if let Outcome::Minimum(point, _) = outcome { Some(point) } else { None })
    }

    /// Whether θ meets the parts of the target that the scaling leaves out as redundant.
    fn meets(&self, theta: &Vector, value: &Vector) -> Result<bool> {
        if self.rank() == value.len() {
            return Ok(true);
        }
        let Surface { properties, map, root, lowest, .. } = &self.surface;
        let (coarse, spread) = (4.0 * properties.epsilon, root.abs().column_sum());
        let slopes = map.jacobian(theta)?.abs();
        let reach = (&spread + (theta - &lowest.theta).abs()) * 1e-9
            + theta.abs() * (1e-14 + coarse)
            + spread * (coarse * properties.total.sqrt());
        let slack = slopes * reach + value.abs() * 1e-14;
        Ok((map.value(theta)? - value).iter().zip(&slack).all(|(gap, slack)| gap.abs() <= *slack))
    }

    pub fn test(&self, value: &Vector) -> Result<Optimum> {
        let Surface { objective, lowest, root, map, .. } = &self.surface;
        let found = |theta: &Vector, optimum: Optimum| {
            let is_met = self.meets(theta, value)?;
            Ok(if is_met { optimum.above(lowest.value) } else { Optimum::outside() })
        };
        if *value == self.centre || self.rank() == 0 {
            return found(&lowest.theta, lowest.optimum());
        }
        self.surface.record(Route::Descent, 1);
        let descent = Descent::new(self, value);
        if map.is_affine() && self.free() == 0 {
            // The target fixes the whole θ, so there is nothing to minimise.
            let slopes = &self.scaling * self.root()?;
            let lift = &**root * slopes.try_inverse().ok_or(Error::Undefined)?;
            let Some(theta) = descent.retract(lowest.theta.clone(), &lift)? else {
                return Ok(Optimum::failed());
            };
            return found(&theta, objective.test(&theta, lowest)?);
        }
        let optimum = match descent.minimise()? {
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
