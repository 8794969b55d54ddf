//! Proportional hazards. Profiling out the baseline hazard leaves the partial likelihood, which is
//! concave, and which the search takes like any other objective.

mod lanes;
mod partial;
mod risks;
mod ties;

use partial::{CoxData, Partial};
use risks::Risks;
pub use ties::Ties;

use super::Records;
use crate::linalg::Convexified;
use crate::profile::prelude::*;
use crate::search::Objective;

const MAX_STEPS: usize = 500;
const MAX_HALVINGS: i32 = 60;
/// The predicted fall at which Newton's method stops: in all, and for each event.
const TOLERANCE: (f64, f64) = (1e-10, 1e-14);
/// The information, for each event, below which a direction has none at zero; and the ridge that
/// stands in for it along one that has lost it all.
const SINGULAR: f64 = 1e-10;
const RIDGE: f64 = 1e-13;
/// Toward a supremum at infinity, each step moves some linear predictor by at least one, and
/// divides what is left to gain by e. Then this many steps leave nothing.
const RUNAWAY: f64 = 0.1;
const LAST_STEPS: f64 = 30.0;
const MAX_ROUNDS: usize = 8;

pub struct Cox {
    partial: Arc<Partial>,
    surface: Surface,
    /// If the supremum is at infinity: the way there, and then a basis of the flat directions.
    pub runaway: Matrix,
    urn: OnceLock<Urn>,
}

impl Cox {
    /// The covariates must be centred, they and any weights of about unit size, and the counts whole.
    pub fn new(
        records: &Records,
        strata: &[u32],
        covariates: Matrix,
        (counts, weights): (Vec<f64>, Option<Vec<f64>>),
        ties: Ties,
    ) -> Result<Self> {
        let risks = Risks::new(records, strata);
        Self::fit(Partial::new(Arc::new(CoxData { risks, covariates, ties, weights }), counts))
    }

    fn fit(mut partial: Partial) -> Result<Self> {
        let (rows, width) = partial.data.covariates.shape();
        room_for(rows + partial.data.risks.merges(), 2 * width + 20)?;
        let start = partial.recentre(&Vector::zeros(width))?;
        let is_informed =
            |factor: &Matrix| factor.diagonal().min().powi(2) > SINGULAR * partial.events();
        factor(&start).filter(is_informed).ok_or(Error::Unidentified)?;
        let (mut point, mut way) = (start, None);
        // An outlier has a tail like a runaway's, but the other rows have more to gain beyond it.
        for round in 0.. {
            let (top, step) = maximise(&partial, point.clone())?;
            let moves = &partial.data.covariates * &step;
            let is_far = moves.max() - moves.min() > RUNAWAY;
            let has_gained = round == 0 || top.value < point.value - 1e3 * tolerance(&partial);
            if !has_gained {
                break;
            } else if round == MAX_ROUNDS {
                return Err(Error::NoRoot);
            }
            let next = partial.at(&(&top.theta + &step))?.0;
            let is_runaway = is_far && newton(&next)?.1 > 0.1 * newton(&top)?.1;
            partial.ridge = if is_runaway { RIDGE * partial.events() } else { 0.0 };
            point = partial
                .recentre(&(top.theta + &step * if is_runaway { LAST_STEPS } else { 1.0 }))?;
            way = is_runaway.then_some(step);
            if !is_runaway {
                break;
            }
        }
        let (root, runaway) = axes(&point, way, partial.ridge)?;
        let partial = Arc::new(partial);
        let surface = Surface::new(partial.clone(), point, root, Affine::identity(width));
        Ok(Self { partial, surface, runaway, urn: OnceLock::new() })
    }
}

/// A root of the information at a point.
fn factor(point: &Point) -> Option<Matrix> {
    (&point.hessian * 0.5).cholesky().map(|factor| factor.unpack())
}

/// A root of the covariance, and [`Cox::runaway`]. A flat direction has no natural scale, and
/// takes that of the covariates.
fn axes(lowest: &Point, way: Option<Vector>, ridge: f64) -> Result<(Matrix, Matrix)> {
    let Some(way) = way else {
        let inverse = factor(lowest).and_then(Matrix::try_inverse).ok_or(Error::NoRoot)?;
        return Ok((inverse.transpose(), Matrix::zeros(lowest.theta.len(), 0)));
    };
    let eigen = (&lowest.hessian * 0.5).symmetric_eigen();
    let (mut root, mut flat) = (eigen.eigenvectors, vec![way]);
    for (mut axis, &information) in root.column_iter_mut().zip(&eigen.eigenvalues) {
        if information < 10.0 * ridge {
            flat.push(axis.clone_owned());
        } else {
            axis /= information.sqrt();
        }
    }
    Ok((root, Matrix::from_columns(&flat)))
}

fn tolerance(partial: &Partial) -> f64 {
    TOLERANCE.0 + TOLERANCE.1 * partial.events()
}

/// Newton's step, and the fall that it predicts.
fn newton(point: &Point) -> Result<(Vector, f64)> {
    let step =
        -(Convexified::new(point.hessian.clone())?.ok_or(Error::NoRoot)?.inverse * &point.gradient);
    let fall = -0.5 * step.dot(&point.gradient);
    Ok((step, fall))
}

/// The point at which Newton's method can see nothing more to gain, and the step that it would take.
fn maximise(partial: &Partial, mut point: Point) -> Result<(Point, Vector)> {
    let tolerance = tolerance(partial);
    for _ in 0..MAX_STEPS {
        let (step, fall) = newton(&point)?;
        if fall <= tolerance {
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
        Ok(Arc::new(Self::fit(Partial::new(self.partial.data.clone(), counts))?))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        if self.runaway.ncols() > 0 {
            return Err(Error::Unsupported(
                "a coefficient is infinite in every resample too, so there is no bootstrap; use the default calibration",
            ));
        }
        Hypothesis::new(Search::new(self.surface.clone())?, self.estimate()).replicator(self)
    }

    fn sources(&self) -> Result<Option<Vec<Source<'_>>>> {
        Ok(Some(vec![(Urn::kept(&self.partial.counts, &self.urn), Vec::new())]))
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
