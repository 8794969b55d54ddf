//! Least squares on millions of rows. Near the estimate t = λᵀx·(r − xᵀδ) is tiny in all but a few
//! rows, where r is the residual and δ is θ less its estimate. Those few are kept. For the bulk,
//! Σ ln(1 + t) is a polynomial in λ and δ, whose coefficients are moments of x and r. Means are
//! the case in which x is the centred row, r is one and δ is zero: see [`shifted`].
//!
//! A pass bounds what the polynomial leaves out, and reads every row if that is too much.

use super::shifted::shifted;
use crate::dual::Divergence;
use crate::models::pass::LocalRows;
use crate::models::prelude::*;
use crate::models::{Family, Link, Means, Regression};
use crate::parallel::{self, Chunks};
use crate::rows::TILE_ROWS;

/// With fewer rows the series is too rough, and with more columns it has too many moments.
const MANY_ROWS: usize = 1 << 20;
const MAX_COLUMNS: usize = 8;
/// A row is kept if its whitened square, or that of its regressors, is this many times the mean.
const FAR: f64 = 12.0;
/// The most that the bound may be, as a share of the statistic, which is twice the sum.
const TOLERANCE: f64 = 5e-7;
/// The series is of use if it reaches this far, in standard errors.
const REACH: f64 = 2.6;

/// Each term's coefficient, its powers of λᵀx and xᵀδ, and its power of r.
const TERMS: [(f64, usize, usize, i32); 7] = [
    (-1.0, 1, 1, 0),
    (-0.5, 2, 0, 2),
    (1.0, 2, 1, 1),
    (-0.5, 2, 2, 0),
    (1.0 / 3.0, 3, 0, 3),
    (-1.0, 3, 1, 2),
    (-0.25, 4, 0, 4),
];

pub struct Series {
    estimate: Vector,
    is_of_means: bool,
    /// The sum of zzᵀ over all the rows, which is the metric of λ and δ.
    metric: Matrix,
    /// Of the bulk: Σ x·r, each term's whole tensor, and the greatest of the two whitened squares.
    first: Vector,
    tensors: Vec<Vec<f64>>,
    largest: [f64; 2],
    kept: Option<Local>,
}

/// Sums over some rows. A tensor is held as a matrix between the products of pairs and x or those.
struct Moments {
    first: Vector,
    tensors: Vec<Matrix>,
    largest: [f64; 2],
    /// The rows that are kept, each as x, r and its count.
    kept: Vec<f64>,
}

fn pair(j: usize, k: usize) -> usize {
    j.max(k) * (j.max(k) + 1) / 2 + j.min(k)
}

/// Writes x to the first columns of a tile, and r to the third after them, with any weights in both.
fn fill(sample: &Local, theta: &Vector, rows: Range<usize>, tile: &mut Tile) {
    let p = theta.len();
    let Some(model) = sample.model.least_squares() else {
        let workspace = Tile::new(rows.len(), sample.model.workspace());
        sample.model.fill(&mut RowBatch { theta, multiplier: &[], rows, workspace }, tile);
        return tile.column_mut(p + 2).fill(1.0);
    };
    let coefficients = [(-theta).as_slice(), &[1.0, -1.0][..model.response.width()]].concat();
    model.regressors.read(rows.clone(), &[], tile, 0);
    model.response.read(rows.clone(), &[], tile, p);
    if let Some(weights) = &sample.design.weights {
        let mut roots = Tile::new(rows.len(), 1);
        weights.read(rows, 1.0, 0.0, roots.column_mut(0));
        roots.column_mut(0).iter_mut().for_each(|weight| *weight = weight.sqrt());
        (0..coefficients.len()).for_each(|j| kernels::rescale(tile.column_mut(j), roots.column(0)));
    }
    let (given, [r]) = tile.split(p + 2);
    kernels::combine(given.select(0..coefficients.len()), &coefficients, 0.0, r);
}

