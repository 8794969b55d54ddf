//! The descent's further starts: how it reaches each that the policy names, and keeps the best.

use super::quadratic::Quadratic;
use super::{Descent, Outcome};
use crate::search::lockstep;
use crate::search::policy::Start::{At, Jump, Ray, Ridge};
use crate::search::prelude::*;

impl Descent<'_> {
    pub(super) fn policy(&self) -> Policy<'_> {
        Policy { search: self.search, is_replicate: self.search.surface.properties.is_replicate }
    }

    /// Whether the policy doubts this minimum, and no surrogate can vouch for it.
    pub(super) fn is_doubtful(&self, point: &Point, model: &Quadratic) -> Result<bool> {
        let (&Point { value, weight_change, .. }, search) = (point, self.search);
        let (end, is_strongly_convex) = (Termination::Minimum, model.is_strongly_convex);
        let evidence =
            Evidence { route: Route::Descent, end, value, weight_change, is_strongly_convex };
        Ok(self.policy().is_doubtful(evidence, search.rank() > 0)?
            && !lockstep::surrogate_agrees(search, self.value, point)?)
    }

    pub(super) fn multistart(&self, first: Outcome) -> Result<Minima> {
        let (mut minima, search) = (self.search_broadly(first)?, self.search);
        let (distance, properties) = (search.heading(self.value).norm(), search.surface.properties);
        // Far out, the best branch of few terms can be too narrow to hit. It is wider nearer in.
        if minima.is_varied && properties.per_variable < FEW_TERMS && !properties.is_replicate {
            for share in NEARER.into_iter().filter(|share| share * distance > NEAREST) {
                let value = search.centre.lerp(self.value, share);
                let nearer = Descent::new(search, &value);
                let first = nearer.run_from_origin()?;
                if let Outcome::Minimum(point, _) = nearer.search_broadly(first)?.best {
                    minima.record(self.continuation(point, share, &minima.known)?);
                }
            }
        }
        Ok(minima)
    }

    /// The best, after two focused rounds. A bounded objective has had its fill of broad ones.
    pub(super) fn focus(&self, mut minima: Minima) -> Result<Outcome> {
        let is_bounded = self.search.surface.properties.supremum.is_finite();
        let is_open = minima.is_varied && minima.stalls <= MAX_STALLS && !is_bounded;
        for round in 0..if is_open { 2 } else { 0 } {
            let unit =
                |start| if let Ray(way, x) = start { Ray(way.normalize(), x) } else { start };
            self.try_starts(self.policy().focused_round(round)?.map(unit), &mut minima)?;
        }
        Ok(minima.best)
    }

    fn search_broadly(&self, first: Outcome) -> Result<Minima> {
        let (policy, known) = (self.policy(), Vec::new());
        let mut minima = Minima { best: Outcome::Abandoned, known, is_varied: false, stalls: 0 };
        minima.record(first);
        minima.record(self.continuation((*self.search.origin).clone(), 0.0, &minima.known)?);
        self.try_starts(policy.remote_starts()?, &mut minima)?;
        let ([few, many], mut improved) = (policy.broad_rounds()?, (0, minima.best.value()));
        for (round, starts) in (0..many).zip(policy.broad_starts()?) {
            if minima.best.value() < improved.1 - DISTINCT {
                improved = (round, minima.best.value());
            }
            let is_stale = round >= improved.0 + IDLE_ROUNDS && improved.1.is_finite();
            let is_agreed = round >= few && !minima.is_varied;
            if is_agreed || is_stale || minima.stalls > MAX_STALLS || self.is_exhausted() {
                break;
            }
            self.try_starts(starts, &mut minima)?;
        }
        Ok(minima)
    }

    fn try_starts<'a>(
        &self,
        starts: impl IntoIterator<Item = Start<'a>>,
        minima: &mut Minima,
    ) -> Result<()> {
        for start in starts {
            let best = minima.best.value();
            let point = match (start, &minima.best) {
                (At(point), _) => Some(point.clone()),
                (Ray(way, multiple), _) => self.ray(&way, multiple * best)?,
                _ if self.search.free() == 0 => None,
                (Jump(way, length), Outcome::Minimum(at, model)) => {
                    self.jump(at, model, &way, length)?
                }
                (Ridge(way), Outcome::Minimum(at, model)) => self.past_ridge(at, model, &way)?,
                _ => None,
            };
            if let Some(point) = point {
                minima.record(self.run(point, best, &minima.known)?);
            }
        }
        Ok(())
    }

    /// The minimum at the end of the branch through a point that has `done` a share of the way.
    /// Each stage is short enough to arrive about as low as the last one's model predicts.
    fn continuation(&self, mut point: Point, mut done: f64, known: &[Point]) -> Result<Outcome> {
        let Some(mut model) = Quadratic::new(self.search, &point)? else {
            return Ok(Outcome::Abandoned);
        };
        let heading = self.search.heading(self.value);
        let mut stride = f64::min(FIRST_STAGE.0, FIRST_STAGE.1 / heading.norm());
        for _ in 0..MAX_STAGES {
            let share = f64::min(done + stride, 1.0);
            let value = self.search.centre.lerp(self.value, share);
            let shift = &heading * (share - done);
            let stage = Descent::new(self.search, if share == 1.0 { self.value } else { &value });
            let rise =
                model.slope.dot(&shift).abs() + 0.5 * shift.dot(&(&model.curvature * &shift)).abs();
            let effort =
                Effort::new(STEP_ACCURACY, point.value + STAGE_CEILING.1 * rise + STAGE_CEILING.0);
            let next = stage.attempt(&point, &model.lift * &shift, &model.lift, effort)?;
            match next.map(|next| stage.local_minimum(next, &[])).transpose()? {
                Some(Outcome::Minimum(next, there)) => {
                    (point, model, done, stride) = (next, there, share, STAGE_GROWTH * stride)
                }
                Some(_) => break,
                None => stride = 0.5 * (share - done),
            }
            if done == 1.0 || stride < SHORTEST_STEP * done {
                break;
            }
        }
        self.run(point, f64::INFINITY, known)
    }

    /// The point in this direction from the origin where the value is near `level`.
    fn ray(&self, direction: &Vector, level: f64) -> Result<Option<Point>> {
        let (surface, origin) = (&self.search.surface, &*self.search.origin);
        let rise = (level - origin.value).min(RAY_RISE * surface.properties.total).max(RAY_RISE);
        let step = &*surface.root * direction;
        let effort = Effort::new(START_ACCURACY, origin.value + 2.0 * rise);
        let (mut inside, mut outside, mut length, mut found) =
            (0.0, f64::INFINITY, rise.sqrt(), None);
        for _ in 0..FEW_HALVINGS {
            let theta = &origin.theta + &step * length;
            match surface.objective.evaluate(&theta, found.as_ref(), effort)?.point() {
                Some(point) if point.value - origin.value > RAY_REACH * rise => {
                    return Ok(Some(point));
                }
                Some(point) => (inside, found) = (length, Some(point)),
                None => outside = length,
            }
            length = (0.5 * (inside + outside)).min(2.0 * length);
        }
        Ok(found)
    }

    /// The first point at which the value falls again, going from a minimum along the constraint.
    /// A dominant term's direction can be so thin that this is thousands of units out.
    fn past_ridge(
        &self,
        point: &Point,
        model: &Quadratic,
        direction: &Vector,
    ) -> Result<Option<Point>> {
        let (surface, along) = (&self.search.surface, model.tangents.tr_mul(direction));
        let tangents = &*surface.root * &model.tangents;
        let mut step = &tangents * &along;
        let across = tangents * Factored::new(Matrix::from_columns(&[along]), 0.0)?.complement();
        let effort = Effort::new(START_ACCURACY, JUMP_CEILING.0 + JUMP_CEILING.1 * point.value);
        let mut highest = point.value;
        for _ in 0..FEW_HALVINGS {
            step *= RIDGE_GROWTH;
            let trial = surface.objective.evaluate(&(&point.theta + &step), None, effort)?;
            let Some(next) = trial.point() else { break };
            // A Newton step across the way keeps it on the valley's floor.
            let Some(curvature) = Convexified::new(across.tr_mul(&(&next.hessian * &across)))?
            else {
                break;
            };
            let correction = &across * (curvature.inverse * across.tr_mul(&next.gradient));
            let value = next.value - 0.5 * correction.dot(&next.gradient);
            if value < highest - START_ACCURACY {
                return Ok(Some(next));
            }
            (step, highest) = (step - correction, highest.max(value));
        }
        Ok(None)
    }

    /// A feasible point off to one side of a minimum: on the constraint if that can be had, and
    /// otherwise drawn back toward the origin.
    fn jump(
        &self,
        point: &Point,
        model: &Quadratic,
        direction: &Vector,
        jump: f64,
    ) -> Result<Option<Point>> {
        let (surface, origin) = (&self.search.surface, &*self.search.origin);
        let along = (&model.tangents * model.tangents.tr_mul(direction)).normalize();
        let aim = &point.theta
            + &*surface.root * along * (jump * self.search.distance(point)?.max(SHORTEST_JUMP));
        let aim = self.retract(aim.clone(), &model.lift)?.unwrap_or(aim);
        let effort = Effort::new(START_ACCURACY, JUMP_CEILING.0 + JUMP_CEILING.1 * point.value);
        let at =
            |share: f64| surface.objective.evaluate(&origin.theta.lerp(&aim, share), None, effort);
        RETREATS.into_iter().find_map(|share| at(share).map(Trial::point).transpose()).transpose()
    }
}

