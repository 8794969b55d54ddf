//! The second-order model of the problem at a point, split into the moves that keep the map
//! fixed and those that change it.

use crate::blocked::{cholesky, cross, in_basis, times};
use crate::search::policy::convexity_share;
use crate::search::prelude::*;

pub struct Quadratic {
    /// The Newton step in θ with the map fixed, and the decrease that it promises.
    pub step: Vector,
    pub decrease: f64,
    /// How the constrained minimum moves with the whitened target.
    pub lift: Matrix,
    /// That minimum's derivatives in the target.
    pub slope: Vector,
    pub curvature: Matrix,
    /// Whether the reduced Hessian is positive, and whether it is by the margin that the policy asks.
    pub is_convex: bool,
    pub is_strongly_convex: bool,
    /// The free directions, in whitened coordinates.
    pub tangents: Matrix,
    /// How much the value changes when θ is rounded.
    pub noise: f64,
    /// How far θ must move for a unit move of the map. It is one at the lowest point.
    pub amplification: f64,
}

impl Quadratic {
    /// `None` where the map is stationary or a derivative is not finite.
    pub fn new(search: &Search, point: &Point) -> Result<Option<Self>> {
        let (root, map) = (&*search.surface.root, &*search.surface.map);
        let whiten = |matrix: &Matrix| in_basis(matrix, root);
        let normals =
            times(&times(&search.scaling, &map.jacobian(&point.theta)?)?, root)?.transpose();
        let factored = Factored::new(normals.clone(), 1e-13 * normals.amax())?;
        if factored.rank < normals.ncols() || !is_finite(&normals) {
            return Ok(None);
        }
        let (tangents, across) = (factored.complement(), factored.inverse()?.transpose());
        let (gradient, mut hessian) = (root.tr_mul(&point.gradient), whiten(&point.hessian)?);
        let reduce = |matrix: &Matrix| in_basis(matrix, &tangents);
        // The inverse on the tangent space, and the lift that is conjugate to that space. The inverse
        // stays in that space, since along a flat direction its rounding would swamp the others.
        let split = |hessian: &Matrix| {
            let Some(reduced) = Convexified::new(reduce(hessian)?)? else { return Ok(None) };
            let coupling = times(&reduced.inverse, &cross(&tangents, &times(hessian, &across)?)?)?;
            let lift = &across - times(&tangents, &coupling)?;
            Ok::<_, Error>(Some((reduced.inverse, lift, reduced.downhill)))
        };
        if !map.is_affine() {
            let Some((_, lift, _)) = split(&hessian)? else { return Ok(None) };
            let multipliers = search.scaling.tr_mul(&lift.tr_mul(&gradient));
            hessian -= whiten(&map.curvature(&point.theta, &multipliers)?)?;
        }
        let Some((inverse, lift, downhill)) = split(&hessian)? else { return Ok(None) };
        let along = tangents.tr_mul(&gradient);
        let free = inverse * &along;
        let (mut step, mut decrease) = (-(&tangents * &free), 0.5 * free.dot(&along).abs());
        if let Some(downhill) = &downhill {
            // At a saddle the gradient is no guide, so the step also rolls off it.
            let downhill = &tangents * downhill;
            let length = SADDLE_STEP.min(1.0 / downhill.norm());
            step.axpy(-length.copysign(downhill.dot(&gradient)), &downhill, 1.0);
            decrease += 0.5 * length * length;
        }
        let limit = search.max_step(point)?;
        if step.norm() > limit {
            decrease *= limit / step.norm();
            step *= limit / step.norm();
        }
        let share = convexity_share(search.surface.properties.is_replicate);
        let excess = reduce(&(&hessian - whiten(&point.gauss_newton)? * share))?;
        let rounding = point.theta.abs() * f64::EPSILON;
        Ok(Some(Self {
            step: root * step,
            decrease,
            slope: lift.tr_mul(&gradient),
            curvature: in_basis(&hessian, &lift)?,
            lift: times(root, &lift)?,
            is_convex: downhill.is_none(),
            is_strongly_convex: cholesky(excess)?.is_some(),
            tangents,
            amplification: across.norm(),
            noise: 4.0 * rounding.dot(&(point.gradient.abs() + point.hessian.abs() * &rounding)),
        }))
    }
}
