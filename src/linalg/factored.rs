//! Ranks, complements and least squares.

use super::{Matrix, dot};
use crate::blocked::{self, Triangle, times};
use crate::error::Result;
use crate::parallel::checkpoint;
use crate::simd::{Simd, dispatch, lanes, splat};

/// [`dot`], in registers.
#[inline(always)]
fn inner<S: Simd>(simd: S, left: &[f64], right: &[f64]) -> f64 {
    let (mut totals, whole) = ([splat(simd, 0.0); 2], left.len() / (2 * S::F64_LANES));
    let [a, b] = [lanes(simd, left).as_chunks::<2>().0, lanes(simd, right).as_chunks::<2>().0];
    for (a, b) in a.iter().zip(b) {
        totals = [a[0].mul_add(b[0], totals[0]), a[1].mul_add(b[1], totals[1])];
    }
    let done = 2 * S::F64_LANES * whole;
    dot(&left[done..], &right[done..]) + if whole > 0 { (totals[0] + totals[1]).sum() } else { 0.0 }
}

/// Reflects a vector in the plane normal to a unit axis.
#[inline(always)]
fn reflect<S: Simd>(simd: S, axis: &[f64], vector: &mut [f64]) {
    let factor = -2.0 * inner(simd, axis, vector);
    for (entry, along) in vector.iter_mut().zip(axis) {
        *entry += factor * along;
    }
}

/// A rank-revealing QR factorisation: Householder reflections with column pivoting.
pub struct Factored {
    /// Square and orthogonal. Its first `rank` columns span those of the matrix.
    orthogonal: Matrix,
    triangle: Matrix,
    pivots: Vec<usize>,
    pub rank: usize,
}

impl Factored {
    /// A column is dependent when no more than `tolerance` of it is left by the others.
    pub fn new(mut matrix: Matrix, tolerance: f64) -> Result<Self> {
        let (rows, columns) = matrix.shape();
        let mut orthogonal = Matrix::identity(rows, rows);
        let mut pivots: Vec<usize> = (0..columns).collect();
        let mut squares = Vec::from_iter(matrix.column_iter().map(|each| each.norm_squared()));
        let (mut rank, mut axis) = (0, Vec::new());
        while rank < rows.min(columns) {
            let left = (rank..columns).map(|j| (j, squares[j]));
            let (pivot, square) = left.fold((rank, 0.0), |a, b| if b.1 > a.1 { b } else { a });
            if square.sqrt() <= tolerance {
                break;
            }
            if rank % 8 == 7 {
                checkpoint()?;
            }
            matrix.swap_columns(rank, pivot);
            pivots.swap(rank, pivot);
            matrix.as_slice()[rank * rows + rank..(rank + 1) * rows].clone_into(&mut axis);
            axis[0] += square.sqrt().copysign(axis[0]);
            let size = dot(&axis, &axis).sqrt();
            axis.iter_mut().for_each(|entry| *entry /= size);
            dispatch!(|simd| {
                for (j, column) in matrix.as_mut_slice().chunks_mut(rows).enumerate().skip(rank) {
                    reflect(simd, &axis, &mut column[rank..]);
                    squares[j] = inner(simd, &column[rank + 1..], &column[rank + 1..]);
                }
                for column in orthogonal.as_mut_slice().chunks_mut(rows) {
                    reflect(simd, &axis, &mut column[rank..]);
                }
            });
            rank += 1;
        }
        let triangle = matrix.view((0, 0), (rank, rank)).upper_triangle();
        Ok(Self { orthogonal: orthogonal.transpose(), triangle, pivots, rank })
    }

    pub fn range(&self) -> Matrix {
        self.orthogonal.columns(0, self.rank).into_owned()
    }

    /// An orthonormal basis of the vectors perpendicular to every column.
    pub fn complement(&self) -> Matrix {
        self.orthogonal.columns_range(self.rank..).into_owned()
    }

    /// The combinations of columns that give `range`. Dependent columns take no part.
    pub fn coefficients(&self) -> Result<Matrix> {
        let mut inverse = Matrix::identity(self.rank, self.rank);
        blocked::solve(self.triangle.as_view(), Triangle::Upper, inverse.as_view_mut())?;
        let mut placed = Matrix::zeros(self.pivots.len(), self.rank);
        (0..self.rank).for_each(|k| placed.set_row(self.pivots[k], &inverse.row(k)));
        Ok(placed)
    }

    /// The least-squares inverse.
    pub fn inverse(&self) -> Result<Matrix> {
        times(&self.coefficients()?, &self.orthogonal.columns(0, self.rank).transpose())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_rank_the_complement_and_a_solution() {
        let matrix = Matrix::from_row_slice(3, 3, &[1., 2., 3., 4., 5., 9., 7., 8., 15.]);
        let factored = Factored::new(matrix.clone(), 1e-12).unwrap();
        assert_eq!(factored.rank, 2);
        assert!(factored.complement().tr_mul(&matrix).amax() < 1e-13);
        assert!((&matrix * factored.inverse().unwrap() * &matrix - &matrix).amax() < 1e-13);
    }
}
