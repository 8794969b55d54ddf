//! Empirical likelihood.
//!
//! Each module uses only those before it. [`rows`] reads a sample in place and sums over it with
//! SIMD. [`dual`] finds the best weights on fixed rows, and sees those sums alone. [`models`]
//! turns a parameter into rows, under a sampling design. [`profile`] asks the questions:
//! estimates, tests, intervals and regions. [`calibration`] finds the statistic's reference
//! distribution, [`survival`] adds the product-limit likelihoods as further profiles, and `python`
//! binds it all. [`parallel`], [`roots`] and [`linalg`] serve every layer.

pub mod calibration;
pub mod dual;
pub mod error;
pub mod linalg;
pub mod models;
pub mod parallel;
pub mod profile;
#[cfg(feature = "python")]
mod python;
pub mod roots;
pub mod rows;
pub mod survival;