impl Moments {
    fn of(
        sample: &Local,
        theta: &Vector,
        whitening: &Matrix,
        limits: [f64; 2],
        rows: Range<usize>,
    ) -> Result<Self> {
        let (p, pairs) = (theta.len(), pair(theta.len(), 0));
        let shapes = TERMS.map(|(_, a, b, _)| [(p, p), (pairs, p), (pairs, pairs)][a + b - 2]);
        let tensors = shapes.map(|(height, width)| Matrix::zeros(height, width)).into();
        let mut sums = Self { first: theta * 0.0, tensors, largest: [0.0; 2], kept: Vec::new() };
        let regression = sample.model.least_squares();
        for rows in pieces(rows, TILE_ROWS) {
            checkpoint()?;
            let (mut data, mut work) =
                (Tile::new(rows.len(), p + 4), Tile::new(rows.len(), pairs.max(p) + 5));
            fill(sample, theta, rows.clone(), &mut data);
            let (given, [squares]) = data.split(p + 3);
            let r = given.column(p + 2);
            let x = given.select(0..p);
            kernels::transform(x, whitening, |_| 0.0, &mut work, 0);
            let (whitened, weights) = work.split::<5>(pairs.max(p));
            Column::read_counts(sample.counts(), rows, weights[0]);
            dispatch!(|_simd| {
                squares.fill(0.0);
                for j in 0..p {
                    squares
                        .iter_mut()
                        .zip(whitened.column(j))
                        .for_each(|(sum, value)| *sum += value * value);
                }
            });
            for (i, ((count, &square), &r)) in
                weights[0].iter_mut().zip(&*squares).zip(r).enumerate()
            {
                if square * r * r > sums.largest[0] || square > sums.largest[1] {
                    if square * r * r <= limits[0] && square <= limits[1] {
                        sums.largest =
                            [sums.largest[0].max(square * r * r), sums.largest[1].max(square)];
                    } else if *count > 0.0 {
                        sums.kept.extend(
                            (0..p).map(|j| x.column(j)[i]).chain([r, std::mem::take(count)]),
                        );
                    }
                }
            }
            for power in 1..5 {
                let (lower, [column]) = work.split(pairs.max(p) + power);
                kernels::multiply(lower.column(lower.width() - 1), r, column);
            }
            for (j, k) in (0..p).flat_map(|j| (0..=j).map(move |k| (j, k))) {
                kernels::multiply(x.column(j), x.column(k), work.column_mut(pair(j, k)));
            }
            let weights = |power: i32| work.column(pairs.max(p) + power as usize);
            kernels::add_sums(weights(1), x, sums.first.as_mut_slice());
            let terms = TERMS.into_iter().zip(&mut sums.tensors);
            for ((_, a, b, power), tensor) in
                terms.filter(|each| each.0.2 == 0 || regression.is_some())
            {
                let left = if a + b == 2 { x } else { work.columns(0..pairs) };
                kernels::add_products(weights(power), left, (a + b == 3).then_some(x), tensor);
            }
        }
        Ok(sums)
    }
}

/// A symmetric tensor, with all its indices but two summed against these vectors.
fn contracted<'a>(tensor: &[f64], p: usize, vectors: impl Iterator<Item = &'a Vector>) -> Matrix {
    let along = |tensor: Vec<f64>, vector: &Vector| {
        tensor.chunks(p).map(|row| crate::linalg::dot(row, vector.as_slice())).collect()
    };
    Matrix::from_vec(p, p, vectors.fold(tensor.to_vec(), along))
}

