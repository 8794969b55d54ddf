//! The smoothed bootstrap of pseudo-values. `studies/calibrated.py` measures its coverage.
//!
//! With the rows u whitened so that Σ uuᵀ = I in d dimensions, the *concentration* is Σ‖u‖⁴/d²:
//! about one over the number of rows that carry the variance. It sets all the smoothing.

use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::Rng;

use super::pseudo_values::{PseudoValues, lesser, whitening};
use crate::dual::Scalar;
use crate::profile::derived::Extended;
use crate::profile::prelude::*;
use crate::profile::samples::mean;
use crate::rows::kernels;
use crate::simd::MAX_LANES;

/// The Bartlett correction is about d/2 times the concentration. Below this it is a tenth of the
/// Monte Carlo error of 9,999 resamples, and the statistics are drawn from the chi-square.
const NEGLIGIBLE: f64 = 1e-3;
/// A long sample keeps this many of its largest rows, times d + 1, and as many stand for the rest.
/// What those lose of the skewness moves a bound by under 0.01 standard errors.
const KEPT: usize = 128;
/// Samples with more rows together than this many long ones have are resampled as one.
const MAX_SAMPLES: usize = 8;

pub struct Smoothed {
    /// Each has a column for each row.
    samples: Vec<Matrix>,
    rank: usize,
    size: f64,
    concentration: f64,
    smoothing: [f64; 2],
}

#[inline(always)]
fn normal(generator: &mut Generator) -> f64 {
    StandardNormal.sample(generator)
}

/// One of `count` rows, and a factor to blur its size by.
#[inline(always)]
fn blurred(generator: &mut Generator, count: usize, blur: f64) -> (usize, f64) {
    let row = ((u128::from(generator.next_u64()) * count as u128) >> 64) as usize;
    (row, 1.0 + blur * normal(generator))
}

/// The rows repeated by their counts or, if those are too many, fewer with about the same law.
fn condensed(rows: &Matrix, counts: &[f64], mut chosen: Vec<usize>, kept: usize) -> Matrix {
    let square = |row: usize| rows.column(row).norm_squared();
    if chosen.iter().map(|&row| counts[row]).sum::<f64>() <= 2.0 * kept as f64 {
        let repeated = |&row: &usize| std::iter::repeat_n(row, counts[row] as usize);
        return rows.select_columns(&chosen.iter().flat_map(repeated).collect::<Vec<_>>());
    }
    let larger = |a: &usize, b: &usize| square(*b).total_cmp(&square(*a)).then(a.cmp(b));
    let top = kept.min(chosen.len());
    chosen.select_nth_unstable_by(top - 1, larger);
    chosen[..top].sort_unstable_by(larger);
    let (mut columns, mut rest) = (Vec::new(), Vec::new());
    for row in chosen {
        let copies = counts[row].min((kept - columns.len()) as f64);
        columns.extend((0..copies as usize).map(|_| rows.column(row).into_owned()));
        rest.push((row, (counts[row] - copies) * square(row)));
    }
    // The synthetic rows come in opposite pairs, each with an equal share of the sum of squares.
    let share = rest.iter().map(|each| each.1).sum::<f64>() / (kept / 2) as f64;
    let mut owed = 0.5 * share;
    for (row, squares) in rest.into_iter().filter(|each| each.1 > 0.0) {
        owed += squares;
        while owed >= share && columns.len() < 2 * kept {
            let column = rows.column(row) * (0.5 * share / square(row)).sqrt();
            columns.extend([-&column, column]);
            owed -= share;
        }
    }
    columns.resize(2 * kept, Vector::zeros(rows.nrows()));
    let mut all = Matrix::from_columns(&columns);
    let excess = all.column_sum() / kept as f64;
    all.columns_mut(kept, kept).column_iter_mut().for_each(|mut column| column -= &excess);
    all
}

