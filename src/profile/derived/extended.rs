//! Tsao and Wu's extended likelihood: each contour of a profile, stretched about its centre.

use crate::profile::prelude::*;
use crate::profile::{test, tests};

pub struct Extended {
    pub source: Shared,
    /// The Bartlett constant of the second order. The first order has none.
    constant: Option<f64>,
    /// The n of the stretch, and the relative error in the root of a statistic.
    size: f64,
    tolerance: f64,
}

impl Extended {
    pub fn new(source: Shared, constant: Option<f64>) -> Self {
        Self { size: source.size(), source, constant, tolerance: 3e-11 }
    }

    /// For a resample that stands for a sample of this size.
    pub fn rough(source: Shared, size: f64) -> Self {
        Self { source, constant: None, size, tolerance: 1e-3 }
    }

    /// Whether the data vary in this direction. If not, no stretch reaches along it.
    fn spans(&self, offset: &Vector) -> Result<bool> {
        if self.rank()? == offset.len() {
            return Ok(true);
        }
        let scales = unit_lengths(self)?.map(f64::recip);
        let across = Factored::new(scale_rows(self.root()?, &scales), 1e-9)?.complement();
        let coarse = self.source.surface()?.map_or(0.0, |surface| 4.0 * surface.properties.epsilon);
        let slack = offset.abs() * 1e-9 + self.centre().abs() * (1e-14 + coarse);
        let slack = slack.component_mul(&scales).norm() + coarse * self.size().sqrt();
        Ok(across.tr_mul(&offset.component_mul(&scales)).norm() <= slack)
    }

    /// The factor by which the contour at this statistic is stretched.
    fn stretch(&self, statistic: f64) -> f64 {
        let n = self.size;
        1.0 + self
            .constant
            .map_or(statistic, |constant| constant * statistic.powf(n.sqrt().recip()))
            / (2.0 * n)
    }
}

impl Questions for Extended {
    delegate! { to self.source {
        fn estimate(&self) -> Vector;
        fn centre(&self) -> Vector;
        fn size(&self) -> f64;
        fn rank(&self) -> Result<usize>;
        fn root(&self) -> Result<Matrix>;
        fn range(&self) -> Vec<(f64, f64)>;
        fn epsilon(&self) -> f64;
        fn is_stepped(&self) -> bool;
    } }

    /// The contour whose stretched image passes through the value. The search is in the root of
    /// the statistic, so it stays well posed where the contours crowd against the hull.
    fn test(&self, value: &Vector) -> Result<Optimum> {
        if !(is_within(&self.range(), value) && self.spans(&(value - self.centre()))?) {
            return Ok(Optimum::outside());
        }
        let (centre, plain) = (self.centre(), test(&*self.source, value.clone())?);
        if plain.value() == 0.0 {
            return Ok(plain);
        }
        let (ceiling, offset) = (plain.statistic.sqrt(), value - &centre);
        let start = if ceiling.is_finite() {
            ceiling / self.stretch(plain.statistic).sqrt()
        } else {
            self.size().sqrt()
        };
        // Of the optima found, the one nearest to the crossing.
        let (mut nearest, mut miss, mut iterations) = (plain, f64::INFINITY, 0);
        let bracket =
            Bracket { relative: 1e-12, ..Bracket::new(0.0, (ceiling * (1.0 + 1e-9)).min(1e150)) };
        let root = bracket.solve(start, |root| {
            let stretch = self.stretch(root * root);
            let optimum = test(&*self.source, &centre + &offset / stretch)?;
            let excess = root - optimum.statistic.sqrt();
            iterations += optimum.iterations;
            if optimum.status == Status::Failed && excess <= 0.0 {
                return Ok(Probe::Failed);
            }
            if optimum.status == Status::Converged
                && (excess.abs() < miss || excess > 0.0 && miss > 1e-6)
            {
                (miss, nearest) = (excess.abs(), optimum);
            }
            Ok(Probe::within(self.tolerance * root.max(1e-3), excess, f64::NAN))
        })?;
        let root = match root {
            Root::At(root) | Root::Jump { high: root, .. } => root,
            Root::Failed { low, high } if high - low <= 1e-6 * high => high,
            Root::Failed { .. } => return Ok(Optimum::failed()),
        };
        if nearest.status != Status::Converged {
            return Ok(nearest);
        }
        Ok(Optimum { statistic: root * root, iterations, ..nearest })
    }

    fn is_above(&self, value: &Vector, ceiling: f64) -> Result<bool> {
        let shrunk = self.centre().lerp(value, self.stretch(ceiling).recip());
        Ok(tests(&[(&*self.source, shrunk)], ceiling)?[0].status == Status::Above)
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        let multiple = self.source.reach(direction, critical)? * self.stretch(critical);
        let limit = ray(self, direction).limit();
        Ok(if multiple > limit { limit } else { multiple })
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        Ok(self.end_from(self.source.end(sign, critical)?, critical))
    }

    fn end_search(&self) -> Option<&Search> {
        self.source.search()
    }

    fn end_from(&self, crossing: f64, critical: f64) -> f64 {
        let (centre, (low, high)) = (self.centre()[0], self.range()[0]);
        (centre + (crossing - centre) * self.stretch(critical)).clamp(low, high)
    }
}

impl Resampling for Extended {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        Ok(Arc::new(Self::new(self.source.redrawn(draw)?, self.constant)))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        drop(self.source.replicator()?);
        // A scalar mean is refitted in less time than a lane takes.
        let surface = if self.source.is_scalar_mean() { None } else { self.source.surface()? };
        let Some(surface) = surface else { return Ok(replicate_in_full(self)) };
        let stretch = Box::new(|statistic| self.stretch(statistic));
        Hypothesis { search: Search::new(surface)?, value: self.estimate(), stretch: Some(stretch) }
            .replicator(self)
    }

    delegate! { to self.source {
        fn units(&self) -> usize;
        fn sources(&self) -> Result<Option<Vec<Source<'_>>>>;
        fn estimate_without(&self, unit: usize) -> Result<Vector>;
    } }
}

impl Reporting for Extended {}
