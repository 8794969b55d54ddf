//! Regressions. A row is its instruments times a score s, so with u their inner product with λ it
//! has t = s·u, and every derivative is a weighted sum of the data or of their products.

use super::designed::{LaneModel, Second, Workspace};
use super::kernels::{add_products, add_sums, combine, mirror};
use super::linear::LinearPairs;
use super::terms::Room;
use super::tiled::{Run, Tiled};
use crate::models::Regression;
use crate::models::prelude::*;

pub struct RegressionLanes {
    model: Regression,
    /// Where each table lies in a run.
    x: Range<usize>,
    z: Range<usize>,
    response: Range<usize>,
}

impl RegressionLanes {
    pub fn new(model: &Regression) -> Self {
        let (x, z) = model.layout();
        Self { model: model.clone(), response: z.end..z.end + model.response.width(), x, z }
    }

    #[inline(always)]
    fn add_with<S: Simd>(
        &self,
        simd: S,
        run: &Run,
        w: &Packs,
        second: Second,
        work: &mut Workspace,
        sums: &mut LaneSums,
    ) {
        let ([score, slope, curvature, u, a, b], n) = (work, run.length());
        let (score, slope) = (&mut score.write(simd)[..n], &mut slope.write(simd)[..n]);
        let (curvature, u) = (&mut curvature.write(simd)[..n], &u.read(simd)[..n]);
        let (a, b, w) = (&mut a.write(simd)[..n], &mut b.write(simd)[..n], &w.read(simd)[..n]);
        let (x, z) = (run.columns(self.x.clone()), run.columns(self.z.clone()));
        let (p, q) = (x.width(), sums.by_multiplier.read(simd).len());
        for i in 0..n {
            (a[i], b[i]) = (w[i] * score[i], w[i] * slope[i] * u[i]);
        }
        add_sums(simd, a, z, sums.by_multiplier.write(simd));
        add_sums(simd, b, x, sums.by_variable.write(simd));
        // From here on the three are the weights of zzᵀ, xzᵀ and xxᵀ.
        match second {
            Second::Nothing => return,
            Second::Weighted => {
                for i in 0..n {
                    (slope[i], curvature[i]) = (w[i] * slope[i], w[i] * curvature[i] * u[i]);
                }
            }
            Second::Complete(squares) => {
                for (i, &square) in squares.read(simd)[..n].iter().enumerate() {
                    let t_slope = slope[i] * u[i];
                    curvature[i] = w[i] * curvature[i] * u[i] - square * t_slope * t_slope;
                    (score[i], slope[i]) = (
                        square * score[i] * score[i],
                        w[i] * slope[i] - square * score[i] * t_slope,
                    );
                }
            }
        }
        let (gram, cross, hessian) =
            (sums.gram.write(simd), sums.cross.write(simd), sums.hessian.write(simd));
        let is_complete = matches!(second, Second::Complete(_));
        if is_complete && self.x == self.z {
            return add_products(
                simd,
                [score, slope, curvature],
                x,
                None,
                [gram, cross, hessian],
                p,
            );
        }
        // One call in a loop, since each call is compiled in place.
        let mut products = [
            (&*slope, x, Some(z), cross, q),
            (&*curvature, x, None, hessian, p),
            (&*score, z, None, gram, q),
        ];
        for (weights, left, right, out, stride) in &mut products[..2 + usize::from(is_complete)] {
            add_products(simd, [weights], *left, *right, [out], *stride);
        }
    }
}

impl LaneModel for RegressionLanes {
    fn tables(&self) -> Vec<Table> {
        let Regression { regressors, instruments, response, .. } = &self.model;
        [regressors].into_iter().chain(instruments).chain([response]).cloned().collect()
    }

    fn is_linear(&self) -> bool {
        self.model.is_linear()
    }

