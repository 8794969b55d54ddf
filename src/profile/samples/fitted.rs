//! A sample of smooth estimating equations, at its maximum likelihood estimate.

use super::fixed_rows;
use crate::likelihood::{
    self, Deletions, Floor, Inner, Moments, Population, Sandwich, System, maximise,
};
use crate::models::{Local, Sample};
use crate::profile::prelude::*;

pub struct Fitted {
    inner: Arc<Inner>,
    surface: Surface,
    surplus: usize,
    population: Population,
}

impl Fitted {
    pub fn new(sample: Arc<dyn Sample>, likelihood: Likelihood, start: Vector) -> Result<Self> {
        Self::fit(sample, likelihood, start, true)
    }

    /// A resample may lose the rows that determine a parameter. Unless `strict`, such a parameter
    /// stays at its start.
    fn fit(
        mut sample: Arc<dyn Sample>,
        likelihood: Likelihood,
        start: Vector,
        strict: bool,
    ) -> Result<Self> {
        let mut moments = likelihood::solve(&*sample, start)?;
        if let Some(condensed) = sample.condensed(
            &moments.theta,
            &moments.totals,
            likelihood == Likelihood::EMPIRICAL,
        )? {
            sample = Arc::new(condensed);
            moments = likelihood::solve(&*sample, moments.theta)?;
        }
        let mut sandwich = Sandwich::new(&*sample, &moments)?;
        if strict && !sandwich.is_identified {
            return Err(Error::Unidentified);
        }
        let floor =
            Floor { slopes: Some(moments.jacobian.abs()), fixed: moments.coarseness(&*sample) };
        let mut inner = Inner::new(sample.clone(), likelihood, floor);
        inner.basis = (!sandwich.span.is_plain).then(|| sandwich.span.whitening.clone());
        let inner = Arc::new(inner);
        let surplus = sandwich.surplus;
        let mut lowest;
        if surplus == 0 {
            lowest = moments.point(&inner)?.ok_or(Error::NoRoot)?;
            // What is left must be no more than the rounding of θ explains.
            let rounding = moments.theta.abs() * (1e3 * f64::EPSILON);
            if lowest.value
                > 1e-9 + rounding.dot(&(lowest.gauss_newton.abs() * &rounding)).min(0.01)
            {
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
        Ok(Self { inner, surface, surplus, population: Population::default() })
    }

    fn urn(&self) -> Result<&Urn> {
        self.population.urn(&self.inner, (self.surplus > 0).then(|| self.theta()))
    }

    fn system(&self) -> Result<Deletions<'_>> {
        let mut multiplier = self.describe(&self.surface.lowest.optimum().states[0])?.1;
        // The weights are 1/(1 + λᵀz) only here. Elsewhere the deletions take them to be equal.
        let sample = self.inner.sample.local()?;
        multiplier *=
            f64::from(self.inner.likelihood == Likelihood::EMPIRICAL && !sample.has_offsets());
        let system = System { sample, theta: self.theta(), multiplier };
        let whole = system.jacobian()?;
        Deletions::new(system, whole)
    }

    fn theta(&self) -> &Vector {
        &self.surface.lowest.theta
    }
}

impl Questions for Fitted {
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
        reach(self, Some(&Search::new(self.surface.clone())?), direction, critical)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.surface.clone()))
    }
}

impl Resampling for Fitted {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let sample = self.inner.sample.local()?.redrawn(draw, || self.urn())?;
        Ok(Arc::new(Self::fit(Arc::new(sample), self.inner.likelihood, self.estimate(), false)?))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        let urn = self.urn()?;
        if let Some(rows) = self.rows()? {
            return fixed_rows::replicator(rows, urn, self.inner.likelihood);
        }
        let general = Hypothesis::new(Search::new(self.surface.clone())?, self.estimate());
        let (sample, general) = (self.inner.sample.local()?, general.replicator(self)?);
        fixed_rows::stratified(sample, self.theta(), urn, general)
    }

    fn sources(&self) -> Result<Option<Vec<Source<'_>>>> {
        Ok(Some(vec![(self.urn()?, Vec::new())]))
    }

    fn units(&self) -> usize {
        self.inner.sample.drawn_units()
    }

    fn deletions(&self) -> Result<Matrix> {
        self.system()?.changes()
    }

    fn influences(&self, slopes: &Matrix) -> Result<Matrix> {
        self.system()?.influences(slopes)
    }

    fn lone_directions(&self) -> Result<Matrix> {
        self.system()?.lone_directions()
    }

    fn rows(&self) -> Result<Option<Snapshot>> {
        let has_offsets = self.inner.sample.local().is_ok_and(Local::has_offsets);
        (self.surplus == 0 && !has_offsets)
            .then(|| {
                self.inner.sample.local()?.snapshot(self.theta(), self.inner.floor.at(self.theta()))
            })
            .transpose()
    }
}

impl Reporting for Fitted {
    fn overidentification(&self) -> Option<(Optimum, usize)> {
        (self.surplus > 0).then(|| (self.surface.lowest.optimum(), self.surplus))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.inner.weights(state)
    }
}
