//! Arithmetic on SIMD registers, written once for whichever instruction set the machine has.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};
use std::ops::{Add, Div, Mul, Sub};

pub use pulp::Simd;

/// ln 2 in two parts, the first short enough that its product with an exponent is exact.
const LN_2: (f64, f64) = (0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10);
/// Added to a small whole number, this leaves that number in the low bits.
const TWO_52: f64 = (1u64 << 52) as f64;

#[cfg(not(test))]
#[inline]
pub fn instruction_set() -> pulp::Arch {
    static DETECTED: std::sync::LazyLock<pulp::Arch> = std::sync::LazyLock::new(pulp::Arch::new);
    *DETECTED
}

#[cfg(test)]
pub use choice::{instruction_set, on_each_instruction_set};

/// Evaluates an expression compiled for the best instruction set, which it knows as `$simd`.
/// Whatever it calls must be `#[inline(always)]` to be compiled for that set too.
macro_rules! dispatch {
    (@with $simd:ident $body:expr) => {
        $crate::simd::compiled_for($simd, #[inline(always)] || $body)
    };
    (|$simd:ident| $body:expr) => {
        match $crate::simd::instruction_set() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => dispatch!(@with $simd $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => dispatch!(@with $simd $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => dispatch!(@with $simd $body),
            _ => {
                let $simd = pulp::Scalar::new();
                $body
            }
        }
    };
}
pub(crate) use dispatch;

/// The `FnOnce` bound matters: any other closure is called through a shim, which may not be
/// inlined, and would then run without the instruction set.
#[inline(always)]
pub fn compiled_for<T>(simd: impl Simd, kernel: impl FnOnce() -> T) -> T {
    simd.vectorize(kernel)
}

/// One register of doubles.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Lanes<S: Simd>(pub S, pub S::f64s);

/// The lanes of the widest register.
pub const MAX_LANES: usize = 8;

/// Storage that is aligned for any register.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [f64; MAX_LANES]);

pub fn lane_count() -> usize {
    fn of<S: Simd>(_: S) -> usize {
        S::F64_LANES
    }
    dispatch!(|simd| of(simd))
}

/// A vector for each lane: entry j of all of them is one register.
#[derive(Clone, Default)]
pub struct Packs {
    lines: Vec<Line>,
    lanes: usize,
    length: usize,
}

impl Packs {
    pub fn zeros(length: usize) -> Self {
        let lanes = lane_count();
        Self {
            lines: vec![Line([0.0; MAX_LANES]); (length * lanes).div_ceil(MAX_LANES)],
            lanes,
            length,
        }
    }

    /// Makes room for at least this many entries, whose values are then arbitrary.
    pub fn reserve(&mut self, length: usize) {
        if self.length < length {
            *self = Self::zeros(length);
        }
    }

    #[inline(always)]
    pub fn flat(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.lines)[..self.length * self.lanes]
    }

    #[inline(always)]
    pub fn flat_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.length * self.lanes]
    }

    #[inline(always)]
    pub fn at(&self, entry: usize, lane: usize) -> f64 {
        self.flat()[entry * self.lanes + lane]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, entry: usize, lane: usize) -> &mut f64 {
        let lanes = self.lanes;
        &mut self.flat_mut()[entry * lanes + lane]
    }

    /// Overwrites one lane's entries, from `first` on.
    #[inline(always)]
    pub fn set(&mut self, first: usize, lane: usize, values: impl IntoIterator<Item = f64>) {
        let (lanes, entries) = (self.lanes, first..self.length);
        let slots = self.flat_mut();
        entries.zip(values).for_each(|(entry, value)| slots[entry * lanes + lane] = value);
    }

    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S) -> &[Lanes<S>] {
        const { assert!(size_of::<Lanes<S>>() == size_of::<S::f64s>()) };
        let registers = registers(simd, self.flat());
        // SAFETY: `Lanes` is a register and an empty token, of which `simd` is a witness.
        unsafe { std::slice::from_raw_parts(registers.as_ptr().cast(), registers.len()) }
    }

    #[inline(always)]
    pub fn write<S: Simd>(&mut self, simd: S) -> &mut [Lanes<S>] {
        const { assert!(size_of::<Lanes<S>>() == size_of::<S::f64s>()) };
        let registers = registers_mut(simd, self.flat_mut());
        // SAFETY: as for `read`.
        unsafe { std::slice::from_raw_parts_mut(registers.as_mut_ptr().cast(), registers.len()) }
    }
}

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f64) -> Lanes<S> {
    Lanes(simd, simd.splat_f64s(value))
}

/// The whole registers of a slice. A tile's columns have no remainder.
#[inline(always)]
pub fn registers<S: Simd>(_: S, values: &[f64]) -> &[S::f64s] {
    S::as_simd_f64s(values).0
}

#[inline(always)]
pub fn registers_mut<S: Simd>(_: S, values: &mut [f64]) -> &mut [S::f64s] {
    S::as_mut_simd_f64s(values).0
}

