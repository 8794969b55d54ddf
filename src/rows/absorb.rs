//! Residuals from weighted least squares on the dummies of several factors, which are never formed.
//! A factor may multiply its dummies by a variable, which gives each level a slope.
//!
//! The factor with the most levels is projected out exactly. Conjugate gradients, preconditioned
//! by the levels' masses, deal with what it leaves of the others. If they are slow, the levels are
//! thinly linked, and a sparse elimination becomes the preconditioner.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::elimination::Elimination;
use crate::error::{Error, Result};
use crate::parallel::{cached, checkpoint};

/// What the dummies may always still explain, as a share of the column's length: its rounding.
const ROUNDING: f64 = 1e-14;
/// In exact arithmetic the steps never exceed the levels. Rounding may take this many times more.
const PATIENCE: usize = 4;
/// Well linked levels take fewer steps than this.
const SLOW: usize = 30;
/// The elimination's matrix is made only if it has no more terms than this for each row.
const MAX_TERMS: usize = 32;

struct Factor {
    codes: Vec<u32>,
    /// What its dummies are multiplied by, unless that is one.
    values: Option<Vec<f64>>,
    /// One over each level's weighted sum of squares, or zero if it has none.
    shares: Vec<f64>,
}

pub struct Factors {
    largest: Factor,
    others: Vec<Factor>,
    weights: Vec<f64>,
    elimination: OnceLock<Option<Elimination>>,
}

impl Factor {
    fn new((codes, values): (Vec<u32>, Option<Vec<f64>>), weights: &[f64]) -> Self {
        let shares = vec![0.0; codes.iter().max().map_or(0, |&last| last as usize + 1)];
        let mut factor = Self { codes, values, shares };
        factor.shares = factor.sums((0..weights.len()).map(|row| weights[row] * factor.value(row)));
        factor.shares.iter_mut().filter(|mass| **mass > 0.0).for_each(|mass| *mass = mass.recip());
        factor
    }

    fn value(&self, row: usize) -> f64 {
        self.values.as_ref().map_or(1.0, |values| values[row])
    }

    /// The product of each level's column with these terms.
    fn sums(&self, terms: impl Iterator<Item = f64>) -> Vec<f64> {
        let (mut sums, rows) = (vec![0.0; self.shares.len()], self.codes.iter().zip(terms));
        match &self.values {
            Some(values) => rows.zip(values).for_each(|((&k, x), v)| sums[k as usize] += x * v),
            None => rows.for_each(|(&k, x)| sums[k as usize] += x),
        }
        sums
    }

    /// Each level's weighted mean or slope, and the sum of squares that those explain.
    fn means(&self, column: &[f64], weights: &[f64]) -> (Vec<f64>, f64) {
        let (mut means, mut explained) =
            (self.sums(column.iter().zip(weights).map(|(x, w)| x * w)), 0.0);
        for (sum, share) in means.iter_mut().zip(&self.shares) {
            explained += *sum * *sum * share;
            *sum *= share;
        }
        (means, explained)
    }

    fn add(&self, column: &mut [f64], effects: &[f64], sign: f64) {
        let rows = column.iter_mut().zip(self.codes.iter().map(|&k| sign * effects[k as usize]));
        match &self.values {
            Some(values) => rows.zip(values).for_each(|((x, effect), v)| *x += effect * v),
            None => rows.for_each(|(x, effect)| *x += effect),
        }
    }
}

impl Factors {
    /// There must be at least one factor, and each must have a code, and any value, for every weight.
    pub fn new(factors: Vec<(Vec<u32>, Option<Vec<f64>>)>, weights: Vec<f64>) -> Self {
        let mut others: Vec<_> =
            factors.into_iter().map(|each| Factor::new(each, &weights)).collect();
        others.sort_by_key(|factor| std::cmp::Reverse(factor.shares.len()));
        Self { largest: others.remove(0), others, weights, elimination: OnceLock::new() }
    }

