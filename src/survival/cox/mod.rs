//! Proportional hazards. Profiling out the baseline hazard leaves the partial likelihood, which is
//! concave, and which the search takes like any other objective.

mod partial;
mod risks;
mod ties;

use std::sync::OnceLock;

use partial::{Partial, Subjects};
use risks::Risks;
pub use ties::Ties;

use super::Records;
use crate::convergence::Effort;
use crate::error::room_for;
use crate::linalg::Convexified;
use crate::profile::prelude::*;
use crate::rows::draws::Urn;
use crate::search::map::Affine;
use crate::search::{Objective, Point};

const MAX_STEPS: usize = 500;
const MAX_HALVINGS: i32 = 60;
/// The predicted fall at which Newton's method stops: in all, and for each event.
const TOLERANCE: (f64, f64) = (1e-10, 1e-13);
/// A direction has no information if it has this share of what the covariates' spread would give,
/// and has lost it all if it keeps this share of what it had at zero.
const SINGULAR: f64 = 1e-10;
const FLAT: f64 = 1e-7;
/// Toward a supremum at infinity, each step moves some linear predictor by at least one.
const RUNAWAY: f64 = 0.1;
/// Each divides what is left to gain by e, and they go on until this is left.
const LEFT: f64 = 1e-13;
/// The rounding of the Hessian, for each event.
const ROUNDING: f64 = 1e-14;

pub struct Cox {
    partial: Arc<Partial>,
    surface: Surface,
    /// If the supremum is at infinity: the way there, and then a basis of the flat directions.
    pub runaway: Matrix,
    urn: OnceLock<Urn>,
}

impl Cox {
    /// The covariates must be centred and of about unit size, and the counts whole.
    pub fn new(
        records: &Records,
        strata: &[u32],
        covariates: Matrix,
        counts: Vec<f64>,
        ties: Ties,
    ) -> Result<Self> {
        let risks = Risks::new(records, strata);
        Self::fit(Partial::new(Arc::new(Subjects { risks, covariates, ties }), counts))
    }

    fn fit(mut partial: Partial) -> Result<Self> {
        let (rows, width) = partial.subjects.covariates.shape();
        room_for(rows, 3 * width + 40)?;
        let start = partial.settle(&Vector::zeros(width))?;
        let is_informed =
            |factor: &Matrix| factor.diagonal().min().powi(2) > SINGULAR * partial.events();
        let factor =
            (&start.hessian * 0.5).cholesky().map(|factor| factor.unpack()).filter(is_informed);
        let whitening = factor.and_then(Matrix::try_inverse).ok_or(Error::Unidentified)?;
        let (point, step) = maximise(&partial, start.clone())?;
        let moves = &partial.subjects.covariates * &step;
        let is_runaway = moves.max() - moves.min() > RUNAWAY;
        let steps = (-step.dot(&point.gradient) / LEFT).ln().clamp(1.0, 50.0);
        let theta = &point.theta + &step * if is_runaway { steps } else { 1.0 };
        if partial.at(&theta)?.0.value > point.value + 1e3 * tolerance(&partial) {
            return Err(Error::NoRoot);
        }
        partial.ridge = is_runaway.then(|| start.hessian * 1e-12);
        let lowest = partial.settle(&theta)?;
        // A flat direction has no scale of its own, and takes the one that it had at zero.
        let eigen = (&whitening * &lowest.hessian * whitening.transpose() * 0.5).symmetric_eigen();
        let (mut root, mut flat) = (whitening.tr_mul(&eigen.eigenvectors), vec![step]);
        for (mut axis, &share) in root.column_iter_mut().zip(&eigen.eigenvalues) {
            if is_runaway && share < FLAT {
                flat.push(axis.clone_owned());
            } else {
                axis /= share.sqrt();
            }
        }
        let runaway = Matrix::from_columns(&flat)
            .resize_horizontally(flat.len() * usize::from(is_runaway), 0.0);
        let partial = Arc::new(partial);
        let surface = Surface::new(partial.clone(), lowest, root, Affine::identity(width));
        Ok(Self { partial, surface, runaway, urn: OnceLock::new() })
    }
}

fn tolerance(partial: &Partial) -> f64 {
    TOLERANCE.0 + TOLERANCE.1 * partial.events()
}

/// The point at which Newton's method can see nothing more to gain, and the step that it would take.
fn maximise(partial: &Partial, mut point: Point) -> Result<(Point, Vector)> {
    let tolerance = tolerance(partial);
    for _ in 0..MAX_STEPS {
        let step = -(Convexified::new(point.hessian.clone()).ok_or(Error::NoRoot)?.inverse
            * &point.gradient);
        let fall = -0.5 * step.dot(&point.gradient);
        if fall <= tolerance + ROUNDING * partial.events() * step.norm_squared() {
            return Ok((point, step));
        }
        let trial = |length: f64| {
            let effort = Effort::new(0.0, point.value - 0.5 * length * fall + 1e3 * tolerance);
            Ok(partial.evaluate(&(&point.theta + &step * length), None, effort)?.point())
        };
        let found =
            (0..MAX_HALVINGS).find_map(|halvings| Result::transpose(trial(0.5f64.powi(halvings))));
        point = found.ok_or(Error::NoRoot)??;
    }
    Err(Error::NoRoot)
}

impl Questions for Cox {
    fn estimate(&self) -> Vector {
        self.surface.lowest.theta.clone()
    }

    fn size(&self) -> f64 {
        self.partial.counts.iter().sum()
    }

    fn rank(&self) -> Result<usize> {
        Ok(self.surface.root.ncols())
    }

    fn root(&self) -> Result<Matrix> {
        Ok((*self.surface.root).clone())
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        Search::new(self.surface.clone())?.test(value)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.surface.clone()))
    }
}

impl Resampling for Cox {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let counts = draw.counts(&self.partial.counts, &self.urn)?;
        Ok(Arc::new(Self::fit(Partial::new(self.partial.subjects.clone(), counts))?))
    }

    fn units(&self) -> usize {
        self.partial.counts.len()
    }
}

impl Reporting for Cox {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        Ok((state.get::<Vector>()?.clone(), Vector::zeros(0)))
    }
}
