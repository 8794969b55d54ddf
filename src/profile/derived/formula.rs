//! The built-in functions of means. Each is a polynomial over powers of one or two variances.
//!
//! Equations for central moments are linear recombinations of those for raw moments, and no
//! likelihood here is changed by that. Raw moments have the advantage that their statistic is
//! convex, and that tied data only make their span smaller.

use std::array::from_fn;

use crate::profile::prelude::*;
use crate::search::map::{Expansion, Term};

/// Moments take the means of x, x², x³ and x⁴; covariance and correlation those of x, y, xy, x²
/// and y². Each stops at the last that it needs.
#[derive(Clone, Copy, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Formula {
    Mean,
    Variance,
    Std,
    Skewness,
    Kurtosis,
    Covariance,
    Correlation,
    Quotient,
}

impl Formula {
    pub const fn inputs(self) -> usize {
        match self {
            Self::Mean => 1,
            Self::Variance | Self::Std | Self::Quotient => 2,
            Self::Skewness | Self::Covariance => 3,
            Self::Kurtosis => 4,
            Self::Correlation => 5,
        }
    }

    /// The polynomial, as its terms' coefficients and factors.
    fn numerator(self) -> &'static [(f64, &'static [usize])] {
        match self {
            Self::Mean | Self::Quotient => &[(1.0, &[0])],
            Self::Variance | Self::Std => &[(1.0, &[1]), (-1.0, &[0, 0])],
            Self::Skewness => &[(1.0, &[2]), (-3.0, &[0, 1]), (2.0, &[0, 0, 0])],
            Self::Kurtosis => {
                &[(1.0, &[3]), (-4.0, &[0, 2]), (6.0, &[0, 0, 1]), (-3.0, &[0, 0, 0, 0])]
            }
            Self::Covariance | Self::Correlation => &[(1.0, &[2]), (-1.0, &[0, 1])],
        }
    }

    #[inline(always)]
    fn apply<const N: usize>(self, m: &[f64]) -> Jet<N> {
        let polynomial = Jet::polynomial(self.numerator(), m);
        // A variance that is lost in the rounding of its terms cannot standardise anything.
        let variance = |mean: usize, square: usize| {
            let variance = Jet::polynomial(&[(1.0, &[square]), (-1.0, &[mean, mean])], m);
            Jet {
                value: if variance.value > 1e-14 * m[square] { variance.value } else { f64::NAN },
                ..variance
            }
        };
        let over = |jet: Jet<N>, halves: i32| {
            polynomial.times(&jet.power(jet.value.sqrt().powi(-halves), -0.5 * f64::from(halves)))
        };
        match self {
            Self::Mean | Self::Variance | Self::Covariance => polynomial,
            // Signed weights can make a variance negative, and a search must find its way back.
            Self::Std => {
                polynomial.power(polynomial.value.abs().sqrt().copysign(polynomial.value), 0.5)
            }
            Self::Skewness => over(variance(0, 1), 3),
            Self::Kurtosis => {
                let ratio = over(variance(0, 1), 4);
                Jet { value: ratio.value - 3.0, ..ratio }
            }
            Self::Correlation => over(variance(0, 3).times(&variance(1, 4)), 1),
            Self::Quotient => {
                polynomial.times(&Jet::polynomial(&[(1.0, &[1])], m).power(m[1].recip(), -1.0))
            }
        }
    }

    #[inline(always)]
    fn add_with<const N: usize>(
        self,
        x: &[f64],
        first: usize,
        weights: [f64; 2],
        out: [&mut [f64]; 2],
    ) -> f64 {
        let found = self.apply::<N>(&x[first..][..N]);
        for j in 0..N {
            out[0][first + j] += weights[0] * found.slopes[j];
            let row = &mut out[1][(first + j) * x.len() + first..][..N];
            (0..N).for_each(|k| row[k] += weights[1] * found.second[j][k]);
        }
        found.value
    }
}

/// A value with its gradient and Hessian.
#[derive(Clone, Copy)]
struct Jet<const N: usize> {
    value: f64,
    slopes: [f64; N],
    second: [[f64; N]; N],
}

