//! Resamples of least squares, two rows to a lane. A row is x·(r − xᵀδ), where r is its residual and
//! δ is θ less its estimate, so nothing large cancels in single precision.

use bytemuck::TransparentWrapper;

use super::kernels::{add_products, add_sums, combine, mirror};
use super::tiled::{RUN, Run, Tiled};
use crate::models::prelude::*;
use crate::simd::{Pairs, Register};

pub struct LinearPairs {
    /// The regressors and then the residual, each times the root of any weight.
    pub data: Tiled,
    pub estimate: Vector,
    pub size: Dimensions,
}

#[inline(always)]
fn first<S: Simd>(simd: S, packs: &mut Packs, length: usize) -> &mut [Pairs<S>] {
    &mut Pairs::wrap_slice_mut(packs.write(simd))[..length]
}

impl LinearPairs {
    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, run: Run, at: At, sums: &mut LaneSums, scratch: &mut Scratch) {
        let ([minus_delta, multiplier, score, projection, weights, squares, a, b, ..], p) =
            (&mut scratch.rows, self.size.variables);
        let n = run.length();
        let (score, projection) = (first(simd, score, n), first(simd, projection, n));
        let (weights, squares) = (first(simd, weights, n), first(simd, squares, n));
        let (a, b) = (first(simd, a, n), first(simd, b, n));
        let (x, residuals, zero) = (run.columns(0..p), run.column(p), Pairs::entry(simd, 0.0));
        for i in 0..n {
            (score[i], projection[i]) = (Pairs::entry(simd, residuals[i]), zero);
        }
        combine(simd, x, Pairs::wrap_slice(minus_delta.read(simd)), score);
        combine(simd, x, Pairs::wrap_slice(multiplier.read(simd)), projection);
        for i in 0..n {
            weights[i] = score[i] * projection[i];
        }
        let counts = Pairs::wrap_slice(run.counts(simd, at, 1.0, &mut []));
        Pairs::logarithms(weights, counts, squares, sums.scalars.write(simd));
        for i in 0..n {
            let (t_slope, slope) = (zero - projection[i], zero - squares[i]);
            (a[i], b[i]) = (weights[i] * score[i], weights[i] * t_slope);
            (score[i], squares[i], projection[i]) =
                (squares[i] * score[i] * score[i], slope, slope * t_slope * t_slope);
        }
        add_sums(simd, a, x, sums.by_multiplier.write(simd));
        add_sums(simd, b, x, sums.by_variable.write(simd));
        let outs = [sums.gram.write(simd), sums.cross.write(simd), sums.hessian.write(simd)];
        add_products(simd, [&*score, squares, projection], x, None, outs, p);
    }
}

impl Saddle for LinearPairs {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let p = self.size.variables;
        sums.reset(true);
        scratch.rows[..8].iter_mut().for_each(|packs| packs.reserve(p.max(RUN)));
        let [minus_delta, multiplier, ..] = &mut scratch.rows;
        dispatch!(|simd| for j in 0..p {
            let theta = at.theta.read(simd)[j];
            minus_delta.write(simd)[j] =
                Pairs::peel(Pairs::duplicated(theta.all(self.estimate[j]) - theta));
            multiplier.write(simd)[j] = Pairs::peel(Pairs::duplicated(at.multiplier.read(simd)[j]));
        });
        self.data.for_each(|run| dispatch!(|simd| self.add(simd, run, at, sums, scratch)))?;
        mirror(&mut sums.cross, p);
        Ok(())
    }
}
