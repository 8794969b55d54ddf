//! Minus twice the log partial likelihood, with its derivatives.

use std::ops::Range;

use super::lanes::Resamples;
use super::risks::Risks;
use super::ties::Ties;
use crate::models::lanes::Tiled;
use crate::profile::prelude::*;
use crate::rows::{kernels, weighted_tiles};
use crate::search::lockstep::Part;
use crate::search::{Objective, Properties, Trial};

/// Lanes take a term for each event, and multiply four risks on one scale. So the counts and the
/// range of the linear predictors must be moderate.
const MAX_MEAN_COUNT: f64 = 8.0;
const MAX_RANGE: f64 = 50.0;

/// What resamples share.
pub struct CoxData {
    pub risks: Risks,
    pub covariates: Matrix,
    pub ties: Ties,
    /// Sampling weights. Efron's terms for tied events each take the mean of theirs.
    pub weights: Option<Vec<f64>>,
}

/// A time at which some count of rows fail.
struct Time {
    /// The nodes of those that survive it, and of those that fail.
    nodes: [usize; 2],
    events: f64,
    /// Its place among the terms.
    terms: Range<usize>,
    /// Its part in the value at the origin. Measuring from there, time by time, keeps the digits.
    level: f64,
}

pub struct Partial {
    pub data: Arc<CoxData>,
    pub counts: Vec<f64>,
    /// The counts times any weights.
    masses: Vec<f64>,
    times: Vec<Time>,
    /// As [`Ties::terms`] gives them.
    terms: Vec<(f64, f64)>,
    /// Added to the Hessian's diagonal where the likelihood has a flat direction.
    pub ridge: f64,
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
    pub fn new(data: Arc<CoxData>, counts: Vec<f64>) -> Self {
        let (mut times, mut terms, mut masses) = (Vec::new(), Vec::new(), counts.clone());
        masses
            .iter_mut()
            .zip(data.weights.iter().flatten())
            .for_each(|(mass, weight)| *mass *= weight);
        for nodes in (0..data.risks.times).map(|time| data.risks.nodes(time)) {
            let (first, failed) =
                (terms.len(), data.risks.members(nodes[1]).filter(|&row| masses[row] > 0.0));
            let [events, mass] =
                [&counts, &masses].map(|of| failed.clone().map(|row| of[row]).sum::<f64>());
            if events > 0.0 {
                terms.extend(
                    data.ties
                        .terms(events)
                        .iter()
                        .map(|&(gone, count)| (gone, count * (mass / events))),
                );
                times.push(Time { nodes, events, terms: first..terms.len(), level: 0.0 });
            }
        }
        Self { data, counts, masses, times, terms, ridge: 0.0 }
    }

    pub fn events(&self) -> f64 {
        self.times.iter().map(|time| time.events).sum()
    }

    /// Measures values from θ, and gives the point there.
    pub fn recentre(&mut self, theta: &Vector) -> Result<Point> {
        let (point, levels) = self.at(theta)?;
        self.times.iter_mut().zip(levels).for_each(|(time, level)| time.level = level);
        Ok(Point { value: 0.0, ..point })
    }

    /// The sum, over the rows that fail at a time, of a centre less their values.
    fn shortfall(&self, time: &Time, centre: f64, values: &[f64]) -> f64 {
        self.data
            .risks
            .members(time.nodes[1])
            .map(|row| self.masses[row] * (centre - values[row]))
            .sum()
    }

