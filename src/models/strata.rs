//! Strata and finite populations (Berger and De La Riva Torres 2016).
//!
//! Each unit is shrunk about its stratum's mean, and each stratum's mass is held fixed. That adds an
//! offset for each stratum to the dual, F = Σ c·ln(1 + s + λᵀz) − Σ n·s. The offsets are solved for
//! in every pass, so the solver sees a function of λ alone, at a cost of O(n).

use crate::dual::{Query, ROUNDING, Task, Totals};
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::parallel::{checkpoint, pieces};
use crate::rows::{Column, TILE_ROWS, Tile, kernels};

/// The relative error in a stratum's mass. The sums are corrected for it to first order, and the
/// weights are not, so those take the second.
const TOLERANCES: [f64; 2] = [1e-6, 1e-14];
const MAX_STEPS: usize = 100;
/// The share of the total's own square that joins Newton's matrix. An equation that does not vary
/// within strata then still has a direction, in which it proves to be out of reach.
const RIDGE: f64 = 1e-6;

#[derive(Clone)]
pub struct Strata {
    /// Each unit's stratum.
    pub labels: std::sync::Arc<[u32]>,
    /// For each stratum, the root of (1 − n/N)·n/(n − 1).
    pub shrinks: Vec<f64>,
}

/// The strata of one sample, whose units have these counts.
pub struct Counted {
    strata: Strata,
    counts: Vec<f64>,
    pub sizes: Vec<f64>,
}

impl Strata {
    pub fn counted(&self, counts: Option<&Column>) -> Counted {
        let counts = counts.map_or_else(|| vec![1.0; self.labels.len()], Column::to_vec);
        let mut counted = Counted { strata: self.clone(), counts, sizes: Vec::new() };
        counted.sizes = counted.sums(counted.counts.iter().map(|&count| [count])).into_flattened();
        counted
    }
}

impl Counted {
    fn labels(&self) -> impl Iterator<Item = usize> + Clone {
        self.strata.labels.iter().map(|&label| label as usize)
    }

    fn sums<const N: usize>(&self, terms: impl Iterator<Item = [f64; N]>) -> Vec<[f64; N]> {
        let mut sums = vec![[0.0; N]; self.strata.shrinks.len()];
        self.labels().zip(terms).for_each(|(h, terms)| (0..N).for_each(|k| sums[h][k] += terms[k]));
        sums
    }

    /// Each stratum's least value, among the units that count.
    fn least(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut least = vec![f64::INFINITY; self.sizes.len()];
        for ((h, value), &count) in self.labels().zip(values).zip(&self.counts) {
            least[h] = if count > 0.0 && value < least[h] { value } else { least[h] };
        }
        least
    }

    /// The mean over the units of a value for each stratum.
    fn average(&self, values: &[f64]) -> f64 {
        values.iter().zip(&self.sizes).map(|(value, n)| value * n).sum::<f64>()
            / self.sizes.iter().sum::<f64>()
    }

    /// Shrinks each column within strata. The strata's own means are absorbed by their offsets, so
    /// all are moved to the mean of the whole.
    pub fn shrink(&self, units: &mut Matrix) {
        for column in units.as_mut_slice().chunks_mut(self.counts.len()) {
            let sums =
                self.sums(column.iter().zip(&self.counts).map(|(value, count)| [value * count]));
            let means: Vec<f64> = sums.iter().zip(&self.sizes).map(|([sum], n)| sum / n).collect();
            let whole = self.average(&means);
            for (value, h) in column.iter_mut().zip(self.labels()) {
                *value = self.strata.shrinks[h] * (*value - means[h]) + whole;
            }
        }
    }

    /// A resample is drawn with replacement, so it has no finite population to allow for.
    pub fn of_resample(&self) -> Strata {
        let shrink = |(&own, n): (&f64, &f64)| if own > 0.0 { (n / (n - 1.0)).sqrt() } else { 0.0 };
        Strata {
            shrinks: self.strata.shrinks.iter().zip(&self.sizes).map(shrink).collect(),
            ..self.strata.clone()
        }
    }

