//! What is minimised, and what is reported of it.

use std::any::Any;
use std::sync::Arc;

use super::lockstep::Part;
use crate::convergence::{Effort, Status};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector};

/// Whatever an objective keeps of a point. The search only carries it.
#[derive(Clone)]
pub struct State(Arc<dyn Any + Send + Sync>);

impl State {
    pub fn new(contents: impl Any + Send + Sync) -> Self {
        Self(Arc::new(contents))
    }

    pub fn get<T: Any>(&self) -> Result<&T> {
        self.0.downcast_ref().ok_or(Error::Unsupported("this optimum belongs to another problem"))
    }
}

/// The least value under a constraint.
#[derive(Clone)]
pub struct Optimum {
    /// Converged, outside or failed.
    pub status: Status,
    /// After a failure, an upper bound, which is infinite if nothing feasible was found.
    pub statistic: f64,
    pub iterations: usize,
    pub decrement: f64,
    /// If converged, one for each independent part of the objective, in order.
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

    /// Measured from the unconstrained minimum. A lower value would show that to be only local.
    pub fn above(self, lowest: f64) -> Self {
        let statistic = self.statistic - lowest;
        if statistic < -1e-6 * lowest.max(1.0) {
            Self::failed()
        } else {
            Self { statistic: statistic.max(0.0), ..self }
        }
    }

    /// The optimum of a sum of two independent objectives.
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

/// The objective and its derivatives at one θ.
#[derive(Clone)]
pub struct Point {
    pub theta: Vector,
    pub value: f64,
    pub gradient: Vector,
    pub hessian: Matrix,
    /// The part of the Hessian that is positive by construction.
    pub gauss_newton: Matrix,
    /// How roughly it was evaluated. The value is good to the cube of this, the gradient to its square.
    pub error: f64,
    /// About the largest factor by which a term's weight has changed, less one.
    pub weight_change: f64,
    /// For a sum of objectives, this holds the point of each.
    pub state: State,
}

impl Point {
    /// For an objective with no inner problem.
    pub fn exact(
        theta: Vector,
        value: f64,
        gradient: Vector,
        hessian: Matrix,
        state: State,
    ) -> Self {
        let (gauss_newton, error, weight_change) = (hessian.clone(), 0.0, 0.0);
        Self { theta, value, gradient, hessian, gauss_newton, error, weight_change, state }
    }

    pub fn optimum(&self) -> Optimum {
        Optimum { decrement: self.error, ..Optimum::converged(self.value, self.states()) }
    }

    pub(super) fn parts(&self) -> Option<&Vec<Self>> {
        self.state.get().ok()
    }

    fn states(&self) -> Vec<State> {
        let each = |parts: &Vec<Self>| parts.iter().flat_map(Self::states).collect();
        self.parts().map_or_else(|| vec![self.state.clone()], each)
    }
}

#[allow(clippy::large_enum_variant, reason = "most trials succeed")]
pub enum Trial {
    At(Point),
    /// Proved infeasible.
    Outside,
    /// Above the ceiling, undefined, or not solved.
    Rejected,
}

impl Trial {
    pub fn below(ceiling: f64, point: Option<Point>) -> Self {
        point.filter(|point| point.value <= ceiling).map_or(Self::Rejected, Self::At)
    }

    pub fn point(self) -> Option<Point> {
        if let Self::At(point) = self { Some(point) } else { None }
    }
}

pub trait Objective: Send + Sync {
    /// The value at θ, warm-started from a point nearby.
    fn evaluate(&self, theta: &Vector, near: Option<&Point>, effort: Effort) -> Result<Trial>;

    /// The value at θ to full accuracy, with no need of its derivatives.
    fn test(&self, theta: &Vector, near: &Point) -> Result<Optimum> {
        Ok(match self.evaluate(theta, Some(near), Effort::FULL)? {
            Trial::At(point) => point.optimum(),
            Trial::Outside => Optimum::outside(),
            Trial::Rejected => Optimum::failed(),
        })
    }

    /// A column for each term, in proportion to its part in the gradient near a point. There are
    /// none where the terms are too many, or not at hand.
    fn term_gradients(&self, at: &Point) -> Result<Matrix> {
        Ok(Matrix::zeros(at.theta.len(), 0))
    }

    /// The sum of the outer products of those columns, had θ been this. At the point itself it is
    /// half the Gauss–Newton matrix.
    fn term_spread(&self, _at: &Point, _theta: &Vector) -> Result<Option<Matrix>> {
        Ok(None)
    }

    /// A bound on the inner product of `direction` with any θ in the domain, if one is known.
    fn support(&self, _direction: &Vector) -> Result<Option<f64>> {
        Ok(None)
    }

    fn inequalities(&self) -> Result<Option<Inequalities>> {
        Ok(None)
    }

    /// The independent parts of which it is the sum, if each is a saddle. The arguments are its surface's.
    fn parts(&self, _lowest: &Point, _root: &Matrix) -> Result<Option<Vec<Part>>> {
        Ok(None)
    }

    fn properties(&self) -> Properties;
}

/// What the searches may assume of an objective.
#[derive(Clone, Copy, Default)]
pub struct Properties {
    /// The terms, with their repeats.
    pub total: f64,
    /// The distinct terms for each variable, in the independent part that has fewest.
    pub per_variable: f64,
    /// How many more summands than terms there are, where each term is a sum.
    pub summands: f64,
    /// A value that it never exceeds.
    pub supremum: f64,
    /// The relative rounding of its terms, beyond a double's.
    pub epsilon: f64,
    pub is_convex: bool,
    /// Whether every sublevel set is connected, so that a minimum only rises as a scalar target moves out.
    pub is_connected: bool,
    /// Whether its domain has an edge, beyond which it is infinite.
    pub has_edge: bool,
    /// Whether it is not a logarithmic barrier for any such edge.
    pub is_finite_at_edge: bool,
    /// Whether it is measured from its own lowest point, so that a resample's least value is not zero.
    pub is_relative: bool,
    /// Whether its parts read its terms once, in place, and so are exact and cheap to make.
    pub is_in_place: bool,
    /// Whether an evaluation costs far more than the arithmetic of a step.
    pub is_costly: bool,
    /// Whether it is one of many bootstrap replicates, among which a rare missed minimum does no harm.
    pub is_replicate: bool,
}

impl Properties {
    pub fn new(total: f64, per_variable: f64, is_convex: bool) -> Self {
        let (supremum, is_connected, has_edge) = (f64::INFINITY, is_convex, true);
        Self { total, per_variable, supremum, is_convex, is_connected, has_edge, ..Self::default() }
    }
}

/// Limits on θ that the objective reaches with a finite value, so that a minimum may lie on one.
/// They are `normals·θ ≤ bounds`.
pub struct Inequalities {
    pub normals: Matrix,
    pub bounds: Vector,
}
