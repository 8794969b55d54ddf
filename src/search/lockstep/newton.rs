//! Newton's steps for the multiplier, the variables and the constraint together, in every lane.
//!
//! With G, B and Q the three blocks of F's Hessian, half the objective has the Gauss–Newton matrix
//! K = B·G⁻¹·Bᵀ and the Hessian K + Q. The constraint's Jacobian C enters as a stiff penalty
//! ρ·CᵀC, with its multiplier μ updated as in the method of multipliers. So one factorisation both
//! solves the system and shows whether the free directions curve upward.

use super::dense::{add, backward, dot, factorise, forward, scale};
use super::saddle::LaneSums;
use crate::search::tuning::{SINGULAR, SUBSTITUTE};
use crate::simd::{Lanes, Packs, Simd, dispatch, lane_count, splat};

/// The entries of [`NewtonSystem::report`].
pub mod report {
    /// The squared decrement in λ alone.
    pub const ERROR: usize = 0;
    /// What the step along the constraint promises, and its squared length in the norm of K.
    pub const DECREASE: usize = 1;
    pub const TANGENT: usize = 2;
    /// For the step that removes the residual: its squared length, and half the objective's
    /// slope and curvature along it.
    pub const NORMAL: usize = 3;
    pub const SLOPE: usize = 4;
    pub const CURVATURE: usize = 5;
    /// Each is positive if the free directions curve upward, and do so by the policy's margin.
    pub const CONVEX: usize = 6;
    pub const STRONGLY_CONVEX: usize = 7;
    /// The greatest ratio of one of G's diagonal entries to its pivot.
    pub const INFLATION: usize = 8;
}

pub struct NewtonSystem {
    /// The numbers of variables, multipliers and constraints.
    shape: [usize; 3],
    pub lanes: usize,
    /// The size of G's entries at the lowest point.
    pub size: f64,
    /// C, μ, the residual and ρ.
    pub normals: Packs,
    pub lagrange: Packs,
    pub residuals: Packs,
    pub penalty: Packs,
    /// In a lane where its last entry is one, this replaces the negative gradient.
    pub right_side: Packs,
    /// Changes in (θ, λ, μ): in λ alone, along the constraint, and to remove the residual.
    pub steps: [Packs; 3],
    pub report: Packs,
    gram: Packs,
    /// The rows of B, each times L⁻¹; and those times D⁻¹.
    reduced: [Packs; 2],
    gauss_newton: Packs,
    hessian: Packs,
    work: Packs,
}

impl NewtonSystem {
    pub fn new(p: usize, q: usize, r: usize) -> Self {
        let zeros = Packs::zeros;
        Self {
            shape: [p, q, r],
            lanes: lane_count(),
            size: 1.0,
            normals: zeros(r * p),
            lagrange: zeros(r),
            residuals: zeros(r),
            penalty: zeros(1),
            right_side: zeros(p + 1),
            steps: [p + q + r; 3].map(zeros),
            report: zeros(9),
            gram: zeros(q * q),
            reduced: [p * q; 2].map(zeros),
            gauss_newton: zeros(p * p),
            hessian: zeros(p * p),
            work: zeros(3 * (p + q)),
        }
    }

    /// Eliminates the multiplier.
    pub fn reduce(&mut self, sums: &LaneSums) {
        let [p, q, _] = self.shape;
        dispatch!(|simd| {
            let (gram, gauss_newton) = (self.gram.write(simd), self.gauss_newton.write(simd));
            let [lower, scaled] = &mut self.reduced;
            let (lower, scaled) = (lower.write(simd), scaled.write(simd));
            gram.copy_from_slice(sums.gram.read(simd));
            lower.copy_from_slice(sums.cross.read(simd));
            let floor = [splat(simd, SINGULAR * self.size), splat(simd, SUBSTITUTE * self.size)];
            factorise(simd, gram, &mut self.work.write(simd)[..q], floor);
            let mut inflation = splat(simd, 0.0);
            for j in (0..q * q).step_by(q + 1) {
                inflation = inflation.max(sums.gram.read(simd)[j] * gram[j]);
            }
            self.report.write(simd)[report::INFLATION] = inflation;
            for j in 0..p {
                let row = &mut lower[j * q..][..q];
                forward(simd, gram, row);
                scale(gram, row, &mut scaled[j * q..][..q]);
                for k in 0..=j {
                    gauss_newton[j * p + k] = dot(simd, row, &scaled[k * q..]);
                }
            }
        })
    }

