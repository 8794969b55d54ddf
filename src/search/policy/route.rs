//! Which search answers a question.

use std::sync::atomic::Ordering::Relaxed;

use super::Termination::*;
use crate::search::prelude::*;

#[derive(Clone)]
pub enum Question {
    /// The least rise at this target. It is enough to know that it is above the ceiling.
    Test { value: Vector, ceiling: f64 },
    /// The target of a scalar map, on the side `sign`, at which the least rise is `critical`.
    End { sign: f64, critical: f64 },
}

/// The ways to an answer, from the cheapest. All but the last are in lockstep.
#[derive(Clone, Copy, PartialEq, Debug, Default)]
pub enum Route {
    /// Full Newton steps on sums in single precision, for replicates of many terms.
    SinglePrecision,
    /// Full steps with the Hessian of the lowest point, at O(p) for each term and not O(p²).
    FrozenHessian,
    /// Full Newton steps, or failing that a trust region.
    Newton,
    /// The same, and then further starts.
    Multistart,
    #[default]
    Descent,
}

impl Route {
    pub const ALL: [Self; 5] =
        [Self::SinglePrecision, Self::FrozenHessian, Self::Newton, Self::Multistart, Self::Descent];
}

impl Surface {
    pub fn record(&self, route: Route, problems: usize) {
        self.cache.routes[route as usize].fetch_add(problems, Relaxed);
    }

    /// How many problems have taken each route so far.  For tests.
    pub fn routes(&self) -> [(Route, usize); 5] {
        Route::ALL.map(|route| (route, self.cache.routes[route as usize].load(Relaxed)))
    }
}

impl Search {
    pub fn has_lanes(&self) -> Result<bool> {
        Ok(self.is_regular() && self.rank() == self.centre.len() && self.surface.parts()?.is_some())
    }

    /// Whether lanes are the better first stage. A convex problem is as quick for the descent,
    /// which proves more.
    pub fn suits_lanes(&self, question: &Question) -> Result<bool> {
        let Properties { total, per_variable, summands, is_connected, is_costly, .. } =
            self.surface.properties;
        let map = &self.surface.map;
        // Many rows leave a curved map little room to bend, however few terms they are summed into.
        let is_narrow = self.surface.has_many_terms() || summands >= MANY_SUMMANDS;
        let is_mild = map.is_affine() || (map.is_exact() && is_narrow);
        let is_in_place = self.surface.properties.is_in_place && is_mild;
        let is_suited = match question {
            Question::End { critical, .. } => {
                is_in_place && (DISTINCT..f64::INFINITY).contains(critical)
            }
            Question::Test { value, .. } => {
                let square = self.heading(value).norm_squared();
                let is_worth_copying = self.is_far(square) && total <= MAX_COPIED && !is_costly;
                square > 0.0 && (is_in_place || is_worth_copying)
            }
        };
        // Few terms whose sublevel sets are not connected have remote branches at any rise.
        let is_tractable = is_connected || per_variable >= FEW_TERMS;
        Ok(is_suited && is_tractable && self.free() > 0 && !self.is_convex() && self.has_lanes()?)
    }

    /// Whether the true answer may be on a remote branch, in spite of what lanes have found.
    pub fn needs_descent(&self, found: Evidence) -> Result<bool> {
        let Properties { per_variable, is_connected, .. } = self.surface.properties;
        let (rise, parts) = (found.value - self.surface.lowest.value, self.surface.parts()?);
        let is_small = self.surface.root.ncols() <= FEW_VARIABLES
            && self.surface.properties.summands < MANY_SUMMANDS;
        let is_linear =
            parts.unwrap_or_default().iter().all(|part| part.saddle.dimensions().is_linear);
        let curved = if per_variable < SCANT_TERMS { 0.0 } else { REMOTE_RISE_IF_CURVED };
        Ok(match found.end {
            Unsolved => true,
            Outside => !is_connected || self.can_drop_term(rise)?,
            Minimum if is_small && rise > if is_linear { REMOTE_RISE } else { curved } => {
                per_variable < MANY_TERMS || self.can_drop_term(rise)?
            }
            _ => !(is_connected && (is_linear || !is_small)) && self.can_drop_term(rise)?,
        })
    }
}
