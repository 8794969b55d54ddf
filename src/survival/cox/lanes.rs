//! The partial likelihood of a different resample in each lane.
//!
//! It has no multiplier. Giving the search one, whose two blocks of the Hessian are both the
//! information, makes that the Gauss–Newton matrix.

use std::ops::Range;

use super::partial::CoxData;
use super::ties::Ties;
use crate::models::lanes::{RUN, Tiled, add_products, add_sums, combine, mirror};
use crate::models::prelude::*;
use crate::search::lockstep::add;

pub struct Resamples {
    pub data: Arc<CoxData>,
    /// The covariates, and the sample's counts.
    pub rows: Tiled,
    /// What is taken from every linear predictor, and from F.
    pub shift: f64,
    pub level: f64,
}

/// Σ 1/size, Σ f/size, and the three products of those terms, over one time's terms, in which a
/// share f of the failures' risk is left. Last, Σ ln size.
#[inline(always)]
fn time_sums<S: Simd>(
    ties: Ties,
    events: Lanes<S>,
    [rest, failed]: [Lanes<S>; 2],
) -> [Lanes<S>; 6] {
    let (zero, one) = (events.all(0.0), events.all(1.0));
    let (mut sums, mut product, step) = ([zero; 6], one, one / events.max(one));
    let terms = if ties == Ties::Efron { events.greatest() as usize } else { 1 };
    for j in 0..terms {
        let (left, is_efron) = (events - j as f64, ties == Ties::Efron);
        let (share, count) =
            if is_efron { (left * step, left.above(0.0, one, zero)) } else { (one, events) };
        let size = left.above(0.0, share.mul_add(failed, rest), one);
        let (first, inverse) = (count / size, one / size);
        let second = first * inverse;
        for (sum, term) in sums.iter_mut().zip([
            first,
            first * share,
            second,
            second * share,
            second * share * share,
        ]) {
            *sum = *sum + term;
        }
        // Four sizes share a logarithm.
        product = product * size;
        if j % 4 == 3 || j + 1 == terms {
            sums[5] =
                product.ln_and_reciprocal().0.mul_add(if is_efron { one } else { events }, sums[5]);
            product = one;
        }
    }
    sums
}

impl Resamples {
    /// Each node's risk and its sums of the covariates, after its hazard; and the times' terms.
    #[inline(always)]
    fn add_times<S: Simd>(
        &self,
        simd: S,
        [risks, counts]: [&[Lanes<S>]; 2],
        nodes: &mut [Lanes<S>],
        sums: &mut LaneSums,
    ) {
        let CoxData { risks: forest, covariates: x, ties, .. } = &*self.data;
        let ((n, p), zero) = (x.shape(), splat(simd, 0.0));
        let (width, x) = (p + 2, x.as_slice());
        for (node, parent) in forest.parents().enumerate() {
            let (earlier, own) = nodes[..(node + 1) * width].split_at_mut(node * width);
            for (j, sum) in own.iter_mut().enumerate() {
                *sum = parent.map_or(
                    zero,
                    #[inline(always)]
                    |parent| earlier[parent * width + j],
                );
            }
            for row in forest.members(node) {
                own[1] = own[1] + risks[row];
                for j in 0..p {
                    own[2 + j] = risks[row].mul_add(splat(simd, x[j * n + row]), own[2 + j]);
                }
            }
        }
        let (value, information) = (&mut sums.scalars.write(simd)[0], sums.gram.write(simd));
        for [rest, failed] in (0..forest.times).map(|time| forest.nodes(time)) {
            let mut events = zero;
            for row in forest.members(failed) {
                events = events + counts[row];
            }
            let (r, f) = (&nodes[rest * width..][..width], &nodes[failed * width..][..width]);
            let [a, b, aa, ab, bb, logs] = time_sums(*ties, events, [r[1], f[1]]);
            for j in 2..width {
                let (left, right) =
                    (zero - aa.mul_add(r[j], ab * f[j]), zero - ab.mul_add(r[j], bb * f[j]));
                for (k, out) in information[(j - 2) * p..][..j - 1].iter_mut().enumerate() {
                    *out = left.mul_add(r[2 + k], right.mul_add(f[2 + k], *out));
                }
            }
            (*value, nodes[rest * width], nodes[failed * width]) = (*value + logs, a, b);
        }
    }

