//! The innermost intervals, which hold all the mass, and the likelihood in terms of them.

use super::solver::{Edge, Hazards};

/// Each time lies in (left, right], or is the two if they are equal. It was seen only because it
/// came after its entry, which is no later than left.
pub struct Windows {
    pub left: Vec<f64>,
    pub right: Vec<f64>,
    pub entry: Option<Vec<f64>>,
}

/// The kinds of limit at one time, in their order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Limit {
    Exact,
    Right,
    Left,
}

pub struct Support {
    /// The limits of each innermost interval.
    pub intervals: Vec<[f64; 2]>,
    /// Whether no row is known to have survived it, so that its hazard is infinite.
    pub is_final: Vec<bool>,
    pub hazards: Hazards,
}

/// How many of the intervals end by this time.
pub fn through(intervals: &[[f64; 2]], time: f64) -> usize {
    intervals.partition_point(|interval| interval[1] <= time)
}

impl Windows {
    /// No interval spans any of the `cuts`, and mass may lie at each or anywhere after. The hazards
    /// up to the first are those that are fixed.
    pub fn support(&self, counts: &[f64], cuts: &[f64]) -> Support {
        // A right limit or an entry ends an interval, since mass gains by coming before either.
        let (rows, mut limits) = (counts.len(), Vec::with_capacity(3 * counts.len() + 4));
        for row in (0..rows).filter(|&row| counts[row] > 0.0) {
            let (left, right) = (self.left[row], self.right[row]);
            limits.push((left, if left == right { Limit::Exact } else { Limit::Left }, row));
            limits.push((right, Limit::Right, rows + row));
            limits.extend(
                self.entry.as_ref().map(|entry| (entry[row], Limit::Right, 2 * rows + row)),
            );
        }
        for &cut in cuts {
            limits.extend(
                [Limit::Exact, Limit::Right, Limit::Left].map(|kind| (cut, kind, 3 * rows)),
            );
        }
        limits.extend(cuts.first().map(|_| (f64::INFINITY, Limit::Right, 3 * rows)));
        limits.sort_unstable_by(|a, b| (a.0 + 0.0).total_cmp(&(b.0 + 0.0)).then(a.1.cmp(&b.1)));
        // For each limit of each row, the number of intervals before it.
        let (mut places, mut intervals, mut open) = (vec![0; 3 * rows + 1], Vec::new(), None);
        for (time, kind, owner) in limits {
            match kind {
                Limit::Right => intervals.extend(open.take().map(|left| [left, time])),
                _ => open = Some(time),
            }
            places[owner] = intervals.len();
        }
        let mut exposures = vec![0.0; intervals.len() + 1];
        for (row, count) in counts.iter().enumerate() {
            exposures[places[2 * rows + row]] += count;
            exposures[places[row]] -= count;
        }
        (1..exposures.len()).for_each(|j| exposures[j] += exposures[j - 1]);
        exposures.pop();
        let fixed = cuts.first().map_or(0, |&cut| through(&intervals, cut));
        let is_final: Vec<bool> =
            (0..exposures.len()).map(|j| j >= fixed && exposures[j] == 0.0).collect();
        let mut finals = vec![0];
        is_final
            .iter()
            .enumerate()
            .for_each(|(j, &last)| finals.push(finals[j] + usize::from(last)));
        // A row whose window has an infinite hazard is sure to end in it, and that adds no term.
        let edge =
            |row: usize| Edge { from: places[row], to: places[rows + row], count: counts[row] };
        let is_term = |edge: &Edge| edge.count > 0.0 && finals[edge.from] == finals[edge.to];
        let hazards = Hazards::new((0..rows).map(edge).filter(is_term).collect(), exposures, fixed);
        Support { intervals, is_final, hazards }
    }
}
