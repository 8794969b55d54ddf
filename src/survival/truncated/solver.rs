//! The best masses p on the values. The log likelihood Σ c·ln p − Σ c·ln p(window) is concave in
//! their logarithms, in which Newton's steps are taken. Memory and each pass are O(n).
//!
//! A self-consistent step, p = c/(D + λg), follows each, where D is the sum of c/p(window) over the
//! windows that hold a value. It never lowers the likelihood, and its λ meets any constraint Σ pg = 0.

use crate::dual::Scalar;
use crate::linalg::{Sum, accurate_sum, conjugate_gradients, dot};
use crate::profile::prelude::*;

const MAX_STEPS: usize = 300;
const MAX_HALVINGS: i32 = 12;
/// The longest step in a logarithm.
const STRIDE: f64 = 4.0;
/// A window with less of the mass than this has lost its digits to the sums of the others'.
const LEAST_CHANCE: f64 = 1e-20;

/// Rows that could have been seen only at the values `from..to`.
pub struct Window {
    pub from: usize,
    pub to: usize,
    pub count: f64,
}

pub struct Masses {
    /// Of each value.
    pub counts: Vec<f64>,
    pub windows: Vec<Window>,
}

/// Masses that add up to one, with each window's, each value's D, and the log likelihood.
pub struct At {
    pub masses: Vec<f64>,
    chances: Vec<f64>,
    exposures: Vec<f64>,
    pub value: f64,
}

pub struct Maximum {
    pub at: At,
    pub multiplier: f64,
    pub steps: usize,
}

impl Masses {
    /// For each window, the sum of the terms of its values.
    fn within(&self, terms: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
        let mut sums = Vec::with_capacity(self.counts.len() + 1);
        sums.push(Sum::default());
        terms.for_each(|term| sums.push(sums[sums.len() - 1].plus(term)));
        self.windows.iter().map(move |&Window { from, to, .. }| {
            (sums[to].0 - sums[from].0) + (sums[to].1 - sums[from].1)
        })
    }

    /// For each value, the sum of the terms of the windows that hold it.
    fn across(&self, terms: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut changes = vec![Sum::default(); self.counts.len() + 1];
        for (&Window { from, to, .. }, term) in self.windows.iter().zip(terms) {
            changes[from] = changes[from].plus(term);
            changes[to] = changes[to].plus(-term);
        }
        let mut sum = Sum::default();
        let next = |change: &Sum| {
            sum = Sum(sum.0, sum.1 + change.1).plus(change.0);
            sum.0 + sum.1
        };
        changes[..self.counts.len()].iter().map(next).collect()
    }