    /// Writes s, its two derivatives in the linear predictor, and u.
    fn evaluate(&self, run: &Run, at: At, [score, slope, curvature, u, y, eta]: &mut Workspace) {
        let n = run.length();
        dispatch!(|simd| {
            let (y, eta, u) = (y.write(simd), &mut eta.write(simd)[..n], &mut u.write(simd)[..n]);
            let responses = run.column(self.response.start);
            let offsets = run.column(self.response.end - 1);
            let factor = f64::from(self.response.len() > 1);
            for i in 0..n {
                (y[i], eta[i], u[i]) =
                    (splat(simd, responses[i]), splat(simd, factor * offsets[i]), splat(simd, 0.0));
            }
            combine(simd, run.columns(self.x.clone()), at.theta.read(simd), eta);
            combine(simd, run.columns(self.z.clone()), at.multiplier.read(simd), u);
        });
        let count = n * lane_count();
        let outs = [score, slope, curvature].map(|out| &mut out.flat_mut()[..count]);
        self.model.family.scores(self.model.link, &y.flat()[..count], &eta.flat()[..count], outs);
    }

    fn column(
        &self,
        run: &Run,
        index: usize,
        [score, slope, _, u, ..]: &Workspace,
        out: &mut Packs,
    ) {
        let (n, q) = (run.length(), self.z.len());
        dispatch!(|simd| {
            let (score, slope) = (&score.read(simd)[..n], &slope.read(simd)[..n]);
            let (u, out) = (&u.read(simd)[..n], &mut out.write(simd)[..n]);
            let column = if index > q { index - q - 1 } else { self.z.start + index.max(1) - 1 };
            for (i, &value) in run.column(column)[..n].iter().enumerate() {
                out[i] = match index {
                    0 => score[i] * u[i],
                    _ if index <= q => score[i] * value,
                    _ => slope[i] * u[i] * value,
                };
            }
        })
    }

    fn add_to_groups(
        &self,
        run: &Run,
        (terms, at, room): (&Terms, At, &mut Room),
        squares: &Packs,
        [score, slope, _, u, a, b]: &mut Workspace,
    ) {
        let (x, z) = (run.columns(self.x.clone()), run.columns(self.z.clone()));
        dispatch!(|simd| {
            let (units, width) = ((run.rows.clone(), at), terms.width(at));
            let Some(mut groups) = terms.grouped(simd, units, squares.read(simd), width, room)
            else {
                return;
            };
            let n = run.rows.len();
            let (a, b, w) =
                (&mut a.write(simd)[..n], &mut b.write(simd)[..n], &groups.weights[..n]);
            let (score, slope, u) =
                (&score.read(simd)[..n], &slope.read(simd)[..n], &u.read(simd)[..n]);
            for i in 0..n {
                (a[i], b[i]) = (w[i] * score[i], w[i] * slope[i] * u[i]);
            }
            groups.add(simd, a, z, 0);
            groups.add(simd, b, x, width - x.width());
        })
    }

    fn add(&self, run: &Run, w: &Packs, second: Second, work: &mut Workspace, sums: &mut LaneSums) {
        dispatch!(|simd| self.add_with(simd, run, w, second, work, sums))
    }

    fn finish(&self, sums: &mut LaneSums) {
        if self.x == self.z {
            mirror(&mut sums.cross, self.x.len());
        }
    }

    /// A row of least squares is quadratic in its data, so they take the root of its factor.
    fn in_single_precision(
        &self,
        data: Matrix,
        factors: Option<Vector>,
        estimate: &[f64],
        size: Dimensions,
    ) -> Option<Arc<dyn Saddle>> {
        let (p, estimate) = (self.x.len(), Vector::from_column_slice(estimate));
        let mut rows = (self.x == self.z).then(|| data.columns(0, p + 1).into_owned())?;
        let offsets = data.columns_range(p + 1..self.response.end).column_sum();
        rows.set_column(p, &(data.column(p) - offsets - data.columns(0, p) * &estimate));
        if let Some(factors) = factors {
            rows = scale_rows(rows, &factors.map(f64::sqrt));
        }
        Some(Arc::new(LinearPairs { data: Tiled::paired(&rows), estimate, size }))
    }
}
