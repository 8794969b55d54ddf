//! Whether truncated rows have one most likely distribution.
//!
//! A row links its value to every other in its window. If some values link to none but each other,
//! the likelihood never falls as their share of the mass goes to zero (Vardi 1985).

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::error::{Error, Result};

/// For each of these places, the furthest that any row reaches whose value may be there.
fn furthest(mut rows: Vec<(usize, usize, i64)>, places: usize) -> Vec<Option<i64>> {
    rows.sort_unstable();
    let (mut rows, mut open) = (rows.into_iter().peekable(), BinaryHeap::new());
    let next = |place: usize| {
        while let Some((_, end, reach)) = rows.next_if(|row| row.0 <= place) {
            open.push((reach, end));
        }
        while open.peek().is_some_and(|top| top.1 <= place) {
            open.pop();
        }
        open.peek().map(|top| top.0)
    };
    (0..places).map(next).collect()
}

/// Each row has the places where its value may be, and those in its window. This fails with the
/// `limits` of the first run of places that is cut off from the rest.
pub fn check(
    rows: impl Iterator<Item = [Range<usize>; 2]> + Clone,
    places: usize,
    limits: impl Fn(Range<usize>) -> [f64; 2],
) -> Result<()> {
    let reach = |side: fn(Range<usize>) -> i64| {
        let rows = rows.clone().map(|[value, window]| (value.start, value.end, side(window)));
        furthest(rows.collect(), places)
    };
    let both =
        reach(|window| -(window.start as i64)).into_iter().zip(reach(|window| window.end as i64));
    let held: Vec<(usize, usize, usize)> = both
        .enumerate()
        .filter_map(|(place, (low, high))| Some((place, -low? as usize, high? as usize)))
        .collect();
    // Runs that link to nothing below themselves: their first and last places, and their reach above.
    let mut runs: Vec<(usize, usize, usize)> = Vec::new();
    for (k, &(place, mut low, mut high)) in held.iter().enumerate() {
        let mut first = place;
        while let Some((start, _, reach)) = runs.pop_if(|run| low <= run.1) {
            (first, low, high) = (start, low.min(start), high.max(reach));
        }
        let next = held.get(k + 1).map(|next| next.0);
        if next.map_or(!runs.is_empty(), |next| high <= next) {
            return Err(Error::CutOff(limits(first..place + 1)));
        }
        runs.push((first, place, high));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn a_run_is_named_just_when_some_run_links_to_no_other(
            reaches in prop::collection::vec((0..3usize, 0..3usize), 1..8)
        ) {
            let count = reaches.len();
            let window = |j: usize| j.saturating_sub(reaches[j].0)..count.min(j + 1 + reaches[j].1);
            let is_closed = |a: usize, b: usize| {
                b - a < count && (a..b).all(|j| a <= window(j).start && window(j).end <= b)
            };
            let rows = (0..count).map(|j| [j..j + 1, window(j)]);
            match super::check(rows, count, |run| [run.start as f64, run.end as f64]) {
                Err(super::Error::CutOff([a, b])) => prop_assert!(is_closed(a as usize, b as usize)),
                _ => prop_assert!(!(0..count).any(|a| (a + 1..=count).any(|b| is_closed(a, b)))),
            }
        }
    }
}
