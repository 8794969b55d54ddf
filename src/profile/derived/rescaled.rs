//! A working likelihood, which ignores some of the design, scaled to the design's variance.
//!
//! Its statistic is divided by the design effect in the direction of the hypothesis (Rao and Scott
//! 1984; Chandler and Bate 2007). So it keeps its range, its steps and its shape.

use crate::linalg::{length, reciprocal};
use crate::profile::prelude::*;
use crate::profile::{ends, test, tests};

pub struct Rescaled {
    source: Shared,
    /// The roots of the working covariance and of the design's, and their inverses.
    roots: [Matrix; 2],
    whitenings: [Matrix; 2],
    size: f64,
}

impl Rescaled {
    /// Unless the parameter is scalar, the two covariances must have one span.
    pub fn new(source: Shared, roots: [Matrix; 2], size: f64) -> Result<Self> {
        let scales = collect(roots[0].row_iter().map(|row| reciprocal(length(row))));
        let whitening = |root: &Matrix| {
            let scaled = scale_rows(root.clone(), &scales);
            let factored = Factored::new(scaled.transpose(), 1e-9 * scaled.amax())?;
            Result::Ok(scale_rows(factored.coefficients()?, &scales).transpose())
        };
        Ok(Self { source, whitenings: [whitening(&roots[0])?, whitening(&roots[1])?], roots, size })
    }

    /// The design's variance over the working one. It is one where neither has any.
    fn effect(&self, direction: &Vector) -> f64 {
        let way = direction * reciprocal(direction.amax());
        let ratio = match direction.len() {
            1 => length(&self.roots[1]) / length(&self.roots[0]),
            _ => length(&(&self.whitenings[0] * &way)) / length(&(&self.whitenings[1] * way)),
        };
        if ratio.is_finite() { ratio * ratio } else { 1.0 }
    }
}

impl Questions for Rescaled {
    delegate! { to self.source {
        fn estimate(&self) -> Vector;
        fn centre(&self) -> Vector;
        fn rank(&self) -> Result<usize>;
        fn range(&self) -> Vec<(f64, f64)>;
        fn cost(&self) -> f64;
        fn epsilon(&self) -> f64;
        fn is_stepped(&self) -> bool;
    } }

    fn size(&self) -> f64 {
        self.size
    }

    fn root(&self) -> Result<Matrix> {
        let is_implied = self.is_stepped() && self.roots[1].nrows() == 1;
        if is_implied { implied_root(self) } else { Ok(self.roots[1].clone()) }
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let found = test(&*self.source, value.clone())?;
        let statistic = found.statistic / self.effect(&(value - self.centre()));
        Ok(match found.status {
            Status::Converged if statistic == f64::INFINITY => Optimum::outside(),
            _ if found.statistic == 0.0 => found,
            _ => Optimum { statistic, ..found },
        })
    }

    fn is_above(&self, value: &Vector, ceiling: f64) -> Result<bool> {
        let ceiling = ceiling * self.effect(&(value - self.centre()));
        let is_quick = ceiling > 0.0 && self.source.search().is_some();
        Ok(is_quick && {
            let found = &tests(&[(&*self.source, value.clone())], ceiling)?[0];
            found.status == Status::Above
        })
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        self.source.reach(direction, critical * self.effect(direction))
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        match critical * self.effect(&scalar(sign)) {
            0.0 => Ok(self.estimate()[0]),
            critical => Ok(ends(&[(&*self.source, sign, critical)])?[0]),
        }
    }
}

impl Resampling for Rescaled {}

impl Reporting for Rescaled {}
