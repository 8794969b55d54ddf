//! The built-in functions of means, differentiated by dual numbers.
//!
//! Equations for central moments are linear recombinations of those for raw moments, and no
//! likelihood here is changed by that. Raw moments have the advantage that their statistic is
//! convex, and that tied data only make their span smaller.

use num_dual::{Dual64, DualNum, HyperDual64};

use crate::error::Result;
use crate::linalg::{Matrix, Vector, collect};
use crate::search::map::Map;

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
}

/// Each output's formula, with the index of its first input.
pub struct Formulas(pub Vec<(Formula, usize)>);

fn inputs<D>(x: &Vector, first: usize, lift: impl Fn(usize, f64) -> D) -> [D; 5] {
    std::array::from_fn(|j| lift(j, x.get(first + j).copied().unwrap_or(0.0)))
}

impl Map for Formulas {
    fn value(&self, x: &Vector) -> Result<Vector> {
        let values =
            self.0.iter().map(|&(formula, first)| formula.apply(inputs(x, first, |_, x| x)));
        Ok(collect(values))
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        let mut jacobian = Matrix::zeros(self.0.len(), x.len());
        for (row, &(formula, first)) in self.0.iter().enumerate() {
            for a in 0..formula.inputs() {
                let seeded = inputs(x, first, |j, x| Dual64::new(x, f64::from(j == a)));
                jacobian[(row, first + a)] = formula.apply(seeded).eps;
            }
        }
        Ok(jacobian)
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let mut curvature = Matrix::zeros(x.len(), x.len());
        for (&(formula, first), weight) in self.0.iter().zip(weights) {
            for (a, b) in (0..formula.inputs()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let seeded = inputs(x, first, |j, x| {
                    HyperDual64::new(x, f64::from(j == a), f64::from(j == b), 0.0)
                });
                curvature[(first + a, first + b)] += weight * formula.apply(seeded).eps1eps2;
            }
        }
        curvature.fill_upper_triangle_with_lower_triangle();
        Ok(curvature)
    }
}
