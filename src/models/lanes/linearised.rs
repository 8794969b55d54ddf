//! Equations that are costly to evaluate, under any design. Each lane works on their linear
//! expansion: first the one at the estimate, and then one near its solution. Expansions are
//! made at the points of a lattice, so that resamples share them, in whatever order they come.

use std::collections::HashMap;
use std::sync::Mutex;

use super::{RUN, dimensions};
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
    /// The expansions made so far, by the bits of their centres.
    kept: Mutex<HashMap<Vec<u64>, Arc<Vec<f64>>>>,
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

    fn expansion(&self, centre: &Vector) -> Result<Arc<Vec<f64>>> {
        let (kept, key) = (|| lock(&self.kept), Vec::from_iter(centre.iter().map(|x| x.to_bits())));
        let known = kept().get(&key).cloned();
        let expansion = known.map_or_else(|| self.expand(centre).map(Arc::new), Ok)?;
        if kept().len() * expansion.len() < MAX_KEPT {
            kept().insert(key, expansion.clone());
        }
        Ok(expansion)
    }

    /// Gives their expansions to the lanes whose centres have moved since the last pass.
    fn load(&self, [centres, loaded, expansions]: [&mut Packs; 3]) -> Result<()> {
        let Dimensions { variables: p, multipliers: q, .. } = self.size;
        let (is_first, mut found) = (loaded.flat().is_empty(), Vec::new());
        for lane in 0..lane_count() {
            if is_first || (0..p).any(|j| centres.at(j, lane) != loaded.at(j, lane)) {
                let shift = Vector::from_fn(p, |j, _| centres.at(j, lane));
                found.push((lane, self.expansion(&(&self.estimate + shift))?));
            }
        }
        if !found.is_empty() {
            expansions.reserve((1 + p) * q * self.sample.units().shape.rows);
            expansions.copy_to_lanes(&Vec::from_iter(found.iter().map(|(j, x)| (*j, &x[..]))));
            loaded.clone_from(centres);
        }
        Ok(())
    }

    /// Writes t, z and Jᵀλ for a run of units, as columns that are [`RUN`] long.
    #[inline(always)]
    fn fill<S: Simd>(
        &self,
        simd: S,
        at: At,
        units: Range<usize>,
        [centres, expansions]: [&Packs; 2],
        columns: &mut Packs,
    ) {
        let Dimensions { variables: p, multipliers: q, .. } = self.size;
        let (n, length) = (self.sample.units().shape.rows, units.len());
        let (theta, multiplier) = (at.theta.read(simd), at.multiplier.read(simd));
        let (expansions, centres) = (&expansions.read(simd)[units.start..], centres.read(simd));
        let (t, rest) = columns.write(simd).split_at_mut(RUN);
        let (z, slopes) = rest.split_at_mut(q * RUN);
        t[..length].fill(splat(simd, 0.0));
        for k in 0..p {
            slopes[k * RUN..][..length].fill(splat(simd, 0.0));
        }
        for j in 0..q {
            let z = &mut z[j * RUN..][..length];
            z.copy_from_slice(&expansions[j * n..][..length]);
            for k in 0..p {
                let derivatives = &expansions[((1 + k) * q + j) * n..];
                add(z, theta[k] - self.estimate[k] - centres[k], derivatives);
                add(&mut slopes[k * RUN..][..length], multiplier[j], derivatives);
            }
            add(t, multiplier[j], z);
        }
    }
}

impl Saddle for Linearised {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    /// A lane's centre is held as its difference from the estimate.
    fn recentre(&self, lane: usize, theta: Option<&[f64]>, scratch: &mut Scratch) -> bool {
        let ([centres, ..], p) = (&mut scratch.rows, self.size.variables);
        centres.reserve(p);
        let Some(theta) = theta else {
            centres.set(0, lane, std::iter::repeat(0.0));
            return true;
        };
        let radius = RADIUS * (self.size.terms as f64 / MANY_UNITS).min(1.0).powf(0.25);
        let shift = Vector::from_fn(p, |j, _| theta[j] - self.estimate[j]);
        let moved = shift.map_with_location(|j, _, value| value - centres.at(j, lane));
        if (&self.whitening * moved).norm() <= radius {
            return false;
        }
        // No point is further than four fifths of the radius from the lattice.
        let spacing = 1.6 * radius / (p as f64).sqrt();
        let place = (&self.whitening * shift).map(|value| (value / spacing).round() * spacing);
        centres.set(0, lane, (&self.root * place).iter().copied());
        true
    }

    fn prepare(&self, counts: &mut [f64]) {
        self.terms.prepare(counts)
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let Dimensions { variables: p, multipliers: q, .. } = self.size;
        let (n, at) = (self.sample.units().shape.rows, At { second: true, ..at });
        let Scratch { rows: [centres, loaded, expansions, columns, held, ..], terms: room } =
            scratch;
        centres.reserve(p);
        self.load([centres, loaded, expansions])?;
        columns.reserve(RUN * (1 + q + p));
        sums.reset(true);
        for units in pieces(0..if self.terms.is_coupled() { n } else { 0 }, RUN) {
            held.reserve(n);
            dispatch!(|simd| {
                self.fill(simd, at, units.clone(), [centres, expansions], columns);
                held.write(simd)[units.clone()].copy_from_slice(&columns.read(simd)[..units.len()]);
            })
        }
        self.terms.begin(held, at, q + p, room, &mut sums.scalars)?;
        for units in pieces(0..n, RUN) {
            if units.start % (16 * RUN) == 15 * RUN {
                checkpoint()?;
            }
            dispatch!(|simd| self.fill(simd, at, units.clone(), [centres, expansions], columns));
            self.terms.add_run((columns, RUN, 0), units.clone(), at, room, &mut sums.scalars);
            dispatch!(|simd| {
                let (columns, expansions) = (columns.read(simd), expansions.read(simd));
                let weights = &columns[..units.len()];
                let outs =
                    sums.by_multiplier.write(simd).iter_mut().chain(sums.by_variable.write(simd));
                for (j, out) in outs.enumerate() {
                    *out = *out + dot(simd, weights, &columns[(1 + j) * RUN..]);
                }
                for (j, out) in sums.cross.write(simd).iter_mut().enumerate() {
                    *out = *out + dot(simd, weights, &expansions[(q + j) * n + units.start..]);
                }
            })
        }
        self.terms.add_second(at, room, sums);
        Ok(())
    }
}
