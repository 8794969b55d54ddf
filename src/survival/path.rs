//! A parameter whose constrained optima form a path, along which it and its statistic are known.

use super::Curve;
use crate::profile::prelude::*;
use crate::search::{Objective, Properties, Trial};

/// The optimum at one value of a path's variable. Each rate is a derivative in that variable.
#[derive(Clone, Copy)]
pub struct PathPoint {
    pub variable: f64,
    pub value: f64,
    pub value_rate: f64,
    pub statistic: f64,
    /// Half the statistic's derivative in the value.
    pub slope: f64,
    pub slope_rate: f64,
    pub multiplier: f64,
}

impl PathPoint {
    /// With no event so far, the only way down from `top` is one hazard that all those at risk
    /// survived: the binomial likelihood of no failures. The variable is the share that is left.
    pub fn without_events(share: f64, top: f64, at_risk: f64) -> Self {
        let (statistic, slope) = (-2.0 * at_risk * share.ln() + 0.0, -at_risk / (share * top));
        Self {
            variable: share,
            value: share * top,
            value_rate: top,
            statistic,
            slope,
            slope_rate: -slope / share,
            multiplier: -at_risk / top,
        }
    }
}

/// The parameter increases with the variable.
pub trait SolutionPath: Clone + Send + Sync + 'static {
    fn curve(&self) -> &Curve;

    /// `None` below the variable's least value.
    fn at(&self, variable: f64) -> Option<PathPoint>;

    /// A bound on the variable from below, and its value at the estimate.
    fn domain(&self) -> (f64, f64);

    /// The open range of values that some weights can give.
    fn hull(&self) -> (f64, f64);

    /// The values that the parameter can take.
    fn range(&self) -> (f64, f64);

    /// The shift of each hazard.
    fn shifts(&self, variable: f64) -> Vec<f64>;

    fn on(&self, curve: Arc<Curve>) -> Self;
}

/// u − ln(1 + u), without the cancellation.
#[inline]
pub fn shortfall(u: f64) -> f64 {
    if u.abs() > 0.01 {
        return u - u.ln_1p();
    }
    u * u * [8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0].iter().fold(0.0, |sum, k| 1.0 / k - u * sum)
}

#[derive(Clone)]
pub struct PathProfile<F> {
    pub path: F,
    /// The unconstrained maximum likelihood estimate.
    mle: PathPoint,
}

impl<F: SolutionPath> PathProfile<F> {
    pub fn new(path: F) -> Result<Self> {
        let mle = path.at(path.domain().1).ok_or(crate::error::Error::Undefined)?;
        Ok(Self { path, mle })
    }

    fn variance(&self) -> f64 {
        if self.is_interior() { self.mle.value_rate / self.mle.slope_rate } else { 0.0 }
    }

    /// Whether the estimate can move both ways.
    fn is_interior(&self) -> bool {
        let (low, high) = self.path.hull();
        low < self.mle.value && self.mle.value < high
    }

    /// The point on the side `sign` at which `probe` has its root, from `distance` out.
    fn find(
        &self,
        sign: f64,
        distance: f64,
        probe: impl Fn(&PathPoint) -> Probe,
    ) -> Result<Option<PathPoint>> {
        let ((least, mle), mut last) = (self.path.domain(), None);
        let bracket =
            if sign > 0.0 { Bracket::new(mle, f64::INFINITY) } else { Bracket::new(least, mle) };
        let root = bracket.solve(mle + sign * distance, |variable| {
            crate::parallel::checkpoint()?;
            let here = self.path.at(variable);
            last = here.or(last);
            Ok(here
                .as_ref()
                .map_or(Probe::Value { value: f64::NEG_INFINITY, slope: f64::NAN }, &probe))
        })?;
        Ok(last.filter(|_| !matches!(root, Root::Failed { .. })))
    }

