//! Minus twice the log partial likelihood, with its derivatives.

use std::ops::Range;
use std::sync::Arc;

use super::risks::Risks;
use super::ties::Ties;
use crate::convergence::Effort;
use crate::error::Result;
use crate::linalg::{Matrix, Vector, collect, is_finite};
use crate::rows::{kernels, weighted_tiles};
use crate::search::{Detail, Objective, Point, Size, State, Trial};

/// What resamples share.
pub struct Subjects {
    pub risks: Risks,
    pub covariates: Matrix,
    pub ties: Ties,
}

/// A risk set, less a share of its own events, and how many terms of the likelihood it is.
struct Term {
    node: usize,
    gone: f64,
    count: f64,
    /// The logarithm of its sum at the origin.
    level: f64,
}

pub struct Partial {
    pub subjects: Arc<Subjects>,
    pub counts: Vec<f64>,
    terms: Vec<Term>,
    /// The covariates' sum over the events.
    observed: Vector,
    /// Values are measured from here, term by term, which keeps their digits.
    origin: Vector,
    /// Added to the Hessian where the likelihood has a flat direction.
    pub ridge: Option<Matrix>,
}

/// Σ weight·xxᵀ over the rows of a matrix.
fn products(weights: &[f64], matrix: &Matrix) -> Result<Matrix> {
    let (length, width) = matrix.shape();
    let mut sum = Matrix::zeros(width, width);
    let fill = |j: usize, rows: Range<usize>, out: &mut [f64]| {
        out.copy_from_slice(
            &if j < width { &matrix.as_slice()[j * length..] } else { weights }[rows],
        )
    };
    weighted_tiles(length, width + 1, fill, |tile| {
        kernels::add_products(tile.column(width), tile.columns(0..width), None, &mut sum)
    })?;
    Ok(sum)
}

impl Partial {
    pub fn new(subjects: Arc<Subjects>, counts: Vec<f64>) -> Self {
        let (mut terms, mut seen) = (Vec::new(), Vector::zeros(counts.len()));
        for tied in subjects.risks.events.chunk_by(|a, b| a.1 == b.1) {
            tied.iter().for_each(|&(row, _)| seen[row as usize] = counts[row as usize]);
            let (node, events) =
                (tied[0].1 as usize, tied.iter().map(|own| seen[own.0 as usize]).sum());
            let own = subjects.ties.terms(events).into_iter().filter(|term| term.1 > 0.0);
            terms.extend(own.map(|(gone, count)| Term { node, gone, count, level: 0.0 }));
        }
        let observed = subjects.covariates.tr_mul(&seen);
        let origin = &observed * 0.0;
        Self { subjects, counts, terms, observed, origin, ridge: None }
    }

    pub fn events(&self) -> f64 {
        self.terms.iter().map(|term| term.count).sum()
    }

    /// Measures values from θ, and gives the point there.
    pub fn settle(&mut self, theta: &Vector) -> Result<Point> {
        let (point, levels) = self.at(theta)?;
        self.terms.iter_mut().zip(levels).for_each(|(term, level)| term.level = level);
        self.origin = theta.clone();
        Ok(Point { value: 0.0, ..point })
    }

    /// The point at θ, and each term's logarithm.
    pub fn at(&self, theta: &Vector) -> Result<(Point, Vec<f64>)> {
        let Subjects { risks, covariates: x, .. } = &*self.subjects;
        let scaled = risks.scaled((x * theta).as_slice(), &self.counts);
        let has_ties = self.terms.iter().any(|term| term.gone > 0.0);
        let events = || risks.events.iter().zip(&scaled.events).filter(|_| has_ties);
        let sums = |column: Option<&[f64]>| {
            let value = |row: usize| column.map_or(1.0, |column| column[row]);
            let (all, mut own) = (scaled.sums(value), vec![0.0; scaled.scales.len()]);
            events()
                .for_each(|(&(row, node), risk)| own[node as usize] += risk * value(row as usize));
            self.terms.iter().map(move |term| all[term.node] - term.gone * own[term.node])
        };
        let sizes: Vec<f64> = sums(None).collect();
        let mut value = -self.observed.dot(&(theta - &self.origin));
        let [mut hazards, mut spared] = [(); 2].map(|()| vec![0.0; scaled.scales.len()]);
        let mut levels = Vec::with_capacity(sizes.len());
        for (term, size) in self.terms.iter().zip(&sizes) {
            levels.push(size.ln() + scaled.scales[term.node]);
            value += term.count * (levels[levels.len() - 1] - term.level);
            hazards[term.node] += term.count / size;
            spared[term.node] += term.gone * term.count / size;
        }
        let mut expected = scaled.exposures(hazards, x.nrows());
        events().for_each(|(&(row, node), risk)| {
            expected[row as usize] -= risk * spared[node as usize]
        });
        let columns = x.as_slice().chunks(x.nrows());
        let means =
            columns.flat_map(|column| sums(Some(column)).zip(&sizes).map(|(sum, size)| sum / size));
        let means = Matrix::from_iterator(sizes.len(), x.ncols(), means);
        let counts = collect(self.terms.iter().map(|term| term.count));
        let mut hessian = (products(&expected, x)? - products(counts.as_slice(), &means)?) * 2.0;
        self.ridge.iter().for_each(|ridge| hessian += ridge);
        let point = Point {
            theta: theta.clone(),
            value: 2.0 * value,
            gradient: (means.tr_mul(&counts) - &self.observed) * 2.0,
            stiffness: hessian.clone(),
            hessian,
            error: 0.0,
            strain: 0.0,
            detail: Detail::Own(State::new(theta.clone())),
        };
        Ok((point, levels))
    }
}

impl Objective for Partial {
    fn evaluate(&self, theta: &Vector, _: Option<&Point>, effort: Effort) -> Result<Trial> {
        let point = self.at(theta)?.0;
        let is_sound =
            point.value <= effort.ceiling && point.value.is_finite() && is_finite(&point.hessian);
        Ok(if is_sound { Trial::At(Box::new(point)) } else { Trial::Rejected })
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn has_edge(&self) -> bool {
        false
    }

    fn size(&self) -> Size {
        Size { total: self.events(), per_variable: self.events() / self.origin.len() as f64 }
    }
}
