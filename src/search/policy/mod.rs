//! What the two searches share: which of them takes a problem, when a local minimum is doubted,
//! and where further starts go. A search knows only how to reach a start, and descend from it.
//!
//! A missed minimum makes a statistic too high, with no sign of it. After any change here, run
//! `studies/stress.py`, `studies/leverage.py` and `studies/resamples.py`.

mod directions;
mod route;

use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::SeedableRng;

use crate::search::prelude::*;
pub use route::{Question, Route};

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
    pub termination: Termination,
    pub value: f64,
    /// As [`Point::weight_change`].
    pub weight_change: f64,
    /// Whether the reduced Hessian exceeds [`convexity_share`] of its Gauss–Newton part.
    pub is_strongly_convex: bool,
}

/// Free directions that keep this share of their Gauss–Newton curvature show no sign of a second minimum.
pub fn convexity_share(is_replicate: bool) -> f64 {
    if is_replicate { CONVEXITY_OF_REPLICATES } else { CONVEXITY }
}

/// Where a further local search begins. Directions are whitened.
pub enum Start<'a> {
    /// Out from the lowest point, until the value is this multiple of the best so far.
    Ray(Vector, f64),
    /// Along the constraint from the best minimum, by this multiple of its distance.
    Jump(Vector, f64),
    /// The same, until the value falls again.
    Ridge(Vector),
    At(&'a Point),
}

#[derive(Clone, Copy)]
pub struct Policy<'a> {
    pub search: &'a Search,
    pub is_lockstep: bool,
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

impl<'a> Policy<'a> {
    /// Whether a lower minimum may lie elsewhere. Unless `is_constrained`, the map was not held.
    pub fn is_doubtful(self, found: Evidence, is_constrained: bool) -> Result<bool> {
        let (search, surface) = (self.search, &self.search.surface);
        let Properties { total, per_variable, .. } = surface.properties;
        let (rise, is_affine) = (found.value - surface.lowest.value, surface.map.is_affine());
        let is_few = per_variable < FEW_TERMS;
        // The extremes of more terms lie further out, so their weights may change more.
        let allowed = (per_variable / TERMS_PER_CHANGE).clamp(1.0, MAX_CHANGE);
        Ok(match found.termination {
            _ if search.is_convex() => false,
            Termination::Outside | Termination::Unsolved => true,
            Termination::Above => is_few || search.can_drop_term(rise)?,
            // With no free direction, only a map that folds over can have a second solution.
            _ if is_constrained && search.free() == 0 => !is_affine,
            _ if is_constrained && rise < SAFE_RISE.min(SAFE_RISE_EACH * total) => false,
            _ if self.is_replicate && !found.is_strongly_convex => true,
            _ if self.is_replicate && is_affine => {
                found.weight_change > MAX_CHANGE && per_variable < MANY_TERMS
            }
            _ if self.is_replicate => {
                found.weight_change > CURVED_CHANGE && search.free() > 1 && is_few
            }
            _ if is_constrained && is_affine && search.is_far(rise) => {
                search.can_drop_term(rise)?
            }
            _ => {
                is_few
                    || !found.is_strongly_convex
                    || found.weight_change > allowed
                    || search.can_drop_term(rise)?
            }
        })
    }

    /// The rounds of starts: while all agree on the minimum, and once they have not.
    pub fn rounds(self) -> Result<[usize; 2]> {
        let (surface, free) = (&self.search.surface, self.search.free().min(MAX_FREE));
        let Properties { per_variable, supremum, is_in_place, is_costly, .. } = surface.properties;
        let is_cheap = (is_in_place || is_costly) && surface.lowest.theta.len() <= FEW_VARIABLES;
        Ok(match (self.is_lockstep, self.is_replicate) {
            // Lanes take eight starts at a time. With few variables each costs microseconds.
            (true, true) => [2, 12],
            (true, false) if is_cheap => [8, 24],
            (false, _) if free == 0 => [1, 1],
            (true, false) | (false, true) => [2, 6],
            // A bounded objective has plateaus, on which narrow minima hide from the first starts.
            _ if per_variable < FEW_TERMS && supremum.is_finite() => [10 + 10 * free; 2],
            _ if per_variable < FEW_TERMS => [2 + 2 * free, 10 + 10 * free],
            // Many terms are no help along a direction that one of them determines.
            _ if per_variable >= MANY_TERMS && surface.dominant_directions()?.is_empty() => [1, 3],
            _ => [2 + free, 6 + 4 * free],
        })
    }

    /// One round: both ways along a direction, from the lowest point and from the best minimum.
    pub fn round(self, index: usize) -> Result<[Start<'a>; 4]> {
        let random =
            || self.search.surface.random_direction(&mut Generator::seed_from_u64(index as u64));
        let out = self.search.start_directions()?.get(index).cloned().unwrap_or_else(random);
        let (back, length) = (-&out, JUMPS[index % JUMPS.len()]);
        Ok([
            Start::Ray(out.clone(), 1.0),
            Start::Jump(out, length),
            Start::Ray(back.clone(), 1.0),
            Start::Jump(back, length),
        ])
    }

    /// Starts on remote branches, which come before the rounds. Lanes cannot reach them, so
    /// [`Search::needs_descent`] sends the descent any problem that may have such a branch.
    pub fn remote_starts(self) -> Result<Vec<Start<'a>>> {
        let surface = &self.search.surface;
        let mut starts: Vec<_> = surface.free_minima()?.iter().map(Start::At).collect();
        for way in surface.dominant_directions()? {
            let rays = [(1.0, 1.0), (-1.0, 1.0), (1.0, 2.0), (-1.0, 2.0)];
            starts.extend(rays.map(|(sign, level)| Start::Ray(way * sign, level)));
        }
        let ways = surface.dominant_directions()?.iter().flat_map(|way| [way.clone(), -way]);
        starts.extend(ways.map(Start::Ridge));
        Ok(starts)
    }
}
