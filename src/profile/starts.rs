//! Further starts, for problems that may have several local minima.
//!
//! Besides jumps along the hypothesis, the starts go out from the estimate toward the surface's
//! [landmarks](super::landmarks).

use super::Point;
use super::descent::{Descent, Outcome};
use super::landmarks::FEW_ROWS;
use super::quadratic::Quadratic;
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::Vector;
use crate::rows::draws::Stream;

const MANY_ROWS: f64 = 500.0;
const MAX_STAGES: usize = 100;
const MAX_STALLS: usize = 4;
/// Giving up a row of high leverage costs more than this.
const LEVER_COST: f64 = 2.0;
/// The lengths of the jumps from the best minimum, as multiples of its distance from the estimate.
const JUMPS: [f64; 4] = [1.0, 0.5, 2.0, 0.25];

impl Descent<'_> {
    /// Whether a lower minimum than this one may lie elsewhere.
    pub fn is_doubtful(&self, point: &Point, model: &Quadratic) -> Result<bool> {
        let surface = &self.search.surface;
        let (total, rows) = surface.objective.size();
        let height = point.value - surface.lowest.value;
        if self.search.is_convex() || (self.search.rank() > 0 && height < 0.005 * total.min(100.0))
        {
            return Ok(false);
        }
        // With nothing to profile out, only a function that folds over can have a second solution.
        if model.tangents.ncols() == 0 {
            return Ok(!surface.map.is_affine());
        }
        Ok(rows < FEW_ROWS
            || !model.is_tame
            || point.strain > (rows / 80.0).clamp(1.0, 5.0)
            || (height > LEVER_COST && !surface.levers()?.is_empty()))
    }

    /// The best of `first` and of every other descent. The starts are always the same.
    pub fn explore(&self, first: Outcome) -> Result<Outcome> {
        let mut tally = self.scatter(first)?;
        let distance = (&self.search.scaling * (self.value - &self.search.centre)).norm();
        // Far out, a small sample's best branch can be too narrow to hit. It is wider nearer in.
        if tally.is_varied && self.search.surface.objective.size().1 < FEW_ROWS {
            for share in [0.6, 0.2, 0.06].into_iter().filter(|share| share * distance > 6.0) {
                let value = self.search.centre.lerp(self.value, share);
                let nearer = self.search.descent(&value);
                let first = nearer.run((*self.search.origin).clone(), f64::INFINITY, &[])?;
                if let Outcome::Minimum(point, _) = nearer.scatter(first)?.best {
                    tally.record(self.creep(*point, share, &tally.known)?);
                }
            }
        }
        Ok(tally.best)
    }

    /// Descents from scattered starts: more of them, once a second minimum has been seen.
    fn scatter(&self, first: Outcome) -> Result<Tally> {
        let surface = &self.search.surface;
        let (directions, rows) = (surface.root.ncols(), surface.objective.size().1);
        let nuisances = (directions - self.search.rank()).min(6);
        let (few, many) = match rows {
            _ if nuisances == 0 => (1, 1),
            ..FEW_ROWS => (2 + 2 * nuisances, 10 + 10 * nuisances),
            ..MANY_ROWS => (2 + nuisances, 6 + 4 * nuisances),
            _ => (1, 3),
        };
        let mut tally =
            Tally { best: Outcome::Abandoned, known: Vec::new(), is_varied: false, stalls: 0 };
        tally.record(first);
        tally.record(self.creep((*self.search.origin).clone(), 0.0, &tally.known)?);
        for basin in surface.basins()? {
            tally.record(self.run(basin.clone(), height(&tally.best), &tally.known)?);
        }
        for lever in surface.levers()? {
            for (sign, level) in [(1.0, 1.0), (-1.0, 1.0), (1.0, 2.0), (-1.0, 2.0)] {
                if let Some(start) = self.ray(&(lever * sign), level * height(&tally.best))? {
                    tally.record(self.run(start, height(&tally.best), &tally.known)?);
                }
            }
        }
        let (pulls, mut generator) = (surface.pulls()?, Stream(0).generator());
        for round in 0..many {
            if (round >= few && !tally.is_varied) || tally.stalls > MAX_STALLS || self.is_spent() {
                break;
            }
            let random = surface.random_direction(&mut generator);
            let ray = pulls.get(round).unwrap_or(&random);
            for (sign, jumps) in [(1.0, false), (-1.0, false), (1.0, true), (-1.0, true)] {
                let start = match &tally.best {
                    _ if !jumps => self.ray(&(ray * sign), height(&tally.best))?,
                    Outcome::Minimum(point, model) if nuisances > 0 => {
                        self.jump(point, model, &(&random * sign), JUMPS[round % JUMPS.len()])?
                    }
                    _ => None,
                };
                if let Some(start) = start {
                    tally.record(self.run(start, height(&tally.best), &tally.known)?);
                }
            }
        }
        Ok(tally)
    }

    /// The minimum at the end of the branch through a point that has `done` a share of the way.
    /// Each stage is short enough to arrive about as low as the last one's model foretells.
    fn creep(&self, mut point: Point, mut done: f64, known: &[Point]) -> Result<Outcome> {
        let Some(mut model) = Quadratic::new(self.search, &point)? else {
            return Ok(Outcome::Abandoned);
        };
        let heading = &self.search.scaling * (self.value - &self.search.centre);
        let mut stride = f64::min(0.25, 2.0 / heading.norm());
        for _ in 0..MAX_STAGES {
            let share = f64::min(done + stride, 1.0);
            let (value, shift) =
                (self.search.centre.lerp(self.value, share), &heading * (share - done));
            let stage = self.search.descent(if share == 1.0 { self.value } else { &value });
            let rise =
                model.slope.dot(&shift).abs() + 0.5 * shift.dot(&(&model.curvature * &shift)).abs();
            let effort = Effort::new(0.05, point.value + 1.5 * rise + 0.5);
            let landed = stage.attempt(
                &point,
                &model.lift * &shift,
                &model.lift,
                &(&shift * 0.0),
                effort,
            )?;
            match landed.map(|landed| stage.polish(landed, &[])).transpose()? {
                Some(Outcome::Minimum(next, there)) => {
                    (point, model, done, stride) = (*next, *there, share, 1.5 * stride)
                }
                Some(_) => break,
                None => stride = 0.5 * (share - done),
            }
            if done == 1.0 || stride < 1e-3 * done {
                break;
            }
        }
        self.run(point, f64::INFINITY, known)
    }

    /// The point in this direction from the estimate where the statistic is near `level`.
    fn ray(&self, direction: &Vector, level: f64) -> Result<Option<Point>> {
        let (surface, origin) = (&self.search.surface, &*self.search.origin);
        let rise = (level - origin.value).min(4.0 * surface.objective.size().0).max(4.0);
        let (step, effort) =
            (&*surface.root * direction, Effort::new(0.2, origin.value + 2.0 * rise));
        let (mut inside, mut outside, mut length, mut found) =
            (0.0, f64::INFINITY, rise.sqrt(), None);
        for _ in 0..12 {
            match surface
                .objective
                .evaluate(&(&origin.theta + &step * length), found.as_ref(), effort)?
                .point()
            {
                Some(point) if point.value - origin.value > 0.7 * rise => return Ok(Some(point)),
                Some(point) => (inside, found) = (length, Some(point)),
                None => outside = length,
            }
            length = (0.5 * (inside + outside)).min(2.0 * length);
        }
        Ok(found)
    }

    /// A feasible point off to one side of a minimum: on the hypothesis if that can be had, and
    /// otherwise drawn back toward the estimate.
    fn jump(
        &self,
        point: &Point,
        model: &Quadratic,
        direction: &Vector,
        jump: f64,
    ) -> Result<Option<Point>> {
        let (surface, origin) = (&self.search.surface, &*self.search.origin);
        let along = (&model.tangents * model.tangents.tr_mul(direction)).normalize();
        let aim =
            &point.theta + &*surface.root * along * (jump * self.search.distance(point).max(2.0));
        let aim = self.retract(aim.clone(), &model.lift, &(&model.slope * 0.0))?.unwrap_or(aim);
        let effort = Effort::new(0.2, 3.0 * point.value + 10.0);
        for share in [1.0, 0.85, 0.7, 0.5, 0.3] {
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
        } else if height(&outcome).is_finite() {
            self.is_varied |= (height(&outcome) - height(&self.best)).abs() > 1e-6;
        }
        if let Outcome::Minimum(point, _) = &outcome {
            self.known.push((**point).clone());
        }
        // A minimum is preferred to a stalled point that is no lower, to within the tolerance.
        let margin = 1e-8 * height(&outcome).clamp(1.0, f64::MAX);
        let is_better = match (&outcome, &self.best) {
            (_, Outcome::Abandoned) => true,
            (Outcome::Minimum(..), Outcome::Stalled(_)) => {
                height(&outcome) < height(&self.best) + margin
            }
            _ => height(&outcome) < height(&self.best) - margin,
        };
        if is_better {
            self.best = outcome;
        }
    }
}

/// The least statistic that an outcome shows to be possible under the hypothesis.
pub fn height(outcome: &Outcome) -> f64 {
    match outcome {
        Outcome::Minimum(point, _) | Outcome::Stalled(Some(point)) => point.value,
        _ => f64::INFINITY,
    }
}
