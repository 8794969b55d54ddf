//! Samples, as saddles for the lockstep search.

mod balanced;
mod designed;
mod kernels;
mod linear;
mod linearised;
mod means;
mod regression;
mod terms;
mod tiled;

use crate::models::prelude::*;

pub use balanced::Balanced;
pub use designed::LaneModel;
pub use kernels::{add_products, add_sums, combine, mirror};
pub use regression::RegressionLanes;
pub use terms::Terms;
pub use tiled::{RUN, Tiled};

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
    /// The sample's saddle, if its estimate is θ with this root of its covariance.
    pub fn saddle(
        self,
        sample: &Local,
        terms: Terms,
        theta: &Vector,
        root: &Matrix,
    ) -> Result<Option<Arc<dyn Saddle>>> {
        Ok(match self {
            Self::Location => Some(Arc::new(means::MeanLanes::new(sample, terms, theta)?)),
            Self::Linearised => linearised::Linearised::new(sample, terms, theta, root)?
                .map(|lanes| Arc::new(lanes) as _),
            Self::General(model) => Some(Arc::new(designed::Designed::new(model, sample, terms)?)),
        })
    }
}

fn dimensions(sample: &Local, is_linear: bool) -> Dimensions {
    let Shape { equations: multipliers, parameters: variables, .. } = sample.units().shape;
    let terms = sample.drawn_units();
    Dimensions { variables, multipliers, terms, has_second: true, is_linear }
}
