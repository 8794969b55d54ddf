//! Where a surface's rival minima are likely to lie, whatever the hypothesis.
//!
//! Rival minima differ in which rows gain or lose weight, so most of them lie in the directions
//! that single rows pull the estimate. Directions are in whitened coordinates.

use std::sync::OnceLock;

use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::rand_core::Rng;

use super::descent::Outcome;
use super::map::Affine;
use super::{Point, Search, Surface, cached};
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::{Matrix, Vector, is_finite};
use crate::rows::draws::Stream;

/// With fewer distinct rows than this for each parameter, a minimum is never taken on trust.
pub const FEW_ROWS: f64 = 25.0;
const MAX_PULLS: usize = 32;
const MAX_LEVERS: usize = 4;
const MAX_PROBED_AXES: usize = 8;
/// A row of leverage h, probed t standard errors out along its own pull, adds about (t·h)² to the
/// spread of the pulls. So growth above `SUSPECT` may be a lever or hide one, and `LEVER` is one.
const PROBE: f64 = 4.0;
const SUSPECT: f64 = 1.0;
const LEVER: f64 = 4.0;
/// Surplus equations whose statistic is below this fit too well to have a second basin nearby.
const GOOD_FIT: f64 = 4.0;
/// The points tried in a survey for basins, and how many standard errors out they go.
const SURVEYED: i32 = 400;
const SURVEY_RADIUS: f64 = 60.0;

/// Each kind is found when first needed, and then serves every search on the surface.
#[derive(Default)]
pub struct Landmarks {
    pulls: OnceLock<Vec<Vector>>,
    levers: OnceLock<Vec<Vector>>,
    basins: OnceLock<Vec<Point>>,
}

impl Surface {
    pub(super) fn random_direction(&self, generator: &mut impl Rng) -> Vector {
        Vector::from_fn(self.root.ncols(), |_, _| StandardNormal.sample(generator)).normalize()
    }

    /// The distinct directions in which the most influential rows pull: singly, and then in pairs.
    pub(super) fn pulls(&self) -> Result<&Vec<Vector>> {
        cached(&self.landmarks.pulls, || {
            let pulls = self.root.tr_mul(&self.objective.pulls(&self.lowest)?);
            let mut order: Vec<_> = pulls.column_iter().map(|pull| (pull.norm(), pull)).collect();
            order.sort_by(|a, b| b.0.total_cmp(&a.0));
            let mut distinct: Vec<Vector> = Vec::new();
            for (length, pull) in order {
                let is_new = |other: &Vector| pull.dot(other).abs() < 0.995 * length * other.norm();
                if distinct.len() < MAX_PULLS && length > 0.0 && distinct.iter().all(is_new) {
                    distinct.push(pull.into_owned());
                }
            }
            let pairs = (0..distinct.len().min(12)).flat_map(|j| (0..j).map(move |k| (j, k)));
            let pairs = pairs.map(|(j, k)| &distinct[j] + &distinct[k]);
            Ok(distinct.iter().cloned().chain(pairs).map(|pull| pull.normalize()).collect())
        })
    }

    /// The pulls of rows with a leverage near one. Such a row is fitted so closely that it seems
    /// to pull no harder than the rest, yet the statistic can give it up at a moderate cost, and
    /// so free a direction of θ, however many rows there are.
    pub(super) fn levers(&self) -> Result<&Vec<Vector>> {
        cached(&self.landmarks.levers, || {
            let (directions, mut generator) = (self.root.ncols(), Stream(2).generator());
            let axes = Matrix::from_fn(directions, directions.min(MAX_PROBED_AXES), |_, _| {
                StandardNormal.sample(&mut generator)
            });
            let mut leads = (axes.qr().q().column_iter())
                .map(|axis| self.probe(axis.into_owned(), PROBE))
                .collect::<Result<Vec<_>>>()?;
            leads.sort_by(|a, b| b.1.total_cmp(&a.1));
            let mut levers = Vec::new();
            for (lead, _) in leads.into_iter().take(MAX_LEVERS) {
                let (direction, growth) = self.probe_both_ways(lead, PROBE)?;
                if growth < SUSPECT {
                    break;
                }
                let (direction, growth) = self.probe_both_ways(direction, PROBE)?;
                if growth > LEVER && levers.iter().all(|other| direction.dot(other).abs() < 0.99) {
                    // The way out is long, so the direction must be sharp.
                    levers.push(self.probe_both_ways(direction, 16.0 * PROBE)?.0);
                }
            }
            Ok(levers)
        })
    }

    /// Moves θ, and finds the direction in which the spread of the pulls has changed most, and by
    /// how much. Where the rows are not finite, it learns nothing.
    fn probe(&self, direction: Vector, length: f64) -> Result<(Vector, f64)> {
        let (root, identity) = (&*self.root, Matrix::identity(direction.len(), direction.len()));
        let theta = &self.lowest.theta + root * &direction * length;
        let eigen = (self.objective.spread(&self.lowest, &theta)?)
            .map(|spread| root.tr_mul(&(spread * root)) - identity)
            .filter(|change| is_finite(change))
            .and_then(|change| change.try_symmetric_eigen(f64::EPSILON, 10_000));
        Ok(eigen.map_or((direction, 0.0), |eigen| {
            let largest = eigen.eigenvalues.iamax();
            (eigen.eigenvectors.column(largest).into_owned(), eigen.eigenvalues[largest].abs())
        }))
    }

    /// A nonlinear row may grow on one side only.
    fn probe_both_ways(&self, direction: Vector, length: f64) -> Result<(Vector, f64)> {
        let (out, back) = (self.probe(direction.clone(), length)?, self.probe(direction, -length)?);
        Ok(if back.1 > out.1 { back } else { out })
    }

    /// The local minima with nothing held fixed. Where surplus equations fit a small sample badly
    /// there can be several, each with a branch of its own, and infeasible ground between them.
    pub(super) fn basins(&self) -> Result<&Vec<Point>> {
        cached(&self.landmarks.basins, || {
            let Self { objective, lowest, root, .. } = self;
            let mut basins = Vec::new();
            if lowest.value < GOOD_FIT || objective.size().1 >= FEW_ROWS {
                return Ok(basins);
            }
            let map = Affine::linear(Matrix::zeros(0, lowest.theta.len()));
            let free = Search::new(Self { map, ..self.clone() })?;
            let (descent, mut generator) = (free.descent(&free.centre), Stream(1).generator());
            let effort = Effort::new(0.2, 2.0 * lowest.value + 20.0);
            for index in 0..SURVEYED {
                let radius = SURVEY_RADIUS.powf(f64::from(index) / f64::from(SURVEYED));
                let theta =
                    &lowest.theta + &**root * self.random_direction(&mut generator) * radius;
                if let Some(start) = objective.evaluate(&theta, None, effort)?.point()
                    && let Outcome::Minimum(basin, _) = descent.polish(start, &basins)?
                {
                    basins.push(*basin);
                }
            }
            Ok(basins)
        })
    }
}
