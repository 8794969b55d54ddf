//! Two rows to a lane, in single precision, for sums that need few digits.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::LN_2;
use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{TransparentWrapper, cast, cast_slice, cast_slice_mut};

use super::{Lanes, Simd, splat};

/// Added to a small whole number, this leaves that number in the low bits.
const TWO_23: f32 = (1u32 << 23) as f32;

/// What sums over rows are taken in: [`Lanes`] or [`Pairs`].
pub trait Register<S: Simd>: Copy + Add<Output = Self> + Mul<Output = Self> {
    /// A column's entry, in every lane.
    fn entry(simd: S, value: f64) -> Self;
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// Each lane's sum over its rows.
    fn total(self) -> Lanes<S>;
}

impl<S: Simd> Register<S> for Lanes<S> {
    #[inline(always)]
    fn entry(simd: S, value: f64) -> Self {
        splat(simd, value)
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Lanes::mul_add(self, factor, term)
    }

    #[inline(always)]
    fn total(self) -> Self {
        self
    }
}

/// A register whose every lane holds a [`pair`]. It needs an instruction set with several lanes.
#[derive(Clone, Copy, TransparentWrapper)]
#[repr(transparent)]
pub struct Pairs<S: Simd>(Lanes<S>);

/// Two rows' values, in the bits of one double.
#[inline(always)]
pub fn pair(first: f64, second: f64) -> f64 {
    cast([first as f32, second as f32])
}

macro_rules! operator {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd> $name for Pairs<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.0.0.$instruction(self.singles(), other.singles()))
            }
        }
    )*};
}
operator!(Add add add_f32s, Sub sub sub_f32s, Mul mul mul_f32s, Div div div_f32s);

impl<S: Simd> Register<S> for Pairs<S> {
    #[inline(always)]
    fn entry(simd: S, value: f64) -> Self {
        Self(splat(simd, value))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(self.0.0.mul_add_e_f32s(self.singles(), factor.singles(), term.singles()))
    }

    #[inline(always)]
    fn total(self) -> Lanes<S> {
        self.merged(|first, second| first + second)
    }
}

impl<S: Simd> Pairs<S> {
    /// Each lane's value, for both of its rows.
    #[inline(always)]
    pub fn duplicated(mut values: Lanes<S>) -> Self {
        for value in cast_slice_mut::<_, f64>(std::slice::from_mut(&mut values.1)) {
            *value = pair(*value, *value);
        }
        Self(values)
    }

    #[inline(always)]
    fn merged(self, merge: impl Fn(f32, f32) -> f32) -> Lanes<S> {
        let (mut merged, bits) = (self.0, [self.0.1]);
        let slots = cast_slice_mut::<_, f64>(std::slice::from_mut(&mut merged.1));
        for (slot, [first, second]) in slots.iter_mut().zip(cast_slice::<_, [f32; 2]>(&bits)) {
            *slot = f64::from(merge(*first, *second));
        }
        merged
    }

    #[inline(always)]
    fn singles(self) -> S::f32s {
        cast(self.0.1)
    }

    #[inline(always)]
    fn with(self, bits: impl bytemuck::Pod) -> Self {
        Self(Lanes(self.0.0, cast(bits)))
    }

    #[inline(always)]
    fn all(self, value: f32) -> Self {
        self.with(self.0.0.splat_f32s(value))
    }

    /// x as 2^k·m, with m within a factor √2 of one.
    #[inline(always)]
    fn reduced(self) -> [Self; 2] {
        let (simd, bits): (S, S::u32s) = (self.0.0, cast(self.0.1));
        let nudged = simd.add_u32s(bits, simd.splat_u32s(1f32.to_bits() - FRAC_1_SQRT_2.to_bits()));
        let field = simd.and_u32s(nudged, simd.splat_u32s(0xff << 23));
        let exponent = simd.wrapping_dyn_shr_u32s(field, simd.splat_u32s(23));
        let raised = self.with(simd.or_u32s(exponent, simd.splat_u32s(TWO_23.to_bits())));
        let m = simd.add_u32s(simd.sub_u32s(bits, field), simd.splat_u32s(1f32.to_bits()));
        [raised - self.all(TWO_23 + 127.0), self.with(m)]
    }

    /// As the double-precision `logarithms`, by the same series. It takes two loops, so that
    /// each has few constants and a short chain of dependent steps.
    #[inline(always)]
    pub fn logarithms(t: &mut [Self], counts: &[Self], second: &mut [Self], sums: &mut [Lanes<S>]) {
        let (simd, zero) = (sums[0].0, Self::entry(sums[0].0, 0.0));
        let (mut value, [mut lowest, mut highest], one) =
            (zero, [zero.singles(); 2], zero.all(1.0));
        // Between the loops, `second` holds each t that counts, and `t` the series' argument.
        for ((t, &count), second) in t.iter_mut().zip(counts).zip(&mut *second) {
            let is_drawn = simd.greater_than_f32s(count.singles(), zero.singles());
            let counted = simd.select_f32s(is_drawn, t.singles(), zero.singles());
            (lowest, highest) = (simd.min_f32s(lowest, counted), simd.max_f32s(highest, counted));
            *second = zero.with(counted);
            let [k, m] = (*second + one).reduced();
            (value, *t) = (k.mul_add(count, value), (m - one) / (m + one));
        }
        let (powers, mut value) = (value.total() * LN_2, zero);
        for ((t, &count), second) in t.iter_mut().zip(counts).zip(second) {
            let (x, s) = (*second + one, *t);
            let (reciprocal, square) = (one / x, s * s);
            let series = square.mul_add(one.all(2.0 / 7.0), one.all(0.4));
            let series = series.mul_add(square, one.all(2.0 / 3.0)).mul_add(square, one.all(2.0));
            value = s.mul_add(series, (*second - (x - one)) * reciprocal).mul_add(count, value);
            *t = count * reciprocal;
            *second = *t * reciprocal;
        }
        sums[0] = sums[0] + powers + value.total();
        sums[1] = sums[1].min(zero.with(lowest).merged(f32::min));
        sums[2] = sums[2].max(zero.with(highest).merged(f32::max));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{dispatch, lane_count, on_each_instruction_set};

    #[test]
    fn logarithms_of_pairs_keep_single_precision() {
        on_each_instruction_set(|| {
            for step in (-300..300).filter(|_| lane_count() > 1) {
                let x = (f64::from(step) * 0.0731).exp();
                for t in [x, -0.999 / (1.0 + x)].map(|t| f64::from(t as f32)) {
                    let found = dispatch!(|simd| {
                        // The second row is outside the domain, but was not drawn.
                        let [mut t, counts, mut second] =
                            [pair(t, -7.0), pair(3.0, 0.0), 0.0].map(|v| [Pairs::entry(simd, v)]);
                        let mut sums = [splat(simd, 0.0); 3];
                        Pairs::logarithms(&mut t, &counts, &mut second, &mut sums);
                        [sums[0], sums[1] + sums[2], t[0].total(), second[0].total()]
                            .map(Lanes::least)
                    });
                    let exact = [3.0 * t.ln_1p(), t, 3.0 / (1.0 + t), 3.0 / (1.0 + t).powi(2)];
                    assert!(
                        found.iter().zip(exact).all(|(a, b)| (a / b - 1.0).abs() < 5e-7),
                        "{t}"
                    );
                }
            }
        });
    }
}
