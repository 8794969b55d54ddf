//! One thread's storage for the independent parts of an objective.

use super::saddle::{At, Dimensions, LaneSums, Part, Scratch, Term};
use crate::error::room_for;
use crate::search::prelude::*;
use crate::simd::{MAX_LANES, Packs, lane_count};

/// Given a key and the index of a part, writes the counts of that part's terms.
pub type Counts<'a> = &'a (dyn Fn(u64, usize, &mut [f64]) -> Result<()> + Sync);

struct Storage<'a> {
    part: &'a Part,
    size: Dimensions,
    /// Where its variables and multipliers lie in the whole.
    first: [usize; 2],
    /// Each lane's θ, λ and counts.
    at: [Packs; 3],
    sums: LaneSums,
    scratch: Scratch,
}

pub struct Parts<'a> {
    each: Vec<Storage<'a>>,
    /// The numbers of variables and multipliers.
    pub shape: [usize; 2],
    /// The sums of all the parts, if there are several.
    whole: LaneSums,
    pub counts: Option<Counts<'a>>,
    /// The key of each lane's counts, and the lanes whose counts are yet to be drawn.
    keys: [Option<u64>; MAX_LANES],
    waiting: Vec<usize>,
    drawn: Vec<f64>,
}

impl<'a> Parts<'a> {
    pub fn new(parts: &'a [Part], counts: Option<Counts<'a>>) -> Result<Self> {
        let (mut first, mut each) = ([0, 0], Vec::new());
        for part in parts {
            let size = part.saddle.dimensions();
            let (p, q) = (size.variables, size.multipliers);
            let terms = if counts.is_some() { size.terms.next_multiple_of(MAX_LANES) } else { 0 };
            room_for(terms + 8 * (first[1] + q).pow(2), 2 * MAX_LANES + 1)?;
            let (at, sums) = ([p, q, terms].map(Packs::zeros), LaneSums::new(p, q));
            each.push(Storage { part, size, first, at, sums, scratch: Scratch::default() });
            first = [first[0] + p, first[1] + q];
        }
        let [p, q] = if each.len() > 1 { first } else { [0, 0] };
        let (whole, (keys, waiting, drawn)) = (LaneSums::new(p, q), Default::default());
        Ok(Self { each, shape: first, whole, counts, keys, waiting, drawn })
    }

    pub fn iter(&self) -> impl Iterator<Item = &'a Part> {
        self.each.iter().map(|storage| storage.part)
    }

    pub fn sums(&mut self) -> &mut LaneSums {
        if let [only] = &mut self.each[..] { &mut only.sums } else { &mut self.whole }
    }

    pub fn states(&self, point: &[f64]) -> Result<Vec<State>> {
        let piece = |first: usize, length| Vector::from_column_slice(&point[first..][..length]);
        let states = self.each.iter().map(|Storage { part, size, first: [j, k], .. }| {
            (part.state)(piece(*j, size.variables), piece(self.shape[0] + k, size.multipliers))
        });
        states.collect()
    }

    /// Gives a lane the key of a resample, if the problems are resamples.
    pub fn assign(&mut self, lane: usize, key: u64) {
        if self.keys[lane].replace(key) != Some(key) && self.counts.is_some() {
            self.waiting.push(lane);
        }
    }

    /// Draws the counts of the lanes that have new keys.
    pub fn draw(&mut self, is_single: bool) -> Result<()> {
        let Self { each, counts, keys, waiting, drawn, .. } = self;
        let Some(counts) = counts.filter(|_| !waiting.is_empty()) else { return Ok(()) };
        for (index, Storage { part, size, at: [.., out], .. }) in each.iter_mut().enumerate() {
            // Draws land at random, so they are made where the last ones were, in the cache.
            drawn.resize(drawn.len().max((1 + waiting.len()) * size.terms), 0.0);
            let (fresh, copies) = drawn.split_at_mut(size.terms);
            let mut vectors = [(0, &[][..]); MAX_LANES];
            let slots = vectors.iter_mut().zip(copies.chunks_mut(size.terms));
            for ((slot, copy), &lane) in slots.zip(&*waiting) {
                counts(keys[lane].unwrap_or_default(), index, fresh)?;
                part.saddle.prepare(fresh);
                copy.copy_from_slice(fresh);
                *slot = (lane, copy);
            }
            match is_single {
                true => out.pair_to_lanes(&vectors[..waiting.len()]),
                false => out.copy_to_lanes(&vectors[..waiting.len()]),
            }
        }
        waiting.clear();
        Ok(())
    }

    /// As [`Saddle::recentre`](super::Saddle::recentre), for every part.
    pub fn recentre(&mut self, lane: usize, theta: Option<&[f64]>) -> bool {
        self.each.iter_mut().fold(false, |moved, Storage { part, size, first, scratch, .. }| {
            let theta = theta.map(|theta| &theta[first[0]..][..size.variables]);
            part.saddle.recentre(lane, theta, scratch) || moved
        })
    }

    /// Sums the terms at these lanes' points (θ, λ).
    pub fn pass<'b>(
        &mut self,
        points: impl Iterator<Item = (usize, &'b [f64])> + Clone,
        second: bool,
    ) -> Result<()> {
        for Storage { part, first, at: [theta, multiplier, counts], sums, scratch, .. } in
            &mut self.each
        {
            for (lane, point) in points.clone() {
                theta.set(0, lane, point[first[0]..].iter().copied());
                multiplier.set(0, lane, point[self.shape[0] + first[1]..].iter().copied());
            }
            let counts = self.counts.map(|_| &*counts);
            let at = At { theta, multiplier, counts, second, term: Term::Own };
            part.saddle.pass(at, sums, scratch)?;
        }
        self.assemble(second);
        Ok(())
    }

    /// Gives every lane the sums at the lowest point, which has this value.
    pub fn fill_lowest(&mut self, value: f64) {
        for Storage { part, sums, .. } in &mut self.each {
            sums.reset(false);
            for (matrix, packs) in part.second.iter().zip(&mut sums.all()[3..]) {
                let entries = packs.flat_mut().chunks_mut(lane_count());
                entries.zip(&matrix.transpose()).for_each(|(entry, value)| entry.fill(*value));
            }
        }
        self.assemble(true);
        self.sums().scalars.flat_mut()[..lane_count()].fill(0.5 * value);
    }

    fn assemble(&mut self, second: bool) {
        if self.each.len() > 1 {
            self.whole.reset(second);
            for Storage { size, first, sums, .. } in &self.each {
                let shape = [size.variables, size.multipliers];
                self.whole.insert(sums, *first, shape, self.shape, second);
            }
        }
    }
}