    /// Each row's cumulative hazard, and its count if it failed.
    #[inline(always)]
    fn carry_hazards<S: Simd>(
        &self,
        nodes: &mut [Lanes<S>],
        counts: &[Lanes<S>],
        [hazards, events]: [&mut [Lanes<S>]; 2],
    ) {
        let (forest, width) = (&self.data.risks, self.data.covariates.ncols() + 2);
        let failures: Range<usize> = forest.nodes(0)[1]..forest.parents().len();
        for (node, parent) in forest.parents().enumerate().rev() {
            let hazard = nodes[node * width];
            for row in forest.members(node) {
                hazards[row] = hazards[row] + hazard;
                events[row] = if failures.contains(&node) { counts[row] } else { events[row] };
            }
            if let Some(parent) = parent {
                nodes[parent * width] = nodes[parent * width] + hazard;
            }
        }
    }
}

impl Saddle for Resamples {
    fn dimensions(&self) -> Dimensions {
        let (terms, variables) = self.data.covariates.shape();
        Dimensions { variables, multipliers: variables, terms, has_second: true, is_linear: false }
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let [exponents, risks, counts, hazards, events, nodes, ..] = &mut scratch.rows;
        let (n, p) = self.data.covariates.shape();
        [&mut *exponents, risks, counts].into_iter().for_each(|each| each.reserve(n + RUN));
        [&mut *hazards, events].into_iter().for_each(|each| each.clear(n + RUN));
        nodes.reserve(self.data.risks.parents().len() * (p + 2));
        sums.reset(true);
        self.rows.for_each(|run| {
            dispatch!(|simd| {
                let rows = run.rows.start..run.rows.start + run.length();
                let (exponents, risks) = (
                    &mut exponents.write(simd)[rows.clone()],
                    &mut risks.write(simd)[rows.clone()],
                );
                exponents.fill(splat(simd, -self.shift));
                combine(simd, run.columns(0..p), at.theta.read(simd), exponents);
                let counts = run.counts(simd, at, 1.0, &mut counts.write(simd)[rows]);
                for ((risk, exponent), count) in risks.iter_mut().zip(exponents).zip(counts) {
                    *risk = *count * exponent.exp();
                }
            })
        })?;
        dispatch!(|simd| {
            let (counts, nodes) = (at.counts.unwrap_or(counts).read(simd), nodes.write(simd));
            self.add_times(simd, [risks.read(simd), counts], nodes, sums);
            self.carry_hazards(nodes, counts, [hazards.write(simd), events.write(simd)]);
        });
        self.rows.for_each(|run| {
            dispatch!(|simd| {
                let rows = run.rows.start..run.rows.start + run.length();
                let (expected, events) =
                    (&mut hazards.write(simd)[rows.clone()], &mut events.write(simd)[rows.clone()]);
                let (risks, exponents) =
                    (&risks.read(simd)[rows.clone()], &exponents.read(simd)[rows]);
                let mut fitted = splat(simd, 0.0);
                for i in 0..expected.len() {
                    (expected[i], fitted) =
                        (expected[i] * risks[i], events[i].mul_add(exponents[i], fitted));
                    events[i] = expected[i] - events[i];
                }
                add(sums.scalars.write(simd), splat(simd, -1.0), &[fitted]);
                add_sums(simd, events, run.columns(0..p), sums.by_variable.write(simd));
                add_products(
                    simd,
                    [&*expected],
                    run.columns(0..p),
                    None,
                    [sums.gram.write(simd)],
                    p,
                );
            })
        })?;
        sums.scalars.flat_mut()[..lane_count()].iter_mut().for_each(|value| *value -= self.level);
        sums.cross.flat_mut().copy_from_slice(sums.gram.flat());
        mirror(&mut sums.cross, p);
        Ok(())
    }
}
