//! Where a surface's other local minima are likely to lie, whatever the target.
//!
//! Local minima differ in which terms gain or lose weight, so most of them lie along the gradients
//! of single terms. Directions are in whitened coordinates.

use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::SeedableRng;

use crate::search::descent::{Descent, Outcome};
use crate::search::map::Affine;
use crate::search::prelude::*;

impl Search {
    /// The directions of the dominant terms, and of the terms that bear most on the map. They take
    /// turns, since there may be time for only the first of each.
    pub(super) fn focused_directions(&self) -> Result<&Vec<Vector>> {
        cached(&self.focused_directions, || {
            let normals = &self.scaling * self.root()?;
            let mut dominant = self.surface.dominant_directions()?.clone();
            dominant.sort_by(|a, b| (&normals * b).norm().total_cmp(&(&normals * a).norm()));
            let mut directions = self.surface.term_directions(&normals.transpose())?;
            for (place, direction) in dominant.into_iter().enumerate() {
                directions.insert(directions.len().min(2 * place), direction);
            }
            Ok(directions)
        })
    }
}

impl Surface {
    pub(super) fn random_direction(&self, generator: &mut Generator) -> Vector {
        Vector::from_fn(self.root.ncols(), |_, _| StandardNormal.sample(generator)).normalize()
    }

    /// The distinct gradients of the terms, from the largest along these normals of a map. Among
    /// many variables, the largest of all may have nothing to do with it.
    fn term_directions(&self, normals: &Matrix) -> Result<Vec<Vector>> {
        let terms = cached(&self.cache.term_gradients, || {
            Ok(self.root.transpose() * self.objective.term_gradients(&self.lowest)?)
        })?;
        let mut order = Vec::from_iter(terms.column_iter().map(|term| {
            let along: f64 = normals.column_iter().map(|normal| normal.dot(&term).abs()).sum();
            (term.norm() * (along + ORTHOGONAL_SHARE * term.norm()), term)
        }));
        order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut distinct: Vec<Vector> = Vec::new();
        for (_, term) in order.into_iter().take_while(|(score, _)| *score > 0.0) {
            let least = PARALLEL_TERMS * term.norm();
            if distinct.len() == MAX_TERMS {
                break;
            } else if distinct.iter().all(|other| term.dot(other).abs() < least * other.norm()) {
                distinct.push(term.into_owned());
            }
        }
        Ok(distinct)
    }

    pub(super) fn largest_terms(&self) -> Result<&Vec<Vector>> {
        cached(&self.cache.largest_terms, || {
            self.term_directions(&Matrix::zeros(self.root.ncols(), 0))
        })
    }

    /// The directions that a dominant term determines. Its gradient at the lowest point is no larger
    /// than the rest, yet its weight can be dropped at a moderate cost, which frees that
    /// direction however many terms there are.
    pub(super) fn dominant_directions(&self) -> Result<&Vec<Vector>> {
        cached(&self.cache.dominant_directions, || {
            let (directions, mut generator) = (self.root.ncols(), Generator::seed_from_u64(2));
            let axes = Matrix::from_fn(directions, directions.min(MAX_PROBED_AXES), |_, _| {
                StandardNormal.sample(&mut generator)
            });
            let mut leads = (axes.qr().q().column_iter())
                .map(|axis| self.probe(axis.into_owned(), PROBE))
                .collect::<Result<Vec<_>>>()?;
            leads.sort_by(|a, b| b.1.total_cmp(&a.1));
            let mut found = Vec::new();
            for (lead, _) in leads.into_iter().take(MAX_DOMINANT) {
                let (direction, growth) = self.probe_both_ways(lead, PROBE)?;
                if growth < SUSPECT {
                    break;
                }
                let (direction, growth) = self.probe_both_ways(direction, PROBE)?;
                if growth > DOMINANT
                    && found.iter().all(|other| direction.dot(other).abs() < PARALLEL_DOMINANT)
                {
                    // The way out is long, so the direction must be sharp.
                    found.push(self.probe_both_ways(direction, FAR_PROBE)?.0);
                }
            }
            Ok(found)
        })
    }

    /// Moves θ, and finds the direction in which the spread of the terms has changed most, and by
    /// how much. Where the terms are not finite, it learns nothing.
    fn probe(&self, direction: Vector, length: f64) -> Result<(Vector, f64)> {
        let (root, identity) = (&*self.root, Matrix::identity(direction.len(), direction.len()));
        let theta = &self.lowest.theta + root * &direction * length;
        let eigen = (self.objective.term_spread(&self.lowest, &theta)?)
            .map(|spread| root.tr_mul(&(spread * root)) - identity)
            .filter(|change| is_finite(change))
            .and_then(|change| change.try_symmetric_eigen(f64::EPSILON, 10_000));
        Ok(eigen.map_or((direction, 0.0), |eigen| {
            let largest = eigen.eigenvalues.iamax();
            (eigen.eigenvectors.column(largest).into_owned(), eigen.eigenvalues[largest].abs())
        }))
    }

    /// A nonlinear term may grow on one side only.
    fn probe_both_ways(&self, direction: Vector, length: f64) -> Result<(Vector, f64)> {
        let (out, back) = (self.probe(direction.clone(), length)?, self.probe(direction, -length)?);
        Ok(if back.1 > out.1 { back } else { out })
    }

    /// The unconstrained local minima, from sampled starts. An objective of few terms whose lowest
    /// value is high can have several, on branches that are not connected.
    pub(super) fn free_minima(&self) -> Result<&Vec<Point>> {
        cached(&self.cache.free_minima, || {
            let Self { objective, properties, lowest, root, .. } = self;
            let mut minima = Vec::new();
            if lowest.value < LOW_MINIMUM
                || properties.is_replicate
                || properties.per_variable >= FEW_TERMS
            {
                return Ok(minima);
            }
            let map = Affine::linear(Matrix::zeros(0, lowest.theta.len()));
            let free = Search::new(Self { map, ..self.clone() })?;
            let descent = Descent::new(&free, &free.centre);
            let mut generator = Generator::seed_from_u64(1);
            let effort =
                Effort::new(START_ACCURACY, SAMPLE_CEILING.0 + SAMPLE_CEILING.1 * lowest.value);
            for index in 0..SAMPLES {
                let radius = SAMPLE_RADIUS.powf(f64::from(index) / f64::from(SAMPLES));
                let theta =
                    &lowest.theta + &**root * self.random_direction(&mut generator) * radius;
                if let Some(start) = objective.evaluate(&theta, None, effort)?.point()
                    && let Outcome::Minimum(minimum, _) = descent.local_minimum(start, &minima)?
                {
                    minima.push(minimum);
                }
            }
            Ok(minima)
        })
    }
}
