//! The end of a descent that has stalled on a kink, as a user's equations may have. A minimum
//! often lies along one, where slopes say nothing, so Nelder and Mead's simplex uses values alone.

use super::quadratic::Quadratic;
use super::{Descent, Outcome};
use crate::search::prelude::*;

impl Descent<'_> {
    /// A minimum, once a fresh simplex finds nothing lower. One that meets an edge has stalled.
    pub fn nelder_mead(&self, mut point: Point, known: &[Point]) -> Result<Outcome> {
        let mut is_converged = false;
        for round in 0..=MAX_SIMPLICES {
            let Some(model) = Quadratic::new(self.search, &point)? else { break };
            if is_converged {
                return Ok(Outcome::Minimum(point, model));
            } else if round == MAX_SIMPLICES
                || !(1..=SIMPLEX_DIRECTIONS).contains(&model.tangents.ncols())
            {
                break;
            }
            let side = SIMPLEX_SIDE * if round % 2 == 0 { 1.0 } else { -1.0 };
            let Some(lowest) = self.shrink(&point, &model, side, known)? else { break };
            if known.iter().any(|minimum| lowest.is_above(minimum)) {
                return Ok(Outcome::Abandoned);
            }
            is_converged = point.value - lowest.value < KINK * TOLERANCE * point.value.max(1.0);
            point = lowest;
        }
        Ok(Outcome::Stalled(Some(point)))
    }

    /// The lowest vertex, once the simplex has closed on it or come to a known minimum.
    fn shrink(
        &self,
        start: &Point,
        model: &Quadratic,
        side: f64,
        known: &[Point],
    ) -> Result<Option<Point>> {
        let at = |theta: Vector| {
            self.attempt(start, theta - &start.theta, &model.lift, Effort::STATISTIC)
        };
        let mut vertices = vec![start.clone()];
        for axis in (&*self.search.surface.root * &model.tangents).column_iter() {
            let Some(vertex) = at(&start.theta + axis * side)? else { return Ok(None) };
            vertices.push(vertex);
        }
        let last = vertices.len() - 1;
        for _ in 0..MAX_STEPS * last {
            vertices.sort_by(|a, b| a.value.total_cmp(&b.value));
            let (best, worst) = (&vertices[0], &vertices[last]);
            if worst.value - best.value < KINK.sqrt() * TOLERANCE * best.value.max(1.0)
                || known.iter().any(|minimum| best.is_above(minimum))
            {
                return Ok(Some(vertices.swap_remove(0)));
            }
            let centre =
                vertices[..last].iter().map(|vertex| &vertex.theta / last as f64).sum::<Vector>();
            let along = |share: f64| at(centre.lerp(&worst.theta, share));
            let Some(mirrored) = along(-1.0)? else { return Ok(None) };
            let other = match mirrored.value {
                value if value < best.value => along(-2.0)?,
                value if value < vertices[last - 1].value => None,
                value => along(if value < worst.value { -0.5 } else { 0.5 })?,
            };
            let next = other.filter(|other| other.value < mirrored.value).unwrap_or(mirrored);
            if next.value < worst.value {
                vertices[last] = next;
                continue;
            }
            for k in 1..=last {
                let halfway = vertices[0].theta.lerp(&vertices[k].theta, 0.5);
                let Some(vertex) = at(halfway)? else { return Ok(None) };
                vertices[k] = vertex;
            }
        }
        Ok(None)
    }
}

impl Point {
    /// Whether this is beside that minimum, and no lower.
    fn is_above(&self, minimum: &Point) -> bool {
        let gap = &self.theta - &minimum.theta;
        self.value >= minimum.value
            && gap.dot(&(&minimum.gauss_newton * &gap)) < SIMPLEX_SIDE.powi(2)
    }
}
