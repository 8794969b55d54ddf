//! Sums over a short run of rows. The data are the same for every lane, and the weights differ.

use std::ops::Range;

use super::tiled::RUN;
use crate::rows::Columns;
use crate::simd::{Lanes, Packs, Register, Simd, dispatch};

/// A run is padded to a multiple of this many rows.
const GROUP: usize = 8;

/// `out += Σ coefficient·column`. Taking few columns at a time reads each in order.
#[inline(always)]
pub fn combine<S: Simd, R: Register<S>>(
    simd: S,
    columns: Columns,
    coefficients: &[R],
    out: &mut [R],
) {
    for first in (0..columns.width()).step_by(4) {
        let some = columns.select(first..columns.width().min(first + 4));
        let part = &coefficients[first..];
        match some.width() {
            1 => combine_some::<S, R, 1>(simd, some, part, out),
            2 => combine_some::<S, R, 2>(simd, some, part, out),
            3 => combine_some::<S, R, 3>(simd, some, part, out),
            _ => combine_some::<S, R, 4>(simd, some, part, out),
        }
    }
}

#[inline(always)]
fn combine_some<S: Simd, R: Register<S>, const W: usize>(
    simd: S,
    columns: Columns,
    coefficients: &[R],
    out: &mut [R],
) {
    let (columns, mut part) = (fixed::<W>(columns, out.len()), [coefficients[0]; W]);
    part.copy_from_slice(&coefficients[..W]);
    // Whole groups of rows have one check of the bounds, and chains that overlap.
    for (group, out) in out.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        let mut totals = *out;
        for j in 0..W {
            let values = &columns[j].as_chunks::<GROUP>().0[group];
            for i in 0..GROUP {
                totals[i] = part[j].mul_add(R::entry(simd, values[i]), totals[i]);
            }
        }
        *out = totals;
    }
}

#[inline(always)]
fn fixed<const W: usize>(columns: Columns<'_>, length: usize) -> [&[f64]; W] {
    let mut fixed = [&[][..]; W];
    for (j, column) in fixed.iter_mut().enumerate() {
        *column = &columns.column(j)[..length];
    }
    fixed
}

/// [`add_products`] of `W` columns with themselves: in one loop, if the sums fit in registers.
#[inline(always)]
fn add_triangle<S: Simd, R: Register<S>, const W: usize>(
    simd: S,
    weights: &[R],
    columns: Columns,
    out: &mut [Lanes<S>],
) {
    if W <= 4 || S::REGISTER_COUNT >= 32 {
        return add_band::<S, R, W, 0, W>(simd, weights, columns, out);
    }
    add_band::<S, R, W, 0, 4>(simd, weights, columns, out);
    add_band::<S, R, W, 4, 5>(simd, weights, columns, out);
    add_band::<S, R, W, 5, W>(simd, weights, columns, out);
}

/// The rows `FROM..TO` of that triangle.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
fn add_band<S: Simd, R: Register<S>, const W: usize, const FROM: usize, const TO: usize>(
    simd: S,
    weights: &[R],
    columns: Columns,
    out: &mut [Lanes<S>],
) {
    if FROM >= TO {
        return;
    }
    let length = columns.column(0).len();
    let (columns, mut products) = (fixed::<W>(columns, length), [[R::entry(simd, 0.0); W]; W]);
    for (i, &weight) in weights[..length].iter().enumerate() {
        for j in FROM..TO {
            let weighted = weight * R::entry(simd, columns[j][i]);
            for k in 0..j + 1 {
                products[j][k] = weighted.mul_add(R::entry(simd, columns[k][i]), products[j][k]);
            }
        }
    }
    for j in FROM..TO {
        for k in 0..j + 1 {
            out[j * W + k] = out[j * W + k] + products[j][k].total();
        }
    }
}

/// `out[j] += Σ weight·column j`.
#[inline(always)]
pub fn add_sums<S: Simd, R: Register<S>>(
    simd: S,
    weights: &[R],
    columns: Columns,
    out: &mut [Lanes<S>],
) {
    for first in (0..columns.width()).step_by(4) {
        let some = columns.select(first..columns.width().min(first + 4));
        let part = &mut out[first..];
        match some.width() {
            1 => sum_some::<S, R, 1>(simd, weights, some, part),
            2 => sum_some::<S, R, 2>(simd, weights, some, part),
            3 => sum_some::<S, R, 3>(simd, weights, some, part),
            _ => sum_some::<S, R, 4>(simd, weights, some, part),
        }
    }
}

#[inline(always)]
fn sum_some<S: Simd, R: Register<S>, const W: usize>(
    simd: S,
    weights: &[R],
    columns: Columns,
    out: &mut [Lanes<S>],
) {
    let (columns, mut totals) = (fixed::<W>(columns, weights.len()), [[R::entry(simd, 0.0); 2]; W]);
    for pair in 0..weights.len() / 2 {
        for j in 0..W {
            for (total, i) in totals[j].iter_mut().zip([2 * pair, 2 * pair + 1]) {
                *total = weights[i].mul_add(R::entry(simd, columns[j][i]), *total);
            }
        }
    }
    for (out, [even, odd]) in out.iter_mut().zip(totals) {
        *out = *out + (even + odd).total();
    }
}

/// `out[label·stride + j] += Σ weight·column j`, over the rows that have each label.
#[inline(always)]
pub fn add_group_sums<S: Simd>(
    simd: S,
    labels: &[u32],
    weights: &[Lanes<S>],
    columns: Columns,
    out: &mut [Lanes<S>],
    stride: usize,
) {
    for first in (0..columns.width()).step_by(4) {
        let some = columns.select(first..columns.width().min(first + 4));
        let part = &mut out[first..];
        match some.width() {
            1 => group_some::<S, 1>(simd, labels, weights, some, part, stride),
            2 => group_some::<S, 2>(simd, labels, weights, some, part, stride),
            3 => group_some::<S, 3>(simd, labels, weights, some, part, stride),
            _ => group_some::<S, 4>(simd, labels, weights, some, part, stride),
        }
    }
}

