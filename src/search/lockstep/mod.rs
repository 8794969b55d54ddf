//! Many problems on one objective, one to a SIMD lane: the ends of every interval, or resamples.
//!
//! The terms are the same in every lane, so a pass reads them once, and even the smallest problem
//! fills the registers. Each lane's arithmetic is its own, so no result depends on its neighbours.
//! This is the search's first stage. What it leaves unsettled goes to the descent.

mod constraint;
mod dense;
mod lane;
mod newton;
mod openings;
mod rivals;
mod saddle;
mod solver;

pub use constraint::Constraint;
pub use dense::{add, dot};
pub use lane::{Goal, Termination};
pub use openings::Openings;
pub use rivals::Problem;
pub use saddle::{At, Dimensions, LaneSums, Part, Saddle, Scratch};
pub use solver::{Counts, LaneResult, Solver};
