//! A function of any profile's parameters. One of four methods answers its questions, and its
//! resamples are those of the source.

use super::{combination, common, monotone, smooth};
use crate::profile::prelude::*;
use crate::profile::samples::contrast;

/// The profile of `map`. `range` is needed only where the map is not affine.
pub fn mapped(source: Shared, map: Arc<dyn Map>, range: Option<Vec<(f64, f64)>>) -> Result<Shared> {
    let range = range.map_or_else(|| smooth::image(&*map, &*source), Ok)?;
    if let Some(method) = common::new(&source, &map, &range)? {
        return Ok(Arc::new(Mapped { source, map, method, is_relabelling: false }));
    }
    let (is_relabelling, method) = match smooth::new(&source, &map, &range)? {
        Some(smooth) => {
            let rank = smooth.rank()?;
            let is_whole = map.is_affine() || rank == source.estimate().len();
            (rank == source.rank()? && is_whole, smooth)
        }
        None if map.is_affine() => (false, combination::new(source.clone(), map.clone())?),
        None => (true, monotone::new(source.clone(), map.clone())?),
    };
    Ok(Arc::new(Mapped { source, map, method, is_relabelling }))
}

struct Mapped {
    source: Shared,
    map: Arc<dyn Map>,
    method: Shared,
    /// Whether a hypothesis about the new parameter fixes the old one.
    is_relabelling: bool,
}

impl Questions for Mapped {
    delegate! { to self.method {
        fn estimate(&self) -> Vector;
        fn centre(&self) -> Vector;
        fn size(&self) -> f64;
        fn rank(&self) -> Result<usize>;
        fn root(&self) -> Result<Matrix>;
        fn range(&self) -> Vec<(f64, f64)>;
        fn test(&self, value: &Vector) -> Result<Optimum>;
        fn reach(&self, direction: &Vector, critical: f64) -> Result<f64>;
        fn end(&self, sign: f64, critical: f64) -> Result<f64>;
        fn surface(&self) -> Result<Option<Surface>>;
        fn search(&self) -> Option<&Search>;
        fn epsilon(&self) -> f64;
        fn is_stepped(&self) -> bool;
    } }
}

impl Resampling for Mapped {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        mapped(self.source.redrawn(draw)?, self.map.clone(), Some(self.range()))
    }

    delegate! { to self.source {
        fn units(&self) -> usize;
        fn sources(&self) -> Result<Option<Vec<Source<'_>>>>;
    } }

    fn replicator(&self) -> Result<Replicator<'_>> {
        // Asking the source first raises whatever makes resampling impossible.
        let direct = self.source.replicator()?;
        match self.search() {
            _ if self.is_relabelling => Ok(direct),
            Some(search) => {
                let general = Hypothesis::new(search.clone(), self.estimate()).replicator(self)?;
                if !self.map.is_affine() {
                    return Ok(general);
                }
                contrast(&*self.source, &self.map.jacobian(&self.source.estimate())?, general)
            }
            None => Ok(replicate_in_full(self)),
        }
    }

    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        self.map.value(&self.source.estimate_without(unit)?)
    }

    /// Where a deletion leaves the map undefined, its slope stands in.
    fn deletions(&self) -> Result<Matrix> {
        let (centre, changes) = (self.source.estimate(), self.source.deletions()?);
        let mut images = self.map.jacobian(&centre)? * &changes;
        let value = self.map.value(&centre)?;
        if !self.map.is_affine() {
            for (mut image, change) in images.column_iter_mut().zip(changes.column_iter()) {
                let exact = self.map.value(&(&centre + change))? - &value;
                if is_finite(&exact) {
                    image.copy_from(&exact);
                }
            }
        }
        Ok(images)
    }

    fn lone_directions(&self) -> Result<Matrix> {
        let slopes = self.map.jacobian(&self.source.estimate())?;
        let mut lone = self.source.lone_directions()?;
        let rounding = slopes.abs().column_sum() * 1e-7;
        lone = slopes * lone;
        for mut direction in lone.column_iter_mut() {
            direction.zip_apply(&rounding, |step, least| *step *= f64::from(step.abs() > least));
        }
        Ok(lone)
    }

    fn rows(&self) -> Result<Option<Snapshot>> {
        if self.is_relabelling { self.source.rows() } else { Ok(None) }
    }
}

impl Reporting for Mapped {}
