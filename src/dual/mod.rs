//! The inner problem: the weights on fixed rows that give them mean zero at the least cost.
//!
//! The solver maximises the concave dual F(λ) = Σ cᵢ ρ(λᵀzᵢ), and the statistic is 2F. It sees
//! the rows only through [`Sums`].

mod basis;
mod divergence;
mod hull;
mod newton;
mod scalar;
mod series;
mod sums;
#[cfg(test)]
mod tests;

pub use basis::{Span, span};
pub use divergence::Divergence;
pub use hull::ROUNDING;
pub use newton::{Solution, solve};
pub use scalar::{Scalar, ScalarSolution};
pub use sums::{Query, Sums, Task, Totals};
