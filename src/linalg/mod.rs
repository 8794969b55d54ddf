//! The algebra that nalgebra lacks: ranks, complements, and indefinite and tridiagonal systems.

mod factored;

pub use factored::Factored;

use crate::blocked::{cholesky, divided};
use crate::error::Result;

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

/// A sum, and the rounding that it has lost.
#[derive(Clone, Copy, Default)]
pub struct Sum(pub f64, pub f64);

impl Sum {
    pub fn plus(self, term: f64) -> Self {
        let sum = self.0 + term;
        let part = sum - self.0;
        Self(sum, self.1 + ((self.0 - (sum - part)) + (term - part)))
    }
}

pub fn accurate_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let Sum(sum, lost) = terms.fold(Sum::default(), Sum::plus);
    sum + lost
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
    fn scales_are_exact_powers_of_two() {
        for size in [1e-300, 0.3, 1.0, 7.0, 1e300] {
            assert!((1.0..2.0).contains(&(size * unit_scale(size))));
            assert_eq!(unit_scale(size).to_bits() << 12, 0);
        }
    }
}
