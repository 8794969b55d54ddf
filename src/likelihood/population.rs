//! The population from which a sample's resamples are drawn.

use std::sync::OnceLock;

use super::inner::{Inner, Likelihood, Solved};
use crate::convergence::Effort;
use crate::models::prelude::*;
use crate::parallel::cached;
use crate::rows::draws::Urn;

const NO_POPULATION: Error = Error::Unsupported(
    "no reweighting of the rows meets all the equations, so there is no population to resample",
);

#[derive(Default)]
pub struct Population(OnceLock<Urn>);

impl Population {
    /// With surplus equations the chances are the empirical likelihood weights at θ, so that the
    /// model holds in the population.
    pub fn urn(&self, inner: &Inner, theta: Option<&Vector>) -> Result<&Urn> {
        cached(&self.0, || {
            let local = inner.sample.local()?;
            room_for(local.units().shape.rows, if local.counts().is_some() { 6 } else { 0 })?;
            let Some(theta) = theta else { return Ok(local.urn(None)) };
            let optimum =
                inner.under(Likelihood::EMPIRICAL).test(theta.clone(), None, Effort::FULL)?;
            let Solved { query, .. } = optimum.states.first().ok_or(NO_POPULATION)?.get()?;
            Ok(local.urn(Some(local.unit_weights(theta, query)?)))
        })
    }
}
