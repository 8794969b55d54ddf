//! The maximum-likelihood log-concave density, by the active-set method of Dümbgen, Hüsler and
//! Rufibach (2007). Its logarithm φ is linear between knots, and maximises Σ w·φ(x) − ∫ exp φ.

use super::FAILED;
use crate::error::Result;
use crate::linalg::{Tridiagonal, dot};
use crate::parallel::{self, checkpoint};

/// A knot is added if the likelihood's derivative toward it is above this share of its segment's mass.
const TOLERANCE: f64 = 1e-11;
/// The squared decrement before the last Newton step, and below which a step is surely safe.
const DECREMENT: (f64, f64) = (1e-22, 1e-13);
const MAX_ROUNDS: usize = 1000;
const MAX_STEPS: usize = 2000;
const MAX_HALVINGS: i32 = 60;

/// ∫ sᵏ exp((1 − s)a + s·b) ds over [0, 1], for k up to 2, where a is the greater.
fn moments(a: f64, b: f64) -> [f64; 3] {
    let (top, fall) = (a.exp(), a - b);
    let end = (-fall).exp();
    if fall > 0.5 {
        let zeroth = (1.0 - end) / fall;
        let first = (zeroth - end) / fall;
        return [zeroth, first, (2.0 * first - end) / fall].map(|moment| top * moment);
    }
    let second =
        end * (4..17).rev().fold(1.0, |sum, k| 1.0 + sum * fall * f64::from(k).recip()) / 3.0;
    let first = 0.5 * (fall * second + end);
    [fall * first + end, first, second].map(|moment| top * moment)
}

/// The integrals of exp((1 − s)a + s·b) times 1 − s, s, and s(1 − s).
fn integrals(a: f64, b: f64) -> [f64; 3] {
    let [zeroth, first, second] = moments(a.max(b), a.min(b));
    if a >= b {
        [zeroth - first, first, first - second]
    } else {
        [first, zeroth - first, first - second]
    }
}

#[derive(Clone, Copy)]
struct Knot {
    index: usize,
    level: f64,
    /// The data's mass that linear interpolation gives it.
    mass: f64,
}

struct Fit<'a> {
    x: &'a [f64],
    shares: &'a [f64],
    knots: Vec<Knot>,
}

