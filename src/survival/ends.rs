//! An interval's end, for a likelihood whose every test is a search that also gives the slope.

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
