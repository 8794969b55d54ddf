//! The partial likelihood of a different resample in each lane.
//!
//! It has no multiplier. Giving the search one, whose two blocks of the Hessian are both the
//! information, makes that the Gauss–Newton matrix.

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

/// How many sizes of risk sets are multiplied before a logarithm is taken.
const SHARED: usize = 4;

/// Σ 1/size, Σ f/size, and the three products of those terms, over one time's terms, in which a
/// share f of the failures' risk is left. Then the product of the first few sizes, and Σ ln size
/// over any others.
#[inline(always)]
fn time_sums<S: Simd>(
    ties: Ties,
    events: Lanes<S>,
    [rest, failed]: [Lanes<S>; 2],
) -> ([Lanes<S>; 5], [Lanes<S>; 2]) {
    let (zero, one, is_efron) = (events.all(0.0), events.all(1.0), ties == Ties::Efron);
    let (mut sums, mut product, mut logs) = ([zero; 5], one, zero);
    let step = one / events.max(one);
    let terms = if is_efron { events.greatest() as usize } else { 1 };
    for group in pieces(0..terms, SHARED) {
        let mut sizes = one;
        for j in group.clone() {
            let left = events - j as f64;
            let (share, count) =
                if is_efron { (left * step, left.above(0.0, one, zero)) } else { (one, events) };
            let size = left.above(0.0, share.mul_add(failed, rest), one);
            let inverse = one / size;
            let (first, second) = (count * inverse, count * inverse * inverse);
            let each = [first, first * share, second, second * share, second * share * share];
            for (sum, term) in sums.iter_mut().zip(each) {
                *sum = *sum + term;
            }
            sizes = sizes * size;
        }
        match group.start {
            0 => product = sizes,
            _ => logs = logs + sizes.ln_and_reciprocal().0,
        }
    }
    (sums, [product, logs])
}

impl Resamples {
    /// Adds the risk of a node's members, and then their sums of the covariates.
    #[inline(always)]
    fn add_members<S: Simd>(&self, node: usize, risks: &[Lanes<S>], sums: &mut [Lanes<S>]) {
        let (n, x) = (self.data.covariates.nrows(), self.data.covariates.as_slice());
        for row in self.data.risks.members(node) {
            let risk = risks[row];
            sums[0] = sums[0] + risk;
            for (j, sum) in sums[1..].iter_mut().enumerate() {
                *sum = risk.mul_add(risk.all(x[j * n + row]), *sum);
            }
        }
    }

    /// Adds the times' terms, and writes each node's hazard. The failures' nodes have no children,
    /// so they take turns in one slot, after the survivors'.
    #[inline(always)]
    fn add_times<S: Simd>(
        &self,
        simd: S,
        [risks, counts]: [&[Lanes<S>]; 2],
        [nodes, hazards, products]: [&mut [Lanes<S>]; 3],
        sums: &mut LaneSums,
    ) {
        let CoxData { risks: forest, covariates: x, ties, .. } = &*self.data;
        let (p, zero, survivors) = (x.ncols(), splat(simd, 0.0), forest.nodes(0)[1]);
        let (width, products) = (p + 1, products[..2 * forest.times].as_chunks_mut().0);
        let (nodes, f) = nodes[..(survivors + 1) * width].split_at_mut(survivors * width);
        for (node, parent) in forest.parents().take(survivors).enumerate() {
            let (earlier, own) = nodes[..(node + 1) * width].split_at_mut(node * width);
            for (j, sum) in own.iter_mut().enumerate() {
                *sum = parent.map_or(
                    zero,
                    #[inline(always)]
                    |parent| earlier[parent * width + j],
                );
            }
            self.add_members(node, risks, own);
            hazards[node] = zero;
        }
        let (mut value, information) = (zero, sums.gram.write(simd));
        for (time, held) in products.iter_mut().enumerate() {
            let ([rest, failed], mut events) = (forest.nodes(time), zero);
            for row in forest.members(failed) {
                events = events + counts[row];
            }
            f.fill(zero);
            self.add_members(failed, risks, f);
            let r = &nodes[rest * width..][..width];
            let ([a, b, aa, ab, bb], [product, logs]) = time_sums(*ties, events, [r[0], f[0]]);
            for j in 1..width {
                let (left, right) =
                    (zero - aa.mul_add(r[j], ab * f[j]), zero - ab.mul_add(r[j], bb * f[j]));
                for (k, out) in information[(j - 1) * p..][..j].iter_mut().enumerate() {
                    *out = left.mul_add(r[1 + k], right.mul_add(f[1 + k], *out));
                }
            }
            *held = [product, if *ties == Ties::Efron { zero.all(1.0) } else { events }];
            (value, hazards[rest], hazards[failed]) = (value + logs, a, b);
        }
        // In a loop of their own, with no branch to mispredict, the logarithms overlap.
        for &mut [product, power] in products {
            value = product.ln_and_reciprocal().0.mul_add(power, value);
        }
        sums.scalars.write(simd)[0] = value;
    }

    /// Each row's cumulative hazard, and its count if it failed.
    #[inline(always)]
    fn carry_hazards<S: Simd>(
        &self,
        of_nodes: &mut [Lanes<S>],
        counts: &[Lanes<S>],
        [hazards, events]: [&mut [Lanes<S>]; 2],
    ) {
        let (forest, survivors) = (&self.data.risks, self.data.risks.nodes(0)[1]);
        for (node, parent) in forest.parents().enumerate().rev() {
            let hazard = of_nodes[node];
            for row in forest.members(node) {
                hazards[row] = hazards[row] + hazard;
                if node >= survivors {
                    events[row] = counts[row];
                }
            }
            if let Some(parent) = parent {
                of_nodes[parent] = of_nodes[parent] + hazard;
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
        let [exponents, risks, counts, hazards, events, nodes, of_nodes, products, ..] =
            &mut scratch.rows;
        let (n, p) = self.data.covariates.shape();
        [&mut *exponents, risks, counts].into_iter().for_each(|each| each.reserve(n + RUN));
        [&mut *hazards, events].into_iter().for_each(|each| each.clear(n + RUN));
        let forest = &self.data.risks;
        nodes.reserve((forest.nodes(0)[1] + 1) * (p + 1));
        of_nodes.reserve(forest.parents().len());
        products.reserve(2 * forest.times);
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
            let (counts, of_nodes) = (at.counts.unwrap_or(counts).read(simd), of_nodes.write(simd));
            let room = [nodes.write(simd), of_nodes, products.write(simd)];
            self.add_times(simd, [risks.read(simd), counts], room, sums);
            self.carry_hazards(of_nodes, counts, [hazards.write(simd), events.write(simd)]);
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
