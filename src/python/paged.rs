//! A quantile of rows that are elsewhere. The host has a profile for each range of values, which
//! is exact within it.

use super::callbacks::Callable;
use super::prelude::*;
use crate::error::Result;
use crate::profile::prelude::{
    Optimum, Questions, Reporting, Resampling, Shared, State, delegate, implied_root,
};

pub struct Paged {
    pub host: Callable,
    /// The profile whose range holds the estimate.
    pub centre: Shared,
}

impl Questions for Paged {
    delegate! {
        to self.centre {
            fn estimate(&self) -> Vector;
            fn size(&self) -> f64;
            fn rank(&self) -> Result<usize>;
            fn epsilon(&self) -> f64;
            fn is_stepped(&self) -> bool;
        }
    }

    fn root(&self) -> Result<Matrix> {
        implied_root(self)
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let page = Python::attach(|py| {
            let page = self.host.host(py)?.call_method1("holding", (value[0],))?;
            PyResult::Ok(page.cast_into::<super::profile::Profile>()?.get().shared.clone())
        })?;
        let optimum = page.test(value)?;
        let states = optimum.states.iter().map(|state| page.describe(state).map(State::new));
        Ok(Optimum { states: states.collect::<Result<_>>()?, ..optimum })
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        Ok(Python::attach(|py| {
            self.host.host(py)?.call_method1("end", (sign, critical))?.extract()
        })?)
    }
}

impl Resampling for Paged {}

impl Reporting for Paged {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        state.get().cloned()
    }
}
