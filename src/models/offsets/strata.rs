//! Strata and finite populations (Berger and De La Riva Torres 2016).
//!
//! Each unit is shrunk about its stratum's mean, and each stratum's mass is held fixed. The dual is
//! F = Σ c·ln(1 + s + λᵀz) − Σ n·s, and Newton's matrix in the offsets is diagonal.

use super::{Labelled, lesser, tolerance};
use crate::dual::ROUNDING;
use crate::models::prelude::*;

const MAX_STEPS: usize = 100;
/// The share of the total's square that joins Newton's matrix. An equation that does not vary
/// within strata then still has a direction, in which it proves to be out of reach.
const RIDGE: f64 = 1e-6;

#[derive(Clone)]
pub struct Strata {
    /// Each unit's stratum.
    pub labels: Arc<[u32]>,
    /// For each stratum, the root of (1 − n/N)·n/(n − 1).
    pub shrinks: Vec<f64>,
}

/// The strata of one sample, whose units have these counts.
pub struct Stratified {
    strata: Strata,
    units: Labelled,
    pub sizes: Vec<f64>,
}

impl Strata {
    /// A resample is drawn with replacement, so it has no finite population to allow for.
    pub fn shrink_of_resample(size: f64) -> f64 {
        (size / (size - 1.0)).sqrt()
    }

    pub fn counted(&self, counts: Option<&Column>) -> Stratified {
        let units = Labelled::new(self.labels.clone(), counts, self.shrinks.len());
        Stratified { strata: self.clone(), sizes: units.sizes(), units }
    }
}

/// 1 + s + λᵀz, from λᵀz and its stratum's offsets.
fn term(product: f64, [least, base]: [f64; 2]) -> f64 {
    base + if product > least { product - least } else { 0.0 }
}

impl Stratified {
    /// The mean over the units of a value for each stratum.
    fn average(&self, values: &[f64]) -> f64 {
        values.iter().zip(&self.sizes).map(|(value, n)| value * n).sum::<f64>()
            / self.sizes.iter().sum::<f64>()
    }

    /// Shrinks a column within strata. The strata's means are absorbed by their offsets, so all
    /// are moved to the mean of the whole.
    pub fn shrink(&self, column: &mut [f64]) {
        let sums = self.units.sums(column.iter().zip(&self.units.counts).map(|(z, c)| [z * c]));
        let means: Vec<f64> = sums.iter().zip(&self.sizes).map(|([sum], n)| sum / n).collect();
        let whole = self.average(&means);
        let strata: Vec<(f64, f64)> = self.strata.shrinks.iter().copied().zip(means).collect();
        for (value, h) in column.iter_mut().zip(self.units.labels()) {
            *value = strata[h].0 * (*value - strata[h].1) + whole;
        }
    }

    pub fn of_resample(&self) -> Strata {
        let shrink = |(&factor, &n): (&f64, &f64)| {
            if factor > 0.0 { Strata::shrink_of_resample(n) } else { 0.0 }
        };
        Strata {
            shrinks: self.strata.shrinks.iter().zip(&self.sizes).map(shrink).collect(),
            ..self.strata.clone()
        }
    }

    /// Each stratum's units, unless it is the whole of its population.
    pub fn members(&self) -> Vec<Option<Vec<usize>>> {
        let mut members: Vec<_> =
            self.strata.shrinks.iter().map(|&factor| (factor > 0.0).then(Vec::new)).collect();
        self.units
            .labels()
            .enumerate()
            .for_each(|(unit, h)| members[h].iter_mut().for_each(|units| units.push(unit)));
        members
    }

    /// Scales these counts so that each stratum keeps its size, if it has any units left.
    pub fn refill(&self, counts: &mut [f64]) {
        let left = self.units.sums(counts.iter().map(|&count| [count]));
        for ((count, h), original) in
            counts.iter_mut().zip(self.units.labels()).zip(&self.units.counts)
        {
            *count = if left[h][0] > 0.0 { *count * self.sizes[h] / left[h][0] } else { *original };
        }
    }

