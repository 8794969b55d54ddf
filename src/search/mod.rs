//! A second-order optimiser. It minimises an [`Objective`] in θ while a smooth
//! [`Map`](map::Map) of θ is held at a target, and finds the target at which that minimum has
//! risen to a given level.
//!
//! The objective is a sum of many terms, may be infinite outside a domain, and need not be convex.
//! Some words are used throughout:
//!
//! - **Whitened** coordinates are those in which the Hessian at the unconstrained minimum is about
//!   twice the identity. Every length is measured in them, so no step or tolerance has units.
//! - The **rise** of a point is its value less the unconstrained minimum.
//! - A **branch** is the path of one local minimum as the target moves.
//! - The **stiffness** is the part of the Hessian that is positive by construction.
//! - The **strain** is about the largest factor by which a term's weight has changed, less one.
//! - A **dominant** term is one that alone holds θ in some direction.

mod barrier;
pub mod bound;
mod crossing;
mod descent;
mod directions;
pub mod lockstep;
mod many;
pub mod map;
mod minimise;
mod objective;
mod quadratic;
mod ray;
mod simplex;
mod starts;
mod sum;
mod surface;
mod tuning;

pub use many::{Question, in_lockstep};
pub use objective::{Detail, Inequalities, Objective, Optimum, Point, Size, State, Trial};
pub use ray::Ray;
pub use surface::{Search, Surface};
