//! Many problems on one objective, one to a SIMD lane: the ends of every interval, or resamples.
//!
//! The terms are the same in every lane, so a pass reads them once, and even the smallest problem
//! fills the registers. No lane's arithmetic depends on its neighbours. Whatever is left unsolved
//! goes to the descent.

mod constraint;
mod dense;
mod initial;
mod lane;
mod multistart;
mod newton;
mod parts;
mod questions;
mod saddle;
mod solver;

pub use constraint::Constraint;
pub use dense::{add, backward, dot, factorise, forward, scale};
pub use initial::InitialSums;
pub use lane::Goal;
pub use multistart::surrogate_agrees;
pub use questions::answer;
pub use saddle::{At, Dimensions, LaneSums, Part, Saddle, Scratch, Term};
pub use solver::{LaneResult, Problem, Solver};

pub use super::policy::Termination;
