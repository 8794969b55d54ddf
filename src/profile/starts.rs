//! Further starts, for problems that may have several local minima.

use rand_distr::{Distribution, StandardNormal};

use super::Point;
use super::descent::{Descent, Outcome};
use super::quadratic::Quadratic;
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::Vector;
use crate::rows::draws::Stream;

/// With fewer distinct rows than this for each parameter, a minimum is never taken on trust.
const FEW_ROWS: f64 = 25.0;
/// The lengths of the jumps from the best minimum, as multiples of its distance from the estimate.
const JUMPS: [f64; 4] = [1.0, 2.0, 0.5, 4.0];

impl Descent<'_> {
    /// Whether a lower minimum than this one may lie elsewhere.
    pub fn is_doubtful(&self, point: &Point, model: &Quadratic) -> bool {
        let surface = &self.search.surface;
        let determined = model.tangents.ncols() == 0 && surface.map.is_affine();
        let height = point.value - surface.lowest.value;
        let trivial = self.search.scaling.nrows() > 0 && height < 0.05;
        let few = surface.objective.size().1 < FEW_ROWS;
        !(self.search.is_convex() || determined || trivial)
            && (few || !model.is_tame || !surface.map.is_affine() && model.tangents.ncols() == 0)
    }

    /// The best of `first` and of descents from scattered starts. The starts are pseudo-random
    /// with a fixed seed, and there are more of them once a second minimum has been seen.
    pub fn explore(&self, first: Outcome) -> Result<Outcome> {
        let surface = &self.search.surface;
        let (directions, rows) = (surface.root.ncols(), surface.objective.size().1);
        let nuisances = (directions - self.search.scaling.nrows()).clamp(1, 8);
        let (few, many) = match rows {
            ..FEW_ROWS => (6 + 6 * nuisances, 24 + 24 * nuisances),
            ..500.0 => (6 + 2 * nuisances, 12 + 8 * nuisances),
            _ => (4, 12),
        };
        let (mut best, mut known) = (first, Vec::new());
        if let Outcome::Minimum(point, _) = &best {
            known.push((**point).clone());
        }
        let (mut generator, mut direction) = (Stream(0).generator(), Vector::zeros(directions));
        let mut varied = matches!(best, Outcome::Stalled(_));
        for index in 0..many {
            if index >= few && !varied {
                break;
            }
            // Starts come in opposite pairs.
            direction.apply(|value| {
                *value =
                    if index % 2 == 0 { StandardNormal.sample(&mut generator) } else { -*value }
            });
            let Some(start) = self.start(&best, &direction, JUMPS[index / 2 % JUMPS.len()])? else {
                continue;
            };
            let outcome = self.run(start, height(&best), &known)?;
            if let Outcome::Minimum(point, _) = &outcome {
                varied |= (point.value - height(&best)).abs() > 1e-6;
                known.push((**point).clone());
            }
            // A minimum is preferred to a stalled point that is no lower, to within the tolerance.
            let margin = 1e-8 * height(&outcome).clamp(1.0, f64::MAX);
            let settles = matches!((&outcome, &best), (Outcome::Minimum(..), Outcome::Stalled(_)));
            if height(&outcome) < height(&best) + if settles { margin } else { -margin } {
                best = outcome;
            }
        }
        Ok(best)
    }

    /// A feasible point off to one side of the best so far: on the hypothesis if that can be had,
    /// and otherwise drawn back toward the estimate.
    fn start(&self, best: &Outcome, direction: &Vector, jump: f64) -> Result<Option<Point>> {
        let (surface, origin) = (&self.search.surface, &*self.search.origin);
        let aim = match best {
            Outcome::Minimum(point, model) if model.tangents.ncols() > 0 => {
                let along = (&model.tangents * model.tangents.tr_mul(direction)).normalize();
                let aim = &point.theta
                    + &*surface.root * along * (jump * self.search.distance(point).max(2.0));
                self.retract(aim.clone(), &model.lift, &(&model.slope * 0.0))?.unwrap_or(aim)
            }
            _ => {
                &origin.theta
                    + &*surface.root
                        * direction.normalize()
                        * (jump * surface.objective.size().0.sqrt())
            }
        };
        let ceiling = (3.0 * height(best) + 10.0)
            .min(origin.value + 10.0 * surface.objective.size().0.max(height(best).min(1e300)));
        let mut share = 1.0;
        for _ in 0..12 {
            let theta = origin.theta.lerp(&aim, share);
            if let Some(point) =
                surface.objective.evaluate(&theta, None, Effort::new(0.05, ceiling))?.point()
            {
                return Ok(Some(point));
            }
            share *= 0.7;
        }
        Ok(None)
    }
}

/// The least statistic that an outcome shows to be possible under the hypothesis.
pub fn height(outcome: &Outcome) -> f64 {
    match outcome {
        Outcome::Minimum(point, _) | Outcome::Stalled(Some(point)) => point.value,
        _ => f64::INFINITY,
    }
}
