//! Right censoring. The rows are the events, in runs with some censored times before each.
//!
//! The likelihood is Π p over events, times Π S over censored times, where S is the later mass. Its
//! dual is F = Σ c·ln(1 − A + λᵀz) + Σ m·ln(A − A₋), with an offset A for each run, and m times
//! censored between it and the run before. At λ = 0, 1 − A is the product-limit chance of being
//! uncensored. Newton's matrix in the offsets is tridiagonal.
//!
//! If censoring is independent only within groups, S is the later mass in the row's own group. Each
//! group's runs are then a chain, which starts from run 0.

use std::ops::Range;

use super::{Labelled, tolerance};
use crate::linalg::Tridiagonal;
use crate::models::design::weigh;
use crate::models::prelude::*;

const MAX_STEPS: usize = 1000;

#[derive(Clone)]
pub struct Censoring {
    /// Each event's run. Run 0 comes before any censored time, and may be empty.
    pub runs: Arc<[u32]>,
    /// The count that is censored just before each later run.
    pub censored: Vec<f64>,
    /// For each later run, whether it starts a chain.
    pub firsts: Vec<bool>,
}

/// The censoring of one sample. Whatever has a value for each run leaves out run 0, unless it says.
pub struct Censored {
    events: Labelled,
    /// One unit for each run's censored times, labelled by the run before them.
    gaps: Labelled,
    /// The runs of each chain.
    chains: Vec<Range<usize>>,
    /// At λ = 0: 1 − A, from run 0 on, and A − A₋.
    kept: Vec<f64>,
    lost: Vec<f64>,
    pub total: f64,
}

impl Censoring {
    pub fn counted(&self, counts: Option<&Column>) -> Censored {
        let runs = self.censored.len();
        let events = Labelled::new(self.runs.clone(), counts, runs + 1);
        let sizes = events.sizes();
        let mut cuts: Vec<_> = (1..=runs).filter(|&k| k == 1 || self.firsts[k - 1]).collect();
        cuts.push(runs + 1);
        let chains: Vec<_> = cuts.windows(2).map(|cut| cut[0]..cut[1]).collect();
        let (mut total, mut kept, mut lost, mut before) = (sizes[0], vec![1.0], vec![], vec![]);
        for chain in &chains {
            let mut at_risk: f64 = chain.clone().map(|k| sizes[k] + self.censored[k - 1]).sum();
            total += at_risk;
            for k in chain.clone() {
                let (last, censored) =
                    (if k == chain.start { 0 } else { k - 1 }, self.censored[k - 1]);
                before.push(last as u32);
                lost.push(kept[last] * censored / at_risk);
                kept.push(kept[last] * (at_risk - censored) / at_risk);
                at_risk -= censored + sizes[k];
            }
        }
        let gaps = Labelled::new(before.into(), Some(&self.censored.clone().into()), runs);
        Censored { events, gaps, chains, kept, lost, total }
    }
}

impl Censored {
    /// The count of each event, and then of each run's censored times.
    pub fn counts(&self) -> Vec<f64> {
        [&self.events.counts[..], &self.gaps.counts].concat()
    }

    /// Each later run, after the one before it.
    fn steps(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        self.gaps.labels.iter().enumerate().map(|(k, &before)| (before as usize, k + 1))
    }

    /// The chance of each of those, if the events have these weights and the censoring is as estimated.
    pub fn chances(&self, weights: &[f64]) -> Vec<f64> {
        let mut later = self.events.sums(weights.iter().map(|&weight| [weight])).into_flattened();
        self.steps().rev().for_each(|(before, k)| later[before] += later[k]);
        let seen =
            weights.iter().zip(self.events.labels()).map(|(weight, k)| weight * self.kept[k]);
        seen.chain(self.lost.iter().zip(&later[1..]).map(|(lost, later)| lost * later)).collect()
    }

    /// Each event's run, and for each later run, the one before it.
    pub fn labels(&self) -> (Arc<[u32]>, Arc<[u32]>) {
        (self.events.labels.clone(), self.gaps.labels.clone())
    }

    /// Under other counts, times that are censored after every event count as events, at a row of
    /// the run that followed them. Returns each run's events.
    pub fn close_tails(&self, counts: &mut [f64]) -> Vec<f64> {
        let (counts, gaps) = counts.split_at_mut(self.events.counts.len());
        let mut sizes = self.events.sums(counts.iter().map(|&count| [count])).into_flattened();
        for chain in &self.chains {
            if let Some(last) = chain.clone().rfind(|&k| gaps[k - 1] > 0.0)
                && sizes[last..chain.end].iter().all(|&size| size == 0.0)
                && let Some(row) = self.events.labels().position(|run| run == last)
            {
                counts[row] = std::mem::take(&mut gaps[last - 1]);
                sizes[last] = counts[row];
            }
        }
        sizes
    }

