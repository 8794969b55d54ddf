//! Samples under the empirical likelihood, as saddles for solving in lockstep.

mod kernels;
mod linear;
mod linearised;
mod means;
mod regression;
mod tiled;
mod units;

pub use linearised::Linearised;
pub use means::MeanLanes;
pub use regression::RegressionLanes;
