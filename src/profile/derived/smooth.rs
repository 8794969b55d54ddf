//! A function of a smooth profile's parameters, with everything else profiled out by the search.

use crate::profile::prelude::*;

/// The profile of `map`, unless the source is not smooth.
pub fn new(source: &Shared, map: &Arc<dyn Map>, range: &[(f64, f64)]) -> Result<Option<Shared>> {
    let Some(surface) = source.surface()? else { return Ok(None) };
    let search = Search::new(surface.then(map.clone(), source.estimate().len()))?;
    let estimate = map.value(&source.estimate())?;
    let (size, range) = (source.size(), range.to_vec());
    let mut smooth = Smooth { size, search, estimate, range, is_cut: false };
    let cut = (smooth.centre() - &smooth.search.centre).abs();
    if cut.amax() > 0.0 {
        let rounding = unit_lengths(&smooth)? * 1e-9 + smooth.centre().abs() * 1e-12;
        smooth.is_cut = cut.iter().zip(&rounding).any(|(cut, rounding)| cut > rounding);
    }
    Ok(Some(Arc::new(smooth)))
}

/// The range of an affine map of a profile's parameters. Nothing is known of any other's.
pub fn image(map: &dyn Map, source: &dyn Profile) -> Result<Vec<(f64, f64)>> {
    let (range, origin) = (source.range(), source.estimate() * 0.0);
    if !map.is_affine() {
        return Ok(vec![WHOLE_LINE; map.value(&source.estimate())?.len()]);
    }
    let (matrix, offset) = (map.jacobian(&origin)?, map.value(&origin)?);
    let ends = |row: usize| {
        let terms =
            (0..range.len()).map(|j| (matrix[(row, j)], range[j])).filter(|term| term.0 != 0.0);
        terms.fold((offset[row], offset[row]), |(low, high), (weight, (from, to))| {
            (low + (weight * from).min(weight * to), high + (weight * from).max(weight * to))
        })
    };
    Ok((0..offset.len()).map(ends).collect())
}

struct Smooth {
    size: f64,
    search: Search,
    estimate: Vector,
    range: Vec<(f64, f64)>,
    /// Whether the search's centre is out of range, as side conditions can put a jackknife's.
    /// Distances from it are then not those from the profile's centre.
    is_cut: bool,
}

impl Smooth {
    /// Rounding must not carry a value, such as a correlation of one, out of its range.
    fn clamped(&self, values: &Vector) -> Vector {
        Vector::from_fn(values.len(), |j, _| values[j].clamp(self.range[j].0, self.range[j].1))
    }
}

impl Questions for Smooth {
    fn estimate(&self) -> Vector {
        self.clamped(&self.estimate)
    }

    fn centre(&self) -> Vector {
        self.clamped(&self.search.centre)
    }

    fn size(&self) -> f64 {
        self.size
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
        let is_unreachable = self.search.surface.properties.has_edge
            && !self.search.surface.map.is_affine()
            && (0..value.len()).any(is_limit);
        if is_within(&self.range, value) && !is_unreachable {
            self.search.test(value)
        } else {
            Ok(Optimum::outside())
        }
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        reach(self, self.search(), direction, critical)
    }

    fn search(&self) -> Option<&Search> {
        (!self.is_cut).then_some(&self.search)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.search.surface.clone()))
    }
}

impl Resampling for Smooth {}

impl Reporting for Smooth {}
