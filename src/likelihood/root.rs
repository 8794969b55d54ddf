//! Solving the estimating equations from a rough start, and the spread of the solution.

use std::cell::Cell;

use super::{Inner, Likelihood};
use crate::blocked::{self, Triangle, cholesky, times};
use crate::convergence::{Effort, Status};
use crate::dual::{self, Span};
use crate::linalg::{Convexified, Factored, reciprocal};
use crate::models::prelude::*;
use crate::search::{Objective, Point};

const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 60;

/// The means of the rows, their products and their Jacobians at one θ.
pub struct Moments {
    pub theta: Vector,
    mean: Vector,
    /// The root mean square of each column.
    size: Vector,
    pub jacobian: Matrix,
    pub totals: Totals,
}

impl Moments {
    /// `None` if the rows are not finite there, or fail `wanted`, a test of their mean.
    fn at(
        sample: &dyn Sample,
        theta: Vector,
        wanted: impl Fn(&Vector) -> bool,
    ) -> Result<Option<Self>> {
        let (units, mut totals) = (sample.units(), Totals::default());
        let (q, n) = (units.shape.equations, units.total);
        let mut sums = sample.at(&theta)?;
        // Derivatives that cost calls to the host wait until the point has been accepted.
        let is_cheap = units.shape.structure != Structure::Costly;
        for task in &[Task::Dual, Task::Joint][usize::from(is_cheap)..] {
            sums.pass(&Query::moments(&*sums, task.clone()), &mut totals)?;
            if !(totals.is_finite() && wanted(&(totals.gradient.rows(0, q) / n))) {
                return Ok(None);
            }
        }
        drop(sums);
        let size = Vector::from_fn(q, |j, _| (totals.gram[(j, j)] / n).sqrt());
        let (mean, jacobian) = (totals.gradient.rows(0, q) / n, &totals.jacobian / n);
        Ok(Some(Self { theta, mean, size, jacobian, totals }))
    }

    pub fn new(sample: &dyn Sample, theta: Vector) -> Result<Self> {
        Self::at(sample, theta, |_| true)?.ok_or(Error::Undefined)
    }

    /// The statistic here. At a root, the empirical likelihood's needs only these sums.
    pub fn point(&self, inner: &Inner) -> Result<Option<Point>> {
        let (units, theta) = (inner.sample.units(), &self.theta);
        if inner.likelihood == Likelihood::EMPIRICAL && inner.basis.is_none() {
            let mut known = Known(self, units.total);
            let start = Query::moments(&known, Task::Joint);
            let found = dual::solve(&mut known, start, &inner.floor.at(theta), Effort::FULL, true)?;
            if found.status == Status::Converged {
                return inner.point(theta, found, units.discount);
            }
        }
        Ok(inner.evaluate(theta, None, Effort::FULL)?.point())
    }

    fn floor(&self) -> Vector {
        self.jacobian.abs() * self.theta.abs()
    }

    /// The part of a floor that stands for the data's rounding.
    pub fn coarseness(&self, sample: &dyn Sample) -> Vector {
        // A single column is never judged to be constant unless it is.
        let scale = f64::from(self.size.len() > 1) / dual::ROUNDING;
        sample.epsilons().component_mul(&(self.floor() + &self.size)) * scale
    }

    /// A factor that whitens the rows, and whether they are far from dependent. A direction in
    /// which they do not vary is given the variance `least`.
    fn metric(&self, total: f64, least: f64) -> Result<(Matrix, bool)> {
        let q = self.size.len();
        let scales = (&self.size + self.floor() * 1e-8).map(reciprocal);
        let products =
            Matrix::from_fn(q, q, |j, k| self.totals.gram[(j, k)] / total * scales[j] * scales[k]);
        let mut metric = Matrix::from_diagonal(&scales);
        if let Some(factor) =
            cholesky(products.clone())?.filter(|factor| factor.l_dirty().diagonal().min() > 1e-3)
        {
            blocked::solve(factor.l_dirty().as_view(), Triangle::Lower, metric.as_view_mut())?;
            return Ok((metric, true));
        }
        let Some(eigen) = products.try_symmetric_eigen(f64::EPSILON, 10_000) else {
            return Ok((metric, false));
        };
        let weights = eigen
            .eigenvalues
            .map(|value| if value > 1e-13 { value.max(least) } else { least }.powf(-0.5));
        Ok((scale_rows(eigen.eigenvectors.tr_mul(&metric), &weights), false))
    }
}

