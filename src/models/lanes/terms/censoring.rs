//! The offsets of censored runs: F = Σ c·ln(1 − A + t) + Σ m·ln(A − A₋), less its value at t = 0.
//!
//! A resample may draw none of a run's m censored times, and then A = A₋. So Newton's method works
//! on the increments d = A − A₋, with their compliances κ = d²/m, which are then both zero. Going
//! back along a chain, the later runs are a quadratic in A, with slope −e and curvature −g.

use super::{Coupling, Held};
use crate::models::offsets::Censored;
use crate::models::prelude::*;

pub struct Chains {
    /// Each event's run, and for each run but the first, the one before it.
    runs: Arc<[u32]>,
    before: Arc<[u32]>,
}

// A run's state. At t = 0: 1 − A, and d.
const KEPT: usize = 0;
const LOST: usize = 1;
/// Its least t.
const LEAST: usize = 2;
/// 1 − A, d, and κ.
const BASE: usize = 3;
const INCREMENT: usize = 4;
const COMPLIANCE: usize = 5;
/// e and g, which then make way for the step in d and in A.
const SLOPE: usize = 6;
const CURVATURE: usize = 7;
/// 1/m, or zero.
const INVERSE: usize = 8;
const STATE: usize = 9;

impl Chains {
    pub fn new(censored: &Censored) -> Self {
        let (runs, before) = censored.labels();
        Self { runs, before }
    }

    /// Each later run, after the one before it.
    #[inline(always)]
    fn steps(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        self.before.iter().enumerate().map(|(k, &before)| (before as usize, k + 1))
    }
}

impl Coupling for Chains {
    fn groups(&self) -> (&[u32], usize) {
        (&self.runs, self.before.len() + 1)
    }

    /// The product-limit increments, scaled back where they would leave some term little room.
    fn start(&self, Held { t, counts, .. }: Held, state: &mut Packs) {
        state.clear(STATE * (self.before.len() + 1));
        dispatch!(|simd| {
            let (runs, counts) = (state.write(simd).as_chunks_mut::<STATE>().0, counts.read(simd));
            let [zero, one, far] = [0.0, 1.0, 1e300].map(
                #[inline(always)]
                |x| splat(simd, x),
            );
            let censored = &counts[self.runs.len() - 1..];
            runs.iter_mut().for_each(|run| (run[LEAST], run[CURVATURE]) = (far, one));
            // Until the steps begin, `SLOPE` is the count at risk, and `CURVATURE` the scale.
            for ((&k, &t), &count) in self.runs.iter().zip(t.read(simd)).zip(counts) {
                let run = &mut runs[k as usize];
                (run[SLOPE], run[LEAST]) =
                    (run[SLOPE] + count, run[LEAST].min(count.above(0.0, t, far)));
            }
            for (before, k) in self.steps().rev() {
                let (m, at_risk) = (censored[k], runs[k][SLOPE] + censored[k]);
                runs[before][SLOPE] = runs[before][SLOPE] + at_risk;
                (runs[k][LOST], runs[k][INVERSE]) =
                    (m.above(0.0, m / at_risk, zero), m.above(0.0, one / m, zero));
            }
            (runs[0][KEPT], runs[0][BASE]) = (one, one);
            for (before, k) in self.steps() {
                runs[k][LOST] = runs[k][LOST] * runs[before][KEPT];
                runs[k][KEPT] = runs[before][KEPT] - runs[k][LOST];
            }
            for (before, k) in self.steps().rev() {
                let (room, kept) = (runs[k][LEAST] + 1.0, runs[k][KEPT]);
                let scale = room * (one - kept * 0.5) / (one - kept).max(zero.all(1e-300));
                runs[before][CURVATURE] = runs[k][CURVATURE].min(scale);
                let increment = runs[k][LOST] * runs[before][CURVATURE];
                runs[k][INCREMENT] = room.above(0.0, increment, zero.all(f64::NAN));
            }
            for (before, k) in self.steps() {
                runs[k][BASE] = runs[before][BASE] - runs[k][INCREMENT];
            }
        })
    }

