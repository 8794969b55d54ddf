//! A quantile, under any design and likelihood.

use std::collections::HashMap;
use std::sync::Mutex;

use super::binomial;
use super::steps::{Staircase, Steps};
use super::window::Window;
use crate::dual::{Query, ROUNDING};
use crate::likelihood::{Floor, Inner, Population, Spread};
use crate::models::{Design, Grouping, Indicator, Local, Sample};
use crate::parallel::{cached, lock};
use crate::profile::prelude::*;
use crate::rows::sorted;

/// `ordered` are the `values` in order. If `is_exact`, the statistic of independent rows is that of
/// the exact binomial test.
pub fn quantile(
    values: Column,
    ordered: &[f64],
    level: f64,
    design: Arc<Design>,
    counts: Option<Column>,
    likelihood: Likelihood,
    is_exact: bool,
) -> Result<Shared> {
    room_for(values.rows(), 8)?;
    let mut knots = Vec::with_capacity(ordered.len());
    let mut rows_below = Vec::with_capacity(ordered.len() + 1);
    rows_below.push(0.0);
    for ties in ordered.chunk_by(|a, b| a == b) {
        rows_below.push(rows_below[knots.len()] + ties.len() as f64);
        knots.push(ties[0]);
    }
    let model = Arc::new(Indicator { values, knots, level });
    let sample = Local::new(model.clone(), design, counts);
    let data = Data { model, rows_below: Arc::new(rows_below), order: OnceLock::new(), is_exact };
    Quantile::fit(Arc::new(data), sample, likelihood)
}

struct Data {
    model: Arc<Indicator>,
    /// The number of rows below each knot, and last the whole.
    rows_below: Arc<Vec<f64>>,
    /// The rows in order. Sorting values is several times as fast, and serves if they weigh alike.
    order: OnceLock<Vec<usize>>,
    is_exact: bool,
}

impl Data {
    /// As `rows_below`, for these masses of the rows.
    fn below(&self, masses: &[f64]) -> Result<Vec<f64>> {
        let order = cached(&self.order, || {
            Ok(sorted(&self.model.values.copied()?).into_iter().map(|each| each.1).collect())
        })?;
        let (mut sum, mut done) = (0.0, 0);
        let through = |&rows: &f64| {
            let ties = &order[std::mem::replace(&mut done, rows as usize)..done];
            sum += ties.iter().map(|&row| masses[row]).sum::<f64>();
            sum
        };
        Ok(self.rows_below.iter().map(through).collect())
    }
}

struct Quantile {
    data: Arc<Data>,
    inner: Inner,
    /// The mass below each knot, and last the whole.
    below: Arc<Vec<f64>>,
    estimate: f64,
    position: f64,
    /// The optimum at the estimate. Its statistic tests the side conditions, of this rank.
    lowest: Optimum,
    surplus: usize,
    /// Whether the statistic is the binomial likelihood ratio.
    is_binomial: bool,
    population: Population,
    /// Otherwise tests are dear, and a comparison asks for the same ones again and again.
    window: OnceLock<Option<Window>>,
    tested: Mutex<HashMap<usize, Optimum>>,
}

impl Quantile {
    fn fit(data: Arc<Data>, sample: Local, likelihood: Likelihood) -> Result<Shared> {
        let units = sample.units();
        let sides = units.shape.equations - 1;
        let is_binomial = sample.is_plain() && sides == 0 && likelihood == Likelihood::EMPIRICAL;
        let floor = Floor::fixed(sample.epsilons() / ROUNDING, 1);
        let inner = Inner::new(Arc::new(sample.clone()), likelihood, floor);
        let (mut weights, mut surplus) = (Column::all_counts(sample.counts(), units.shape.rows), 0);
        if let Some(censored) = sample.censored() {
            weights
                .iter_mut()
                .zip(censored.plain_weights())
                .for_each(|(count, weight)| *count *= weight);
        }
        if sides > 0 {
            // The quantile's equation can always be met, so the side conditions set the weights.
            let alone = Inner {
                basis: Some(Matrix::identity(sides + 1, sides + 1).remove_column(0)),
                ..inner.clone()
            };
            let optimum = alone.test(scalar(0.0), None, Effort::FULL)?;
            let Solved { theta, query, .. } =
                optimum.states.first().ok_or(Error::Infeasible)?.get()?;
            weights = sample.unit_weights(theta, query)?;
            surplus = Spread::new(&sample, theta, &inner.floor.at(theta), None)?.root.ncols() - 1;
        }
        let design = sample.design();
        let is_even = sample.counts().is_none()
            && (sides == 0 && design.weights.is_none() && design.censoring.is_none())
            && !matches!(design.grouping(), Grouping::Blocks(_));
        let below = match is_even {
            true => data.rows_below.clone(),
            false => Arc::new(data.below(&sample.row_masses(weights))?),
        };
        let (position, estimate) = locate(&data.model, &below);
        let lowest = Optimum::converged(
            0.0,
            vec![Solved::state(scalar(position), Query::empirical(units.total, 0.0))],
        );
        let (population, window, tested) = Default::default();
        let mut fit = Self {
            data,
            inner,
            below,
            estimate,
            position,
            lowest,
            surplus,
            is_binomial,
            population,
            window,
            tested,
        };
        if !is_binomial {
            if surplus > 0 && matches!(likelihood, Likelihood::Balanced(_)) {
                fit.refine()?;
            }
            fit.lowest = fit.inner.test(scalar(fit.position), None, Effort::FULL)?;
            if fit.lowest.status != Status::Converged {
                return Err(Error::Infeasible);
            }
        }
        Ok(Steps::shared(fit))
    }

