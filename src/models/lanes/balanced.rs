//! The balanced likelihood's two added rows, −κ and 2 + κ times the mean row. With m = λᵀz̄ they add
//! ln(1 − κm) + ln(1 + (2 + κ)m) to F. The factor κ is a function of u = (Σz)ᵀ(Σzzᵀ)⁻¹(Σz), which is
//! twice the maximum of F under a quadratic ρ, so further passes give it and its derivatives.

use crate::models::prelude::*;
use crate::search::lockstep::{add, backward, dot, factorise, forward, scale};

/// A pivot below this share of the largest is that of an equation which is always met.
const SINGULAR: f64 = 1e-13;
/// Below this u the mean row has no direction, and κ is taken to be zero.
const LEAST_SQUARE: f64 = 1e-18;

pub struct Balanced {
    pub rows: Arc<dyn Saddle>,
    /// In standard deviations.
    pub scale: f64,
    /// The total count and the factor on every count: in the sample, and in a resample.
    pub totals: [(f64, f64); 2],
}

impl Balanced {
    fn sums(&self, at: At, term: Term, scratch: &mut Scratch) -> Result<LaneSums> {
        let Dimensions { variables, multipliers, .. } = self.dimensions();
        let mut sums = LaneSums::new(variables, multipliers);
        self.rows.pass(At { second: true, term, ..at }, &mut sums, scratch)?;
        Ok(sums)
    }

    /// From the sums at a multiplier of zero, half of u and its derivatives in θ, as `scalars`,
    /// `by_variable` and `hessian`. Like all sums, they have the factor on the counts.
    fn half_square(&self, at: At, plain: &LaneSums, scratch: &mut Scratch) -> Result<LaneSums> {
        let Dimensions { variables: p, multipliers: q, .. } = self.dimensions();
        let (mut factor, [mut best, mut row]) = (plain.gram.clone(), [q; 2].map(Packs::zeros));
        dispatch!(|simd| {
            let (factor, best, row) = (factor.write(simd), best.write(simd), row.write(simd));
            let mut size = splat(simd, 0.0);
            for j in 0..q {
                size = size.max(factor[j * q + j]);
            }
            factorise(simd, factor, row, [size * SINGULAR, size]);
            row.copy_from_slice(plain.by_multiplier.read(simd));
            forward(simd, factor, row);
            scale(factor, row, best);
            backward(factor, best);
        });
        let mut sums = self.sums(At { multiplier: &best, ..at }, Term::Quadratic, scratch)?;
        dispatch!(|simd| {
            let (factor, row) = (factor.read(simd), row.write(simd));
            let (cross, hessian) = (sums.cross.write(simd), sums.hessian.write(simd));
            for j in 0..p {
                forward(simd, factor, &mut cross[j * q..][..q]);
                scale(factor, &cross[j * q..][..q], row);
                for k in 0..=j {
                    hessian[j * p + k] = hessian[j * p + k] + dot(simd, row, &cross[k * q..]);
                }
            }
        });
        Ok(sums)
    }

    /// Adds the two rows' terms. `linear` has the sums of the rows, and their derivatives.
    #[inline(always)]
    fn add<S: Simd>(
        &self,
        simd: S,
        at: At,
        [linear, half]: [&mut LaneSums; 2],
        sums: &mut LaneSums,
    ) {
        let Dimensions { variables: p, multipliers: q, .. } = self.dimensions();
        let (n, count) = self.totals[usize::from(at.counts.is_some())];
        let (zero, one, each) = (splat(simd, 0.0), splat(simd, 1.0), 1.0 / (n * count));
        // κ, and its two derivatives in u.
        let u = half.scalars.read(simd)[0] * (2.0 / count);
        let v = one / u - 1.0 / n;
        let kappa = u.above(LEAST_SQUARE, v.sqrt() * (self.scale * n / (n - 1.0).sqrt()), zero);
        let rate = u.above(LEAST_SQUARE, one / (v * u * u * 2.0), zero);
        let (slope, bend) =
            (zero - kappa * rate, u.above(LEAST_SQUARE, rate - one.all(2.0) / u, zero));
        // The added terms, and their derivatives in m and κ.
        let (multiplier, mean) = (at.multiplier.read(simd), linear.by_multiplier.read(simd));
        let (m, far) = (dot(simd, multiplier, mean) * each, kappa + 2.0);
        let t = [zero - kappa * m, far * m];
        let (ln, [a, b]) = Lanes::logarithms_1p::<2, false>(t);
        let (by_m, by_kappa) = (far * b - kappa * a, m * (b - a));
        let by_m_m = zero - kappa * kappa * a * a - far * far * b * b;
        let (by_both, by_kappa_kappa) = (b * b - a * a, zero - m * m * (a * a + b * b));
        let scalars = sums.scalars.write(simd);
        scalars[0] =
            scalars[0] + t[0].min(t[1]).above(-1.0, (ln[0] + ln[1]) * count, one.all(f64::NAN));
        (scalars[1], scalars[2]) = (scalars[1].min(t[0].min(t[1])), scalars[2].max(t[0].max(t[1])));
        // The gradients in θ of m and of u.
        let (of_m, of_u) = (linear.by_variable.write(simd), half.by_variable.write(simd));
        for j in 0..p {
            of_m[j] = dot(simd, multiplier, &linear.cross.read(simd)[j * q..]) * each;
            of_u[j] = of_u[j] * (2.0 / count);
        }
        add(sums.by_multiplier.write(simd), by_m * (1.0 / n), mean);
        add(sums.by_variable.write(simd), by_m * count, of_m);
        add(sums.by_variable.write(simd), by_kappa * slope * count, of_u);
        for j in 0..if at.second { q } else { 0 } {
            add(&mut sums.gram.write(simd)[j * q..][..=j], by_m_m * mean[j] * (-each / n), mean);
        }
        let by_u_u = slope * (by_kappa_kappa * slope + by_kappa * bend);
        for j in 0..if at.second { p } else { 0 } {
            let along_m = by_m_m * of_m[j] + by_both * slope * of_u[j];
            let row = &mut sums.cross.write(simd)[j * q..][..q];
            add(row, by_m * (1.0 / n), &linear.cross.read(simd)[j * q..]);
            add(row, along_m * (1.0 / n), mean);
            let row = &mut sums.hessian.write(simd)[j * p..][..=j];
            add(row, by_m * (1.0 / n), &linear.hessian.read(simd)[j * p..]);
            add(row, by_kappa * slope * 2.0, &half.hessian.read(simd)[j * p..]);
            add(row, along_m * count, of_m);
            add(row, (by_both * slope * of_m[j] + by_u_u * of_u[j]) * count, of_u);
        }
    }
}

impl Saddle for Balanced {
    fn dimensions(&self) -> Dimensions {
        self.rows.dimensions()
    }

    /// Near the estimate the added rows turn sharply.
    fn is_steady(&self) -> bool {
        false
    }

    fn recentre(&self, lane: usize, theta: Option<&[f64]>, scratch: &mut Scratch) -> bool {
        self.rows.recentre(lane, theta, scratch)
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let zero = Packs::zeros(self.dimensions().multipliers);
        let mut plain = self.sums(At { multiplier: &zero, ..at }, Term::Quadratic, scratch)?;
        let mut half = self.half_square(at, &plain, scratch)?;
        if at.second && !self.dimensions().is_linear {
            plain = self.sums(at, Term::Linear, scratch)?;
        }
        self.rows.pass(at, sums, scratch)?;
        dispatch!(|simd| self.add(simd, at, [&mut plain, &mut half], sums));
        Ok(())
    }
}
