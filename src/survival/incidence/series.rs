//! Power series in two variables, cut at a total degree.

use std::ops::{Add, Mul, Sub};

use crate::simd::dispatch;

const DEGREE: usize = 11;
const WIDTH: usize = DEGREE + 1;

/// Row k has the terms of total degree k, by the power of the second variable.
#[derive(Clone, Copy)]
pub struct Series([[f64; WIDTH]; DEGREE + 1]);

/// A value, its derivatives in the two variables, and the size of its last terms.
pub struct Evaluated {
    pub value: f64,
    pub slopes: [f64; 2],
    pub remainder: f64,
}

impl Series {
    pub fn constant(value: f64) -> Self {
        let mut series = Self([[0.0; WIDTH]; DEGREE + 1]);
        series.0[0][0] = value;
        series
    }

    /// Times the first variable, or the second.
    pub fn raised(&self, variable: usize) -> Self {
        let mut raised = Self::constant(0.0);
        for k in 0..DEGREE {
            raised.0[k + 1][variable..].copy_from_slice(&self.0[k][..WIDTH - variable]);
        }
        raised
    }

    /// With each term multiplied by a function of its degree.
    pub fn graded(mut self, factor: impl Fn(f64) -> f64) -> Self {
        for (k, row) in self.0.iter_mut().enumerate() {
            row.iter_mut().for_each(|term| *term *= factor(k as f64));
        }
        self
    }

    /// The terms of degree k in a product, from the degrees `first..=k` of the left factor.
    #[inline(always)]
    fn convolved(&self, other: &Self, first: usize, k: usize) -> [f64; WIDTH] {
        let mut sums = [0.0; WIDTH];
        for j in first..=k {
            let mut padded = [0.0; 2 * WIDTH];
            padded[WIDTH..].copy_from_slice(&other.0[k - j]);
            for (power, factor) in self.0[j][..=j].iter().enumerate() {
                let shifted = &padded[WIDTH - power..][..WIDTH];
                sums.iter_mut().zip(shifted).for_each(|(sum, term)| *sum += factor * term);
            }
        }
        sums
    }

    pub fn over(&self, divisor: &Self) -> Self {
        let (mut quotient, inverse) = (Self::constant(0.0), divisor.0[0][0].recip());
        dispatch!(|_simd| {
            for k in 0..=DEGREE {
                let known = divisor.convolved(&quotient, 1, k);
                quotient.0[k] = std::array::from_fn(|m| (self.0[k][m] - known[m]) * inverse);
            }
        });
        quotient
    }

    pub fn at(&self, [x, y]: [f64; 2]) -> Evaluated {
        let (mut powers, mut sums, mut last) = ([0.0; DEGREE + 1], [0.0; 3], [0.0; 2]);
        powers[0] = 1.0;
        for (k, row) in self.0.iter().enumerate() {
            if k > 0 {
                for m in 0..k {
                    sums[1] += (k - m) as f64 * row[m] * powers[m];
                    sums[2] += (m + 1) as f64 * row[m + 1] * powers[m];
                }
                powers[k] = powers[k - 1] * y;
                powers[..k].iter_mut().for_each(|power| *power *= x);
            }
            last = [last[1], crate::linalg::dot(&row[..=k], &powers[..=k])];
            sums[0] += last[1];
        }
        Evaluated { value: sums[0], slopes: [sums[1], sums[2]], remainder: last[1].abs() }
    }

    fn zipped(mut self, other: &Self, join: impl Fn(f64, f64) -> f64) -> Self {
        let pairs = self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened());
        dispatch!(|_simd| pairs.for_each(|(a, &b)| *a = join(*a, b)));
        self
    }
}

impl Add for Series {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        self.zipped(&other, |a, b| a + b)
    }
}

impl Sub for Series {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.zipped(&other, |a, b| a - b)
    }
}

impl Mul for Series {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self(std::array::from_fn(|k| self.convolved(&other, 0, k)))
    }
}
