//! Survival curves, and proportional hazards.

use super::arrays::Table;
use super::prelude::*;
use super::profile::Profile;
use crate::survival::{self, Cox, Distribution, Function, Records, Sightings, Windows};

/// Columns of one length. One that is absent stays so.
fn columns<const N: usize>(given: [Option<&Array>; N]) -> PyResult<[Option<Vec<f64>>; N]> {
    let rows = arrays::table(&given.iter().flatten().copied().cloned().collect::<Vec<_>>())?.rows();
    require((1..u32::MAX as usize / 2).contains(&rows), "some rows")?;
    // The curve, and the power series and weights that its questions may add.
    room_for(rows, 24)?;
    let mut found = [const { None }; N];
    for (slot, array) in found.iter_mut().zip(given) {
        *slot = array.map(arrays::column).transpose()?.map(|column| column.to_vec());
    }
    Ok(found)
}

fn pointwise<'py>(
    py: Python<'py>,
    times: &Array,
    ends: impl FnOnce(&[f64]) -> crate::error::Result<[Vec<f64>; 2]> + Send,
) -> PyResult<Grid<'py>> {
    let times = arrays::column(times)?.copied()?;
    let ends = run(py, false, || ends(&times))?;
    from_matrix(py, &Matrix::from_row_slice(2, times.len(), &ends.concat()))
}

/// The rows, and their counts.
fn records(
    time: &Array,
    event: &Array,
    entry: Option<&Array>,
    counts: Option<&Array>,
) -> PyResult<(Records, Vec<f64>)> {
    let [time, event, entry, counts] = columns([Some(time), Some(event), entry, counts])?;
    let event: Vec<bool> = event.into_iter().flatten().map(|code| code == 1.0).collect();
    let counts = counts.unwrap_or_else(|| vec![1.0; event.len()]);
    Ok((Records { time: time.unwrap_or_default(), event, entry }, counts))
}

/// The profile of the coefficients and, one to a row, any directions in which they run off.
#[pyfunction]
pub fn cox<'py>(
    py: Python<'py>,
    times: (Array, Array, Option<Array>),
    masses: (Option<Array>, Option<Array>),
    strata: Array,
    covariates: &Table,
    ties: &str,
) -> PyResult<(Profile, Grid<'py>)> {
    let (counts, weights) = masses;
    let (records, counts) = records(&times.0, &times.1, times.2.as_ref(), counts.as_ref())?;
    let strata = arrays::vector(&strata, counts.len())?.map(|code| code as u32);
    let ties = options::named(ties)?;
    let weights = arrays::column_of(weights, counts.len())?.map(|weights| weights.to_vec());
    require(
        covariates.0.rows() == counts.len() && covariates.0.width() > 0,
        "covariates for each row",
    )?;
    room_for(counts.len(), covariates.0.width())?;
    let mut runaway = Matrix::zeros(0, 0);
    let profile = Profile::build(py, Hosts::default(), || {
        let fit = Cox::new(
            &records,
            strata.as_slice(),
            covariates.0.to_matrix(),
            (counts, weights),
            ties,
        )?;
        runaway = fit.runaway.transpose();
        Ok(Arc::new(fit))
    })?;
    Ok((profile, from_matrix(py, &runaway)?))
}

/// The partial likelihood's terms for times with these counts of events, as rows of each term's
/// time, the share of the events' risk that has gone, and how many such terms there are.
#[pyfunction]
pub fn tied_terms<'py>(py: Python<'py>, events: Array, ties: &str) -> PyResult<Grid<'py>> {
    let (ties, mut terms): (survival::Ties, _) = (options::named(ties)?, Vec::new());
    for (time, events) in arrays::column(&events)?.values().enumerate() {
        require((1.0..=2f64.powi(53)).contains(&events), "counts of events")?;
        terms.extend(
            ties.terms(events).into_iter().flat_map(|(gone, count)| [time as f64, gone, count]),
        );
    }
    from_matrix(py, &Matrix::from_vec(3, terms.len() / 3, terms))
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Turnbull(Arc<survival::Turnbull>);

#[pymethods]
impl Turnbull {
    #[new]
    fn new(
        py: Python,
        left: Array,
        right: Array,
        entry: Option<Array>,
        upper: Option<Array>,
        counts: Option<Array>,
    ) -> PyResult<Self> {
        let [left, right, entry, upper, counts] =
            columns([Some(&left), Some(&right), entry.as_ref(), upper.as_ref(), counts.as_ref()])?;
        let [left, right] = [left, right].map(Option::unwrap_or_default);
        let windows = Windows { left, right, entry, upper };
        let counts = counts.unwrap_or_else(|| vec![1.0; windows.left.len()]);
        run(py, false, || Ok(Self(Arc::new(survival::Turnbull::new(Arc::new(windows), counts)?))))
    }

    /// Rows of the left and right limits of the intervals with mass, and the survival after each.
    fn table<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        from_matrix(
            py,
            &Matrix::from_column_slice(3, self.0.steps.len(), self.0.steps.as_flattened()),
        )
    }

    /// Rows of the lower and upper ends at these times.
    fn pointwise<'py>(&self, py: Python<'py>, times: Array, critical: f64) -> PyResult<Grid<'py>> {
        pointwise(py, &times, |times| self.0.pointwise(times, critical))
    }

    fn survival(&self, py: Python, time: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || self.0.survival(time))
    }
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Truncated(Arc<survival::Truncated>);

