//! Linear algebra on tiles.

use super::{Columns, Tile};
use crate::linalg::Matrix;
use crate::simd::{Lanes, Simd, dispatch, lanes, lanes_mut, splat};

/// `out = constant + Σ coefficient·column`.
pub fn combine(columns: Columns, coefficients: &[f64], constant: f64, out: &mut [f64]) {
    // Eight sums at a time hide the latency of the additions.
    dispatch!(|simd| combine_with::<_, 1, 8>(simd, columns, [coefficients], [constant], [out]));
}

/// Writes the columns times a matrix, plus a constant for each, from column `first` of a tile.
pub fn transform(
    columns: Columns,
    matrix: &Matrix,
    constant: impl Fn(usize) -> f64,
    tile: &mut Tile,
    first: usize,
) {
    let weights = |j: usize| &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()];
    // Three results share each read of a wide tile, which the first-level cache cannot hold.
    let whole = matrix.ncols() / 3 * 3;
    for j in (0..whole).step_by(3) {
        let (three, (_, outs)) = ([j, j + 1, j + 2], tile.split(first + j));
        let (weights, constants) = (three.map(weights), three.map(&constant));
        dispatch!(|simd| combine_with::<_, 3, 4>(simd, columns, weights, constants, outs));
    }
    for j in whole..matrix.ncols() {
        combine(columns, weights(j), constant(j), tile.column_mut(first + j));
    }
}

