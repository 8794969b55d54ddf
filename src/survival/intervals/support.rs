//! The innermost intervals, which hold all the mass, and the likelihood in terms of them.

use std::ops::Range;

use super::solver::{Edge, Hazards};

/// Each time lies in (left, right], or is the two if they are equal. It was seen only because it
/// came after its entry, which is no later than left, and by its upper limit, which is no earlier
/// than right.
pub struct Windows {
    pub left: Vec<f64>,
    pub right: Vec<f64>,
    pub entry: Option<Vec<f64>>,
    pub upper: Option<Vec<f64>>,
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
    /// With upper limits, each row's intervals, and those in its window.
    pub rows: Vec<[Range<usize>; 2]>,
}

/// How many of the intervals end by this time.
pub fn through(intervals: &[[f64; 2]], time: f64) -> usize {
    intervals.partition_point(|interval| interval[1] <= time)
}

impl Windows {
    /// Whether no row's time can be after this.
    pub fn end_by(&self, counts: &[f64], time: f64) -> bool {
        self.right.iter().zip(counts).all(|(&right, &count)| right <= time || count == 0.0)
    }

    /// No interval spans any of the `cuts`, and mass may lie at each or after it: anywhere, but with
    /// upper limits only as far as the rows' times. The hazards up to the first cut are fixed.
    pub fn support(&self, counts: &[f64], cuts: &[f64]) -> Support {
        // A right limit or an entry ends an interval, since mass gains by coming before either.
        // A left or an upper limit begins one.
        let (rows, mut limits) = (counts.len(), Vec::with_capacity(4 * counts.len() + 4));
        for row in (0..rows).filter(|&row| counts[row] > 0.0) {
            let (left, right) = (self.left[row], self.right[row]);
            limits.push((left, if left == right { Limit::Exact } else { Limit::Left }, row));
            limits.push((right, Limit::Right, rows + row));
            limits.extend(
                self.entry.as_ref().map(|entry| (entry[row], Limit::Right, 2 * rows + row)),
            );
            limits
                .extend(self.upper.as_ref().map(|upper| (upper[row], Limit::Left, 3 * rows + row)));
        }
        for &cut in cuts {
            limits.extend(
                [Limit::Exact, Limit::Right, Limit::Left].map(|kind| (cut, kind, 4 * rows)),
            );
        }
        let last = cuts.last().and_then(|&cut| match self.upper {
            Some(_) => self.end_by(counts, cut).then(|| cut.next_up()),
            None => Some(f64::INFINITY),
        });
        limits.extend(last.map(|time| (time, Limit::Right, 4 * rows)));
        limits.sort_unstable_by(|a, b| (a.0 + 0.0).total_cmp(&(b.0 + 0.0)).then(a.1.cmp(&b.1)));
        // For each limit of each row, the number of intervals before it.
        let (mut places, mut intervals, mut open) = (vec![0; 4 * rows + 1], Vec::new(), None);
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
        // Under an upper limit, a hazard costs even the rows that have ended.
        let first_final = if self.upper.is_some() { intervals.len() - 1 } else { 0 };
        let is_final: Vec<bool> = (0..exposures.len())
            .map(|j| j >= fixed.max(first_final) && exposures[j] == 0.0)
            .collect();
        let mut finals = vec![0];
        is_final
            .iter()
            .enumerate()
            .for_each(|(j, &last)| finals.push(finals[j] + usize::from(last)));
        // A row whose window has an infinite hazard is sure to end in it, and that adds no term.
        let counted = || (0..rows).filter(|&row| counts[row] > 0.0);
        let spans = |row: usize| {
            [0, 2].map(|kind| places[kind * rows + row]..places[(kind + 1) * rows + row])
        };
        let edges = |row: usize| {
            let ([time, window], count) = (spans(row), counts[row]);
            let truncation = self.upper.as_ref().map(|_| Edge {
                from: window.start,
                to: window.end,
                count: -count,
            });
            std::iter::once(Edge { from: time.start, to: time.end, count }).chain(truncation)
        };
        let edges = counted().flat_map(edges).filter(|edge| finals[edge.from] == finals[edge.to]);
        let hazards = Hazards::new(edges.collect(), exposures, fixed);
        let rows = self.upper.iter().flat_map(|_| counted().map(spans)).collect();
        Support { intervals, is_final, hazards, rows }
    }
}
