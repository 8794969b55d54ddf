//! Dense algebra in blocks. For wide matrices it runs at the speed of a product, and hears an
//! interrupt between the blocks. Narrow ones are left to nalgebra.

use nalgebra::{Cholesky, DMatrix as Matrix, DMatrixView as View, DMatrixViewMut as ViewMut, Dyn};

use crate::error::Result;
use crate::parallel::{checkpoint, pieces};

/// Up to this size a matrix is one block. A product is made this many columns at a time.
const NARROW: usize = 64;
const PANEL: usize = 256;

/// `out += factor·left·right`.
fn add_product(
    mut out: ViewMut<f64>,
    factor: f64,
    left: View<f64>,
    right: View<f64>,
) -> Result<()> {
    pieces(0..right.ncols(), PANEL).try_for_each(|columns| {
        let mut panel = out.columns_range_mut(columns.clone());
        panel.gemm(factor, &left, &right.columns_range(columns), 1.0);
        checkpoint()
    })
}

pub fn times(left: &Matrix<f64>, right: &Matrix<f64>) -> Result<Matrix<f64>> {
    if right.ncols() <= PANEL {
        return Ok(left * right);
    }
    let mut out = Matrix::zeros(left.nrows(), right.ncols());
    add_product(out.as_view_mut(), 1.0, left.as_view(), right.as_view())?;
    Ok(out)
}

/// The system takes long to map the pages of a large one, so that is done here, a panel at a time.
pub fn zeros(size: usize) -> Result<Matrix<f64>> {
    let mut entries = Vec::with_capacity(size * size);
    for columns in pieces(0..size, PANEL) {
        checkpoint()?;
        entries.resize(size * columns.end, 0.0);
    }
    Ok(Matrix::from_vec(size, size, entries))
}

/// leftᵀ·right.
pub fn cross(left: &Matrix<f64>, right: &Matrix<f64>) -> Result<Matrix<f64>> {
    if right.ncols() <= NARROW { Ok(left.tr_mul(right)) } else { times(&left.transpose(), right) }
}

/// basisᵀ·matrix·basis.
pub fn in_basis(matrix: &Matrix<f64>, basis: &Matrix<f64>) -> Result<Matrix<f64>> {
    cross(basis, &times(matrix, basis)?)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Triangle {
    Lower,
    Upper,
}

/// Replaces `right` by the solution of a triangular system whose diagonal has no zero.
pub fn solve(triangle: View<f64>, part: Triangle, mut right: ViewMut<f64>) -> Result<()> {
    let (size, half) = (triangle.nrows(), triangle.nrows() / 2);
    if size <= NARROW {
        _ = match part {
            Triangle::Lower => triangle.solve_lower_triangular_mut(&mut right),
            Triangle::Upper => triangle.solve_upper_triangular_mut(&mut right),
        };
        return Ok(());
    }
    let [first, second] =
        if part == Triangle::Lower { [0..half, half..size] } else { [half..size, 0..half] };
    let block = |rows, columns| triangle.view_range(rows, columns);
    solve(block(first.clone(), first.clone()), part, right.rows_range_mut(first.clone()))?;
    let known = right.rows_range(first.clone()).into_owned();
    let rest = right.rows_range_mut(second.clone());
    add_product(rest, -1.0, block(second.clone(), first), known.as_view())?;
    solve(block(second.clone(), second.clone()), part, right.rows_range_mut(second))
}

/// `None` unless the matrix is positive definite.
pub fn cholesky(mut matrix: Matrix<f64>) -> Result<Option<Cholesky<f64, Dyn>>> {
    let (size, half) = (matrix.nrows(), matrix.nrows() / 2);
    if size <= NARROW {
        return Ok(matrix.cholesky());
    }
    let Some(first) = cholesky(matrix.view_range(..half, ..half).into())? else { return Ok(None) };
    let mut across = matrix.view_range(half.., ..half).transpose();
    solve(first.l_dirty().as_view(), Triangle::Lower, across.as_view_mut())?;
    let rest = matrix.view_range(half.., half..) - cross(&across, &across)?;
    let Some(second) = cholesky(rest)? else { return Ok(None) };
    matrix.view_range_mut(..half, ..half).copy_from(first.l_dirty());
    matrix.view_range_mut(half.., ..half).tr_copy_from(&across);
    matrix.view_range_mut(half.., half..).copy_from(second.l_dirty());
    Ok(Some(Cholesky::pack_dirty(matrix)))
}

/// The inverse of the factorised matrix, times `right`.
pub fn divided(factor: &Cholesky<f64, Dyn>, mut right: Matrix<f64>) -> Result<Matrix<f64>> {
    if right.nrows() <= NARROW {
        factor.solve_mut(&mut right);
    } else {
        solve(factor.l_dirty().as_view(), Triangle::Lower, right.as_view_mut())?;
        solve(factor.l_dirty().transpose().as_view(), Triangle::Upper, right.as_view_mut())?;
    }
    Ok(right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_give_what_whole_matrices_do() {
        let rows = Matrix::from_fn(140, 131, |i, j| ((i * i + 7 * j * j + i * j) as f64).sin());
        let right = Matrix::from_fn(131, 260, |i, j| ((3 * i + j * j) as f64).cos());
        let gram = cross(&rows, &rows).unwrap();
        assert!((&gram - rows.tr_mul(&rows)).amax() < 1e-11);
        let solved = divided(&cholesky(gram.clone()).unwrap().unwrap(), right.clone()).unwrap();
        assert!((times(&gram, &solved).unwrap() - right).amax() < 1e-9);
        assert!(cholesky(gram - Matrix::identity(131, 131) * 5.0).unwrap().is_none());
    }
}
