//! The statistic as a smooth function of all the parameters.

use std::sync::Arc;

use super::landmarks::Landmarks;
use super::map::{Chain, Map};
use super::{Optimum, State};
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::{Matrix, Vector};

/// The statistic and its derivatives at one θ.
#[derive(Clone)]
pub struct Point {
    pub theta: Vector,
    pub value: f64,
    pub gradient: Vector,
    pub hessian: Matrix,
    /// The part of the Hessian that is positive by construction.
    pub stiffness: Matrix,
    /// The inner problem's decrement. The value is good to its cube, the gradient to its square.
    pub error: f64,
    /// About the largest factor by which a row's weight has grown or shrunk, less one.
    pub strain: f64,
    pub detail: Detail,
}

#[derive(Clone)]
pub enum Detail {
    /// One sample, with the derivative of its multiplier's coordinates in θ.
    Sample(State, Matrix),
    Parts(Vec<Point>),
}

impl Point {
    pub fn optimum(&self) -> Optimum {
        Optimum { decrement: self.error, ..Optimum::converged(self.value, self.states()) }
    }

    fn states(&self) -> Vec<State> {
        match &self.detail {
            Detail::Sample(state, _) => vec![state.clone()],
            Detail::Parts(parts) => parts.iter().flat_map(Self::states).collect(),
        }
    }
}

pub enum Trial {
    At(Box<Point>),
    /// Proved infeasible.
    Outside,
    /// Above the ceiling, undefined, or not solved.
    Rejected,
}

impl Trial {
    pub fn point(self) -> Option<Point> {
        if let Self::At(point) = self { Some(*point) } else { None }
    }
}

pub trait Objective: Send + Sync {
    /// The statistic at θ, warm-started from a point nearby.
    fn evaluate(&self, theta: &Vector, near: Option<&Point>, effort: Effort) -> Result<Trial>;

    /// The statistic at θ to full accuracy, with no need of its derivatives.
    fn test(&self, theta: &Vector, near: &Point) -> Result<Optimum> {
        Ok(match self.evaluate(theta, Some(near), Effort::FULL)? {
            Trial::At(point) => point.optimum(),
            Trial::Outside => Optimum::outside(),
            Trial::Rejected => Optimum::failed(),
        })
    }

    /// A column for each row of the data, in proportion to its pull on the gradient at a point.
    /// There are none where the rows are too many, or not at hand.
    fn pulls(&self, at: &Point) -> Result<Matrix> {
        Ok(Matrix::zeros(at.theta.len(), 0))
    }

    /// The sum of the outer products of those pulls, had θ been this. At the point's own θ it is
    /// half the stiffness.
    fn spread(&self, _at: &Point, _theta: &Vector) -> Result<Option<Matrix>> {
        Ok(None)
    }

    fn is_convex(&self) -> bool;

    /// A value that the statistic never exceeds.
    fn supremum(&self) -> f64 {
        f64::INFINITY
    }

    /// Whether the weights are a distribution on the rows themselves, with none at zero.
    fn is_positive(&self) -> bool {
        true
    }

    /// The total count, and the least number of distinct units for each parameter of any sample.
    fn size(&self) -> (f64, f64);
}

/// An objective, its minimum, and the parameter that is asked about.
#[derive(Clone)]
pub struct Surface {
    pub objective: Arc<dyn Objective>,
    pub lowest: Arc<Point>,
    /// Its columns are the directions in which θ can move, each one standard error long. All
    /// searches work in these coordinates, so that no step or tolerance has units.
    pub root: Arc<Matrix>,
    pub map: Arc<dyn Map>,
    pub(super) landmarks: Arc<Landmarks>,
}

impl Surface {
    pub fn new(
        objective: Arc<dyn Objective>,
        lowest: Point,
        root: Matrix,
        map: Arc<dyn Map>,
    ) -> Self {
        Self {
            objective,
            lowest: Arc::new(lowest),
            root: Arc::new(root),
            map,
            landmarks: Arc::default(),
        }
    }

    pub fn then(self, outer: Arc<dyn Map>) -> Self {
        Self { map: Arc::new(Chain { outer, inner: self.map }), ..self }
    }
}