    /// Each stratum's units, unless it is the whole of its population.
    pub fn members(&self) -> Vec<Option<Vec<usize>>> {
        let mut members: Vec<_> =
            self.strata.shrinks.iter().map(|&own| (own > 0.0).then(Vec::new)).collect();
        self.labels()
            .enumerate()
            .for_each(|(unit, h)| members[h].iter_mut().for_each(|own| own.push(unit)));
        members
    }

    /// Scales these counts so that each stratum keeps its size, if it has any units left.
    pub fn refill(&self, counts: &mut [f64]) {
        let left = self.sums(counts.iter().map(|&count| [count]));
        for ((count, h), own) in counts.iter_mut().zip(self.labels()).zip(&self.counts) {
            *count = if left[h][0] > 0.0 { *count * self.sizes[h] / left[h][0] } else { *own };
        }
    }

    /// Replaces each λᵀz by its term 1 + s + λᵀz. Returns −Σ n·s, and the least that weights can
    /// make of the mean of λᵀz.
    fn offset(&self, terms: &mut [f64], tolerance: f64) -> Result<(f64, f64)> {
        // Measuring from each stratum's least keeps its smallest term exact near the hull.
        let least = self.least(terms.iter().copied());
        let gaps = terms.iter_mut().zip(self.labels()).map(|(term, h)| {
            *term = (*term - least[h]).max(0.0);
            *term
        });
        let moments =
            self.sums(gaps.zip(&self.counts).map(|(gap, count)| [count * gap, count * gap * gap]));
        let counted = || terms.iter().zip(&self.counts);
        let start = |([first, second], n): (&[f64; 2], &f64)| {
            (1.0 - first / n + second / n - (first / n).powi(2)).clamp(n.recip().min(1.0), 1.0)
        };
        let mut bases: Vec<f64> = moments.iter().zip(&self.sizes).map(start).collect();
        // The reciprocal of a stratum's mass is concave in its base, and nearly linear.
        for _ in 0..MAX_STEPS {
            checkpoint()?;
            let sums = self.sums(counted().zip(self.labels()).map(|((gap, count), h)| {
                let weight = (bases[h] + gap).recip();
                [count * weight, count * weight * weight]
            }));
            let mut worst: f64 = 0.0;
            for ((base, [mass, slope]), n) in bases.iter_mut().zip(sums).zip(&self.sizes) {
                let step = mass * (mass / n - 1.0) / slope;
                worst = worst.max((step / *base).abs());
                *base = (*base + step).max(n.recip().min(1.0));
            }
            if worst * worst <= tolerance {
                break;
            }
        }
        terms.iter_mut().zip(self.labels()).for_each(|(term, h)| *term += bases[h]);
        let price = |h: usize| self.sizes[h] * ((1.0 - bases[h]) + least[h]);
        Ok(((0..bases.len()).map(price).sum(), self.average(&least)))
    }

    /// Σ c·ln(term), with one logarithm for several terms that count once.
    fn log_sum(&self, terms: &[f64]) -> f64 {
        let piece = |(terms, counts): (&[f64], &[f64])| {
            let product: f64 = terms.iter().product();
            match product.is_normal() && counts.iter().all(|&count| count == 1.0) {
                true => product.ln(),
                false => terms.iter().zip(counts).map(|(term, count)| count * term.ln()).sum(),
            }
        };
        terms.chunks(16).zip(self.counts.chunks(16)).map(piece).sum()
    }

