//! The risk sets of a sample, and its product-limit estimate.

use std::sync::{Arc, OnceLock};

use crate::error::{Result, room_for};
use crate::rows::draws::{Draw, Urn};
use crate::rows::sorted;

/// The steps between one set of power sums and the next.
pub const BLOCK: usize = 32;
/// With |λ| under a tenth of every count, this many terms reach the rounding.
pub const TERMS: usize = 15;

/// The rows as given.
pub struct Records {
    pub time: Vec<f64>,
    pub event: Vec<bool>,
    /// A row is at risk after this time.
    pub entry: Option<Vec<f64>>,
}

/// The rows, with their places among the event times. Resamples share this.
struct Subjects {
    records: Records,
    times: Vec<f64>,
    /// Each row is at risk from the first of these indices up to, but not at, the second.
    spans: Vec<(usize, usize)>,
}

/// One event time.
#[derive(Clone, Copy)]
pub struct Step {
    pub time: f64,
    pub events: f64,
    pub at_risk: f64,
    /// The estimate just after it.
    pub survival: f64,
    /// The fewest survivors of this step or an earlier one.
    pub narrowest: f64,
}

impl Step {
    pub fn survivors(&self) -> f64 {
        self.at_risk - self.events
    }
}

pub struct Curve {
    subjects: Arc<Subjects>,
    counts: Arc<Vec<f64>>,
    pub total: f64,
    pub steps: Vec<Step>,
    power_sums: OnceLock<Vec<[f64; TERMS]>>,
    urn: OnceLock<Urn>,
}

impl Curve {
    pub fn new(records: Records, counts: Vec<f64>) -> Self {
        let (mut times, mut spans) = (Vec::new(), vec![(0, 0); records.time.len()]);
        for tied in sorted(&records.time).chunk_by(|a, b| a.0 == b.0) {
            if tied.iter().any(|&(_, row)| records.event[row]) {
                times.push(tied[0].0);
            }
            tied.iter().for_each(|&(_, row)| spans[row].1 = times.len());
        }
        for (span, entry) in spans.iter_mut().zip(records.entry.iter().flatten()) {
            span.0 = times.partition_point(|time| time <= entry);
        }
        Self::counted(Arc::new(Subjects { records, times, spans }), counts)
    }

    fn counted(subjects: Arc<Subjects>, counts: Vec<f64>) -> Self {
        let mut changes = vec![(0.0, 0.0); subjects.times.len() + 1];
        let mut total = 0.0;
        for (row, &(from, until)) in subjects.spans.iter().enumerate() {
            let count = counts[row];
            changes[from].0 += count;
            changes[until].0 -= count;
            changes[until.saturating_sub(1)].1 += count * f64::from(subjects.records.event[row]);
            total += count;
        }
        let mut last =
            Step { time: 0.0, events: 0.0, at_risk: 0.0, survival: 1.0, narrowest: f64::INFINITY };
        let steps = subjects.times.iter().zip(changes).filter_map(|(&time, (change, events))| {
            last = Step { time, events, at_risk: last.at_risk + change, ..last };
            (events > 0.0).then(|| {
                last.survival *= last.survivors() / last.at_risk;
                last.narrowest = last.narrowest.min(last.survivors());
                last
            })
        });
        let (steps, (power_sums, urn)) = (steps.collect(), Default::default());
        Self { steps, subjects, counts: Arc::new(counts), total, power_sums, urn }
    }

    /// For each whole number of blocks of steps, Σ (s⁻ᵐ − r⁻ᵐ) for m from one. They are the
    /// coefficients of those steps' power series in λ, and make a point of the curve cost O(1).
    pub(super) fn power_sums(&self) -> &[[f64; TERMS]] {
        self.power_sums.get_or_init(|| {
            let mut sums = vec![[0.0; TERMS]];
            for block in self.steps.chunks_exact(BLOCK) {
                let mut next = sums[sums.len() - 1];
                for step in block {
                    let (over_s, over_r) = (step.survivors().recip(), step.at_risk.recip());
                    let (mut difference, mut increment) = (0.0, step.events * over_s * over_r);
                    for sum in &mut next {
                        difference = difference * over_s + increment;
                        increment *= over_r;
                        *sum += difference;
                    }
                }
                sums.push(next);
            }
            sums
        })
    }

    pub fn rows(&self) -> usize {
        self.subjects.spans.len()
    }

    /// The curve of one period, given survival to its start.
    pub fn between(&self, start: f64, stop: f64) -> Self {
        let [first, last] =
            [start, stop].map(|time| self.steps.partition_point(|step| step.time <= time));
        let (mut steps, mut so_far) = (self.steps[first..last].to_vec(), (1.0, f64::INFINITY));
        for step in &mut steps {
            so_far = (so_far.0 * step.survivors() / step.at_risk, so_far.1.min(step.survivors()));
            (step.survival, step.narrowest) = so_far;
        }
        let (subjects, counts) = (self.subjects.clone(), self.counts.clone());
        let (power_sums, urn) = Default::default();
        Self { subjects, counts, total: self.total, steps, power_sums, urn }
    }

    /// The events at each step, among some of the rows.
    pub fn events_among(&self, is_chosen: &[bool]) -> Vec<f64> {
        let Subjects { records, times, spans } = &*self.subjects;
        let mut sums = vec![[0.0; 2]; times.len()];
        for row in (0..self.rows()).filter(|&row| records.event[row]) {
            let [all, chosen] = &mut sums[spans[row].1 - 1];
            *all += self.counts[row];
            *chosen += self.counts[row] * f64::from(is_chosen[row]);
        }
        sums.into_iter().filter(|[all, _]| *all > 0.0).map(|[_, chosen]| chosen).collect()
    }

    pub fn at_risk(&self, time: f64) -> f64 {
        let Records { time: exit, entry, .. } = &self.subjects.records;
        let present = |&row: &usize| {
            time <= exit[row] && entry.as_ref().is_none_or(|entry| entry[row] < time)
        };
        (0..self.rows()).filter(present).map(|row| self.counts[row]).sum()
    }

    /// The curve of a resample of the subjects.
    pub fn redrawn(&self, draw: Draw) -> Result<Arc<Self>> {
        room_for(self.rows(), 10)?;
        Ok(Arc::new(Self::counted(self.subjects.clone(), draw.counts(&self.counts, &self.urn)?)))
    }

    /// The mass on each row when the first hazards have these shifts. A censored row has none.
    pub fn weights(&self, shifts: &[f64]) -> Vec<f64> {
        let masses = self.steps.iter().enumerate().scan(1.0, |survival, (j, step)| {
            let each = *survival / (step.at_risk + shifts.get(j).unwrap_or(&0.0));
            *survival -= each * step.events;
            Some(each)
        });
        let (masses, records): (Vec<f64>, _) = (masses.collect(), &self.subjects.records);
        let mass = |row: usize| {
            masses
                .get(self.steps.partition_point(|step| step.time < records.time[row]))
                .unwrap_or(&0.0)
        };
        (0..self.rows())
            .map(|row| if records.event[row] { self.counts[row] * mass(row) } else { 0.0 })
            .collect()
    }
}
