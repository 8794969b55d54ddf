//! The mean of independent rows. A test needs no outer search, and a scalar mean under the
//! empirical likelihood has a fast path for everything.

use super::fixed_rows::replicator;
use crate::dual::{Query, ROUNDING, Scalar, Totals};
use crate::likelihood::{Floor, Inner, Population, Spread};
use crate::linalg::unit_scale;
use crate::models::{Local, Sample};
use crate::parallel::cached;
use crate::profile::prelude::*;
use crate::search::Objective;

/// With this many rows, it pays to save a pass.
const MANY_ROWS: usize = 4096;
/// With no more columns than this, their products cost less than reading them again.
const FEW_COLUMNS: usize = 32;

/// Fails with [`Error::Undefined`] if a value is not finite. A test starts from the multiplier
/// `start`, if there is one.
pub fn mean(
    table: Table,
    counts: Option<Column>,
    likelihood: Likelihood,
    start: Option<Vector>,
) -> Result<Shared> {
    let total = counts.as_ref().map_or(table.rows() as f64, Column::sum);
    if let (Some(x), Likelihood::EMPIRICAL) = (table.single(), likelihood) {
        let solver = Scalar::new(x.clone(), counts.clone(), total)?;
        let start = start.map_or(f64::NAN, |start| start[0]);
        let (general, values) = (OnceLock::new(), OnceLock::new());
        return Ok(Arc::new(ScalarMean { solver, table, counts, total, start, general, values }));
    }
    let is_fused = counts.is_none() && table.rows() >= MANY_ROWS && table.width() <= FEW_COLUMNS;
    let (extents, products) = match if is_fused { table.extents_and_products()? } else { None } {
        Some((extents, products)) => (extents, Some(products)),
        None => (table.extents(counts.as_ref())?, None),
    };
    let estimate = collect(extents.iter().map(|extent| extent.mean));
    if !is_finite(&estimate) {
        return Err(Error::Undefined);
    }
    let scales = collect(extents.iter().map(|extent| extent.scale()));
    Ok(Arc::new(Mean { start, products, ..Mean::new(table, counts, likelihood, estimate, scales) }))
}

/// θ is the mean times a power of two, so a row is x − μ with one rounding.
struct Mean {
    table: Table,
    inner: Inner,
    estimate: Vector,
    scales: Vector,
    start: Option<Vector>,
    /// The sum of the rows' products at the estimate, if that came with it.
    products: Option<Matrix>,
    spread: OnceLock<Spread>,
    search: OnceLock<Search>,
    population: Population,
}

impl Mean {
    fn new(
        table: Table,
        counts: Option<Column>,
        likelihood: Likelihood,
        estimate: Vector,
        scales: Vector,
    ) -> Self {
        let scaled = table.clone().conditioned((&scales * 0.0).as_slice(), scales.as_slice());
        let sample = Local::of_rows(scaled, counts);
        // A single column is never judged to be constant unless it is.
        let fixed = sample.epsilons() * (f64::from(scales.len() > 1) / ROUNDING);
        let inner = Inner::new(Arc::new(sample), likelihood, Floor { slopes: None, fixed });
        let (spread, search, population) = Default::default();
        Self {
            table,
            inner,
            estimate,
            scales,
            start: None,
            products: None,
            spread,
            search,
            population,
        }
    }

    fn urn(&self) -> Result<&Urn> {
        self.population.urn(&self.inner, None)
    }

    fn theta(&self) -> Vector {
        self.estimate.component_mul(&self.scales)
    }

    fn snapshot(&self) -> Result<Snapshot> {
        let snapshot = self
            .inner
            .sample
            .local()?
            .snapshot(&self.theta(), self.inner.floor.at(&self.theta()))?;
        Ok(Snapshot { units: self.scales.map(f64::recip), ..snapshot })
    }

    fn spread(&self) -> Result<&Spread> {
        let theta = self.theta();
        cached(&self.spread, || {
            let totals = |gram| Totals { gradient: &theta * 0.0, gram, ..Totals::default() };
            let known = self.products.clone().map(totals);
            Spread::new(&*self.inner.sample, &theta, &self.inner.floor.at(&theta), known.as_ref())
        })
    }

    /// Newton's first step, from the covariance, which saves a large sample a pass.
    fn first_step(&self, theta: &Vector) -> Result<Option<Vector>> {
        if self.inner.likelihood != Likelihood::EMPIRICAL || self.table.rows() < MANY_ROWS {
            return Ok(None);
        }
        let Spread { span, .. } = self.spread()?;
        let gap = span.whitening.tr_mul(&(self.theta() - theta));
        Ok(span.is_plain.then(|| &span.whitening * &gap / (1.0 + gap.norm_squared())))
    }

    fn searched(&self) -> Result<&Search> {
        cached(&self.search, || {
            let Spread { span, root, gram, .. } = self.spread()?;
            let mut inner = Inner {
                basis: (!span.is_plain).then(|| span.whitening.clone()),
                ..self.inner.clone()
            };
            let totals = Totals { gram: gram.clone(), ..Totals::default() };
            let is_empirical = span.is_plain && inner.likelihood == Likelihood::EMPIRICAL;
            if let Some(condensed) = inner.sample.condensed(&self.theta(), &totals, is_empirical)? {
                inner.sample = Arc::new(condensed);
            }
            let mut lowest =
                inner.evaluate(&self.theta(), None, Effort::FULL)?.point().ok_or(Error::NoRoot)?;
            lowest.value = 0.0;
            let root = root / self.size().sqrt();
            let map = Matrix::from_diagonal(&self.scales.map(f64::recip));
            Search::new(Surface::new(Arc::new(inner), lowest, root, Affine::linear(map)))
        })
    }
}

