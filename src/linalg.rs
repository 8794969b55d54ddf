//! The algebra that nalgebra lacks: ranks, complements, and indefinite and tridiagonal systems.

use crate::blocked::{self, Triangle, cholesky, divided, times};
use crate::error::Result;
use crate::parallel::checkpoint;
use crate::simd::{Simd, dispatch, lanes, splat};

pub type Vector = nalgebra::DVector<f64>;
pub type Matrix = nalgebra::DMatrix<f64>;

/// The power of two that brings `size` into [1, 2), so that scaling by it never rounds.
pub fn unit_scale(size: f64) -> f64 {
    if size == 0.0 || !size.is_finite() {
        return 1.0;
    }
    let exponent = (size.abs().to_bits() >> 52).clamp(1, 2045);
    f64::from_bits((2046 - exponent) << 52)
}

/// The Euclidean length, safe from overflow and underflow.
pub fn length<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().fold(0.0, |total: f64, value| total.hypot(*value))
}

/// A sum that carries its rounding along.
pub fn accurate_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let (sum, error) = terms.fold((0.0, 0.0), |(sum, error): (f64, f64), term| {
        let (next, part) = (sum + term, (sum + term) - sum);
        (next, error + ((sum - (next - part)) + (term - part)))
    });
    sum + error
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// Solves a symmetric system, from its right side, by preconditioned conjugate gradients. They stop
/// after so many steps, or when the squared residual has fallen by that factor. Where the matrix
/// is not positive definite they stop too, and the result still has a positive product with the
/// right side.
pub fn conjugate_gradients(
    mut residual: Vec<f64>,
    (steps, fall): (usize, f64),
    precondition: impl Fn(&mut [f64]),
    image: impl Fn(&[f64]) -> Vec<f64>,
) -> Result<Vec<f64>> {
    let [mut solution, mut direction] = [(); 2].map(|()| vec![0.0; residual.len()]);
    let (mut first, mut previous) = (None, f64::INFINITY);
    for step in 0..steps {
        crate::parallel::checkpoint()?;
        let mut solved = residual.clone();
        precondition(&mut solved);
        let square = dot(&solved, &residual);
        if square <= fall * *first.get_or_insert(square) {
            break;
        }
        let turned = direction.iter_mut().zip(solved);
        turned.for_each(|(entry, new)| *entry = new + square / previous * *entry);
        let image = image(&direction);
        let length = square / dot(&direction, &image);
        if !(length > 0.0 && length.is_finite()) {
            return Ok(if step == 0 { direction } else { solution });
        }
        solution.iter_mut().zip(&direction).for_each(|(entry, x)| *entry += length * x);
        residual.iter_mut().zip(image).for_each(|(entry, x)| *entry -= length * x);
        previous = square;
    }
    Ok(solution)
}

/// Replaces `right` by the solution of a square system, by elimination with pivoting, unless that is
/// singular. The matrix, which is by column, is spoilt. nalgebra takes several times as long over a
/// small one.
pub fn eliminate(matrix: &mut [f64], right: &mut [f64]) -> bool {
    let size = right.len();
    for k in 0..size {
        let (column, later) = matrix[k * size..].split_at_mut(size);
        let larger =
            |best: usize, i: usize| if column[i].abs() > column[best].abs() { i } else { best };
        let pivot = (k + 1..size).fold(k, larger);
        if column[pivot] == 0.0 {
            return false;
        }
        column.swap(k, pivot);
        column[k] = column[k].recip();
        for other in later.chunks_exact_mut(size).chain([&mut *right]) {
            other.swap(k, pivot);
            let factor = other[k] * column[k];
            other[k + 1..].iter_mut().zip(&column[k + 1..]).for_each(|(x, y)| *x -= factor * y);
        }
    }
    for (k, column) in matrix.chunks_exact(size).enumerate().rev() {
        let solved = right[k] * column[k];
        right[..k].iter_mut().zip(column).for_each(|(x, y)| *x -= solved * y);
        right[k] = solved;
    }
    true
}

pub fn is_finite<'a>(values: impl IntoIterator<Item = &'a f64>) -> bool {
    values.into_iter().all(|value| value.is_finite())
}

/// `1 / size`, or one where there is nothing to scale.
pub fn reciprocal(size: f64) -> f64 {
    if size > f64::MIN_POSITIVE { 1.0 / size } else { 1.0 }
}

pub fn collect(values: impl IntoIterator<Item = f64>) -> Vector {
    Vec::from_iter(values).into()
}

pub fn scale_rows(mut matrix: Matrix, scales: &Vector) -> Matrix {
    matrix.column_iter_mut().for_each(|mut column| column.component_mul_assign(scales));
    matrix
}

pub fn block_diagonal(blocks: &[impl std::borrow::Borrow<Matrix>]) -> Matrix {
    let shapes = || blocks.iter().map(|block| block.borrow().shape());
    let mut whole = Matrix::zeros(shapes().map(|s| s.0).sum(), shapes().map(|s| s.1).sum());
    let mut corner = (0, 0);
    for (block, shape) in blocks.iter().zip(shapes()) {
        whole.view_mut(corner, shape).copy_from(block.borrow());
        corner = (corner.0 + shape.0, corner.1 + shape.1);
    }
    whole
}

