//! Empirical likelihood.
//!
//! Each module uses only those before it. [`search`] is an optimiser that knows no statistics.
//! [`rows`] reads a sample in place and sums over it with SIMD. [`dual`] finds the best weights on
//! fixed rows, and sees those sums alone. [`models`] turns a parameter into rows, under a sampling
//! design. [`likelihood`] makes one sample an objective for the search. [`profile`] answers the
//! questions: tests, intervals and regions. [`calibration`] finds the statistic's reference
//! distribution, [`survival`] adds the likelihoods of hazards as further profiles, [`ranks`]
//! jackknifes the statistics of pairs and fits regression quantiles, [`log_concave`] fits a
//! density, and `python` binds it all.
//! [`parallel`], [`roots`], [`linalg`], `blocked` and [`convergence`] serve every layer.

mod blocked;
pub mod calibration;
pub mod convergence;
pub mod dual;
pub mod error;
pub mod likelihood;
pub mod linalg;
pub mod log_concave;
pub mod models;
pub mod parallel;
pub mod profile;
#[cfg(feature = "python")]
mod python;
pub mod ranks;
pub mod roots;
pub mod rows;
pub mod search;
pub mod simd;
pub mod survival;
