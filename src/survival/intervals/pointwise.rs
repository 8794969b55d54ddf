//! The ends of the intervals at many times, in a time that is linear in the rows.
//!
//! Along a stretch of exact times, an end's distance from the estimate is a smooth function of the
//! variance that they add. So stretches are halved until a parabola through three searched ends
//! gives the two between them, and the rest are then read from the quartic through all five.

use super::Turnbull;
use crate::parallel;
use crate::profile::prelude::*;

/// The error allowed to the parabola, as a share of the distance.
const TOLERANCE: f64 = 5e-7;
/// A stretch of fewer times is searched at each.
const SHORTEST: usize = 8;

/// The polynomial through these points, at x.
fn through(points: &[(f64, f64)], x: f64) -> f64 {
    let basis = |own: f64| {
        points
            .iter()
            .filter(move |other| other.0 != own)
            .map(move |other| (x - other.0) / (own - other.0))
    };
    points.iter().map(|&(own, value)| value * basis(own).product::<f64>()).sum()
}

impl Turnbull {
    /// For each time: the estimate, and the variance added since the time before, if the curve has
    /// just one step in between and that is an exact time.
    fn increments(&self, times: &[f64]) -> Vec<(f64, Option<f64>)> {
        let place = |time: f64| self.steps.partition_point(|step| step[1] <= time);
        let (mut exact, mut last) = (vec![0.0; self.steps.len() + 1], 0);
        for ((left, &right), count) in
            self.windows.left.iter().zip(&self.windows.right).zip(&self.counts)
        {
            exact[place(right)] += count * f64::from(*left == right);
        }
        let survival = |k: usize| k.checked_sub(1).map_or(1.0, |k| self.steps[k][2]);
        let increment = |&time: &f64| {
            let k = place(time);
            let is_next = k == 1 + std::mem::replace(&mut last, k)
                && exact[k] > 0.0
                && self.steps[k - 1][1] == time;
            (survival(k), is_next.then(|| (survival(k - 1) - survival(k)).powi(2) / exact[k]))
        };
        times.iter().map(increment).collect()
    }

    /// The end on the side `sign` at each time.
    pub fn pointwise(
        self: &Arc<Self>,
        times: &[f64],
        sign: f64,
        critical: f64,
    ) -> Result<Vec<f64>> {
        let (curve, mut open) = (self.increments(times), Vec::new());
        let (mut sum, mut ends) = (0.0, vec![None; times.len()]);
        let variances: Vec<f64> =
            curve.iter().map(|each| (sum += each.1.unwrap_or(0.0), sum).1).collect();
        for stretch in Vec::from_iter(0..times.len()).chunk_by(|_, &next| curve[next].1.is_some()) {
            open.push([stretch[0], stretch[stretch.len() - 1]]);
        }
        let knots = |[first, last]: [usize; 2]| match last - first < SHORTEST {
            true => Vec::from_iter(first..=last),
            false => (0..=4).map(|k| first + (last - first) * k / 4).collect(),
        };
        // Every round halves the stretches.
        while !open.is_empty() {
            let mut wanted: Vec<usize> =
                open.iter().flat_map(|&each| knots(each)).filter(|&k| ends[k].is_none()).collect();
            wanted.dedup();
            let found = parallel::tracked(wanted.len(), 1, |k| {
                self.survival(times[wanted[k]])?.end(sign, critical)
            })?;
            wanted.into_iter().zip(found).for_each(|(k, end)| ends[k] = Some(end));
            for [first, last] in
                std::mem::take(&mut open).into_iter().filter(|each| each[1] - each[0] >= SHORTEST)
            {
                let known = knots([first, last]);
                let points: Vec<_> = known
                    .iter()
                    .map(|&k| (variances[k], ends[k].unwrap_or(f64::NAN) - curve[k].0))
                    .collect();
                let is_met = |&(x, gap): &(f64, f64)| {
                    (through(&[0, 2, 4].map(|k| points[k]), x) - gap).abs() < TOLERANCE * gap.abs()
                };
                if points.iter().all(is_met) {
                    (first..last).for_each(|k| {
                        _ = ends[k].get_or_insert(curve[k].0 + through(&points, variances[k]))
                    });
                } else {
                    open.extend([[first, known[2]], [known[2], last]]);
                }
            }
        }
        Ok(ends.into_iter().map(|end| end.unwrap_or(f64::NAN)).collect())
    }
}
