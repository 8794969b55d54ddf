//! Hall's location adjustment: the likelihood of a mean, moved by an estimate of its bias.

use std::sync::Arc;

use super::map::Affine;
use super::{Optimum, Profile, Shared, State, Surface};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector};
use crate::models::Frozen;
use crate::rows::draws::Draw;

/// Shifts a mean by ψ/n, where ψ = −½ mean[(x − x̄)·(x − x̄)ᵀS⁻¹(x − x̄)].
pub fn location_adjusted(mean: Shared) -> Result<Shared> {
    let frozen = mean.rows()?.ok_or(Error::Unsupported("the location adjustment is for means"))?;
    let squares = frozen.whitened()?.map(|y| y * y).column_sum().component_mul(&frozen.shares());
    let shift = frozen.rows.to_matrix().tr_mul(&squares).component_mul(&frozen.units)
        * (-0.5 / frozen.total);
    Ok(Arc::new(Shifted { mean, shift }))
}

struct Shifted {
    mean: Shared,
    shift: Vector,
}

impl Profile for Shifted {
    fn estimate(&self) -> Vector {
        self.mean.estimate()
    }

    fn centre(&self) -> Vector {
        self.mean.estimate() + &self.shift
    }

    fn size(&self) -> f64 {
        self.mean.size()
    }

    fn rank(&self) -> Result<usize> {
        self.mean.rank()
    }

    fn root(&self) -> Result<Matrix> {
        self.mean.root()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        self.mean.test(&(value - &self.shift))
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        self.mean.reach(direction, critical)
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        Ok(self.mean.end(sign, critical)? + self.shift[0])
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        location_adjusted(self.mean.redrawn(draw)?)
    }

    fn units(&self) -> usize {
        self.mean.units()
    }

    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        self.mean.estimate_without(unit)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let matrix = Matrix::identity(self.shift.len(), self.shift.len());
        Ok(self
            .mean
            .surface()?
            .map(|surface| surface.then(Arc::new(Affine { matrix, offset: self.shift.clone() }))))
    }

    fn rows(&self) -> Result<Option<Frozen>> {
        self.mean.rows()
    }

    fn describe(&self, state: &State) -> (Vector, Vector) {
        let (mean, multiplier) = self.mean.describe(state);
        (mean + &self.shift, multiplier)
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.mean.weights(state)
    }
}
