//! Exact binomial tails, as normal deviates. The square of one is a statistic for which the
//! chi-square calibration is the exact test.

use std::f64::consts::{SQRT_2, TAU};

use crate::error::Result;
use crate::roots::{Bracket, Probe, Root};

/// With a greater variance, a tail has too many terms, and the likelihood ratio is as good.
const MAX_VARIANCE: f64 = 1e8;
/// Beyond this statistic a tail underflows.
const MAX_STATISTIC: f64 = 1200.0;
/// Ten times what the greatest variance takes.
const MAX_TERMS: u32 = 100_000;

/// −2 log of the likelihood ratio for the chance `p`, given `k` successes in `n` trials.
pub fn statistic(k: f64, n: f64, p: f64) -> f64 {
    let term = |seen: f64, ratio: f64| if seen > 0.0 { seen * ratio.ln_1p() } else { 0.0 };
    let excess = k - n * p;
    (2.0 * (term(k, excess / (n * p)) + term(n - k, -excess / (n * (1.0 - p))))).max(0.0)
}

/// ln k! − (k ln k − k).
fn stirling_rest(k: f64) -> f64 {
    match k {
        0.0 => 0.0,
        ..1e3 => libm::lgamma(k + 1.0) - k * (k.ln() - 1.0),
        _ => 0.5 * (TAU * k).ln() + 1.0 / (12.0 * k),
    }
}

/// P(K > k) over P(K = k), by the incomplete beta function's continued fraction, so that neither
/// `k` nor `n` need be whole. It converges in about √n steps where k + ½ is above (n + 1)p.
fn tail_ratio(k: f64, n: f64, p: f64) -> f64 {
    let (a, b) = (k + 1.0, n - k);
    // Lentz's recurrences, for the ratios of successive numerators and denominators.
    let (mut above, mut below, mut fraction) = (f64::INFINITY, 1.0, 1.0);
    for j in 1..MAX_TERMS {
        let (m, place) = (f64::from(j / 2), a + f64::from(j));
        let top = if j % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        let term = top * p / (place * (place - 1.0));
        (above, below) = (1.0 + term / above, (1.0 + term * below).recip());
        fraction *= above * below;
        if j > 1 && (above * below - 1.0).abs() < 1e-15 {
            break;
        }
    }
    fraction * p * b / a
}

/// The normal deviate with as much below it as P(K < k) + share·P(K = k).
pub fn deviate(k: f64, n: f64, p: f64, share: f64) -> Result<f64> {
    let ratio = statistic(k, n, p);
    let sign = if k + 0.5 > (n + 1.0) * p { 1.0 } else { -1.0 };
    if n * p * (1.0 - p) > MAX_VARIANCE || ratio > MAX_STATISTIC {
        return Ok(ratio.sqrt().copysign(k - n * p));
    }
    // The nearer tail is summed outward, where its terms fall faster than geometrically.
    let (mut left, mut tail, chance, odds) = match sign > 0.0 {
        true => (n - k, 1.0 - share, p, p / (1.0 - p)),
        false => (k, share, 1.0 - p, (1.0 - p) / p),
    };
    let mut term = 1.0;
    while left >= 1.0 && term > 1e-17 * tail {
        term *= odds * left / (n - left + 1.0);
        (tail, left) = (tail + term, left - 1.0);
    }
    if 0.0 < left && left < 1.0 {
        tail += term * tail_ratio(n - left, n, chance);
    }
    let tail = tail.ln() - 0.5 * ratio + stirling_rest(n) - stirling_rest(k) - stirling_rest(n - k);
    let root = Bracket::new(-40.0, 40.0).solve(ratio.sqrt(), |z| {
        let beyond = 0.5 * libm::erfc(z / SQRT_2);
        Ok(Probe::within(1e-13, tail - beyond.ln(), (-0.5 * z * z).exp() / (TAU.sqrt() * beyond)))
    })?;
    Ok(match root {
        Root::At(z) | Root::Jump { low: z, .. } => sign * z,
        Root::Failed { .. } => f64::NAN,
    })
}
