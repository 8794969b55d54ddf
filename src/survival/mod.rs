//! Likelihoods in terms of hazards, for censored and truncated times.
//!
//! The product-limit likelihood is Π hᵈ(1 − h)ʳ⁻ᵈ over the event times. Under each constraint here
//! the best hazards are d/(r + A), for shifts A that depend on a single variable: a
//! [`path::SolutionPath`]. [`cox`], [`incidence`], [`intervals`] and [`truncated`] have other
//! likelihoods.

mod cox;
mod curve;
mod ends;
mod hazard;
mod incidence;
mod intervals;
mod joint;
mod links;
mod path;
mod probability;
mod quantile;
mod restricted;
mod truncated;

pub use cox::{Cox, Ties};
pub use curve::{Curve, Records};
pub use hazard::cumulative_hazard;
pub use incidence::Cause;
pub use intervals::{Turnbull, Windows};
pub use joint::joint_survival;
pub use probability::{pointwise, survival};
pub use quantile::{Distribution, quantile};
pub use restricted::restricted_mean;
pub use truncated::{Function, Sightings, Truncated};
