//! What the statistic is referred to: its bootstrap distribution, or a Bartlett constant. A
//! calibrated fit takes both its statistic and its bootstrap from pseudo-values.

mod bartlett;
mod bootstrap;
mod pooled;
mod pseudo_values;
mod smoothed;

pub use bartlett::{Constant, bartlett_constant};
pub use bootstrap::{bootstrap, influence};
pub use pooled::Pooled;
pub use pseudo_values::PseudoValues;

#[cfg(test)]
mod tests;
