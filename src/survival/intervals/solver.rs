//! The best cumulative hazard H at the intervals' limits. The log likelihood is
//! Σ c·ln(1 − exp(H(from) − H(to))) − Σ exposure·hazard, which is concave even under late
//! entry. An upper limit adds a term with a negative c, and it is then concave only near its peak.
//!
//! Two kinds of step take turns. The convex minorant of a diagonal model finds which hazards are
//! positive, and Newton's method, by conjugate gradients, finds their values.

use std::hint::select_unpredictable;
use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Tridiagonal, accurate_sum, conjugate_gradients};
use crate::parallel::checkpoint;
use crate::simd::{MAX_LANES, dispatch, lanes_mut};

/// The optimality conditions hold to this share of the terms in each.
const TOLERANCE: f64 = 1e-8;
/// Where a hazard has no row of its own, others can stand in for it, so only this share of its
/// curvature is counted on.
const SHARED_CURVATURE: f64 = 1e-4;
const MAX_STEPS: usize = 500;
const MAX_HALVINGS: i32 = 50;
/// Conjugate gradients stop after this many steps, or when the squared residual has fallen so far.
const CONJUGATE: (usize, f64) = (400, 1e-6);
/// Where the likelihood has no curvature, this is the longest step in H.
const STRIDE: f64 = 10.0;
/// A weight that holds a value where it is.
const RIGID: f64 = 1e100;

/// Rows whose time is in the intervals `from..to`. They couple H at those two limits. The count
/// is negative for a window.
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub count: f64,
}

#[derive(Clone)]
pub struct Hazards {
    edges: Arc<[Edge]>,
    /// For each interval, the count that is known to have survived it.
    exposures: Arc<[f64]>,
    /// The sum of this many hazards, from the first, stays as it starts.
    pub fixed: usize,
    pub is_concave: bool,
}

pub struct Maximum {
    pub cumulative: Vec<f64>,
    pub value: f64,
    /// The value's derivative in the sum that is fixed.
    pub multiplier: f64,
    pub steps: usize,
}

/// The value, and each edge's slope and minus its curvature.
struct Terms {
    value: f64,
    edges: Vec<[f64; 2]>,
}

/// In H: the gradient, and minus the Hessian's diagonal.
struct Derivatives {
    gradient: Vec<f64>,
    diagonal: Vec<f64>,
}

/// Makes the values increasing, at the least weighted sum of squares, by pooling adjacent violators.
fn pool(values: &mut [f64], weights: &[f64]) {
    let mut pools: Vec<(f64, f64, usize)> = Vec::new();
    for (k, (&value, &weight)) in values.iter().zip(weights).enumerate() {
        let mut top = (value, weight, k);
        while let Some((mean, mass, first)) = pools.pop_if(|last| last.0 >= top.0) {
            top = (mean + (top.0 - mean) * (top.1 / (mass + top.1)), mass + top.1, first);
        }
        pools.push(top);
    }
    pools.into_iter().rev().fold(values.len(), |end, (mean, _, first)| {
        values[first..end].fill(mean);
        first
    });
}

/// For each sum of hazards, the odds of surviving it, and minus the log of the chance of not.
fn odds(sums: impl ExactSizeIterator<Item = f64>) -> [Vec<f64>; 2] {
    let (count, padded) = (sums.len(), sums.len().next_multiple_of(MAX_LANES));
    let (mut odds, mut logs) = (vec![1.0; padded], vec![0.0; padded]);
    odds.iter_mut().zip(sums).for_each(|(slot, sum)| *slot = sum);
    dispatch!(|simd| {
        for odds in lanes_mut(simd, &mut odds) {
            *odds = odds.all(1.0) / odds.exp_m1();
        }
        for (log, odds) in lanes_mut(simd, &mut logs).iter_mut().zip(lanes_mut(simd, &mut odds)) {
            *log = odds.ln_1p_and_reciprocal().0;
        }
    });
    odds.truncate(count);
    [odds, logs]
}

impl Hazards {
    pub fn new(mut edges: Vec<Edge>, exposures: Vec<f64>, fixed: usize) -> Self {
        edges.sort_unstable_by_key(|edge| (edge.to, edge.from));
        edges.dedup_by(|later, kept| {
            let is_same = (later.from, later.to) == (kept.from, kept.to);
            kept.count += later.count * f64::from(is_same);
            is_same
        });
        edges.retain(|edge| edge.count != 0.0);
        let is_concave = edges.iter().all(|edge| edge.count > 0.0);
        Self { edges: edges.into(), exposures: exposures.into(), fixed, is_concave }
    }

    pub fn with_fixed(&self, fixed: usize) -> Self {
        Self { fixed, ..self.clone() }
    }

    /// Whether some row must end among the hazards that are fixed, so that they cannot all be zero.
    pub fn has_early_end(&self) -> bool {
        self.edges.first().is_some_and(|edge| edge.to <= self.fixed)
    }

    /// Whether one of the hazards that are fixed can be infinite at no cost, but for upper limits.
    pub fn has_free_end(&self) -> bool {
        self.exposures[..self.fixed].contains(&0.0)
    }

