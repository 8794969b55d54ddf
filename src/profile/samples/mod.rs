//! The profiles of single samples.

mod binomial;
mod fitted;
mod fixed_rows;
mod means;
mod quantile;
mod steps;
mod supported;
mod window;

pub use fitted::Fitted;
pub use fixed_rows::contrast;
pub use means::mean;
pub use quantile::quantile;
pub use steps::{Staircase, Steps};
pub use supported::Supported;