/// The rows, and their total count, for a solver that asks only what their moments answer.
struct Known<'a>(&'a Moments, f64);

impl Sums for Known<'_> {
    fn equations(&self) -> usize {
        self.0.mean.len()
    }

    fn total(&self) -> f64 {
        self.1
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        let is_known = query.is_at_zero() && query.basis.is_none() && query.task == Task::Joint;
        is_known.then(|| totals.clone_from(&self.0.totals)).ok_or(Error::Undefined)
    }
}

/// A Jacobian with its rows and columns scaled to a common size, and factorised.
struct Balanced {
    rows: Vector,
    columns: Vector,
    factored: Factored,
}

impl Balanced {
    fn new(jacobian: &Matrix, mut rows: Vector, rescale_rows: bool) -> Result<Self> {
        let mut matrix = scale_rows(jacobian.clone(), &rows).transpose();
        let normalise = |matrix: &mut Matrix| {
            let scales = collect(matrix.row_iter().map(|row| reciprocal(row.amax())));
            *matrix = scale_rows(std::mem::take(matrix), &scales).transpose();
            scales
        };
        let mut columns = normalise(&mut matrix);
        if rescale_rows {
            rows.component_mul_assign(&normalise(&mut matrix));
            columns.component_mul_assign(&normalise(&mut matrix));
        }
        Ok(Self { rows, columns, factored: Factored::new(matrix, 1e-11)? })
    }

    fn of(moments: &Moments) -> Result<Self> {
        Self::new(&moments.jacobian, (&moments.size + moments.floor()).map(reciprocal), true)
    }

    /// The least-squares inverse of the Jacobian itself.
    fn inverse(&self) -> Result<Matrix> {
        let scaled = scale_rows(self.factored.inverse()?, &self.columns);
        Ok(scale_rows(scaled.transpose(), &self.rows).transpose())
    }
}

/// Newton's method on the mean of the rows. With surplus equations it is Gauss–Newton in the
/// metric of their products, and only near enough for the likelihood to take over.
pub fn solve(sample: &dyn Sample, start: Vector) -> Result<Moments> {
    let units = sample.units();
    let (n, shape) = (units.total, units.shape);
    let square = shape.equations == shape.parameters;
    let (mut here, mut previous) = (Moments::new(sample, start)?, f64::INFINITY);
    for _ in 0..MAX_STEPS {
        // Surplus equations that are exactly dependent must be met exactly.
        let (metric, well_spread) = here.metric(n, if square { 1e-10 } else { 1e-18 })?;
        let balanced = Balanced::of(&here)?;
        let mut step = if square {
            balanced.inverse()? * -&here.mean
        } else {
            let ones = Vector::repeat(shape.equations, 1.0);
            Balanced::new(&(&metric * &here.jacobian), ones, false)?.inverse()?
                * -(&metric * &here.mean)
        };
        let climbs = square && shape.structure == Structure::Score;
        if climbs && let Some(uphill) = ascent(&here)? {
            step = uphill;
        }
        // The step's effect on each equation, in standard errors, beyond what rounding explains.
        let (effect, noise) = ((&here.jacobian * &step).abs(), here.floor() * (2.0 * f64::EPSILON));
        let beyond = |noise: Vector| {
            (effect.clone() - noise).component_mul(&here.size.map(reciprocal)).max() * n.sqrt()
        };
        let (distance, faint) = (beyond(noise.clone()), beyond(noise * 1e3) < 1e-6);
        let enough = if square { 1e-10 } else { 1e-2 };
        if (well_spread && distance < enough)
            || (faint && (distance <= 0.0 || distance > 0.25 * previous))
        {
            return Ok(here);
        }
        previous = distance;
        let (before, flat) = ((&metric * &here.mean).norm(), Cell::new(false));
        let (mut next, mut length, mut short, mut long) = (None, 1.0, 0.0, f64::INFINITY);
        for _ in 0..MAX_HALVINGS {
            let wanted = |mean: &Vector| {
                let change = (&metric * (mean - &here.mean)).norm();
                flat.set(square && change < 1e-9 * before && length > 1e-6);
                let armijo = if square { 1e-4 * f64::min(length, 1.0) } else { 0.0 };
                match climbs {
                    _ if faint => true,
                    true => mean.dot(&step) >= -0.25 * here.mean.dot(&step),
                    false => (&metric * mean).norm() < before * (1.0 - armijo),
                }
            };
            next = Moments::at(sample, &here.theta + &step * length, wanted)?;
            if next.is_some() {
                break;
            }
            // Where bounded equations have not changed at all, the step was too short.
            *(if flat.replace(false) { &mut short } else { &mut long }) = length;
            length = f64::min(0.5 * (short + long), 2.0 * length);
        }
        match next {
            Some(next) => here = next,
            None if square => return Err(Error::NoRoot),
            None => break,
        }
    }
    if square { Err(Error::NoRoot) } else { Ok(here) }
}

