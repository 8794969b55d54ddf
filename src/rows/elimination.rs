//! Gaussian elimination on a sparse positive semi-definite matrix, for as long as it stays sparse.
//! What is left is taken to be diagonal, which makes it a preconditioner. On a thin graph, where
//! conjugate gradients crawl, nothing is left.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Result;
use crate::parallel::checkpoint;

/// An unknown with more neighbours than this would fill the matrix in.
const MAX_DEGREE: usize = 24;
/// A pivot below this share of its scale is zero, as the last of each connected part is.
const SINGULAR: f64 = 1e-10;

pub struct Elimination {
    /// In order: each unknown, and its neighbours' entries over its pivot.
    steps: Vec<(usize, Vec<(usize, f64)>)>,
    /// One over each pivot, or zero.
    inverses: Vec<f64>,
}

impl Elimination {
    /// `rows` hold the entries off the diagonal, and `scales` bound those on it.
    pub fn new(
        mut rows: Vec<BTreeMap<usize, f64>>,
        mut diagonal: Vec<f64>,
        scales: &[f64],
    ) -> Result<Self> {
        let inverse =
            |pivot: f64, j: usize| if pivot > SINGULAR * scales[j] { pivot.recip() } else { 0.0 };
        let mut waiting: BTreeSet<_> = rows.iter().map(BTreeMap::len).zip(0..).collect();
        let mut steps = Vec::new();
        while let Some((..=MAX_DEGREE, j)) = waiting.pop_first() {
            checkpoint()?;
            let (row, factor) = (std::mem::take(&mut rows[j]), inverse(diagonal[j], j));
            for (&k, &entry) in &row {
                waiting.remove(&(rows[k].len(), k));
                rows[k].remove(&j);
                diagonal[k] -= entry * entry * factor;
                for (&l, other) in row.iter().filter(|each| *each.0 != k) {
                    *rows[k].entry(l).or_default() -= entry * other * factor;
                }
                waiting.insert((rows[k].len(), k));
            }
            steps.push((j, row.into_iter().map(|(k, entry)| (k, entry * factor)).collect()));
        }
        let inverses = diagonal.into_iter().zip(0..).map(|(pivot, j)| inverse(pivot, j)).collect();
        Ok(Self { steps, inverses })
    }

    pub fn solve(&self, values: &mut [f64]) {
        for (j, row) in &self.steps {
            row.iter().for_each(|&(k, share)| values[k] -= share * values[*j]);
        }
        values.iter_mut().zip(&self.inverses).for_each(|(value, inverse)| *value *= inverse);
        for (j, row) in self.steps.iter().rev() {
            values[*j] -= row.iter().map(|&(k, share)| share * values[k]).sum::<f64>();
        }
    }
}
