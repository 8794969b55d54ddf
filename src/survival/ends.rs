//! Intervals' ends, for likelihoods whose every test is a search that also gives the slope.

use crate::parallel;
use crate::profile::prelude::*;

/// The value that was tested, the statistic's derivative there, and any masses that attain it.
pub struct Tested {
    pub value: f64,
    pub slope: f64,
    pub masses: Vec<f64>,
}

/// The end between the estimate and a `limit` that is rejected, and whether the last test was at it.
pub fn end_between(
    [estimate, limit]: [f64; 2],
    start: f64,
    critical: f64,
    mut test: impl FnMut(f64) -> Result<Optimum>,
) -> Result<(f64, bool)> {
    let (sign, target, mut last_step) = ((limit - estimate).signum(), critical.sqrt(), 0.0);
    let root = Bracket::new(estimate.min(limit), estimate.max(limit)).solve(start, |value| {
        let optimum = test(value)?;
        let state = optimum.states.first().map(State::get::<Tested>).transpose()?;
        let (slope, root) = (state.map_or(f64::NAN, |at| at.slope), optimum.value().sqrt());
        last_step = (critical - optimum.value()) / slope;
        Ok(Probe::within(1e-4 * target.min(1.0), sign * (root - target), sign * 0.5 * slope / root))
    })?;
    Ok(match root {
        Root::At(value) => (value + last_step, true),
        Root::Jump { low, .. } => (low, false),
        Root::Failed { .. } => (f64::NAN, false),
    })
}

/// The lower and upper ends at the times of every run in turn. A side of a run is one task, in
/// which each end can start from another's.
pub fn both_sides<R: Sync>(
    runs: &[R],
    ends: impl Fn(f64, &R) -> Result<Vec<f64>> + Sync,
) -> Result<[Vec<f64>; 2]> {
    let found = parallel::tracked(2 * runs.len(), 1, |k| ends([-1.0, 1.0][k % 2], &runs[k / 2]))?;
    Ok([0, 1].map(|side| found.iter().skip(side).step_by(2).flatten().copied().collect()))
}