impl<const N: usize> Jet<N> {
    #[inline(always)]
    fn polynomial(terms: &[(f64, &[usize])], m: &[f64]) -> Self {
        let mut jet = Self { value: 0.0, slopes: [0.0; N], second: [[0.0; N]; N] };
        for &(coefficient, factors) in terms {
            let without = |a: usize, b: usize| {
                let rest = (0..factors.len()).filter(|&k| k != a && k != b);
                rest.fold(coefficient, |product, k| product * m[factors[k]])
            };
            jet.value += without(usize::MAX, usize::MAX);
            for (a, &j) in factors.iter().enumerate() {
                jet.slopes[j] += without(a, a);
                (0..factors.len())
                    .filter(|&b| b != a)
                    .for_each(|b| jet.second[j][factors[b]] += without(a, b));
            }
        }
        jet
    }

    #[inline(always)]
    fn times(&self, other: &Self) -> Self {
        let (a, b) = (self, other);
        let second = |j: usize, k: usize| {
            a.second[j][k] * b.value
                + a.value * b.second[j][k]
                + a.slopes[j] * b.slopes[k]
                + a.slopes[k] * b.slopes[j]
        };
        let slopes = from_fn(|j| a.slopes[j] * b.value + a.value * b.slopes[j]);
        Self { value: a.value * b.value, slopes, second: from_fn(|j| from_fn(|k| second(j, k))) }
    }

    /// Its power with this exponent, whose value is given.
    #[inline(always)]
    fn power(&self, value: f64, exponent: f64) -> Self {
        let slope = exponent * value / self.value;
        let bend = (exponent - 1.0) * slope / self.value;
        let second =
            |j: usize, k: usize| slope * self.second[j][k] + bend * self.slopes[j] * self.slopes[k];
        Self {
            value,
            slopes: self.slopes.map(|each| slope * each),
            second: from_fn(|j| from_fn(|k| second(j, k))),
        }
    }
}

impl Term for Formula {
    fn add(&self, x: &[f64], first: usize, weights: [f64; 2], out: [&mut [f64]; 2]) -> f64 {
        // With the formula a constant in each arm, its loops unroll.
        macro_rules! each {
            ($($name:ident)*) => {
                match self {
                    $(Self::$name => Self::$name.add_with::<{ Formula::$name.inputs() }>(x, first, weights, out),)*
                }
            };
        }
        each!(Mean Variance Std Skewness Kurtosis Covariance Correlation Quotient)
    }
}

/// Each output's formula, with the index of its first input.
pub struct Formulas(pub Vec<(Formula, usize)>);

impl Formulas {
    /// The gradient of the outputs' sum with these weights. Its Hessian is added to `hessian`.
    fn derivatives(
        &self,
        x: &Vector,
        weights: impl Fn(usize) -> f64,
        hessian: &mut Matrix,
    ) -> Vector {
        let mut gradient = Vector::zeros(x.len());
        for (k, (formula, first)) in self.0.iter().enumerate().filter(|(k, _)| weights(*k) != 0.0) {
            let out = [gradient.as_mut_slice(), hessian.as_mut_slice()];
            formula.add(x.as_slice(), *first, [weights(k); 2], out);
        }
        gradient
    }
}

impl Map for Formulas {
    fn is_exact(&self) -> bool {
        true
    }

    fn value(&self, x: &Vector) -> Result<Vector> {
        Ok(collect(
            self.0.iter().map(|&(formula, first)| formula.apply::<5>(&x.as_slice()[first..]).value),
        ))
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        let mut unused = Matrix::zeros(x.len(), x.len());
        let rows = (0..self.0.len())
            .map(|row| self.derivatives(x, |j| f64::from(j == row), &mut unused).transpose());
        Ok(Matrix::from_rows(&rows.collect::<Vec<_>>()))
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let mut curvature = Matrix::zeros(x.len(), x.len());
        self.derivatives(x, |j| weights[j], &mut curvature);
        Ok(curvature)
    }

    fn expand(&self, weights: &Vector, width: usize) -> Option<Expansion> {
        let used = self.0.iter().zip(weights).filter(|(_, weight)| **weight != 0.0);
        let terms = used.map(|(&(formula, first), &weight)| {
            (weight, first, Arc::new(formula) as Arc<dyn Term>)
        });
        Some(Expansion::of_terms(terms.collect(), width))
    }
}
