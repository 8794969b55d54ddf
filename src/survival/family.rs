//! A parameter whose constrained optima form a curve, along which it and its statistic are known.

use super::Curve;
use crate::convergence::Effort;
use crate::profile::prelude::*;
use crate::roots::{Bracket, Probe, Root};
use crate::search::map::Affine;
use crate::search::{Detail, Objective, Point, Size, Trial};

/// The optimum at one value of a family's variable. Each rate is a derivative in that variable.
#[derive(Clone, Copy)]
pub struct Member {
    pub variable: f64,
    pub value: f64,
    pub value_rate: f64,
    pub statistic: f64,
    /// Half the statistic's derivative in the value.
    pub slope: f64,
    pub slope_rate: f64,
    pub multiplier: f64,
}

impl Member {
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
pub trait Family: Clone + Send + Sync + 'static {
    fn curve(&self) -> &Curve;

    /// `None` below the variable's least value.
    fn at(&self, variable: f64) -> Option<Member>;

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
pub struct Tilted<F> {
    pub family: F,
    rest: Member,
}

impl<F: Family> Tilted<F> {
    pub fn new(family: F) -> Result<Self> {
        let rest = family.at(family.domain().1).ok_or(crate::error::Error::Undefined)?;
        Ok(Self { family, rest })
    }

    fn variance(&self) -> f64 {
        if self.is_interior() { self.rest.value_rate / self.rest.slope_rate } else { 0.0 }
    }

    /// Whether the estimate can move both ways.
    fn is_interior(&self) -> bool {
        let (low, high) = self.family.hull();
        low < self.rest.value && self.rest.value < high
    }

    /// The member on the side `sign` at which `probe` has its root, from `distance` out.
    fn find(
        &self,
        sign: f64,
        distance: f64,
        probe: impl Fn(&Member) -> Probe,
    ) -> Result<Option<Member>> {
        let ((least, rest), mut last) = (self.family.domain(), None);
        let bracket =
            if sign > 0.0 { Bracket::new(rest, f64::INFINITY) } else { Bracket::new(least, rest) };
        let root = bracket.solve(rest + sign * distance, |variable| {
            crate::parallel::checkpoint()?;
            let member = self.family.at(variable);
            last = member.or(last);
            Ok(member
                .as_ref()
                .map_or(Probe::Value { value: f64::NEG_INFINITY, slope: f64::NAN }, &probe))
        })?;
        Ok(last.filter(|_| !matches!(root, Root::Failed { .. })))
    }

    /// The member with this value, which must be within the hull.
    pub fn member(&self, value: f64) -> Result<Option<Member>> {
        let gap = value - self.rest.value;
        if gap == 0.0 {
            return Ok(Some(self.rest));
        }
        let found = self.find(gap.signum(), gap.abs() / self.rest.value_rate, |member| {
            // The last step, below, is linear. This bounds the square that it leaves out.
            let tolerance = 1e-7 * (member.value_rate / member.slope_rate).abs().sqrt();
            let (low, high) = self.family.hull();
            let tolerance = tolerance.min(1e-7 * (value - low).min(high - value));
            Probe::within(tolerance, member.value - value, member.value_rate)
        })?;
        let Some(member) = found else { return Ok(None) };
        let (change, step) = (
            2.0 * member.slope * (value - member.value),
            (value - member.value) / member.value_rate,
        );
        let statistic = (member.statistic + change).max(0.0);
        let last = Member {
            statistic,
            value,
            variable: member.variable + step,
            slope: member.slope + member.slope_rate * step,
            ..member
        };
        // Hard against the hull the variable can run out of digits before the value is met.
        Ok((change.abs() <= 1e-4 * statistic.max(1.0)).then_some(last))
    }

    fn is_feasible(&self, value: f64) -> bool {
        let (low, high) = self.family.hull();
        value == self.rest.value || (low < value && value < high)
    }

    fn point(&self, member: &Member) -> Point {
        let hessian = Matrix::from_element(1, 1, 2.0 * member.slope_rate / member.value_rate);
        let detail = Detail::Own(State::new(*member));
        let (theta, gradient) = (scalar(member.value), scalar(2.0 * member.slope));
        Point {
            theta,
            value: member.statistic,
            gradient,
            stiffness: hessian.abs(),
            hessian,
            error: 0.0,
            strain: 0.0,
            detail,
        }
    }
}

impl<F: Family> Questions for Tilted<F> {
    fn estimate(&self) -> Vector {
        scalar(self.rest.value)
    }

    fn size(&self) -> f64 {
        self.family.curve().total
    }

    fn rank(&self) -> Result<usize> {
        let (low, high) = self.family.hull();
        Ok(usize::from(low < high))
    }

    /// Greenwood's.
    fn root(&self) -> Result<Matrix> {
        Ok(Matrix::from_element(1, 1, self.variance().sqrt()))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        vec![self.family.range()]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        if !self.is_feasible(value[0]) {
            return Ok(Optimum::outside());
        }
        Ok(self.member(value[0])?.map_or_else(Optimum::failed, |member| {
            Optimum::converged(member.statistic, vec![State::new(member)])
        }))
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        let (low, high) = self.family.hull();
        if critical <= 0.0 || self.rest.value == if sign > 0.0 { high } else { low } {
            return Ok(self.rest.value);
        }
        let wald = (critical / (self.rest.value_rate * self.rest.slope_rate)).sqrt();
        let found = self.find(sign, wald, |member| {
            let root = member.statistic.sqrt();
            Probe::within(
                1e-6 * critical.sqrt().min(1.0),
                sign * (root - critical.sqrt()),
                sign * member.slope * member.value_rate / root,
            )
        })?;
        let last_step =
            |member: Member| member.value + (critical - member.statistic) / (2.0 * member.slope);
        Ok(found.map_or(f64::NAN, |member| last_step(member).clamp(low, high)))
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let (lowest, root) = (self.point(&self.rest), self.root()?);
        Ok(self
            .is_interior()
            .then(|| Surface::new(Arc::new(self.clone()), lowest, root, Affine::identity(1))))
    }
}

impl<F: Family> Resampling for Tilted<F> {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        Ok(Arc::new(Self::new(self.family.on(self.family.curve().redrawn(draw)?))?))
    }

    fn units(&self) -> usize {
        self.family.curve().rows()
    }
}

impl<F: Family> Reporting for Tilted<F> {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        state.get().map(|member: &Member| (scalar(member.value), scalar(member.multiplier)))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        Ok(self.family.curve().weights(&self.family.shifts(state.get::<Member>()?.variable)))
    }
}

impl<F: Family> Objective for Tilted<F> {
    fn evaluate(&self, theta: &Vector, _: Option<&Point>, effort: Effort) -> Result<Trial> {
        if !self.is_feasible(theta[0]) {
            return Ok(Trial::Outside);
        }
        let member = self.member(theta[0])?.filter(|member| member.statistic <= effort.ceiling);
        Ok(member.map_or(Trial::Rejected, |member| Trial::At(Box::new(self.point(&member)))))
    }

    /// Without truncation the likelihood is concave in the masses, and the parameter linear.
    fn is_convex(&self) -> bool {
        self.family.curve().steps.is_sorted_by(|a, b| a.survivors() >= b.at_risk)
    }

    fn size(&self) -> Size {
        Size { total: self.family.curve().total, per_variable: self.units() as f64 }
    }
}