    /// The point at θ, and each time's part in its value.
    pub fn at(&self, theta: &Vector) -> Result<(Point, Vec<f64>)> {
        let CoxData { risks, covariates: x, .. } = &*self.data;
        let exponents = x * theta;
        let scaled = risks.scaled(exponents.as_slice(), &self.masses);
        let mut hazards = vec![0.0; scaled.sizes.len()];
        // For each time, the survivors' share of its events, and the weight of their squared gap.
        let (mut levels, mut shares, mut gaps) = (Vec::new(), Vec::new(), Vec::new());
        for time in &self.times {
            let [rest, failed] = time.nodes;
            let scale = scaled.scales[rest].max(scaled.scales[failed]);
            let factors = time.nodes.map(|node| {
                if scaled.scales[node] < scale { (scaled.scales[node] - scale).exp() } else { 1.0 }
            });
            let (mut level, mut share, mut gap) =
                (self.shortfall(time, scale, exponents.as_slice()), 0.0, 0.0);
            for &(gone, count) in &self.terms[time.terms.clone()] {
                let (others, kept) = (factors[0] * scaled.sizes[rest], factors[1] * (1.0 - gone));
                let size = others + kept * scaled.sizes[failed];
                level += count * size.ln();
                share += count * others / size;
                gap += count * (others / size) * (kept * scaled.sizes[failed] / size);
                hazards[rest] += count * factors[0] / size;
                hazards[failed] += count * kept / size;
            }
            levels.push(level);
            shares.push(share);
            gaps.push(gap);
        }
        let (weights, merges) = ([scaled.weights(hazards), gaps].concat(), risks.merges());
        let (mut deviations, mut gradient) = (Matrix::zeros(weights.len(), x.ncols()), theta * 0.0);
        let columns =
            x.as_slice().chunks(x.nrows()).zip(deviations.as_mut_slice().chunks_mut(weights.len()));
        for ((column, deviations), slope) in columns.zip(&mut gradient) {
            let means = scaled.means(column, deviations);
            for ((time, share), gap) in
                self.times.iter().zip(&shares).zip(&mut deviations[merges..])
            {
                *gap = means[time.nodes[0]] - means[time.nodes[1]];
                *slope += 2.0 * (share * *gap + self.shortfall(time, means[time.nodes[1]], column));
            }
        }
        let hessian = products(&weights, &deviations)? * 2.0
            + Matrix::identity(x.ncols(), x.ncols()) * self.ridge;
        let half: f64 =
            levels.iter().zip(&self.times).map(|(level, time)| level - time.level).sum();
        let state = State::new(theta.clone());
        Ok((Point::exact(theta.clone(), 2.0 * half, gradient, hessian, state), levels))
    }
}

impl Objective for Partial {
    fn evaluate(&self, theta: &Vector, _: Option<&Point>, effort: Effort) -> Result<Trial> {
        let point = self.at(theta)?.0;
        let is_sound = point.value.is_finite() && is_finite(&point.hessian);
        Ok(Trial::below(effort.ceiling, is_sound.then_some(point)))
    }

    fn parts(&self, lowest: &Point, _: &Matrix) -> Result<Option<Vec<Part>>> {
        let (x, p) = (&self.data.covariates, lowest.theta.len());
        let (exponents, total) = (x * &lowest.theta, self.counts.iter().sum::<f64>());
        let is_moderate = total <= MAX_MEAN_COUNT * x.nrows() as f64
            && exponents.max() - exponents.min() < MAX_RANGE;
        if !is_moderate || self.ridge > 0.0 || self.data.weights.is_some() {
            return Ok(None);
        }
        room_for(5 * x.nrows() + 4 * self.data.risks.times * (p + 2), crate::simd::MAX_LANES)?;
        let rows = Tiled::new(vec![Table::from_matrix(x)], Some(self.counts.clone().into()));
        let level = self.times.iter().map(|time| time.level).sum();
        let saddle =
            Arc::new(Resamples { data: self.data.clone(), rows, shift: exponents.max(), level });
        let second = [&lowest.hessian * 0.5, &lowest.hessian * 0.5, Matrix::zeros(p, p)];
        let state = Arc::new(|theta, _| Ok(State::new(theta)));
        Ok(Some(vec![Part { saddle, state, multiplier: Vector::zeros(p), second }]))
    }

    fn properties(&self) -> Properties {
        let per_variable = self.events() / self.data.covariates.ncols() as f64;
        let convex = Properties::new(self.events(), per_variable, true);
        Properties { has_edge: false, is_finite_at_edge: true, is_relative: true, ..convex }
    }
}
