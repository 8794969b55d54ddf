//! Planes that lie below a convex function, and the mixture of them that gives the next step.

use nalgebra::{Cholesky, Dyn};

use super::Mesh;
use crate::linalg::{Matrix, Vector, collect};

/// Planes that have no share are kept until there are this many.
const SPARES: usize = 50;
/// Keeps the factor defined when a plane is a mixture of the others.
const RIDGE: f64 = 1e-11;
/// Planes that may enter the mixture for each new one.
const MAX_ENTRIES: usize = 8;

pub struct Cut {
    pub slope: Vector,
    /// Its value where every level is zero.
    pub intercept: f64,
    pub mesh: Mesh,
}

pub struct Bundle {
    /// Those that are in the mixture, with their shares, and the others, oldest first.
    pub mixed: Vec<(Cut, f64)>,
    spare: Vec<Cut>,
    /// What a slope is multiplied by to make a step.
    pub metric: Vector,
    /// Of one plus the products of the mixed slopes in that metric.
    factor: Cholesky<f64, Dyn>,
}

impl Bundle {
    pub fn new(first: Cut, metric: Vector) -> Self {
        let factor = Cholesky::pack_dirty(Matrix::zeros(0, 0));
        let mut bundle = Self { mixed: Vec::new(), spare: Vec::new(), metric, factor };
        bundle.enter(first, 1.0);
        bundle
    }

    pub fn add(&mut self, cut: Cut) {
        self.spare.drain(..self.spare.len().saturating_sub(SPARES));
        self.spare.push(cut);
    }

    pub fn set_metric(&mut self, metric: Vector) {
        (self.metric, self.factor) = (metric, Cholesky::pack_dirty(Matrix::zeros(0, 0)));
        for (cut, share) in std::mem::take(&mut self.mixed) {
            self.enter(cut, share);
        }
    }

    fn enter(&mut self, cut: Cut, share: f64) {
        let (step, count) = (cut.slope.component_mul(&self.metric), self.mixed.len());
        let mut row = collect(self.mixed.iter().map(|(other, _)| 1.0 + other.slope.dot(&step)));
        let own = 1.0 + cut.slope.dot(&step);
        self.factor.l_dirty().solve_lower_triangular_mut(&mut row);
        let pivot = ((own - row.norm_squared()).max(0.0) + RIDGE * own).sqrt();
        let mut lower = self.factor.l_dirty().clone().resize(count + 1, count + 1, 0.0);
        lower.row_mut(count).tr_copy_from(&row.push(pivot));
        self.factor = Cholesky::pack_dirty(lower);
        self.mixed.push((cut, share));
    }

    /// The mixture's slope.
    pub fn slope(&self) -> Vector {
        let mut sum = Vector::zeros(self.metric.len());
        self.mixed.iter().for_each(|(cut, share)| sum.axpy(*share, &cut.slope, 1.0));
        sum
    }

    /// The best shares of the planes that are mixed, dropping any that would be negative.
    fn settle(&mut self, centre: &Vector, length: f64) {
        let mut heights: Vec<f64> = self.mixed.iter().map(|(cut, _)| cut.at(centre)).collect();
        for _ in 0..heights.len() {
            let top = heights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let pull =
                self.factor.solve(&collect(heights.iter().map(|height| (height - top) / length)));
            let even = self.factor.solve(&Vector::repeat(heights.len(), 1.0));
            let best = &even * ((1.0 - pull.sum()) / even.sum()) + pull;
            let blocked = self.mixed.iter().zip(&best).enumerate().filter(|each| *each.1.1 <= 0.0);
            let reaches =
                blocked.map(|(k, ((_, share), best))| (k, share / (share - best).max(1e-300)));
            let first = reaches.min_by(|a, b| a.1.total_cmp(&b.1));
            for ((_, share), best) in self.mixed.iter_mut().zip(&best) {
                *share += first.map_or(1.0, |first| first.1) * (best - *share);
            }
            let Some((k, _)) = first else { return };
            heights.remove(k);
            self.factor = self.factor.remove_column(k);
            self.spare.push(self.mixed.remove(k).0);
        }
    }

    /// The least point of the greatest plane, plus the squared distance from the centre over twice
    /// the `length`. With it, the mixture's height there.
    pub fn step(&mut self, centre: &Vector, length: f64) -> (Vector, f64) {
        let mut entries = 0;
        loop {
            self.settle(centre, length);
            let trial = centre - self.slope().component_mul(&self.metric) * length;
            let height: f64 = self.mixed.iter().map(|(cut, share)| share * cut.at(&trial)).sum();
            let heights = self.spare.iter().map(|cut| cut.at(&trial)).enumerate();
            match heights.max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((k, above)) if above > height && entries < MAX_ENTRIES => {
                    let cut = self.spare.remove(k);
                    self.enter(cut, 0.0);
                    entries += 1;
                }
                _ => return (trial, height),
            }
        }
    }
}

impl Cut {
    pub fn at(&self, levels: &Vector) -> f64 {
        self.intercept + self.slope.dot(levels)
    }
}
