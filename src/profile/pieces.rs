//! Every value that a test does not reject, where those need not be one interval.
//!
//! Beyond each end of the interval the statistic is tried at distances that grow geometrically,
//! and at the bottom of each dip among them. A piece narrower than that finds is missed.

use super::many::{ends, test, tests};
use crate::profile::prelude::*;
use crate::roots::golden_section;

/// In standard errors: the first distance, and its growth out to where the statistic levels off.
const FIRST: f64 = 0.25;
const GROWTH: f64 = 1.4;
const LEVELLED: f64 = 1e3;
/// These stand for infinity. Rounding may defeat them, and then they are passed over.
const REMOTE: [f64; 3] = [1e4, 1e5, 1e7];
/// A dip is looked into if it comes within this multiple of the critical value, by these steps.
const DIP: f64 = 2.0;
const DIP_STEPS: usize = 12;

/// The ends of the pieces, in increasing order. An end that could not be found is NaN.
pub fn pieces(profile: &dyn Profile, critical: f64) -> Result<Vec<f64>> {
    let interval = ends(&[(profile, -1.0, critical), (profile, 1.0, critical)])?;
    let mut below = beyond(profile, interval[0], -1.0, critical)?;
    below.reverse();
    Ok([below, interval.clone(), beyond(profile, interval[1], 1.0, critical)?].concat())
}

/// The ends of the further pieces on one side, going outward.
fn beyond(profile: &dyn Profile, end: f64, sign: f64, critical: f64) -> Result<Vec<f64>> {
    let (unit, (low, high)) = (sign * unit_lengths(profile)?[0], profile.range()[0]);
    let limit = if sign > 0.0 { high } else { low };
    let at = |distance: f64| scalar(end + unit * distance);
    let near = std::iter::successors(Some(FIRST), |last| Some(last * GROWTH));
    let distances: Vec<f64> = (near.take_while(|&distance| distance < LEVELLED).chain(REMOTE))
        .filter(|&distance| (limit - at(distance)[0]) * sign > 0.0)
        .collect();
    let wanted: Vec<_> = distances.iter().map(|&distance| (profile, at(distance))).collect();
    let mut tried: Vec<(f64, f64)> = (distances.into_iter().zip(tests(&wanted, f64::INFINITY)?))
        // A search that failed may still have found weights that put the value inside.
        .map(|(distance, optimum)| (distance, optimum.statistic))
        .filter(|&(distance, statistic)| distance < LEVELLED || statistic.is_finite())
        .collect();
    let is_dip = |each: &&[(f64, f64)]| {
        (critical..DIP * critical).contains(&each[1].1)
            && each[1].1 < 0.999 * each[0].1.min(each[2].1)
    };
    for mut best in tried.windows(3).filter(is_dip).map(|each| each[1]).collect::<Vec<_>>() {
        for _ in 0..DIP_STEPS {
            let places = tried.iter().map(|each| each.0);
            let Some(next) = golden_section(places, best.0, 0.0) else { break };
            let found = (next, test(profile, at(next))?.statistic);
            best = if found.1 < best.1 { found } else { best };
            tried.push(found);
        }
    }
    tried.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut found, mut last) = (Vec::new(), 0.0);
    for (distance, statistic) in tried {
        let was_inside = found.len() % 2 == 1;
        if (statistic <= critical) != was_inside {
            let rising = if was_inside { 1.0 } else { -1.0 };
            let bracket = Bracket { relative: 1e-12, ..Bracket::new(last, distance) };
            let root = bracket.solve(0.5 * (last + distance), |distance| {
                let excess = test(profile, at(distance))?.value() - critical;
                Ok(Probe::within(1e-9, rising * excess, f64::NAN))
            })?;
            found.push(match root {
                Root::At(distance) | Root::Jump { low: distance, .. } => at(distance)[0],
                Root::Failed { .. } => f64::NAN,
            });
        }
        last = distance;
    }
    found.extend((found.len() % 2 == 1).then_some(limit));
    Ok(found)
}