macro_rules! operator {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.1))
            }
        }
        impl<S: Simd> $name<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.all(other))
            }
        }
    )*};
}
operator!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn all(self, value: f64) -> Self {
        splat(self.0, value)
    }

    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, factor.1, term.1))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.0, self.0.min_f64s(self.1, other.1))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0, self.0.max_f64s(self.1, other.1))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }

    /// `yes` in the lanes that exceed `threshold`, and `no` in the others.
    #[inline(always)]
    pub fn above(self, threshold: f64, yes: Self, no: Self) -> Self {
        let mask = self.0.greater_than_f64s(self.1, self.all(threshold).1);
        Self(self.0, self.0.select_f64s(mask, yes.1, no.1))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1)
    }

    #[inline(always)]
    pub fn least(self) -> f64 {
        self.0.reduce_min_f64s(self.1)
    }

    #[inline(always)]
    pub fn greatest(self) -> f64 {
        self.0.reduce_max_f64s(self.1)
    }

    /// The polynomial with these coefficients, the constant first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let mut total = self.all(coefficients[N - 1]);
        for k in (0..N - 1).rev() {
            total = total.mul_add(self, self.all(coefficients[k]));
        }
        total
    }

    /// pulp has no 64-bit shift, but the compiler makes one instruction of this loop.
    #[inline(always)]
    fn with_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for bits in bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(&mut self.1)) {
            *bits = change(*bits);
        }
        self
    }

    /// ln x and 1/x for positive, normal x, at the price of one division.
    #[inline(always)]
    pub fn ln_and_reciprocal(self) -> (Self, Self) {
        let simd = self.0;
        // x = 2^k·m with m within a factor √2 of one, and ln m = 2 atanh((m − 1)/(m + 1)).
        let bits: S::u64s = pulp::cast(self.1);
        let nudge = simd.splat_u64s(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
        let field = simd.and_u64s(simd.add_u64s(bits, nudge), simd.splat_u64s(0x7ff << 52));
        let rebiased = simd.add_u64s(simd.sub_u64s(bits, field), simd.splat_u64s(1f64.to_bits()));
        let m = Self(simd, pulp::cast(rebiased));
        let raised = Self(simd, pulp::cast(field)).with_bits(|bits| bits >> 52 | TWO_52.to_bits());
        let k = raised - (TWO_52 + 1023.0);
        let shared = self.all(1.0) / (self * (m + 1.0));
        let s = (m - 1.0) * (shared * self);
        let odd_terms = const {
            let (mut terms, mut j) = ([0.0; 10], 0);
            while j < 10 {
                terms[j] = 2.0 / (2 * j + 1) as f64;
                j += 1;
            }
            terms
        };
        let ln = k.mul_add(self.all(LN_2.0 + LN_2.1), s * (s * s).polynomial(odd_terms));
        (ln, shared * (m + 1.0))
    }

    /// ln(1 + t) and 1/(1 + t). The logarithm keeps its relative precision for small t.
    #[inline(always)]
    pub fn ln_1p_and_reciprocal(self) -> (Self, Self) {
        let x = self + 1.0;
        let (ln, reciprocal) = x.ln_and_reciprocal();
        ((self - (x - 1.0)).mul_add(reciprocal, ln), reciprocal)
    }

    /// The exponential: infinite above 709, and no smaller than e^−708.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.max(self.all(-708.0)).min(self.all(709.0));
        let k = (x * LOG2_E + 1.5 * TWO_52) - 1.5 * TWO_52;
        let rest = k.mul_add(self.all(-LN_2.1), k.mul_add(self.all(-LN_2.0), x));
        let power = (k + (TWO_52 + 1023.0)).with_bits(|bits| bits << 52);
        let taylor = const {
            let (mut terms, mut j) = ([1.0; 14], 1);
            while j < 14 {
                terms[j] = terms[j - 1] / j as f64;
                j += 1;
            }
            terms
        };
        let value = rest.polynomial(taylor) * power;
        self.above(709.0, self.all(f64::INFINITY), value)
    }
}

#[cfg(test)]
mod choice {
    use pulp::Arch;

    thread_local!(static CHOSEN: std::cell::Cell<Arch> = std::cell::Cell::new(Arch::new()));

    pub fn instruction_set() -> Arch {
        CHOSEN.get()
    }

    /// Runs a test with each instruction set that this machine has, and with none.
    pub fn on_each_instruction_set(mut test: impl FnMut()) {
        let mut sets = vec![Arch::Scalar];
        #[cfg(target_arch = "x86_64")]
        sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
        sets.push(Arch::new());
        for set in sets {
            CHOSEN.set(set);
            test();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logarithm_and_exponential_match_the_standard_library() {
        on_each_instruction_set(|| {
            for step in -3000..3000 {
                let x = f64::from(step) * 0.2301;
                let exp = dispatch!(|simd| splat(simd, x).exp().greatest());
                assert!((exp / x.exp() - 1.0).abs() < 1e-15, "exp {x}");
                for t in [x.exp(), -0.999 / (1.0 + x.exp())] {
                    let (ln, reciprocal) = dispatch!(|simd| {
                        let (ln, reciprocal) = splat(simd, t).ln_1p_and_reciprocal();
                        (ln.least(), reciprocal.least())
                    });
                    assert!((ln / t.ln_1p() - 1.0).abs() < 2e-15, "ln_1p {t}");
                    assert!((reciprocal * (1.0 + t) - 1.0).abs() < 1e-15);
                }
            }
        });
    }
}