impl Series {
    /// `totals` are those of a pass at θ and a multiplier of zero: a joint one, except for means.
    pub fn new(sample: &Local, theta: &Vector, totals: &Totals) -> Result<Option<Self>> {
        let (Units { shape, total, is_replicate, .. }, p) = (sample.units(), theta.len());
        let is_plain =
            sample.design.grouping.is_none() && sample.design.side.is_none() && !is_replicate;
        let is_long = shape.rows >= MANY_ROWS && p <= MAX_COLUMNS;
        let metric = totals.gram.view((0, 0), (p, p)).into_owned();
        let factor = || metric.clone().cholesky()?.unpack().try_inverse();
        let is_of_means = shape.structure == Structure::Location;
        let is_linear = is_of_means || sample.model.least_squares().is_some();
        let Some(inverse) = (is_plain && is_long && is_linear).then(factor).flatten() else {
            return Ok(None);
        };
        room_for(2 * shape.rows / FAR as usize, 4 * (p + 2))?;
        let jacobian = if is_of_means { &-&metric } else { &totals.jacobian };
        let means = [p as f64 / total, -(&inverse * jacobian).dot(&inverse) / total];
        let slopes = if is_of_means { Some(&metric * 0.0) } else { jacobian.clone().try_inverse() };
        let (chunks, limits) = (Chunks::new(shape.rows, 1 << 16, 16), means.map(|mean| FAR * mean));
        let of_chunk =
            |k| Moments::of(sample, theta, &inverse.transpose(), limits, chunks.range(k));
        let parts = parallel::map(chunks.count(), 1, of_chunk)?;
        let whole = |(index, (_, a, b, _)): (usize, (f64, usize, usize, i32))| {
            let sum: Matrix = parts[1..]
                .iter()
                .fold(parts[0].tensors[index].clone(), |sum, part| sum + &part.tensors[index]);
            let entry =
                |place: usize| match ([1, p, p * p, p * p * p].map(|unit| place / unit % p), a + b)
                {
                    ([j, k, ..], 2) => sum[(j, k)],
                    ([j, k, l, _], 3) => sum[(pair(j, k), l)],
                    ([j, k, l, m], _) => sum[(pair(j, k), pair(l, m))],
                };
            (0..p.pow((a + b) as u32)).map(entry).collect()
        };
        let kept: Vec<f64> = parts.iter().flat_map(|part| part.kept.iter().copied()).collect();
        let kept = Matrix::from_row_slice(kept.len() / (p + 2), p + 2, &kept);
        let table =
            |columns: Range<usize>| Table::from_matrix(&kept.columns_range(columns).into_owned());
        let (family, link, counts) =
            (Family::Gaussian, Link::Identity, table(p + 1..p + 2).single().cloned());
        let (regressors, response) = (table(0..p), table(p..p + 1));
        let model: Arc<dyn Model> = match is_of_means {
            true => Arc::new(Means::new(regressors, Vec::new())),
            false => Arc::new(Regression { regressors, instruments: None, response, family, link }),
        };
        let series = Self {
            estimate: theta.clone(),
            is_of_means,
            metric,
            first: parts.iter().fold(theta * 0.0, |sum, part| sum + &part.first),
            tensors: TERMS.into_iter().enumerate().map(whole).collect(),
            largest: [0, 1]
                .map(|k| parts.iter().fold(0.0, |most: f64, part| most.max(part.largest[k]))),
            kept: (kept.nrows() > 0).then(|| Local::new(model, Arc::default(), counts)),
        };
        let Some(lift) = slopes.map(|slopes| slopes * &series.metric) else {
            return Ok(None);
        };
        let is_reached =
            |axis: Vector| series.bulk(&axis, &(&lift * &axis)).1 < TOLERANCE * REACH * REACH;
        Ok(inverse.row_iter().all(|axis| is_reached(axis.transpose() * REACH)).then_some(series))
    }