    /// The point with this value, which must be within the hull.
    pub fn point_at(&self, value: f64) -> Result<Option<PathPoint>> {
        let gap = value - self.mle.value;
        if gap == 0.0 {
            return Ok(Some(self.mle));
        }
        let found = self.find(gap.signum(), gap.abs() / self.mle.value_rate, |here| {
            // The last step, below, is linear. This bounds the square that it leaves out.
            let tolerance = 1e-7 * (here.value_rate / here.slope_rate).abs().sqrt();
            let (low, high) = self.path.hull();
            let tolerance = tolerance.min(1e-7 * (value - low).min(high - value));
            Probe::within(tolerance, here.value - value, here.value_rate)
        })?;
        let Some(here) = found else { return Ok(None) };
        let change = 2.0 * here.slope * (value - here.value);
        let step = (value - here.value) / here.value_rate;
        let statistic = (here.statistic + change).max(0.0);
        let last = PathPoint {
            statistic,
            value,
            variable: here.variable + step,
            slope: here.slope + here.slope_rate * step,
            ..here
        };
        // Hard against the hull the variable can run out of digits before the value is met.
        Ok((change.abs() <= 1e-4 * statistic.max(1.0)).then_some(last))
    }

    fn is_feasible(&self, value: f64) -> bool {
        let (low, high) = self.path.hull();
        value == self.mle.value || (low < value && value < high)
    }

    fn point(&self, here: &PathPoint) -> Point {
        let hessian = Matrix::from_element(1, 1, 2.0 * here.slope_rate / here.value_rate);
        let (theta, gradient, gauss_newton) =
            (scalar(here.value), scalar(2.0 * here.slope), hessian.abs());
        let point = Point::exact(theta, here.statistic, gradient, hessian, State::new(*here));
        Point { gauss_newton, ..point }
    }
}

impl<F: SolutionPath> Questions for PathProfile<F> {
    fn estimate(&self) -> Vector {
        scalar(self.mle.value)
    }

    fn size(&self) -> f64 {
        self.path.curve().total
    }

    fn rank(&self) -> Result<usize> {
        let (low, high) = self.path.hull();
        Ok(usize::from(low < high))
    }

    /// Greenwood's.
    fn root(&self) -> Result<Matrix> {
        Ok(Matrix::from_element(1, 1, self.variance().sqrt()))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        vec![self.path.range()]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        if !self.is_feasible(value[0]) {
            return Ok(Optimum::outside());
        }
        Ok(self.point_at(value[0])?.map_or_else(Optimum::failed, |here| {
            Optimum::converged(here.statistic, vec![State::new(here)])
        }))
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        let (low, high) = self.path.hull();
        if critical <= 0.0 || self.mle.value == if sign > 0.0 { high } else { low } {
            return Ok(self.mle.value);
        }
        let wald = (critical / (self.mle.value_rate * self.mle.slope_rate)).sqrt();
        let found = self.find(sign, wald, |here| {
            let root = here.statistic.sqrt();
            Probe::within(
                1e-6 * critical.sqrt().min(1.0),
                sign * (root - critical.sqrt()),
                sign * here.slope * here.value_rate / root,
            )
        })?;
        let last_step =
            |here: PathPoint| here.value + (critical - here.statistic) / (2.0 * here.slope);
        Ok(found.map_or(f64::NAN, |here| last_step(here).clamp(low, high)))
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let (lowest, root) = (self.point(&self.mle), self.root()?);
        Ok(self
            .is_interior()
            .then(|| Surface::new(Arc::new(self.clone()), lowest, root, Affine::identity(1))))
    }
}

impl<F: SolutionPath> Resampling for PathProfile<F> {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        Ok(Arc::new(Self::new(self.path.on(self.path.curve().redrawn(draw)?))?))
    }

    fn units(&self) -> usize {
        self.path.curve().rows()
    }
}

impl<F: SolutionPath> Reporting for PathProfile<F> {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        state.get().map(|here: &PathPoint| (scalar(here.value), scalar(here.multiplier)))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        Ok(self.path.curve().weights(&self.path.shifts(state.get::<PathPoint>()?.variable)))
    }
}

impl<F: SolutionPath> Objective for PathProfile<F> {
    fn evaluate(&self, theta: &Vector, _: Option<&Point>, effort: Effort) -> Result<Trial> {
        if !self.is_feasible(theta[0]) {
            return Ok(Trial::Outside);
        }
        Ok(Trial::below(effort.ceiling, self.point_at(theta[0])?.map(|here| self.point(&here))))
    }

    /// Without truncation the likelihood is concave in the masses, and the parameter linear.
    fn properties(&self) -> Properties {
        let curve = self.path.curve();
        let is_convex = curve.steps.is_sorted_by(|a, b| a.survivors() >= b.at_risk);
        Properties::new(curve.total, curve.rows() as f64, is_convex)
    }
}
