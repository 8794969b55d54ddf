//! Sorting.

/// The values in order, each with its row.
pub fn sorted(values: &[f64]) -> Vec<(f64, usize)> {
    // These integers are in the order of the doubles, and sort faster.
    let key = |value: f64| {
        (value + 0.0).to_bits() as i64 ^ (((value + 0.0).to_bits() as i64 >> 63) & i64::MAX)
    };
    let mut pairs: Vec<(i64, usize)> = values.iter().map(|&value| key(value)).zip(0..).collect();
    pairs.sort_unstable_by_key(|pair| pair.0);
    pairs
        .into_iter()
        .map(|(key, row)| (f64::from_bits((key ^ ((key >> 63) & i64::MAX)) as u64), row))
        .collect()
}