    fn at(&self, mut masses: Vec<f64>) -> Option<At> {
        let total: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= total);
        let chances: Vec<f64> = self.within(masses.iter().copied()).collect();
        let both = || self.windows.iter().zip(&chances);
        let exposures = self.across(both().map(|(window, chance)| window.count / chance));
        let seen = self.counts.iter().zip(&masses).map(|(count, mass)| count * mass.ln());
        let value =
            accurate_sum(seen.chain(both().map(|(window, chance)| -window.count * chance.ln())));
        let is_sound = value.is_finite() && chances.iter().all(|&chance| chance > LEAST_CHANCE);
        is_sound.then_some(At { masses, chances, exposures, value })
    }

    /// The multiplier of the self-consistent step, and each D + λg.
    fn prices(&self, here: &At, gaps: Option<&[f64]>) -> Result<(f64, Vec<f64>)> {
        let Some(gaps) = gaps else { return Ok((0.0, here.exposures.clone())) };
        let both = || gaps.iter().zip(&here.exposures);
        let rows: Vec<f64> = both().map(|(gap, exposure)| gap / exposure).collect();
        let (counts, total) = (self.counts.clone().into(), self.counts.iter().sum());
        let multiplier =
            Scalar::new(rows.into(), Some(counts), total)?.test(0.0, f64::NAN)?.multiplier;
        Ok((multiplier, both().map(|(gap, exposure)| exposure + multiplier * gap).collect()))
    }

    /// The self-consistent step from these masses.
    fn restored(&self, masses: Vec<f64>, gaps: Option<&[f64]>) -> Result<Option<At>> {
        let Some(here) = self.at(masses) else { return Ok(None) };
        let prices = self.prices(&here, gaps)?.1;
        Ok(self.at(self.counts.iter().zip(prices).map(|(count, price)| count / price).collect()))
    }

    /// Solves Newton's system, whose matrix has these `expected` counts on its diagonal, among the
    /// steps that are normal to `normal` and to a change of scale.
    fn solve(
        &self,
        here: &At,
        expected: &[f64],
        normal: Option<&[f64]>,
        right: Vec<f64>,
        fall: f64,
    ) -> Result<Vec<f64>> {
        let lifted = |normal: &[f64]| {
            let lift: Vec<f64> =
                normal.iter().zip(expected).map(|(entry, count)| entry / count).collect();
            (dot(&lift, normal), lift)
        };
        let lifts: Vec<_> = normal.into_iter().chain([expected]).map(lifted).collect();
        let precondition = |residual: &mut [f64]| {
            let shares: Vec<f64> =
                lifts.iter().map(|(size, lift)| dot(lift, residual) / size).collect();
            residual.iter_mut().zip(expected).for_each(|(entry, count)| *entry /= count);
            for (share, (_, lift)) in shares.iter().zip(&lifts) {
                residual.iter_mut().zip(lift).for_each(|(entry, part)| *entry -= share * part);
            }
        };
        let image = |step: &[f64]| {
            let moves = self.within(here.masses.iter().zip(step).map(|(mass, step)| mass * step));
            let terms = moves.zip(&self.windows).zip(&here.chances);
            let mut image = self.across(
                terms.map(|((moved, window), chance)| window.count * moved / (chance * chance)),
            );
            for (j, entry) in image.iter_mut().enumerate() {
                *entry = expected[j] * step[j] - here.masses[j] * *entry;
            }
            image
        };
        conjugate_gradients(right, (2 * self.counts.len() + 20, fall), precondition, image)
    }

    /// At the estimate, the variance of Σ pg.
    pub fn variance(&self, estimate: &At, gaps: &[f64]) -> Result<f64> {
        let slopes: Vec<f64> =
            estimate.masses.iter().zip(gaps).map(|(mass, gap)| mass * gap).collect();
        Ok(dot(&self.solve(estimate, &self.counts, None, slopes.clone(), 1e-16)?, &slopes))
    }

    /// The maximum, once Newton's step would gain no more than `tolerance`. `None` if the steps run
    /// out. Any `gaps` must have both signs.
    pub fn maximise(
        &self,
        start: Vec<f64>,
        gaps: Option<&[f64]>,
        tolerance: f64,
    ) -> Result<Option<Maximum>> {
        let mut next = self.restored(start, gaps)?;
        for steps in 0..MAX_STEPS {
            let Some(here) = next.take() else { break };
            let (multiplier, prices) = self.prices(&here, gaps)?;
            let times = |factors: &[f64]| -> Vec<f64> {
                here.masses.iter().zip(factors).map(|(mass, factor)| mass * factor).collect()
            };
            let (expected, normal) = (times(&prices), gaps.map(times));
            let slopes: Vec<f64> =
                self.counts.iter().zip(&expected).map(|(seen, due)| seen - due).collect();
            let step = self.solve(&here, &expected, normal.as_deref(), slopes.clone(), 1e-6)?;
            let gain = dot(&step, &slopes);
            if gain.abs() <= tolerance {
                return Ok(Some(Maximum { at: here, multiplier, steps }));
            }
            let longest = STRIDE / step.iter().fold(STRIDE, |most, entry| most.max(entry.abs()));
            let noise = 1e-14 * here.value.abs() + 1e-10;
            for length in (0..MAX_HALVINGS).map(|k| longest * 0.5f64.powi(k)).chain([0.0]) {
                let factors: Vec<f64> = step.iter().map(|entry| (length * entry).exp()).collect();
                let least = here.value + 0.1 * length * gain - noise;
                next = self.restored(times(&factors), gaps)?.filter(|found| found.value >= least);
                if next.is_some() {
                    break;
                }
            }
        }
        Ok(None)
    }
}
