//! The function ρ of the dual, for each way of measuring distance from equal weights.
//!
//! With t the row's inner product with the multiplier, ρ′(t) is n times the row's weight.

use serde::{Deserialize, Serialize};

use crate::rows::kernels;
use crate::simd::{Lanes, Simd, dispatch, lanes, lanes_mut, splat};

/// Where a Cressie–Read weight is below this, zero may be on the hull's boundary.
pub(super) const LEAST_WEIGHT: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Divergence {
    /// ρ = ln(1 + t), and its quartic Taylor polynomial where the weight would exceed one.
    Empirical,
    /// Cressie–Read with any power but 0 and −2.
    Power(f64),
    Euclidean,
    Quartic,
    /// ρ = t. No likelihood: it makes a pass return plain sums of the rows' derivatives.
    Linear,
}

/// The dual's value over some rows, and the range of t over those that are counted.
pub struct Terms {
    pub value: f64,
    pub lowest: f64,
    pub highest: f64,
}

impl Divergence {
    /// Whether the multiplier of Σw = 1 is a variable: it multiplies a column of ones.
    pub fn has_intercept(self) -> bool {
        !matches!(self, Self::Empirical | Self::Linear)
    }

    /// Whether weights may be negative, so that the hull is no obstacle.
    pub fn is_signed(self) -> bool {
        matches!(self, Self::Euclidean | Self::Quartic)
    }

    /// ρ, ρ′ and −ρ″ at one point, for a sample of this total count.
    pub fn at(self, t: f64, total: f64) -> [f64; 3] {
        match self {
            Self::Empirical if (1.0 + t) * total >= 1.0 => {
                [t.ln_1p(), 1.0 / (1.0 + t), (1.0 + t).powi(-2)]
            }
            Self::Empirical => {
                let s = (1.0 + t) * total - 1.0;
                let value = s * (1.0 + s * (-0.5 + s * (1.0 / 3.0 - 0.25 * s))) - total.ln();
                [
                    value,
                    total * (1.0 + s * (s * (1.0 - s) - 1.0)),
                    total * total * (1.0 + s * (3.0 * s - 2.0)),
                ]
            }
            Self::Power(power) => cressie_read(power, t, total),
            Self::Euclidean => [t - 0.5 * t * t, 1.0 - t, 1.0],
            Self::Quartic => quartic(t),
            Self::Linear => [t, 1.0, 0.0],
        }
    }

    /// Writes count·ρ′ to `first` and −count·ρ″ to `second`.
    pub fn apply(
        self,
        t: &[f64],
        counts: &[f64],
        total: f64,
        first: &mut [f64],
        second: &mut [f64],
    ) -> Terms {
        let terms = self.in_simd(t, counts, first, second);
        // The result is void if any row needs the continuation beyond a weight of one.
        let is_sound = match self {
            Self::Empirical => (1.0 + terms.lowest) * total >= 1.0,
            Self::Power(_) => {
                terms.value.is_finite() && self.at(terms.lowest, f64::MAX)[1] <= total
            }
            _ => terms.value.is_finite(),
        };
        if is_sound {
            return terms;
        }
        let mut terms = Terms { value: 0.0, lowest: f64::INFINITY, highest: f64::NEG_INFINITY };
        for (i, (&t, &count)) in t.iter().zip(counts).enumerate() {
            (first[i], second[i]) = (0.0, 0.0);
            if count > 0.0 {
                let [value, slope, curvature] = self.at(t, total);
                (first[i], second[i]) = (count * slope, count * curvature);
                terms.value += count * value;
                (terms.lowest, terms.highest) = (terms.lowest.min(t), terms.highest.max(t));
            }
        }
        terms
    }

    fn in_simd(self, t: &[f64], counts: &[f64], first: &mut [f64], second: &mut [f64]) -> Terms {
        first.copy_from_slice(t);
        dispatch!(|simd| {
            let (mut sums, counts) = ([splat(simd, 0.0); 3], lanes(simd, counts));
            let (first, second) = (lanes_mut(simd, first), lanes_mut(simd, second));
            if self == Self::Empirical {
                kernels::logarithms(simd, false, first, counts, second, &mut sums);
            } else {
                (sums[1], sums[2]) = (splat(simd, f64::INFINITY), splat(simd, f64::NEG_INFINITY));
                self.add_lanes(first, counts, second, &mut sums);
            }
            Terms { value: sums[0].sum(), lowest: sums[1].least(), highest: sums[2].greatest() }
        })
    }

    /// ρ‴/2 at zero, where ρ′ is one and ρ″ is minus one.
    pub fn bend(self) -> f64 {
        match self {
            Self::Empirical | Self::Quartic => 1.0,
            Self::Power(power) => 0.5 * (power + 2.0),
            Self::Euclidean | Self::Linear => 0.0,
        }
    }

    /// Whether [`Divergence::in_lanes`] keeps its digits. Near a power of 0 or −1 it divides by little.
    pub fn has_lanes(self) -> bool {
        !matches!(self, Self::Power(power) if power != -1.0 && (power * (power + 1.0)).abs() < 0.01)
    }

