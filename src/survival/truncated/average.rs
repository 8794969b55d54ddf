//! The mean of a function of a truncated value.

use super::{Sightings, Support, Truncated};
use crate::linalg::{dot, unit_scale};
use crate::parallel::cached;
use crate::profile::prelude::*;
use crate::survival::ends::{Tested, both_sides, end_between};
use crate::survival::quantile::Distribution;

/// The most that a statistic may be too high.
const TOLERANCE: f64 = 1e-11;
/// The searches of a table that follow one another, each from the last one's masses.
const RUN: usize = 64;

#[derive(Clone, Copy)]
pub enum Function {
    /// Whether the value is above this.
    Above(f64),
    /// The value, or this if that is less.
    Capped(f64),
}

impl Function {
    fn of(self, value: f64) -> f64 {
        match self {
            Self::Above(time) => f64::from(value > time),
            Self::Capped(limit) => value.min(limit),
        }
    }
}

pub struct Average {
    curve: Arc<Truncated>,
    function: Function,
    support: Arc<Support>,
    start: Vec<f64>,
    /// Whether the support has a value that was not seen. The hypothesis then fixes its mass, so it
    /// can be given a row with no truncation, and that row's term be taken out afterwards.
    has_unseen: bool,
    estimate: f64,
    hull: [f64; 2],
    error: OnceLock<f64>,
}

impl Average {
    pub fn new(curve: &Arc<Truncated>, function: Function) -> Result<Self> {
        room_for(curve.counts.len(), 40)?;
        let (mut support, mut start) = (curve.support.clone(), curve.estimate.masses.clone());
        let hull = |support: &Support| {
            [0, support.values.len() - 1].map(|place| function.of(support.values[place]))
        };
        let [low, high] = hull(&support);
        let above: Vec<f64> =
            support.values.iter().map(|&value| function.of(value) - low).collect();
        let estimate = (low + dot(&above, &start)).min(high);
        // With every value on one side of the time, mass may go just to its other side.
        let Sightings { lower, upper, .. } = &*curve.rows;
        let is_held = |value: &f64| {
            (0..lower.len())
                .any(|row| curve.counts[row] > 0.0 && (lower[row]..=upper[row]).contains(value))
        };
        let unseen = match function {
            Function::Above(time) if low == high => {
                Some(if low == 0.0 { time.next_up() } else { time })
            }
            _ => None,
        };
        let unseen = unseen.filter(is_held);
        if let Some(value) = unseen {
            let mut rows = Sightings::clone(&curve.rows);
            rows.values.push(value);
            rows.lower.push(f64::NEG_INFINITY);
            rows.upper.push(f64::INFINITY);
            support = Arc::new(Support::new(&rows, &[&curve.counts[..], &[1.0]].concat()));
            start.insert(if low == 0.0 { start.len() } else { 0 }, curve.size().recip());
        }
        let (curve, hull, has_unseen, error) =
            (curve.clone(), hull(&support), unseen.is_some(), OnceLock::new());
        Ok(Self { curve, function, support, start, has_unseen, estimate, hull, error })
    }

    fn scale(&self) -> f64 {
        unit_scale(self.hull[1] - self.hull[0])
    }

    fn gaps(&self, mean: f64) -> Vec<f64> {
        let scale = self.scale();
        self.support.values.iter().map(|&value| (self.function.of(value) - mean) * scale).collect()
    }

    fn error(&self) -> Result<f64> {
        let variance =
            || self.support.likelihood.variance(&self.curve.estimate, &self.gaps(self.estimate));
        let error = || Ok(if self.has_unseen { 0.0 } else { variance()?.sqrt() / self.scale() });
        cached(&self.error, error).copied()
    }

