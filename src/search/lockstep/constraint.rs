//! A map and its target, in the form that a lane reads at every step.

use crate::search::map::Expansion;
use crate::search::prelude::*;

pub struct Constraint {
    pub search: Search,
    /// The whitened outputs, unless the map can only be called.
    outputs: Option<Vec<Expansion>>,
    target: Vector,
}

/// Where a constraint writes its residuals, their gradients by row, and the Hessian of their sum
/// with their Lagrange multipliers as weights.
pub struct ConstraintValues {
    pub residuals: Vec<f64>,
    pub normals: Vec<f64>,
    pub curvature: Vec<f64>,
}

impl Constraint {
    pub fn new(search: Search, value: &Vector) -> Self {
        let (map, width) = (&search.surface.map, search.origin.theta.len());
        let outputs =
            search.scaling.row_iter().map(|row| map.expand(&row.transpose(), width)).collect();
        Self { target: &search.scaling * value, search, outputs }
    }

    /// The whitened way from the lowest point to the target.
    pub(super) fn heading(&self) -> Vector {
        &self.target - &self.search.scaling * &self.search.centre
    }

    pub fn is_affine(&self) -> bool {
        self.outputs.as_ref().is_some_and(|all| all.iter().all(|output| output.terms.is_empty()))
    }

    pub fn at(&self, theta: &[f64], lagrange: &[f64], out: &mut ConstraintValues) -> Result<()> {
        let ConstraintValues { residuals, normals, curvature } = out;
        if !self.is_affine() {
            curvature.fill(0.0);
        }
        if let Some(outputs) = &self.outputs {
            for (k, output) in outputs.iter().enumerate() {
                let normal = &mut normals[k * theta.len()..][..theta.len()];
                residuals[k] = output.at(theta, normal, lagrange[k], curvature) - self.target[k];
            }
            return Ok(());
        }
        let (Search { surface, scaling, .. }, theta) =
            (&self.search, Vector::from_column_slice(theta));
        let slopes: Matrix = scaling * surface.map.jacobian(&theta)?;
        let weights = scaling.tr_mul(&Vector::from_column_slice(lagrange));
        residuals.copy_from_slice((scaling * surface.map.value(&theta)? - &self.target).as_slice());
        normals.copy_from_slice(slopes.transpose().as_slice());
        if weights.amax() > 0.0 {
            curvature.copy_from_slice(surface.map.curvature(&theta, &weights)?.as_slice());
        }
        Ok(())
    }
}
