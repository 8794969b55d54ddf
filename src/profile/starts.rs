//! Further starts, for problems that may have several local minima.
//!
//! Rival minima differ in which rows gain or lose weight. So besides jumps along the hypothesis,
//! the starts go out from the estimate in the directions that single rows pull it.

use rand_distr::{Distribution, StandardNormal};

use super::descent::{Descent, Outcome};
use super::quadratic::Quadratic;
use super::{Point, Search};
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::Vector;
use crate::rows::draws::Stream;

/// With fewer distinct rows than this for each parameter, a minimum is never taken on trust.
const FEW_ROWS: f64 = 25.0;
const MANY_ROWS: f64 = 500.0;
const MAX_STAGES: usize = 100;
const MAX_STALLS: usize = 4;
const MAX_PULLS: usize = 32;
/// The lengths of the jumps from the best minimum, as multiples of its distance from the estimate.
const JUMPS: [f64; 4] = [1.0, 0.5, 2.0, 0.25];

impl Search {
    /// The distinct directions, whitened, in which the most influential rows pull the estimate:
    /// first singly, and then in pairs.
    pub(super) fn find_pulls(&self) -> Result<Vec<Vector>> {
        let surface = &self.surface;
        let pulls = surface.root.tr_mul(&surface.objective.pulls(&surface.lowest)?);
        let mut order: Vec<_> = pulls.column_iter().map(|pull| (pull.norm(), pull)).collect();
        order.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut distinct: Vec<Vector> = Vec::new();
        for (length, pull) in order {
            let is_new = |other: &Vector| pull.dot(other).abs() < 0.995 * length * other.norm();
            if distinct.len() < MAX_PULLS && length > 0.0 && distinct.iter().all(is_new) {
                distinct.push(pull.into_owned());
            }
        }
        let pairs = (0..distinct.len().min(12)).flat_map(|j| (0..j).map(move |k| (j, k)));
        let pairs = pairs.map(|(j, k)| &distinct[j] + &distinct[k]);
        Ok(distinct.iter().cloned().chain(pairs).map(|pull| pull.normalize()).collect())
    }
}

impl Descent<'_> {
    /// Whether a lower minimum than this one may lie elsewhere.
    pub fn is_doubtful(&self, point: &Point, model: &Quadratic) -> bool {
        let surface = &self.search.surface;
        let (total, rows) = surface.objective.size();
        let height = point.value - surface.lowest.value;
        if self.search.is_convex() || (self.search.rank() > 0 && height < 0.005 * total.min(100.0))
        {
            return false;
        }
        // With nothing to profile out, only a function that folds over can have a second solution.
        if model.tangents.ncols() == 0 {
            return !surface.map.is_affine();
        }
        rows < FEW_ROWS || !model.is_tame || point.strain > (rows / 80.0).clamp(1.0, 5.0)
    }

    /// The best of `first` and of every other descent. The starts are always the same.
    pub fn explore(&self, first: Outcome) -> Result<Outcome> {
        let mut tally = self.scatter(first)?;
        let distance = (&self.search.scaling * (self.value - &self.search.centre)).norm();
        // Far out, a small sample's best branch can be too narrow to hit. It is wider nearer in.
        // Surplus equations that fit badly make every hypothesis far in that sense.
        let distance = distance + self.search.surface.lowest.value;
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
        let (pulls, mut generator) = (self.search.pulls()?, Stream(0).generator());
        for round in 0..many {
            if (round >= few && !tally.is_varied) || tally.stalls > MAX_STALLS || self.is_spent() {
                break;
            }
            let random = Vector::from_fn(directions, |_, _| StandardNormal.sample(&mut generator));
            let ray = pulls.get(round).cloned().unwrap_or_else(|| random.normalize());
            for (sign, jumps) in [(1.0, false), (-1.0, false), (1.0, true), (-1.0, true)] {
                let start = match &tally.best {
                    _ if !jumps => self.ray(&(&ray * sign), height(&tally.best))?,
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
