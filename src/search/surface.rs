//! A problem, and the whitened coordinates in which it is searched.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

use super::lockstep::{InitialSums, Part};
use super::map::{Composition, Map};
use super::prelude::*;
use crate::blocked::times;
use crate::error::room_for;
use crate::linalg::{collect, length, reciprocal, scale_rows};

/// What is found when first needed, and then serves every search on a surface.
#[derive(Default)]
pub(super) struct Cache {
    pub whitening: OnceLock<Matrix>,
    pub parts: OnceLock<Option<Vec<Part>>>,
    pub initial_sums: InitialSums,
    pub term_gradients: OnceLock<Matrix>,
    pub largest_terms: OnceLock<Vec<Vector>>,
    pub dominant_directions: OnceLock<Vec<Vector>>,
    pub free_minima: OnceLock<Vec<Point>>,

    pub routes: [AtomicUsize; Route::ALL.len()],
}

/// An objective, its minimum, and the function of θ that is constrained.
#[derive(Clone)]
pub struct Surface {
    pub objective: Arc<dyn Objective>,
    pub properties: Properties,
    pub lowest: Arc<Point>,
    /// From whitened coordinates to θ. Its columns are the directions in which θ can move.
    pub root: Arc<Matrix>,
    pub map: Arc<dyn Map>,
    pub(super) cache: Arc<Cache>,
}

impl Surface {
    pub fn new(
        objective: Arc<dyn Objective>,
        lowest: Point,
        root: Matrix,
        map: Arc<dyn Map>,
    ) -> Self {
        let (properties, lowest, root) = (objective.properties(), Arc::new(lowest), Arc::new(root));
        Self { objective, properties, lowest, root, map, cache: Arc::default() }
    }

    /// `middle` is the number of the present map's outputs.
    pub fn then(self, outer: Arc<dyn Map>, middle: usize) -> Self {
        Self { map: Arc::new(Composition { outer, inner: self.map, middle }), ..self }
    }

    /// The objective for solving in lockstep, if it can be.
    pub fn parts(&self) -> Result<Option<&[Part]>> {
        let is_small = self.lowest.theta.len() <= MAX_LANE_VARIABLES;
        let find =
            || if is_small { self.objective.parts(&self.lowest, &self.root) } else { Ok(None) };
        Ok(cached(&self.cache.parts, find)?.as_deref())
    }

    /// Whether the least value of a resample is other than zero, as with surplus equations.
    pub fn has_floor(&self) -> bool {
        self.lowest.value > 0.0 || self.properties.is_relative
    }

    /// Whether further starts are cheap enough to be many, and remote.
    pub(super) fn has_cheap_starts(&self) -> bool {
        self.lowest.theta.len() <= FEW_VARIABLES && self.properties.summands < MANY_SUMMANDS
    }

    /// Whether the terms are so many that a resample is nearly quadratic, and its passes are its cost.
    pub fn has_many_terms(&self) -> bool {
        self.properties.per_variable >= FROZEN_TERMS && !self.properties.is_costly
    }

    /// From a change in θ to whitened coordinates.
    pub fn whitening(&self) -> Result<&Matrix> {
        cached(&self.cache.whitening, || {
            let sizes = collect(self.root.row_iter().map(|row| reciprocal(length(row))));
            let inverse =
                Factored::new(scale_rows((*self.root).clone(), &sizes), 0.0)?.inverse()?;
            Ok(scale_rows(inverse.transpose(), &sizes).transpose())
        })
    }
}

#[derive(Clone)]
pub struct Search {
    pub surface: Surface,
    /// The map at the surface's lowest point.
    pub centre: Vector,
    /// Independent combinations of its outputs, whitened.
    pub(super) scaling: Matrix,
    /// Where descents start: the lowest point, unless the map is stationary there.
    pub(super) origin: Arc<Point>,
    pub(super) focused_directions: OnceLock<Vec<Vector>>,
}

/// The whitening of the map at θ.
fn scaling(surface: &Surface, theta: &Vector) -> Result<Matrix> {
    let jacobian = surface.map.jacobian(theta)?;
    if !is_finite(&jacobian) {
        return Err(Error::Undefined);
    }
    // A row is negligible in comparison with the terms that cancelled to form it.
    // Through a nonlinear map, so is one that is lost in the rounding of θ.
    let epsilon =
        if surface.map.is_affine() { 0.0 } else { ROUNDINGS * surface.properties.epsilon };
    let tolerance = epsilon + if surface.map.is_exact() { 1e-12 } else { 1e-7 };
    let rounding =
        theta.abs() * if surface.map.is_affine() { 0.0 } else { 2.0 * f64::EPSILON / tolerance };
    let sizes = (jacobian.abs() * (surface.root.abs().column_sum() + rounding)).map(reciprocal);
    let factored =
        Factored::new(scale_rows(times(&jacobian, &surface.root)?, &sizes).transpose(), tolerance)?;
    Ok(scale_rows(factored.coefficients()?, &sizes).transpose())
}

impl Search {
    /// Fails with [`Error::Undefined`] if the map is not finite at the lowest point.
    pub fn new(surface: Surface) -> Result<Self> {
        room_for(surface.root.len(), 12)?;
        let mut origin = surface.lowest.clone();
        let centre = surface.map.value(&origin.theta)?;
        let mut scaled = scaling(&surface, &origin.theta)?;
        if !is_finite(&centre) {
            return Err(Error::Undefined);
        }
        let root = &*surface.root;
        if !surface.map.is_affine() && root.ncols() > 0 {
            // A map that is stationary at the lowest point, or nearly, still varies around it.
            let nudge =
                Vector::from_fn(root.ncols(), |j, _| 1.0 / (j as f64 + 1.7)).normalize() * NUDGE;
            let theta = &origin.theta + root * nudge;
            if let Ok(beside) = scaling(&surface, &theta)
                && (beside.nrows() > scaled.nrows() || beside.amax() < 1e-3 * scaled.amax())
                && let Some(point) =
                    surface.objective.evaluate(&theta, Some(&origin), Effort::STATISTIC)?.point()
            {
                (origin, scaled) = (Arc::new(point), beside);
            }
        }
        Ok(Self { surface, centre, scaling: scaled, origin, focused_directions: OnceLock::new() })
    }

    pub fn rank(&self) -> usize {
        self.scaling.nrows()
    }

    /// Whether the map moves with θ at the lowest point.
    pub fn is_regular(&self) -> bool {
        self.rank() > 0 && Arc::ptr_eq(&self.origin, &self.surface.lowest)
    }

    pub fn root(&self) -> Result<Matrix> {
        times(&self.surface.map.jacobian(&self.surface.lowest.theta)?, &self.surface.root)
    }

    /// The number of directions in which θ can move with the map held.
    pub(super) fn free(&self) -> usize {
        self.surface.root.ncols() - self.rank()
    }

    pub(super) fn is_convex(&self) -> bool {
        self.surface.properties.is_convex && self.surface.map.is_affine()
    }

    /// The whitened way from the centre to a target.
    pub(super) fn heading(&self, value: &Vector) -> Vector {
        &self.scaling * (value - &self.centre)
    }

    /// The whitened distance of a point from the lowest.
    pub(super) fn distance(&self, point: &Point) -> Result<f64> {
        Ok((self.surface.whitening()? * (&point.theta - &self.surface.lowest.theta)).norm())
    }

    pub(super) fn max_step(&self, point: &Point) -> Result<f64> {
        Ok(STEP_LIMIT * (1.0 + self.distance(point)?))
    }
}
