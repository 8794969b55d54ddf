//! Storage for problems that are solved one to a lane.

use super::{CacheLine, Lanes, MAX_LANES, Simd, dispatch, lane_count, lanes, lanes_mut, pair};

/// A vector for each lane: entry j of all of them is one register.
#[derive(Clone, Default)]
pub struct Packs {
    lines: Vec<CacheLine>,
    lanes: usize,
    length: usize,
}

impl Packs {
    pub fn zeros(length: usize) -> Self {
        let lanes = lane_count();
        Self {
            lines: vec![CacheLine([0.0; MAX_LANES]); (length * lanes).div_ceil(MAX_LANES)],
            lanes,
            length,
        }
    }

    /// Makes room for at least this many entries, whose values are then arbitrary.
    pub fn reserve(&mut self, length: usize) {
        if self.length < length {
            *self = Self::zeros(length);
        }
    }

    /// Makes room for at least this many entries, and sets those to zero.
    pub fn clear(&mut self, length: usize) {
        self.reserve(length);
        let count = length * self.lanes;
        self.flat_mut()[..count].fill(0.0);
    }

    #[inline(always)]
    pub fn flat(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.lines)[..self.length * self.lanes]
    }

    #[inline(always)]
    pub fn flat_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.length * self.lanes]
    }

    #[inline(always)]
    pub fn at(&self, entry: usize, lane: usize) -> f64 {
        self.flat()[entry * self.lanes + lane]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, entry: usize, lane: usize) -> &mut f64 {
        let lanes = self.lanes;
        &mut self.flat_mut()[entry * lanes + lane]
    }

    /// Overwrites one lane's entries, from `first` on.
    #[inline(always)]
    pub fn set(&mut self, first: usize, lane: usize, values: impl IntoIterator<Item = f64>) {
        let (lanes, mut place) = (self.lanes, first * self.lanes + lane);
        let slots = self.flat_mut();
        for value in values {
            let Some(slot) = slots.get_mut(place) else { break };
            (*slot, place) = (value, place + lanes);
        }
    }

    /// As [`Packs::set`] from the first entry, for long vectors of one length, each with its lane.
    /// They go a short piece at a time, so that each entry is fetched once for all of them.
    #[inline(always)]
    fn set_long<T>(&mut self, vectors: &[(usize, &[T])], convert: impl Fn(&T) -> f64) {
        const PIECE: usize = 256;
        let length = vectors.first().map_or(0, |each| each.1.len());
        dispatch!(|simd| {
            let pieces = self.write(simd)[..length].chunks_mut(PIECE);
            for (first, entries) in (0..).step_by(PIECE).zip(pieces) {
                for &(lane, values) in vectors {
                    for (entry, value) in entries.iter_mut().zip(&values[first..]) {
                        let slots = bytemuck::cast_slice_mut(std::slice::from_mut(&mut entry.1));
                        slots[lane % slots.len()] = convert(value);
                    }
                }
            }
        })
    }

    pub fn copy_to_lanes(&mut self, vectors: &[(usize, &[f64])]) {
        self.set_long(vectors, |value| *value);
    }

    /// With two values to each entry.
    pub fn pair_to_lanes(&mut self, vectors: &[(usize, &[f64])]) {
        let pairs = vectors.iter().map(|&(lane, values)| (lane, values.as_chunks::<2>().0));
        self.set_long(&Vec::from_iter(pairs), |&[first, second]| pair(first, second));
        for &(lane, values) in vectors {
            let (pairs, odd) = values.as_chunks::<2>();
            self.set(pairs.len(), lane, odd.iter().map(|&last| pair(last, 0.0)));
        }
    }

    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S) -> &[Lanes<S>] {
        lanes(simd, self.flat())
    }

    #[inline(always)]
    pub fn write<S: Simd>(&mut self, simd: S) -> &mut [Lanes<S>] {
        lanes_mut(simd, self.flat_mut())
    }
}