    /// Whether H gives every row a chance.
    pub fn is_open_at(&self, h: &[f64]) -> bool {
        self.edges.iter().all(|edge| h[edge.to] > h[edge.from])
    }

    /// The fewest hazards that give every row a chance, each at a rough size.
    pub fn start(&self) -> Vec<f64> {
        let (mut ends, mut last) = (vec![0.0; self.exposures.len()], None);
        for edge in self.edges.iter().filter(|edge| edge.count > 0.0) {
            let j = *last.insert(last.filter(|&j| j >= edge.from).unwrap_or(edge.to - 1));
            ends[j] += edge.count;
        }
        let mut cumulative = vec![0.0];
        for (j, (ends, exposure)) in ends.iter().zip(self.exposures.iter()).enumerate() {
            cumulative.push(cumulative[j] + ends / (exposure + ends).max(1.0));
        }
        cumulative
    }

    /// H with the fixed hazards scaled to this sum.
    pub fn with_fixed_sum(&self, cumulative: &[f64], sum: f64) -> Vec<f64> {
        let before = cumulative[self.fixed];
        let moved = |(k, &value): (usize, &f64)| match k < self.fixed {
            true if value > 0.0 => sum * (value / before),
            true => 0.0,
            false => sum + (value - before),
        };
        cumulative.iter().enumerate().map(moved).collect()
    }

    fn terms(&self, h: &[f64]) -> Terms {
        let [odds, logs] = odds(self.edges.iter().map(|edge| h[edge.to] - h[edge.from]));
        let ends = self.edges.iter().zip(&logs).map(|(edge, log)| -edge.count * log);
        let survivals = h.windows(2).zip(self.exposures.iter()).map(|(h, c)| c * (h[0] - h[1]));
        let parts = |(edge, odds): (&Edge, f64)| [1.0, 1.0 + odds].map(|x| edge.count * odds * x);
        let edges = self.edges.iter().zip(odds).map(parts).collect();
        Terms { value: accurate_sum(ends) + accurate_sum(survivals), edges }
    }

    fn derivatives(&self, terms: &Terms) -> Derivatives {
        let mut gradient = [&self.exposures[..], &[0.0]].concat();
        gradient[1..].iter_mut().zip(&*self.exposures).for_each(|(slope, last)| *slope -= last);
        let mut diagonal = vec![0.0; gradient.len()];
        for (&Edge { from, to, .. }, &[slope, curvature]) in self.edges.iter().zip(&terms.edges) {
            (gradient[from], gradient[to]) = (gradient[from] - slope, gradient[to] + slope);
            [from, to].into_iter().for_each(|k| diagonal[k] += curvature.max(0.0));
        }
        for (entry, slope) in diagonal.iter_mut().zip(&gradient) {
            *entry += slope.abs() / STRIDE + 1e-12;
        }
        Derivatives { gradient, diagonal }
    }

    /// For each hazard, the slope of the edges that span it, and the curvature that is counted on.
    /// In the hazards, the Hessian is the diagonal of the edges that span only one, and more.
    fn spanning(&self, terms: &Terms) -> Vec<[f64; 2]> {
        let mut sums = vec![[0.0; 2]; self.exposures.len() + 1];
        for (edge, &[slope, curvature]) in self.edges.iter().zip(&terms.edges) {
            let share = select_unpredictable(edge.to == edge.from + 1, 1.0, SHARED_CURVATURE);
            let ([a, b], least) = (sums[edge.from], curvature * share);
            sums[edge.from] = [a + slope, b + least];
            let [a, b] = sums[edge.to];
            sums[edge.to] = [a - slope, b - least];
        }
        let mut total = [0.0; 2];
        for sum in &mut sums {
            total = [total[0] + sum[0], total[1] + sum[1]];
            *sum = total;
        }
        sums
    }

    /// The multiplier, if no hazard would gain by growing, nor any positive one by shrinking; or if
    /// twice what they could gain in all is within `slack`.
    fn certify(&self, h: &[f64], terms: &Terms, slack: f64) -> Option<f64> {
        let sums = self.spanning(terms);
        let each = sums.iter().zip(&*self.exposures).zip(h.iter().zip(&h[1..]));
        let slopes = each.clone().take(self.fixed).map(|((sum, c), h)| (sum[0] - c, h.1 - h.0));
        let multiplier = match h[self.fixed] {
            0.0 => slopes.map(|each| each.0).fold(f64::NEG_INFINITY, f64::max),
            sum => slopes.map(|(slope, hazard)| slope * hazard).sum::<f64>() / sum,
        };
        let greater = |most: f64, value: f64| if value > most { value } else { most };
        let cancelled: f64 = terms.edges.iter().map(|[slope, _]| greater(0.0, -slope)).sum();
        let rounding = 1e-13 * sums.iter().map(|sum| sum[0]).fold(1.0, greater) + 1e-15 * cancelled;
        let (mut is_met, mut decrement) = (true, 0.0);
        for (j, ((&[change, least], exposure), (before, after))) in each.enumerate() {
            let price = if j < self.fixed { multiplier } else { 0.0 };
            let gain = change - exposure - price;
            let excess = select_unpredictable(after == before, gain, gain.abs()) - rounding;
            let excess = select_unpredictable(excess <= 0.0, 0.0, excess);
            is_met &= excess <= TOLERANCE * (change.abs() + exposure + price.abs());
            decrement += excess * excess / greater(1e-300, least);
        }
        (is_met || (slack > 0.0 && decrement <= slack)).then_some(multiplier)
    }

