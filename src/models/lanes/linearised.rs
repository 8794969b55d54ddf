//! Equations that are costly to evaluate, under any design. Each lane works on their linear
//! expansion: first the one at the estimate, which all share, and then one about its own solution,
//! until that solution is where the expansion was made.

use super::units::add_units;
use crate::error::{Result, room_for};
use crate::linalg::{Matrix, Vector};
use crate::models::{Local, Sample};
use crate::search::lockstep::{At, Dimensions, Saddle, Scratch, Sums, add, dot};
use crate::simd::{MAX_LANES, dispatch, splat};

/// In standard errors: the step of a difference, and how far an expansion is trusted. The error in
/// a statistic is about the square of the second, over the root of the sample size.
const STEP: f64 = 1e-3;
const RADIUS: f64 = 0.1;

pub struct Linearised {
    sample: Local,
    /// From whitened coordinates to θ, and back.
    root: Matrix,
    whitening: Matrix,
    /// The estimate, and the expansion there.
    shared: (Vector, Vec<f64>),
    counts: Vec<f64>,
    size: Dimensions,
}

impl Linearised {
    pub fn new(sample: &Local, estimate: &Vector, root: &Matrix) -> Result<Option<Self>> {
        let inverse = root.is_square().then(|| root.clone().try_inverse()).flatten();
        let (units, Some(whitening)) = (sample.units(), inverse) else { return Ok(None) };
        let (variables, multipliers, terms) =
            (estimate.len(), units.shape.equations, units.shape.rows);
        room_for(terms * (multipliers + 1), (variables + 2) * 4 * MAX_LANES)?;
        let counts =
            sample.counts().map_or_else(|| vec![units.discount; terms], |counts| counts.to_vec());
        let size = Dimensions { variables, multipliers, terms, has_second: true };
        let mut made = Self {
            sample: sample.clone(),
            root: root.clone(),
            whitening,
            shared: Default::default(),
            counts,
            size,
        };
        made.shared = (estimate.clone(), made.expand(estimate)?);
        Ok(Some(made))
    }

    /// For each unit in turn, its row and then that row's derivative in each parameter.
    fn expand(&self, theta: &Vector) -> Result<Vec<f64>> {
        let rows =
            |theta: &Vector| self.sample.rows_at(theta).map(|rows| rows.to_matrix().transpose());
        let (centre, p) = (rows(theta)?, theta.len());
        let mut differences = Matrix::zeros(centre.len(), p);
        for (mut difference, axis) in differences.column_iter_mut().zip(self.root.column_iter()) {
            difference
                .copy_from_slice(((rows(&(theta + axis * STEP))? - &centre) / STEP).as_slice());
        }
        let (slopes, q) = (differences * &self.whitening, centre.nrows());
        let mut values = Vec::with_capacity(centre.len() * (p + 1));
        for unit in 0..centre.ncols() {
            values.extend(&centre.as_slice()[unit * q..][..q]);
            (0..p).for_each(|k| {
                values.extend(&slopes.as_slice()[k * centre.len() + unit * q..][..q])
            });
        }
        Ok(values)
    }
}

impl Saddle for Linearised {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    fn recentre(&self, lane: usize, theta: Option<&[f64]>, scratch: &mut Scratch) -> Result<bool> {
        let [centres, expansions, ..] = scratch;
        centres.reserve(self.size.variables);
        expansions.reserve(self.shared.1.len());
        let own;
        let (centre, expansion) = match theta.map(Vector::from_column_slice) {
            None => &self.shared,
            Some(theta) => {
                let moved = theta.map_with_location(|j, _, value| value - centres.at(j, lane));
                if (&self.whitening * moved).norm() <= RADIUS {
                    return Ok(false);
                }
                own = (theta.clone(), self.expand(&theta)?);
                &own
            }
        };
        centres.set(0, lane, centre.iter().copied());
        expansions.set(0, lane, expansion.iter().copied());
        Ok(true)
    }

    fn pass(&self, at: At, _: bool, sums: &mut Sums, scratch: &mut Scratch) -> Result<()> {
        let Dimensions { variables: p, multipliers: q, terms, .. } = self.size;
        let ([centres, expansions, units, ..], width) = (scratch, 1 + q + p);
        units.reserve(terms * width);
        sums.reset(true);
        dispatch!(|simd| {
            let (theta, multiplier, centre) =
                (at.theta.read(simd), at.multiplier.read(simd), centres.read(simd));
            let (units, expansions) = (units.write(simd), expansions.read(simd));
            for (unit, expansion) in
                units.chunks_exact_mut(width).zip(expansions.chunks_exact((p + 1) * q))
            {
                let (z, slopes) = unit[1..].split_at_mut(q);
                z.fill(splat(simd, 0.0));
                add(z, splat(simd, 1.0), expansion);
                for k in 0..p {
                    add(z, theta[k] - centre[k], &expansion[(k + 1) * q..]);
                    slopes[k] = dot(simd, multiplier, &expansion[(k + 1) * q..]);
                }
                unit[0] = dot(simd, multiplier, z);
            }
            add_units(simd, units, width, at, &self.counts, sums);
            for (unit, expansion) in
                units.chunks_exact(width).zip(expansions.chunks_exact((p + 1) * q))
            {
                add(sums.by_multiplier.write(simd), unit[0], &unit[1..]);
                add(sums.by_variable.write(simd), unit[0], &unit[1 + q..]);
                add(sums.cross.write(simd), unit[0], &expansion[q..]);
            }
        });
        Ok(())
    }
}
