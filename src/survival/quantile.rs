//! A quantile of the survival time: between event times, the test that S = 1 − q there.

use super::Curve;
use crate::dual::Query;
use crate::profile::prelude::*;
use crate::profile::samples::{Staircase, Steps};

/// An estimate whose mass is on exact times.
pub trait Distribution: Send + Sync + 'static {
    /// Each of those times, and the chance of surviving past it.
    fn falls(&self) -> Vec<[f64; 2]>;

    /// The profile of that chance.
    fn past(self: &Arc<Self>, time: f64) -> Result<Shared>;

    fn size(&self) -> f64;
    fn rows(&self) -> usize;
    fn redrawn(&self, draw: Draw) -> Result<Arc<Self>>;

    /// The estimate's mass on each row.
    fn masses(&self) -> Vec<f64>;
}

impl Distribution for Curve {
    fn falls(&self) -> Vec<[f64; 2]> {
        self.steps.iter().map(|step| [step.time, step.survival]).collect()
    }

    fn past(self: &Arc<Self>, time: f64) -> Result<Shared> {
        super::survival(self.clone(), time)
    }

    fn size(&self) -> f64 {
        self.total
    }

    delegate! { to self {
        fn rows(&self) -> usize;
        fn redrawn(&self, draw: Draw) -> Result<Arc<Self>>;
    } }

    fn masses(&self) -> Vec<f64> {
        self.weights(&[])
    }
}

/// If the curve never falls far enough, as in some resamples, the estimate is its last event time.
pub fn quantile<D: Distribution>(curve: Arc<D>, level: f64) -> Result<Shared> {
    // A product of k factors can miss an exact fraction by k roundings.
    let falls = curve.falls();
    let slack = 4.0 * f64::EPSILON * falls.len() as f64;
    let index = falls.partition_point(|fall| fall[1] > (1.0 - level) * (1.0 + slack));
    let last = falls.len().checked_sub(1).ok_or(Error::Undefined)?;
    let (knots, open) =
        (falls.iter().map(|fall| fall[0]).collect(), falls.partition_point(|fall| fall[1] > 0.0));
    let (is_reached, index) = (index <= last, index.min(last));
    Ok(Steps::shared(SurvivalQuantile { knots, open, index, is_reached, curve, level }))
}

struct SurvivalQuantile<D> {
    curve: Arc<D>,
    level: f64,
    knots: Vec<f64>,
    /// The knots after which the curve is still above zero.
    open: usize,
    index: usize,
    is_reached: bool,
}

impl<D: Distribution> SurvivalQuantile<D> {
    fn state(&self, position: f64, multiplier: f64) -> State {
        Solved::state(scalar(position), Query::empirical(self.curve.size(), multiplier))
    }

    /// The survival probability in a gap. There is none to move before the first event, or once
    /// the curve is at zero.
    fn probability(&self, gap: usize) -> Result<Option<Shared>> {
        (1..=self.open).contains(&gap).then(|| self.curve.past(self.knots[gap - 1])).transpose()
    }
}

impl<D: Distribution> Staircase for SurvivalQuantile<D> {
    fn knots(&self) -> &[f64] {
        &self.knots
    }

    fn gap(&self, index: usize) -> Result<Optimum> {
        let Some(probability) = self.probability(index)? else { return Ok(Optimum::outside()) };
        let mut optimum = probability.test(&scalar(1.0 - self.level))?;
        for state in &mut optimum.states {
            *state = self.state(index as f64, probability.describe(state)?.1[0]);
        }
        Ok(optimum)
    }

    fn bottom(&self) -> (f64, Optimum) {
        let position =
            if self.is_reached { self.index as f64 + 0.5 } else { self.knots.len() as f64 };
        (position, Optimum::converged(0.0, vec![self.state(position, 0.0)]))
    }

    fn estimate(&self) -> f64 {
        self.knots[self.index]
    }

    fn size(&self) -> f64 {
        self.curve.size()
    }

    fn units(&self) -> usize {
        self.curve.rows()
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        quantile(self.curve.redrawn(draw)?, self.level)
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        let position = state.get::<Solved>()?.theta[0];
        let Some(gap) = self.probability(position as usize)?.filter(|_| position.fract() == 0.0)
        else {
            return Ok(self.curve.masses());
        };
        gap.weights(gap.test(&scalar(1.0 - self.level))?.states.first().ok_or(Error::Undefined)?)
    }
}
