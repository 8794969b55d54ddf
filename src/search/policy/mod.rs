//! Which search takes a problem, when a local minimum is doubted, and where further starts go.
//!
//! A missed minimum makes a statistic too high, with no sign of it. After any change here, run
//! `studies/stress.py`, `studies/leverage.py` and `studies/resamples.py`.

mod directions;
mod route;
mod starts;

pub use route::{Question, Route};
pub use starts::Start;

use super::prelude::*;

/// How a search from one start has ended.
#[derive(Clone, Copy, PartialEq, Debug, Default)]
pub enum Termination {
    Minimum,
    Outside,
    /// The branch has passed the ceiling, and is still rising.
    Above,
    #[default]
    Unsolved,
}

/// The evidence for and against another, lower minimum.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    pub route: Route,
    pub end: Termination,
    pub value: f64,
    /// As [`Point::weight_change`].
    pub weight_change: f64,
    /// Whether the reduced Hessian exceeds [`convexity_share`] of its Gauss–Newton part.
    pub is_strongly_convex: bool,
}

pub fn convexity_share(is_replicate: bool) -> f64 {
    if is_replicate { CONVEXITY_OF_REPLICATES } else { CONVEXITY }
}

#[derive(Clone, Copy)]
pub struct Policy<'a> {
    pub search: &'a Search,

    /// As [`Properties::is_replicate`].
    pub is_replicate: bool,
}

impl Search {
    /// Whether many terms have risen so far that their minima differ only in which of them take
    /// the weight. Under an affine map those are not looked for.
    pub(super) fn is_far(&self, rise: f64) -> bool {
        rise > FAR_RISE && self.surface.properties.per_variable >= MANY_TERMS
    }

    /// Whether this rise could pay for dropping the weight of a dominant term.
    fn can_drop_term(&self, rise: f64) -> Result<bool> {
        Ok(rise > DOMINANT_COST && !self.surface.dominant_directions()?.is_empty())
    }
}

impl Policy<'_> {
    /// Whether a lower minimum may lie elsewhere. Unless `is_constrained`, the map was not held.
    pub fn is_doubtful(self, found: Evidence, is_constrained: bool) -> Result<bool> {
        let (search, surface) = (self.search, &self.search.surface);
        let Properties { total, per_variable, .. } = surface.properties;
        let (rise, is_affine) = (found.value - surface.lowest.value, surface.map.is_affine());
        let is_few = per_variable < FEW_TERMS;
        // Lanes take only problems of a benign kind, and `needs_descent` vets their answers. Any
        // other is doubted if its terms are few, or sooner as their weights change.
        let is_vetted = found.route != Route::Descent;
        let is_changed = found.weight_change > MAX_CHANGE && per_variable < MANY_TERMS;
        let allowed = (MAX_CHANGE * per_variable / MANY_TERMS).clamp(1.0, MAX_CHANGE);
        Ok(match found.end {
            _ if search.is_convex() => false,
            Termination::Outside | Termination::Unsolved => true,
            Termination::Above => is_few || search.can_drop_term(rise)?,
            // With no free direction, only a map that folds over can have a second solution.
            _ if is_constrained && search.free() == 0 => !is_affine,
            _ if is_constrained && rise < SAFE_RISE.min(SAFE_RISE_EACH * total) => false,
            _ if self.is_replicate && !found.is_strongly_convex => true,
            _ if self.is_replicate && is_affine => is_changed,
            _ if self.is_replicate => {
                found.weight_change > CURVED_CHANGE && search.free() > 1 && is_few
            }
            _ if is_constrained && is_affine && search.is_far(rise) => {
                search.can_drop_term(rise)?
            }
            _ if !is_vetted && (is_few || found.weight_change > allowed) => true,
            _ => !found.is_strongly_convex || is_changed || search.can_drop_term(rise)?,
        })
    }
}
