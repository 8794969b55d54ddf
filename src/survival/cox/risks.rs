//! Sums over risk sets that never subtract, and that neither overflow nor underflow.
//!
//! Each event time is a node of a forest, and its risk set is the rows at that node and at all its
//! ancestors. Without late entry a stratum is one chain. With it the forest is a segment tree.

use crate::survival::Records;

const ROOT: usize = usize::MAX;
/// Exponents within this range share one scale.
const NARROW: f64 = 300.0;

pub struct Risks {
    /// Pairs of a row and a node.
    members: Vec<(u32, u32)>,
    /// A parent comes before its children.
    parents: Vec<usize>,
    /// Pairs of a row that is an event and its time's node, in the order of the nodes.
    pub events: Vec<(u32, u32)>,
}

/// The rows' risks at one value of the coefficients. Each node's sums are over e to its `scale`.
pub struct Scaled<'a> {
    risks: &'a Risks,
    pub scales: Vec<f64>,
    /// For each member, and for each event, its count times its risk.
    members: Vec<f64>,
    pub events: Vec<f64>,
    /// From a parent's scale to its child's.
    factors: Vec<f64>,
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
            times.partition_point(|own| order(own, &(strata[row], time)).is_lt())
        };
        let (count, mut members, mut events) = (times.len(), Vec::new(), Vec::new());
        let leaves = if entry.is_some() { count } else { 0 };
        for row in rows {
            let mut from = leaves + first(row, time[row]);
            let mut add = |node: usize| members.push((row as u32, node as u32));
            if event[row] {
                events.push((row as u32, from as u32));
            }
            let Some(entry) = entry else {
                times
                    .get(from)
                    .filter(|own| own.0 == strata[row])
                    .into_iter()
                    .for_each(|_| add(from));
                continue;
            };
            let mut until = leaves + first(row, entry[row]);
            while from < until {
                (from % 2 == 1).then(|| add(from));
                (until % 2 == 1).then(|| add(until - 1));
                (from, until) = (from.div_ceil(2), until / 2);
            }
        }
        events.sort_by_key(|event| event.1);
        let parent = |node: usize| match entry {
            Some(_) if node > 1 => node / 2,
            None if node > 0 && times[node - 1].0 == times[node].0 => node - 1,
            _ => ROOT,
        };
        Self { members, parents: (0..leaves + count).map(parent).collect(), events }
    }

    /// `exponents` are the rows' linear predictors.
    pub fn scaled(&self, exponents: &[f64], counts: &[f64]) -> Scaled<'_> {
        let (low, high) =
            exponents.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &each| {
                (low.min(each), high.max(each))
            });
        let mut scales = vec![high; self.parents.len()];
        let mut factors = vec![1.0; scales.len()];
        let mut shared = Vec::new();
        if high - low < NARROW {
            shared.extend(
                exponents.iter().zip(counts).map(|(each, count)| count * (each - high).exp()),
            );
        } else {
            scales.fill(low);
            for &(row, node) in self.members.iter().filter(|each| counts[each.0 as usize] > 0.0) {
                scales[node as usize] = scales[node as usize].max(exponents[row as usize]);
            }
            for (node, &parent) in self.parents.iter().enumerate().filter(|each| *each.1 != ROOT) {
                scales[node] = scales[node].max(scales[parent]);
                factors[node] = (scales[parent] - scales[node]).exp();
            }
        }
        let risk = |&(row, node): &(u32, u32)| {
            let (row, scale) = (row as usize, scales[node as usize]);
            shared
                .get(row)
                .copied()
                .unwrap_or_else(|| counts[row] * (exponents[row] - scale).min(0.0).exp())
        };
        let [members, events] =
            [&self.members, &self.events].map(|pairs| pairs.iter().map(risk).collect());
        Scaled { risks: self, scales, members, events, factors }
    }
}

impl Scaled<'_> {
    /// For each node, the sum of risk times value over its risk set. The rounding of a long chain
    /// is carried along, since every later time would share it.
    pub fn sums(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut sums, mut errors) = (vec![0.0; self.scales.len()], vec![0.0; self.scales.len()]);
        for (&(row, node), risk) in self.risks.members.iter().zip(&self.members) {
            sums[node as usize] += risk * value(row as usize);
        }
        for (node, &parent) in self.risks.parents.iter().enumerate().filter(|each| *each.1 != ROOT)
        {
            let (own, above) = (sums[node], self.factors[node] * sums[parent]);
            sums[node] = own + above;
            errors[node] = self.factors[node] * errors[parent] + (own - (sums[node] - above));
        }
        sums.iter_mut().zip(errors).for_each(|(sum, error)| *sum += error);
        sums
    }

    /// For each row, its risk times the sum of these hazards over the times at which it is at risk.
    pub fn exposures(&self, mut hazards: Vec<f64>, rows: usize) -> Vec<f64> {
        for (node, &parent) in
            self.risks.parents.iter().enumerate().rev().filter(|each| *each.1 != ROOT)
        {
            hazards[parent] += self.factors[node] * hazards[node];
        }
        let mut exposures = vec![0.0; rows];
        for (&(row, node), risk) in self.risks.members.iter().zip(&self.members) {
            exposures[row as usize] += risk * hazards[node as usize];
        }
        exposures
    }
}
