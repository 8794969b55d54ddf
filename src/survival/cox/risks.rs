//! The means and spreads of risk sets, in a form that never cancels, overflows or underflows.
//!
//! Each set is a node of a forest: its parent's rows, with its members merged in one by one.
//! Without late entry a stratum is one chain, and with it the forest is a segment tree. Each event
//! time has two nodes, for the rows that fail there and for those that survive it.

use crate::survival::Records;

const ROOT: usize = usize::MAX;
/// Exponents within this range share one scale.
const NARROW: f64 = 300.0;

pub struct Risks {
    /// The members of every node in turn, and where each node's start.
    members: Vec<u32>,
    starts: Vec<usize>,
    /// A parent comes before its children.
    parents: Vec<usize>,
    pub times: usize,
}

/// The rows' risks at one value of the coefficients.
pub struct Scaled<'a> {
    risks: &'a Risks,
    /// For each node, its total risk over e to its scale, and the factor from its parent's scale.
    pub sizes: Vec<f64>,
    pub scales: Vec<f64>,
    factors: Vec<f64>,
    /// For each member, its share of the risk so far, and the weight of its squared deviation.
    merges: Vec<(f64, f64)>,
}

impl Risks {
    pub fn new(records: &Records, strata: &[u32]) -> Self {
        let Records { time, event, entry } = records;
        // In order of stratum, and then of falling time. Adding zero makes −0 and 0 one time.
        let order = |a: &(u32, f64), b: &(u32, f64)| {
            a.0.cmp(&b.0).then((b.1 + 0.0).total_cmp(&(a.1 + 0.0)))
        };
        let rows = 0..time.len();
        let mut times: Vec<_> =
            rows.clone().filter(|&i| event[i]).map(|i| (strata[i], time[i])).collect();
        times.sort_unstable_by(order);
        times.dedup();
        let first = |row: usize, time: f64| {
            times.partition_point(|key| order(key, &(strata[row], time)).is_lt())
        };
        let (count, mut pairs) = (times.len(), Vec::new());
        let leaves = if entry.is_some() { count } else { 0 };
        for row in rows {
            let mut add = |node: usize| pairs.push((node as u32, row as u32));
            let mut from = leaves + first(row, time[row]);
            if event[row] {
                add(from + count);
                from += 1;
            }
            let Some(entry) = entry else {
                times.get(from).filter(|key| key.0 == strata[row]).inspect(|_| add(from));
                continue;
            };
            let mut until = leaves + first(row, entry[row]);
            while from < until {
                (from % 2 == 1).then(|| add(from));
                (until % 2 == 1).then(|| add(until - 1));
                (from, until) = (from.div_ceil(2), until / 2);
            }
        }
        pairs.sort_unstable();
        let parent = |node: usize| match entry {
            Some(_) if (2..2 * count).contains(&node) => node / 2,
            None if (1..count).contains(&node) && times[node - 1].0 == times[node].0 => node - 1,
            _ => ROOT,
        };
        let mut starts = vec![0; leaves + 2 * count + 1];
        pairs.iter().for_each(|pair| starts[pair.0 as usize + 1] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        let members = pairs.iter().map(|pair| pair.1).collect();
        let parents = (0..starts.len() - 1).map(parent).collect();
        Self { members, starts, parents, times: count }
    }

    /// The nodes of the rows that survive an event time, and of those that fail there.
    pub fn nodes(&self, time: usize) -> [usize; 2] {
        [2, 1].map(|back| self.parents.len() - back * self.times + time)
    }

    pub fn members(&self, node: usize) -> impl Iterator<Item = usize> + Clone {
        self.members[self.starts[node]..self.starts[node + 1]].iter().map(|&row| row as usize)
    }

    pub fn parents(&self) -> impl ExactSizeIterator<Item = Option<usize>> + DoubleEndedIterator {
        self.parents.iter().map(|&parent| (parent != ROOT).then_some(parent))
    }

    pub fn merges(&self) -> usize {
        self.members.len()
    }

    /// `exponents` are the rows' linear predictors.
    pub fn scaled(&self, exponents: &[f64], counts: &[f64]) -> Scaled<'_> {
        let [low, high] =
            [f64::min, f64::max].map(|pick| exponents.iter().copied().fold(exponents[0], pick));
        let (is_narrow, nodes) = (high - low < NARROW, self.parents.len());
        let risk = |row: usize, scale: f64| counts[row] * (exponents[row] - scale).min(0.0).exp();
        let shared: Vec<f64> =
            (0..counts.len() * usize::from(is_narrow)).map(|row| risk(row, high)).collect();
        let (mut scales, mut factors) = (vec![high; nodes], vec![1.0; nodes]);
        // The rounding of a long chain is carried along, since every later time would share it.
        let mut sums = Vec::<(f64, f64)>::with_capacity(nodes);
        let mut merges = Vec::with_capacity(self.merges());
        for (node, &parent) in self.parents.iter().enumerate() {
            if !is_narrow {
                let above = scales.get(parent).copied().unwrap_or(low);
                let counted = self.members(node).filter(|&row| counts[row] > 0.0);
                scales[node] = counted.map(|row| exponents[row]).fold(above, f64::max);
                factors[node] = (above - scales[node]).exp();
            }
            let (mut size, mut error) = sums.get(parent).copied().unwrap_or_default();
            (size, error) = (size * factors[node], error * factors[node]);
            for row in self.members(node) {
                let new = shared.get(row).copied().unwrap_or_else(|| risk(row, scales[node]));
                let (before, share) = (size, if new > 0.0 { new / (size + new) } else { 0.0 });
                size += new;
                error += new - (size - before);
                merges.push((share, before * share));
            }
            sums.push((size, error));
        }
        let sizes = sums.into_iter().map(|(size, error)| size + error).collect();
        Scaled { risks: self, sizes, scales, factors, merges }
    }
}

impl Scaled<'_> {
    /// Each node's mean of a column. It writes each member's deviation from the mean before it.
    pub fn means(&self, column: &[f64], deviations: &mut [f64]) -> Vec<f64> {
        let Risks { members, starts, parents, .. } = self.risks;
        let mut means = Vec::with_capacity(parents.len());
        for (&parent, bounds) in parents.iter().zip(starts.windows(2)) {
            let mut mean = means.get(parent).copied().unwrap_or(0.0);
            for k in bounds[0]..bounds[1] {
                let (value, share) = (column[members[k] as usize], self.merges[k].0);
                deviations[k] = value - mean;
                mean = if share == 1.0 { value } else { mean + share * deviations[k] };
            }
            means.push(mean);
        }
        means
    }

    /// The weight of each member's squared deviation in the sum of the nodes' spreads with these.
    pub fn weights(&self, mut hazards: Vec<f64>) -> Vec<f64> {
        let Risks { starts, parents, .. } = self.risks;
        let mut weights = vec![0.0; self.merges.len()];
        for (node, &parent) in parents.iter().enumerate().rev() {
            let hazard = hazards[node];
            (starts[node]..starts[node + 1]).for_each(|k| weights[k] = hazard * self.merges[k].1);
            hazards
                .get_mut(parent)
                .into_iter()
                .for_each(|above| *above += self.factors[node] * hazard);
        }
        weights
    }
}
