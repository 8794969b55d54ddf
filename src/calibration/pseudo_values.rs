//! Jackknife pseudo-values, and the statistic that a sample of them and its resamples share.
//!
//! It is the lesser of the extended and the Euclidean statistics. The first follows the skewness.
//! The second keeps a few large rows, whose skewness is mostly chance, from cutting one side short.

use std::ops::Range;

use crate::profile::derived::Extended;
use crate::profile::prelude::*;

/// The pseudo-values of independent samples, one after another. Each sample's sum to zero, and all
/// are scaled so that the variance of their mean, with divisor n, is the jackknife's.
#[derive(Clone)]
pub struct PseudoValues {
    pub rows: Table,
    pub counts: Option<Column>,
    pub samples: Vec<Range<usize>>,
    /// Factors on the bootstrap's blur and its noise.
    pub smoothing: [f64; 2],
}

/// The lesser statistic of a sample's mean at this offset from it.
pub fn lesser(extended: &Extended, whitening: &Matrix, offset: &Vector) -> Result<Optimum> {
    let optimum = extended.test(&(extended.centre() + offset))?;
    if optimum.status != Status::Converged {
        return Ok(optimum);
    }
    let statistic = optimum.statistic.min((whitening * offset).norm_squared());
    Ok(Optimum { statistic, states: Vec::new(), ..optimum })
}

/// The matrix that takes an offset to standard errors.
pub fn whitening(mean: &dyn Profile) -> Result<Matrix> {
    let root = mean.root()?;
    let scales = Vector::from_fn(root.nrows(), |j, _| reciprocal(root.row(j).amax()));
    let inverse = Factored::new(scale_rows(root, &scales), 1e-13)?.inverse()?;
    Ok(scale_rows(inverse.transpose(), &scales).transpose())
}