    /// The bulk's part of a joint pass, and a bound on its error.
    fn bulk(&self, multiplier: &Vector, shift: &Vector) -> (Totals, f64) {
        let (p, both) = (shift.len(), crate::linalg::concatenate([multiplier, shift]));
        let (mut gradient, mut hessian, mut values) = (
            self.first.clone().resize_vertically(2 * p, 0.0),
            Matrix::zeros(2 * p, 2 * p),
            Vec::new(),
        );
        for ((coefficient, a, b, _), tensor) in TERMS.into_iter().zip(&self.tensors) {
            let mut second = Matrix::zeros(2 * p, 2 * p);
            for (j, k, ways) in
                [(0, 0, a * (a - 1)), (0, 1, a * b), (1, 1, b * b.saturating_sub(1))]
            {
                if ways > 0 {
                    let vectors = std::iter::repeat_n(multiplier, a + j + k - 2)
                        .chain(std::iter::repeat_n(shift, b - j - k));
                    second
                        .view_mut((j * p, k * p), (p, p))
                        .copy_from(&(contracted(tensor, p, vectors) * (coefficient * ways as f64)));
                }
            }
            second.fill_lower_triangle_with_upper_triangle();
            // A term is homogeneous, so by Euler's theorem its Hessian gives the rest.
            let slope = &second * &both / (a + b - 1) as f64;
            values.push(slope.dot(&both) / (a + b) as f64);
            (gradient, hessian) = (gradient + slope, hessian + second);
        }
        let length = |vector: &Vector| vector.dot(&(&self.metric * vector)).sqrt();
        let (direct, mixed) = (
            length(multiplier) * self.largest[0].sqrt(),
            length(multiplier) * length(shift) * self.largest[1],
        );
        let [squares, shifted, fourths] =
            [-2.0 * values[1], -2.0 * values[3], -4.0 * values[6]].map(f64::abs);
        let bound = 0.2 * direct * fourths
            + (direct + mixed) * shifted
            + f64::min(direct * (fourths * shifted).sqrt(), mixed * (fourths * squares).sqrt());
        let jacobian = -Matrix::from_vec(p, p, self.tensors[0].clone());
        for corner in [(0, p), (p, 0)] {
            hessian.view_mut(corner, (p, p)).zip_apply(&jacobian, |entry, slope| *entry -= slope);
        }
        let (value, highest) =
            (self.first.dot(multiplier) + values.iter().sum::<f64>(), direct + mixed);
        let totals = Totals {
            value,
            lowest: -highest,
            highest,
            gradient,
            gram: -hessian,
            jacobian,
            curvature: Matrix::zeros(p, p),
        };
        (totals, if highest < 0.5 { bound / (1.0 - highest) } else { f64::INFINITY })
    }

    /// Answers a query at this δ, unless the series would leave out too much.
    fn pass(&self, query: &Query, shift: &Vector, totals: &mut Totals) -> Result<bool> {
        let ((mut bulk, bound), p) = (self.bulk(&query.coordinates, shift), shift.len());
        let size = query.coordinates.dot(&(&self.metric * &query.coordinates));
        if bound > query.slack.max(TOLERANCE * size.max(1.0)) {
            return Ok(false);
        }
        match &self.kept {
            Some(kept) => kept.at(shift)?.pass(query, totals)?,
            None => totals.reset(query, p, p),
        }
        if query.task == Task::Dual {
            let (gradient, gram) =
                (bulk.gradient.rows(0, p).into(), bulk.gram.view((0, 0), (p, p)).into());
            let (jacobian, curvature) = (Matrix::zeros(p, 0), Matrix::zeros(0, 0));
            bulk = Totals { gradient, gram, jacobian, curvature, ..bulk };
        }
        totals.merge(&bulk);
        Ok(true)
    }

    pub fn at<'a>(&'a self, whole: LocalRows<'a>, theta: &Vector) -> Box<dyn Sums + 'a> {
        Box::new(SeriesRows { series: self, whole, shift: theta - &self.estimate })
    }
}

struct SeriesRows<'a> {
    series: &'a Series,
    whole: LocalRows<'a>,
    shift: Vector,
}

impl Sums for SeriesRows<'_> {
    fn equations(&self) -> usize {
        self.whole.equations()
    }

    fn total(&self) -> f64 {
        self.whole.total()
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        let is_plain = query.basis.is_none() && query.divergence == Divergence::Empirical;
        let (series, shift) = (self.series, &self.shift);
        let is_answered = match is_plain && matches!(query.task, Task::Dual | Task::Joint) {
            true if series.is_of_means => shifted(query, shift, totals, |query, totals| {
                series.pass(query, &(shift * 0.0), totals)
            })?,
            true => series.pass(query, shift, totals)?,
            false => false,
        };
        if is_answered { Ok(()) } else { self.whole.pass(query, totals) }
    }
}