#[inline(always)]
fn group_some<S: Simd, const W: usize>(
    simd: S,
    labels: &[u32],
    weights: &[Lanes<S>],
    columns: Columns,
    out: &mut [Lanes<S>],
    stride: usize,
) {
    let columns = fixed::<W>(columns, labels.len());
    by_label(
        labels,
        #[inline(always)]
        |label, rows| {
            let Some(out) = out[label * stride..].first_chunk_mut::<W>() else { return };
            let mut sums = *out;
            for i in rows {
                for j in 0..W {
                    sums[j] = weights[i].mul_add(Lanes::entry(simd, columns[j][i]), sums[j]);
                }
            }
            *out = sums;
        },
    )
}

/// Visits the rows in order, with their labels. Where many neighbours share one they come together,
/// so that their sums can stay in registers, and need not each wait for the last to be stored.
#[inline(always)]
pub fn by_label(labels: &[u32], mut visit: impl FnMut(usize, Range<usize>)) {
    for (first, some) in (0..).step_by(RUN / 2).zip(labels.chunks(RUN / 2)) {
        if some.iter().fold(0, |bits, label| bits | (label ^ some[0])) == 0 {
            visit(some[0] as usize, first..first + some.len());
        } else {
            for (row, &label) in (first..).zip(some) {
                visit(label as usize, row..row + 1);
            }
        }
    }
}

/// Copies the lower triangle of a square matrix to the upper.
pub fn mirror(matrix: &mut Packs, size: usize) {
    dispatch!(|simd| {
        let entries = matrix.write(simd);
        for j in 0..size {
            for k in 0..j {
                entries[k * size + j] = entries[j * size + k];
            }
        }
    })
}

/// For each set of weights, `out[j·stride + k] += Σ weight·left j·right k`. With no `right`, it is
/// `left` again, for k ≤ j. Rows at which the left column is zero, as a dummy mostly is, are skipped.
#[inline(always)]
pub fn add_products<S: Simd, R: Register<S>, const K: usize>(
    simd: S,
    weights: [&[R]; K],
    left: Columns,
    right: Option<Columns>,
    mut outs: [&mut [Lanes<S>]; K],
    stride: usize,
) {
    // The narrowest triangles fit in registers whole.
    if right.is_none() && left.width() == stride && stride <= 6 {
        for k in 0..K {
            match stride {
                1 => add_triangle::<S, R, 1>(simd, weights[k], left, outs[k]),
                2 => add_triangle::<S, R, 2>(simd, weights[k], left, outs[k]),
                3 => add_triangle::<S, R, 3>(simd, weights[k], left, outs[k]),
                4 => add_triangle::<S, R, 4>(simd, weights[k], left, outs[k]),
                5 => add_triangle::<S, R, 5>(simd, weights[k], left, outs[k]),
                _ => add_triangle::<S, R, 6>(simd, weights[k], left, outs[k]),
            }
        }
        return;
    }
    let all: [u8; RUN] = const {
        let (mut all, mut row) = ([0; RUN], 0);
        while row < RUN {
            (all[row], row) = (row as u8, row + 1);
        }
        all
    };
    // The most columns whose sums stay in registers.
    let step = if K > 2 && S::REGISTER_COUNT < 32 { 3 } else { 4 };
    for j in 0..left.width() {
        let (x, width) = (left.column(j), right.map_or(j + 1, Columns::width));
        let (mut rows, mut count) = (all, x.len());
        if width > 4 {
            count = 0;
            for (row, &value) in x.iter().enumerate() {
                rows[count % RUN] = row as u8;
                count += usize::from(value != 0.0);
            }
        }
        for first in (0..if count > 0 { width } else { 0 }).step_by(step) {
            let columns = right.unwrap_or(left).select(first..width.min(first + step));
            let (rows, place) = (&rows[..count], j * stride + first);
            match columns.width() {
                1 => block::<S, R, K, 1>(simd, weights, x, columns, rows, &mut outs, place),
                2 => block::<S, R, K, 2>(simd, weights, x, columns, rows, &mut outs, place),
                3 => block::<S, R, K, 3>(simd, weights, x, columns, rows, &mut outs, place),
                _ => block::<S, R, K, 4>(simd, weights, x, columns, rows, &mut outs, place),
            }
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
fn block<S: Simd, R: Register<S>, const K: usize, const N: usize>(
    simd: S,
    mut weights: [&[R]; K],
    x: &[f64],
    columns: Columns,
    rows: &[u8],
    outs: &mut [&mut [Lanes<S>]; K],
    place: usize,
) {
    let (mut others, mut sums) = ([x; N], [[R::entry(simd, 0.0); N]; K]);
    for n in 0..N {
        others[n] = &columns.column(n)[..x.len()];
    }
    for k in 0..K {
        weights[k] = &weights[k][..x.len()];
    }
    for &row in rows {
        let row = usize::from(row);
        for k in 0..K {
            let weighted = weights[k][row] * R::entry(simd, x[row]);
            for n in 0..N {
                sums[k][n] = weighted.mul_add(R::entry(simd, others[n][row]), sums[k][n]);
            }
        }
    }
    for k in 0..K {
        for n in 0..N {
            outs[k][place + n] = outs[k][place + n] + sums[k][n].total();
        }
    }
}
