//! The outer problem: the statistic as a function of the parameter that is asked about.
//!
//! Every question is put to a [`Profile`]. Samples are its leaves ([`Fitted`], [`mean`],
//! [`quantile`]), and [`joined`], [`mapped`], [`ratio`] and [`Extended`] build on other profiles.
//! A smooth profile offers its [`Surface`], on which one second-order [`Search`] does all the
//! work. Step functions are combined by branch and bound instead.

mod augmented;
mod bound;
mod combination;
mod descent;
mod ends;
mod estimate;
mod extended;
mod fitted;
mod formula;
mod inner;
mod joined;
mod landmarks;
pub mod map;
mod mapped;
mod means;
mod monotone;
mod quadratic;
mod quantile;
mod ratio;
mod search;
mod shifted;
mod starts;
mod steps;
mod surface;

use std::sync::{Arc, OnceLock};

pub use ends::{boundary, ends};
pub use estimate::Spread;
pub use extended::Extended;
pub use fitted::Fitted;
pub use formula::{Formula, Formulas};
pub use inner::Likelihood;
pub use joined::joined;
pub use mapped::mapped;
pub use means::mean;
pub use quantile::quantile;
pub use ratio::ratio;
pub use search::Search;
pub use shifted::location_adjusted;
pub use steps::{Staircase, Steps};
pub use surface::{Detail, Objective, Point, Surface, Trial};

use crate::dual::{Query, Status};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector};
use crate::models::Frozen;
use crate::rows::draws::{Draw, Stream};

pub type Shared = Arc<dyn Profile>;

/// The statistic of one resample, at the original estimate.
pub type Replicator<'a> = Box<dyn Fn(Stream) -> Result<f64> + Sync + 'a>;

pub const WHOLE_LINE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// Where one sample stands at a constrained optimum.
#[derive(Clone)]
pub struct State {
    pub theta: Vector,
    pub query: Query,
}

/// The answer to a test.
#[derive(Clone)]
pub struct Optimum {
    /// Converged, outside or failed.
    pub status: Status,
    /// After a failure, an upper bound, which is infinite if nothing feasible was found.
    pub statistic: f64,
    pub iterations: usize,
    pub decrement: f64,
    /// If converged, one for each sample, in order.
    pub states: Vec<State>,
}

impl Optimum {
    pub fn converged(statistic: f64, states: Vec<State>) -> Self {
        Self { status: Status::Converged, statistic, iterations: 0, decrement: 0.0, states }
    }

    pub fn outside() -> Self {
        Self {
            status: Status::Outside,
            decrement: f64::NAN,
            ..Self::converged(f64::INFINITY, Vec::new())
        }
    }

    pub fn failed() -> Self {
        Self { status: Status::Failed, ..Self::outside() }
    }

    /// The statistic, or NaN after a failure.
    pub fn value(&self) -> f64 {
        if self.status == Status::Failed { f64::NAN } else { self.statistic }
    }

    /// With the statistic measured from its value at the estimate. One that is lower still would
    /// show that the estimate is only a local optimum.
    pub fn above(self, lowest: f64) -> Self {
        let statistic = self.statistic - lowest;
        if statistic < -1e-6 * lowest.max(1.0) {
            Self::failed()
        } else {
            Self { statistic: statistic.max(0.0), ..self }
        }
    }

    /// The optimum of two independent samples together.
    pub fn and(mut self, other: Self) -> Self {
        if self.status == Status::Converged || other.status == Status::Outside {
            self.status = other.status;
        }
        self.statistic += other.statistic;
        self.iterations += other.iterations;
        self.decrement = self.decrement.hypot(other.decrement);
        self.states.extend(other.states);
        self
    }
}

pub trait Profile: Send + Sync {
    fn estimate(&self) -> Vector;

    /// Where the statistic is least.
    fn centre(&self) -> Vector {
        self.estimate()
    }

    /// The sample size.
    fn size(&self) -> f64;

    /// The degrees of freedom of a test.
    fn rank(&self) -> Result<usize>;

    /// A matrix whose product with its transpose is the estimate's covariance.
    fn root(&self) -> Result<Matrix>;

    /// The values that each parameter can take.
    fn range(&self) -> Vec<(f64, f64)> {
        vec![WHOLE_LINE; self.estimate().len()]
    }

    fn test(&self, value: &Vector) -> Result<Optimum>;

    /// The multiple of `direction` at which the statistic reaches `critical`, from the centre.
    /// It is infinite if that never happens, and NaN if the search fails.
    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        ends::bracket(self, direction, critical)
    }

    /// The end of a scalar parameter's interval on the side `sign`.
    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        ends::end(self, sign, critical)
    }

    /// The same parameter of a resample.
    fn redrawn(&self, draw: Draw) -> Result<Shared>;

    fn replicator(&self) -> Result<Replicator<'_>> {
        Ok(replicate_in_full(self))
    }

    /// The number of units that [`Draw::Without`] can name.
    fn units(&self) -> usize;

    /// A rough measure of the work in a test, in rows of a scalar mean.
    fn cost(&self) -> f64 {
        1e3 + 10.0 * self.units() as f64
    }

    /// The estimate with one observation of a unit left out.
    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        Ok(self.redrawn(Draw::Without(unit))?.estimate())
    }

    /// The smooth function of which this is the profile, if there is one.
    fn surface(&self) -> Result<Option<Surface>> {
        Ok(None)
    }

    /// The independent profiles whose statistics this one adds.
    fn parts(&self) -> Option<&[Shared]> {
        None
    }

    /// Whether the statistic has jumps.
    fn is_stepped(&self) -> bool {
        false
    }

    /// The rows at the estimate, if a test is a test of their mean: there are no nuisance
    /// parameters and no surplus equations.
    fn rows(&self) -> Result<Option<Frozen>> {
        Ok(None)
    }

    /// For a single sample with surplus equations, their test and its degrees of freedom.
    fn overidentification(&self) -> Option<(Optimum, usize)> {
        None
    }

    /// For a single sample, the parameter and the multiplier of a state, in its own units.
    fn describe(&self, state: &State) -> (Vector, Vector) {
        (state.theta.clone(), state.query.equation_multiplier())
    }

    /// For a single sample, the probabilities on its rows in a state, and then on any added rows.
    fn weights(&self, _state: &State) -> Result<Vec<f64>> {
        Err(Error::Unsupported("weights belong to a single sample"))
    }
}

/// Refits each resample, and tests the original estimate on it.
fn replicate_in_full<P: Profile + ?Sized>(profile: &P) -> Replicator<'_> {
    let estimate = profile.estimate();
    Box::new(move |stream| match profile.redrawn(Draw::Random(stream)) {
        Ok(resample) => Ok(resample.test(&estimate)?.value()),
        Err(Error::Infeasible | Error::Undefined) => Ok(f64::INFINITY),
        Err(Error::NoRoot | Error::Unidentified | Error::Unsupported(_)) => Ok(f64::NAN),
        Err(error) => Err(error),
    })
}

/// Fills a cell without holding its lock, which an interrupt or a fork could otherwise strand.
fn cached<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => compute().map(|value| cell.get_or_init(|| value)),
    }
}

fn is_within(range: &[(f64, f64)], value: &Vector) -> bool {
    range.iter().zip(value).all(|(&(low, high), value)| (low..=high).contains(value))
}

pub fn scalar(value: f64) -> Vector {
    Vector::from_element(1, value)
}
