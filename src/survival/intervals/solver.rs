//! The best cumulative hazard H at the intervals' limits. The log likelihood is
//! Σ c·ln(1 − exp(H(from) − H(to))) − Σ exposure·hazard, which is concave even under late
//! entry. An upper limit adds a term with a negative c, and it is then concave only near its peak.
//!
//! Two kinds of step take turns. The convex minorant of a diagonal model finds which hazards are
//! positive, and Newton's method, by conjugate gradients, finds their values.

use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Tridiagonal, accurate_sum, conjugate_gradients};
use crate::parallel::checkpoint;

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
}

pub struct Maximum {
    pub cumulative: Vec<f64>,
    pub value: f64,
    /// The value's derivative in the sum that is fixed.
    pub multiplier: f64,
    pub steps: usize,
}

/// The value and its derivatives in H: the gradient, minus the Hessian's diagonal, and each edge's
/// two parts.
struct Derivatives {
    value: f64,
    gradient: Vec<f64>,
    diagonal: Vec<f64>,
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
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

impl Hazards {
    pub fn new(mut edges: Vec<Edge>, exposures: Vec<f64>, fixed: usize) -> Self {
        edges.sort_unstable_by_key(|edge| (edge.to, edge.from));
        edges.dedup_by(|later, kept| {
            let is_same = (later.from, later.to) == (kept.from, kept.to);
            kept.count += later.count * f64::from(is_same);
            is_same
        });
        edges.retain(|edge| edge.count != 0.0);
        Self { edges: edges.into(), exposures: exposures.into(), fixed }
    }

    pub fn with_fixed(&self, fixed: usize) -> Self {
        Self { fixed, ..self.clone() }
    }

    pub fn is_concave(&self) -> bool {
        self.edges.iter().all(|edge| edge.count > 0.0)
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

    fn model(&self, h: &[f64]) -> Derivatives {
        let exposure = |j: usize| self.exposures.get(j).copied().unwrap_or(0.0);
        let mut gradient: Vec<f64> =
            (0..h.len()).map(|k| exposure(k) - exposure(k.wrapping_sub(1))).collect();
        let mut diagonal = vec![0.0; h.len()];
        let mut slopes: Vec<f64> =
            self.edges.iter().map(|edge| (h[edge.to] - h[edge.from]).exp_m1().recip()).collect();
        let ends = self.edges.iter().zip(&slopes).map(|(edge, odds)| -edge.count * odds.ln_1p());
        let survivals = h.windows(2).zip(self.exposures.iter()).map(|(h, c)| c * (h[0] - h[1]));
        let value = accurate_sum(ends.chain(survivals));
        let add = |(&Edge { from, to, count }, odds): (&Edge, &mut f64)| {
            let (slope, curvature) = (count * *odds, count * *odds * (1.0 + *odds));
            (gradient[from], gradient[to]) = (gradient[from] - slope, gradient[to] + slope);
            [from, to].into_iter().for_each(|k| diagonal[k] += curvature.max(0.0));
            *odds = slope;
            curvature
        };
        let curvatures = self.edges.iter().zip(&mut slopes).map(add).collect();
        diagonal
            .iter_mut()
            .zip(&gradient)
            .for_each(|(entry, slope)| *entry += slope.abs() / STRIDE + 1e-12);
        Derivatives { value, gradient, diagonal, slopes, curvatures }
    }

    /// For each hazard, the sum of the terms of the edges that span it.
    fn spanning(&self, terms: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.exposures.len() + 1];
        for (edge, term) in self.edges.iter().zip(terms) {
            (sums[edge.from], sums[edge.to]) = (sums[edge.from] + term, sums[edge.to] - term);
        }
        (1..sums.len()).for_each(|j| sums[j] += sums[j - 1]);
        sums
    }

    /// The multiplier, if no hazard would gain by growing, nor any positive one by shrinking; or if
    /// twice what they could gain in all is within `slack`.
    fn certify(&self, h: &[f64], model: &Derivatives, slack: f64) -> Option<f64> {
        let changes = self.spanning(model.slopes.iter().copied());
        let slope = |j: usize| changes[j] - self.exposures[j];
        let hazard = |j: usize| h[j + 1] - h[j];
        let multiplier = match h[self.fixed] {
            0.0 => (0..self.fixed).map(slope).fold(f64::NEG_INFINITY, f64::max),
            sum => (0..self.fixed).map(|j| slope(j) * hazard(j)).sum::<f64>() / sum,
        };
        let cancelled = model.slopes.iter().fold(0.0, |sum, slope| sum - slope.min(0.0));
        let rounding = 1e-13 * changes.iter().copied().fold(1.0, f64::max) + 1e-15 * cancelled;
        let price = |j: usize| if j < self.fixed { multiplier } else { 0.0 };
        let excess = |j: usize| match slope(j) - price(j) {
            gain if (hazard(j) == 0.0 && gain < 0.0) || gain.abs() <= rounding => 0.0,
            gain => gain.abs() - rounding,
        };
        let is_met = |j: usize| {
            excess(j) <= TOLERANCE * (changes[j].abs() + self.exposures[j] + price(j).abs())
        };
        // In the hazards, the Hessian is the diagonal of the edges that span only one, and more.
        let decrement = || {
            let counted = |(edge, curvature): (&Edge, &f64)| {
                curvature * if edge.to == edge.from + 1 { 1.0 } else { SHARED_CURVATURE }
            };
            let least = self.spanning(self.edges.iter().zip(&model.curvatures).map(counted));
            (0..self.exposures.len()).map(|j| excess(j).powi(2) / least[j].max(1e-300)).sum::<f64>()
        };
        ((0..self.exposures.len()).all(is_met) || (slack > 0.0 && decrement() <= slack))
            .then_some(multiplier)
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
    fn newton(&self, h: &[f64], model: &Derivatives) -> Result<Vec<f64>> {
        let mut places = vec![0; h.len()];
        (1..h.len()).for_each(|k| places[k] = places[k - 1] + usize::from(h[k] > h[k - 1]));
        let [mut residual, mut ground, mut near] =
            [(); 3].map(|()| vec![0.0; places[h.len() - 1] + 1]);
        places.iter().zip(&model.gradient).for_each(|(&place, slope)| residual[place] += slope);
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
        for (edge, &curvature) in self.edges.iter().zip(&model.curvatures) {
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
        let (mut model, slack) = (self.model(&h), if self.is_concave() { slack } else { 0.0 });
        for steps in 0..MAX_STEPS * usize::from(model.value.is_finite()) {
            checkpoint()?;
            let value = model.value;
            if let Some(multiplier) = self.certify(&h, &model, slack) {
                return Ok(Some(Maximum { cumulative: h, value, multiplier, steps }));
            }
            let step = match steps % 2 {
                0 => self.newton(&h, &model)?,
                _ => model.gradient.iter().zip(&model.diagonal).map(|(g, h)| g / h).collect(),
            };
            let trial = |halvings| {
                let moved = self.project(&h, &step, 0.5f64.powi(halvings), &model.diagonal);
                let rise: f64 =
                    moved.iter().zip(&h).zip(&model.gradient).map(|((a, b), g)| (a - b) * g).sum();
                let found = self.model(&moved);
                (found.value >= value + 0.2 * rise.max(0.0) - 1e-14 * value.abs())
                    .then_some((moved, found))
            };
            if let Some(next) = (0..MAX_HALVINGS).find_map(trial) {
                (h, model) = next;
            }
        }
        Ok(None)
    }
}