    /// The balanced likelihood's added rows depend on every equation, which moves its minimum a
    /// little. A compass search finds it.
    fn refine(&mut self) -> Result<()> {
        let last = self.knots().len() as f64;
        let at = |position: f64| {
            Ok::<_, Error>(self.inner.test(scalar(position), None, Effort::FULL)?.statistic)
        };
        let (mut position, mut least, mut step) = (self.position, at(self.position)?, last.sqrt());
        for _ in 0..200 {
            let trials = [position - step, position + step].map(|trial| trial.clamp(0.0, last));
            match [at(trials[0])?, at(trials[1])?] {
                [left, right] if left.min(right) < least => {
                    (position, least) = (trials[usize::from(right < left)], left.min(right))
                }
                _ if step < 1e-6 => break,
                _ => step *= 0.5,
            }
        }
        (self.position, self.estimate) =
            (position, self.knots()[(position as usize).min(self.knots().len() - 1)]);
        Ok(())
    }

    /// The test of a gap by the sample's own equations.
    fn test(&self, gap: usize) -> Result<Optimum> {
        let (sample, theta) = (self.inner.sample.local()?, scalar(gap as f64));
        let window = cached(&self.window, || {
            Window::new(sample, &self.data.model, &self.below, self.position)
        })?;
        let Some(near) = window.as_ref().and_then(|window| window.at(gap)) else {
            return self.inner.test(theta, None, Effort::FULL);
        };
        let mut optimum = Inner { sample: Arc::new(near), ..self.inner.clone() }.test(
            scalar(0.0),
            None,
            Effort::FULL,
        )?;
        for state in &mut optimum.states {
            *state = Solved::state(theta.clone(), state.get::<Solved>()?.query.clone());
        }
        Ok(optimum)
    }

    fn population(&self) -> Result<&Urn> {
        self.population.urn(&self.inner, (self.surplus > 0).then(|| scalar(self.position)).as_ref())
    }
}

/// The position at which the mass below is the quantile's share, and the estimate: the first knot
/// that brings it there, or the midpoint to the next if it does so exactly.
fn locate(data: &Indicator, below: &[f64]) -> (f64, f64) {
    let (count, total) = (data.knots.len(), below[below.len() - 1]);
    let slack = if below.iter().all(|mass| mass.fract() == 0.0) { 0.0 } else { 1e-13 * total };
    let share = data.level * total;
    let first = below[1..count].partition_point(|&mass| mass < share - slack);
    match (first..count).find(|&k| below[k + 1] > share + slack) {
        Some(next) if next > first => (
            first as f64 + 1.0,
            data.knots[next] - (0.5 * data.knots[next] - 0.5 * data.knots[first]),
        ),
        _ => (
            first as f64
                + ((share - below[first]) / (below[first + 1] - below[first])).clamp(0.0, 1.0),
            data.knots[first],
        ),
    }
}

impl Staircase for Quantile {
    fn knots(&self) -> &[f64] {
        &self.data.model.knots
    }

    fn epsilon(&self) -> f64 {
        self.data.model.values.epsilon()
    }

    fn gap(&self, index: usize) -> Result<Optimum> {
        let theta = scalar(index as f64);
        if !self.is_binomial {
            let known = lock(&self.tested).get(&index).cloned();
            let optimum = known.map_or_else(|| self.test(index), Ok)?;
            lock(&self.tested).insert(index, optimum.clone());
            return Ok(optimum.above(self.lowest.statistic));
        }
        let (k, n, q) =
            (self.below[index], self.below[self.below.len() - 1], self.data.model.level);
        let excess = k - n * q;
        let statistic = match () {
            () if self.data.is_exact => {
                let deviate = binomial::deviate(k, n, q, f64::from(excess < 0.0))?;
                (deviate * excess.signum()).max(0.0).powi(2)
            }
            () if k == 0.0 || k == n => return Ok(Optimum::outside()),
            () => binomial::statistic(k, n, q),
        };
        let query = Query::empirical(n, excess / (n * q * (1.0 - q)));
        Ok(Optimum::converged(statistic, vec![Solved::state(theta, query)]))
    }

    fn bottom(&self) -> (f64, Optimum) {
        (self.position, Optimum { statistic: 0.0, ..self.lowest.clone() })
    }

    fn estimate(&self) -> f64 {
        self.estimate
    }

    fn size(&self) -> f64 {
        self.inner.sample.units().size
    }

    fn units(&self) -> usize {
        self.inner.sample.drawn_units()
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let sample = self.inner.sample.local()?.redrawn(draw, || self.population())?;
        Self::fit(self.data.clone(), sample, self.inner.likelihood)
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.inner.weights(state)
    }

    fn prepare_resampling(&self) -> Result<()> {
        self.population().map(|_| ())
    }

    fn overidentification(&self) -> Option<(Optimum, usize)> {
        (self.surplus > 0).then(|| (self.lowest.clone(), self.surplus))
    }
}
