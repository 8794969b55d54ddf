//! Sums over units whose rows differ from lane to lane.

use super::tiled::RUN;
use crate::parallel::pieces;
use crate::rows::kernels::logarithms;
use crate::search::lockstep::{At, LaneSums, dot};
use crate::simd::{Lanes, Simd, splat};

/// `columns` are `height` long: each unit's t, and perhaps its z and Jᵀλ. This adds F, and the
/// parts of its second derivatives that are products of those, and replaces each t by c/(1 + t).
/// `counts` are the sample's own.
#[inline(always)]
pub fn add_units<S: Simd>(
    simd: S,
    columns: &mut [Lanes<S>],
    height: usize,
    at: At,
    counts: &[f64],
    sums: &mut LaneSums,
) {
    let (p, q) = (at.theta.read(simd).len(), at.multiplier.read(simd).len());
    let (gram, cross, bend) =
        (sums.gram.write(simd), sums.cross.write(simd), sums.bend.write(simd));
    let (t, rest) = columns.split_at_mut(height);
    let (mut weights, mut work) = ([splat(simd, 0.0); RUN], [splat(simd, 0.0); RUN]);
    for units in pieces(0..counts.len(), RUN) {
        let work = &mut work[..units.len()];
        for (slot, unit) in work.iter_mut().zip(units.clone()) {
            *slot = if let Some(own) = at.counts {
                own.read(simd)[unit]
            } else {
                splat(simd, counts[unit])
            };
        }
        logarithms(
            simd,
            at.counts.is_some(),
            &mut t[units.clone()],
            work,
            &mut weights,
            sums.scalars.write(simd),
        );
        for j in 0..if rest.is_empty() { 0 } else { q + p } {
            for ((slot, weight), value) in
                work.iter_mut().zip(&weights).zip(&rest[j * height + units.start..])
            {
                *slot = *weight * *value;
            }
            for k in 0..=j {
                let (out, sign) = match (j.checked_sub(q), k.checked_sub(q)) {
                    (None, _) => (&mut gram[j * q + k], 1.0),
                    (Some(j), None) => (&mut cross[j * q + k], -1.0),
                    (Some(j), Some(k)) => (&mut bend[j * p + k], -1.0),
                };
                *out = *out + dot(simd, work, &rest[k * height + units.start..]) * sign;
            }
        }
    }
}

/// Replaces each entry by the mean of the `length` that start at it, for as many as have that many.
#[inline(always)]
pub fn window_means<S: Simd>(simd: S, entries: &mut [Lanes<S>], length: usize) {
    let mut sum = splat(simd, 0.0);
    for entry in &entries[..length - 1] {
        sum = sum + *entry;
    }
    for index in 0..=entries.len() - length {
        let whole = sum + entries[index + length - 1];
        (sum, entries[index]) = (whole - entries[index], whole * (1.0 / length as f64));
    }
}

/// The transpose of [`window_means`].
#[inline(always)]
pub fn spread_windows<S: Simd>(simd: S, entries: &mut [Lanes<S>], length: usize) {
    let (count, mut sum) = (entries.len(), splat(simd, 0.0));
    for index in (0..count).rev() {
        if index + 1 >= length {
            sum = sum + entries[index + 1 - length];
        }
        let own = if index + length <= count { entries[index] } else { splat(simd, 0.0) };
        (entries[index], sum) = (sum * (1.0 / length as f64), sum - own);
    }
}
