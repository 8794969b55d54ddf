//! Each resample's sums at the lowest point. Every coefficient's bootstrap begins with them, so
//! the first to find them saves the others a pass. They are the same bits either way.

use std::collections::HashMap;
use std::sync::Mutex;

use super::saddle::LaneSums;
use crate::parallel::lock;
use crate::simd::lane_count;

/// The most values kept for one objective.
const MAX_KEPT: usize = 1 << 21;

#[derive(Default)]
pub struct InitialSums(Mutex<HashMap<u64, Vec<f64>>>);

impl InitialSums {
    pub(super) fn keep(&self, key: u64, sums: &mut LaneSums, lane: usize) {
        let values: Vec<f64> = entries(sums, lane).map(|value| *value).collect();
        let mut kept = lock(&self.0);
        if kept.len() * values.len() < MAX_KEPT {
            kept.insert(key, values);
        }
    }

    /// Writes the resample's sums to a lane, if they are known.
    pub(super) fn recall(&self, key: u64, sums: &mut LaneSums, lane: usize) -> bool {
        let write = |values: &Vec<f64>| {
            entries(sums, lane).zip(values).for_each(|(slot, value)| *slot = *value)
        };
        lock(&self.0).get(&key).map(write).is_some()
    }
}

fn entries(sums: &mut LaneSums, lane: usize) -> impl Iterator<Item = &mut f64> {
    let all = sums.all().into_iter();
    all.flat_map(move |packs| packs.flat_mut().iter_mut().skip(lane).step_by(lane_count()))
}
