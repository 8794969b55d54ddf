//! The names by which the Python package chooses among the engine's options.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::calibration::Constant;
use crate::convergence::Status;
use crate::dual::Divergence;
use crate::error::Result;
use crate::likelihood::Likelihood;
use crate::linalg::Vector;
use crate::models::{Family, Link};
use crate::profile::derived::{Extended, Formula, location_adjusted};
use crate::profile::{Shared, samples};
use crate::rows::{Column, Table};

fn unknown<T>(name: &str) -> PyResult<T> {
    Err(PyValueError::new_err(format!("unknown option {name:?}")))
}

/// A likelihood's name, and its power, level, scale or constant.
pub type Choice<'a> = (&'a str, f64);

/// The inner problem of a likelihood. Those that wrap a profile have the empirical one.
pub fn likelihood((name, number): Choice) -> PyResult<Likelihood> {
    Ok(match name {
        "empirical" | "extended" | "location_adjusted" => Likelihood::EMPIRICAL,
        "power" if number == -2.0 => Likelihood::Plain(Divergence::Euclidean),
        "power" => Likelihood::Plain(Divergence::Power(number)),
        "quartic" => Likelihood::Plain(Divergence::Quartic),
        "adjusted" => Likelihood::Adjusted(number),
        "balanced" => Likelihood::Balanced(number),
        _ => return unknown(name),
    })
}

/// A mean under any likelihood but the extended, which applies to whatever is finally tested.
pub fn mean(
    table: Table,
    counts: Option<Column>,
    choice: Choice,
    start: Option<Vector>,
) -> Result<Shared> {
    let mean = samples::mean(table, counts, likelihood(choice)?, start)?;
    if choice.0 == "location_adjusted" { location_adjusted(mean) } else { Ok(mean) }
}

/// A NaN constant asks for the first order.
pub fn extended(source: Shared, constant: f64) -> Shared {
    Arc::new(Extended { source, constant: (!constant.is_nan()).then_some(constant) })
}

pub fn constant(name: &str) -> PyResult<Constant> {
    Ok(match name {
        "sample" => Constant::Sample,
        "bias_corrected" => Constant::BiasCorrected,
        "location_adjusted" => Constant::LocationAdjusted,
        _ => return unknown(name),
    })
}

pub fn formula(name: &str) -> PyResult<Formula> {
    Ok(match name {
        "mean" => Formula::Mean,
        "variance" => Formula::Variance,
        "std" => Formula::Deviation,
        "skewness" => Formula::Skewness,
        "kurtosis" => Formula::Kurtosis,
        "covariance" => Formula::Covariance,
        "correlation" => Formula::Correlation,
        _ => return unknown(name),
    })
}

pub fn family(name: &str) -> PyResult<Family> {
    Ok(match name {
        "gaussian" => Family::Gaussian,
        "binomial" => Family::Binomial,
        "poisson" => Family::Poisson,
        "gamma" => Family::Gamma,
        _ => return unknown(name),
    })
}

pub fn link(name: &str) -> PyResult<Link> {
    Ok(match name {
        "identity" => Link::Identity,
        "log" => Link::Log,
        "logit" => Link::Logit,
        "probit" => Link::Probit,
        "cloglog" => Link::Cloglog,
        "inverse" => Link::Inverse,
        "sqrt" => Link::Sqrt,
        _ => return unknown(name),
    })
}

/// The status's place in the Python package's enumeration.
pub fn status_code(status: Status) -> u8 {
    match status {
        Status::Converged => 0,
        Status::Outside => 1,
        Status::Above | Status::Failed => 2,
    }
}
