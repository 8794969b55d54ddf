//! A quantile of the survival time: between event times, the test that S = 1 − q there.

use super::Curve;
use super::path::{PathPoint, PathProfile};
use super::probability::Probability;
use crate::dual::Query;
use crate::profile::prelude::*;
use crate::profile::samples::{Staircase, Steps};

/// If the curve never falls far enough, as in some resamples, the estimate is its last event time.
pub fn quantile(curve: Arc<Curve>, level: f64) -> Result<Shared> {
    // A product of k factors can miss an exact fraction by k roundings.
    let (steps, slack) = (&curve.steps, 4.0 * f64::EPSILON * curve.steps.len() as f64);
    let index = steps.partition_point(|step| step.survival > (1.0 - level) * (1.0 + slack));
    let last = steps.len().checked_sub(1).ok_or(Error::Undefined)?;
    let knots = steps.iter().map(|step| step.time).collect();
    let (is_reached, index) = (index <= last, index.min(last));
    Ok(Steps::shared(SurvivalQuantile { knots, index, is_reached, curve, level }))
}

struct SurvivalQuantile {
    curve: Arc<Curve>,
    level: f64,
    knots: Vec<f64>,
    index: usize,
    is_reached: bool,
}

impl SurvivalQuantile {
    fn state(&self, position: f64, multiplier: f64) -> State {
        Solved::state(scalar(position), Query::empirical(self.curve.total, multiplier))
    }

    /// The survival probability in a gap. There is none to move before the first event, or once
    /// the curve is at zero.
    fn probability(&self, gap: usize) -> Result<Option<PathProfile<Probability>>> {
        let step = self.curve.steps[..gap].last().filter(|step| step.narrowest > 0.0);
        step.map(|step| PathProfile::new(Probability::new(self.curve.clone(), step.time)))
            .transpose()
    }
}

impl Staircase for SurvivalQuantile {
    fn knots(&self) -> &[f64] {
        &self.knots
    }

    fn gap(&self, index: usize) -> Result<Optimum> {
        let Some(probability) = self.probability(index)? else { return Ok(Optimum::outside()) };
        let mut optimum = probability.test(&scalar(1.0 - self.level))?;
        for state in &mut optimum.states {
            *state = self.state(index as f64, state.get::<PathPoint>()?.multiplier);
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
        self.curve.total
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
            return Ok(self.curve.weights(&[]));
        };
        gap.weights(gap.test(&scalar(1.0 - self.level))?.states.first().ok_or(Error::Undefined)?)
    }
}
