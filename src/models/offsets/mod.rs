//! Designs under which each group of units has an offset in the dual, F = Σ c·ln(1 + s + λᵀz) + g(s).
//!
//! The offsets are solved for in every pass, so the solver sees a function of λ alone, which is
//! still self-concordant, at a cost of O(n).

mod censoring;
mod strata;

pub use censoring::{Censored, Censoring};
pub use strata::{Strata, Stratified};

use crate::models::prelude::*;
use crate::rows::weighted_tiles;

/// The square of the offsets' last step. The sums are corrected to first order for what it leaves,
/// and the weights are not.
fn tolerance(query: &Query) -> f64 {
    if query.task == Task::Weights { 1e-14 } else { 1e-6 }
}

/// A power of two.
const TURNS: usize = 8;

/// Unlike `f64::min`, this is one instruction.
fn lesser(least: f64, value: f64) -> f64 {
    if value < least { value } else { least }
}

/// Units, each with a group and a count.
struct Labelled {
    labels: Arc<[u32]>,
    counts: Vec<f64>,
    groups: usize,
}

impl Labelled {
    fn new(labels: Arc<[u32]>, counts: Option<&Column>, groups: usize) -> Self {
        let counts = Column::all_counts(counts, labels.len());
        Self { labels, counts, groups }
    }

    fn labels(&self) -> impl Iterator<Item = usize> + Clone {
        self.labels.iter().map(|&label| label as usize)
    }

    /// Combines each group's terms. A unit would wait for the last one's result to be stored, so if
    /// the groups are large, each has several results, which take turns.
    fn fold<T: Copy>(
        &self,
        terms: impl Iterator<Item = T>,
        empty: T,
        combine: impl Fn(T, T) -> T,
    ) -> Vec<T> {
        let turns = if self.labels.len() >= 8 * TURNS * self.groups { TURNS } else { 1 };
        let mut results = vec![empty; turns * self.groups];
        let slots = results.as_mut_slice();
        for (unit, (h, term)) in self.labels().zip(terms).enumerate() {
            let slot = &mut slots[h * turns + (unit & (turns - 1))];
            *slot = combine(*slot, term);
        }
        let merged = |parts: &[T]| parts.iter().copied().fold(empty, &combine);
        if turns == 1 { results } else { results.chunks(turns).map(merged).collect() }
    }

    fn sums<const N: usize>(&self, terms: impl Iterator<Item = [f64; N]>) -> Vec<[f64; N]> {
        self.fold(terms, [0.0; N], |a, b| std::array::from_fn(|k| a[k] + b[k]))
    }

    /// Each group's total count.
    fn sizes(&self) -> Vec<f64> {
        self.sums(self.counts.iter().map(|&count| [count])).into_flattened()
    }

    /// Each group's least value, among the units that count.
    fn least(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let counted =
            |(value, &count): (f64, &f64)| if count > 0.0 { value } else { f64::INFINITY };
        self.fold(values.zip(&self.counts).map(counted), f64::INFINITY, lesser)
    }

    /// For each column and group, the sum of the column and of one, under the squares of the weights.
    /// Two columns share a pass, since a mean has two: its rows and their slopes.
    fn squared(&self, columns: &[&[f64]], weights: &[f64]) -> impl Iterator<Item = Vec<[f64; 2]>> {
        columns.chunks(2).flat_map(move |pair| {
            let squares = weights.iter().zip(&self.counts).map(|(w, count)| count * w * w);
            let values = squares.zip(pair[0]).zip(pair[pair.len() - 1]);
            let sums = self.sums(values.map(|((w, a), b)| [w * a, w * b, w, 0.0]));
            (0..pair.len()).map(move |j| sums.iter().map(|sum| [sum[j], sum[2]]).collect())
        })
    }

    /// Adds the gradient and Newton's matrix of the columns, each less its group's centre.
    fn add_centred(
        &self,
        columns: &[&[f64]],
        centres: &[Vec<f64>],
        weights: &[f64],
        totals: &mut Totals,
    ) -> Result<()> {
        let width = columns.len();
        let fill = |j: usize, units: Range<usize>, out: &mut [f64]| {
            if j >= width {
                let pairs = weights[units.clone()].iter().zip(&self.counts[units]);
                let powers = pairs.map(|(w, count)| count * w * if j == width { 1.0 } else { *w });
                return out.iter_mut().zip(powers).for_each(|(slot, power)| *slot = power);
            }
            let pairs = columns[j][units.clone()].iter().zip(&self.labels[units]);
            let centres = &centres[j][..];
            out.iter_mut().zip(pairs).for_each(|(slot, (z, &h))| *slot = z - centres[h as usize]);
        };
        weighted_tiles(weights.len(), width + 2, fill, |tile| {
            let centred = tile.columns(0..width);
            kernels::add_sums(tile.column(width), centred, totals.gradient.as_mut_slice());
            kernels::add_products(tile.column(width + 1), centred, None, &mut totals.gram);
        })
    }

    /// Σ c·ln(term), with one logarithm for several terms that count once.
    fn log_sum(&self, terms: &[f64]) -> f64 {
        let piece = |(terms, counts): (&[f64], &[f64])| {
            let product: f64 = terms.iter().product();
            match product.is_normal() && counts.iter().all(|&count| count == 1.0) {
                true => product.ln(),
                false => (terms.iter().zip(counts).filter(|each| *each.1 > 0.0))
                    .map(|(term, count)| count * term.ln())
                    .sum(),
            }
        };
        terms.chunks(16).zip(self.counts.chunks(16)).map(piece).sum()
    }

    /// Calls `task` with the units' columns in the query's basis, any Jᵀλ after them, and each λᵀz.
    fn project<T>(
        &self,
        query: &Query,
        given: Vec<&[f64]>,
        task: impl FnOnce(&[&[f64]], Vec<f64>) -> T,
    ) -> T {
        let combine = |columns: &[&[f64]], factors: &[f64]| {
            let Some(first) = factors.first() else { return vec![0.0; self.counts.len()] };
            let mut sum: Vec<f64> = columns[0].iter().map(|value| first * value).collect();
            for (column, factor) in columns.iter().zip(factors).skip(1) {
                sum.iter_mut().zip(*column).for_each(|(sum, value)| *sum += factor * value);
            }
            sum
        };
        let axes = query.basis.iter().flat_map(|basis| basis.as_slice().chunks(query.width()));
        let rebased: Vec<Vec<f64>> = axes.map(|axis| combine(&given, axis)).collect();
        let mut columns = given;
        if query.basis.is_some() {
            columns.splice(..query.width(), rebased.iter().map(Vec::as_slice));
        }
        task(&columns, combine(&columns, query.coordinates.as_slice()))
    }
}
