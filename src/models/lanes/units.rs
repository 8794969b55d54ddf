//! Sums over units whose rows differ from lane to lane.

use super::kernels::logarithms;
use crate::search::lockstep::{At, Sums, add};
use crate::simd::{Lanes, Simd, splat};

/// Each entry of `units` is a unit's t and, if the width is more than one, its z and Jᵀλ. This adds
/// F, and the parts of its second derivatives that are products of those, and replaces each t by
/// c/(1 + t). `counts` are the sample's own.
#[inline(always)]
pub fn add_units<S: Simd>(
    simd: S,
    units: &mut [Lanes<S>],
    width: usize,
    at: At,
    counts: &[f64],
    sums: &mut Sums,
) {
    let (p, q) = (at.theta.read(simd).len(), at.multiplier.read(simd).len());
    let (gram, cross, bend) =
        (sums.gram.write(simd), sums.cross.write(simd), sums.bend.write(simd));
    for (index, (unit, &count)) in units.chunks_exact_mut(width).zip(counts).enumerate() {
        let count = if let Some(counts) = at.counts {
            counts.read(simd)[index]
        } else {
            splat(simd, count)
        };
        let ((t, rest), mut weight) = (unit.split_at_mut(1), [count]);
        logarithms(simd, t, &[count], &mut weight, sums.scalars.write(simd));
        let Some((z, slopes)) = rest.split_at_checked(q) else { continue };
        for j in 0..q {
            add(&mut gram[j * q..][..=j], weight[0] * z[j], z);
        }
        for j in 0..p {
            let factor = weight[0] * slopes[j] * -1.0;
            add(&mut cross[j * q..][..q], factor, z);
            add(&mut bend[j * p..][..=j], factor, slopes);
        }
    }
}

/// Replaces each entry by the mean of the `length` that start at it, for as many as have that many.
#[inline(always)]
pub fn window_means<S: Simd>(simd: S, entries: &mut [Lanes<S>], width: usize, length: usize) {
    let count = entries.len() / width;
    for j in 0..width {
        let mut sum = splat(simd, 0.0);
        for index in 0..length - 1 {
            sum = sum + entries[index * width + j];
        }
        for index in 0..=count - length {
            let whole = sum + entries[(index + length - 1) * width + j];
            sum = whole - entries[index * width + j];
            entries[index * width + j] = whole * (1.0 / length as f64);
        }
    }
}

/// The transpose of [`window_means`], on the first of each entry's values.
#[inline(always)]
pub fn spread_windows<S: Simd>(simd: S, entries: &mut [Lanes<S>], width: usize, length: usize) {
    let (count, zero) = (entries.len() / width, splat(simd, 0.0));
    let mut sum = zero;
    for index in (0..count).rev() {
        if index + 1 >= length {
            sum = sum + entries[(index + 1 - length) * width];
        }
        let own = if index + length <= count { entries[index * width] } else { zero };
        (entries[index * width], sum) = (sum * (1.0 / length as f64), sum - own);
    }
}
