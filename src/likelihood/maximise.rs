//! The estimate where there are more equations than parameters.

use super::inner::{Inner, Likelihood};
use crate::convergence::Effort;
use crate::models::prelude::*;
use crate::search::map::Affine;
use crate::search::{Objective, Point, Properties, Search, Surface};

/// The adjusted likelihood's levels, each a small enough fall for the last minimum to be a start.
const LEVELS: [f64; 7] = [1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 0.0];
/// Far starts, at these standard errors along a few axes, are tried once the minimum has strayed
/// this many from the start, or the equations fit poorly with fewer rows than this to a parameter.
const FAR_STARTS: [f64; 2] = [5.0, 50.0];
const MAX_AXES: usize = 4;
const STRAYED: f64 = 2.0;
const POOR_FIT: f64 = 6.0;
const MANY_ROWS: f64 = 500.0;
/// A minimum this many standard errors out is a point on the plateau.
const RUN_OFF: f64 = 1e5;

/// The maximum likelihood estimate under surplus equations. If the start is infeasible, the
/// adjusted likelihood, which is finite everywhere, leads the way as its level falls.
pub fn maximise(inner: &Arc<Inner>, start: &Vector, root: &Matrix) -> Result<Point> {
    let mut theta = start.clone();
    for level in LEVELS {
        if let Some(search) = search_from(inner.clone(), &theta, root)? {
            return with_far_starts(inner, &search);
        }
        let adjusted = Arc::new(inner.under(Likelihood::Adjusted(level)));
        if level > 0.0
            && let Some(search) = search_from(adjusted, &theta, root)?
        {
            theta = search.minimum()?.map_or(theta, |point| point.theta);
        }
    }
    Err(Error::Infeasible)
}

/// The unconstrained search from θ, if that is feasible.
fn search_from(inner: Arc<Inner>, theta: &Vector, root: &Matrix) -> Result<Option<Search>> {
    let point = inner.evaluate(theta, None, Effort::STATISTIC)?.point();
    let map = Affine::linear(Matrix::zeros(0, theta.len()));
    point.map(|point| Search::new(Surface::new(inner, point, root.clone(), map))).transpose()
}

/// With weak instruments the descent can run off toward a plateau at infinity, past which the true
/// minimum lies on the other side.
fn with_far_starts(inner: &Arc<Inner>, search: &Search) -> Result<Point> {
    let (theta, root) = (&search.surface.lowest.theta, &*search.surface.root);
    let whitening = search.surface.whitening()?;
    let distance = |point: &Point| (whitening * (&point.theta - theta)).norm();
    let Properties { per_variable, is_costly, is_replicate, .. } = search.surface.properties;
    let mut best = search.minimum()?;
    let is_poor = |point: &Point| point.value > POOR_FIT && per_variable < MANY_ROWS;
    if best.as_ref().is_none_or(|point| distance(point) > STRAYED || is_poor(point)) {
        let away = best.as_ref().map(|point| (theta - &point.theta) / distance(point).max(1e-9));
        let axes = root.column_iter().take(MAX_AXES).flat_map(|axis| [axis.into_owned(), -axis]);
        for direction in away.into_iter().chain(axes) {
            for length in FAR_STARTS {
                let Some(far) = search_from(inner.clone(), &(theta + &direction * length), root)?
                else {
                    continue;
                };
                let other = if is_costly || is_replicate {
                    far.nearest_minimum(best.as_slice())?
                } else {
                    far.minimum()?
                };
                let is_lower = |other: &Point| {
                    best.as_ref().is_none_or(|best| other.value < best.value - 1e-8)
                };
                best = other.filter(is_lower).or(best);
            }
        }
    }
    best.filter(|point| distance(point) < RUN_OFF).ok_or(Error::NoRoot)
}
