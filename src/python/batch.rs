//! Many means at once. Each question builds the problems that it is about, one to a task, and
//! asks of each what would be asked of a single fit.

use std::ops::Range;

use super::arrays::Strided;
use super::prelude::*;
use crate::error::{Error, Result};
use crate::profile::Profile;
use crate::rows::Table;
use crate::{calibration, parallel};

#[pyclass(frozen, module = "elratio._core")]
pub struct Batch {
    /// Problems by rows by columns. With `bounds`, one long problem that they cut into many.
    data: Strided,
    counts: Option<Strided>,
    bounds: Option<Vec<usize>>,
    likelihood: String,
    /// The likelihood's number, for each problem.
    numbers: Vec<f64>,
    support: Option<[f64; 2]>,
}

impl Batch {
    fn rows(&self, problem: usize) -> (usize, Range<usize>) {
        self.bounds.as_ref().map_or((problem, 0..self.data.shape[1]), |bounds| {
            (0, bounds[problem]..bounds[problem + 1])
        })
    }

    /// The answers to a question, one row of `width` for each problem. A problem with no rows, or
    /// no answer, has NaN.
    fn ask<'py>(
        &self,
        py: Python<'py>,
        problems: Range<usize>,
        width: usize,
        question: impl Fn(usize, &dyn Profile, &mut [f64]) -> Result<()> + Sync,
    ) -> PyResult<Grid<'py>> {
        require(
            width > 0 && !problems.is_empty() && problems.end <= self.numbers.len(),
            "a range of problems",
        )?;
        room_for(problems.len(), width.saturating_mul(3))?;
        let answer = |problem: usize, out: &mut [f64]| {
            let (index, rows) = self.rows(problem);
            if rows.is_empty() {
                return Ok(());
            }
            // A short column is read many times, so it pays to gather it.
            let gathered = |column: Column| {
                let is_worthwhile = column.as_slice().is_none() && rows.len() < 1 << 16;
                if is_worthwhile { column.to_vec().into() } else { column }
            };
            let table = Table::new(self.data.columns(index, rows.clone()).map(gathered).collect());
            let counts =
                self.counts.as_ref().and_then(|counts| counts.columns(index, rows.clone()).next());
            let choice = (&*self.likelihood, self.numbers[problem]);
            let mut profile = options::mean(table, counts, choice, None, self.support)?;
            if choice.0 == "extended" {
                profile = options::extended(profile, choice.1);
            }
            question(problem, &*profile, out)
        };
        let mut answers = Matrix::from_element(width, problems.len(), f64::NAN);
        let per_task = (problems.len() / 16)
            .min((1 << 13) / (width * self.rows(problems.start).1.len()).max(1))
            .max(1);
        let mut groups: Vec<&mut [f64]> =
            answers.as_mut_slice().chunks_mut(width * per_task).collect();
        run(py, false, || {
            parallel::for_each(&mut groups, |group, outs| {
                let mut each = (problems.start + group * per_task..).zip(outs.chunks_mut(width));
                each.try_for_each(|(k, out)| {
                    answer(k, out).err().filter(Error::is_fatal).map_or(Ok(()), Err)
                })
            })
        })?;
        from_matrix(py, &answers.transpose())
    }

    fn all(&self) -> Range<usize> {
        0..self.numbers.len()
    }
}

/// One observation says nothing of its uncertainty.
fn has_spread(profile: &dyn Profile) -> Result<()> {
    if profile.size() < 2.0 { Err(Error::Undefined) } else { Ok(()) }
}

#[pymethods]
impl Batch {
    #[new]
    fn new(
        data: Array,
        counts: Option<Array>,
        bounds: Option<Vec<usize>>,
        likelihood: String,
        numbers: Array,
        support: Option<[f64; 2]>,
    ) -> PyResult<Self> {
        let (data, counts) = (Strided::new(&data)?, counts.as_ref().map(Strided::new).transpose()?);
        let ([problems, rows, width], numbers) = (data.shape, arrays::column(&numbers)?.copied()?);
        let fits = bounds.as_ref().map_or(problems == numbers.len(), |bounds| {
            problems == 1
                && bounds.len() == numbers.len() + 1
                && bounds.is_sorted()
                && bounds.last() <= Some(&rows)
        });
        require(fits && width > 0, "a number, and some columns, for each problem")?;
        require(
            counts.iter().all(|counts| counts.shape == [problems, rows, 1]),
            "a count for each row",
        )?;
        Ok(Self { data, counts, bounds, likelihood, numbers, support })
    }

    /// For scalar means: the estimate, the centre and the standard error.
    fn estimates<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        self.ask(py, self.all(), 3, |_, profile, out| {
            (out[0], out[1]) = (profile.estimate()[0], profile.centre()[0]);
            profile.root().map(|root| out[2] = crate::linalg::length(&root))
        })
    }

    fn ranks<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        self.ask(py, self.all(), 1, |_, profile, out| {
            profile.rank().map(|rank| out[0] = rank as f64)
        })
    }

    /// [`options::unpack`] of the test at each row of `values`.
    fn test<'py>(&self, py: Python<'py>, values: Array) -> PyResult<Grid<'py>> {
        let values = arrays::matrix(&values, self.data.shape[2])?;
        require(values.nrows() == self.numbers.len(), "a value for each problem")?;
        self.ask(py, self.all(), 4, |problem, profile, out| {
            has_spread(profile)?;
            let optimum = profile.test(&values.row(problem).transpose())?;
            let (status, statistic, iterations, decrement) = options::unpack(&optimum);
            out.copy_from_slice(&[status.into(), statistic, iterations as f64, decrement]);
            Ok(())
        })
    }

    /// Both ends, at each problem's critical value.
    fn ends<'py>(&self, py: Python<'py>, critical: Array) -> PyResult<Grid<'py>> {
        let critical: Vector = arrays::vector(&critical, self.numbers.len())?;
        require(self.data.shape[2] == 1, "scalar means")?;
        self.ask(py, self.all(), 2, |problem, profile, out| {
            has_spread(profile)?;
            let wanted = [-1.0, 1.0].map(|sign| (profile, sign, critical[problem]));
            crate::profile::ends(&wanted).map(|ends| out.copy_from_slice(&ends))
        })
    }

    fn bartlett<'py>(&self, py: Python<'py>, kind: &str) -> PyResult<Grid<'py>> {
        let kind = options::named(kind)?;
        self.ask(py, self.all(), 1, |_, profile, out| {
            profile.rows()?.map_or(Ok(()), |rows| {
                calibration::bartlett_constant(&rows, kind).map(|constant| out[0] = constant)
            })
        })
    }

    /// Replicates `start..stop` of problems `first..last`.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        start: usize,
        stop: usize,
        first: usize,
        last: usize,
    ) -> PyResult<Grid<'py>> {
        super::watch::silence();
        self.ask(py, first..last, stop.saturating_sub(start), |_, profile, out| {
            calibration::bootstrap(&profile.replicator()?, seed, start..stop)
                .map(|statistics| out.copy_from_slice(&statistics))
        })
    }
}
