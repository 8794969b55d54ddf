//! The built-in functions of means, differentiated by dual numbers.
//!
//! Equations for central moments are linear recombinations of those for raw moments, and no
//! likelihood here is changed by that. Raw moments have the advantage that their statistic is
//! convex, and that tied data only make their span smaller.

use num_dual::{Dual2SVec64, DualNum};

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
    pub fn inputs(self) -> usize {
        match self {
            Self::Mean => 1,
            Self::Variance | Self::Std | Self::Quotient => 2,
            Self::Skewness | Self::Covariance => 3,
            Self::Kurtosis => 4,
            Self::Correlation => 5,
        }
    }

    fn apply<D: DualNum<Primitive = f64> + Copy>(self, m: [D; 5]) -> D {
        // A variance that is lost in the rounding of its terms cannot standardise anything.
        let spread = |mean: D, square: D| {
            let variance = square - mean * mean;
            if variance.re() > 1e-14 * square.re() { variance.sqrt() } else { variance * f64::NAN }
        };
        let mean = m[0];
        match self {
            Self::Mean => mean,
            Self::Variance => m[1] - mean * mean,
            // Signed weights can make a variance negative, and a search must find its way back.
            Self::Std => (m[1] - mean * mean).abs().sqrt() * (m[1] - mean * mean).re().signum(),
            Self::Skewness => {
                (m[2] - mean * (m[1] * 3.0 - mean * mean * 2.0)) / spread(mean, m[1]).powi(3)
            }
            Self::Kurtosis => {
                let fourth = m[3] - mean * (m[2] * 4.0 - mean * (m[1] * 6.0 - mean * mean * 3.0));
                fourth / spread(mean, m[1]).powi(4) - 3.0
            }
            Self::Covariance => m[2] - mean * m[1],
            Self::Correlation => (m[2] - mean * m[1]) / (spread(mean, m[3]) * spread(m[1], m[4])),
            Self::Quotient => mean / m[1],
        }
    }

    fn add_with<const N: usize>(
        self,
        x: &[f64],
        first: usize,
        weights: [f64; 2],
        out: [&mut [f64]; 2],
    ) -> f64 {
        let seed = |j: usize| Dual2SVec64::<N>::from_re(x[first + j]).derivative(j);
        let found = self.apply(std::array::from_fn(|j| seed(j.min(N - 1))));
        let (one, all) = (nalgebra::U1, nalgebra::Const::<N>);
        let slopes = found.v1.unwrap_generic(one, all);
        let second = found.v2.unwrap_generic(all, all);
        for j in 0..N {
            out[0][first + j] += weights[0] * slopes[j];
            let row = &mut out[1][(first + j) * x.len() + first..];
            (0..N).for_each(|k| row[k] += weights[1] * second[(j, k)]);
        }
        found.re
    }
}

impl Term for Formula {
    fn add(&self, x: &[f64], first: usize, weights: [f64; 2], out: [&mut [f64]; 2]) -> f64 {
        let add = match self.inputs() {
            1 => Self::add_with::<1>,
            2 => Self::add_with::<2>,
            3 => Self::add_with::<3>,
            4 => Self::add_with::<4>,
            _ => Self::add_with::<5>,
        };
        add(*self, x, first, weights, out)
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
        let inputs =
            |first: usize| std::array::from_fn(|j| x.get(first + j).copied().unwrap_or(0.0));
        Ok(collect(self.0.iter().map(|&(formula, first)| formula.apply(inputs(first)))))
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