impl Smoothed {
    pub fn new(values: &PseudoValues, whitening: &Matrix, size: f64) -> Result<Self> {
        let (rank, length) = (whitening.nrows(), values.rows.rows());
        room_for(length, 2 * values.rows.width() + rank + 4)?;
        let rows = whitening * values.rows.to_matrix().transpose() / size;
        let counts = Column::all_counts(values.counts.as_ref(), length);
        let fourths = rows.column_iter().zip(&counts).map(|(u, c)| c * u.norm_squared().powi(2));
        let concentration = fourths.sum::<f64>() / (rank * rank).max(1) as f64;
        let (mut samples, kept) = (Vec::new(), KEPT * (rank + 1));
        if 0.5 * rank as f64 * concentration > NEGLIGIBLE {
            let each = values.samples.iter().map(|sample| sample.clone().collect());
            samples.extend(each.map(|chosen| condensed(&rows, &counts, chosen, kept)));
            if samples.iter().map(Matrix::ncols).sum::<usize>() > MAX_SAMPLES * 2 * kept {
                samples = vec![condensed(&rows, &counts, (0..length).collect(), kept)];
            }
        }
        Ok(Self { samples, rank, size, concentration, smoothing: values.smoothing })
    }

    /// A resample's rows, by column, and its error. The rows are centred, so that their sum of
    /// products is the resample's estimate of that error's covariance.
    fn draw(&self, generator: &mut Generator) -> (Matrix, Vector) {
        let (length, d) = (self.samples.iter().map(Matrix::ncols).sum(), self.rank);
        let (mut rows, mut error, mut first) = (Matrix::zeros(length, d), Vector::zeros(d), 0);
        // A sample understates its population's tails, so each row's size is blurred. Normal noise
        // keeps the rank where there are few rows for each dimension.
        let blur = self.smoothing[0] * (2.0 * self.concentration / d as f64).sqrt();
        let noise = self.smoothing[1] * (d as f64 - 1.0) / (self.size - d as f64).max(1.0);
        for sample in &self.samples {
            let (n, values) = (sample.ncols(), sample.as_slice());
            let slots = rows.as_mut_slice();
            if d == 1 {
                // A copy of the generator can stay in registers.
                let mut local = generator.clone();
                for slot in &mut slots[first..first + n] {
                    let (row, factor) = blurred(&mut local, n, blur);
                    *slot = factor * values[row];
                }
                *generator = local;
            } else {
                let noise = noise * sample.norm() / (sample.len() as f64).sqrt();
                for place in first..first + n {
                    let (row, factor) = blurred(generator, n, blur);
                    for j in 0..d {
                        slots[j * length + place] =
                            factor * values[row * d + j] + noise * normal(generator);
                    }
                }
            }
            let inflation = (n as f64 / (n as f64 - 1.0).max(1.0)).sqrt();
            for (column, error) in slots.chunks_mut(length).zip(&mut error) {
                let local = &mut column[first..first + n];
                let (whole, rest) = local.split_at(n - n % MAX_LANES);
                let sum = kernels::sum(whole) + rest.iter().sum::<f64>();
                local.iter_mut().for_each(|value| *value = (*value - sum / n as f64) * inflation);
                *error += sum;
            }
            first += n;
        }
        (rows, error)
    }

    fn statistic(&self, generator: &mut Generator) -> Result<f64> {
        if self.samples.is_empty() {
            let square: f64 = (0..self.rank).map(|_| normal(generator).powi(2)).sum();
            return Ok(square.copysign(normal(generator)));
        }
        let (rows, error) = self.draw(generator);
        let length = rows.nrows() as f64;
        if self.rank > 1 {
            let source = mean(Table::from_matrix(&rows), None, Likelihood::EMPIRICAL, None)?;
            let (whitening, extended) = (whitening(&*source)?, Extended::rough(source, self.size));
            return Ok(lesser(&extended, &whitening, &(error / -length))?.value());
        }
        let rows = Scalar::of_resample(Vec::from(rows.data).into(), None, length)?;
        let statistic = rows.lesser(-error[0] / length, 0.5 / self.size)?;
        Ok(statistic.copysign(error[0]))
    }

    pub fn replicate(&self, streams: &[Stream], out: &mut [f64]) -> Result<()> {
        for (stream, slot) in streams.iter().zip(out) {
            let statistic = self.statistic(&mut stream.generator())?;
            *slot = if self.rank > 1 { statistic.abs() } else { statistic };
            checkpoint()?;
        }
        Ok(())
    }
}
