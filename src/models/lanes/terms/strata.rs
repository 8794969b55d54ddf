//! An offset for each stratum that holds its mass fixed. A likelihood whose weights do not add up
//! of themselves has one for the whole sample.
//!
//! Shrinking a stratum's units by k about their mean makes F = Σ c·[ρ(s + k·t) − s + (1 − k)·t].

use super::{Coupling, Held};
use crate::dual::Divergence;
use crate::models::lanes::kernels::by_label;
use crate::models::prelude::*;

pub struct Masses {
    labels: Arc<[u32]>,
    /// Each stratum's k: in the sample, and in a resample.
    shrinks: [Vec<f64>; 2],
    divergence: Divergence,
}

/// A stratum's state: its count, Σ c·t, its offset, the least that the offset can be, its k, and
/// two sums for the step at hand.
const STATE: usize = 7;

impl Masses {
    pub fn new(sample: &Local, divergence: Divergence) -> Self {
        let Some((strata, counted)) = sample.design.strata.as_ref().zip(sample.strata()) else {
            let labels = vec![0; sample.units().shape.rows].into();
            return Self { labels, shrinks: [vec![1.0], vec![1.0]], divergence };
        };
        let shrinks = [strata.shrinks.clone(), counted.of_resample().shrinks];
        Self { labels: strata.labels.clone(), shrinks, divergence }
    }
}

impl Coupling for Masses {
    fn groups(&self) -> (&[u32], usize) {
        (&self.labels, self.shrinks[0].len())
    }

    /// The offsets to second order in t.
    fn start(&self, Held { t, counts, is_resample }: Held, state: &mut Packs) {
        let (shrinks, bend) = (&self.shrinks[usize::from(is_resample)], self.divergence.bend());
        state.clear(STATE * shrinks.len());
        dispatch!(|simd| {
            let (strata, far) = (state.write(simd).as_chunks_mut::<STATE>().0, splat(simd, 1e300));
            strata.iter_mut().for_each(|stratum| stratum[3] = far);
            let (t, counts) = (t.read(simd), counts.read(simd));
            by_label(
                &self.labels,
                #[inline(always)]
                |h, units| {
                    let [mut n, mut sum, mut squares, mut least, ..] = strata[h];
                    for (&t, &count) in t[units.clone()].iter().zip(&counts[units]) {
                        (n, sum) = (n + count, count.mul_add(t, sum));
                        squares = (count * t).mul_add(t, squares);
                        least = least.min(count.above(0.0, t, far));
                    }
                    strata[h][..4].copy_from_slice(&[n, sum, squares, least]);
                },
            );
            for ([n, sum, offset, least, k, ..], &shrink) in strata.iter_mut().zip(shrinks) {
                let (mean, one) = (*sum / *n * shrink, splat(simd, 1.0));
                *offset = (*offset / *n * shrink * shrink - mean * mean) * bend - mean;
                *k = one * shrink;
                if self.divergence == Divergence::Empirical {
                    // The least term is between one over the count and one.
                    *offset = offset.min(*least * -shrink);
                    *least = (one / *n).min(one) - 1.0 - *least * shrink;
                    *offset = offset.max(*least);
                } else {
                    *least = far * -1.0;
                }
            }
        })
    }

    fn step(&self, Held { t, counts, .. }: Held, state: &mut Packs, square: &mut Packs) {
        let is_empirical = self.divergence == Divergence::Empirical;
        dispatch!(|simd| {
            let (strata, zero) = (state.write(simd).as_chunks_mut::<STATE>().0, splat(simd, 0.0));
            let (t, counts) = (t.read(simd), counts.read(simd));
            by_label(
                &self.labels,
                #[inline(always)]
                |h, units| {
                    let [_, _, offset, _, k, mut mass, mut slope] = strata[h];
                    for (&t, &count) in t[units.clone()].iter().zip(&counts[units]) {
                        let argument = count.above(0.0, k.mul_add(t, offset), zero);
                        let [first, second] = if is_empirical {
                            let weight = zero.all(1.0) / (argument + 1.0);
                            [weight, weight * weight]
                        } else {
                            let [_, first, second] = self.divergence.in_lanes(argument);
                            [first, second]
                        };
                        (mass, slope) = (count.mul_add(first, mass), count.mul_add(second, slope));
                    }
                    strata[h][5..].copy_from_slice(&[mass, slope]);
                },
            );
            let (is_open, mut total) = (square.read(simd)[0], zero);
            for [n, _, offset, least, _, mass, slope] in &mut strata[..self.shrinks[0].len()] {
                let step = (*mass - *n) / *slope;
                total = step.mul_add(*mass - *n, total);
                // The reciprocal of an empirical mass is concave in the offset, and nearly linear.
                let moved = *offset + if is_empirical { step * *mass / *n } else { step };
                (*offset, *mass, *slope) =
                    (is_open.above(0.0, moved.max(*least), *offset), zero, zero);
            }
            square.write(simd)[0] = is_open.above(0.0, total, is_open);
        })
    }

    fn finish(&self, _: Held, state: &mut Packs, numbers: &mut Packs, value: &mut Packs) {
        dispatch!(|simd| {
            let (numbers, value) =
                (numbers.write(simd).as_chunks_mut().0, &mut value.write(simd)[0]);
            let strata = &state.read(simd).as_chunks::<STATE>().0[..self.shrinks[0].len()];
            for (&[n, sum, offset, _, k, ..], numbers) in strata.iter().zip(numbers) {
                *numbers = [offset, k, k.all(1.0) - k];
                *value = *value + (numbers[2] * sum - n * offset);
            }
        })
    }

    /// Eliminating an offset centres its stratum's columns.
    fn reduce(&self, _: &mut Packs, sums: &mut Packs, width: usize) {
        dispatch!(|simd| for mass in sums.write(simd).iter_mut().step_by(width) {
            *mass = mass.above(0.0, mass.all(-1.0) / *mass, mass.all(0.0));
        })
    }
}
