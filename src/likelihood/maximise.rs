//! The estimate where there are more equations than parameters.

use std::sync::Arc;

use super::inner::{Inner, Likelihood};
use crate::convergence::Effort;
use crate::error::{Error, Result};
use crate::linalg::{Factored, Matrix, Vector};
use crate::search::map::Affine;
use crate::search::{Objective, Point, Search, Surface};

/// The maximum likelihood estimate under surplus equations. If the start is infeasible, the
/// adjusted likelihood, which is finite everywhere, leads the way as its level falls.
pub fn maximise(inner: &Arc<Inner>, start: &Vector, root: &Matrix) -> Result<Point> {
    let descend = |objective: Arc<Inner>, theta: &Vector| -> Result<Option<Option<Point>>> {
        let Some(point) = objective.evaluate(theta, None, Effort::STATISTIC)?.point() else {
            return Ok(None);
        };
        let map = Affine::linear(Matrix::zeros(0, theta.len()));
        Search::new(Surface::new(objective, point, root.clone(), map))?.minimum().map(Some)
    };
    let mut theta = start.clone();
    for level in [1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 0.0] {
        if let Some(found) = descend(inner.clone(), &theta)? {
            // With weak instruments the descent can run off toward a plateau at infinity, past
            // which the true minimum lies on the other side.
            let distance = |point: &Point| {
                (Factored::new(root.clone(), 0.0).inverse() * (&point.theta - &theta)).norm()
            };
            let mut best = found;
            if best.as_ref().is_none_or(|point| {
                distance(point) > 2.0 || point.value > 6.0 && inner.size().per_variable < 500.0
            }) {
                let away =
                    best.as_ref().map(|point| (&theta - &point.theta) / distance(point).max(1e-9));
                for direction in away
                    .into_iter()
                    .chain(root.column_iter().take(4).flat_map(|axis| [axis.into_owned(), -axis]))
                {
                    for length in [5.0, 50.0] {
                        let other =
                            descend(inner.clone(), &(&theta + &direction * length))?.flatten();
                        let is_lower = |other: &Point| {
                            best.as_ref().is_none_or(|best| other.value < best.value - 1e-8)
                        };
                        best = other.filter(is_lower).or(best);
                    }
                }
            }
            return best.filter(|point| distance(point) < 1e5).ok_or(Error::NoRoot);
        }
        if level > 0.0
            && let Some(Some(point)) =
                descend(Arc::new(inner.under(Likelihood::Adjusted(level))), &theta)?
        {
            theta = point.theta;
        }
    }
    Err(Error::Infeasible)
}