    /// For each stratum, the least of these values of λᵀz, and the term 1 + s + λᵀz there.
    /// Measuring from the least keeps the smallest term exact near the hull.
    fn offsets(&self, products: &[f64], tolerance: f64) -> Result<Vec<[f64; 2]>> {
        let units = || self.units.labels().zip(products).zip(&self.units.counts);
        let empty = [f64::INFINITY, 0.0, 0.0];
        let powers = |(&t, &count)| if count > 0.0 { [t, count * t, count * t * t] } else { empty };
        let terms = products.iter().zip(&self.units.counts).map(powers);
        let moments =
            self.units.fold(terms, empty, |a, b| [lesser(a[0], b[0]), a[1] + b[1], a[2] + b[2]]);
        let start = |(&[least, first, second], n): (&[f64; 3], &f64)| {
            let base = 1.0 + (least - first / n) + (second / n - (first / n).powi(2));
            [least, base.max(n.recip()).min(1.0)]
        };
        let mut offsets: Vec<[f64; 2]> = moments.iter().zip(&self.sizes).map(start).collect();
        // The reciprocal of a stratum's mass is concave in its base, and nearly linear.
        for _ in 0..MAX_STEPS {
            checkpoint()?;
            let sums = self.units.sums(units().map(|((h, &t), count)| {
                let weight = term(t, offsets[h]).recip();
                [count * weight, count * weight * weight]
            }));
            let mut worst: f64 = 0.0;
            for (([_, base], [mass, slope]), n) in offsets.iter_mut().zip(sums).zip(&self.sizes) {
                let step = mass * (mass / n - 1.0) / slope;
                worst = worst.max((step / *base).abs());
                *base = (*base + step).max(n.recip().min(1.0));
            }
            if worst * worst <= tolerance {
                break;
            }
        }
        Ok(offsets)
    }

    /// Replaces each λᵀz by the reciprocal of its term, and sets the value and the bounds.
    fn weigh(&self, products: &mut [f64], tolerance: f64, totals: &mut Totals) -> Result<()> {
        let offsets = self.offsets(products, tolerance)?;
        let (mut low, mut high) = (1.0, 1.0);
        for ((t, h), &count) in products.iter_mut().zip(self.units.labels()).zip(&self.units.counts)
        {
            let found = if count > 0.0 { term(*t, offsets[h]) } else { 1.0 };
            high = if found > high { found } else { high };
            *t = found.recip();
        }
        let (mut price, mut bound) = (0.0, 0.0);
        for (&[least, base], n) in offsets.iter().zip(&self.sizes) {
            (price, bound, low) =
                (price + n * ((1.0 - base) + least), bound + n * least, base.min(low));
        }
        // This is the least that weights can make of the mean of λᵀz.
        bound /= self.sizes.iter().sum::<f64>();
        totals.value = price - self.units.log_sum(products);
        totals.lowest = if bound >= 0.0 { bound } else { (low - 1.0).min(bound.max(-1e-300)) };
        totals.highest = (high - 1.0).max(bound);
        Ok(())
    }

    /// As [`crate::dual::Query::add`], for all the shrunk units at once, and any Jᵀλ after them.
    /// For the weights or a joint pass, returns those that the units have before they are shrunk.
    pub fn add(&self, query: &Query, given: Vec<&[f64]>, totals: &mut Totals) -> Result<Vec<f64>> {
        self.units
            .project(query, given, |columns, terms| self.add_terms(query, columns, terms, totals))
    }

    fn add_terms(
        &self,
        query: &Query,
        columns: &[&[f64]],
        mut terms: Vec<f64>,
        totals: &mut Totals,
    ) -> Result<Vec<f64>> {
        let rank = query.coordinates.len();
        if let Task::Sides(floor) = &query.task {
            let size =
                |column: &&[f64]| column.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            let sizes = Vector::from_iterator(rank, columns.iter().map(size)) + floor;
            let slack = ROUNDING * query.coordinates.abs().dot(&sizes);
            let bound = self.average(&self.units.least(terms.iter().copied()));
            let is_apart = bound >= -slack && terms.iter().any(|term| term.abs() > slack);
            totals.lowest = if is_apart { 1.0 } else { -1.0 };
            return Ok(terms);
        }
        // From here on the terms are replaced by their reciprocals.
        if query.is_at_zero() {
            terms.fill(1.0);
        } else {
            self.weigh(&mut terms, tolerance(query), totals)?;
        }
        if query.task != Task::Weights {
            self.add_products(columns, &terms, totals)?;
            let share = if query.is_at_zero() { 1.0 } else { RIDGE };
            let sum = totals.gradient.rows(0, rank);
            totals.gram.view_mut((0, 0), (rank, rank)).ger(share / query.total, &sum, &sum, 1.0);
        }
        if query.task == Task::Dual {
            return Ok(terms);
        }
        let shrinks = &self.strata.shrinks[..];
        for ((weight, count), h) in
            terms.iter_mut().zip(&self.units.counts).zip(self.units.labels())
        {
            *weight = count * (shrinks[h] * (*weight - 1.0) + 1.0);
        }
        Ok(terms)
    }

    /// The gradient and Newton's matrix. Eliminating an offset centres its stratum's columns,
    /// under the squares of the weights.
    fn add_products(&self, columns: &[&[f64]], weights: &[f64], totals: &mut Totals) -> Result<()> {
        let centres = |sums: Vec<[f64; 2]>| sums.iter().map(|[sum, mass]| sum / mass).collect();
        let means: Vec<Vec<f64>> = self.units.squared(columns, weights).map(centres).collect();
        self.units.add_centred(columns, &means, weights, totals)?;
        let total: f64 = self.sizes.iter().sum();
        (0..means.len()).for_each(|j| totals.gradient[j] += total * self.average(&means[j]));
        Ok(())
    }
}