    /// As [`crate::dual::Query::add`], for all the shrunk units at once, and any Jᵀλ after them.
    /// Returns the weights that the units have before they are shrunk.
    pub fn add(&self, query: &Query, given: Vec<&[f64]>, totals: &mut Totals) -> Result<Vec<f64>> {
        let (rank, length) = (query.coordinates.len(), self.counts.len());
        let combine = |columns: &[&[f64]], factors: &[f64]| {
            let Some(first) = factors.first() else { return vec![0.0; length] };
            let mut sum: Vec<f64> = columns[0].iter().map(|value| first * value).collect();
            for (column, factor) in columns.iter().zip(factors).skip(1) {
                sum.iter_mut().zip(*column).for_each(|(sum, value)| *sum += factor * value);
            }
            sum
        };
        let rebased: Vec<Vec<f64>> = (query.basis.iter())
            .flat_map(|basis| {
                basis.as_slice().chunks(query.width()).map(|axis| combine(&given, axis))
            })
            .collect();
        let mut columns = given;
        if query.basis.is_some() {
            columns.splice(..query.width(), rebased.iter().map(Vec::as_slice));
        }
        let mut terms = combine(&columns, query.coordinates.as_slice());
        if let Task::Sides(floor) = &query.task {
            let size =
                |column: &&[f64]| column.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            let sizes = Vector::from_iterator(rank, columns.iter().map(size)) + floor;
            let slack = ROUNDING * query.coordinates.abs().dot(&sizes);
            let bound = self.average(&self.least(terms.iter().copied()));
            let is_apart = bound >= -slack && terms.iter().any(|term| term.abs() > slack);
            totals.lowest = if is_apart { 1.0 } else { -1.0 };
            return Ok(terms);
        }
        // From here on the terms are replaced by their reciprocals.
        if query.is_at_zero() {
            terms.fill(1.0);
        } else {
            let tolerance = TOLERANCES[usize::from(query.task == Task::Weights)];
            let (price, bound) = self.offset(&mut terms, tolerance)?;
            totals.value = self.log_sum(&terms) + price;
            let (mut low, mut high) = (1.0, 1.0);
            for (term, &count) in terms.iter_mut().zip(&self.counts) {
                let own = if count > 0.0 { *term } else { 1.0 };
                (low, high) =
                    (if own < low { own } else { low }, if own > high { own } else { high });
                *term = own.recip();
            }
            totals.lowest = if bound >= 0.0 { bound } else { (low - 1.0).min(bound.max(-1e-300)) };
            totals.highest = (high - 1.0).max(bound);
        }
        if query.task != Task::Weights {
            self.add_products(&columns, &terms, totals)?;
            let (share, sum) =
                (if query.is_at_zero() { 1.0 } else { RIDGE }, totals.gradient.rows(0, rank));
            totals.gram.view_mut((0, 0), (rank, rank)).ger(share / query.total, &sum, &sum, 1.0);
        }
        for ((weight, count), h) in terms.iter_mut().zip(&self.counts).zip(self.labels()) {
            *weight = count * (self.strata.shrinks[h] * (*weight - 1.0) + 1.0);
        }
        Ok(terms)
    }

    /// The gradient and Newton's matrix. Eliminating an offset centres its stratum's columns,
    /// under the squares of the weights.
    fn add_products(&self, columns: &[&[f64]], weights: &[f64], totals: &mut Totals) -> Result<()> {
        let squares =
            || weights.iter().zip(&self.counts).map(|(weight, count)| count * weight * weight);
        let centres = |column: &&[f64]| {
            let sums =
                self.sums(squares().zip(*column).map(|(square, value)| [square, square * value]));
            sums.iter().map(|[mass, sum]| sum / mass).collect::<Vec<_>>()
        };
        let (means, width) = (columns.iter().map(centres).collect::<Vec<_>>(), columns.len());
        for units in pieces(0..weights.len(), TILE_ROWS) {
            checkpoint()?;
            let (mut tile, labels) =
                (Tile::new(units.len(), width + 2), &self.strata.labels[units.clone()]);
            (0..width + 2).for_each(|j| tile.column_mut(j)[units.len()..].fill(0.0));
            for (j, (column, means)) in columns.iter().zip(&means).enumerate() {
                let centred =
                    column[units.clone()].iter().zip(labels).map(|(z, &h)| z - means[h as usize]);
                tile.column_mut(j).iter_mut().zip(centred).for_each(|(slot, z)| *slot = z);
            }
            let (centred, [once, twice]) = tile.split(width);
            for (k, (weight, count)) in
                weights[units.clone()].iter().zip(&self.counts[units]).enumerate()
            {
                (once[k], twice[k]) = (count * weight, count * weight * weight);
            }
            kernels::add_sums(once, centred, totals.gradient.as_mut_slice());
            kernels::add_products(twice, centred, None, &mut totals.gram);
        }
        let total: f64 = self.sizes.iter().sum();
        totals
            .gradient
            .iter_mut()
            .zip(&means)
            .for_each(|(sum, means)| *sum += total * self.average(means));
        Ok(())
    }
}
