//! What the statistic is referred to: its bootstrap distribution, or a Bartlett constant.

mod bartlett;
mod bootstrap;

pub use bartlett::{Constant, bartlett_constant};
pub use bootstrap::{bootstrap, influence};

#[cfg(test)]
mod tests;
