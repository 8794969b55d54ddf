//! Forms of a linear model whose passes do not read all its rows.

mod clusters;
mod series;
mod shifted;

pub use clusters::{ClusterSums, rows_each};
pub use series::Series;
