//! Maximum-likelihood log-concave densities: on the [`line`], and in two to four dimensions, where
//! the logarithm is a [`tent`] over the points.

mod bundle;
mod line;
mod simplices;
mod tent;

pub use line::log_concave;
pub use simplices::{MAX_CORNERS, Mesh};
pub use tent::{Hull, tent};

const FAILED: crate::error::Error =
    crate::error::Error::Unsupported("the log-concave density did not converge");
