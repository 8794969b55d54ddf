//! Views of the sample, and the SIMD passes that sum over them.

pub mod draws;
pub mod kernels;
pub mod powers;
pub mod simd;
mod table;
mod tile;

pub use table::{Column, Extent, Table, Width};
pub use tile::{Columns, TILE_ROWS, Tile};