/// `M` combinations, `N` registers at a time.
#[inline(always)]
fn combine_with<S: Simd, const M: usize, const N: usize>(
    simd: S,
    columns: Columns,
    coefficients: [&[f64]; M],
    constants: [f64; M],
    mut outs: [&mut [f64]; M],
) {
    let length = lanes(simd, outs[0]).len();
    for group in 0..length / N {
        combine_group::<S, M, N>(simd, columns, coefficients, constants, &mut outs, group * N);
    }
    for first in length / N * N..length {
        combine_group::<S, M, 1>(simd, columns, coefficients, constants, &mut outs, first);
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
fn combine_group<S: Simd, const M: usize, const N: usize>(
    simd: S,
    columns: Columns,
    coefficients: [&[f64]; M],
    constants: [f64; M],
    outs: &mut [&mut [f64]; M],
    first: usize,
) {
    let mut totals = [[splat(simd, 0.0); N]; M];
    for m in 0..M {
        totals[m] = [splat(simd, constants[m]); N];
    }
    for j in 0..coefficients[0].len() {
        let column = &lanes(simd, columns.column(j))[first..first + N];
        let mut factors = [splat(simd, 0.0); M];
        for m in 0..M {
            factors[m] = splat(simd, coefficients[m][j]);
        }
        for k in 0..N {
            for m in 0..M {
                totals[m][k] = column[k].mul_add(factors[m], totals[m][k]);
            }
        }
    }
    for m in 0..M {
        lanes_mut(simd, outs[m])[first..first + N].copy_from_slice(&totals[m]);
    }
}

/// `out = left·right`, row by row.
pub fn multiply(left: &[f64], right: &[f64], out: &mut [f64]) {
    dispatch!(|_simd| {
        for ((slot, a), b) in out.iter_mut().zip(left).zip(right) {
            *slot = a * b;
        }
    });
}

/// `values *= factors`, row by row.
pub fn rescale(values: &mut [f64], factors: &[f64]) {
    dispatch!(|_simd| {
        for (value, factor) in values.iter_mut().zip(factors) {
            *value *= factor;
        }
    });
}

pub fn shift(values: &mut [f64], by: f64) {
    dispatch!(|_simd| {
        for value in values {
            *value += by;
        }
    });
}

pub fn sum(values: &[f64]) -> f64 {
    dispatch!(|simd| {
        let mut total = splat(simd, 0.0);
        for &value in lanes(simd, values) {
            total = total + value;
        }
        total.sum()
    })
}

/// Adds Σ c·ln(1 + t) and the range of t to `scalars`. Each t is replaced by c/(1 + t), and
/// c/(1 + t)² is written to `second`. A resample's logarithms may be rough.
#[inline(always)]
pub fn logarithms<S: Simd>(
    simd: S,
    is_rough: bool,
    t: &mut [Lanes<S>],
    counts: &[Lanes<S>],
    second: &mut [Lanes<S>],
    scalars: &mut [Lanes<S>],
) {
    let (whole, mut sums) = (t.len() / 4 * 4, [splat(simd, 0.0), scalars[1], scalars[2]]);
    for first in (0..whole).step_by(4) {
        let (t, counts, second) = (&mut t[first..], &counts[first..], &mut second[first..]);
        match is_rough {
            true => some_logarithms::<S, 4, true>(t, counts, second, &mut sums),
            false => some_logarithms::<S, 4, false>(t, counts, second, &mut sums),
        }
    }
    for first in whole..t.len() {
        let (t, counts, second) = (&mut t[first..], &counts[first..], &mut second[first..]);
        some_logarithms::<S, 1, false>(t, counts, second, &mut sums);
    }
    (scalars[0], scalars[1], scalars[2]) = (scalars[0] + sums[0], sums[1], sums[2]);
}

#[inline(always)]
fn some_logarithms<S: Simd, const N: usize, const ROUGH: bool>(
    t: &mut [Lanes<S>],
    counts: &[Lanes<S>],
    second: &mut [Lanes<S>],
    [value, lowest, highest]: &mut [Lanes<S>; 3],
) {
    let (t, counts, second, mut counted) =
        (&mut t[..N], &counts[..N], &mut second[..N], [value.all(0.0); N]);
    for j in 0..N {
        counted[j] = counts[j].above(0.0, t[j], counted[j]);
        (*lowest, *highest) = (lowest.min(counted[j]), highest.max(counted[j]));
    }
    let (ln, reciprocals) = Lanes::logarithms_1p::<N, ROUGH>(counted);
    for j in 0..N {
        (*value, t[j]) = (ln[j].mul_add(counts[j], *value), counts[j] * reciprocals[j]);
        second[j] = t[j] * reciprocals[j];
    }
}

/// `out[j] += Σ weight·column j`.
pub fn add_sums(weights: &[f64], columns: Columns, out: &mut [f64]) {
    dispatch!(|simd| {
        let (groups, rest) = lanes(simd, weights).as_chunks::<4>();
        for (j, slot) in out[..columns.width()].iter_mut().enumerate() {
            let (values, last) = lanes(simd, columns.column(j)).as_chunks::<4>();
            let mut totals = [splat(simd, 0.0); 4];
            for (weights, values) in groups.iter().zip(values) {
                for k in 0..4 {
                    totals[k] = weights[k].mul_add(values[k], totals[k]);
                }
            }
            for (weight, value) in rest.iter().zip(last) {
                totals[0] = weight.mul_add(*value, totals[0]);
            }
            *slot += ((totals[0] + totals[1]) + (totals[2] + totals[3])).sum();
        }
    });
}

/// `out[j, k] += Σ weight·left j·right k`. With no `right`, it is `left` again.
pub fn add_products(weights: &[f64], left: Columns, right: Option<Columns>, out: &mut Matrix) {
    dispatch!(|simd| add_products_with(simd, weights, left, right, out));
}

#[inline(always)]
fn add_products_with<S: Simd>(
    simd: S,
    weights: &[f64],
    left: Columns,
    right: Option<Columns>,
    out: &mut Matrix,
) {
    // The largest square of sums that stays in registers.
    let side = if S::REGISTER_COUNT >= 32 { 5 } else { 3 };
    let (symmetric, right) = (right.is_none(), right.unwrap_or(left));
    let (height, out) = (out.nrows(), out.as_mut_slice());
    for j in (0..left.width()).step_by(side) {
        let rows = left.select(j..left.width().min(j + side));
        for k in (0..if symmetric { j + 1 } else { right.width() }).step_by(side) {
            let columns = right.select(k..right.width().min(k + side));
            let mut add = |a: usize, b: usize, sum: f64| {
                out[(k + b) * height + j + a] += sum;
                if symmetric && j + a != k + b {
                    out[(j + a) * height + k + b] += sum;
                }
            };
            macro_rules! by_shape {
                ($($a:literal)*) => {
                    match rows.width() {
                        $($a if symmetric && j == k => block::<S, $a, $a, true>(simd, weights, rows, rows, &mut add),)*
                        $($a => by_shape!($a; 1 2 3 4 5),)*
                        _ => unreachable!(),
                    }
                };
                ($a:literal; $($b:literal)*) => {
                    match columns.width() {
                        $($b => block::<S, $a, $b, false>(simd, weights, rows, columns, &mut add),)*
                        _ => unreachable!(),
                    }
                };
            }
            by_shape!(1 2 3 4 5);
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
fn block<S: Simd, const A: usize, const B: usize, const TRIANGLE: bool>(
    simd: S,
    weights: &[f64],
    left: Columns,
    right: Columns,
    add: &mut impl FnMut(usize, usize, f64),
) {
    let weights = lanes(simd, weights);
    let (mut lefts, mut rights) = ([weights; A], [weights; B]);
    for a in 0..A {
        lefts[a] = &lanes(simd, left.column(a))[..weights.len()];
    }
    for b in 0..B {
        rights[b] = &lanes(simd, right.column(b))[..weights.len()];
    }
    let mut sums = [[splat(simd, 0.0); B]; A];
    for i in 0..weights.len() {
        for a in 0..A {
            let weighted = weights[i] * lefts[a][i];
            for b in 0..B {
                if !TRIANGLE || b <= a {
                    sums[a][b] = weighted.mul_add(rights[b][i], sums[a][b]);
                }
            }
        }
    }
    let mut reduced = [[0.0; B]; A];
    for a in 0..A {
        for b in 0..B {
            if !TRIANGLE || b <= a {
                reduced[a][b] = sums[a][b].sum();
            }
        }
    }
    for a in 0..A {
        for b in 0..if TRIANGLE { a + 1 } else { B } {
            add(a, b, reduced[a][b]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::Table;
    use crate::simd::on_each_instruction_set;

    #[test]
    fn kernels_match_matrix_products_on_every_instruction_set() {
        on_each_instruction_set(|| {
            for (rows, width) in [(8, 1), (24, 4), (72, 7), (256, 13)] {
                let data =
                    Matrix::from_fn(rows, width + 1, |i, j| ((i * 31 + j * j * 7) as f64).sin());
                let mut tile = Tile::new(rows, width + 1);
                Table::from_matrix(&data).read(0..rows, &[], &mut tile, 0);
                let (x, w) = (data.columns(0, width), data.column(width));
                let (columns, weights) = (tile.columns(0..width), tile.column(width));
                for right in [None, Some(columns)] {
                    let mut products = Matrix::zeros(width, width);
                    add_products(weights, columns, right, &mut products);
                    assert!((products - x.tr_mul(&(Matrix::from_diagonal(&w) * x))).amax() < 1e-12);
                }
                let mut sums = x.tr_mul(&-w);
                add_sums(weights, columns, sums.as_mut_slice());
                assert!(sums.amax() < 1e-12);
                let mixing = x.rows(0, width).into_owned();
                let mixed = Table::from_matrix(&x.into_owned()).mixed(mixing.clone());
                assert!((mixed.to_matrix() - x * mixing).amax() < 1e-12);
                let mut combined = w.clone_owned();
                combine(columns, &weights[..width], 2.0, combined.as_mut_slice());
                assert!((combined.add_scalar(-2.0) - x * w.rows(0, width)).amax() < 1e-12);
            }
        });
    }
}
