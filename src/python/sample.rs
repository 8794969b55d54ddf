//! Models under a design, ready to be fitted.

use pyo3::types::PyBytes;

use super::arrays::Table;
use super::callbacks::Callable;
use super::options::Choice;
use super::prelude::*;
use super::profile::Profile;
use crate::likelihood::{Deletions, Spread, System};
use crate::models::{
    self, Callback, Censoring, Grouping, Local, Means, Model, Regression, Remote, Shape, Stacked,
    Strata, Structure, Units,
};
use crate::profile::samples::{self, Fitted};

/// A label for each unit, and a number for each label.
type Labels<'py> = (PyReadonlyArray1<'py, i64>, Array<'py>);

fn labelled((labels, numbers): Labels) -> PyResult<(Arc<[u32]>, Vec<f64>)> {
    let labels = labels.as_array().iter().map(|&label| label as u32).collect();
    Ok((labels, arrays::column(&numbers)?.copied()?))
}

/// The sampling options, and a count for each unit.
#[pyclass(frozen, module = "elratio._core")]
pub struct Design {
    design: Arc<models::Design>,
    counts: Option<Column>,
}

#[pymethods]
impl Design {
    /// `strata` are each unit's stratum, and each stratum's factor on its spread. `censoring` is
    /// each row's run, and for each run but the first, the count that is censored before it and
    /// whether it starts a group's chain.
    #[new]
    #[pyo3(signature = (counts, side, weights, labels, block_length, strata=None, censoring=None))]
    fn new(
        counts: Option<Array>,
        side: Option<&Table>,
        weights: Option<Array>,
        labels: Option<PyReadonlyArray1<i64>>,
        block_length: Option<usize>,
        strata: Option<Labels>,
        censoring: Option<(PyReadonlyArray1<i64>, Array, Vec<bool>)>,
    ) -> PyResult<Self> {
        let labels = labels.as_ref().map(PyReadonlyArray1::as_array);
        room_for(labels.map_or(0, |labels| labels.len()), 1)?;
        let clusters = labels.map(|labels| {
            let labels: Arc<[usize]> = labels.iter().map(|&label| label as usize).collect();
            let count = labels.iter().max().map_or(0, |last| last.saturating_add(1));
            Grouping::Clusters { count, labels }
        });
        let [counts, weights] =
            [counts, weights].map(|array| array.as_ref().map(arrays::column).transpose());
        let side = side.map(|side| side.0.clone());
        let grouping = clusters.or(block_length.map(Grouping::Blocks));
        let strata =
            strata.map(labelled).transpose()?.map(|(labels, shrinks)| Strata { labels, shrinks });
        let censoring = censoring.map(|(runs, censored, firsts)| -> PyResult<_> {
            let (runs, censored) = labelled((runs, censored))?;
            require(firsts.len() == censored.len(), "a mark for each run")?;
            Ok(Censoring { runs, censored, firsts })
        });
        let censoring = censoring.transpose()?;
        require(strata.is_none() || block_length.is_none(), "strata or blocks, not both")?;
        require(
            censoring.is_none() || (grouping.is_none() && strata.is_none()),
            "censoring of rows",
        )?;
        let grouping =
            grouping.or((strata.is_some() || censoring.is_some()).then_some(Grouping::Rows));
        let design =
            Arc::new(models::Design { side, weights: weights?, grouping, strata, censoring });
        Ok(Self { design, counts: counts? })
    }

    fn means(&self, table: &Table, products: Vec<Vec<usize>>) -> PyResult<Sample> {
        let is_valid =
            |factors: &Vec<usize>| factors.iter().max().is_some_and(|&j| j < table.0.width());
        require(products.iter().all(is_valid), "products of the table's columns")?;
        self.sample(Means::new(table.0.clone(), products))
    }

    fn regression(
        &self,
        regressors: &Table,
        instruments: Option<&Table>,
        response: &Table,
        family: &str,
        link: &str,
    ) -> PyResult<Sample> {
        let (regressors, response) = (regressors.0.clone(), response.0.clone());
        let instruments = instruments.map(|table| table.0.clone());
        let (family, link) = (options::named(family)?, options::named(link)?);
        let is_even =
            instruments.iter().chain([&regressors]).all(|table| table.rows() == response.rows());
        require(is_even && response.width() <= 2, "a response for each row")?;
        self.sample(Regression { regressors, instruments, response, family, link })
    }

