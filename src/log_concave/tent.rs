//! The density in several dimensions (Cule, Samworth and Stewart 2010). Its logarithm is the tent,
//! or least concave function, over a level y at each point. The levels minimise ∫ exp(tent) − Σ w·y,
//! which is convex, with a kink wherever the tent's simplices change.
//!
//! A proximal bundle method does that. Interpolating on any other simplices gives a smaller
//! integral, and a smooth one. So the minimum with the bundle's mixture of simplices is a bound.

use super::bundle::{Bundle, Cut};
use super::{FAILED, Mesh};
use crate::error::Result;
use crate::linalg::{Matrix, Vector, conjugate_gradients};
use crate::parallel::checkpoint;

const MAX_STEPS: usize = 50_000;
const MAX_NEWTON_STEPS: usize = 12;
/// The share of the foretold fall that moves the centre.
const SUFFICIENT_FALL: f64 = 0.05;
/// The factor by which the steps' length adapts, and its limits.
const ADAPTATION: f64 = 1.03;
const LENGTHS: (f64, f64) = (1e-3, 3.0);

/// From levels, to the corners of their tent's simplices.
pub type Hull<'a> = &'a dyn Fn(&[f64]) -> Result<Vec<u32>>;

/// The objective at these levels, and its slope.
fn objective(mesh: &Mesh, shares: &Vector, levels: &Vector) -> (f64, Vector) {
    let masses = Vector::from(mesh.masses(levels.as_slice()));
    (masses.sum() - shares.dot(levels), masses - shares)
}

/// How freely each level moves: far below the top, it bears on little of the mass.
fn freedoms(levels: &Vector, dimension: usize) -> Vector {
    let top = levels.max();
    levels.map(|level| 1.0 + (top - level) / (dimension + 2) as f64)
}

/// The least objective with these simplices, by Newton's method, if it is above `needed`.
fn bound(
    bundle: &Bundle,
    shares: &Vector,
    start: &Vector,
    needed: f64,
    accuracy: f64,
) -> Result<Option<f64>> {
    let mesh = Mesh::mixture(bundle.mixed.iter().map(|(cut, share)| (&cut.mesh, *share)));
    let mut levels = start.clone();
    for _ in 0..MAX_NEWTON_STEPS {
        let (value, slope) = objective(&mesh, shares, &levels);
        if value < needed || (&slope + shares).min() <= 0.0 {
            break;
        }
        let image = |step: &[f64]| {
            let step = Vector::from_column_slice(step);
            let length = 1e-5 / step.amax();
            ((objective(&mesh, shares, &(&levels + step * length)).1 - &slope) / length).data.into()
        };
        let precondition =
            |x: &mut [f64]| x.iter_mut().zip(&bundle.metric).for_each(|(x, by)| *x *= by);
        let step = conjugate_gradients((-&slope).data.into(), (100, 1e-3), precondition, image)?;
        let step = Vector::from(step);
        // The squared decrement is twice what is left.
        let left = -step.dot(&slope);
        if left <= accuracy {
            return Ok((value - left >= needed).then_some(value - left));
        }
        levels += &step / step.component_div(&bundle.metric).component_div(shares).amax().max(1.0);
    }
    Ok(None)
}

/// Levels whose objective is within `tolerance` of a bound on the least, and that bound. The points
/// are rows, with a mean of zero and the identity for their covariance.
pub fn tent(points: &Matrix, shares: &Vector, tolerance: f64, hull: Hull) -> Result<(Vector, f64)> {
    let dimension = points.ncols();
    let cut = |levels: &Vector| -> Result<Cut> {
        let mesh = Mesh::new(points, &hull(levels.as_slice())?);
        let (value, slope) = objective(&mesh, shares, levels);
        let intercept = value - slope.dot(levels);
        if intercept.is_finite() { Ok(Cut { slope, intercept, mesh }) } else { Err(FAILED) }
    };
    // The start is a normal density or, if the tails make that more likely, a cone.
    let squares = Vector::from_fn(points.nrows(), |i, _| points.row(i).norm_squared());
    let distances = squares.map(f64::sqrt);
    let normalised = |levels: Vector| -> Result<(Vector, Cut)> {
        let levels = levels.add_scalar(-levels.max());
        let levels = levels.add_scalar(-(cut(&levels)?.slope.sum() + 1.0).ln());
        cut(&levels).map(|cut| (levels, cut))
    };
    let normal = normalised(squares * -0.5)?;
    let cone = normalised(&distances * (-(dimension as f64) / distances.dot(shares)))?;
    let (mut centre, first) =
        if cone.1.at(&cone.0) < normal.1.at(&normal.0) { cone } else { normal };
    let mut value = first.at(&centre);
    let mut bundle = Bundle::new(first, freedoms(&centre, dimension).component_div(shares));
    let (mut length, mut hope) = (0.1, tolerance);
    for _ in 0..MAX_STEPS {
        checkpoint()?;
        let (trial, foretold) = bundle.step(&centre, length);
        let (slope, freedom) = (bundle.slope(), freedoms(&centre, dimension));
        let steepness = slope.dot(&slope.component_mul(&bundle.metric));
        let shortfall = value - foretold - length * steepness;
        if shortfall + steepness <= hope {
            if let Some(least) =
                bound(&bundle, shares, &centre, value - tolerance, 0.02 * tolerance)?
            {
                return Ok((centre, least));
            }
            hope = 0.8 * hope.min((shortfall + steepness).max(0.5 * hope));
        }
        // Long steps make the mixture flat, and short ones keep it near the centre.
        let factor = if 4.0 * steepness > shortfall { ADAPTATION } else { ADAPTATION.recip() };
        length = (length * factor).clamp(LENGTHS.0, LENGTHS.1);
        let step = trial - &centre;
        let share = step.component_div(&freedom).amax().max(1.0).recip();
        let trial = &centre + step * share;
        let next = cut(&trial)?;
        if next.at(&trial) < value - SUFFICIENT_FALL * share * (value - foretold) {
            (value, centre) = (next.at(&trial), trial);
        } else if share < 1.0 {
            length *= 0.5;
        }
        bundle.add(next);
        let metric = freedom.component_div(shares);
        if metric.iter().zip(&bundle.metric).any(|(new, old)| !(0.5..2.0).contains(&(new / old))) {
            bundle.set_metric(metric);
        }
    }
    Err(FAILED)
}
