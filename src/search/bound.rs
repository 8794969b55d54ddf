//! Branch and bound on a line, for functions whose terms are monotone between given points.
//! It needs no derivatives, and is exact for step functions.

use crate::error::Result;
use crate::parallel::checkpoint;
use crate::roots::golden_section;

const MAX_PROBES: usize = 20_000;
/// Bounds on two continuous terms tighten too slowly to finish on. After this many probes the
/// golden section takes over.
const COARSE_PROBES: usize = 48;

pub struct Line<'a, T> {
    pub probe: &'a dyn Fn(f64) -> Result<T>,
    /// A lower bound between two probes, which for a probe and itself is its value. NaN fails.
    pub bound: &'a dyn Fn(&T, &T) -> f64,
    /// A range this narrow is a point, at which both its ends' best terms are had at once.
    pub resolution: f64,
    /// Whether more than one term is continuous.
    pub is_smooth: bool,
}

impl<T: Clone> Line<'_, T> {
    /// The least value between the first and last of `breaks`, which are in order, and the two
    /// probes that give it. `None` if the search fails.
    pub fn least(&self, breaks: &[f64]) -> Result<Option<(f64, [T; 2])>> {
        let mut probes =
            breaks.iter().map(|&at| Ok((at, (self.probe)(at)?))).collect::<Result<Vec<_>>>()?;
        let bound = |probes: &[(f64, T)], [left, right]: [usize; 2]| {
            (self.bound)(&probes[left].1, &probes[right].1)
        };
        let mut best = (f64::INFINITY, [0, 0]);
        let mut open: Vec<(f64, [usize; 2])> = Vec::new();
        let mut fresh: Vec<[usize; 2]> =
            (0..probes.len()).flat_map(|k| [[k, k], [k.saturating_sub(1), k]]).collect();
        for _ in 0..MAX_PROBES {
            checkpoint()?;
            for pair in fresh.drain(..) {
                let value = bound(&probes, pair);
                if value.is_nan() {
                    return Ok(None);
                } else if probes[pair[1]].0 - probes[pair[0]].0 > self.resolution {
                    open.push((value, pair));
                } else if value < best.0 {
                    best = (value, pair);
                }
            }
            open.retain(|range| {
                range.0 < best.0
                    && !(best.0.is_finite() && best.0 - range.0 <= 1e-13 * best.0.abs())
            });
            let result =
                |probes: &[(f64, T)]| Ok(Some((best.0, best.1.map(|k| probes[k].1.clone()))));
            if self.is_smooth && probes.len() > COARSE_PROBES && best.0.is_finite() {
                let resolution = self.resolution + 1e-9 * (breaks[breaks.len() - 1] - breaks[0]);
                let (tried, centre) = (probes.iter().map(|probe| probe.0), probes[best.1[0]].0);
                let Some(at) = golden_section(tried, centre, resolution) else {
                    return result(&probes);
                };
                probes.push((at, (self.probe)(at)?));
                fresh.push([probes.len() - 1; 2]);
                continue;
            }
            let lowest = (0..open.len()).min_by(|&a, &b| open[a].0.total_cmp(&open[b].0));
            let Some(lowest) = lowest else { return result(&probes) };
            let [left, right] = open.swap_remove(lowest).1;
            let (middle, at) = (probes.len(), 0.5 * probes[left].0 + 0.5 * probes[right].0);
            probes.push((at, (self.probe)(at)?));
            fresh = vec![[middle, middle], [left, middle], [middle, right]];
        }
        Ok(None)
    }
}