    /// [`Divergence::at`], or NaN for an extreme weight.
    #[inline(always)]
    pub fn in_lanes<S: Simd>(self, t: Lanes<S>) -> [Lanes<S>; 3] {
        let (one, nan) = (t.all(1.0), t.all(f64::NAN));
        match self {
            Self::Power(power) if self.has_lanes() => {
                let (k, mut log, mut slope) = (power + 1.0, t, one);
                if k != 0.0 {
                    (log, slope) = (t * k).ln_1p_and_reciprocal();
                    log = (t * k).above(-1.0, log * k.recip(), nan);
                }
                let weight = (t.all(-LEAST_WEIGHT.ln()) - log).above(0.0, (log * -1.0).exp(), nan);
                [(weight * (t * k + 1.0) - 1.0) * power.recip(), weight, weight * slope]
            }
            Self::Euclidean => [t - t * t * 0.5, one - t, one],
            Self::Quartic => {
                let (mut y, mut slope, mut step) =
                    ((t * -1.0).max(one * -1.5).min(one * 2.0), one, one);
                for _ in 0..7 {
                    slope = one / y.polynomial([1.0, -2.0, 3.0]);
                    step = y.mul_add(y.polynomial([1.0, -1.0, 1.0]), t) * slope;
                    y = y - step;
                }
                y = step.abs().above(1e-9, nan, y);
                [y * y * y.polynomial([0.5, -1.0 / 3.0, 0.25]) + t * (y + 1.0), y + 1.0, slope]
            }
            Self::Linear => [t, one, t.all(0.0)],
            _ => [nan; 3],
        }
    }

    /// As [`kernels::logarithms`], for any other ρ.
    #[inline(always)]
    pub fn add_lanes<S: Simd>(
        self,
        t: &mut [Lanes<S>],
        counts: &[Lanes<S>],
        second: &mut [Lanes<S>],
        scalars: &mut [Lanes<S>],
    ) {
        let (mut sum, mut lowest, mut highest) = (scalars[0].all(0.0), scalars[1], scalars[2]);
        for ((t, second), &count) in t.iter_mut().zip(second).zip(counts) {
            lowest = lowest.min(count.above(0.0, *t, lowest));
            highest = highest.max(count.above(0.0, *t, highest));
            let [value, slope, curvature] = self.in_lanes(count.above(0.0, *t, t.all(0.0)));
            (sum, *t, *second) = (count.mul_add(value, sum), count * slope, count * curvature);
        }
        (scalars[0], scalars[1], scalars[2]) = (scalars[0] + sum, lowest, highest);
    }
}

/// ρ′ = (1 + (γ + 1)t)^(−1/(γ + 1)), which is e^−t at γ = −1. Where that would exceed the total,
/// which no weight at the optimum does, ρ continues as a parabola.
fn cressie_read(power: f64, t: f64, total: f64) -> [f64; 3] {
    let k = power + 1.0;
    let from_log = |log: f64| [(-power * log).exp_m1() / power, log.exp(), ((k + 1.0) * log).exp()];
    let log = if k == 0.0 { -t } else { -(k * t).ln_1p() / k };
    if k < 0.0 && k * t <= -1.0 {
        // The weight is zero. A trace of curvature keeps Newton's matrix invertible.
        [-1.0 / power, 0.0, 1e-9]
    } else if log <= total.ln() {
        from_log(log)
    } else {
        let edge = if k == 0.0 { -total.ln() } else { (-k * total.ln()).exp_m1() / k };
        let ([value, slope, curvature], step) = (from_log(total.ln()), t - edge);
        [value + step * (slope - 0.5 * curvature * step), slope - curvature * step, curvature]
    }
}

/// The weight is 1 + y, where y − y² + y³ = −t.
fn quartic(t: f64) -> [f64; 3] {
    // With y = x + 1/3 the cubic is x³ + (2/3)x + (7/27 + t) = 0, which has one real root.
    let radius = 2f64.sqrt() / 3.0;
    let angle = ((7.0 / 27.0 + t) / (2.0 * radius.powi(3))).asinh() / 3.0;
    let mut y = if t.abs() < 1e-6 { -t } else { 1.0 / 3.0 - 2.0 * radius * angle.sinh() };
    let slope = |y: f64| 1.0 + y * (3.0 * y - 2.0);
    y -= (y * (1.0 + y * (y - 1.0)) + t) / slope(y);
    [y * y * (0.5 + y * (0.25 * y - 1.0 / 3.0)) + t * (1.0 + y), 1.0 + y, 1.0 / slope(y)]
}

#[cfg(test)]
mod tests {
    use super::Divergence::*;

    #[test]
    fn derivatives_match_finite_differences() {
        for divergence in
            [Empirical, Power(1.0), Power(-0.5), Power(-1.0), Power(-1.5), Euclidean, Quartic]
        {
            for t in [-3.0, -0.97, -0.3, 0.0, 0.4, 1.7, 30.0] {
                let [below, at, above] = [t - 1e-6, t, t + 1e-6].map(|t| divergence.at(t, 10.0));
                let close = |a: f64, b: f64| (a - b).abs() < 1e-6 * (1.0 + b.abs());
                assert!(close((above[0] - below[0]) / 2e-6, at[1]), "{divergence:?} {t}");
                assert!(close((below[1] - above[1]) / 2e-6, at[2]), "{divergence:?} {t}");
            }
        }
    }
}