#[pymethods]
impl Truncated {
    #[new]
    fn new(py: Python, values: Array, lower: Array, upper: Array, counts: Array) -> PyResult<Self> {
        let [values, lower, upper, counts] =
            columns([&values, &lower, &upper, &counts].map(Some))?.map(Option::unwrap_or_default);
        let is_seen =
            |row: usize| (lower[row]..=upper[row]).contains(&values[row]) && counts[row] > 0.0;
        require((0..values.len()).all(is_seen), "values in their windows")?;
        let rows = Arc::new(Sightings { values, lower, upper });
        run(py, false, || Ok(Self(Arc::new(survival::Truncated::new(rows, counts)?))))
    }

    /// Rows of the distinct values, their counts, and the survival after each.
    fn table<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        let steps = self.0.falls().into_iter().zip(self.0.seen());
        let values = steps.flat_map(|([value, after], &count)| [value, count, after]);
        from_matrix(py, &Matrix::from_iterator(3, self.0.seen().len(), values))
    }

    /// Rows of the lower and upper ends at these times.
    fn pointwise<'py>(&self, py: Python<'py>, times: Array, critical: f64) -> PyResult<Grid<'py>> {
        pointwise(py, &times, |times| self.0.pointwise(times, critical))
    }

    fn survival(&self, py: Python, time: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || self.0.past(time))
    }

    fn quantile(&self, py: Python, level: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::quantile(self.0.clone(), level))
    }

    fn restricted_mean(&self, py: Python, tau: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || self.0.average(Function::Capped(tau)))
    }
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Curve(Arc<survival::Curve>);

impl Curve {
    fn cause(&self, is_own: &Array) -> PyResult<survival::Cause> {
        let is_own = arrays::vector(is_own, self.0.rows())?;
        Ok(survival::Cause::new(self.0.clone(), is_own.iter().map(|&code| code == 1.0).collect()))
    }
}

#[pymethods]
impl Curve {
    #[new]
    fn new(
        py: Python,
        time: Array,
        event: Array,
        entry: Option<Array>,
        counts: Option<Array>,
    ) -> PyResult<Self> {
        let (records, counts) = records(&time, &event, entry.as_ref(), counts.as_ref())?;
        run(py, false, || Ok(Self(Arc::new(survival::Curve::new(records, counts)))))
    }

    /// Rows of the event times, the numbers at risk, the events, and the estimates.
    fn table<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        let values = self
            .0
            .steps
            .iter()
            .flat_map(|step| [step.time, step.at_risk, step.events, step.survival]);
        from_matrix(py, &Matrix::from_iterator(4, self.0.steps.len(), values))
    }

    /// Rows of the lower and upper ends, just after each event time, at that time's threshold.
    fn pointwise<'py>(&self, py: Python<'py>, criticals: Array) -> PyResult<Grid<'py>> {
        let criticals = arrays::vector(&criticals, self.0.steps.len())?;
        let ends = run(py, false, || survival::pointwise(&self.0, criticals.as_slice()))?;
        from_matrix(py, &Matrix::from_column_slice(2, ends.len(), ends.as_flattened()))
    }

    fn survival(&self, py: Python, time: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::survival(self.0.clone(), time))
    }

    /// Of the events of the rows at which `is_own` is one, against the others.
    fn incidence(&self, py: Python, time: f64, is_own: Array) -> PyResult<Profile> {
        let cause = self.cause(&is_own)?;
        Profile::build(py, Hosts::default(), || cause.incidence(time))
    }

    /// For each of several causes, as `pointwise`, at the times of its own events.
    fn incidences<'py>(
        &self,
        py: Python<'py>,
        causes: Vec<(Array, Array)>,
    ) -> PyResult<Vec<Grid<'py>>> {
        let read = |(is_own, criticals): &(Array, Array)| {
            Ok((self.cause(is_own)?, arrays::vector(criticals, self.0.steps.len())?))
        };
        let causes = causes.iter().map(read).collect::<PyResult<Vec<_>>>()?;
        let ends = run(py, false, || survival::Cause::pointwise(&causes))?;
        let grid = |ends: &[Vec<f64>; 2]| {
            from_matrix(py, &Matrix::from_row_slice(2, ends[0].len(), &ends.concat()))
        };
        ends.iter().map(grid).collect()
    }

    fn joint_survival(&self, py: Python, times: Vec<f64>) -> PyResult<Profile> {
        require(!times.is_empty(), "a time")?;
        Profile::build(py, Hosts::default(), || survival::joint_survival(self.0.clone(), times))
    }

    fn cumulative_hazard(&self, py: Python, time: f64, weights: Array) -> PyResult<Profile> {
        let weights = arrays::column(&weights)?.copied()?;
        Profile::build(py, Hosts::default(), || {
            survival::cumulative_hazard(self.0.clone(), time, &weights)
        })
    }

    fn quantile(&self, py: Python, level: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::quantile(self.0.clone(), level))
    }

    fn restricted_mean(&self, py: Python, tau: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::restricted_mean(self.0.clone(), tau))
    }
}