pub struct Minima {
    pub best: Outcome,
    known: Vec<Point>,
    /// Whether the descents have disagreed.
    is_varied: bool,
    /// How many in a row have broken down.
    stalls: usize,
}

impl Minima {
    fn record(&mut self, outcome: Outcome) {
        self.stalls = if matches!(outcome, Outcome::Stalled(_)) { self.stalls + 1 } else { 0 };
        if matches!(self.best, Outcome::Abandoned) {
            self.is_varied = !matches!(outcome, Outcome::Minimum(..) | Outcome::Outside);
        } else if outcome.value().is_finite() {
            self.is_varied |= (outcome.value() - self.best.value()).abs() > DISTINCT;
        }
        if let Outcome::Minimum(point, _) = &outcome {
            self.known.push(point.clone());
        }
        // A minimum is preferred to a stalled point that is no lower, to within the tolerance.
        let margin = LOWER * outcome.value().clamp(1.0, f64::MAX);
        let is_better = match (&outcome, &self.best) {
            (_, Outcome::Abandoned) => true,
            (Outcome::Minimum(..), Outcome::Stalled(_)) => {
                outcome.value() < self.best.value() + margin
            }
            _ => outcome.value() < self.best.value() - margin,
        };
        if is_better {
            self.best = outcome;
        }
    }
}
