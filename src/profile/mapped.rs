//! A function of a profile's parameters, with everything else profiled out.

use std::sync::Arc;

use super::map::Map;
use super::{
    Optimum, Profile, Replicator, Search, Shared, Surface, WHOLE_LINE, combination, is_within,
    monotone,
};
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::models::Frozen;
use crate::rows::draws::Draw;

/// The profile of `map`. `range` is needed only where the map is not affine.
pub fn mapped(source: Shared, map: Arc<dyn Map>, range: Option<Vec<(f64, f64)>>) -> Result<Shared> {
    let Some(surface) = source.surface()? else {
        return if map.is_affine() {
            combination::new(source, map)
        } else {
            monotone::new(source, map)
        };
    };
    let search = Search::new(surface.then(map.clone()))?;
    let estimate = map.value(&source.estimate())?;
    let range = range.map_or_else(|| image(&*map, &*source), Ok)?;
    Ok(Arc::new(Mapped { source, map, search, estimate, range }))
}

/// The range of an affine map of a profile's parameters. Nothing is known of any other's.
pub fn image(map: &dyn Map, source: &dyn Profile) -> Result<Vec<(f64, f64)>> {
    let (range, origin) = (source.range(), source.estimate() * 0.0);
    if !map.is_affine() {
        return Ok(vec![WHOLE_LINE; map.value(&source.estimate())?.len()]);
    }
    let (matrix, offset) = (map.jacobian(&origin)?, map.value(&origin)?);
    let ends = |row: usize| {
        let terms = matrix
            .row(row)
            .into_iter()
            .copied()
            .zip(&range)
            .filter(|(weight, _)| *weight != 0.0)
            .collect::<Vec<_>>();
        terms.into_iter().fold((offset[row], offset[row]), |(low, high), (weight, (from, to))| {
            (low + (weight * from).min(weight * to), high + (weight * from).max(weight * to))
        })
    };
    Ok((0..offset.len()).map(ends).collect())
}

struct Mapped {
    source: Shared,
    map: Arc<dyn Map>,
    search: Search,
    estimate: Vector,
    range: Vec<(f64, f64)>,
}

impl Mapped {
    /// Whether a hypothesis about the new parameter fixes the old one.
    fn is_relabelling(&self) -> Result<bool> {
        let rank = self.search.rank();
        Ok(rank == self.source.rank()?
            && (self.map.is_affine() || rank == self.source.estimate().len()))
    }

    /// Rounding must not carry a value, such as a correlation of one, out of its range.
    fn clamped(&self, values: &Vector) -> Vector {
        Vector::from_fn(values.len(), |j, _| values[j].clamp(self.range[j].0, self.range[j].1))
    }
}

impl Profile for Mapped {
    fn estimate(&self) -> Vector {
        self.clamped(&self.estimate)
    }

    fn centre(&self) -> Vector {
        self.clamped(&self.search.centre)
    }

    fn size(&self) -> f64 {
        self.source.size()
    }

    fn rank(&self) -> Result<usize> {
        Ok(self.search.rank())
    }

    fn root(&self) -> Result<Matrix> {
        self.search.root()
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.range.clone()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        // A limit, such as a variance of zero, is reached only by giving some rows no weight.
        let is_limit = |j: usize| {
            [self.range[j].0, self.range[j].1].contains(&value[j]) && value[j] != self.centre()[j]
        };
        let is_unreachable =
            self.search.surface.objective.is_positive() && (0..value.len()).any(is_limit);
        if is_within(&self.range, value) && !is_unreachable {
            self.search.test(value)
        } else {
            Ok(Optimum::outside())
        }
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        self.search.reach(self, direction, critical)
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        mapped(self.source.redrawn(draw)?, self.map.clone(), Some(self.range.clone()))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        // Asking the source first raises whatever makes resampling impossible.
        let direct = self.source.replicator()?;
        Ok(if self.is_relabelling()? { direct } else { super::replicate_in_full(self) })
    }

    fn units(&self) -> usize {
        self.source.units()
    }

    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        self.map.value(&self.source.estimate_without(unit)?)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.search.surface.clone()))
    }

    fn rows(&self) -> Result<Option<Frozen>> {
        if self.is_relabelling()? { self.source.rows() } else { Ok(None) }
    }
}