    /// The increasing H nearest to h + length·step that keeps what is fixed.
    fn project(&self, h: &[f64], step: &[f64], length: f64, weights: &[f64]) -> Vec<f64> {
        let mut moved: Vec<f64> = h.iter().zip(step).map(|(h, step)| h + length * step).collect();
        let (fixed, sum) = (self.fixed, h[self.fixed]);
        for (part, limits) in
            [(1.min(fixed)..fixed, (0.0, sum)), (fixed + 1..h.len(), (sum, f64::INFINITY))]
        {
            pool(&mut moved[part.clone()], &weights[part.clone()]);
            moved[part].iter_mut().for_each(|value| *value = value.clamp(limits.0, limits.1));
        }
        (moved[0], moved[fixed]) = (0.0, sum);
        moved
    }

    /// Newton's step in H, with the hazards that are zero kept so.
    fn newton(&self, h: &[f64], terms: &Terms, gradient: &[f64]) -> Result<Vec<f64>> {
        let mut places = vec![0; h.len()];
        (1..h.len()).for_each(|k| places[k] = places[k - 1] + usize::from(h[k] > h[k - 1]));
        let [mut residual, mut ground, mut near] =
            [(); 3].map(|()| vec![0.0; places[h.len() - 1] + 1]);
        places.iter().zip(gradient).for_each(|(&place, slope)| residual[place] += slope);
        ground
            .iter_mut()
            .zip(&residual)
            .for_each(|(entry, slope)| *entry = slope.abs() / STRIDE + 1e-12);
        for place in [0, places[self.fixed]] {
            (ground[place], residual[place]) = (RIGID, 0.0);
        }
        // The preconditioner has the edges between neighbours whole, and the others' diagonal.
        // It leaves out what curves the wrong way.
        let (mut far, mut diagonal) = (Vec::new(), ground.clone());
        for (edge, &[_, curvature]) in self.edges.iter().zip(&terms.edges) {
            match (places[edge.from], places[edge.to]) {
                (from, to) if to == from + 1 && curvature > 0.0 => near[to] += curvature,
                (from, to) => {
                    for place in [from, to] {
                        ground[place] += curvature.max(0.0);
                        diagonal[place] += curvature;
                    }
                    far.push((from as u32, to as u32, curvature));
                }
            }
        }
        let tridiagonal = Tridiagonal::new(ground.into_iter(), near.iter().copied());
        let image = |step: &[f64]| {
            let mut image: Vec<f64> =
                step.iter().zip(&diagonal).map(|(x, entry)| x * entry).collect();
            for k in 1..image.len() {
                let coupling = near[k] * (step[k] - step[k - 1]);
                (image[k - 1], image[k]) = (image[k - 1] - coupling, image[k] + coupling);
            }
            for &(from, to, curvature) in &far {
                image[from as usize] -= curvature * step[to as usize];
                image[to as usize] -= curvature * step[from as usize];
            }
            image
        };
        let step = conjugate_gradients(residual, CONJUGATE, |x| tridiagonal.solve(x), image)?;
        let is_fixed = |place: usize| place == 0 || place == places[self.fixed];
        Ok(places.iter().map(|&place| if is_fixed(place) { 0.0 } else { step[place] }).collect())
    }

    /// The maximum, from a start at which every row has a chance. `None` if the steps run out.
    /// Twice the value may fall short by `slack`.
    pub fn maximise(&self, mut h: Vec<f64>, slack: f64) -> Result<Option<Maximum>> {
        let (mut terms, slack) = (self.terms(&h), if self.is_concave { slack } else { 0.0 });
        for steps in 0..MAX_STEPS * usize::from(terms.value.is_finite()) {
            checkpoint()?;
            let value = terms.value;
            if let Some(multiplier) = self.certify(&h, &terms, slack) {
                return Ok(Some(Maximum { cumulative: h, value, multiplier, steps }));
            }
            let Derivatives { gradient, diagonal } = self.derivatives(&terms);
            let step = match steps % 2 {
                0 => self.newton(&h, &terms, &gradient)?,
                _ => gradient.iter().zip(&diagonal).map(|(g, h)| g / h).collect(),
            };
            let trial = |halvings| {
                let moved = self.project(&h, &step, 0.5f64.powi(halvings), &diagonal);
                let rise: f64 =
                    moved.iter().zip(&h).zip(&gradient).map(|((a, b), g)| (a - b) * g).sum();
                let found = self.terms(&moved);
                (found.value >= value + 0.2 * rise.max(0.0) - 1e-14 * value.abs())
                    .then_some((moved, found))
            };
            if let Some(next) = (0..MAX_HALVINGS).find_map(trial) {
                (h, terms) = next;
            }
        }
        Ok(None)
    }
}