    /// Of the other factors' normal equations, once the largest is projected out.
    fn eliminated(&self) -> Result<Option<Elimination>> {
        let lengths = self.others.iter().map(|each| each.shares.len());
        let firsts: Vec<usize> = lengths
            .clone()
            .scan(0, |end, length| Some(std::mem::replace(end, *end + length)))
            .collect();
        let levels = |row: usize| {
            self.others
                .iter()
                .zip(&firsts)
                .map(move |(each, first)| (first + each.codes[row] as usize, each.value(row)))
        };
        let count = lengths.sum();
        let (mut rows, mut diagonal) = (vec![BTreeMap::new(); count], vec![0.0; count]);
        let mut add = |j: usize, k: usize, term: f64| {
            *(if j == k { &mut diagonal[j] } else { rows[j].entry(k).or_default() }) += term
        };
        let (mut order, mut room) =
            (Vec::from_iter(0..self.weights.len()), MAX_TERMS * self.weights.len());
        order.sort_by_key(|&row| self.largest.codes[row]);
        for members in order.chunk_by(|&a, &b| self.largest.codes[a] == self.largest.codes[b]) {
            checkpoint()?;
            let mut masses = BTreeMap::<usize, f64>::new();
            for &row in members {
                for (j, a) in levels(row) {
                    *masses.entry(j).or_default() +=
                        self.weights[row] * a * self.largest.value(row);
                    levels(row).for_each(|(k, b)| add(j, k, self.weights[row] * a * b));
                }
            }
            let Some(left) = room.checked_sub(masses.len().pow(2)) else { return Ok(None) };
            let share = self.largest.shares[self.largest.codes[members[0]] as usize];
            masses
                .iter()
                .for_each(|(&j, a)| masses.iter().for_each(|(&k, b)| add(j, k, -a * b * share)));
            room = left;
        }
        let shares = self.others.iter().flat_map(|each| &each.shares);
        Elimination::new(rows, diagonal, &shares.map(|share| share.recip()).collect::<Vec<_>>())
            .map(Some)
    }

    /// Replaces the levels' means by the elimination's solution, and gives what that explains.
    fn precondition(&self, elimination: &Elimination, means: &mut [Vec<f64>]) -> f64 {
        let shares = self.others.iter().flat_map(|each| &each.shares);
        let sum = |(mean, &share): (&f64, &f64)| if share > 0.0 { mean / share } else { 0.0 };
        let sums: Vec<f64> = means.iter().flatten().zip(shares).map(sum).collect();
        let mut solved = sums.clone();
        elimination.solve(&mut solved);
        means.iter_mut().flatten().zip(&solved).for_each(|(mean, solved)| *mean = *solved);
        crate::linalg::dot(&sums, &solved)
    }

    /// Projects out the largest factor, and returns the sum of squares that is left.
    fn sweep(&self, values: &mut [f64]) -> f64 {
        self.largest.add(values, &self.largest.means(values, &self.weights).0, -1.0);
        values.iter().zip(&self.weights).map(|(value, weight)| weight * value * value).sum()
    }

    /// Replaces a column, which must be of about unit size, by its residual. The dummies may still
    /// explain the share `tolerance` of that one's length.
    pub fn absorb(&self, column: &mut [f64], tolerance: f64) -> Result<()> {
        // Of a column that is absorbed whole only rounding is left, on which no step converges.
        let given: f64 = column.iter().zip(&self.weights).map(|(x, w)| w * x * x).sum();
        let noise = f64::EPSILON * f64::EPSILON * given;
        // The second sweep takes out the rounding of the first, which large effects make large.
        self.sweep(column);
        let whole = self.sweep(column);
        let mut direction: Vec<_> =
            self.others.iter().map(|each| vec![0.0; each.shares.len()]).collect();
        let (mut step, mut left, mut previous) = (Vec::new(), whole, f64::INFINITY);
        for round in 0..SLOW + PATIENCE * (direction.iter().map(Vec::len).sum::<usize>() + 10) {
            checkpoint()?;
            let (mut found, squares): (Vec<_>, Vec<_>) =
                self.others.iter().map(|each| each.means(column, &self.weights)).unzip();
            let mut explained: f64 = squares.iter().sum();
            if explained <= tolerance * tolerance * left + ROUNDING * ROUNDING * whole + noise {
                return Ok(());
            }
            if round >= SLOW
                && let Some(elimination) = cached(&self.elimination, || self.eliminated())?
            {
                explained = self.precondition(elimination, &mut found);
                previous = if round == SLOW { f64::INFINITY } else { previous };
            }
            step.clear();
            step.resize(column.len(), 0.0);
            for ((factor, effects), means) in self.others.iter().zip(&mut direction).zip(found) {
                let memory = explained / previous;
                effects
                    .iter_mut()
                    .zip(means)
                    .for_each(|(effect, mean)| *effect = mean + memory * *effect);
                factor.add(&mut step, effects, 1.0);
            }
            self.sweep(&mut step);
            // The exact line search cannot lengthen the residual, whatever rounding has done.
            let terms = || column.iter().zip(&step).zip(&self.weights);
            let (along, square) =
                terms().fold((0.0, 0.0), |(a, b), ((r, s), w)| (a + w * r * s, b + w * s * s));
            if square <= ROUNDING * explained {
                return Ok(());
            }
            column.iter_mut().zip(&step).for_each(|(value, step)| *value -= along / square * step);
            (left, previous) = ((left - along * along / square).max(0.0), explained);
        }
        Err(Error::Unsupported(
            "the factors in absorb are so weakly connected that their effects did not converge",
        ))
    }
}
