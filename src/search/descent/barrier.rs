//! A minimum at which an inequality is active, by an interior-point method.

use super::{Descent, Outcome};
use crate::linalg::scale_rows;
use crate::search::Inequalities;
use crate::search::prelude::*;

/// An objective, plus `weight` times a term for each inequality that is least at the lowest point.
struct Barrier {
    surface: Surface,
    limits: Arc<Inequalities>,
    weight: f64,
}

impl Barrier {
    /// The point with the barrier added, unless it breaks an inequality.
    fn add(&self, mut point: Point) -> Option<Point> {
        let weight = self.weight;
        let Inequalities { normals, bounds } = &*self.limits;
        let gap = |theta: &Vector| bounds - normals * theta;
        let (here, lowest) = (gap(&point.theta), gap(&self.surface.lowest.theta));
        let slopes = scale_rows(normals.clone(), &here.map(f64::recip));
        // The term is r − 1 − ln r, once the gap is a share r < 1 of that at the lowest point.
        let shares = here.component_div(&lowest).map(|share| share.min(1.0));
        let near = scale_rows(slopes, &shares.map(|share| f64::from(share < 1.0)));
        point.value += weight * shares.map(|share| share - 1.0 - share.ln()).sum();
        point.gradient += near.tr_mul(&shares.map(|share| 1.0 - share)) * weight;
        point.hessian += near.tr_mul(&near) * weight;
        (here.min() > 0.0).then_some(point)
    }
}

impl Objective for Barrier {
    fn evaluate(&self, theta: &Vector, near: Option<&Point>, effort: Effort) -> Result<Trial> {
        let bare = Effort { accuracy: Effort::FULL.accuracy, ..effort };
        let point = self.surface.objective.evaluate(theta, near, bare)?.point();
        Ok(Trial::below(effort.ceiling, point.and_then(|point| self.add(point))))
    }

    fn properties(&self) -> Properties {
        let Properties { total, per_variable, is_convex, .. } = self.surface.properties;
        Properties::new(total, per_variable, is_convex)
    }
}

impl Descent<'_> {
    /// The outcome with any inequalities allowed for, or `None` if there are none.
    pub fn with_barrier(&self) -> Result<Option<Outcome>> {
        let surface = &self.search.surface;
        let Some(limits) = surface.objective.inequalities()?.map(Arc::new) else { return Ok(None) };
        let (mut weight, mut outcome) = (FIRST_BARRIER, None);
        while weight > LAST_BARRIER {
            let barrier =
                Arc::new(Barrier { surface: surface.clone(), limits: limits.clone(), weight });
            let (objective, properties) = (barrier.clone(), barrier.properties());
            let search = Search::new(Surface {
                objective,
                properties,
                cache: Arc::default(),
                ..surface.clone()
            })?;
            let descent = Descent::new(&search, self.value);
            outcome = Some(match outcome {
                None => descent.multistart(descent.run_from_origin()?)?.best,
                Some(Outcome::Minimum(point, _)) => {
                    match barrier.evaluate(&point.theta, Some(&point), Effort::FULL)?.point() {
                        Some(point) => descent.local_minimum(point, &[])?,
                        None => Outcome::Stalled(None),
                    }
                }
                Some(other) => return Ok(Some(other)),
            });
            self.steps.set(self.steps.get() + descent.steps.get());
            weight *= BARRIER_DECAY;
        }
        Ok(outcome)
    }
}