    /// The censoring under other counts, of which only the events' are kept.
    pub fn redrawn(&self, counts: &mut Vec<f64>) -> Censoring {
        let sizes = self.close_tails(counts);
        let gaps = counts.split_off(self.events.counts.len());
        let (mut numbers, mut censored, mut firsts) = (vec![0], Vec::new(), Vec::new());
        for chain in &self.chains {
            let (mut number, mut waiting) = (0, 0.0);
            for k in chain.clone() {
                waiting += gaps[k - 1];
                if waiting > 0.0 && sizes[k] > 0.0 {
                    censored.push(std::mem::take(&mut waiting));
                    firsts.push(number == 0);
                    number = censored.len() as u32;
                }
                numbers.push(number);
            }
        }
        Censoring { runs: self.events.labels().map(|run| numbers[run]).collect(), censored, firsts }
    }

    /// Each A − A₋, when the offsets have these shifts from theirs at λ = 0.
    fn increments<'a>(&'a self, shifts: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.lost
            .iter()
            .zip(self.steps())
            .map(|(lost, (before, k))| lost + (shifts[k] - shifts[before]))
    }

    /// The reciprocal of each event's term. One that does not count has none.
    fn weights<'a>(
        &'a self,
        products: &'a [f64],
        shifts: &'a [f64],
    ) -> impl Iterator<Item = f64> + 'a {
        let events = products.iter().zip(self.events.labels()).zip(&self.events.counts);
        events.map(
            |((product, k), &count)| {
                if count > 0.0 { (self.kept[k] - shifts[k] + product).recip() } else { 1.0 }
            },
        )
    }

    /// Newton's matrix in the offsets, from each run's Σ c/term², run 0 included.
    fn tridiagonal(&self, squares: impl Iterator<Item = f64>, shifts: &[f64]) -> Tridiagonal {
        let links = self.increments(shifts).zip(&self.gaps.counts).map(|(u, m)| m / (u * u));
        // Run 0's offset is fixed, so a link to it adds only to the diagonal.
        let links: Vec<_> = (links.zip(self.gaps.labels()))
            .map(|(link, before)| if before == 0 { (link, 0.0) } else { (0.0, link) })
            .collect();
        let ground = squares.skip(1).zip(&links).map(|(square, link)| square + link.0);
        Tridiagonal::new(ground, links.iter().map(|link| link.1))
    }

    /// Scales back the offsets that leave some term little or no room, and all those before them.
    fn make_room(&self, least: &[f64], shifts: &mut [f64]) {
        let mut scale: f64 = 1.0;
        for (before, k) in self.steps().rev() {
            let (room, plain) = (1.0 + least[k], 1.0 - self.kept[k]);
            if self.kept[k] - shifts[k] + least[k] < 0.1 * room / self.total {
                scale = scale.min(room * (1.0 - 0.5 * self.kept[k]) / (plain + shifts[k]));
            }
            shifts[k] = scale * shifts[k] + (scale - 1.0) * plain;
            scale = if before == 0 { 1.0 } else { scale };
        }
    }

    /// Maximises over the offsets, given each λᵀz and each run's least. A step that no more than
    /// halves any term is sure to gain, so no logarithm is needed.
    fn solve(
        &self,
        products: &[f64],
        least: &[f64],
        shifts: &mut [f64],
        tolerance: f64,
    ) -> Result<bool> {
        self.make_room(least, shifts);
        for _ in 0..MAX_STEPS {
            checkpoint()?;
            let terms = self.weights(products, shifts).zip(&self.events.counts);
            let sums = self.events.sums(terms.map(|(weight, c)| [c * weight, c * weight * weight]));
            let mut gradient: Vec<f64> = sums.iter().map(|sum| -sum[0]).collect();
            let rates = self.increments(shifts).zip(&self.gaps.counts).map(|(u, m)| m / u);
            for ((before, k), rate) in self.steps().zip(rates) {
                (gradient[before], gradient[k]) = (gradient[before] - rate, gradient[k] + rate);
            }
            let mut step = gradient.clone();
            step[0] = 0.0;
            self.tridiagonal(sums.iter().map(|sum| sum[1]), shifts).solve(&mut step[1..]);
            let (mut square, mut fall) = (0.0, 0.5f64);
            for ((before, k), u) in self.steps().zip(self.increments(shifts)) {
                square += step[k] * gradient[k];
                let smallest = self.kept[k] - shifts[k] + least[k];
                fall = fall.max(step[k] / smallest).max((step[before] - step[k]) / u);
            }
            shifts.iter_mut().zip(step).for_each(|(shift, step)| *shift += step * (0.5 / fall));
            if square <= tolerance || !square.is_finite() {
                return Ok(square.is_finite());
            }
        }
        Ok(false)
    }

    /// For each column, the offsets' rates along its multiplier, from run 0 on.
    fn centres(&self, columns: &[&[f64]], weights: &[f64], shifts: &[f64]) -> Vec<Vec<f64>> {
        let mut tridiagonal = None;
        let centre = |sums: Vec<[f64; 2]>| {
            let mut centres: Vec<f64> = sums.iter().map(|sum| sum[0]).collect();
            centres[0] = 0.0;
            (tridiagonal
                .get_or_insert_with(|| self.tridiagonal(sums.iter().map(|sum| sum[1]), shifts)))
            .solve(&mut centres[1..]);
            centres
        };
        self.events.squared(columns, weights).map(centre).collect()
    }

    /// Each event's product-limit weight, per count.
    pub fn plain_weights(&self) -> Vec<f64> {
        self.events.labels().map(|k| self.kept[k].recip()).collect()
    }

    /// The part that one count of each unit has in the product-limit sums of the events' columns.
    pub fn influences(&self, columns: &[&[f64]]) -> Matrix {
        let weights = self.plain_weights();
        let centres = self.centres(columns, &weights, &vec![0.0; self.kept.len()]);
        Matrix::from_fn(weights.len() + self.lost.len(), columns.len(), |i, j| {
            match i.checked_sub(weights.len()) {
                None => (columns[j][i] - centres[j][self.events.labels[i] as usize]) * weights[i],
                Some(k) => {
                    (centres[j][k + 1] - centres[j][self.gaps.labels[k] as usize]) / self.lost[k]
                }
            }
        })
    }

    /// As [`Query::add`], for all the events at once, and any Jᵀλ after them. Returns their weights.
    /// `shifts` holds the offsets from pass to pass.
    pub fn add(
        &self,
        query: &Query,
        given: Vec<&[f64]>,
        shifts: &mut Vec<f64>,
        totals: &mut Totals,
    ) -> Result<Vec<f64>> {
        self.events.project(query, given, |columns, products| {
            let least = self.events.least(products.iter().copied());
            let lowest = least.iter().copied().fold(f64::INFINITY, f64::min);
            if query.is_at_zero() {
                shifts.clear();
            }
            shifts.resize(self.kept.len(), 0.0);
            if !(query.is_at_zero()
                || lowest > -1.0 && self.solve(&products, &least, shifts, tolerance(query))?)
            {
                shifts.clear();
                totals.value = f64::NEG_INFINITY;
                return Ok(vec![f64::NAN; products.len()]);
            }
            let mut weights: Vec<f64> = self.weights(&products, shifts).collect();
            if !query.is_at_zero() {
                self.add_value(&weights, shifts, totals);
                totals.highest = products.iter().copied().fold(totals.highest, f64::max);
                totals.lowest = if lowest >= 0.0 { lowest } else { totals.lowest.min(lowest) };
            }
            if query.task != Task::Weights {
                let centres = self.centres(columns, &weights, shifts);
                self.events.add_centred(columns, &centres, &weights, totals)?;
                let later: Vec<&[f64]> = centres.iter().map(|column| &column[1..]).collect();
                let rates: Vec<f64> = self.increments(shifts).map(f64::recip).collect();
                self.gaps.add_centred(&later, &centres, &rates, totals)?;
            }
            weigh(&mut weights, &self.events.counts);
            Ok(weights)
        })
    }

    /// The dual's rise from λ = 0, and the range of the events' terms' relative changes.
    fn add_value(&self, weights: &[f64], shifts: &[f64], totals: &mut Totals) {
        let events = weights.iter().zip(self.events.labels());
        let shares: Vec<f64> = events.map(|(weight, k)| weight * self.kept[k]).collect();
        let growths: Vec<f64> =
            self.increments(shifts).zip(&self.lost).map(|(u, lost)| u / lost).collect();
        totals.value = self.gaps.log_sum(&growths) - self.events.log_sum(&shares);
        let counted = shares.iter().zip(&self.events.counts).filter(|each| *each.1 > 0.0);
        let (low, high) = counted.fold((1.0, 1.0), |(low, high), (&share, _)| {
            (if share < low { share } else { low }, if share > high { share } else { high })
        });
        (totals.lowest, totals.highest) = (1.0 / high - 1.0, 1.0 / low - 1.0);
    }
}
