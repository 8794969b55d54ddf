//! What the solver asks of the rows, and how one tile of them answers.

use serde::{Deserialize, Serialize};

use super::{Divergence, hull};
use crate::error::Result;
use crate::linalg::{Matrix, Vector, block_diagonal};
use crate::rows::{Tile, kernels};

/// Fixed rows, seen only through sums over them.
pub trait Sums {
    fn equations(&self) -> usize;

    /// The total count.
    fn total(&self) -> f64;

    /// Overwrites `totals` with the answer to `query`.
    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()>;
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Task {
    /// The dual's value and derivatives in the multiplier.
    Dual,
    /// Those, and its derivatives in the model's parameters.
    Joint,
    /// Only the rows' weights.
    Weights,
    /// Which sides of the plane normal to the multiplier have rows, beyond their rounding. The
    /// vector holds the size of what was subtracted to form each column.
    Sides(Vector),
}

/// A point of the dual, and what to compute there.
#[derive(Clone, Serialize, Deserialize)]
pub struct Query {
    pub task: Task,
    pub divergence: Divergence,
    pub total: f64,
    /// If present, the rows are multiplied by this before anything is summed.
    pub basis: Option<Matrix>,
    /// The multiplier, in that basis.
    pub coordinates: Vector,
    /// As [`Effort::slack`](crate::convergence::Effort::slack).
    pub slack: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Totals {
    pub value: f64,
    /// Bounds on the rows' inner products with the multiplier.
    pub lowest: f64,
    pub highest: f64,
    /// Σ cρ′·v and −Σ cρ″·vvᵀ, where v is the row followed, in a joint pass, by Jᵀλ.
    pub gradient: Vector,
    pub gram: Matrix,
    /// In a joint pass, Σ cρ′·J and Σ cρ′·∂²(λᵀz)/∂θ².
    pub jacobian: Matrix,
    pub curvature: Matrix,
}

impl Query {
    /// The query at a zero multiplier, which asks for plain sums of the rows and their products.
    pub fn moments(sums: &dyn Sums, task: Task) -> Self {
        Self::cold(sums, Divergence::Empirical, task, None)
    }

    /// The query at this multiplier of a single equation.
    pub fn empirical(total: f64, multiplier: f64) -> Self {
        let coordinates = Vector::from_element(1, multiplier);
        let (task, divergence) = (Task::Dual, Divergence::Empirical);
        Self { task, divergence, total, basis: None, coordinates, slack: 0.0 }
    }

    /// The query at zero for this divergence, in a basis of the equations if one is given.
    pub fn cold(
        sums: &dyn Sums,
        divergence: Divergence,
        task: Task,
        basis: Option<&Matrix>,
    ) -> Self {
        let extra = usize::from(divergence.has_intercept());
        let basis = basis.map(|basis| block_diagonal(&[basis, &Matrix::identity(extra, extra)]));
        let coordinates =
            Vector::zeros(basis.as_ref().map_or(sums.equations() + extra, Matrix::ncols));
        Self { task, divergence, total: sums.total(), basis, coordinates, slack: 0.0 }
    }

    /// The multiplier without any intercept.
    pub fn equation_multiplier(&self) -> Vector {
        self.multiplier()
            .rows(0, self.width() - usize::from(self.divergence.has_intercept()))
            .into_owned()
    }

    /// The multiplier of the rows as the model gives them, with any intercept last.
    pub fn multiplier(&self) -> Vector {
        self.basis
            .as_ref()
            .map_or_else(|| self.coordinates.clone(), |basis| basis * &self.coordinates)
    }

    /// The columns of a tile that the multiplier acts on. Any Jᵀλ follows them.
    pub fn width(&self) -> usize {
        self.basis.as_ref().map_or(self.coordinates.len(), Matrix::nrows)
    }

    pub fn is_at_zero(&self) -> bool {
        self.coordinates.iter().all(|&coordinate| coordinate == 0.0)
    }

    /// Adds a tile's rows to `totals`, and writes each row's cρ′ to `weights`.
    pub fn add(&self, tile: &mut Tile, counts: &[f64], weights: &mut [f64], totals: &mut Totals) {
        let (width, rank) = (self.width(), self.coordinates.len());
        if self.divergence.has_intercept() {
            tile.column_mut(width - 1).fill(1.0);
        }
        if let Task::Sides(floor) = &self.task {
            return hull::add_sides(tile, counts, &self.coordinates, floor, totals);
        }
        let rebased = self.basis.as_ref().map(|basis| {
            let mut rebased = Tile::new(tile.rows(), tile.width() - width + rank);
            kernels::transform(tile.columns(0..width), basis, |_| 0.0, &mut rebased, 0);
            for k in 0..tile.width() - width {
                rebased.column_mut(rank + k).copy_from_slice(tile.column(width + k));
            }
            rebased
        });
        let tile = rebased.as_ref().unwrap_or(tile);
        if self.is_at_zero() && self.divergence != Divergence::Linear {
            weights.copy_from_slice(counts);
            if self.task != Task::Weights {
                kernels::add_sums(counts, tile.columns(0..rank), totals.gradient.as_mut_slice());
                kernels::add_products(counts, tile.columns(0..rank), None, &mut totals.gram);
            }
            return;
        }
        let mut scratch = Tile::new(tile.rows(), 2);
        let (_, [t, second]) = scratch.split(0);
        kernels::combine(tile.columns(0..rank), self.coordinates.as_slice(), 0.0, t);
        let terms = self.divergence.apply(t, counts, self.total, weights, second);
        if self.task == Task::Weights {
            return;
        }
        totals.value += terms.value;
        totals.widen(terms.lowest, terms.highest);
        kernels::add_sums(weights, tile.columns(0..tile.width()), totals.gradient.as_mut_slice());
        kernels::add_products(second, tile.columns(0..tile.width()), None, &mut totals.gram);
    }
}

impl Totals {
    /// Zeroes the sums for this query, on a model of this shape, keeping their storage if it fits.
    pub fn reset(&mut self, query: &Query, equations: usize, parameters: usize) {
        let parameters = if query.task == Task::Joint { parameters } else { 0 };
        let width = query.coordinates.len() + parameters;
        (self.value, self.lowest, self.highest) = (0.0, f64::INFINITY, f64::NEG_INFINITY);
        if self.gradient.len() != width {
            self.gradient = Vector::zeros(width);
        }
        self.gradient.fill(0.0);
        for (matrix, shape) in [
            (&mut self.gram, (width, width)),
            (&mut self.jacobian, (equations, parameters)),
            (&mut self.curvature, (parameters, parameters)),
        ] {
            if matrix.shape() != shape {
                *matrix = Matrix::zeros(shape.0, shape.1);
            }
            matrix.as_mut_slice().fill(0.0);
        }
    }

    pub(super) fn widen(&mut self, lowest: f64, highest: f64) {
        (self.lowest, self.highest) = (self.lowest.min(lowest), self.highest.max(highest));
    }

    pub fn merge(&mut self, other: &Self) {
        self.value += other.value;
        self.widen(other.lowest, other.highest);
        self.gradient += &other.gradient;
        self.gram += &other.gram;
        self.jacobian += &other.jacobian;
        self.curvature += &other.curvature;
    }

    pub fn is_finite(&self) -> bool {
        let sums = [&self.gram, &self.jacobian, &self.curvature].map(Matrix::as_slice);
        self.value.is_finite() && sums.into_iter().all(crate::linalg::is_finite)
    }
}
