//! Forms of a model whose passes do not read all its rows.

mod clusters;
mod repeats;
mod series;
mod shifted;

pub use clusters::{ClusterSums, rows_each};
pub use repeats::merged;
pub use series::Series;
