//! A second-order optimiser. It minimises an [`Objective`] in θ while a smooth
//! [`Map`](map::Map) of θ is held at a target, and finds the target at which that minimum has
//! risen to a given level.
//!
//! There are two searches. The descent solves one problem at a time, and [`lockstep`] solves one
//! in each SIMD lane. One policy governs both.
//!
//! The objective is a sum of many terms, may be infinite outside a domain, and need not be convex.
//!
//! - **Whitened** coordinates are those in which the Hessian at the unconstrained minimum is about
//!   twice the identity. Every length is measured in them, so no step or tolerance has units.
//! - The **rise** of a point is its value less that at the **lowest** point, the unconstrained minimum.
//! - A **branch** is the path of one local minimum as the target moves.
//! - A **dominant** term has such leverage that it alone determines θ in some direction.

pub mod bound;
mod descent;
pub mod lockstep;
pub mod map;
mod objective;
mod policy;
mod ray;
mod sum;
mod surface;
mod tuning;

pub use objective::{Inequalities, Objective, Optimum, Point, Properties, State, Trial};
pub use policy::{Question, Route};
pub use ray::Ray;
pub use surface::{Search, Surface};

/// What the searches are written with.
mod prelude {
    pub use std::sync::Arc;

    pub use super::policy::{Evidence, Policy, Start, Termination};
    pub use super::tuning::*;
    pub use super::{
        Objective, Optimum, Point, Properties, Question, Route, Search, State, Surface, Trial,
    };
    pub use crate::convergence::{Effort, Status};
    pub use crate::error::{Error, Result};
    pub use crate::linalg::{Convexified, Factored, Matrix, Vector, is_finite};
    pub use crate::parallel::{cached, checkpoint};
}
