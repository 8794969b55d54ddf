//! The statistic as a function of the parameter that is asked about.
//!
//! A [`Profile`] answers three kinds of caller, through a trait for each: [`Questions`],
//! [`Resampling`] and [`Reporting`]. Five methods of the first are all that a new kind must write.
//! [`samples`] are the leaves, and [`derived`] profiles are made of others.

pub mod derived;
mod many;
mod pieces;
mod resamples;
pub mod samples;
mod traits;

pub use many::{boundary, ends, test, tests};
pub use pieces::pieces;
pub use traits::{Profile, Questions, Replicator, Reporting, Resampling, Shared, refitted};

/// The traits, and what their methods are written with.
pub(crate) mod prelude {
    pub use std::sync::{Arc, OnceLock};

    pub use delegate::delegate;

    pub use super::resamples::Hypothesis;
    pub use super::traits::*;
    pub use crate::convergence::{Effort, Status};
    pub use crate::error::{Error, Result, room_for};
    pub use crate::likelihood::{Likelihood, Solved};
    pub use crate::linalg::{
        Factored, Matrix, Vector, collect, is_finite, reciprocal, scalar, scale_rows,
    };
    pub use crate::models::Snapshot;
    pub use crate::parallel::checkpoint;
    pub use crate::roots::{Bracket, Probe, Root};
    pub use crate::rows::draws::{Draw, Stream, Urn};
    pub use crate::rows::{Column, Table};
    pub use crate::search::map::{Affine, Map};
    pub use crate::search::{Optimum, Point, Search, State, Surface};
}