    /// With no function, it only stands for the shape of a remote sample.
    fn callback(
        &self,
        function: Option<Bound<PyAny>>,
        rows: usize,
        equations: usize,
        bounds: Vec<(f64, f64)>,
    ) -> PyResult<Sample> {
        let shape =
            Shape { rows, equations, parameters: bounds.len(), structure: Structure::Costly };
        let mut hosts = Hosts::default();
        let function = match function {
            Some(function) => hosts.add(function, (rows, equations))?,
            None => Callable::absent(),
        };
        let mut model = Callback::new(Arc::new(function), shape);
        model.bounds = bounds;
        Ok(Sample { hosts, ..self.sample(model)? })
    }

    /// The models of these samples as groups of one, whose rows come first among `rows`.
    fn stacked(&self, py: Python, groups: Vec<PyRef<Sample>>, rows: usize) -> PyResult<Sample> {
        let models = groups.iter().map(|group| Ok(group.sample.local()?.model().clone()));
        let models = models.collect::<PyResult<Vec<_>>>()?;
        let used: usize = models.iter().map(|model| model.shape().rows).sum();
        require(used <= rows, "a row for each of the groups'")?;
        let hosts = Hosts::of(py, groups.iter().map(|group| &group.hosts));
        Ok(Sample { hosts, ..self.sample(Stacked::new(models, rows))? })
    }

    fn quantile(
        &self,
        py: Python,
        values: Array,
        ordered: PyReadonlyArray1<f64>,
        level: f64,
        choice: Choice,
    ) -> PyResult<Profile> {
        let (values, likelihood) = (arrays::column(&values)?, options::likelihood(choice)?);
        let ordered = ordered.as_slice()?;
        self.check(values.rows())?;
        require(!ordered.is_empty() && ordered.len() == values.rows(), "the values in order")?;
        let (design, counts) = (self.design.clone(), self.counts.clone());
        Profile::build(py, Hosts::default(), || {
            samples::quantile(
                values,
                ordered,
                level,
                design,
                counts,
                likelihood,
                choice.0 == options::EXACT,
            )
        })
    }
}

impl Design {
    /// Whether every option fits a model of this many rows.
    fn check(&self, rows: usize) -> PyResult<()> {
        let models::Design { side, weights, grouping, strata, censoring } = &*self.design;
        let fits = match grouping {
            Some(Grouping::Clusters { labels, count }) => labels.len() == rows && *count <= rows,
            Some(Grouping::Blocks(length)) => (1..=rows).contains(length),
            _ => true,
        };
        require(fits, "clusters or blocks of these rows")?;
        let units = grouping.as_ref().map_or(rows, |grouping| grouping.units(rows));
        let is_even = side.iter().all(|side| side.rows() == rows)
            && weights.iter().all(|weights| weights.rows() == rows)
            && self.counts.iter().all(|counts| counts.rows() == units);
        let strata = strata.iter().map(|given| (&given.labels, given.shrinks.len()));
        let runs = censoring.iter().map(|given| (&given.runs, given.censored.len() + 1));
        let is_labelled = strata.chain(runs).all(|(labels, count)| {
            labels.len() == units && labels.iter().all(|&label| (label as usize) < count)
        });
        require(is_even && is_labelled, "each option for each row")
    }

    fn sample(&self, model: impl Model + 'static) -> PyResult<Sample> {
        let Shape { rows, equations, parameters, .. } = model.shape();
        self.check(rows)?;
        require((1..=equations).contains(&parameters), "an equation for each parameter")?;
        room_for(equations.saturating_mul(equations), 32)?;
        let sample = Local::new(Arc::new(model), self.design.clone(), self.counts.clone());
        Ok(Sample { sample: Arc::new(sample), hosts: Hosts::default() })
    }
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Sample {
    sample: Arc<dyn models::Sample>,
    hosts: Hosts,
}

#[pymethods]
impl Sample {
    fn __traverse__(&self, visit: PyVisit) -> std::result::Result<(), PyTraverseError> {
        self.hosts.visit(visit)
    }

