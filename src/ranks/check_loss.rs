//! The exact minimum of quantile regression's check loss, by the simplex method with long steps
//! (Barrodale and Roberts 1973; Koenker and d'Orey 1987).
//!
//! A vertex fits p rows exactly. Each step frees one of them, and follows that edge to its lowest
//! point, which is a weighted quantile of where the other rows' residuals change sign.

use crate::error::{Error, Result, room_for};
use crate::linalg::{Matrix, Vector, collect};
use crate::parallel::checkpoint;

/// A rate or a slope below this share of its scale is rounding.
const ROUNDING: f64 = 1e-11;
const MAX_STEPS_PER_COLUMN: usize = 1000;

/// Where a row's residual changes sign along an edge, and how much the slope rises there.
#[derive(Clone, Copy)]
struct Kink {
    place: f64,
    rise: f64,
    row: usize,
}

/// Puts first the kinks before the one at which the rises reach `wanted`, and gives its position.
fn lowest(kinks: &mut [Kink], mut wanted: f64) -> usize {
    let (mut start, mut stop) = (0, kinks.len());
    while stop - start > 1 {
        // Near the minimum it is among the first few.
        let count = if start == 0 { stop.div_ceil(16) } else { (stop - start) / 2 };
        let part = &mut kinks[start..stop];
        part.select_nth_unstable_by(count, |a, b| a.place.total_cmp(&b.place));
        let rise: f64 = part[..count].iter().map(|kink| kink.rise).sum();
        if rise >= wanted {
            stop = start + count;
        } else {
            (start, wanted) = (start + count, wanted - rise);
        }
    }
    start
}

struct Vertex<'a> {
    x: &'a Matrix,
    masses: &'a Vector,
    level: f64,
    /// The rows that are fitted exactly. Until a place has one, a coefficient is held at zero.
    basis: Vec<Option<usize>>,
    /// Column k moves the fit at place k of the basis by one, and at the others not at all.
    edges: Matrix,
    residuals: Vector,
    /// Each row's mass times the loss's slope in its residual, or zero in the basis.
    pulls: Vector,
    /// The regressors' sums by those.
    gradient: Vector,
}

impl Vertex<'_> {
    fn set_side(&mut self, row: usize, is_above: Option<bool>) {
        let slope = is_above.map_or(0.0, |is_above| self.level - f64::from(!is_above));
        let pull = self.masses[row] * slope;
        self.gradient.axpy(pull - self.pulls[row], &self.x.row(row).transpose(), 1.0);
        self.pulls[row] = pull;
    }

    /// The place to free, the way to go, and how fast the loss then falls, unless this is the best.
    fn steepest(&self) -> Option<(usize, f64, f64)> {
        let (total, pulls) = (self.masses.sum(), self.edges.tr_mul(&self.gradient));
        let edge = |k: usize| {
            let slope = if pulls[k] < 0.0 { self.level } else { 1.0 - self.level };
            let fall = pulls[k].abs() - self.basis[k].map_or(0.0, |row| self.masses[row] * slope);
            let steepness = fall / self.edges.column(k).norm();
            let is_open = self.basis[k].is_none();
            let way = if pulls[k] < 0.0 { -1.0 } else { 1.0 };
            (is_open || steepness > 1e-2 * ROUNDING * total).then_some((
                is_open,
                steepness,
                (k, way, fall),
            ))
        };
        let edges = (0..self.basis.len()).filter_map(edge);
        edges.max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|best| best.2)
    }

    fn step(&mut self, (k, way, fall): (usize, f64, f64), kinks: &mut Vec<Kink>) -> Result<()> {
        let edge = self.edges.column(k).into_owned();
        let rates = self.x * (&edge * way);
        let least = ROUNDING * rates.amax();
        kinks.clear();
        for (row, (&rate, &pull)) in rates.iter().zip(self.pulls.iter()).enumerate() {
            if rate * pull > 0.0 && rate.abs() > least {
                let (place, rise) = (self.residuals[row] / rate, self.masses[row] * rate.abs());
                kinks.push(Kink { place, rise, row });
            }
        }
        let last = lowest(kinks, fall);
        let Kink { place, row, .. } = *kinks.get(last).ok_or(Error::Unidentified)?;
        self.residuals.axpy(-place, &rates, 1.0);
        for kink in &kinks[..last] {
            self.set_side(kink.row, Some(self.pulls[kink.row] < 0.0));
        }
        self.set_side(row, None);
        if let Some(freed) = self.basis[k].replace(row) {
            self.set_side(freed, Some(way < 0.0));
        }
        let mut moves = (self.x.row(row) * &self.edges).transpose();
        let pivot = moves[k];
        moves[k] -= 1.0;
        self.edges.ger(-pivot.recip(), &edge, &moves, 1.0);
        Ok(())
    }
}

/// The rows that the best fit passes through. The columns must be independent and of about unit
/// size. Ties in the residuals must have been broken, or it may circle until it gives up.
pub fn best_vertex(x: &Matrix, y: Vector, masses: &Vector, level: f64) -> Result<Vec<usize>> {
    let (n, p) = x.shape();
    room_for(n, 8)?;
    let pulls = collect((0..n).map(|row| masses[row] * (level - f64::from(y[row] < 0.0))));
    let (basis, edges, gradient) = (vec![None; p], Matrix::identity(p, p), x.tr_mul(&pulls));
    let mut vertex = Vertex { x, masses, level, basis, edges, residuals: y, pulls, gradient };
    let mut kinks = Vec::with_capacity(n);
    for _ in 0..MAX_STEPS_PER_COLUMN * p {
        checkpoint()?;
        match vertex.steepest() {
            Some(edge) => vertex.step(edge, &mut kinks)?,
            None => return Ok(vertex.basis.into_iter().flatten().collect()),
        }
    }
    Err(Error::NoRoot)
}
