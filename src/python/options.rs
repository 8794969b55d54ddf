//! The names by which the Python package chooses among the engine's options.

use serde::de::DeserializeOwned;
use serde::de::value::{Error, StrDeserializer};

use super::prelude::*;
use crate::convergence::Status;
use crate::dual::Divergence;
use crate::error::Result;
use crate::likelihood::Likelihood;
use crate::profile::derived::{Extended, location_adjusted};
use crate::profile::{Shared, samples};
use crate::rows::Table;
use crate::search::Optimum;

/// The variant that has this name, in snake case.
pub fn named<T: DeserializeOwned>(name: &str) -> PyResult<T> {
    T::deserialize(StrDeserializer::<Error>::new(name))
        .map_err(|error| PyValueError::new_err(error.to_string()))
}

/// A likelihood's name, and its power, level, scale or constant.
pub type Choice<'a> = (&'a str, f64);

/// The name that asks for an exact binomial test in place of a likelihood.
pub const EXACT: &str = "exact";

/// The inner problem of a likelihood. Those that wrap a profile have the empirical one.
pub fn likelihood((name, number): Choice) -> PyResult<Likelihood> {
    Ok(match name {
        "empirical" | "extended" | "location_adjusted" | EXACT => Likelihood::EMPIRICAL,
        "power" if number == -2.0 => Likelihood::Plain(Divergence::Euclidean),
        "power" => Likelihood::Plain(Divergence::Power(number)),
        "quartic" => Likelihood::Plain(Divergence::Quartic),
        "adjusted" => Likelihood::Adjusted(number),
        "balanced" => Likelihood::Balanced(number),
        _ => return Err(PyValueError::new_err(format!("unknown likelihood {name:?}"))),
    })
}

/// A mean under any likelihood but the extended, which applies to whatever is finally tested.
pub fn mean(
    table: Table,
    counts: Option<Column>,
    choice: Choice,
    start: Option<Vector>,
    support: Option<[f64; 2]>,
) -> Result<Shared> {
    let column = support.and_then(|limits| Some((table.single()?.clone(), counts.clone(), limits)));
    let mean = samples::mean(table, counts, likelihood(choice)?, start)?;
    if let Some((x, counts, limits)) = column {
        return Ok(Arc::new(samples::Supported::new(mean, x, counts, limits, choice.0 == EXACT)));
    }
    if choice.0 == "location_adjusted" { location_adjusted(mean) } else { Ok(mean) }
}

/// A NaN constant asks for the first order.
pub fn extended(source: Shared, constant: f64) -> Shared {
    Arc::new(Extended::new(source, (!constant.is_nan()).then_some(constant)))
}

/// The status's place in the Python package's enumeration, or one beyond it for a mere bound; the
/// statistic; the iterations; and the decrement.
pub fn unpack(optimum: &Optimum) -> (u8, f64, usize, f64) {
    let code = match optimum.status {
        Status::Converged => 0,
        Status::Outside => 1,
        Status::Failed => 2,
        Status::Above => 3,
    };
    (code, optimum.value(), optimum.iterations, optimum.decrement)
}