impl Fit<'_> {
    /// From one observation to another, in units of the range.
    fn distance(&self, from: usize, to: usize) -> f64 {
        (self.x[to] - self.x[from]) / (self.x[self.x.len() - 1] - self.x[0])
    }

    fn length(&self, k: usize) -> f64 {
        self.distance(self.knots[k].index, self.knots[k + 1].index)
    }

    /// The shares of the way from each of two observations to the other, of one between them.
    fn position(&self, [from, to]: [usize; 2], index: usize) -> (f64, f64) {
        let rate = (self.x[to] - self.x[from]).recip();
        ((self.x[index] - self.x[from]) * rate, (self.x[to] - self.x[index]) * rate)
    }

    fn weigh(&mut self) {
        self.knots.iter_mut().for_each(|knot| knot.mass = self.shares[knot.index]);
        for k in 1..self.knots.len() {
            let ends = [self.knots[k - 1].index, self.knots[k].index];
            let (left, right) = (ends[0] + 1..ends[1]).fold((0.0, 0.0), |(left, right), i| {
                let (gone, to_go) = self.position(ends, i);
                (left + self.shares[i] * to_go, right + self.shares[i] * gone)
            });
            self.knots[k - 1].mass += left;
            self.knots[k].mass += right;
        }
    }

    fn value(&self, levels: &[f64]) -> f64 {
        let area = |(k, pair): (usize, &[f64])| {
            self.length(k) * moments(pair[0].max(pair[1]), pair[0].min(pair[1]))[0]
        };
        let fitted: f64 =
            self.knots.iter().zip(levels).map(|(knot, level)| knot.mass * level).sum();
        fitted - levels.windows(2).enumerate().map(area).sum::<f64>()
    }

    /// The best levels at these knots, concave or not, by Newton's method.
    fn free_levels(&self) -> Result<Vec<f64>> {
        let mut levels: Vec<f64> = self.knots.iter().map(|knot| knot.level).collect();
        let mut previous = f64::INFINITY;
        for _ in 0..MAX_STEPS {
            checkpoint()?;
            let (mut fitted, mut links) = (vec![0.0; levels.len()], vec![0.0]);
            for (k, pair) in levels.windows(2).enumerate() {
                let [left, right, both] =
                    integrals(pair[0], pair[1]).map(|each| each * self.length(k));
                (fitted[k], fitted[k + 1]) = (fitted[k] + left, right);
                links.push(-both);
            }
            let gradient: Vec<f64> =
                self.knots.iter().zip(&fitted).map(|(knot, fitted)| knot.mass - fitted).collect();
            let mut step = gradient.clone();
            Tridiagonal::new(fitted.into_iter(), links.into_iter()).solve(&mut step);
            let (square, before) = (dot(&step, &gradient), self.value(&levels));
            let trial = |halvings| {
                let length = 0.5f64.powi(halvings);
                let moved: Vec<f64> =
                    levels.iter().zip(&step).map(|(level, step)| level + length * step).collect();
                (self.value(&moved) >= before + 0.25 * length * square - DECREMENT.1)
                    .then_some(moved)
            };
            levels = (0..MAX_HALVINGS).find_map(trial).ok_or(FAILED)?;
            if square < DECREMENT.0 || (square < DECREMENT.1 && square > 0.9 * previous) {
                return Ok(levels);
            }
            previous = square;
        }
        Err(FAILED)
    }

    /// Moves to the best concave levels, dropping each knot that straightens on the way.
    fn make_concave(&mut self) -> Result<()> {
        for _ in 0..self.knots.len() {
            let free = self.free_levels()?;
            let concavity = |k: usize, level: &dyn Fn(usize) -> f64| {
                (level(k) - level(k - 1)) / self.length(k - 1)
                    - (level(k + 1) - level(k)) / self.length(k)
            };
            let room = |k: usize| {
                let now = concavity(k, &|k| self.knots[k].level).max(0.0);
                let then = concavity(k, &|k| free[k]);
                (then <= 0.0).then(|| (if now > 0.0 { now / (now - then) } else { 0.0 }, k))
            };
            let first = (1..free.len() - 1).filter_map(room).min_by(|a, b| a.0.total_cmp(&b.0));
            let share = first.map_or(1.0, |first| first.0);
            self.knots
                .iter_mut()
                .zip(free)
                .for_each(|(knot, free)| knot.level += share * (free - knot.level));
            let Some((_, k)) = first else { break };
            let Knot { index, mass, .. } = self.knots.remove(k);
            let (gone, to_go) =
                self.position([self.knots[k - 1].index, self.knots[k].index], index);
            self.knots[k - 1].mass += mass * to_go;
            self.knots[k].mass += mass * gone;
        }
        Ok(())
    }

    /// The observation in a segment at which a new knot would gain fastest, if any would. The rate
    /// is the data's mean of a tent that peaks there, less the density's.
    fn candidate(&self, k: usize) -> Option<Knot> {
        let (left, right) = (self.knots[k], self.knots[k + 1]);
        let (ends, length) = ([left.index, right.index], self.length(k));
        let inner = left.index + 1..right.index;
        let mut after: f64 = inner.clone().map(|i| self.shares[i] * self.position(ends, i).1).sum();
        let (mut before, mut best) = (0.0, (TOLERANCE * (left.mass + right.mass), None));
        for index in inner {
            let (gone, to_go) = self.position(ends, index);
            (before, after) =
                (before + self.shares[index] * gone, after - self.shares[index] * to_go);
            let level = to_go * left.level + gone * right.level;
            let fitted =
                gone * integrals(left.level, level)[1] + to_go * integrals(level, right.level)[0];
            let rate = to_go * before + gone * after - length * gone * to_go * fitted;
            if rate > best.0 {
                best = (rate, Some(Knot { index, level, mass: 0.0 }));
            }
        }
        best.1
    }
}

/// The knots, as indices of the increasing values `x`, and at each the logarithm of the density
/// times the range. There must be at least two values, and their `shares` must add up to one.
pub fn log_concave(x: &[f64], shares: &[f64]) -> Result<Vec<(usize, f64)>> {
    let knots = [0, x.len() - 1].map(|index| Knot { index, level: 0.0, mass: 0.0 }).to_vec();
    let (mut fit, mut last) = (Fit { x, shares, knots }, Vec::new());
    for _ in 0..MAX_ROUNDS {
        fit.weigh();
        fit.make_concave()?;
        // If no new knot has lasted, their gains were only rounding.
        let kept: Vec<usize> = fit.knots.iter().map(|knot| knot.index).collect();
        let added = if kept == last {
            Vec::new()
        } else {
            parallel::map(kept.len() - 1, 1, |k| Ok(fit.candidate(k)))?
        };
        if added.iter().all(Option::is_none) {
            return Ok(fit.knots.iter().map(|knot| (knot.index, knot.level)).collect());
        }
        fit.knots.extend(added.into_iter().flatten());
        fit.knots.sort_unstable_by_key(|knot| knot.index);
        last = kept;
    }
    Err(FAILED)
}
