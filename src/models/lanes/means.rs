//! Means, under any design. A unit's row is a − b·δ, where δ is θ less its estimate, so every
//! derivative follows from sums of the fixed a and b.

use bytemuck::TransparentWrapper;

use super::dimensions;
use super::kernels::{add_products, add_sums, combine};
use super::tiled::{RUN, Run, Tiled};
use crate::models::prelude::*;
use crate::search::lockstep::dot;
use crate::simd::Pairs;

pub struct MeanLanes {
    data: Tiled,
    terms: Terms,
    estimate: Vector,
    size: Dimensions,
    discount: f64,
    is_single: bool,
}

impl MeanLanes {
    /// The columns of a beyond the estimate's are side conditions, which do not depend on θ.
    pub fn new(sample: &Local, terms: Terms, estimate: &Vector) -> Result<Self> {
        let (a, b) = sample.unshrunk().location_rows(estimate)?;
        let data = Tiled::new(vec![a, Table::new(vec![b])], sample.counts().cloned());
        let (size, discount) = (dimensions(sample, true), sample.units().discount);
        Ok(Self { data, terms, estimate: estimate.clone(), size, discount, is_single: false })
    }

    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, run: Run, at: At, sums: &mut LaneSums, scratch: &mut Scratch) {
        let Scratch { rows: [coefficients, _, first, _, t, weights, counts, ..], terms: room } =
            scratch;
        let (width, scalars) = (self.size.multipliers + 1, sums.scalars.write(simd));
        let (data, coefficients) = (run.columns(0..width), coefficients.read(simd));
        let counts = run.counts(simd, at, self.discount, counts.write(simd));
        let (t, weights) = (&mut t.write(simd)[..run.length()], weights.write(simd));
        t.fill(splat(simd, 0.0));
        if self.is_single {
            let (t, weights) = (Pairs::wrap_slice_mut(t), Pairs::wrap_slice_mut(weights));
            combine(simd, data, Pairs::wrap_slice(coefficients), t);
            Pairs::logarithms(t, Pairs::wrap_slice(counts), weights, scalars);
            add_sums(simd, t, data, first.write(simd));
            return add_products(simd, [&*weights], data, None, [room[3].write(simd)], width);
        }
        combine(simd, data, coefficients, t);
        self.terms.weigh(simd, (run.rows.clone(), at, counts), [t, weights], room, scalars);
        add_sums(simd, t, data, first.write(simd));
        add_products(simd, [weights], data, None, [room[3].write(simd)], width);
        if let Some(mut groups) = self.terms.grouped(simd, (run.rows, at), weights, width, room) {
            groups.add_masses();
            groups.add(simd, groups.weights, data, 0);
        }
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, at: At, sums: &mut LaneSums, found: [&Packs; 3]) {
        let (Dimensions { variables: p, multipliers: q, .. }, zero) = (self.size, splat(simd, 0.0));
        let (shift, first, second) =
            (found[0].read(simd), found[1].read(simd), found[2].read(simd));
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

    fn prepare(&self, counts: &mut [f64]) {
        self.terms.prepare(counts)
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let q = self.size.multipliers;
        let lengths = [q + 1, q, q + 1, 0, RUN, RUN, RUN];
        scratch.rows.iter_mut().zip(lengths).for_each(|(packs, length)| packs.reserve(length));
        let [coefficients, shift, first, held, ..] = &mut scratch.rows;
        first.clear(q + 1);
        sums.scalars.clear(3);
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
        if self.terms.is_coupled() {
            held.reserve(self.size.terms + RUN);
            self.data.for_each(|run| {
                dispatch!(|simd| {
                    let t = &mut held.write(simd)[run.rows.start..][..run.length()];
                    t.fill(splat(simd, 0.0));
                    combine(simd, run.columns(0..q + 1), coefficients.read(simd), t);
                })
            })?;
        }
        self.terms.begin(held, at, q + 1, &mut scratch.terms, &mut sums.scalars)?;
        self.data.for_each(|run| dispatch!(|simd| self.add(simd, run, at, sums, scratch)))?;
        let second = self.terms.eliminate(q + 1, &mut scratch.terms);
        dispatch!(|simd| self.finish(simd, at, sums, [&scratch.rows[1], &scratch.rows[2], second]));
        Ok(())
    }

    fn in_single_precision(&self, _: &[f64]) -> Option<Arc<dyn Saddle>> {
        let data = Tiled::paired(&(!self.terms.is_coupled()).then(|| self.data.to_matrix())??);
        let (terms, estimate) = (self.terms.clone(), self.estimate.clone());
        Some(Arc::new(Self { data, terms, estimate, is_single: true, ..*self }))
    }
}