/// An uphill step for a score whose Jacobian is not negative definite.
fn ascent(here: &Moments) -> Result<Option<Vector>> {
    let scales = here.jacobian.diagonal().map(|value| reciprocal(value.abs().sqrt()));
    let information =
        Convexified::new(scale_rows(scale_rows(-&here.jacobian, &scales).transpose(), &scales))?;
    Ok(information.filter(|information| information.downhill.is_some()).map(|information| {
        (information.inverse * here.mean.component_mul(&scales)).component_mul(&scales)
    }))
}

/// How the rows vary at one θ.
pub struct Spread {
    pub span: Span,
    pub mean: Vector,
    /// Its product with its transpose is the rows' mean product.
    pub root: Matrix,
    /// The sum of their products.
    pub gram: Matrix,
}

impl Spread {
    pub fn new(
        sample: &dyn Sample,
        theta: &Vector,
        floor: &Vector,
        known: Option<&Totals>,
    ) -> Result<Self> {
        let mut sums = sample.at(theta)?;
        let (query, mut fresh) = (Query::moments(&*sums, Task::Dual), Totals::default());
        if known.is_none() {
            sums.pass(&query, &mut fresh)?;
        }
        let (totals, q) = (known.unwrap_or(&fresh), floor.len());
        let span = dual::span(&mut *sums, &query, totals, floor)?;
        let mut root = Matrix::identity(q, q);
        if span.dependent.is_empty() && span.whitening.diagonal().amin() > 0.0 {
            let lower = span.whitening.transpose();
            blocked::solve(lower.as_view(), Triangle::Lower, root.as_view_mut())?;
        } else {
            root = totals.gram.view((0, 0), (q, q)) * &span.whitening / query.total;
        }
        let gram = totals.gram.view((0, 0), (q, q)).into_owned();
        Ok(Self { span, root, gram, mean: totals.gradient.rows(0, q) / query.total })
    }
}

/// The sandwich at an estimate.
pub struct Sandwich {
    pub span: Span,
    /// A root of the covariance, with independent columns.
    pub root: Matrix,
    /// The equations that are left to test the model.
    pub surplus: usize,
    pub is_identified: bool,
}

impl Sandwich {
    /// Generalised least squares, in a form that lets the rows' covariance be singular: the
    /// combinations of equations that no parameter can move are regressed out of the rest.
    pub fn new(sample: &dyn Sample, here: &Moments) -> Result<Self> {
        let units = sample.units();
        // The estimate is itself rounded, so its rows are a few times noisier than data.
        let floor = (here.floor() + &here.size) * 16.0;
        let Spread { span, root, .. } = Spread::new(
            sample,
            &here.theta,
            &(&floor + here.coarseness(sample)),
            Some(&here.totals),
        )?;
        let balanced = Balanced::of(here)?;
        let immovable = scale_rows(balanced.factored.complement(), &balanced.rows);
        let sizes = immovable.abs().tr_mul(&(&here.size + floor * 1e-8)).map(reciprocal);
        let tested = Factored::new(scale_rows(immovable.tr_mul(&root), &sizes).transpose(), 1e-7)?;
        let root = times(&times(&balanced.inverse()?, &root)?, &tested.complement())?
            / (units.total * units.discount).sqrt();
        Ok(Self {
            span,
            root,
            surplus: tested.rank,
            is_identified: balanced.factored.rank == here.theta.len(),
        })
    }
}
