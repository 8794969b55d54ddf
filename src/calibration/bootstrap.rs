//! The statistic over many altered samples.

use std::ops::Range;

use crate::parallel;
use crate::profile::prelude::*;
use crate::profile::test;
use crate::simd::MAX_LANES;

/// Enough tasks to a turn that handing them out is free, and enough turns to share them evenly.
fn per_task(count: usize) -> usize {
    (count / (16 * parallel::threads())).clamp(1, 32)
}

/// These replicates of the statistic. Each depends only on the seed and its index, so any
/// division of the work gives the same bits. One that did not converge is NaN.
pub fn bootstrap(replicate: &Replicator, seed: u64, replicates: Range<usize>) -> Result<Vec<f64>> {
    room_for(replicates.len(), 1)?;
    // Zeroed memory is not touched until it is written, so a huge run starts, and stops, at once.
    let mut statistics = vec![0.0; replicates.len()];
    // Lanes are kept full by long runs, and the threads finish together with short ones.
    let length = (replicates.len() / (8 * parallel::threads())).clamp(1, 256);
    let length = length.next_multiple_of(MAX_LANES);
    parallel::for_each(&mut statistics.chunks_mut(length).collect::<Vec<_>>(), |run, out| {
        let indices = (replicates.start + run * length..).take(out.len());
        replicate(&indices.map(|index| Stream(seed).child(index)).collect::<Vec<_>>(), out)
    })?;
    Ok(statistics)
}

/// For each unit, the statistic at the estimate made without it, or NaN if there is none.
pub fn influence(profile: &dyn Profile) -> Result<Vec<f64>> {
    parallel::tracked(profile.units(), per_task(profile.units()), |unit| {
        match profile.estimate_without(unit) {
            Ok(estimate) if is_finite(&estimate) => Ok(test(profile, estimate)?.value()),
            Err(error) if error.is_fatal() || matches!(error, Error::Unsupported(_)) => Err(error),
            _ => Ok(f64::NAN),
        }
    })
}
