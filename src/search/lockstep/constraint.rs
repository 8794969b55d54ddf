//! A map and its target, in the form that a lane reads at every step.

use std::sync::OnceLock;

use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::parallel::cached;
use crate::search::map::Expansion;
use crate::search::surface::Search;

pub struct Constraint {
    pub search: Search,
    /// The whitened outputs, unless the map can only be called.
    outputs: Option<Vec<Expansion>>,
    target: Vector,
    pushes: OnceLock<Vec<Vector>>,
}

/// Where a constraint writes its residuals, their gradients by row, and the Hessian of their sum
/// with the forces as weights.
pub struct ConstraintValues {
    pub residuals: Vec<f64>,
    pub normals: Vec<f64>,
    pub bend: Vec<f64>,
}

impl Constraint {
    pub fn new(search: Search, value: &Vector) -> Self {
        let (map, width) = (&search.surface.map, search.origin.theta.len());
        let outputs =
            search.scaling.row_iter().map(|row| map.expand(&row.transpose(), width)).collect();
        Self { target: &search.scaling * value, search, outputs, pushes: OnceLock::new() }
    }

    /// The whitened way from the lowest point to the target.
    pub(super) fn heading(&self) -> Vector {
        &self.target - &self.search.scaling * &self.search.centre
    }

    /// Forces on θ that may lead to other minima.
    pub(super) fn pushes(&self) -> Result<&Vec<Vector>> {
        cached(&self.pushes, || {
            let Search { surface, .. } = &self.search;
            let normals = &self.search.scaling * self.search.root()?;
            let mut dominant = surface.dominant_directions()?.clone();
            dominant.sort_by(|a, b| (&normals * b).norm().total_cmp(&(&normals * a).norm()));
            // The two kinds take turns, since there may be time for only the first of each.
            let mut directions = surface.bearing_on(&normals)?;
            for (place, direction) in dominant.into_iter().enumerate() {
                directions.insert(directions.len().min(2 * place), direction);
            }
            Ok(directions.iter().map(|direction| surface.force(direction)).collect())
        })
    }

    pub fn is_affine(&self) -> bool {
        self.outputs
            .as_ref()
            .is_some_and(|outputs| outputs.iter().all(|output| output.terms.is_empty()))
    }

    pub fn at(&self, theta: &[f64], forces: &[f64], out: &mut ConstraintValues) -> Result<()> {
        let ConstraintValues { residuals, normals, bend } = out;
        if !self.is_affine() {
            bend.fill(0.0);
        }
        if let Some(outputs) = &self.outputs {
            for (k, output) in outputs.iter().enumerate() {
                let normal = &mut normals[k * theta.len()..][..theta.len()];
                residuals[k] = output.at(theta, normal, forces[k], bend) - self.target[k];
            }
            return Ok(());
        }
        let (Search { surface, scaling, .. }, theta) =
            (&self.search, Vector::from_column_slice(theta));
        let slopes: Matrix = scaling * surface.map.jacobian(&theta)?;
        let weights = scaling.tr_mul(&Vector::from_column_slice(forces));
        residuals.copy_from_slice((scaling * surface.map.value(&theta)? - &self.target).as_slice());
        normals.copy_from_slice(slopes.transpose().as_slice());
        if weights.amax() > 0.0 {
            bend.copy_from_slice(surface.map.curvature(&theta, &weights)?.as_slice());
        }
        Ok(())
    }
}
