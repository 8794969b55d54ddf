//! A parameter as a mean of jackknife pseudo-values: the statistic of a calibrated fit.

use super::pseudo_values::{PseudoValues, lesser, whitening};
use super::smoothed::Smoothed;
use crate::profile::derived::Extended;
use crate::profile::prelude::*;
use crate::profile::samples::mean;

pub struct Pooled {
    values: PseudoValues,
    estimate: Vector,
    range: Vec<(f64, f64)>,
    /// These two take a value less the estimate.
    extended: Extended,
    whitening: Matrix,
}

impl Pooled {
    pub fn new(values: PseudoValues, estimate: Vector, range: Vec<(f64, f64)>) -> Result<Self> {
        let source = mean(values.rows.clone(), values.counts.clone(), Likelihood::EMPIRICAL, None)?;
        let whitening = whitening(&*source)?;
        Ok(Self { values, estimate, range, extended: Extended::new(source, None), whitening })
    }
}

impl Questions for Pooled {
    delegate! { to self.extended {
        fn size(&self) -> f64;
        fn rank(&self) -> Result<usize>;
        fn root(&self) -> Result<Matrix>;
    } }

    fn estimate(&self) -> Vector {
        self.estimate.clone()
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.range.clone()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        if !is_within(&self.range, value) {
            return Ok(Optimum::outside());
        }
        let mut offset = value - &self.estimate;
        if self.whitening.nrows() < offset.len() {
            // Dependent parameters agree only to the rounding of their estimates.
            let spanned = self.root()? * (&self.whitening * &offset);
            let slack = (offset.abs() + unit_lengths(self)?) * 1e-7 + self.estimate.abs() * 1e-13;
            offset = if (&spanned - &offset).abs() <= slack { spanned } else { offset };
        }
        lesser(&self.extended, &self.whitening, &offset)
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        if self.rank()? == 0 {
            return Ok(0.0);
        }
        let multiple = match direction.as_slice() {
            [step] => self.extended.end(step.signum(), critical)? / step,
            _ => self.extended.reach(direction, critical)?,
        };
        let euclidean = critical.sqrt() / (&self.whitening * direction).norm();
        let limit = ray(self, direction).limit();
        Ok(if multiple.is_nan() { multiple } else { multiple.max(euclidean).min(limit) })
    }

    fn cost(&self) -> f64 {
        self.extended.source.cost()
    }

    fn combined(&self, weights: &Matrix) -> Result<Option<Shared>> {
        let rows = Table::from_matrix(&(self.values.rows.to_matrix() * weights.transpose()));
        let values = PseudoValues { rows, ..self.values.clone() };
        Ok(Some(Arc::new(Self::new(values, weights * &self.estimate, vec![WHOLE_LINE])?)))
    }
}

impl Resampling for Pooled {
    /// For one parameter, each statistic has the sign of its resample's error.
    fn replicator(&self) -> Result<Replicator<'_>> {
        let population = Smoothed::new(&self.values, &self.whitening, self.size())?;
        Ok(Box::new(move |streams, out| population.replicate(streams, out)))
    }
}

impl Reporting for Pooled {}
