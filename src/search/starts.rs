//! Further starts, for problems that may have several local minima.
//!
//! Besides jumps along the constraint, the starts go out from the lowest point in the surface's
//! likely [directions](super::directions).

use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::SeedableRng;

use super::descent::{Descent, Outcome};
use super::lockstep::{Constraint, Goal, Problem, Solver};
use super::objective::{Point, Size, Trial};
use super::quadratic::Quadratic;
use super::surface::Search;
use super::tuning::*;
use crate::convergence::Effort;
use crate::error::Result;
use crate::linalg::{Convexified, Factored, Matrix, Vector};

impl Descent<'_> {
    /// Whether a lower minimum than this one may lie elsewhere.
    pub fn is_doubtful(&self, point: &Point, model: &Quadratic) -> Result<bool> {
        let surface = &self.search.surface;
        let Size { total, per_variable } = surface.objective.size();
        let rise = point.value - surface.lowest.value;
        // With no free direction, only a function that folds over can have a second solution, and
        // near the fold that may be at any rise.
        if model.tangents.ncols() == 0 {
            return Ok(!surface.map.is_affine());
        } else if self.search.is_convex()
            || (self.search.rank() > 0 && rise < SAFE_RISE.min(SAFE_RISE_EACH * total))
        {
            return Ok(false);
        }
        if surface.objective.is_rough() {
            return Ok(!model.is_strongly_convex || self.search.is_strained(point.weight_change));
        } else if rise > FAR_RISE
            && per_variable >= MANY_TERMS
            && surface.map.is_affine()
            && self.search.rank() > 0
        {
            return Ok(!surface.dominant_directions()?.is_empty());
        }
        let is_suspect = per_variable < FEW_TERMS
            || !model.is_strongly_convex
            || point.weight_change > (per_variable / TERMS_PER_STRAIN).clamp(STRAIN.0, STRAIN.1)
            || (rise > DOMINANT_COST && !surface.dominant_directions()?.is_empty());
        Ok(is_suspect && !self.is_cleared(point)?)
    }

    /// Whether the objective is costly, and further starts on a stand-in for it find no rival.
    fn is_cleared(&self, point: &Point) -> Result<bool> {
        let (Search { surface, .. }, rank) = (self.search, self.search.rank());
        let is_suited =
            surface.objective.is_costly() && surface.map.is_affine() && rank == self.value.len();
        let parts = if is_suited { surface.parts()? } else { None };
        let Some(parts) = parts else { return Ok(false) };
        let constraint = &Constraint::new(self.search.clone(), self.value);
        let goal = if rank == 0 { Goal::Free } else { Goal::Target(f64::INFINITY) };
        let problem = Problem { constraint, goal, shift: &[], key: 0 };
        let only = Solver::new(surface, parts, rank, None)?.only_minimum(problem, &point.theta)?;
        Ok(only
            .is_some_and(|value| value < STAND_IN * point.value && point.value < STAND_IN * value))
    }

    /// The best of `first` and of every other descent. The starts are always the same.
    pub fn explore(&self, first: Outcome) -> Result<Outcome> {
        let mut tally = self.scatter(first)?;
        let distance = (&self.search.scaling * (self.value - &self.search.centre)).norm();
        // Far out, the best branch of few terms can be too narrow to hit. It is wider nearer in.
        let objective = &self.search.surface.objective;
        if tally.is_varied && objective.size().per_variable < FEW_TERMS && !objective.is_rough() {
            for share in NEARER.into_iter().filter(|share| share * distance > NEAREST) {
                let value = self.search.centre.lerp(self.value, share);
                let nearer = Descent::new(self.search, &value);
                let first = nearer.run((*self.search.origin).clone(), f64::INFINITY, &[])?;
                if let Outcome::Minimum(point, _) = nearer.scatter(first)?.best {
                    tally.record(self.continuation(*point, share, &tally.known)?);
                }
            }
        }
        Ok(tally.best)
    }

    /// Descents from scattered starts: more of them, once a second minimum has been seen.
    fn scatter(&self, first: Outcome) -> Result<Tally> {
        let surface = &self.search.surface;
        let (directions, Size { per_variable, .. }) =
            (surface.root.ncols(), surface.objective.size());
        let free = (directions - self.search.rank()).min(MAX_FREE);
        let rounds = match per_variable {
            _ if free == 0 => [(1, 0); 2],
            _ if surface.objective.is_rough() => ROUNDS_OF_RESAMPLES,
            // A bounded objective has plateaus, on which narrow minima hide from the first starts.
            ..FEW_TERMS if surface.objective.supremum().is_finite() => [ROUNDS_FEW_TERMS[1]; 2],
            ..FEW_TERMS => ROUNDS_FEW_TERMS,
            ..MANY_TERMS => ROUNDS,
            // Many terms are no help along a direction that one of them holds.
            _ if !surface.dominant_directions()?.is_empty() => ROUNDS,
            _ => ROUNDS_MANY_TERMS,
        };
        let [few, many] = rounds.map(|(least, each)| least + each * free);
        let mut tally =
            Tally { best: Outcome::Abandoned, known: Vec::new(), is_varied: false, stalls: 0 };
        tally.record(first);
        tally.record(self.continuation((*self.search.origin).clone(), 0.0, &tally.known)?);
        for minimum in surface.free_minima()? {
            tally.record(self.run(minimum.clone(), tally.best.value(), &tally.known)?);
        }
        for direction in surface.dominant_directions()? {
            for (sign, level) in [(1.0, 1.0), (-1.0, 1.0), (1.0, 2.0), (-1.0, 2.0)] {
                if let Some(start) = self.ray(&(direction * sign), level * tally.best.value())? {
                    tally.record(self.run(start, tally.best.value(), &tally.known)?);
                }
            }
        }
        for direction in surface.dominant_directions()?.iter().flat_map(|own| [own.clone(), -own]) {
            if let Outcome::Minimum(point, model) = &tally.best
                && free > 0
                && let Some(start) = self.past_ridge(point, model, &direction)?
            {
                tally.record(self.run(start, tally.best.value(), &tally.known)?);
            }
        }
        let (terms, mut generator) = (surface.term_directions()?, Generator::seed_from_u64(0));
        let mut fruitful = (0, tally.best.value());
        for round in 0..many {
            if tally.best.value() < fruitful.1 - DISTINCT {
                fruitful = (round, tally.best.value());
            }
            let is_stale = round >= fruitful.0 + FRUITLESS_ROUNDS && fruitful.1.is_finite();
            let is_agreed = round >= few && !tally.is_varied;
            if is_agreed || is_stale || tally.stalls > MAX_STALLS || self.is_exhausted() {
                break;
            }
            let random = surface.random_direction(&mut generator);
            let ray = terms.get(round).unwrap_or(&random);
            for (sign, jumps) in [(1.0, false), (-1.0, false), (1.0, true), (-1.0, true)] {
                let start = match &tally.best {
                    _ if !jumps => self.ray(&(ray * sign), tally.best.value())?,
                    Outcome::Minimum(point, model) if free > 0 => {
                        self.jump(point, model, &(&random * sign), JUMPS[round % JUMPS.len()])?
                    }
                    _ => None,
                };
                if let Some(start) = start {
                    tally.record(self.run(start, tally.best.value(), &tally.known)?);
                }
            }
        }
        Ok(tally)
    }

    /// The minimum at the end of the branch through a point that has `done` a share of the way.
    /// Each stage is short enough to arrive about as low as the last one's model foretells.
    fn continuation(&self, mut point: Point, mut done: f64, known: &[Point]) -> Result<Outcome> {
        let Some(mut model) = Quadratic::new(self.search, &point)? else {
            return Ok(Outcome::Abandoned);
        };
        let heading = &self.search.scaling * (self.value - &self.search.centre);
        let mut stride = f64::min(FIRST_STAGE.0, FIRST_STAGE.1 / heading.norm());
        for _ in 0..MAX_STAGES {
            let share = f64::min(done + stride, 1.0);
            let (value, shift) =
                (self.search.centre.lerp(self.value, share), &heading * (share - done));
            let stage = Descent::new(self.search, if share == 1.0 { self.value } else { &value });
            let rise =
                model.slope.dot(&shift).abs() + 0.5 * shift.dot(&(&model.curvature * &shift)).abs();
            let effort =
                Effort::new(STEP_ACCURACY, point.value + STAGE_CEILING.1 * rise + STAGE_CEILING.0);
            let arrived_at = stage.attempt(
                &point,
                &model.lift * &shift,
                &model.lift,
                &(&shift * 0.0),
                effort,
            )?;
            match arrived_at.map(|arrived_at| stage.local_minimum(arrived_at, &[])).transpose()? {
                Some(Outcome::Minimum(next, there)) => {
                    (point, model, done, stride) = (*next, *there, share, STAGE_GROWTH * stride)
                }
                Some(_) => break,
                None => stride = 0.5 * (share - done),
            }
            if done == 1.0 || stride < SHORTEST_STAGE * done {
                break;
            }
        }
        self.run(point, f64::INFINITY, known)
    }

    /// The point in this direction from the origin where the value is near `level`.
    fn ray(&self, direction: &Vector, level: f64) -> Result<Option<Point>> {
        let (surface, origin) = (&self.search.surface, &*self.search.origin);
        let rise =
            (level - origin.value).min(RAY_RISE * surface.objective.size().total).max(RAY_RISE);
        let (step, effort) =
            (&*surface.root * direction, Effort::new(START_ACCURACY, origin.value + 2.0 * rise));
        let (mut inside, mut outside, mut length, mut found) =
            (0.0, f64::INFINITY, rise.sqrt(), None);
        for _ in 0..FEW_HALVINGS {
            match surface
                .objective
                .evaluate(&(&origin.theta + &step * length), found.as_ref(), effort)?
                .point()
            {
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
        let across = tangents * Factored::new(Matrix::from_columns(&[along]), 0.0).complement();
        let effort = Effort::new(START_ACCURACY, JUMP_CEILING.0 + JUMP_CEILING.1 * point.value);
        let mut highest = point.value;
        for _ in 0..FEW_HALVINGS {
            step *= RIDGE_GROWTH;
            let Trial::At(next) =
                surface.objective.evaluate(&(&point.theta + &step), None, effort)?
            else {
                break;
            };
            // A Newton step across the way keeps it on the valley's floor.
            let Some(bend) = Convexified::new(across.tr_mul(&(&next.hessian * &across))) else {
                break;
            };
            let correction = &across * (bend.inverse * across.tr_mul(&next.gradient));
            let value = next.value - 0.5 * correction.dot(&next.gradient);
            if value < highest - START_ACCURACY {
                return Ok(Some(*next));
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
            + &*surface.root * along * (jump * self.search.distance(point).max(SHORTEST_JUMP));
        let aim = self.retract(aim.clone(), &model.lift, &(&model.slope * 0.0))?.unwrap_or(aim);
        let effort = Effort::new(START_ACCURACY, JUMP_CEILING.0 + JUMP_CEILING.1 * point.value);
        for share in RETREATS {
            if let Some(start) =
                surface.objective.evaluate(&origin.theta.lerp(&aim, share), None, effort)?.point()
            {
                return Ok(Some(start));
            }
        }
        Ok(None)
    }
}

struct Tally {
    best: Outcome,
    known: Vec<Point>,
    /// Whether the descents have disagreed.
    is_varied: bool,
    /// How many in a row have broken down.
    stalls: usize,
}

impl Tally {
    fn record(&mut self, outcome: Outcome) {
        self.stalls = if matches!(outcome, Outcome::Stalled(_)) { self.stalls + 1 } else { 0 };
        if matches!(self.best, Outcome::Abandoned) {
            self.is_varied = !matches!(outcome, Outcome::Minimum(..) | Outcome::Outside);
        } else if outcome.value().is_finite() {
            self.is_varied |= (outcome.value() - self.best.value()).abs() > DISTINCT;
        }
        if let Outcome::Minimum(point, _) = &outcome {
            self.known.push((**point).clone());
        }
        // A minimum is preferred to a stalled point that is no lower, to within the tolerance.
        let margin = BETTER * outcome.value().clamp(1.0, f64::MAX);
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
