//! The statistic as a function of the parameter that is asked about.
//!
//! A [`Profile`] answers three kinds of caller, through a trait for each: [`Questions`],
//! [`Resampling`] and [`Reporting`]. Five methods of the first are all that a new kind must write.
//! [`samples`] are the leaves, and [`derived`] profiles are made of others.

pub mod derived;
mod intervals;
pub mod samples;
mod traits;

pub use intervals::{boundary, ends};
pub use traits::{Profile, Questions, Replicator, Reporting, Resampling, Shared};
