//! Profiles, and the questions that can be put to them.

use numpy::PyArrayMethods;
use numpy::npyffi::NPY_ORDER::NPY_FORTRANORDER;

use super::effects::Effects;
use super::options::Choice;
use super::paged::Paged;
use super::prelude::*;
use crate::calibration::{Pooled, PseudoValues};
use crate::error::Result;
use crate::linalg::scalar;
use crate::profile::derived::{self, Formula, Formulas};
use crate::profile::{self, Shared};
use crate::search::map::{Affine, Composition, Stack};
use crate::{calibration, parallel, search};

#[pyclass(frozen, module = "elratio._core")]
pub struct Profile {
    pub shared: Shared,
    hosts: Hosts,
    /// Whether it is a short column's mean, whose answers cost less than releasing the GIL does.
    is_brief: bool,
}

const BRIEF: usize = 1000;

fn is_range(range: &[(f64, f64)], width: usize) -> bool {
    width > 0 && range.len() == width && range.iter().all(|(low, high)| low <= high)
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Optimum(search::Optimum);

#[pymethods]
impl Optimum {
    fn unpack(&self) -> (u8, f64, usize, f64) {
        options::unpack(&self.0)
    }
}

impl Optimum {
    fn state(&self, index: usize) -> PyResult<&search::State> {
        require(index < self.0.states.len(), "a converged sample")?;
        Ok(&self.0.states[index])
    }
}

impl Profile {
    pub fn build(
        py: Python,
        hosts: Hosts,
        make: impl FnOnce() -> Result<Shared> + Send,
    ) -> PyResult<Self> {
        Ok(Self { shared: run(py, hosts.any(), make)?, hosts, is_brief: false })
    }

    fn ask<T: Send>(
        &self,
        py: Python,
        question: impl FnOnce(&dyn profile::Profile) -> Result<T> + Send,
    ) -> PyResult<T> {
        run(py, self.hosts.any(), || question(&*self.shared))
    }

    fn width(&self) -> usize {
        self.shared.estimate().len()
    }

    fn derived(
        &self,
        py: Python,
        make: impl FnOnce(Shared) -> Result<Shared> + Send,
    ) -> PyResult<Self> {
        Self::build(py, Hosts::of(py, [&self.hosts]), || make(self.shared.clone()))
    }
}

#[pymethods]
impl Profile {
    fn __traverse__(&self, visit: PyVisit) -> std::result::Result<(), PyTraverseError> {
        self.hosts.visit(visit)
    }

    #[staticmethod]
    #[pyo3(signature = (arrays, counts, choice, start, support=None))]
    fn mean(
        py: Python,
        arrays: Vec<Array>,
        counts: Option<Array>,
        choice: Choice,
        start: Option<Array>,
        support: Option<[f64; 2]>,
    ) -> PyResult<Self> {
        let table = arrays::table(&arrays)?;
        let counts = arrays::column_of(counts, table.rows())?;
        let start = start.map(|start| arrays::vector(&start, table.width())).transpose()?;
        require(table.rows() > 0, "at least one row")?;
        let is_brief = table.rows() <= BRIEF && table.width() == 1 && choice.0 == "empirical";
        let make = || options::mean(table, counts, choice, start, support);
        if is_brief {
            Ok(Self { shared: make()?, hosts: Hosts::default(), is_brief })
        } else {
            Self::build(py, Hosts::default(), make)
        }
    }

    /// The statistic of a calibrated fit. `bounds` cut the rows into independent samples.
    #[staticmethod]
    fn pooled(
        py: Python,
        rows: Array,
        counts: Option<Array>,
        bounds: Vec<usize>,
        estimate: Array,
        range: Vec<(f64, f64)>,
        smoothing: [f64; 2],
    ) -> PyResult<Self> {
        let rows = arrays::table(&[rows])?;
        let counts = arrays::column_of(counts, rows.rows())?;
        let estimate = arrays::vector(&estimate, rows.width())?;
        let is_cut = bounds.len() > 1
            && bounds.is_sorted_by(|a, b| a < b)
            && bounds.last() == Some(&rows.rows());
        require(is_cut && is_range(&range, rows.width()), "samples of these rows, and a range")?;
        let samples = bounds.windows(2).map(|cut| cut[0]..cut[1]).collect();
        let values = PseudoValues { rows, counts, samples, smoothing };
        Self::build(py, Hosts::default(), || Ok(Arc::new(Pooled::new(values, estimate, range)?)))
    }

    #[staticmethod]
    fn paged(py: Python, host: Bound<PyAny>, centre: &Self) -> PyResult<Self> {
        require(centre.width() == 1, "a scalar profile")?;
        let mut hosts = Hosts::default();
        let paged = Paged { host: hosts.add(host, (1, 1))?, centre: centre.shared.clone() };
        Self::build(py, hosts, || Ok(Arc::new(paged)))
    }

    #[staticmethod]
    fn joined(py: Python, parts: Vec<PyRef<Self>>) -> PyResult<Self> {
        require(!parts.is_empty(), "something to join")?;
        let shared = derived::joined(parts.iter().map(|part| part.shared.clone()).collect());
        Self::build(py, Hosts::of(py, parts.iter().map(|part| &part.hosts)), || Ok(shared))
    }

    #[pyo3(signature = (matrix, offset, range=None))]
    fn affine(
        &self,
        py: Python,
        matrix: Array,
        offset: Array,
        range: Option<Vec<(f64, f64)>>,
    ) -> PyResult<Self> {
        let matrix = arrays::matrix(&matrix, self.width())?;
        require(
            matrix.nrows() > 0 && range.iter().all(|range| is_range(range, matrix.nrows())),
            "at least one output, and a range for each",
        )?;
        let map = Affine { offset: arrays::vector(&offset, matrix.nrows())?, matrix };
        self.derived(py, |source| derived::mapped(source, Arc::new(map), range))
    }

    /// Built-in functions of the parameters, each then scaled and offset.
    fn formulas(
        &self,
        py: Python,
        formulas: Vec<(String, usize)>,
        scales: Array,
        offset: Array,
        range: Vec<(f64, f64)>,
    ) -> PyResult<Self> {
        let formulas: Vec<(Formula, usize)> = formulas
            .iter()
            .map(|(name, first)| Ok((options::named(name)?, *first)))
            .collect::<PyResult<_>>()?;
        let fits = formulas
            .iter()
            .all(|(formula, first)| first.saturating_add(formula.inputs()) <= self.width());
        require(fits && is_range(&range, formulas.len()), "the inputs and range of each formula")?;
        let outer = Arc::new(Affine {
            matrix: Matrix::from_diagonal(&arrays::vector(&scales, range.len())?),
            offset: arrays::vector(&offset, range.len())?,
        });
        let map = Composition { outer, middle: range.len(), inner: Arc::new(Formulas(formulas)) };
        self.derived(py, |source| derived::mapped(source, Arc::new(map), Some(range)))
    }

    fn averaged(&self, py: Python, effects: &Effects) -> PyResult<Self> {
        require(effects.width == self.width(), "effects of these coefficients")?;
        self.derived(py, |source| derived::mapped(source, effects.map.clone(), None))
    }

    fn transformed(&self, py: Python, function: Bound<PyAny>) -> PyResult<Self> {
        let outputs = function.getattr("outputs")?.extract()?;
        let mut hosts = Hosts::of(py, [&self.hosts]);
        require(outputs > 0, "at least one output")?;
        let map = Arc::new(hosts.add(function, (outputs, 1))?);
        Self::build(py, hosts, || derived::mapped(self.shared.clone(), map, None))
    }

    /// Smooth functions of this one's parameters, which were each derived from it, as one vector.
    fn side_by_side(&self, py: Python, parts: Vec<PyRef<Self>>) -> PyResult<Self> {
        let (mut maps, mut range) = (Vec::new(), Vec::new());
        for part in &parts {
            let each =
                part.shared.surface()?.filter(|each| each.lowest.theta.len() == self.width());
            maps.extend(each.map(|each| (each.map, 0..self.width(), part.width())));
            range.extend(part.shared.range());
        }
        require(!maps.is_empty() && maps.len() == parts.len(), "smooth functions of this profile")?;
        self.derived(py, |source| derived::mapped(source, Arc::new(Stack(maps)), Some(range)))
    }

    fn ratio(&self, py: Python) -> PyResult<Self> {
        require(self.width() == 2, "a pair")?;
        self.derived(py, derived::ratio)
    }

    fn extended(&self, py: Python, constant: f64) -> PyResult<Self> {
        self.derived(py, |source| Ok(options::extended(source, constant)))
    }

    /// This working likelihood, whose covariance has the first root, for a design with the second.
    fn rescaled(&self, py: Python, working: Array, design: Array, size: f64) -> PyResult<Self> {
        let root = |rows: &Array| arrays::matrix(rows, self.width()).map(|rows| rows.transpose());
        let roots = [root(&working)?, root(&design)?];
        self.derived(py, |source| Ok(Arc::new(derived::Rescaled::new(source, roots, size)?)))
    }

    fn estimate<'py>(&self, py: Python<'py>) -> Floats<'py> {
        from_vector(py, &self.shared.estimate())
    }

    fn centre<'py>(&self, py: Python<'py>) -> Floats<'py> {
        from_vector(py, &self.shared.centre())
    }

    fn size(&self) -> f64 {
        self.shared.size()
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.shared.range()
    }

    fn is_stepped(&self) -> bool {
        self.shared.is_stepped()
    }

    fn rank(&self, py: Python) -> PyResult<usize> {
        self.ask(py, |profile| profile.rank())
    }

    /// The parameter's derivatives in the θ of its samples, at the estimate.
    fn slopes<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        let slopes = |surface: search::Surface| surface.map.jacobian(&surface.lowest.theta);
        let found = self.ask(py, |profile| profile.surface()?.map(slopes).transpose())?;
        require(found.is_some(), "a smooth profile")?;
        from_matrix(py, &found.unwrap_or_default())
    }

    fn root<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        from_matrix(py, &self.ask(py, |profile| profile.root())?)
    }

    fn test(&self, py: Python, value: Vec<f64>) -> PyResult<Optimum> {
        if self.is_brief && value.len() == 1 {
            return Ok(Optimum(self.shared.test(&value.into())?));
        }
        require(value.len() == self.width(), "a value for each parameter")?;
        self.ask(py, |profile| profile::test(profile, value.into())).map(Optimum)
    }

    /// The statistic at each row of `values`.
    fn statistics<'py>(&self, py: Python<'py>, values: Array) -> PyResult<Floats<'py>> {
        let values = arrays::matrix(&values, self.width())?;
        let statistics = self.ask(py, |profile| {
            let mut statistics = Vec::with_capacity(values.nrows());
            // An optimum is far larger than its statistic, so only some are held at once.
            for rows in parallel::pieces(0..values.nrows(), 1024) {
                let wanted: Vec<_> =
                    rows.map(|row| (profile, values.row(row).transpose())).collect();
                statistics.extend(
                    profile::tests(&wanted, f64::INFINITY)?.iter().map(search::Optimum::value),
                );
            }
            Ok(statistics)
        })?;
        Ok(PyArray1::from_vec(py, statistics))
    }

    /// For each scalar profile, the test of a value. A statistic above `ceiling` may be given as that.
    #[staticmethod]
    fn tests(py: Python, wanted: Vec<(PyRef<Self>, f64)>, ceiling: f64) -> PyResult<Vec<Optimum>> {
        require(wanted.iter().all(|(profile, _)| profile.width() == 1), "scalar profiles")?;
        let calls_back = wanted.iter().any(|(profile, _)| profile.hosts.any());
        let wanted: Vec<_> =
            wanted.iter().map(|(profile, value)| (&*profile.shared, scalar(*value))).collect();
        Ok(run(py, calls_back, || profile::tests(&wanted, ceiling))?
            .into_iter()
            .map(Optimum)
            .collect())
    }

    /// For each scalar profile, the end on the side `sign` at `critical`.
    #[staticmethod]
    fn ends(py: Python, wanted: Vec<(PyRef<Self>, f64, f64)>) -> PyResult<Vec<f64>> {
        require(wanted.iter().all(|(profile, ..)| profile.width() == 1), "scalar profiles")?;
        let calls_back = wanted.iter().any(|(profile, ..)| profile.hosts.any());
        let wanted: Vec<_> = wanted
            .iter()
            .map(|(profile, sign, critical)| (&*profile.shared, *sign, *critical))
            .collect();
        run(py, calls_back, || profile::ends(&wanted))
    }

    /// Both ends for a scalar profile, with the least overhead.
    fn interval(&self, py: Python, critical: f64) -> PyResult<(f64, f64)> {
        if self.is_brief && critical.is_finite() {
            return Ok((self.shared.end(-1.0, critical)?, self.shared.end(1.0, critical)?));
        }
        require(self.width() == 1, "a scalar profile")?;
        let ends = self.ask(py, |profile| {
            profile::ends(&[(profile, -1.0, critical), (profile, 1.0, critical)])
        })?;
        Ok((ends[0], ends[1]))
    }

    /// The ends of every piece of a scalar profile's confidence set, in order.
    fn pieces(&self, py: Python, critical: f64) -> PyResult<Vec<f64>> {
        require(self.width() == 1, "a scalar profile")?;
        self.ask(py, |profile| profile::pieces(profile, critical))
    }

    fn boundary<'py>(&self, py: Python<'py>, critical: f64, points: usize) -> PyResult<Grid<'py>> {
        require(self.width() == 2 && points > 0, "two parameters, and some points")?;
        from_matrix(py, &self.ask(py, |profile| profile::boundary(profile, critical, points))?)
    }

    /// With `is_refitted`, each resample is fitted and tested as an original sample, as a check.
    #[pyo3(signature = (seed, start, stop, is_refitted=false))]
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        start: usize,
        stop: usize,
        is_refitted: bool,
    ) -> PyResult<Floats<'py>> {
        // Rows that are fixed at the estimate are resampled with no further calls.
        let calls_back = self.hosts.any()
            && (is_refitted || self.ask(py, |profile| Ok(profile.rows()?.is_none()))?);
        super::watch::silence();
        let statistics = run(py, calls_back, || {
            let replicator = match is_refitted {
                true => profile::refitted(&*self.shared, false),
                false => self.shared.replicator()?,
            };
            calibration::bootstrap(&replicator, seed, start..stop)
        })?;
        Ok(PyArray1::from_vec(py, statistics))
    }

    /// For tests: how many problems on this profile's objective have taken each route so far.
    fn _routes(&self) -> Vec<(String, usize)> {
        let routes =
            self.shared.end_search().into_iter().flat_map(|search| search.surface.routes());
        routes.map(|(route, count)| (format!("{route:?}"), count)).collect()
    }

    fn influence<'py>(&self, py: Python<'py>) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, self.ask(py, calibration::influence)?))
    }

    /// The change in the estimate from leaving out each unit, one to a row.
    fn deletions<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        from_matrix(py, &self.ask(py, |profile| profile.deletions())?.transpose())
    }

    /// Each unit's part in the estimate's error, to first order, one to a row, through these slopes.
    fn influences<'py>(&self, py: Python<'py>, slopes: Array) -> PyResult<Grid<'py>> {
        let slopes = arrays::matrix(&slopes, self.width())?;
        let found = self.ask(py, |profile| profile.influences(&slopes))?;
        let shape = [found.nrows(), found.ncols()];
        PyArray1::from_vec(py, found.data.into()).reshape_with_order(shape, NPY_FORTRANORDER)
    }

    /// The directions, one to a row, that one unit alone determines.
    fn lone_directions<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        from_matrix(py, &self.ask(py, |profile| profile.lone_directions())?.transpose())
    }

    /// `None` where no formula applies.
    fn bartlett(&self, py: Python, kind: &str) -> PyResult<Option<f64>> {
        let kind = options::named(kind)?;
        self.ask(py, |profile| {
            profile.rows()?.map(|rows| calibration::bartlett_constant(&rows, kind)).transpose()
        })
    }

    fn overidentification(&self) -> Option<(Optimum, usize)> {
        self.shared.overidentification().map(|(optimum, df)| (Optimum(optimum), df))
    }

    /// For a single sample, which is number `index` in the optimum: its parameter and multiplier.
    fn describe<'py>(
        &self,
        py: Python<'py>,
        optimum: &Optimum,
        index: usize,
    ) -> PyResult<(Floats<'py>, Floats<'py>)> {
        let (parameter, multiplier) = self.shared.describe(optimum.state(index)?)?;
        Ok((from_vector(py, &parameter), from_vector(py, &multiplier)))
    }

    fn weights<'py>(
        &self,
        py: Python<'py>,
        optimum: &Optimum,
        index: usize,
    ) -> PyResult<Floats<'py>> {
        let state = optimum.state(index)?;
        Ok(PyArray1::from_vec(py, self.ask(py, |profile| profile.weights(state))?))
    }
}