    /// The test of a mean. It starts from these masses, and leaves its own in their place.
    fn test_from(&self, mean: f64, last: &mut Vec<f64>) -> Result<Optimum> {
        let state = |slope, masses| vec![State::new(Tested { value: mean, slope, masses })];
        if mean == self.estimate {
            return Ok(Optimum::converged(0.0, state(0.0, Vec::new())));
        } else if !(self.hull[0] < mean && mean < self.hull[1]) {
            return Ok(Optimum::outside());
        }
        let likelihood = &self.support.likelihood;
        let Some(found) = likelihood.maximise(last.clone(), Some(&self.gaps(mean)), TOLERANCE)?
        else {
            return Ok(Optimum::failed());
        };
        let (mut fall, mut slope) =
            (self.curve.estimate.value - found.at.value, -found.multiplier * self.scale());
        if self.has_unseen {
            fall += (mean - self.estimate).abs().ln();
            slope += (mean - self.estimate).recip();
        }
        last.clone_from(&found.at.masses);
        let optimum = Optimum::converged(2.0 * fall.max(0.0), state(2.0 * slope, found.at.masses));
        Ok(Optimum { iterations: found.steps, ..optimum })
    }

    /// An end, from a guess of its distance.
    fn end_near(
        &self,
        sign: f64,
        critical: f64,
        distance: f64,
        last: &mut Vec<f64>,
    ) -> Result<f64> {
        let limit = self.hull[usize::from(sign > 0.0)];
        if critical <= 0.0 || limit == self.estimate || critical == f64::INFINITY {
            return Ok(if critical > 0.0 { limit } else { self.estimate });
        }
        let start = self.estimate + sign * distance.min(0.9 * (limit - self.estimate).abs());
        Ok(end_between([self.estimate, limit], start, critical, |mean| self.test_from(mean, last))?
            .0)
    }
}

impl Truncated {
    /// The lower and upper ends of the chance of surviving past each of these times, in order.
    pub fn pointwise(self: &Arc<Self>, times: &[f64], critical: f64) -> Result<[Vec<f64>; 2]> {
        both_sides(&Vec::from_iter(times.chunks(RUN)), |sign, times| {
            let (mut masses, mut distance) = (Vec::new(), 0.0);
            let end = |&time: &f64| {
                let profile = Average::new(self, Function::Above(time))?;
                if masses.len() != profile.start.len() || profile.has_unseen {
                    masses.clone_from(&profile.start);
                    distance = critical.sqrt() * profile.error()?;
                }
                let end = profile.end_near(sign, critical, distance, &mut masses)?;
                distance = (end - profile.estimate).abs();
                Ok(end)
            };
            times.iter().map(end).collect()
        })
    }
}

impl Questions for Average {
    fn estimate(&self) -> Vector {
        scalar(self.estimate)
    }

    fn size(&self) -> f64 {
        self.curve.size()
    }

    fn cost(&self) -> f64 {
        1e3 * self.start.len() as f64
    }

    fn rank(&self) -> Result<usize> {
        Ok(usize::from(self.hull[0] < self.hull[1]))
    }

    fn root(&self) -> Result<Matrix> {
        Ok(Matrix::from_element(1, 1, self.error()?))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        vec![match self.function {
            Function::Above(_) => (0.0, 1.0),
            Function::Capped(f64::INFINITY) => WHOLE_LINE,
            Function::Capped(limit) => (0.0, limit),
        }]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        self.test_from(value[0], &mut self.start.clone())
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        self.end_near(sign, critical, critical.sqrt() * self.error()?, &mut self.start.clone())
    }
}

impl Resampling for Average {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        self.curve.redrawn(draw)?.average(self.function)
    }

    fn units(&self) -> usize {
        self.curve.rows()
    }
}

impl Reporting for Average {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        state.get().map(|at: &Tested| (scalar(at.value), scalar(0.5 * at.slope)))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        let Tested { masses, .. } = state.get()?;
        Ok(if masses.is_empty() {
            self.curve.masses()
        } else {
            self.curve.on_rows(&self.support, masses)
        })
    }
}
