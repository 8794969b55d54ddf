//! Product-limit likelihoods, for right-censored and left-truncated data.
//!
//! The likelihood is Π hᵈ(1 − h)ʳ⁻ᵈ over the event times. Under each constraint here the best
//! hazards are d/(r + A), for shifts A that depend on a single variable: a [`family::Family`].

mod curve;
mod family;
mod probability;
mod quantile;
mod restricted;

pub use curve::{Curve, Records};
pub use probability::{pointwise, survival};
pub use quantile::quantile;
pub use restricted::restricted_mean;
