//! Bartlett constants, from the moments of rows whose mean is zero.

use crate::error::Result;
use crate::linalg::{Matrix, Vector, scale_rows};
use crate::models::Snapshot;
use crate::parallel::checkpoint;

#[derive(Clone, Copy, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Constant {
    Sample,
    /// Liu and Chen's. It is NaN if a denominator or the result is not positive.
    BiasCorrected,
    /// For a scalar mean after Hall's shift.
    LocationAdjusted,
}

pub fn bartlett_constant(rows: &Snapshot, kind: Constant) -> Result<f64> {
    let (whitened, shares) = (rows.whitened()?, rows.shares());
    let rank = whitened.ncols();
    if rank == 0 {
        return Ok(0.0);
    }
    if let Constant::BiasCorrected = kind {
        return bias_corrected(&principal_axes(rows, &shares, rank)?, &shares, rows.total);
    }
    let fourth = whitened.map(|y| y * y).column_sum().map(|square| square * square).dot(&shares);
    let mut third = 0.0;
    for column in whitened.column_iter() {
        third += products(&whitened, &column.component_mul(&shares))?.norm_squared();
    }
    Ok(match kind {
        Constant::LocationAdjusted => 3.0 - fourth / 2.0 + 11.0 / 12.0 * third,
        _ => (fourth / 2.0 - third / 3.0) / rank as f64,
    })
}

/// Σ weight·yyᵀ.
fn products(rows: &Matrix, weights: &Vector) -> Result<Matrix> {
    checkpoint()?;
    Ok(rows.transpose() * scale_rows(rows.clone(), weights))
}

/// The rows on their `rank` principal axes, each scaled to a mean square of one. Jacobi rotations
/// keep the short axes accurate when the columns' units differ widely.
fn principal_axes(snapshot: &Snapshot, shares: &Vector, rank: usize) -> Result<Matrix> {
    let mut rows = snapshot.rows.to_matrix();
    for (mut column, unit) in rows.column_iter_mut().zip(&snapshot.units) {
        column *= (unit / snapshot.units.max()).max(1e-60);
    }
    let product = |rows: &Matrix, j: usize, k: usize| -> f64 {
        let (left, right) = (rows.column(j), rows.column(k));
        left.as_slice()
            .iter()
            .zip(right.as_slice())
            .zip(shares.as_slice())
            .map(|((a, b), share)| a * b * share)
            .sum()
    };
    let width = rows.ncols();
    let before: Vec<f64> = (0..width).map(|j| product(&rows, j, j)).collect();
    let mut squares = before.clone();
    for _ in 0..30 {
        let mut rotated = false;
        for (j, k) in (0..width).flat_map(|j| (0..j).map(move |k| (j, k))) {
            let overlap = product(&rows, j, k);
            let alive = squares[j] > 1e-28 * before[j] && squares[k] > 1e-28 * before[k];
            if alive && overlap.abs() > 1e-12 * squares[j].sqrt() * squares[k].sqrt() {
                let (sine, cosine) =
                    (0.5 * (2.0 * overlap / (squares[j] - squares[k])).atan()).sin_cos();
                let (mut left, mut right) = rows.columns_range_pair_mut(j, k);
                for (a, b) in left.as_mut_slice().iter_mut().zip(right.as_mut_slice()) {
                    (*a, *b) = (cosine * *a + sine * *b, cosine * *b - sine * *a);
                }
                (squares[j], squares[k], rotated) =
                    (product(&rows, j, j), product(&rows, k, k), true);
            }
        }
        checkpoint()?;
        if !rotated {
            break;
        }
    }
    let mut axes: Vec<usize> = (0..width).filter(|&j| squares[j] > 0.0).collect();
    axes.sort_by(|&j, &k| (squares[k] / before[k]).total_cmp(&(squares[j] / before[j])));
    axes.truncate(rank);
    Ok(Matrix::from_columns(
        &axes.iter().map(|&j| rows.column(j) / squares[j].sqrt()).collect::<Vec<_>>(),
    ))
}

fn bias_corrected(rows: &Matrix, shares: &Vector, n: f64) -> Result<f64> {
    let (squares, variance) = (rows.map(|y| y * y), n / (n - 1.0));
    let fourth = products(&squares, shares)?.map_with_location(|j, k, moment| {
        let unbiased =
            (n * moment - (if j == k { 6.0 } else { 2.0 }) * variance.powi(2)) / (n - 4.0);
        let denominator = variance.powi(2) - unbiased / n;
        if denominator > 0.0 { unbiased / denominator } else { f64::NAN }
    });
    let mut third = 0.0;
    for (column, square) in rows.column_iter().zip(squares.column_iter()) {
        let unbiased =
            products(rows, &column.component_mul(shares))?.norm_squared() * (n / (n - 3.0)).powi(2);
        let sixth = squares.column_sum().map(|sum| sum * sum).dot(&square.component_mul(shares));
        third += (unbiased - (sixth - unbiased) / n) / variance.powi(3);
    }
    let constant = (fourth.sum() / 2.0 - third / 3.0) / rows.ncols() as f64;
    Ok(if constant > 0.0 && n > 4.0 { constant } else { f64::NAN })
}
