//! Equations that are costly to evaluate, under any design. Each lane works on their linear
//! expansion: first the one at the estimate, and then one near its solution. Expansions are
//! made at the points of a lattice, so that resamples share them, in whatever order they come.

use std::collections::HashMap;
use std::sync::Mutex;

use super::dimensions;
use crate::models::prelude::*;
use crate::parallel::lock;
use crate::search::lockstep::{add, dot};
use crate::simd::MAX_LANES;

/// In standard errors: the step of a difference, and how far an expansion is trusted. The error in
/// a statistic is about the square of that over the root of the sample size, so the radius shrinks
/// below this many units.
const STEP: f64 = 1e-3;
const RADIUS: f64 = 0.25;
const MANY_UNITS: f64 = 200.0;
/// The most values that are kept of the expansions.
const MAX_KEPT: usize = 1 << 23;

pub struct Linearised {
    sample: Local,
    /// From whitened coordinates to θ, and back.
    root: Matrix,
    whitening: Matrix,
    estimate: Vector,
    /// The expansions made so far, by their place in the lattice.
    kept: Mutex<HashMap<Vec<i64>, Arc<Vec<f64>>>>,
    terms: Terms,
    size: Dimensions,
}

impl Linearised {
    pub fn new(
        sample: &Local,
        terms: Terms,
        estimate: &Vector,
        root: &Matrix,
    ) -> Result<Option<Self>> {
        let inverse = root.is_square().then(|| root.clone().try_inverse()).flatten();
        let Some(whitening) = inverse else { return Ok(None) };
        let size = dimensions(sample, false);
        room_for(size.terms * (size.multipliers + 1), (size.variables + 2) * 4 * MAX_LANES)?;
        let (sample, root, estimate) = (sample.unshrunk(), root.clone(), estimate.clone());
        Ok(Some(Self { sample, root, whitening, estimate, kept: Mutex::default(), terms, size }))
    }

    /// The columns of the rows, and then of their derivative in each parameter.
    fn expand(&self, theta: &Vector) -> Result<Vec<f64>> {
        let rows = |theta: &Vector| self.sample.rows_at(theta).map(|rows| rows.to_matrix());
        let centre = rows(theta)?;
        let mut differences = Matrix::zeros(centre.len(), theta.len());
        for (mut difference, axis) in differences.column_iter_mut().zip(self.root.column_iter()) {
            difference
                .copy_from_slice(((rows(&(theta + axis * STEP))? - &centre) / STEP).as_slice());
        }
        Ok([centre.as_slice(), (differences * &self.whitening).as_slice()].concat())
    }
}

impl Saddle for Linearised {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    fn recentre(&self, lane: usize, theta: Option<&[f64]>, scratch: &mut Scratch) -> Result<bool> {
        let ([centres, expansions, ..], p) = (&mut scratch.rows, self.size.variables);
        let radius = RADIUS * (self.size.terms as f64 / MANY_UNITS).min(1.0).powf(0.25);
        // No point is further than four fifths of the radius from the lattice.
        let (spacing, mut place) = (1.6 * radius / (p as f64).sqrt(), vec![0; p]);
        centres.reserve(p);
        if let Some(theta) = theta.map(Vector::from_column_slice) {
            let moved = theta.map_with_location(|j, _, value| value - centres.at(j, lane));
            if (&self.whitening * moved).norm() <= radius {
                return Ok(false);
            }
            let whitened = &self.whitening * (theta - &self.estimate);
            place = whitened.iter().map(|value| (value / spacing).round() as i64).collect();
        }
        let centre =
            &self.estimate + &self.root * collect(place.iter().map(|&k| k as f64 * spacing));
        let kept = || lock(&self.kept);
        let known = kept().get(&place).cloned();
        let expansion = known.map_or_else(|| self.expand(&centre).map(Arc::new), Ok)?;
        if kept().len() * expansion.len() < MAX_KEPT {
            kept().insert(place, expansion.clone());
        }
        centres.set(0, lane, centre.iter().copied());
        expansions.reserve(expansion.len());
        expansions.set(0, lane, expansion.iter().copied());
        Ok(true)
    }

    fn prepare(&self, counts: &mut [f64]) {
        self.terms.prepare(counts)
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let Dimensions { variables: p, multipliers: q, .. } = self.size;
        let n = self.sample.units().shape.rows;
        let ([centres, expansions, units, ..], width) = (&mut scratch.rows, 1 + q + p);
        units.reserve(n * width);
        sums.reset(true);
        dispatch!(|simd| {
            let (theta, multiplier, centre) =
                (at.theta.read(simd), at.multiplier.read(simd), centres.read(simd));
            let (units, (rows, derivatives)) =
                (units.write(simd), expansions.read(simd).split_at(q * n));
            let (t, rest) = units.split_at_mut(n);
            let (z, slopes) = rest.split_at_mut(q * n);
            z.copy_from_slice(rows);
            t.fill(splat(simd, 0.0));
            slopes.fill(splat(simd, 0.0));
            for k in 0..p {
                add(z, theta[k] - centre[k], &derivatives[k * q * n..]);
                for j in 0..q {
                    add(&mut slopes[k * n..][..n], multiplier[j], &derivatives[(k * q + j) * n..]);
                }
            }
            for j in 0..q {
                add(t, multiplier[j], &z[j * n..]);
            }
        });
        self.terms.add_units((units, n), At { second: true, ..at }, &mut scratch.terms, sums)?;
        dispatch!(|simd| {
            let (units, derivatives) = (units.read(simd), &expansions.read(simd)[q * n..]);
            let (weights, cross) = (&units[..n], sums.cross.write(simd));
            let outs =
                sums.by_multiplier.write(simd).iter_mut().chain(sums.by_variable.write(simd));
            for (j, out) in outs.enumerate() {
                *out = dot(simd, weights, &units[(1 + j) * n..]);
            }
            for (j, out) in cross.iter_mut().enumerate() {
                *out = *out + dot(simd, weights, &derivatives[j * n..]);
            }
        });
        Ok(())
    }
}