impl Questions for Mean {
    fn estimate(&self) -> Vector {
        self.estimate.clone()
    }

    fn size(&self) -> f64 {
        self.inner.sample.units().size
    }

    fn rank(&self) -> Result<usize> {
        Ok(self.spread()?.root.ncols())
    }

    fn root(&self) -> Result<Matrix> {
        Ok(scale_rows(&self.spread()?.root / self.size().sqrt(), &self.scales.map(f64::recip)))
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let theta = value.component_mul(&self.scales);
        // The scaled data are within ±4, and the squares of rows beyond this would overflow.
        if self.inner.likelihood.has_edge() && theta.amax() > 4.0 {
            return Ok(Optimum::outside());
        }
        let start = match &self.start {
            Some(start) => Some(start.component_div(&self.scales)),
            None => self.first_step(&theta)?,
        };
        self.inner.test(theta, start, Effort::FULL)
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        reach(self, Some(self.searched()?), direction, critical)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.searched()?.surface.clone()))
    }
}

impl Resampling for Mean {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let sample = self.inner.sample.local()?.redrawn(draw, || self.urn())?;
        mean(self.table.clone(), sample.counts().cloned(), self.inner.likelihood, None)
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        replicator(self.snapshot()?, self.urn()?, self.inner.likelihood)
    }

    fn sources(&self) -> Result<Option<Vec<Source<'_>>>> {
        Ok(Some(vec![(self.urn()?, Vec::new())]))
    }

    fn units(&self) -> usize {
        self.table.rows()
    }

    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        Ok(&self.estimate + (&self.estimate - self.table.row(unit)) / (self.size() - 1.0))
    }

    fn rows(&self) -> Result<Option<Snapshot>> {
        self.snapshot().map(Some)
    }
}

impl Reporting for Mean {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        let (theta, multiplier) = state.get::<Solved>()?.describe();
        Ok((theta.component_div(&self.scales), multiplier.component_mul(&self.scales)))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.inner.weights(state)
    }
}

struct ScalarMean {
    solver: Scalar,
    table: Table,
    counts: Option<Column>,
    total: f64,
    start: f64,
    general: OnceLock<Mean>,
    /// The data, adjacent in memory, for resamples to be drawn from.
    values: OnceLock<Vec<f64>>,
}

impl ScalarMean {
    fn scale(&self) -> f64 {
        let (low, high) = self.solver.range();
        unit_scale(low.abs().max(high.abs()))
    }

    fn general(&self) -> &Mean {
        self.general.get_or_init(|| {
            let (table, counts) = (self.table.clone(), self.counts.clone());
            Mean::new(table, counts, Likelihood::EMPIRICAL, self.estimate(), scalar(self.scale()))
        })
    }
}

impl Questions for ScalarMean {
    fn estimate(&self) -> Vector {
        scalar(self.solver.mean())
    }

    fn size(&self) -> f64 {
        self.total
    }

    fn rank(&self) -> Result<usize> {
        let (low, high) = self.solver.range();
        Ok(usize::from(low < high))
    }

    fn root(&self) -> Result<Matrix> {
        Ok(Matrix::from_element(1, 1, self.solver.standard_error()))
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let solution = self.solver.test(value[0], self.start)?;
        let (iterations, decrement) = (solution.iterations, solution.decrement);
        Ok(match solution.status {
            Status::Converged => {
                let query = Query::empirical(self.total, solution.multiplier / self.scale());
                let state = Solved::state(value * self.scale(), query);
                let optimum = Optimum::converged(solution.statistic, vec![state]);
                Optimum { iterations, decrement, ..optimum }
            }
            Status::Outside => Optimum::outside(),
            _ => Optimum { iterations, ..Optimum::failed() },
        })
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        self.solver.end(sign, critical)?.map_or_else(|| end(self, sign, critical), Ok)
    }

    /// A large sample's questions are nearly always answered by its power sums.
    fn cost(&self) -> f64 {
        50.0
    }

    fn surface(&self) -> Result<Option<Surface>> {
        self.general().surface()
    }
}

impl Resampling for ScalarMean {
    fn is_scalar_mean(&self) -> bool {
        true
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let general = self.general();
        if let (Draw::Random(stream, _), Some(x)) = (draw, self.table.single()) {
            let urn = general.urn()?;
            let values = cached(&self.values, || x.copied())?;
            if let Some(drawn) = urn.values(&mut stream.generator(), values)? {
                return mean(Table::new(vec![drawn.into()]), None, Likelihood::EMPIRICAL, None);
            }
        }
        general.redrawn(draw)
    }

    delegate! { to self.general() {
        fn replicator(&self) -> Result<Replicator<'_>>;
        fn sources(&self) -> Result<Option<Vec<Source<'_>>>>;
        fn estimate_without(&self, unit: usize) -> Result<Vector>;
        fn rows(&self) -> Result<Option<Snapshot>>;
    } }

    fn units(&self) -> usize {
        self.table.rows()
    }
}

impl Reporting for ScalarMean {
    delegate! { to self.general() {
        fn describe(&self, state: &State) -> Result<(Vector, Vector)>;
        fn weights(&self, state: &State) -> Result<Vec<f64>>;
    } }
}
