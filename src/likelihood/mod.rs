//! The likelihood of one sample: its statistic at each θ, as an objective for the search, and the
//! θ that maximises it.

mod augmented;
mod deletions;
mod inner;
mod maximise;
mod objective;
mod population;
mod root;
mod woodbury;

pub use deletions::{Deletions, System};
pub use inner::{Floor, Inner, Likelihood, Solved};
pub use maximise::maximise;
pub use population::Population;
pub use root::{Moments, Sandwich, Spread, solve};
