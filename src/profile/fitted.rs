//! A sample of smooth estimating equations, at its maximum likelihood estimate.

use std::sync::{Arc, OnceLock};

use super::estimate::{self, Moments, Sandwich};
use super::inner::{Floor, Inner};
use super::map::Affine;
use super::{
    Likelihood, Objective, Optimum, Point, Profile, Replicator, Search, Shared, State, Surface,
    means,
};
use crate::dual::{Effort, Status};
use crate::error::{Error, Result};
use crate::linalg::{Factored, Matrix, Vector};
use crate::models::{Frozen, Sample};
use crate::rows::draws::{Draw, Urn};

pub struct Fitted {
    inner: Arc<Inner>,
    surface: Surface,
    surplus: usize,
    urn: OnceLock<Urn>,
}

impl Fitted {
    pub fn new(sample: Arc<dyn Sample>, likelihood: Likelihood, start: Vector) -> Result<Self> {
        Self::fit(sample, likelihood, start, true)
    }

    /// A resample may lose the rows that determine a parameter. Unless `strict`, such a parameter
    /// stays at its start.
    fn fit(
        sample: Arc<dyn Sample>,
        likelihood: Likelihood,
        start: Vector,
        strict: bool,
    ) -> Result<Self> {
        let mut moments = estimate::solve(&*sample, start)?;
        let mut sandwich = Sandwich::new(&*sample, &moments)?;
        if strict && !sandwich.is_identified {
            return Err(Error::Unidentified);
        }
        let mut inner =
            Inner::new(sample.clone(), likelihood, Floor::Slopes(moments.jacobian.abs()));
        inner.basis = (!sandwich.span.is_plain).then(|| sandwich.span.whitening.clone());
        let inner = Arc::new(inner);
        let surplus = sandwich.surplus;
        let mut lowest;
        if surplus == 0 {
            lowest =
                inner.evaluate(&moments.theta, None, Effort::FULL)?.point().ok_or(Error::NoRoot)?;
            // What is left must be no more than the rounding of θ explains.
            let rounding = moments.theta.abs() * (1e3 * f64::EPSILON);
            if lowest.value > 1e-9 + rounding.dot(&(lowest.stiffness.abs() * &rounding)).min(0.01) {
                return Err(Error::NoRoot);
            }
            lowest.value = 0.0;
        } else {
            lowest = maximise(&inner, &moments.theta, &sandwich.root)?;
            moments = Moments::new(&*sample, lowest.theta.clone())?;
            sandwich = Sandwich::new(&*sample, &moments)?;
        }
        let map = Affine::identity(moments.theta.len());
        let surface = Surface::new(inner.clone(), lowest, sandwich.root, map);
        Ok(Self { inner, surface, surplus, urn: OnceLock::new() })
    }

    fn theta(&self) -> &Vector {
        &self.surface.lowest.theta
    }
}

/// The maximum likelihood estimate under surplus equations. If the start is infeasible, the
/// adjusted likelihood, which is finite everywhere, leads the way as its level falls.
fn maximise(inner: &Arc<Inner>, start: &Vector, root: &Matrix) -> Result<Point> {
    let descend = |objective: Arc<Inner>, theta: &Vector| -> Result<Option<Option<Point>>> {
        let Some(point) = objective.evaluate(theta, None, Effort::STATISTIC)?.point() else {
            return Ok(None);
        };
        let map = Affine::linear(Matrix::zeros(0, theta.len()));
        Search::new(Surface::new(objective, point, root.clone(), map))?.minimum().map(Some)
    };
    let mut theta = start.clone();
    for level in [1.0, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 0.0] {
        if let Some(found) = descend(inner.clone(), &theta)? {
            // With weak instruments the descent can run off toward a plateau at infinity, past
            // which the true minimum lies on the other side.
            let distance = |point: &Point| {
                (Factored::new(root.clone(), 0.0).inverse() * (&point.theta - &theta)).norm()
            };
            let mut best = found;
            if best.as_ref().is_none_or(|point| {
                distance(point) > 2.0 || point.value > 6.0 && inner.size().1 < 500.0
            }) {
                let away =
                    best.as_ref().map(|point| (&theta - &point.theta) / distance(point).max(1e-9));
                for direction in away
                    .into_iter()
                    .chain(root.column_iter().take(4).flat_map(|axis| [axis.into_owned(), -axis]))
                {
                    for length in [5.0, 50.0] {
                        let other =
                            descend(inner.clone(), &(&theta + &direction * length))?.flatten();
                        let is_lower = |other: &Point| {
                            best.as_ref().is_none_or(|best| other.value < best.value - 1e-8)
                        };
                        best = other.filter(is_lower).or(best);
                    }
                }
            }
            return best.filter(|point| distance(point) < 1e5).ok_or(Error::NoRoot);
        }
        if level > 0.0
            && let Some(Some(point)) =
                descend(Arc::new(inner.under(Likelihood::Adjusted(level))), &theta)?
        {
            theta = point.theta;
        }
    }
    Err(Error::Infeasible)
}

/// The population to resample. With surplus equations its chances are the empirical likelihood
/// weights at θ, so that the model holds in it.
pub fn population<'a>(
    urn: &'a OnceLock<Urn>,
    inner: &Inner,
    theta: Option<&Vector>,
) -> Result<&'a Urn> {
    if let Some(urn) = urn.get() {
        return Ok(urn);
    }
    let (local, mut chances) = (inner.sample.local()?, None);
    if let Some(theta) = theta {
        let optimum = inner.under(Likelihood::EMPIRICAL).test(theta.clone(), None, Effort::FULL)?;
        if optimum.status != Status::Converged {
            return Err(Error::Unsupported(
                "no reweighting of the rows meets all the equations, so there is no population to resample",
            ));
        }
        chances = Some(local.unit_weights(theta, &optimum.states[0].query)?);
    }
    Ok(urn.get_or_init(|| local.urn(chances)))
}

impl Profile for Fitted {
    fn estimate(&self) -> Vector {
        self.theta().clone()
    }

    fn size(&self) -> f64 {
        self.inner.sample.units().size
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

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        Search::new(self.surface.clone())?.reach(self, direction, critical)
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let tilted = (self.surplus > 0).then(|| self.theta());
        let sample = self
            .inner
            .sample
            .local()?
            .redrawn(draw, || population(&self.urn, &self.inner, tilted))?;
        Ok(Arc::new(Self::fit(Arc::new(sample), self.inner.likelihood, self.estimate(), false)?))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        let urn = population(&self.urn, &self.inner, (self.surplus > 0).then(|| self.theta()))?;
        match self.rows()? {
            Some(rows) => means::replicator(rows, urn, self.inner.likelihood),
            None => Ok(super::replicate_in_full(self)),
        }
    }

    fn units(&self) -> usize {
        self.inner.sample.units().shape.rows
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.surface.clone()))
    }

    fn rows(&self) -> Result<Option<Frozen>> {
        (self.surplus == 0)
            .then(|| {
                self.inner.sample.local()?.frozen(self.theta(), self.inner.floor.at(self.theta()))
            })
            .transpose()
    }

    fn overidentification(&self) -> Option<(Optimum, usize)> {
        (self.surplus > 0).then(|| (self.surface.lowest.optimum(), self.surplus))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.inner.weights(state)
    }
}
