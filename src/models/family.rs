//! The score of a generalised linear model, (y − μ)·μ′/V(μ), as a function of the predictor η.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::simd::{Lanes, Simd, dispatch, lanes, lanes_mut, splat};

#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Family {
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    Identity,
    Log,
    Logit,
    Probit,
    Cloglog,
    Inverse,
    Sqrt,
}

impl Link {
    /// μ, 1 − μ, μ′, a = μ″/μ′ and a′. The tails are cut off short of underflow.
    fn at(self, eta: f64) -> [f64; 5] {
        match self {
            Self::Identity => [eta, 1.0 - eta, 1.0, 0.0, 0.0],
            Self::Log => [eta.exp(), -eta.exp_m1(), eta.exp(), 1.0, 0.0],
            Self::Logit => {
                let [mean, rest] = [-eta, eta].map(|eta| 1.0 / (1.0 + eta.min(700.0).exp()));
                [mean, rest, mean * rest, rest - mean, -2.0 * mean * rest]
            }
            Self::Probit => {
                let eta = eta.clamp(-37.0, 37.0);
                let [mean, rest] = [-eta, eta].map(|eta| 0.5 * libm::erfc(eta * FRAC_1_SQRT_2));
                [mean, rest, (-0.5 * eta * eta).exp() / TAU.sqrt(), -eta, -1.0]
            }
            Self::Cloglog => {
                let hazard = eta.clamp(-700.0, 6.5).exp();
                [
                    -(-hazard).exp_m1(),
                    (-hazard).exp(),
                    hazard * (-hazard).exp(),
                    1.0 - hazard,
                    -hazard,
                ]
            }
            Self::Inverse => {
                [1.0 / eta, 1.0 - 1.0 / eta, -eta.powi(-2), -2.0 / eta, 2.0 * eta.powi(-2)]
            }
            Self::Sqrt if eta > 0.0 => {
                [eta * eta, 1.0 - eta * eta, 2.0 * eta, 1.0 / eta, -eta.powi(-2)]
            }
            Self::Sqrt => [f64::NAN; 5],
        }
    }

    /// μ and its first three derivatives, each times the weights, in SIMD for the links in most use.
    pub fn means(self, eta: &[f64], weights: &[f64], mut outs: [&mut [f64]; 4]) {
        if !matches!(self, Self::Log | Self::Logit) {
            for (i, (&eta, weight)) in eta.iter().zip(weights).enumerate() {
                let [mean, _, slope, a, rate] = self.at(eta);
                let terms = [mean, slope, slope * a, slope * (a * a + rate)];
                outs.iter_mut().zip(terms).for_each(|(out, term)| out[i] = weight * term);
            }
            return;
        }
        dispatch!(|simd| for (i, (&eta, &weight)) in
            lanes(simd, eta).iter().zip(lanes(simd, weights)).enumerate()
        {
            let terms = if self == Self::Log {
                [eta.exp(); 4]
            } else {
                let [mean, rest] = logistic(eta);
                let slope = mean * rest;
                [mean, slope, slope * (rest - mean), slope - slope * slope * 6.0]
            };
            for (out, term) in outs.iter_mut().zip(terms) {
                lanes_mut(simd, out)[i] = weight * term;
            }
        })
    }
}

/// μ and 1 − μ under the logit link.
#[inline(always)]
fn logistic<S: Simd>(eta: Lanes<S>) -> [Lanes<S>; 2] {
    let odds = eta.min(eta * -1.0).exp();
    let larger = eta.all(1.0) / (odds + 1.0);
    [eta.above(0.0, larger, odds * larger), eta.above(0.0, odds * larger, larger)]
}

