//! Turnbull's estimate, from times that are known only to lie in windows.

mod solver;
mod support;
mod table;

use solver::{Hazards, Maximum};
use support::Support;
pub use support::Windows;

use super::ends::{Tested, end_between};
use super::links;
use crate::profile::prelude::*;

/// Under upper limits, a chance of zero is tested as this.
const LEAST_CHANCE: f64 = 1e-12;

pub struct Turnbull {
    windows: Arc<Windows>,
    counts: Vec<f64>,
    total: f64,
    /// For each interval that has mass, its limits and the survival just after it.
    pub steps: Vec<[f64; 3]>,
    /// The greatest log likelihood.
    pub value: f64,
    urn: OnceLock<Urn>,
}

impl Turnbull {
    pub fn new(windows: Arc<Windows>, counts: Vec<f64>) -> Result<Self> {
        room_for(counts.len(), 40)?;
        let support = windows.support(&counts, &[]);
        let intervals = &support.intervals;
        links::check(support.rows.iter().cloned(), intervals.len(), |run| {
            [intervals[run.start][0], intervals[run.end - 1][1]]
        })?;
        let found = support.hazards.maximise(support.hazards.start(), 0.0)?;
        let Maximum { cumulative, value, .. } =
            found.ok_or(Error::Unsupported("the curve did not converge"))?;
        let mut steps = Vec::new();
        for ((&[left, right], is_final), h) in
            support.intervals.iter().zip(support.is_final).zip(cumulative.windows(2))
        {
            if is_final || h[1] > h[0] {
                steps.push([left, right, if is_final { 0.0 } else { (-h[1]).exp() }]);
            }
            if is_final {
                break;
            }
        }
        Ok(Self { windows, total: counts.iter().sum(), counts, steps, value, urn: OnceLock::new() })
    }

    /// The profile of the chance of surviving past a time, over all distributions.
    pub fn survival(self: &Arc<Self>, time: f64) -> Result<Shared> {
        room_for(self.counts.len(), 40)?;
        let support = self.windows.support(&self.counts, &[time]);
        let start = self.start(&support);
        Ok(Arc::new(Survival::new(self, time, support.hazards, start)))
    }

    /// The estimate of that chance.
    fn past(&self, time: f64) -> f64 {
        let before = self.steps.partition_point(|step| step[1] <= time);
        self.steps[..before].last().map_or(1.0, |step| step[2])
    }

    /// The estimate of H, unless that gives some row no chance once the hazards are fixed.
    fn start(&self, support: &Support) -> Arc<[f64]> {
        let inner = support.intervals.iter().map(|&[_, right]| 0.0 - self.past(right).ln());
        let mut start: Vec<f64> = std::iter::once(0.0).chain(inner).collect();
        let known = start.partition_point(|value| value.is_finite());
        let last = start[known - 1];
        start[known..].fill(last);
        if support.hazards.is_open_at(&start) { start } else { support.hazards.start() }.into()
    }
}

struct Survival {
    curve: Arc<Turnbull>,
    time: f64,
    estimate: f64,
    hazards: Hazards,
    start: Arc<[f64]>,
    /// How far a statistic may be too high.
    slack: f64,
}

impl Survival {
    fn new(curve: &Arc<Turnbull>, time: f64, hazards: Hazards, start: Arc<[f64]>) -> Self {
        Self { curve: curve.clone(), time, estimate: curve.past(time), hazards, start, slack: 0.0 }
    }

    /// The test of a chance. It starts from these hazards, and leaves its own in their place.
    fn test_from(&self, chance: f64, last: &mut Vec<f64>) -> Result<Optimum> {
        let state = |slope| vec![State::new(Tested { value: chance, slope, masses: Vec::new() })];
        let is_free = chance == 0.0 && self.hazards.has_free_end();
        if is_free && self.estimate > 0.0 && !self.hazards.is_concave {
            return self.test_from(LEAST_CHANCE, last);
        } else if chance == self.estimate || is_free {
            return Ok(Optimum::converged(0.0, state(0.0)));
        } else if !(0.0 < chance && chance <= 1.0)
            || (chance == 1.0 && self.hazards.has_early_end())
        {
            return Ok(Optimum::outside());
        }
        let fresh = (chance == 1.0).then(|| self.hazards.start());
        let start = self.hazards.with_fixed_sum(fresh.as_ref().unwrap_or(last), 0.0 - chance.ln());
        let Some(found) = self.hazards.maximise(start, self.slack)? else {
            return Ok(Optimum::failed());
        };
        *last = found.cumulative;
        let statistic = 2.0 * (self.curve.value - found.value);
        let slope = 2.0 * found.multiplier / chance;
        Ok(Optimum {
            iterations: found.steps,
            ..Optimum::converged(statistic.max(0.0), state(slope))
        })
    }

    /// An end and, if it is within the range, H there. The search starts from any `guess` of that.
    fn end_near(
        &self,
        sign: f64,
        critical: f64,
        guess: Option<Vec<f64>>,
    ) -> Result<(f64, Option<Vec<f64>>)> {
        let (limit, estimate, target) = (f64::from(sign > 0.0), self.estimate, critical.sqrt());
        if critical <= 0.0 {
            return Ok((estimate, None));
        } else if self.test(&scalar(limit))?.value() <= critical {
            return Ok((limit, None));
        }
        let binomial =
            target * ((estimate * (1.0 - estimate) + 1.0 / self.size()) / self.size()).sqrt();
        let start = estimate + sign * f64::min(2.0 * binomial, 0.5 * (limit - estimate).abs());
        let guess = guess.map(|h| ((-h[self.hazards.fixed]).exp(), h)).filter(|(chance, h)| {
            (chance - estimate) * (limit - chance) > 0.0 && self.hazards.is_open_at(h)
        });
        let (start, mut hazards) = guess.unwrap_or_else(|| (start, self.start.to_vec()));
        let test = |chance| self.test_from(chance, &mut hazards);
        let (end, is_tested) = end_between([estimate, limit], start, critical, test)?;
        Ok((end, is_tested.then_some(hazards)))
    }
}

impl Questions for Survival {
    fn estimate(&self) -> Vector {
        scalar(self.estimate)
    }

    fn size(&self) -> f64 {
        self.curve.total
    }

    fn cost(&self) -> f64 {
        1e3 * self.curve.counts.len() as f64
    }

    fn rank(&self) -> Result<usize> {
        Ok(1)
    }

    /// The estimate need not be normal, even in the limit.
    fn root(&self) -> Result<Matrix> {
        implied_root(self)
    }

    fn range(&self) -> Vec<(f64, f64)> {
        vec![(0.0, 1.0)]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        self.test_from(value[0], &mut self.start.to_vec())
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        Ok(self.end_near(sign, critical, None)?.0)
    }
}

impl Resampling for Survival {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let Turnbull { windows, counts, urn, .. } = &*self.curve;
        Arc::new(Turnbull::new(windows.clone(), draw.counts(counts, urn)?)?).survival(self.time)
    }

    fn units(&self) -> usize {
        self.curve.counts.len()
    }
}

impl Reporting for Survival {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        state.get().map(|at: &Tested| (scalar(at.value), scalar(0.5 * at.slope * at.value)))
    }

    fn weights(&self, _: &State) -> Result<Vec<f64>> {
        Err(Error::Unsupported("turnbull has no weights: its mass lies on intervals, not on rows"))
    }
}
