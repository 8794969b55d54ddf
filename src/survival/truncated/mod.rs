//! Values that were seen only because each lay in a window of its own (Efron and Petrosian 1999).

mod average;
mod solver;

use average::Average;
pub use average::Function;
use solver::{At, Masses, Window};

use super::links;
use super::quantile::Distribution;
use crate::profile::prelude::*;

/// Each value lies between its two limits, which are included.
#[derive(Clone)]
pub struct Sightings {
    pub values: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

/// The distinct values of the rows that have a count, and their likelihood.
struct Support {
    values: Vec<f64>,
    likelihood: Masses,
}

impl Support {
    fn new(rows: &Sightings, counts: &[f64]) -> Self {
        let counted = || (0..counts.len()).filter(|&row| counts[row] > 0.0);
        let mut values: Vec<f64> = counted().map(|row| rows.values[row]).collect();
        values.sort_unstable_by(f64::total_cmp);
        values.dedup();
        let likelihood = Masses { counts: vec![0.0; values.len()], windows: Vec::new() };
        let mut support = Self { values, likelihood };
        for row in counted() {
            let [value, window] = support.places(rows, row);
            support.likelihood.counts[value.start] += counts[row];
            let window = Window { from: window.start, to: window.end, count: counts[row] };
            support.likelihood.windows.push(window);
        }
        let windows = &mut support.likelihood.windows;
        windows.sort_unstable_by_key(|window| (window.from, window.to));
        windows.dedup_by(|later, kept| {
            let is_same = (later.from, later.to) == (kept.from, kept.to);
            kept.count += later.count * f64::from(is_same);
            is_same
        });
        support
    }

    /// Of a row's value, and of its window.
    fn places(&self, rows: &Sightings, row: usize) -> [std::ops::Range<usize>; 2] {
        let below = |limit: f64| self.values.partition_point(|&value| value < limit);
        let own = below(rows.values[row]);
        [
            own..own + 1,
            below(rows.lower[row])..self.values.partition_point(|&x| x <= rows.upper[row]),
        ]
    }
}

pub struct Truncated {
    rows: Arc<Sightings>,
    counts: Vec<f64>,
    support: Arc<Support>,
    estimate: At,
    urn: OnceLock<Urn>,
}

impl Truncated {
    pub fn new(rows: Arc<Sightings>, counts: Vec<f64>) -> Result<Self> {
        room_for(counts.len(), 40)?;
        let support = Support::new(&rows, &counts);
        let Support { values, likelihood } = &support;
        let counted = (0..counts.len()).filter(|&row| counts[row] > 0.0);
        let places = counted.map(|row| support.places(&rows, row));
        links::check(places, values.len(), |run| [values[run.start], values[run.end - 1]])?;
        let tolerance = 1e-20 * counts.iter().sum::<f64>();
        let found = likelihood.maximise(likelihood.counts.clone(), None, tolerance)?;
        let estimate = found.ok_or(Error::Unsupported(
            "the windows link the values so thinly that some have next to no mass; analyse a \
             narrower range of them",
        ))?;
        let (support, urn) = (Arc::new(support), OnceLock::new());
        Ok(Self { rows, counts, support, estimate: estimate.at, urn })
    }

    /// The profile of the mean of a function of the value.
    pub fn average(self: &Arc<Self>, function: Function) -> Result<Shared> {
        Ok(Arc::new(Average::new(self, function)?))
    }

    /// The count at each distinct value.
    pub fn seen(&self) -> &[f64] {
        &self.support.likelihood.counts
    }

    /// Each row's share of the mass on its value.
    fn on_rows(&self, support: &Support, masses: &[f64]) -> Vec<f64> {
        let share = |(row, &count): (usize, &f64)| match support.places(&self.rows, row)[0].start {
            place if count > 0.0 => masses[place] * count / support.likelihood.counts[place],
            _ => 0.0,
        };
        self.counts.iter().enumerate().map(share).collect()
    }
}

impl Distribution for Truncated {
    fn falls(&self) -> Vec<[f64; 2]> {
        let mut beyond = 0.0;
        let step = |(&value, mass): (&f64, &f64)| {
            let after = beyond;
            beyond += mass;
            [value, after]
        };
        let mut falls: Vec<_> =
            self.support.values.iter().zip(&self.estimate.masses).rev().map(step).collect();
        falls.reverse();
        falls
    }

    fn past(self: &Arc<Self>, time: f64) -> Result<Shared> {
        self.average(Function::Above(time))
    }

    fn size(&self) -> f64 {
        self.counts.iter().sum()
    }

    fn rows(&self) -> usize {
        self.counts.len()
    }

    fn redrawn(&self, draw: Draw) -> Result<Arc<Self>> {
        Self::new(self.rows.clone(), draw.counts(&self.counts, &self.urn)?).map(Arc::new)
    }

    fn masses(&self) -> Vec<f64> {
        self.on_rows(&self.support, &self.estimate.masses)
    }
}
