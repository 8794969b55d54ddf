//! Where further local searches begin, and how many there are.
//!
//! Both searches take the *focused* rounds, which find most other minima. Only the descent takes the
//! *remote* starts and the *broad* rounds, so [`Search::needs_descent`] sends it whatever may need them.

use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::SeedableRng;

use crate::search::prelude::*;
use Start::*;

/// Directions are whitened.
pub enum Start<'a> {
    /// Out from the lowest point, until the value is this multiple of the best so far.
    Ray(Vector, f64),
    /// Along the constraint from the best minimum, by this multiple of its distance.
    Jump(Vector, f64),
    /// The same, until the value falls again.
    Ridge(Vector),
    At(&'a Point),
}

impl<'a> Policy<'a> {
    /// The number of focused rounds: while all starts agree on the minimum, and once they have not.
    pub fn focused_rounds(self) -> [usize; 2] {
        let surface @ Surface { properties, .. } = &self.search.surface;
        match surface.has_cheap_starts() {
            // Two rounds fill the lanes once.
            _ if self.is_replicate => [2, 12],
            // A start costs microseconds, unless the terms were many enough to copy.
            true if properties.is_in_place || properties.is_costly => [8, 24],
            _ => [2, 6],
        }
    }

    /// Both ways along the gradient of a term that bears on the map, from the lowest point and the best.
    pub fn focused_round(self, index: usize) -> Result<impl Iterator<Item = Start<'a>>> {
        let seeded = || Generator::seed_from_u64(index as u64);
        let way = self.search.focused_directions()?.get(index).cloned();
        let way = way.unwrap_or_else(|| self.search.surface.random_direction(&mut seeded()));
        let surface @ Surface { properties, .. } = &self.search.surface;
        // A jump that is dear waits until the rays have disagreed.
        let is_dear =
            (properties.is_in_place || properties.is_costly) && !surface.has_cheap_starts();
        let has_jumps = self.is_replicate || index >= 2 || !is_dear;
        Ok([way.clone(), -way].into_iter().flat_map(move |way| {
            let jump = has_jumps.then(|| Jump(way.clone(), JUMPS[index % JUMPS.len()]));
            [Ray(way, 1.0)].into_iter().chain(jump)
        }))
    }

    /// As [`Policy::focused_rounds`]. Each free direction brings more.
    pub fn broad_rounds(self) -> Result<[usize; 2]> {
        let (surface, free) = (&self.search.surface, self.search.free().min(MAX_FREE));
        Ok(match surface.properties.per_variable {
            _ if free == 0 => [1, 1],
            _ if self.is_replicate => [2, 6],
            _ if surface.properties.summands >= MANY_SUMMANDS => [1, 3],
            // A bounded objective has plateaus, on which narrow minima hide from the first starts.
            terms if terms < FEW_TERMS && surface.properties.supremum.is_finite() => {
                [10 + 10 * free; 2]
            }
            terms if terms < FEW_TERMS => [2 + 2 * free, 10 + 10 * free],
            // Many terms are no help along a direction that one of them determines.
            terms if terms >= MANY_TERMS && surface.dominant_directions()?.is_empty() => [1, 3],
            _ => [2 + free, 6 + 4 * free],
        })
    }

    /// Each round has rays along one of the largest terms, or later a pair, and jumps at random.
    pub fn broad_starts(self) -> Result<impl Iterator<Item = [Start<'a>; 4]>> {
        let (surface, mut generator) = (&self.search.surface, Generator::seed_from_u64(0));
        let terms = surface.largest_terms()?;
        let pairs = (0..terms.len()).flat_map(move |j| (0..j).map(move |k| &terms[j] + &terms[k]));
        let mut ways = terms.iter().cloned().chain(pairs);
        Ok((0..).map(move |index| {
            let random = surface.random_direction(&mut generator);
            let way = ways.next().map_or_else(|| random.clone(), |way| way.normalize());
            let jump = |way| Jump(way, JUMPS[index % JUMPS.len()]);
            [Ray(way.clone(), 1.0), Ray(-way, 1.0), jump(random.clone()), jump(-random)]
        }))
    }

    /// On the branches of other unconstrained minima, and beyond each dominant term.
    pub fn remote_starts(self) -> Result<Vec<Start<'a>>> {
        let surface = &self.search.surface;
        let mut starts: Vec<_> = surface.free_minima()?.iter().map(At).collect();
        for way in surface.dominant_directions()? {
            let rays = [(1.0, 1.0), (-1.0, 1.0), (1.0, 2.0), (-1.0, 2.0)];
            starts.extend(rays.map(|(sign, level)| Ray(way * sign, level)));
        }
        let ways = surface.dominant_directions()?.iter().flat_map(|way| [way.clone(), -way]);
        starts.extend(ways.map(Ridge));
        Ok(starts)
    }
}
