//! The likelihood of one sample: its statistic at each θ, as an objective for the search, and the
//! θ that maximises it.

mod augmented;
mod inner;
mod maximise;
mod objective;
mod population;
mod root;

pub use inner::{Floor, Inner, Likelihood, Solved};
pub use maximise::maximise;
pub use population::Population;
pub use root::{Moments, Sandwich, Spread, solve};