pub fn concatenate(parts: impl IntoIterator<Item = impl std::borrow::Borrow<Vector>>) -> Vector {
    let parts: Vec<_> = parts.into_iter().collect();
    parts.iter().map(|part| part.borrow().as_slice()).collect::<Vec<_>>().concat().into()
}

/// A vector cut into consecutive pieces of these lengths.
pub fn split(whole: &Vector, lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = Vector> {
    lengths.scan(0, |first, length| {
        Some(whole.rows(std::mem::replace(first, *first + length), length).into_owned())
    })
}

/// A matrix product in which zero times an infinite standard error is zero.
pub fn product(left: &Matrix, right: &Matrix) -> Matrix {
    let term = |a: f64, b: f64| if a == 0.0 { 0.0 } else { a * b };
    Matrix::from_fn(left.nrows(), right.ncols(), |j, k| {
        (0..left.ncols()).map(|m| term(left[(j, m)], right[(m, k)])).sum()
    })
}

pub fn scalar(value: f64) -> Vector {
    Vector::from_element(1, value)
}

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

/// The inverse of a symmetric matrix, with any negative curvature turned upward.
pub struct Convexified {
    pub inverse: Matrix,
    /// The direction of the most negative curvature, at the length where that curvature is −1.
    pub downhill: Option<Vector>,
}

impl Convexified {
    pub fn new(matrix: Matrix) -> Result<Option<Self>> {
        if !is_finite(&matrix) {
            return Ok(None);
        }
        if let Some(factor) = cholesky(matrix.clone())? {
            let inverse = divided(&factor, Matrix::identity(matrix.nrows(), matrix.nrows()))?;
            return Ok(Some(Self { inverse, downhill: None }));
        }
        let Some(mut eigen) = matrix.try_symmetric_eigen(f64::EPSILON, 10_000) else {
            return Ok(None);
        };
        let least = 1e-13 * eigen.eigenvalues.amax() + 1e-30;
        let (index, lowest) = eigen.eigenvalues.argmin();
        let downhill =
            (lowest < -least).then(|| eigen.eigenvectors.column(index) / (-lowest).sqrt());
        eigen.eigenvalues.apply(|value| *value = 1.0 / value.abs().max(least));
        Ok(Some(Self { inverse: eigen.recompose(), downhill }))
    }
}

/// The factorised matrix of Σ ground·xₖ² + link·(xₖ − xₖ₋₁)², where x before the first is zero. In
/// this form nothing cancels, however much stronger the links are than the ground.
pub struct Tridiagonal {
    /// For each unknown, the reciprocal of its pivot, and the next one's link over that pivot.
    steps: Vec<(f64, f64)>,
}

impl Tridiagonal {
    pub fn new(ground: impl Iterator<Item = f64>, mut links: impl Iterator<Item = f64>) -> Self {
        let mut earlier = links.next().unwrap_or(0.0);
        let step = |ground: f64| {
            let (diagonal, link) = (ground + earlier, links.next().unwrap_or(0.0));
            let inverse = (diagonal + link).recip();
            earlier = diagonal * link * inverse;
            (inverse, link * inverse)
        };
        Self { steps: ground.map(step).collect() }
    }

    pub fn solve(&self, values: &mut [f64]) {
        let mut carried = 0.0;
        for (value, (inverse, share)) in values.iter_mut().zip(&self.steps) {
            (*value, carried) = ((*value + carried) * inverse, (*value + carried) * share);
        }
        for (value, (_, share)) in values.iter_mut().zip(&self.steps).rev() {
            *value += share * carried;
            carried = *value;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_tridiagonal_system() {
        let matrix = Matrix::from_row_slice(3, 3, &[10., -5., 0., -5., 13., -6., 0., -6., 9.]);
        let mut values = [1.0, -2.0, 3.0];
        Tridiagonal::new([1., 2., 3.].into_iter(), [4., 5., 6.].into_iter()).solve(&mut values);
        assert!((matrix * collect(values) - collect([1.0, -2.0, 3.0])).amax() < 1e-14);
    }

    #[test]
    fn elimination_pivots_and_refuses_a_singular_system() {
        let matrix = Matrix::from_row_slice(3, 3, &[0., 2., 3., 4., 1e-9, 9., 7., 8., -1.]);
        let mut values = [1.0, -2.0, 3.0];
        assert!(eliminate(matrix.clone().as_mut_slice(), &mut values));
        assert!((matrix * collect(values) - collect([1.0, -2.0, 3.0])).amax() < 1e-14);
        assert!(!eliminate(&mut [1., 2., 2., 4.], &mut [1., 1.]));
    }

    #[test]
    fn finds_the_rank_the_complement_and_a_solution() {
        let matrix = Matrix::from_row_slice(3, 3, &[1., 2., 3., 4., 5., 9., 7., 8., 15.]);
        let factored = Factored::new(matrix.clone(), 1e-12).unwrap();
        assert_eq!(factored.rank, 2);
        assert!(factored.complement().tr_mul(&matrix).amax() < 1e-13);
        assert!((&matrix * factored.inverse().unwrap() * &matrix - &matrix).amax() < 1e-13);
    }

    #[test]
    fn scales_are_exact_powers_of_two() {
        for size in [1e-300, 0.3, 1.0, 7.0, 1e300] {
            assert!((1.0..2.0).contains(&(size * unit_scale(size))));
            assert_eq!(unit_scale(size).to_bits() << 12, 0);
        }
    }
}
