//! Small dense algebra on a different matrix in each lane. Matrices are by row.

use crate::simd::{Lanes, Simd, splat};

#[inline(always)]
pub fn dot<S: Simd>(simd: S, left: &[Lanes<S>], right: &[Lanes<S>]) -> Lanes<S> {
    let (mut totals, length) = ([splat(simd, 0.0); 4], left.len().min(right.len()));
    let ((lefts, left), (rights, right)) =
        (left[..length].as_chunks::<4>(), right[..length].as_chunks::<4>());
    if length >= 4 {
        for (a, b) in lefts.iter().zip(rights) {
            for k in 0..4 {
                totals[k] = a[k].mul_add(b[k], totals[k]);
            }
        }
        totals[0] = (totals[0] + totals[1]) + (totals[2] + totals[3]);
    }
    for (a, b) in left.iter().zip(right) {
        totals[0] = a.mul_add(*b, totals[0]);
    }
    totals[0]
}

/// `out += factor·values`.
#[inline(always)]
pub fn add<S: Simd>(out: &mut [Lanes<S>], factor: Lanes<S>, values: &[Lanes<S>]) {
    for (out, value) in out.iter_mut().zip(values) {
        *out = factor.mul_add(*value, *out);
    }
}

/// Replaces a lower triangle by L, with the diagonal of D⁻¹, where it is L·D·Lᵀ. A pivot is taken
/// by its size, and one below `least` is replaced by `substitute`. Returns a value that is positive
/// unless a pivot was negative beyond `least`. `row` is for working.
#[inline(always)]
pub fn factorise<S: Simd>(
    simd: S,
    matrix: &mut [Lanes<S>],
    row: &mut [Lanes<S>],
    [least, substitute]: [Lanes<S>; 2],
) -> Lanes<S> {
    let (size, mut lowest) = (row.len(), splat(simd, f64::INFINITY));
    for j in 0..size {
        let (above, rest) = matrix.split_at_mut(j * size);
        for k in 0..j {
            row[k] = rest[k] - dot(simd, &row[..k], &above[k * size..]);
            rest[k] = row[k] * above[k * size + k];
        }
        let pivot = rest[j] - dot(simd, &row[..j], rest);
        lowest = lowest.min(pivot + least);
        rest[j] = splat(simd, 1.0) / (pivot.abs() - least).above(0.0, pivot.abs(), substitute);
    }
    lowest
}

/// Multiplies a vector by L⁻¹.
#[inline(always)]
pub fn forward<S: Simd>(simd: S, factor: &[Lanes<S>], vector: &mut [Lanes<S>]) {
    let size = vector.len();
    for j in 1..size {
        vector[j] = vector[j] - dot(simd, &vector[..j], &factor[j * size..]);
    }
}

/// Multiplies a vector by D⁻¹.
#[inline(always)]
pub fn scale<S: Simd>(factor: &[Lanes<S>], vector: &[Lanes<S>], out: &mut [Lanes<S>]) {
    for (j, out) in out.iter_mut().enumerate() {
        *out = vector[j] * factor[j * vector.len() + j];
    }
}

/// Multiplies a vector by L⁻ᵀ.
#[inline(always)]
pub fn backward<S: Simd>(factor: &[Lanes<S>], vector: &mut [Lanes<S>]) {
    let size = vector.len();
    for j in (1..size).rev() {
        let (earlier, rest) = vector.split_at_mut(j);
        add(earlier, rest[0] * -1.0, &factor[j * size..]);
    }
}
