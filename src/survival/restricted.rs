//! The area under the curve up to τ. With an infinite τ it is the mean, of any sign.
//!
//! A hazard's shift is λ times the constrained curve's area from its time to τ. Run forward from
//! λ, that recursion has false roots. Run backward from λ·S(τ), it is explicit, and every curve
//! that it builds is a valid one.

use num_dual::{Dual64, DualNum};

use super::Curve;
use super::path::{PathPoint, PathProfile, SolutionPath, shortfall};
use crate::profile::prelude::*;

pub fn restricted_mean(curve: Arc<Curve>, tau: f64) -> Result<Shared> {
    Ok(Arc::new(PathProfile::new(Area::new(curve, tau))?))
}

/// The variable is λ·S(τ) times a `unit` of time, so that it has no units.
#[derive(Clone)]
struct Area {
    curve: Arc<Curve>,
    tau: f64,
    unit: f64,
    /// The steps whose hazards can move, and the time at which the area stops: τ, or where the
    /// curve reaches zero.
    count: usize,
    stop: f64,
    /// With no event before τ, mass may go to time zero. These are then the rows at risk there.
    initial_risk_set: Option<f64>,
}

impl Area {
    fn new(curve: Arc<Curve>, tau: f64) -> Self {
        // A resample may not reach zero, and its mean then stops at its last event.
        let [first, last] = [curve.steps.first(), curve.steps.last()]
            .map(|step| step.map_or(0.0, |step| step.time));
        let (end, unit) = if tau.is_finite() {
            (tau, tau)
        } else {
            (last, if last > first { last - first } else { 1.0 })
        };
        let count = curve.steps.partition_point(|step| step.time < end && step.narrowest > 0.0);
        let stop = curve.steps.get(count).map_or(end, |step| step.time.min(end));
        let initial_risk_set =
            (count == 0 && stop == tau).then(|| curve.at_risk(f64::MIN_POSITIVE));
        Self {
            curve,
            tau,
            unit,
            count,
            stop,
            initial_risk_set: initial_risk_set.filter(|rows| *rows > 0.0),
        }
    }

    /// Runs the recursion, visiting each shift from the last to the first.
    fn recur(&self, variable: f64, mut visit: impl FnMut(f64)) -> Option<PathPoint> {
        // λ·S just after the step, and the area beyond it given survival to it.
        let mut multiplier = Dual64::new(variable, 1.0) / self.unit;
        let mut residual = Dual64::from(0.0);
        let (mut shift, mut next, mut half) = (Dual64::from(0.0), self.stop, 0.0);
        for step in self.curve.steps[..self.count].iter().rev() {
            let (s, r, width) = (step.survivors(), step.at_risk, next - step.time);
            shift += multiplier * width;
            if shift.re <= -s {
                return None;
            }
            visit(shift.re);
            multiplier += multiplier * (shift + s).recip() * step.events;
            residual = (residual + width) * (shift + s) * (shift + r).recip();
            half += s * shortfall(shift.re / s) - r * shortfall(shift.re / r);
            next = step.time;
        }
        let (value, statistic) = (next + residual.re, (2.0 * half).max(0.0));
        Some(PathPoint {
            variable,
            value,
            value_rate: residual.eps,
            statistic,
            slope: multiplier.re,
            slope_rate: multiplier.eps,
            multiplier: multiplier.re,
        })
    }
}

impl SolutionPath for Area {
    fn curve(&self) -> &Curve {
        &self.curve
    }

    fn at(&self, variable: f64) -> Option<PathPoint> {
        match self.initial_risk_set {
            Some(at_risk) => Some(PathPoint::without_events(variable, self.tau, at_risk)),
            None => self.recur(variable, |_| ()),
        }
    }

    fn domain(&self) -> (f64, f64) {
        let last = self.curve.steps[..self.count].last();
        (
            last.map_or(0.0, |step| -step.survivors() * self.unit / (self.stop - step.time)),
            f64::from(self.initial_risk_set.is_some()),
        )
    }

    fn hull(&self) -> (f64, f64) {
        let least = if self.initial_risk_set.is_some() { 0.0 } else { self.stop };
        (self.curve.steps[..self.count].first().map_or(least, |step| step.time), self.stop)
    }

    fn range(&self) -> (f64, f64) {
        if self.tau.is_finite() { (0.0, self.tau) } else { WHOLE_LINE }
    }

    fn shifts(&self, variable: f64) -> Vec<f64> {
        let mut shifts = Vec::with_capacity(self.count);
        self.recur(variable, |shift| shifts.push(shift));
        shifts.reverse();
        shifts
    }

    fn on(&self, curve: Arc<Curve>) -> Self {
        Self::new(curve, self.tau)
    }
}
