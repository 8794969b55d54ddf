//! Samples under the empirical likelihood, as saddles for the lockstep search.

mod designed;
mod kernels;
mod linear;
mod linearised;
mod means;
mod regression;
mod tiled;

use crate::models::prelude::*;

pub use designed::LaneModel;
pub use regression::RegressionLanes;

/// The form of a model's rows. The model does not see the design, which wraps each form.
pub enum LaneForm {
    /// Data less θ. The design is linear, so it is applied once, before any pass.
    Location,
    /// Too costly to evaluate in each pass. The design is applied to each linear expansion.
    Linearised,
    /// The design is applied in each pass.
    General(Box<dyn LaneModel>),
}

impl LaneForm {
    /// The form of a sample's model, unless it has none or the design cannot go in the lanes.
    /// Strata and censoring cannot, because a saddle has no place for their offsets.
    pub fn of(sample: &Local) -> Option<Self> {
        sample.model.lane_form().filter(|_| !sample.has_offsets())
    }

    /// The sample's saddle, if its estimate is θ with this root of its covariance.
    pub fn saddle(
        self,
        sample: &Local,
        theta: &Vector,
        root: &Matrix,
    ) -> Result<Option<Arc<dyn Saddle>>> {
        Ok(match self {
            Self::Location => Some(Arc::new(means::MeanLanes::new(sample, theta)?)),
            Self::Linearised => {
                linearised::Linearised::new(sample, theta, root)?.map(|lanes| Arc::new(lanes) as _)
            }
            Self::General(model) => Some(Arc::new(designed::Designed::new(model, sample)?)),
        })
    }
}

fn dimensions(sample: &Local, is_linear: bool) -> Dimensions {
    let Shape { rows: terms, equations: multipliers, parameters: variables, .. } =
        sample.units().shape;
    Dimensions { variables, multipliers, terms, has_second: true, is_linear }
}

/// Discounted for any overlap of blocks.
fn unit_counts(sample: &Local) -> Vec<f64> {
    let units = sample.units();
    sample.counts().map_or_else(|| vec![units.discount; units.shape.rows], |counts| counts.to_vec())
}
