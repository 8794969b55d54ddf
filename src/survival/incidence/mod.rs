//! The chance of one of several competing events by a time (Aalen and Johansen 1978).
//!
//! At each step d₁ of the r at risk have that event, d₂ another, and s none, and the likelihood is
//! multinomial. With S the survival so far and A = λ times the incidence yet to come, the best
//! hazards are d₁/(ν + λS) and d₂/ν, where ν = r − A. Run backward from the last step, that is
//! explicit. Run forward it serves every time at once, which [`table`] uses.

mod series;
mod table;

use num_dual::{Dual64, DualNum};

use super::Curve;
use super::path::{PathPoint, PathProfile, SolutionPath};
use super::probability::survival;
use crate::profile::derived::mapped;
use crate::profile::prelude::*;

/// A curve of all the events, and those among them that are of one cause.
#[derive(Clone)]
pub struct Cause {
    curve: Arc<Curve>,
    is_own: Arc<[bool]>,
    /// The counts (d₁, d₂, s) of each step, until nobody is left.
    steps: Arc<[[f64; 3]]>,
}

impl Cause {
    pub fn new(curve: Arc<Curve>, is_own: Arc<[bool]>) -> Self {
        let alive = curve.steps.partition_point(|step| step.narrowest > 0.0);
        let counts = curve.steps.iter().zip(curve.events_among(&is_own)).take(alive + 1);
        let steps = counts.map(|(step, own)| [own, step.events - own, step.survivors()]).collect();
        Self { curve, is_own, steps }
    }

    pub fn incidence(&self, time: f64) -> Result<Shared> {
        let path = Incidence::new(self.clone(), time);
        if path.hull().0 == 1.0 {
            // Everybody has had this event, and only a survivor could make it less than sure.
            let complement = Affine { matrix: -Matrix::identity(1, 1), offset: scalar(1.0) };
            return mapped(survival(self.curve.clone(), time)?, Arc::new(complement), None);
        }
        Ok(Arc::new(PathProfile::new(path)?))
    }
}

/// The variable is ν/(ν + λS) at the cause's last event. If it has had none, it is the one hazard
/// that all those at risk at the time have escaped.
#[derive(Clone)]
struct Incidence {
    cause: Cause,
    time: f64,
    /// The last step that can move, and how many come before it.
    last: [f64; 3],
    earlier: usize,
}

impl Incidence {
    fn new(cause: Cause, time: f64) -> Self {
        let (all, steps) = (&cause.curve.steps, &cause.steps);
        let count = all.partition_point(|step| step.time <= time).min(steps.len());
        let is_final = |k: &usize| all[*k].time == time || steps[*k][2] == 0.0;
        let own = steps[..count].iter().rposition(|step| step[0] > 0.0);
        let (last, earlier) = match own.or(count.checked_sub(1).filter(is_final)) {
            Some(k) => (steps[k], k),
            None => ([0.0, 0.0, cause.curve.at_risk(time)], count),
        };
        Self { cause, time, last, earlier }
    }
}

/// Half the statistic of one step, whose outcomes have these chances.
fn divergence(counts: [f64; 3], chances: [f64; 3]) -> f64 {
    let total: f64 = counts.iter().sum();
    let term = |(count, chance): (f64, f64)| match count {
        0.0 => total * chance,
        _ => count * super::path::shortfall(total * chance / count - 1.0),
    };
    counts.into_iter().zip(chances).map(term).sum()
}

impl SolutionPath for Incidence {
    fn curve(&self) -> &Curve {
        &self.cause.curve
    }

    fn at(&self, variable: f64) -> Option<PathPoint> {
        let (v, [own, other, left]) = (Dual64::new(variable, 1.0), self.last);
        // λS, the chance of the event from this step on given survival to it, and the other's.
        let (mut scaled, mut chance, rival) = if own == 0.0 {
            ((v - 1.0).recip() * (other + left), v, (1.0 - variable) * other / (other + left))
        } else if other + left > 0.0 {
            let nu = v * own + (other + left);
            (nu * (v.recip() - 1.0), v * own / nu, other / nu.re)
        } else if variable < 0.5 {
            // All who were left had the event, and here it pays to suppose that some would not.
            ((v * 2.0).recip() * own, v * 2.0, 0.0)
        } else {
            ((-v + 1.0) * (2.0 * own), Dual64::from(1.0), 0.0)
        };
        let survives = if other + left > 0.0 { left / (other + left) } else { 1.0 };
        let mut half = divergence(self.last, [chance.re, rival, (1.0 - chance.re) * survives]);
        let mut is_beyond = own == 0.0 && variable >= 1.0;
        for &step @ [own, other, left] in self.cause.steps[..self.earlier].iter().rev() {
            let rest = -(scaled * chance) + left;
            let ratio = scaled / rest;
            is_beyond |= own > 0.0 && ratio.re <= -1.0;
            if is_beyond {
                break;
            } else if rest.re <= 0.0 {
                return None;
            }
            let tilted = if own > 0.0 { (ratio + 1.0).recip() * own } else { Dual64::from(0.0) };
            let nu = rest + tilted + other;
            (scaled, chance) = (ratio * nu, (tilted + rest * chance) / nu);
            half += divergence(step, [tilted.re, other, rest.re].map(|each| each / nu.re));
        }
        let (value, statistic) =
            if is_beyond { (1.0, f64::INFINITY) } else { (chance.re, 2.0 * half) };
        let (value_rate, slope, slope_rate) = (chance.eps, -scaled.re, -scaled.eps);
        Some(PathPoint {
            variable,
            value,
            value_rate,
            statistic,
            slope,
            slope_rate,
            multiplier: -slope,
        })
    }

    fn domain(&self) -> (f64, f64) {
        (0.0, f64::from(self.last[0] > 0.0))
    }

    fn hull(&self) -> (f64, f64) {
        let has_others = self.cause.steps[..self.earlier].iter().any(|step| step[1] > 0.0);
        (f64::from(!has_others && self.last[1] + self.last[2] == 0.0), 1.0)
    }

    fn range(&self) -> (f64, f64) {
        (0.0, 1.0)
    }

    /// The hazards of the two kinds have no shift in common.
    fn shifts(&self, _: f64) -> Vec<f64> {
        Vec::new()
    }

    fn on(&self, curve: Arc<Curve>) -> Self {
        Self::new(Cause::new(curve, self.cause.is_own.clone()), self.time)
    }
}
