//! The adjusted likelihood's added row, which is −level times the mean row.

use super::{Coupling, Held};
use crate::models::prelude::*;

pub struct AddedRow {
    labels: Vec<u32>,
    level: f64,
    /// The row's count in the sample. In a resample it is one.
    discount: f64,
}

impl AddedRow {
    pub fn new(units: usize, level: f64, discount: f64) -> Self {
        Self { labels: vec![0; units], level, discount }
    }
}

impl Coupling for AddedRow {
    fn groups(&self) -> (&[u32], usize) {
        (&self.labels, 1)
    }

    /// The state is the row's t, its derivative in Σ c·t, and its count.
    fn start(&self, Held { t, counts, is_resample }: Held, state: &mut Packs) {
        state.reserve(3);
        dispatch!(|simd| {
            let (mut total, mut sum) = (splat(simd, 0.0), splat(simd, 0.0));
            for (&t, &count) in t.read(simd)[..self.labels.len()].iter().zip(counts.read(simd)) {
                (total, sum) = (total + count, count.mul_add(t, sum));
            }
            let rate = total.all(-self.level) / total;
            let count = total.all(if is_resample { 1.0 } else { self.discount });
            state.write(simd)[..3].copy_from_slice(&[rate * sum, rate, count]);
        })
    }

    fn finish(&self, _: Held, state: &mut Packs, numbers: &mut Packs, value: &mut Packs) {
        dispatch!(|simd| {
            let (Some([t, rate, count]), value) =
                (state.write(simd).first_chunk_mut(), value.write(simd))
            else {
                return;
            };
            let (ln, weight) = t.ln_1p_and_reciprocal();
            *rate = *rate * weight;
            value[0] = value[0] + t.above(-1.0, *count * ln, t.all(f64::NAN));
            numbers.write(simd)[..3].copy_from_slice(&[t.all(0.0), t.all(1.0), *count * *rate]);
        })
    }

    fn reduce(&self, state: &mut Packs, sums: &mut Packs, _: usize) {
        dispatch!(|simd| {
            let state = state.read(simd);
            sums.write(simd)[0] = state[2] * state[1] * state[1];
        })
    }

    fn sums_by_count(&self) -> bool {
        true
    }
}