    /// A sample shaped like this one, whose rows `broadcast` reaches.
    fn remote(
        &self,
        broadcast: Bound<PyAny>,
        rows: usize,
        units: usize,
        total: f64,
    ) -> PyResult<Self> {
        let mut shape = Shape { rows: units, ..self.sample.units().shape };
        // A block keeps nothing between passes, so putting off a derivative would save no calls.
        if shape.structure == Structure::Costly {
            shape.structure = Structure::General;
        }
        let units = Units { shape, total, size: total, discount: 1.0, is_replicate: false };
        let mut hosts = Hosts::default();
        let workers = Box::new(hosts.add(broadcast, (0, 0))?);
        Ok(Self {
            sample: Arc::new(Remote { workers, units, rows, like: self.sample.local()?.clone() }),
            hosts,
        })
    }

    /// This block's answer to a remote sample's request.
    fn answer<'py>(&self, py: Python<'py>, request: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &run(py, true, || models::answer(&*self.sample, request))?))
    }

    /// At θ = 0: the rows' mean, their whitening, and the columns that depend on earlier ones.
    fn spread<'py>(
        &self,
        py: Python<'py>,
        floor: Array,
    ) -> PyResult<(Floats<'py>, Grid<'py>, Vec<usize>)> {
        let Shape { equations, parameters, .. } = self.sample.units().shape;
        let (floor, origin) = (arrays::vector(&floor, equations)?, Vector::zeros(parameters));
        let Spread { mean, span, .. } =
            run(py, self.hosts.any(), || Spread::new(&*self.sample, &origin, &floor, None))?;
        Ok((from_vector(py, &mean), from_matrix(py, &span.whitening)?, span.dependent))
    }

    /// This block's part in the Jacobian of the conditions that an estimate meets.
    fn system<'py>(&self, py: Python<'py>, theta: Array, multiplier: Array) -> PyResult<Grid<'py>> {
        let (q, p) = self.shape();
        let (theta, multiplier) = (arrays::vector(&theta, p)?, arrays::vector(&multiplier, q)?);
        let find = || System { sample: self.sample.local()?, theta: &theta, multiplier }.jacobian();
        from_matrix(py, &run(py, true, find)?)
    }

    /// The change in θ from leaving out each of this block's units, given the `whole` Jacobian.
    fn deletions<'py>(
        &self,
        py: Python<'py>,
        theta: Array,
        multiplier: Array,
        whole: Array,
    ) -> PyResult<Grid<'py>> {
        let (q, p) = self.shape();
        let (theta, multiplier) = (arrays::vector(&theta, p)?, arrays::vector(&multiplier, q)?);
        let whole = arrays::matrix(&whole, if q > p { q + p } else { p })?;
        require(whole.is_square(), "a square Jacobian")?;
        let system = System { sample: self.sample.local()?, theta: &theta, multiplier };
        from_matrix(py, &run(py, true, || Deletions::new(system, whole)?.changes())?.transpose())
    }

    /// The numbers of equations and of parameters.
    fn shape(&self) -> (usize, usize) {
        let Shape { equations, parameters, .. } = self.sample.units().shape;
        (equations, parameters)
    }

    /// Where Gauss and Newton's method ends, with no search for a better optimum elsewhere.
    fn nearest<'py>(&self, py: Python<'py>, start: Array) -> PyResult<Floats<'py>> {
        let start = arrays::vector(&start, self.shape().1)?;
        let found = run(py, self.hosts.any(), || crate::likelihood::solve(&*self.sample, start))?;
        Ok(from_vector(py, &found.theta))
    }

    fn fit(&self, py: Python, choice: Choice, start: Array) -> PyResult<Profile> {
        let start = arrays::vector(&start, self.sample.units().shape.parameters)?;
        let likelihood = options::likelihood(choice)?;
        Profile::build(py, Hosts::of(py, [&self.hosts]), || {
            Ok(Arc::new(Fitted::new(self.sample.clone(), likelihood, start)?))
        })
    }
}
