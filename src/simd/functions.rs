//! The logarithm and the exponential of a register, which pulp lacks.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use super::{Lanes, Simd, splat};

/// ln 2 in two parts, the first short enough that its product with an exponent is exact.
const LN_2: (f64, f64) = (0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10);
/// Added to a small whole number, this leaves that number in the low bits.
const TWO_52: f64 = (1u64 << 52) as f64;

/// The terms of the logarithm's series: for every digit, and for a resample.
const TERMS: usize = 10;
const ROUGH_TERMS: usize = 4;

impl<S: Simd> Lanes<S> {
    /// The polynomial of even degree with these coefficients, the constant first. The terms go in
    /// pairs, which halves the chain of steps that must wait for one another.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        const { assert!(N % 2 == 1) };
        let (mut total, square) = (self.all(coefficients[N - 1]), self * self);
        for k in (0..N / 2).rev() {
            let pair =
                self.mul_add(self.all(coefficients[2 * k + 1]), self.all(coefficients[2 * k]));
            total = total.mul_add(square, pair);
        }
        total
    }

    /// pulp has no 64-bit shift, but the compiler makes one instruction of this loop.
    #[inline(always)]
    pub(super) fn with_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for bits in bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(&mut self.1)) {
            *bits = change(*bits);
        }
        self
    }

    /// ln x and 1/x for positive, normal x, at the price of one division.
    #[inline(always)]
    pub fn ln_and_reciprocal(self) -> (Self, Self) {
        let ([ln], [reciprocal]) = Self::logarithms::<1, TERMS>([self]);
        (ln, reciprocal)
    }

    /// [`Lanes::ln_and_reciprocal`] of several registers. One logarithm is a chain of dependent
    /// steps too long for the processor to overlap with the next, so they go step by step together.
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "constant indices keep the values in registers")]
    fn logarithms<const N: usize, const LENGTH: usize>(x: [Self; N]) -> ([Self; N], [Self; N]) {
        let (simd, [mut k, mut s, mut reciprocals]) = (x[0].0, [x; 3]);
        for j in 0..N {
            // x = 2^k·m with m within a factor √2 of one, and ln m = 2 atanh((m − 1)/(m + 1)).
            let bits: S::u64s = pulp::cast(x[j].1);
            let nudge = simd.splat_u64s(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
            let field = simd.and_u64s(simd.add_u64s(bits, nudge), simd.splat_u64s(0x7ff << 52));
            let rebiased =
                simd.add_u64s(simd.sub_u64s(bits, field), simd.splat_u64s(1f64.to_bits()));
            let m = Self(simd, pulp::cast(rebiased));
            let raised =
                Self(simd, pulp::cast(field)).with_bits(|bits| bits >> 52 | TWO_52.to_bits());
            let shared = splat(simd, 1.0) / (x[j] * (m + 1.0));
            (k[j], s[j], reciprocals[j]) =
                (raised - (TWO_52 + 1023.0), (m - 1.0) * (shared * x[j]), shared * (m + 1.0));
        }
        let mut series = [splat(simd, 2.0 / (2 * LENGTH - 1) as f64); N];
        for term in (0..LENGTH - 1).rev() {
            for j in 0..N {
                series[j] =
                    series[j].mul_add(s[j] * s[j], splat(simd, 2.0 / (2 * term + 1) as f64));
            }
        }
        for j in 0..N {
            series[j] = k[j].mul_add(splat(simd, LN_2.0 + LN_2.1), s[j] * series[j]);
        }
        (series, reciprocals)
    }

    /// ln(1 + t) and 1/(1 + t). The logarithm keeps its relative precision for small t.
    #[inline(always)]
    pub fn ln_1p_and_reciprocal(self) -> (Self, Self) {
        let ([ln], [reciprocal]) = Self::logarithms_1p::<1, false>([self]);
        (ln, reciprocal)
    }

    /// If `ROUGH`, each logarithm is good to a relative 1e-7, and far better for small t.
    #[inline(always)]
    pub fn logarithms_1p<const N: usize, const ROUGH: bool>(
        t: [Self; N],
    ) -> ([Self; N], [Self; N]) {
        let mut x = t;
        for x in &mut x {
            *x = *x + 1.0;
        }
        let (mut ln, reciprocals) = match ROUGH {
            true => Self::logarithms::<N, ROUGH_TERMS>(x),
            false => Self::logarithms::<N, TERMS>(x),
        };
        for j in 0..N {
            ln[j] = (t[j] - (x[j] - 1.0)).mul_add(reciprocals[j], ln[j]);
        }
        (ln, reciprocals)
    }

    /// The exponential: infinite above 709, and no smaller than e^−708.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let (power, rest, series) = self.exponential();
        self.above(709.0, self.all(f64::INFINITY), series.mul_add(rest, self.all(1.0)) * power)
    }

    /// That less one, which keeps its relative precision near zero.
    #[inline(always)]
    pub fn exp_m1(self) -> Self {
        let (power, rest, series) = self.exponential();
        self.above(709.0, self.all(f64::INFINITY), (series * rest).mul_add(power, power - 1.0))
    }

    /// The exponential is power·(1 + rest·series).
    #[inline(always)]
    fn exponential(self) -> (Self, Self, Self) {
        let x = self.max(self.all(-708.0)).min(self.all(709.0));
        let k = (x * LOG2_E + 1.5 * TWO_52) - 1.5 * TWO_52;
        let rest = k.mul_add(self.all(-LN_2.1), k.mul_add(self.all(-LN_2.0), x));
        let power = (k + (TWO_52 + 1023.0)).with_bits(|bits| bits << 52);
        let taylor = const {
            let (mut terms, mut j) = ([1.0; 13], 1);
            while j < 13 {
                terms[j] = terms[j - 1] / (j + 1) as f64;
                j += 1;
            }
            terms
        };
        (power, rest, rest.polynomial(taylor))
    }
}

#[cfg(test)]
mod tests {
    use crate::simd::{Lanes, dispatch, on_each_instruction_set, splat};

    #[test]
    fn logarithm_and_exponential_match_the_standard_library() {
        on_each_instruction_set(|| {
            for step in -3000..3000 {
                let x = f64::from(step) * 0.2301;
                let exp = dispatch!(|simd| splat(simd, x).exp().greatest());
                assert!((exp / x.exp() - 1.0).abs() < 1e-15, "exp {x}");
                for t in [x.exp(), -0.999 / (1.0 + x.exp())] {
                    let less_one = dispatch!(|simd| splat(simd, t.min(700.0)).exp_m1().greatest());
                    assert!((less_one / t.min(700.0).exp_m1() - 1.0).abs() < 2e-15, "exp_m1 {t}");
                    let (ln, reciprocal) = dispatch!(|simd| {
                        let (ln, reciprocal) = splat(simd, t).ln_1p_and_reciprocal();
                        (ln.least(), reciprocal.least())
                    });
                    assert!((ln / t.ln_1p() - 1.0).abs() < 2e-15, "ln_1p {t}");
                    let rough = dispatch!(|simd| Lanes::logarithms_1p::<1, true>([splat(simd, t)])
                        .0[0]
                        .least());
                    assert!((rough - ln).abs() < 1e-7 * ln.abs());
                    assert!((reciprocal * (1.0 + t) - 1.0).abs() < 1e-15);
                }
            }
        });
    }
}
