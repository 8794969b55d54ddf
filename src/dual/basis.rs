//! Rank, and coordinates in which the rows are uncorrelated.
//!
//! A matrix of products resolves a thin direction only to the square root of the precision. So a
//! doubtful direction is measured again, by another pass over the rows in the improved basis.

use super::hull::ROUNDING;
use super::{Query, Sums, Totals};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector};
use crate::parallel::checkpoint;

/// The least share of a column's sum of squares, left by the others, that one pass can measure.
pub const TRUSTED_PIVOT: f64 = 1e-7;

/// The directions in which the rows vary.
pub struct Span {
    /// The rows times this have the identity as their mean product.
    pub whitening: Matrix,
    /// The columns that are combinations of earlier ones, to within their rounding.
    pub dependent: Vec<usize>,
    /// Whether sums of products are accurate enough without the whitening.
    pub is_plain: bool,
}

/// Gram–Schmidt on the columns of `gram`, as combinations of them. A column too near the earlier
/// ones is left unscaled and marked doubtful. One that `is_noise`, given its combination and its
/// length, is left out.
pub fn orthogonalise(
    gram: &Matrix,
    is_noise: impl Fn(&Vector, f64) -> bool,
) -> Result<(Matrix, Vec<usize>, bool)> {
    let width = gram.nrows();
    let mut combinations = Matrix::zeros(width, width);
    let mut accepted = Matrix::zeros(width, width);
    let (mut kept, mut doubtful) = (Vec::with_capacity(width), false);
    for k in 0..width {
        if k % 16 == 15 {
            checkpoint()?;
        }
        let earlier = accepted.view((0, 0), (k, k));
        let overlap = earlier.tr_mul(&gram.view_range(..k, k));
        let mut combination = Vector::zeros(width);
        combination.rows_mut(0, k).gemv(-1.0, &earlier, &overlap, 0.0);
        combination[k] = 1.0;
        let (whole, left) = (gram[(k, k)], gram[(k, k)] - overlap.norm_squared());
        let trusted = left > TRUSTED_PIVOT * whole;
        if whole == 0.0 || is_noise(&combination, left.max(TRUSTED_PIVOT * whole).sqrt()) {
            continue;
        }
        combination /= if trusted { left } else { whole }.sqrt();
        if trusted {
            accepted.set_column(k, &combination);
        }
        doubtful |= !trusted;
        combinations.set_column(k, &combination);
        kept.push(k);
    }
    Ok((combinations.select_columns(&kept), kept, doubtful))
}

/// The span of the rows, from the `totals` of a `query` at zero. `floor` is the size of what was
/// subtracted to form each column, and so of its rounding.
pub fn span(sums: &mut dyn Sums, query: &Query, totals: &Totals, floor: &Vector) -> Result<Span> {
    let (mut query, rank) =
        (Query { task: super::Task::Dual, ..query.clone() }, query.coordinates.len());
    let mut gram = totals.gram.view((0, 0), (rank, rank)) / query.total;
    let mut size = gram.diagonal().map(f64::sqrt);
    if let Some(basis) = &query.basis {
        // The raw columns are out of sight, but each is at least this large.
        size = Vector::from_fn(basis.nrows(), |j, _| {
            let ratios = basis.row(j).zip_map(&size.transpose(), |b, size| size / b.abs());
            Some(ratios.fold(f64::INFINITY, f64::min))
                .filter(|size| size.is_finite())
                .unwrap_or(0.0)
        });
    }
    size.iter_mut().zip(floor).for_each(|(size, floor)| *size += floor);
    let (mut alive, mut totals): (Vec<usize>, _) = ((0..rank).collect(), Totals::default());
    for round in 0..8 {
        if !crate::linalg::is_finite(&gram) {
            break;
        }
        let noise = |direction: &Vector| {
            ROUNDING * direction.iter().zip(&size).map(|(v, s)| v.abs() * s).sum::<f64>()
        };
        let (combinations, kept, doubtful) = orthogonalise(&gram, |way, length| {
            length <= query.basis.as_ref().map_or_else(|| noise(way), |basis| noise(&(basis * way)))
        })?;
        alive = kept.iter().map(|&k| alive[k]).collect();
        let whitening = match query.basis {
            Some(basis) => basis * combinations,
            None => combinations,
        };
        if !doubtful {
            let dependent: Vec<usize> =
                (0..rank).filter(|k| alive.binary_search(k).is_err()).collect();
            return Ok(Span { whitening, is_plain: round == 0 && dependent.is_empty(), dependent });
        }
        (query.coordinates, query.basis) = (Vector::zeros(alive.len()), Some(whitening));
        sums.pass(&query, &mut totals)?;
        gram = &totals.gram / query.total;
    }
    Err(Error::Undefined)
}
