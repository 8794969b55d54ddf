//! Estimating equations, and the samples that sum them.
//!
//! A [`Model`] fills a tile with its rows and their derivatives. A [`Local`] sample applies the
//! sampling [`Design`] to those rows and sums them; a [`Remote`] one has others do so.

mod callback;
mod condensed;
mod design;
mod family;
pub(crate) mod lanes;
mod local;
mod means;
mod offsets;
mod pass;
mod quantile;
mod regression;
mod remote;
mod stacked;

#[cfg(test)]
mod tests;

use std::ops::Range;

pub use callback::{Callback, Function};
pub use design::{Design, Grouping};
pub use family::{Family, Link};
pub use lanes::{Balanced, LaneForm, Terms};
pub use local::{Local, Snapshot};
pub use means::Means;
pub use offsets::{Censoring, Strata};
pub use quantile::Indicator;
pub use regression::Regression;
pub use remote::{Remote, Workers, answer};
pub use stacked::Stacked;

use crate::dual::{Sums, Totals};
use crate::error::Result;
use crate::linalg::Vector;
use crate::rows::Tile;
use crate::search::Inequalities;

/// What models and their sums are written with.
pub(crate) mod prelude {
    pub use std::ops::Range;
    pub use std::sync::Arc;

    pub use super::{
        Design, LaneForm, Local, Model, RowBatch, Sample, Shape, Structure, Terms, Units,
    };
    pub use crate::dual::{Query, Sums, Task, Totals};
    pub use crate::error::{Error, Result, room_for};
    pub use crate::linalg::{Matrix, Vector, collect, scale_rows};
    pub use crate::parallel::{checkpoint, pieces};
    pub use crate::rows::{Column, Table, Tile, kernels};
    pub use crate::search::lockstep::{At, Dimensions, LaneSums, Saddle, Scratch, Term};
    pub(crate) use crate::simd::{Lanes, Packs, Simd, dispatch, lane_count, splat};
}

/// What the searches may assume about the equations.
#[derive(Clone, Copy, PartialEq)]
pub enum Structure {
    General,
    /// Data less θ, so that the statistic is convex in θ.
    Location,
    /// The gradient of something that the estimate maximises.
    Score,
    /// Evaluated by the host, at a price.
    Costly,
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub equations: usize,
    pub parameters: usize,
    pub structure: Structure,
}

/// The rows that a model is working on.
pub struct RowBatch<'a> {
    pub theta: &'a Vector,
    /// The model's part of λ. It is empty if no derivative is wanted.
    pub multiplier: &'a [f64],
    pub rows: Range<usize>,
    /// Whatever `fill` leaves for the derivatives.
    pub workspace: Tile,
}

/// Equations z(θ) for each row, with J = ∂z/∂θ. Derivatives are asked for only in contraction
/// with a multiplier λ or with weights on the rows, which is all that the searches need.
pub trait Model: Send + Sync {
    fn shape(&self) -> Shape;

    /// The width of [`RowBatch::workspace`].
    fn workspace(&self) -> usize {
        0
    }

    /// The relative rounding that the data give each equation, beyond a double's.
    fn epsilons(&self) -> Vec<f64> {
        vec![0.0; self.shape().equations]
    }

    /// Whether z is linear in θ.
    fn is_linear(&self) -> bool {
        false
    }

    fn regression(&self) -> Option<&Regression> {
        None
    }

    fn least_squares(&self) -> Option<&Regression> {
        self.regression().filter(|model| model.is_linear() && model.instruments.is_none())
    }

    /// If each row's Jacobian is a product abᵀ, and `fill` has been called: writes a and then b to
    /// `out`, and says so.
    fn fill_factors(&self, _batch: &RowBatch, _out: &mut Tile) -> bool {
        false
    }

    /// The form in which the lockstep search can take its rows, if any.
    fn lane_form(&self) -> Option<LaneForm> {
        None
    }

    /// Linear limits on θ, beyond which the equations are undefined.
    fn inequalities(&self) -> Result<Option<Inequalities>> {
        Ok(None)
    }

    /// Writes z to the first columns of `out`. NaN marks a θ at which it is undefined.
    fn fill(&self, batch: &mut RowBatch, out: &mut Tile);

    /// Writes Jᵀλ to `out`, from column `first`.
    fn fill_slopes(&self, batch: &mut RowBatch, out: &mut Tile, first: usize);

    /// Adds Σ weight·J to `totals.jacobian`, and Σ weight·∂²(λᵀz) to `totals.curvature`.
    fn add_derivatives(&self, batch: &mut RowBatch, weights: &[f64], totals: &mut Totals);

    /// A model that is evaluated on the whole sample at once does so here, and returns a
    /// table of itself at this θ.
    fn tabulate(&self, _theta: &Vector, _derivatives: bool) -> Result<Option<Box<dyn Model>>> {
        Ok(None)
    }

    /// Called after the last `add_derivatives` of a pass.
    fn finish(&self, _theta: &Vector, _multiplier: &[f64], _totals: &mut Totals) -> Result<()> {
        Ok(())
    }
}

/// A sample as the likelihood sees it: independent units, which are rows, clusters or blocks.
#[derive(Clone, Copy)]
pub struct Units {
    /// `rows` is the number of distinct units, and `equations` includes any side conditions.
    pub shape: Shape,
    /// The units' total count.
    pub total: f64,
    /// The sample size, which differs from that only for overlapping blocks.
    pub size: f64,
    /// The factor on the statistic that allows for the overlap.
    pub discount: f64,
    /// Whether it is a bootstrap replicate, whose search may be brief.
    pub is_replicate: bool,
}

pub trait Sample: Send + Sync {
    fn units(&self) -> Units;

    /// The structure of its model, whatever the design.
    fn structure(&self) -> Structure;

    /// How many rows its units are sums of. Of a linear model, only those that a pass reads count.
    fn rows(&self) -> usize;

    /// As [`Model::epsilons`], with any side conditions.
    fn epsilons(&self) -> Vector;

    /// The rows at θ.
    fn at<'a>(&'a self, theta: &'a Vector) -> Result<Box<dyn Sums + 'a>>;

    /// The same units from fewer rows, if that can be had. They are most exact near θ, at
    /// which a joint pass with no multiplier has these totals.
    fn condensed(
        &self,
        theta: &Vector,
        totals: &Totals,
        is_empirical: bool,
    ) -> Result<Option<Local>>;

    /// The sample itself, if its rows are at hand.
    fn local(&self) -> Result<&Local>;

    /// The number of units that a resample draws from.
    fn drawn_units(&self) -> usize {
        self.local().map_or(self.units().shape.rows, |local| local.drawn().0)
    }
}
