//! Views of the sample, and the SIMD passes that sum over them.

mod absorb;
mod column;
pub mod draws;
mod elimination;
mod extent;
pub mod kernels;
mod order;
mod passes;
pub mod powers;
mod summary;
mod table;
mod tile;

pub use absorb::Factors;
pub use column::{Column, Width};
pub use extent::Extent;
pub use order::sorted;
pub use summary::summary;
pub use table::Table;
pub use tile::{Columns, TILE_ROWS, Tile, weighted_tiles};
