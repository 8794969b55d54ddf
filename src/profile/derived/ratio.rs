//! The ratio of two independent parameters.
//!
//! A value v is tested as a − v·b = 0, which stays smooth where b passes through zero.

use super::combination;
use super::formula::{Formula, Formulas};
use super::mapped::mapped;
use crate::linalg::{length, product};
use crate::profile::prelude::*;
use crate::profile::samples::contrast;
use crate::profile::test;

/// The share of the denominator that its interval may span, for it to count as far from zero.
const SAFE_SHARE: f64 = 0.05;

/// The first of two joined scalar profiles over the second.
pub fn ratio(pair: Shared) -> Result<Shared> {
    let ratio = Ratio(pair);
    if ratio.centre()[0].is_finite() { Ok(Arc::new(ratio)) } else { Err(Error::Undefined) }
}

struct Ratio(Shared);

fn excess_weights(value: f64) -> Matrix {
    Matrix::from_row_slice(1, 2, &[1.0, -value]) / value.abs().max(1.0)
}

impl Ratio {
    /// The ratio as a smooth function, whose end takes one search, if the denominator stays far
    /// from zero at this critical value.
    fn quotient(&self, critical: f64) -> Result<Option<Shared>> {
        let reach = critical.sqrt() * length(self.0.root()?.row(1));
        if reach > SAFE_SHARE * self.0.centre()[1].abs() || self.0.surface()?.is_none() {
            return Ok(None);
        }
        let quotient = Arc::new(Formulas(vec![(Formula::Quotient, 0)]));
        mapped(self.0.clone(), quotient, Some(self.range())).map(Some)
    }

    /// The profile of a − v·b.
    fn excess(&self, value: f64) -> Result<Shared> {
        let weights = excess_weights(value);
        let combined = self.0.combined(&weights)?;
        combined.map_or_else(|| mapped(self.0.clone(), Affine::linear(weights), None), Ok)
    }
}

impl Questions for Ratio {
    fn estimate(&self) -> Vector {
        let pair = self.0.estimate();
        scalar(pair[0] / pair[1])
    }

    fn centre(&self) -> Vector {
        let pair = self.0.centre();
        scalar(pair[0] / pair[1])
    }

    delegate! { to self.0 {
        fn size(&self) -> f64;
        fn is_stepped(&self) -> bool;
    } }

    fn rank(&self) -> Result<usize> {
        Ok(self.0.rank()?.min(1))
    }

    fn root(&self) -> Result<Matrix> {
        let (pair, root) = (self.0.estimate(), self.0.root()?);
        Ok(product(&Matrix::from_row_slice(1, 2, &[1.0, -pair[0] / pair[1]]), &root) / pair[1])
    }

    fn range(&self) -> Vec<(f64, f64)> {
        let positive = self.0.range().iter().all(|range| range.0 >= 0.0);
        vec![if positive { (0.0, f64::INFINITY) } else { WHOLE_LINE }]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        test(&*self.excess(value[0])?, scalar(0.0))
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        let Some([top, bottom]) = self.0.parts().filter(|_| self.is_stepped()) else {
            return match self.quotient(critical)? {
                Some(quotient) => quotient.end(sign, critical),
                None => end(self, sign, critical),
            };
        };
        // Signs are flipped so that the denominator is positive and the end wanted is the upper.
        let flip = bottom.centre()[0].signum();
        let orient = |ends: [f64; 2], by: f64| if by > 0.0 { ends } else { [-ends[1], -ends[0]] };
        let greatest = |top: [f64; 2], bottom: [f64; 2]| {
            let (top, [least, most]) = (orient(top, sign * flip)[1], orient(bottom, flip));
            if top <= 0.0 { top / most } else { top / least.max(0.0) }
        };
        Ok(sign * combination::furthest([top, bottom], critical, greatest)?)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let quotient = Arc::new(Formulas(vec![(Formula::Quotient, 0)]));
        Ok(self.0.surface()?.map(|surface| surface.then(quotient, 2)))
    }
}

impl Resampling for Ratio {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        Ok(Arc::new(Self(self.0.redrawn(draw)?)))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        drop(self.0.replicator()?);
        let (value, weights) = (self.estimate()[0], excess_weights(self.estimate()[0]));
        let Some(search) = self.excess(value)?.search().cloned() else {
            return Ok(replicate_in_full(self));
        };
        contrast(&*self.0, &weights, Hypothesis::new(search, scalar(0.0)).replicator(self)?)
    }

    delegate! { to self.0 {
        fn units(&self) -> usize;
        fn sources(&self) -> Result<Option<Vec<Source<'_>>>>;
    } }
}

impl Reporting for Ratio {}