impl Family {
    /// The score and its first two derivatives, or NaN if the mean is outside the family's range.
    pub fn score(self, link: Link, y: f64, eta: f64) -> [f64; 3] {
        let [mean, rest, slope, a, a_slope] = link.at(eta);
        // y times the derivative of ln m, and two more derivatives, for an m with this ratio m′/m. Taken
        // apart like this, a score stays accurate up to the edge of the mean's range.
        let logarithmic = |y: f64, ratio: f64| {
            let change = ratio * (a - ratio);
            [ratio, change, change * (a - 2.0 * ratio) + ratio * a_slope].map(|term| y * term)
        };
        let (valid, first, second) = match self {
            Self::Gaussian => {
                let (error, square) = (y - mean, slope * slope);
                let second = slope * (error * (a * a + a_slope) - 3.0 * slope * a);
                return [error * slope, error * slope * a - square, second];
            }
            Self::Binomial => (
                mean > 0.0 && rest > 0.0,
                logarithmic(y, slope / mean),
                logarithmic(1.0 - y, -slope / rest),
            ),
            Self::Poisson => (
                mean > 0.0,
                logarithmic(y, slope / mean),
                [1.0, a, a * a + a_slope].map(|term| -slope * term),
            ),
            Self::Gamma => {
                // The Poisson's score, over the mean.
                let ([r, s, t], error) = (logarithmic(1.0, slope / mean), y / mean - 1.0);
                let last = y / mean * r * (r * r - 3.0 * s);
                (mean > 0.0, [r, s, t].map(|term| error * term), [0.0, -y / mean * r * r, last])
            }
        };
        std::array::from_fn(
            |k| if valid && mean.is_finite() { first[k] + second[k] } else { f64::NAN },
        )
    }

    /// The least and greatest predictors at which the mean is in range.
    pub fn limits(self, link: Link) -> (f64, f64) {
        match (self, link) {
            (Self::Binomial, Link::Log) => (f64::NEG_INFINITY, 0.0),
            (Self::Binomial, Link::Identity | Link::Sqrt) => (0.0, 1.0),
            (Self::Binomial, Link::Inverse) => (1.0, f64::INFINITY),
            (_, Link::Sqrt) | (Self::Poisson | Self::Gamma, Link::Identity | Link::Inverse) => {
                (0.0, f64::INFINITY)
            }
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    /// [`Family::score`] on a tile, in SIMD for the links in most use.
    pub fn scores(
        self,
        link: Link,
        y: &[f64],
        eta: &[f64],
        [score, slope, second]: [&mut [f64]; 3],
    ) {
        macro_rules! in_lanes {
            (|$y:ident, $eta:ident, $zero:ident| $terms:expr) => {
                dispatch!(|simd| {
                    let (ys, etas) = (lanes(simd, y), lanes(simd, eta));
                    let score = lanes_mut(simd, score);
                    let (slope, second) = (lanes_mut(simd, slope), lanes_mut(simd, second));
                    for i in 0..ys.len() {
                        let ($y, $eta, $zero) = (ys[i], etas[i], splat(simd, 0.0));
                        (score[i], slope[i], second[i]) = $terms;
                    }
                })
            };
        }
        match (self, link) {
            (Self::Gaussian, Link::Identity) => {
                in_lanes!(|y, eta, zero| (y - eta, zero - 1.0, zero))
            }
            (Self::Poisson, Link::Log) => in_lanes!(|y, eta, zero| {
                let mean = eta.exp();
                (y - mean, zero - mean, zero - mean)
            }),
            (Self::Gamma, Link::Log) => in_lanes!(|y, eta, zero| {
                let ratio = y * (zero - eta).exp();
                (ratio - 1.0, zero - ratio, ratio)
            }),
            (Self::Binomial, Link::Logit) => in_lanes!(|y, eta, zero| {
                let [mean, rest] = logistic(eta);
                (y * rest + (y - 1.0) * mean, zero - mean * rest, mean * rest * (mean - rest))
            }),
            _ => {
                for (i, (&y, &eta)) in y.iter().zip(eta).enumerate() {
                    [score[i], slope[i], second[i]] = self.score(link, y, eta);
                }
            }
        }
    }
}
