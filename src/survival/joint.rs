//! The chances of surviving past several times. The likelihood is a product over the periods
//! between them, so each period's conditional chance has a separate statistic, and those add.

use super::Curve;
use super::path::{PathPoint, PathProfile, SolutionPath};
use super::probability::Probability;
use crate::profile::prelude::*;
use crate::rows::sorted;
use crate::search::{Objective, Properties, Trial};

pub fn joint_survival(curve: Arc<Curve>, times: Vec<f64>) -> Result<Shared> {
    let (order, mut start) = (sorted(&times), f64::NEG_INFINITY);
    let period = |&(time, _): &(f64, usize)| {
        let is_first = start == f64::NEG_INFINITY;
        let part = curve.between(std::mem::replace(&mut start, time), time);
        // As for a single time, mass lies off the events only before the first of them.
        let until = if is_first { time } else { f64::INFINITY };
        PathProfile::new(Probability::new(Arc::new(part), until))
    };
    let periods = order.iter().map(period).collect::<Result<_>>()?;
    let mut ranks = vec![0; times.len()];
    order.iter().enumerate().for_each(|(rank, time)| ranks[time.1] = rank);
    Ok(Arc::new(JointSurvival { curve, times, periods, products: Arc::new(Products(ranks)) }))
}

struct JointSurvival {
    curve: Arc<Curve>,
    times: Vec<f64>,
    periods: Vec<PathProfile<Probability>>,
    products: Arc<Products>,
}

/// From the periods' chances to their products. Each output has the last period that it includes.
struct Products(Vec<usize>);

/// The product of the inputs up to `last`, but for these, which must be among them.
fn product(x: &Vector, last: usize, without: &[usize]) -> f64 {
    let all: f64 = (0..=last).filter(|k| !without.contains(k)).map(|k| x[k]).product();
    all * f64::from(without.iter().all(|&k| k <= last))
}

impl Map for Products {
    fn value(&self, x: &Vector) -> Result<Vector> {
        Ok(collect(self.0.iter().map(|&last| product(x, last, &[]))))
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        Ok(Matrix::from_fn(x.len(), x.len(), |k, j| product(x, self.0[k], &[j])))
    }

    /// The search keeps every chance positive.
    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let gradient = self.jacobian(x)?.tr_mul(weights);
        Ok(Matrix::from_fn(x.len(), x.len(), |i, j| {
            f64::from(i != j) * gradient[i.max(j)] / x[i.min(j)]
        }))
    }
}

impl JointSurvival {
    fn chances(&self) -> Vector {
        collect(self.periods.iter().map(|period| period.estimate()[0]))
    }
}

impl Questions for JointSurvival {
    fn estimate(&self) -> Vector {
        let chances = self.chances();
        collect(self.products.0.iter().map(|&last| product(&chances, last, &[])))
    }

    fn size(&self) -> f64 {
        self.curve.total
    }

    fn rank(&self) -> Result<usize> {
        self.periods.iter().map(Questions::rank).sum()
    }

    fn root(&self) -> Result<Matrix> {
        let errors =
            self.periods.iter().map(|period| Ok(period.root()?[0])).collect::<Result<Vec<_>>>()?;
        Ok(self.products.jacobian(&self.chances())? * Matrix::from_diagonal(&errors.into()))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        vec![(0.0, 1.0); self.times.len()]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let (mut sum, mut before) = (Optimum::converged(0.0, Vec::new()), 1.0);
        let mut ordered = value.clone();
        self.products.0.iter().zip(value).for_each(|(&rank, &chance)| ordered[rank] = chance);
        for ((period, &after), fitted) in self.periods.iter().zip(&ordered).zip(&self.chances()) {
            // The ratio of two rounded products must not miss an estimate of exactly zero or one.
            let is_fitted = (after - before * fitted).abs() <= 4.0 * f64::EPSILON * after;
            sum = sum.and(Questions::test(
                period,
                &scalar(if is_fitted { *fitted } else { after / before }),
            )?);
            before = after;
        }
        Ok(Optimum { states: vec![bundle(&sum.states)?], ..sum })
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let surfaces: Option<Vec<_>> =
            self.periods.iter().map(Questions::surface).collect::<Result<_>>()?;
        let Some(sum) = surfaces.map(Surface::sum).transpose()? else { return Ok(None) };
        let objective = Arc::new(Periods(sum.objective));
        let lowest = Periods::bundled((*sum.lowest).clone())?;
        Ok(Some(Surface::new(objective, lowest, (*sum.root).clone(), self.products.clone())))
    }
}

/// The sum of the periods' statistics, with one state for them all, as befits one sample.
struct Periods(Arc<dyn Objective>);

fn bundle(states: &[State]) -> Result<State> {
    let points = states.iter().map(|state| state.get::<PathPoint>().copied());
    Ok(State::new(points.collect::<Result<Vec<_>>>()?))
}

impl Periods {
    fn bundled(point: Point) -> Result<Point> {
        Ok(Point { state: bundle(&point.optimum().states)?, ..point })
    }
}

impl Objective for Periods {
    delegate! { to self.0 { fn properties(&self) -> Properties; } }

    fn evaluate(&self, theta: &Vector, _: Option<&Point>, effort: Effort) -> Result<Trial> {
        match self.0.evaluate(theta, None, effort)? {
            Trial::At(point) => Self::bundled(point).map(Trial::At),
            other => Ok(other),
        }
    }
}

impl Resampling for JointSurvival {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        joint_survival(self.curve.redrawn(draw)?, self.times.clone())
    }

    fn units(&self) -> usize {
        self.curve.rows()
    }
}

impl Reporting for JointSurvival {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        let points = state.get::<Vec<PathPoint>>()?.iter();
        let chances = collect(points.clone().map(|at| at.value));
        Ok((self.products.value(&chances)?, collect(points.map(|at| at.multiplier))))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        let points = self.periods.iter().zip(state.get::<Vec<PathPoint>>()?);
        let shifts: Vec<f64> =
            points.flat_map(|(period, at)| period.path.shifts(at.variable)).collect();
        Ok(self.curve.weights(&shifts))
    }
}
