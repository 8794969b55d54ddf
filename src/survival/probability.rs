//! The chance of surviving past a time: every hazard up to it has the same shift, λ.

use super::Curve;
use super::curve::{BLOCK, TERMS};
use super::path::{PathPoint, PathProfile, SolutionPath, shortfall};
use crate::parallel;
use crate::profile::prelude::*;

pub fn survival(curve: Arc<Curve>, time: f64) -> Result<Shared> {
    Ok(Arc::new(PathProfile::new(Probability::new(curve, time))?))
}

/// The interval just after each event time, at its own threshold, as its lower and upper ends.
pub fn pointwise(curve: &Arc<Curve>, criticals: &[f64]) -> Result<Vec<[f64; 2]>> {
    parallel::map(curve.steps.len(), 64, |index| {
        let profile = PathProfile::new(Probability::new(curve.clone(), curve.steps[index].time))?;
        Ok([profile.end(-1.0, criticals[index])?, profile.end(1.0, criticals[index])?])
    })
}

/// The variable is λ plus the fewest survivors of any step, so that it is exact near its pole.
#[derive(Clone)]
pub struct Probability {
    curve: Arc<Curve>,
    time: f64,
    /// The number of steps up to the time.
    count: usize,
    /// The pole's distance from λ = 0.
    narrowest: f64,
}

impl Probability {
    pub fn new(curve: Arc<Curve>, time: f64) -> Self {
        let count = curve.steps.partition_point(|step| step.time <= time);
        let narrowest =
            curve.steps[..count].last().map_or_else(|| curve.at_risk(time), |step| step.narrowest);
        Self { curve, time, count, narrowest }
    }
}

impl SolutionPath for Probability {
    fn curve(&self) -> &Curve {
        &self.curve
    }

    fn at(&self, variable: f64) -> Option<PathPoint> {
        if self.count == 0 {
            return Some(PathPoint::without_events(variable, 1.0, self.narrowest));
        }
        let (steps, shift) = (&self.curve.steps[..self.count], variable - self.narrowest);
        // The value, the derivative of its logarithm, and half the statistic.
        let (mut value, mut rate, mut half) = (1.0, 0.0, 0.0);
        let blocks = steps.partition_point(|step| step.narrowest > 10.0 * shift.abs()) / BLOCK;
        if blocks > 0 {
            let (sums, mut log) = (self.curve.power_sums()[blocks], 0.0);
            for (m, sum) in (1..TERMS + 1).zip(sums).rev() {
                (rate, log, half) = (
                    sum - shift * rate,
                    sum / m as f64 - shift * log,
                    sum / (m + 1) as f64 - shift * half,
                );
            }
            (value, half) =
                (steps[blocks * BLOCK - 1].survival * (shift * log).exp(), shift * shift * half);
        }
        for step in &steps[blocks * BLOCK..] {
            let (s, r) = (step.survivors(), step.at_risk);
            let left = (s - self.narrowest) + variable;
            value *= left / (left + step.events);
            rate += step.events / (left * (left + step.events));
            // Far out the shortfalls are both near λ, and the logarithms cancel less.
            half += match shift.abs() < 0.5 * s {
                true => s * shortfall(shift / s) - r * shortfall(shift / r),
                false if s == 0.0 => r * (shift / r).ln_1p(),
                false => {
                    step.events * (shift / r).ln_1p()
                        + s * ((s * (left + step.events)) / (r * left)).ln()
                }
            };
        }
        let (slope, slope_rate) = (shift / value, (1.0 - shift * rate) / value);
        let (value_rate, statistic, multiplier) = (value * rate, (2.0 * half).max(0.0), shift);
        Some(PathPoint { variable, value, value_rate, statistic, slope, slope_rate, multiplier })
    }

    fn domain(&self) -> (f64, f64) {
        (0.0, if self.count == 0 { 1.0 } else { self.narrowest })
    }

    fn hull(&self) -> (f64, f64) {
        (f64::from(self.count == 0 && self.narrowest == 0.0), 1.0)
    }

    fn range(&self) -> (f64, f64) {
        (0.0, 1.0)
    }

    fn shifts(&self, variable: f64) -> Vec<f64> {
        vec![variable - self.narrowest; self.count]
    }

    fn on(&self, curve: Arc<Curve>) -> Self {
        Self::new(curve, self.time)
    }
}