    /// A step that no more than halves any term is sure to gain, so no logarithm is needed.
    fn step(&self, Held { t, counts, .. }: Held, state: &mut Packs, square: &mut Packs) {
        dispatch!(|simd| {
            let (runs, counts) = (state.write(simd).as_chunks_mut::<STATE>().0, counts.read(simd));
            let (zero, one) = (splat(simd, 0.0), splat(simd, 1.0));
            runs.iter_mut().for_each(|run| (run[SLOPE], run[CURVATURE]) = (zero, zero));
            for ((&k, &t), &count) in self.runs.iter().zip(t.read(simd)).zip(counts) {
                let run = &mut runs[k as usize];
                let weight = one / count.above(0.0, run[BASE] + t, one);
                run[SLOPE] = count.mul_add(weight, run[SLOPE]);
                run[CURVATURE] = (count * weight).mul_add(weight, run[CURVATURE]);
            }
            let (is_open, mut total) = (square.read(simd)[0], zero);
            for (before, k) in self.steps().rev() {
                let [d, e, g] = [runs[k][INCREMENT], runs[k][SLOPE], runs[k][CURVATURE]];
                let compliance = d * d * runs[k][INVERSE];
                let (share, excess) =
                    (one / compliance.mul_add(g, one), one - d * runs[k][INVERSE] * e);
                let step = d * excess * share;
                total = (counts[self.runs.len() - 1 + k] * excess * excess).mul_add(share, total);
                runs[before][SLOPE] = runs[before][SLOPE] + g.mul_add(step, e);
                runs[before][CURVATURE] = g.mul_add(share, runs[before][CURVATURE]);
                (runs[k][SLOPE], runs[k][CURVATURE]) = (step, one - share);
            }
            let mut fall = zero.all(0.5);
            runs[0][CURVATURE] = zero;
            for (before, k) in self.steps() {
                let (moved, run) = (runs[before][CURVATURE], &mut runs[k]);
                run[SLOPE] = run[SLOPE] - run[CURVATURE] * moved;
                run[CURVATURE] = moved + run[SLOPE];
                let shrinkage = (zero - run[SLOPE]) / run[INCREMENT].max(zero.all(1e-300));
                fall = fall.max(shrinkage).max(run[CURVATURE] / (run[BASE] + run[LEAST]));
            }
            let length = zero.all(0.5) / fall;
            for run in &mut runs[1..=self.before.len()] {
                let [d, base] = [run[INCREMENT], run[BASE]];
                run[INCREMENT] = is_open.above(0.0, length.mul_add(run[SLOPE], d), d);
                run[BASE] = is_open.above(0.0, base - length * run[CURVATURE], base);
            }
            square.write(simd)[0] = is_open.above(0.0, total, is_open);
        })
    }

    fn finish(&self, held: Held, state: &mut Packs, numbers: &mut Packs, value: &mut Packs) {
        dispatch!(|simd| {
            let (runs, value) =
                (state.write(simd).as_chunks_mut::<STATE>().0, &mut value.write(simd)[0]);
            let (numbers, zero) = (numbers.write(simd).as_chunks_mut().0, splat(simd, 0.0));
            let censored = &held.counts.read(simd)[self.runs.len() - 1..];
            for (k, run) in runs[..=self.before.len()].iter_mut().enumerate() {
                let (gain, d) = (zero.all(1.0) / run[KEPT], run[INCREMENT]);
                numbers[k] = [(run[BASE] - run[KEPT]) * gain, gain, zero];
                run[COMPLIANCE] = d * d * run[INVERSE];
                let growth = run[INVERSE].above(0.0, (d - run[LOST]) / run[LOST], zero);
                *value = censored[k].mul_add(growth.ln_1p_and_reciprocal().0, *value);
            }
        })
    }

    fn reduce(&self, state: &mut Packs, sums: &mut Packs, width: usize) {
        dispatch!(|simd| {
            let (runs, sums) = (state.read(simd).as_chunks::<STATE>().0, sums.write(simd));
            for (before, k) in self.steps().rev() {
                let (earlier, row) = sums.split_at_mut(k * width);
                let compliance = runs[k][COMPLIANCE];
                let share = compliance.all(1.0) / compliance.mul_add(row[0], compliance.all(1.0));
                crate::search::lockstep::add(&mut earlier[before * width..], share, &row[..width]);
                row[0] = compliance * share * -1.0;
            }
            sums[0] = splat(simd, 0.0);
        })
    }
}