    /// Factorises the Hessian with `share` of K, and records in `entry` if its reduction is positive.
    pub fn factorise(&mut self, sums: &LaneSums, share: f64, entry: usize) {
        let [p, _, r] = self.shape;
        dispatch!(|simd| {
            let (hessian, gauss_newton) = (self.hessian.write(simd), self.gauss_newton.read(simd));
            let (second, penalty) = (sums.hessian.read(simd), self.penalty.read(simd)[0]);
            let mut size = splat(simd, f64::INFINITY);
            for j in 0..p {
                let row = &mut hessian[j * p..][..=j];
                row.copy_from_slice(&second[j * p..][..=j]);
                add(row, splat(simd, share), &gauss_newton[j * p..]);
                for k in 0..r {
                    let normal = &self.normals.read(simd)[k * p..];
                    add(row, penalty * normal[j], normal);
                }
                let diagonal = gauss_newton[j * p + j];
                size = diagonal.above(0.0, size.min(diagonal), size);
            }
            let floor = [size * SINGULAR, size];
            self.report.write(simd)[entry] =
                factorise(simd, hessian, &mut self.work.write(simd)[..p], floor);
        })
    }

    pub fn solve(&mut self, sums: &LaneSums) {
        dispatch!(|simd| self.solve_with(simd, sums))
    }

    #[inline(always)]
    fn solve_with<S: Simd>(&mut self, simd: S, sums: &LaneSums) {
        let ([p, q, r], zero) = (self.shape, splat(simd, 0.0));
        let (gram, hessian) = (self.gram.read(simd), self.hessian.read(simd));
        let (lower, scaled) = (self.reduced[0].read(simd), self.reduced[1].read(simd));
        let (normals, lagrange) = (self.normals.read(simd), self.lagrange.read(simd));
        let (residuals, penalty) = (self.residuals.read(simd), self.penalty.read(simd)[0]);
        let (right_side, report) = (self.right_side.read(simd), self.report.write(simd));
        let (inner, work) = self.work.write(simd).split_at_mut(q);
        let (right, work) = work.split_at_mut(p);
        let [correction, tangent, normal] = &mut self.steps;

        let correction = &mut correction.write(simd)[p..p + q];
        inner.copy_from_slice(sums.by_multiplier.read(simd));
        forward(simd, gram, inner);
        scale(gram, inner, correction);
        report[report::ERROR] = dot(simd, inner, correction);
        for (j, slope) in sums.by_variable.read(simd).iter().enumerate() {
            right[j] = zero - *slope - dot(simd, correction, &lower[j * q..]);
        }
        backward(gram, correction);
        for k in 0..r {
            add(right, zero - lagrange[k], &normals[k * p..]);
        }
        for j in 0..p {
            right[j] = right_side[p].above(0.0, right_side[j], right[j]);
        }

        let steps = [tangent.write(simd), normal.write(simd)];
        let mut along_residual: [Lanes<S>; 2] = [zero; 2];
        for (index, step) in steps.into_iter().enumerate() {
            let (theta, rest) = step.split_at_mut(p);
            let (multiplier, changes) = rest.split_at_mut(q);
            if index == 1 {
                right.fill(zero);
                for k in 0..r {
                    add(right, zero - penalty * residuals[k], &normals[k * p..]);
                }
            }
            work[..p].copy_from_slice(right);
            forward(simd, hessian, &mut work[..p]);
            scale(hessian, &work[..p], theta);
            if index == 0 {
                report[report::DECREASE] = dot(simd, &work[..p], theta);
            }
            backward(hessian, theta);
            inner.fill(zero);
            multiplier.fill(zero);
            for j in 0..p {
                add(inner, theta[j], &lower[j * q..]);
                add(multiplier, theta[j], &scaled[j * q..]);
            }
            report[report::TANGENT + index] = dot(simd, inner, multiplier);
            backward(gram, multiplier);
            for k in 0..r {
                changes[k] =
                    penalty * (dot(simd, &normals[k * p..], theta) + residuals[k] * index as f64);
            }
            along_residual[index] = dot(simd, changes, residuals);
        }
        report[report::SLOPE] = dot(simd, lagrange, residuals) + along_residual[0];
        report[report::CURVATURE] = along_residual[1];
    }
}
