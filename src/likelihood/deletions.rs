//! How the estimate moves when one unit is left out: a Newton step from the full estimate, which
//! is exact for linear equations.

use super::{Moments, woodbury};
use crate::linalg::{dot, eliminate, is_finite};
use crate::models::Grouping;
use crate::models::prelude::*;

/// Keeps the step finite where a unit alone determines some direction. Its row is zero along it.
const RIDGE: f64 = 1e-9;
/// A unit with all but this share of the Jacobian in some direction is alone in it.
const ALONE: f64 = 1e-5;

/// A square system with a term for each unit. With surplus equations it is the likelihood's
/// conditions on the multiplier and θ together, so that a deletion moves the weights too.
pub struct System<'a> {
    pub sample: &'a Local,
    pub theta: &'a Vector,
    pub multiplier: Vector,
}

impl System<'_> {
    fn multipliers(&self) -> usize {
        let equations = self.sample.units().shape.equations;
        if equations > self.theta.len() { equations } else { 0 }
    }

    /// Visits each unit's count, term and Jacobian.
    fn visit(&self, mut visit: impl FnMut(f64, &Vector, &Matrix)) -> Result<()> {
        let (q, p) = (self.multipliers(), self.theta.len());
        let (mut term, mut part) = (Vector::zeros(q + p), Matrix::zeros(q + p, q + p));
        self.sample.each_unit(self.theta, |_, count, row, jacobian| {
            if q == 0 {
                return visit(count, row, jacobian);
            }
            let (multiplier, row) = (self.multiplier.as_slice(), row.as_slice());
            let weight = (1.0 + dot(multiplier, row)).recip();
            let (terms, entries) = (term.as_mut_slice(), part.as_mut_slice());
            for (j, column) in entries.chunks_exact_mut(q + p).take(q).enumerate() {
                terms[j] = weight * row[j];
                column.iter_mut().zip(row).for_each(|(entry, z)| *entry = -terms[j] * weight * z);
            }
            for (k, slopes) in (q..).zip(jacobian.as_slice().chunks_exact(q)) {
                terms[k] = weight * dot(multiplier, slopes);
                for (j, slope) in slopes.iter().enumerate() {
                    entries[k * (q + p) + j] = weight * slope;
                    entries[j * (q + p) + k] = weight * slope;
                }
            }
            visit(count, &term, &part)
        })
    }

    pub fn jacobian(&self) -> Result<Matrix> {
        let (size, sample) = (self.multipliers() + self.theta.len(), self.sample);
        // Of blocks, the system has only a run that do not overlap.
        if self.multipliers() == 0 && !matches!(sample.design().grouping(), Grouping::Blocks(_)) {
            return Ok(Moments::new(sample, self.theta.clone())?.jacobian * sample.units().total);
        }
        let mut whole = Matrix::zeros(size, size);
        self.visit(|count, _, part| {
            let entries = whole.as_mut_slice().iter_mut().zip(part.as_slice());
            entries.for_each(|(sum, term)| *sum += count * term)
        })?;
        Ok(whole)
    }
}

pub struct Deletions<'a> {
    system: System<'a>,
    /// The Jacobian of the system that its units are part of, and its inverse.
    whole: Matrix,
    inverse: Matrix,
}

impl<'a> Deletions<'a> {
    pub fn new(system: System<'a>, mut whole: Matrix) -> Result<Self> {
        // Redundant equations would leave their multipliers undetermined.
        for k in 0..system.multipliers() {
            let is_void = whole.column(k).amax() == 0.0;
            whole[(k, k)] = if is_void { -1.0 } else { whole[(k, k)] * (1.0 + RIDGE) };
        }
        let inverse = whole.clone().try_inverse().ok_or(Error::Unidentified)?;
        Ok(Self { system, whole, inverse })
    }

    /// Solves the system, less one unit's Jacobian, for this right side.
    fn solve(&self, part: &Matrix, side: &Vector, scratch: &mut [Vector; 4]) {
        let [step, image, mapped_back, rest] = scratch;
        if self.system.multipliers() == 0 && self.system.sample.has_simple_units() {
            step.gemv(1.0, &self.inverse, side, 0.0);
            image.gemv(1.0, part, step, 0.0);
            mapped_back.gemv(1.0, &self.inverse, image, 0.0);
            let leverage = step.dot(mapped_back) / step.norm_squared().max(f64::MIN_POSITIVE);
            *step /= 1.0 + RIDGE - leverage;
        } else {
            let entries = self.whole.as_slice().iter().zip(part.as_slice());
            for (slot, (whole, part)) in rest.as_mut_slice().iter_mut().zip(entries) {
                *slot = whole * (1.0 + RIDGE) - part;
            }
            step.as_mut_slice().copy_from_slice(side.as_slice());
            if !eliminate(rest.as_mut_slice(), step.as_mut_slice()) {
                step.fill(f64::NAN);
            }
        }
    }

    fn scratch(&self) -> [Vector; 4] {
        [1, 1, 1, 2].map(|power| Vector::zeros(self.whole.nrows().pow(power)))
    }

    /// The change in θ, with a column for each unit.
    pub fn changes(&self) -> Result<Matrix> {
        let System { sample, theta, .. } = self.system;
        let changes = woodbury::changes(sample, theta, &(&self.inverse / (1.0 + RIDGE)))?;
        let changes = changes.map_or_else(|| self.one_by_one(), Ok)?;
        if is_finite(&changes) { Ok(changes) } else { Err(Error::Undefined) }
    }

    /// The opposite change in `slopes`·θ, to first order, with a row for each unit.
    pub fn influences(&self, slopes: &Matrix) -> Result<Matrix> {
        let (System { sample, theta, .. }, q) = (&self.system, self.system.multipliers());
        room_for(sample.units().shape.rows, 3 * (q + theta.len()))?;
        let mixing = -(slopes * self.inverse.rows(q, theta.len())).transpose();
        if q == 0 {
            return sample.rows_at(theta)?.mixed(mixing).copied();
        }
        let mut terms = Vec::new();
        self.system.visit(|_, term, _| terms.extend_from_slice(term.as_slice()))?;
        Ok(Matrix::from_row_slice(terms.len() / mixing.nrows(), mixing.nrows(), &terms) * mixing)
    }

    fn one_by_one(&self) -> Result<Matrix> {
        let (p, mut scratch, mut changes) = (self.system.theta.len(), self.scratch(), Vec::new());
        room_for(self.system.sample.units().shape.rows, 4 * p)?;
        self.system.visit(|_, term, part| {
            self.solve(part, term, &mut scratch);
            changes.extend_from_slice(&scratch[0].as_slice()[self.system.multipliers()..]);
        })?;
        Ok(Matrix::from_vec(p, changes.len() / p, changes))
    }

    /// The directions of θ, as columns, that one unit alone determines.
    pub fn lone_directions(&self) -> Result<Matrix> {
        let (q, p, mut scratch) =
            (self.system.multipliers(), self.system.theta.len(), self.scratch());
        let probe = Vector::from_fn(q + p, |j, _| f64::from(j >= q) * (j as f64 + 2.0).sqrt());
        let mut found = Vec::new();
        self.system.visit(|_, _, part| {
            self.solve(part, &(part * &probe), &mut scratch);
            let (all, alone) = (&self.whole * &scratch[0], part * &scratch[0]);
            if (&all - alone).norm() < ALONE * all.norm() {
                found.extend(&scratch[0].rows(q, p).normalize());
            }
        })?;
        Ok(Matrix::from_vec(p, found.len() / p, found))
    }
}
