//! Arithmetic on SIMD registers, written once for whichever instruction set the machine has.

mod functions;
mod packs;
mod pairs;

use std::ops::{Add, Div, Mul, Sub};

pub use packs::Packs;
pub use pairs::{Pairs, Register, pair};
pub use pulp::Simd;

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
pub struct CacheLine(pub [f64; MAX_LANES]);

pub fn lane_count() -> usize {
    fn of<S: Simd>(_: S) -> usize {
        S::F64_LANES
    }
    dispatch!(|simd| of(simd))
}

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f64) -> Lanes<S> {
    Lanes(simd, simd.splat_f64s(value))
}

/// The whole registers of a slice. A tile's columns have no remainder.
#[inline(always)]
pub fn lanes<S: Simd>(_: S, values: &[f64]) -> &[Lanes<S>] {
    const { assert!(size_of::<Lanes<S>>() == size_of::<S::f64s>()) };
    let registers = S::as_simd_f64s(values).0;
    // SAFETY: `Lanes` is a register and an empty token, of which the argument is a witness.
    unsafe { std::slice::from_raw_parts(registers.as_ptr().cast(), registers.len()) }
}

#[inline(always)]
pub fn lanes_mut<S: Simd>(_: S, values: &mut [f64]) -> &mut [Lanes<S>] {
    const { assert!(size_of::<Lanes<S>>() == size_of::<S::f64s>()) };
    let registers = S::as_mut_simd_f64s(values).0;
    // SAFETY: as for `lanes`.
    unsafe { std::slice::from_raw_parts_mut(registers.as_mut_ptr().cast(), registers.len()) }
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
    const IS_X86: bool = cfg!(target_arch = "x86_64") && S::F64_LANES > 1;

    #[inline(always)]
    pub fn all(self, value: f64) -> Self {
        splat(self.0, value)
    }

    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, factor.1, term.1))
    }

    /// `other` if either is NaN, as on x86. Arm's own instruction would give NaN, and Rust's the number.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        match Self::IS_X86 {
            true => Self(self.0, self.0.min_f64s(self.1, other.1)),
            false => Self(
                self.0,
                self.0.select_f64s(self.0.less_than_f64s(self.1, other.1), self.1, other.1),
            ),
        }
    }

    /// As [`Lanes::min`].
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        match Self::IS_X86 {
            true => Self(self.0, self.0.max_f64s(self.1, other.1)),
            false => Self(
                self.0,
                self.0.select_f64s(self.0.greater_than_f64s(self.1, other.1), self.1, other.1),
            ),
        }
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with_bits(|bits| f64::from_bits(bits).sqrt().to_bits())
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
    fn the_least_and_greatest_treat_nan_alike_on_every_instruction_set() {
        on_each_instruction_set(|| {
            let found = dispatch!(|simd| {
                let [nan, one] = [f64::NAN, 1.0].map(|value| splat(simd, value));
                let each = [
                    nan.min(one),
                    nan.max(one),
                    one.min(nan),
                    one.max(nan),
                    nan.above(0.0, nan, one),
                ];
                each.map(|lanes| lanes.sum().is_nan())
            });
            assert_eq!(found, [false, false, true, true, false]);
        });
    }
}
