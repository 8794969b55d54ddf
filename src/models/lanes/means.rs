//! Means, under any design. A unit's row is a − b·δ, where δ is θ less its estimate, so every
//! derivative follows from sums of the fixed a and b.

use bytemuck::TransparentWrapper;

use super::dimensions;
use super::kernels::{add_products, add_sums, combine};
use super::tiled::{RUN, Run, Tiled};
use crate::models::prelude::*;
use crate::rows::kernels::logarithms;
use crate::search::lockstep::dot;
use crate::simd::Pairs;

pub struct MeanLanes {
    data: Tiled,
    estimate: Vector,
    size: Dimensions,
    discount: f64,
    is_single: bool,
}

impl MeanLanes {
    /// The columns of a beyond the estimate's are side conditions, which do not depend on θ.
    pub fn new(sample: &Local, estimate: &Vector) -> Result<Self> {
        let (a, b) = sample.location_rows(estimate)?;
        let data = Tiled::new(vec![a, Table::new(vec![b])], sample.counts().cloned());
        let (size, discount) = (dimensions(sample, true), sample.units().discount);
        Ok(Self { data, estimate: estimate.clone(), size, discount, is_single: false })
    }

    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, run: Run, at: At, sums: &mut LaneSums, scratch: &mut Scratch) {
        let ([coefficients, _, first, second, t, weights, counts, ..], q) =
            (scratch, self.size.multipliers);
        let data = run.columns(0..q + 1);
        let counts = run.counts(simd, at, self.discount, counts.write(simd));
        let (coefficients, scalars) = (coefficients.read(simd), sums.scalars.write(simd));
        let (first, second) = (first.write(simd), second.write(simd));
        let (t, weights) = (&mut t.write(simd)[..run.length()], weights.write(simd));
        t.fill(splat(simd, 0.0));
        if self.is_single {
            let (t, weights) = (Pairs::wrap_slice_mut(t), Pairs::wrap_slice_mut(weights));
            combine(simd, data, Pairs::wrap_slice(coefficients), t);
            Pairs::logarithms(t, Pairs::wrap_slice(counts), weights, scalars);
            add_sums(simd, t, data, first);
            return add_products(simd, [&*weights], data, None, [second], q + 1);
        }
        combine(simd, data, coefficients, t);
        logarithms(simd, at.counts.is_some(), t, counts, weights, scalars);
        add_sums(simd, t, data, first);
        add_products(simd, [weights], data, None, [second], q + 1);
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, at: At, sums: &mut LaneSums, scratch: &Scratch) {
        let (Dimensions { variables: p, multipliers: q, .. }, zero) = (self.size, splat(simd, 0.0));
        let (shift, first, second) =
            (scratch[1].read(simd), scratch[2].read(simd), scratch[3].read(simd));
        let (multiplier, mixed) = (at.multiplier.read(simd), &second[q * (q + 1)..]);
        let (gram, cross, hessian) =
            (sums.gram.write(simd), sums.cross.write(simd), sums.hessian.write(simd));
        for j in 0..q {
            sums.by_multiplier.write(simd)[j] = first[j] - first[q] * shift[j];
            // Σ c·b·z/(1 + t)².
            let mixed_row = mixed[j] - mixed[q] * shift[j];
            for k in 0..=j {
                gram[j * q + k] =
                    second[j * (q + 1) + k] - mixed_row * shift[k] - mixed[k] * shift[j];
            }
            for k in 0..p {
                cross[k * q + j] = mixed_row * multiplier[k] - if j == k { first[q] } else { zero };
            }
        }
        for j in 0..p {
            sums.by_variable.write(simd)[j] = zero - first[q] * multiplier[j];
            for k in 0..=j {
                hessian[j * p + k] = zero - mixed[q] * multiplier[j] * multiplier[k];
            }
        }
    }
}

impl Saddle for MeanLanes {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let (q, lengths) = (self.size.multipliers, [RUN; 3]);
        let lengths = [q + 1, q, q + 1, (q + 1) * (q + 1)].into_iter().chain(lengths);
        scratch.iter_mut().zip(lengths).for_each(|(packs, length)| packs.reserve(length));
        let [coefficients, shift, first, second, ..] = scratch;
        [first, second, &mut sums.scalars].into_iter().for_each(|packs| packs.flat_mut().fill(0.0));
        dispatch!(|simd| {
            let (coefficients, shift) = (coefficients.write(simd), shift.write(simd));
            for (j, theta) in at.theta.read(simd).iter().enumerate() {
                shift[j] = *theta - self.estimate[j];
            }
            coefficients[..q].copy_from_slice(at.multiplier.read(simd));
            coefficients[q] = dot(simd, at.multiplier.read(simd), shift) * -1.0;
            for coefficient in coefficients.iter_mut().filter(|_| self.is_single) {
                *coefficient = Pairs::peel(Pairs::duplicated(*coefficient));
            }
        });
        self.data.for_each(|run| dispatch!(|simd| self.add(simd, run, at, sums, scratch)))?;
        dispatch!(|simd| self.finish(simd, at, sums, scratch));
        Ok(())
    }

    fn in_single_precision(&self, _: &[f64]) -> Option<Arc<dyn Saddle>> {
        let (data, estimate) = (Tiled::paired(&self.data.to_matrix()?), self.estimate.clone());
        Some(Arc::new(Self { data, estimate, is_single: true, ..*self }))
    }
}
