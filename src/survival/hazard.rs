//! A weighted sum of the hazards, under the likelihood Σ (d ln h − r·h) of Pan and Zhou (2002).
//! The best hazards are d/(r + λg), for the weights g.

use super::Curve;
use super::curve::Step;
use super::path::{PathPoint, PathProfile, SolutionPath, shortfall};
use crate::profile::prelude::*;

/// `weights` are those of the curve's steps up to the time. They must be of about unit size, and
/// not all zero unless there are none.
pub fn cumulative_hazard(curve: Arc<Curve>, time: f64, weights: &[f64]) -> Result<Shared> {
    let weights =
        curve.steps.iter().zip(weights).map(|(step, &weight)| (step.time, weight)).collect();
    Ok(Arc::new(PathProfile::new(Hazard::new(curve, time, weights))?))
}

/// λ lies between −1/α and 1/β, and the variable v puts it at (1 − v)/(β + αv).
#[derive(Clone)]
struct Hazard {
    curve: Arc<Curve>,
    time: f64,
    /// Each event time of the first sample, and its weight.
    weights: Arc<[(f64, f64)]>,
    /// For each step up to the time, g/r. Their greatest is α, and their least −β, or else zero.
    rates: Vec<f64>,
    poles: (f64, f64),
}

impl Hazard {
    fn new(curve: Arc<Curve>, time: f64, weights: Arc<[(f64, f64)]>) -> Self {
        let rate = |step: &Step| {
            let weight = weights.get(weights.partition_point(|weight| weight.0 < step.time));
            weight.map(|weight| weight.1 / step.at_risk)
        };
        let rates: Vec<f64> = curve.steps.iter().map_while(rate).collect();
        let poles = rates.iter().fold((0.0, 0.0), |(a, b), &rate| (rate.max(a), (-rate).max(b)));
        Self { curve, time, weights, rates, poles }
    }

    fn is_empty(&self) -> bool {
        self.poles == (0.0, 0.0)
    }

    fn multiplier(&self, variable: f64) -> f64 {
        (1.0 - variable) / (self.poles.1 + self.poles.0 * variable)
    }
}

impl SolutionPath for Hazard {
    fn curve(&self) -> &Curve {
        &self.curve
    }

    fn at(&self, variable: f64) -> Option<PathPoint> {
        if self.is_empty() {
            // The only way up is one hazard, the variable, which all those at risk survived.
            let (value, slope) = (variable, self.curve.at_risk(self.time));
            let (value_rate, slope_rate, statistic) = (1.0, 0.0, 2.0 * slope * value);
            return Some(PathPoint {
                variable,
                value,
                value_rate,
                statistic,
                slope,
                slope_rate,
                multiplier: -slope,
            });
        }
        let ((alpha, beta), multiplier) = (self.poles, self.multiplier(variable));
        let scale = beta + alpha * variable;
        let (mut value, mut curvature, mut half) = (0.0, 0.0, 0.0);
        for (step, rate) in self.curve.steps.iter().zip(&self.rates) {
            // The hazard over its estimate, 1/(1 + λg/r), in a form that is exact near the poles.
            let share = scale / ((beta + rate) + variable * (alpha - rate));
            value += step.events * rate * share;
            curvature += step.events * (rate * share).powi(2);
            half += step.events
                * if share < 0.5 {
                    share - 1.0 - share.ln()
                } else {
                    shortfall(-multiplier * rate * share)
                };
        }
        let slope_rate = (alpha + beta) / (scale * scale);
        let (value_rate, statistic, slope) = (curvature * slope_rate, 2.0 * half, -multiplier);
        Some(PathPoint { variable, value, value_rate, statistic, slope, slope_rate, multiplier })
    }

    fn domain(&self) -> (f64, f64) {
        (0.0, f64::from(!self.is_empty()))
    }

    fn hull(&self) -> (f64, f64) {
        let is_rising = self.poles.0 > 0.0 || self.is_empty();
        (
            if self.poles.1 > 0.0 { f64::NEG_INFINITY } else { 0.0 },
            if is_rising { f64::INFINITY } else { 0.0 },
        )
    }

    fn range(&self) -> (f64, f64) {
        self.hull()
    }

    fn shifts(&self, variable: f64) -> Vec<f64> {
        let steps = self.curve.steps.iter().zip(&self.rates).filter(|_| !self.is_empty());
        steps.map(|(step, rate)| self.multiplier(variable) * rate * step.at_risk).collect()
    }

    fn on(&self, curve: Arc<Curve>) -> Self {
        Self::new(curve, self.time, self.weights.clone())
    }
}
