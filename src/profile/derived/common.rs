//! The differences of many independent parameters from one of them. A hypothesis about those
//! leaves only their common level free, so its test is a search in one variable.

use super::combination::lower;
use crate::linalg::product;
use crate::parallel::{self, cached};
use crate::profile::prelude::*;
use crate::search::bound::Line;

/// Fewer parameters than this are as quickly searched together, and resample faster so.
const MANY_PARTS: usize = 17;
/// In standard errors of the common level: the step of a difference, and the least worth taking.
const STEP: f64 = 1e-4;
const RESOLUTION: f64 = 1e-6;

pub struct Common {
    source: Shared,
    map: Arc<dyn Map>,
    range: Vec<(f64, f64)>,
    /// For each part, the output that is its difference from the base, unless it is the base.
    outputs: Vec<Option<usize>>,
    offset: Vector,
    surface: OnceLock<Option<Surface>>,
}

/// The profile of `map`, if it is of this kind.
pub fn new(source: &Shared, map: &Arc<dyn Map>, range: &[(f64, f64)]) -> Result<Option<Shared>> {
    let parts = source.parts().unwrap_or_default();
    if parts.len() < MANY_PARTS
        || range.len() + 1 != parts.len()
        || !map.is_affine()
        || source.estimate().len() != parts.len()
    {
        return Ok(None);
    }
    let origin = Vector::zeros(parts.len());
    let (matrix, mut outputs, mut bases) = (map.jacobian(&origin)?, Vec::new(), 0);
    for column in matrix.column_iter() {
        let is_base = column.iter().all(|&entry| entry == -1.0);
        if !is_base && (column.max(), column.abs().sum()) != (1.0, 1.0) {
            return Ok(None);
        }
        bases += usize::from(is_base);
        outputs.push((!is_base).then(|| column.argmax().0));
    }
    if bases != 1 || matrix.column_sum().amax() != 0.0 || source.rank()? < parts.len() {
        return Ok(None);
    }
    let (offset, range, surface) = (map.value(&origin)?, range.to_vec(), OnceLock::new());
    Ok(Some(Arc::new(Common {
        source: source.clone(),
        map: map.clone(),
        range,
        outputs,
        offset,
        surface,
    })))
}

impl Common {
    fn differences(&self, values: Vector) -> Vector {
        let mut differences = self.offset.clone();
        for (output, value) in self.outputs.iter().zip(&values) {
            match output {
                Some(row) => differences[*row] += value,
                None => differences.add_scalar_mut(-value),
            }
        }
        differences
    }
}

/// Each part, and how far the hypothesis puts it above the common level.
struct Levels<'a> {
    parts: &'a [Shared],
    shifts: Vec<f64>,
    /// The level at which each is at its centre.
    centres: Vec<f64>,
}

impl Levels<'_> {
    fn at(&self, level: f64) -> Result<Vec<Optimum>> {
        let test = |k: usize| self.parts[k].test(&scalar(level + self.shifts[k]));
        parallel::map(self.parts.len(), self.parts.len().div_ceil(8).max(16), test)
    }

    fn span(&self) -> [f64; 2] {
        [f64::min, f64::max].map(|pick| self.centres.iter().copied().fold(self.centres[0], pick))
    }

    /// For convex statistics, Newton's method on the sum's differences.
    fn by_newton(&self, start: f64, error: f64) -> Result<Option<Vec<Optimum>>> {
        let (sum, step) =
            (|optima: &[Optimum]| optima.iter().map(Optimum::value).sum::<f64>(), STEP * error);
        let ([low, high], mut found) = (self.span(), Vec::new());
        let root = Bracket::new(low - step, high + step).solve(start, |level| {
            found = self.at(level)?;
            let is_beyond = |sign: f64| {
                let mut parts = found.iter().zip(&self.centres);
                parts.any(|(part, centre)| {
                    part.status == Status::Outside && sign * (level - centre) > 0.0
                })
            };
            Ok(match [is_beyond(-1.0), is_beyond(1.0)] {
                [true, true] => Probe::Root,
                [false, false] => {
                    let [down, up] = [sum(&self.at(level - step)?), sum(&self.at(level + step)?)];
                    let (slope, bend) =
                        (0.5 * (up - down) / step, (up + down - 2.0 * sum(&found)) / (step * step));
                    Probe::within(RESOLUTION / error, slope, bend)
                }
                [_, is_above] => Probe::Value {
                    value: f64::INFINITY.copysign(f64::from(is_above) - 0.5),
                    slope: f64::NAN,
                },
            })
        })?;
        Ok(matches!(root, Root::At(_)).then_some(found))
    }

    /// Each statistic rises on either side of its centre, which bounds it between two levels.
    fn by_bounds(&self, resolution: f64) -> Result<Option<Vec<Optimum>>> {
        type Probed = (f64, Vec<Optimum>);
        let is_between = |left: &Probed, right: &Probed, k: usize| {
            left.0 < self.centres[k] && self.centres[k] < right.0
        };
        let line = Line {
            probe: &|level| Ok((level, self.at(level)?)),
            bound: &|left: &Probed, right| {
                let outer = (0..self.parts.len()).filter(|&k| !is_between(left, right, k));
                outer.map(|k| lower(&left.1[k], &right.1[k]).value()).sum()
            },
            resolution,
            is_smooth: !self.parts.iter().all(|part| part.is_stepped()),
        };
        let Some((_, [left, right])) = line.least(&self.span())? else { return Ok(None) };
        let best = |k: usize| match is_between(&left, &right, k) {
            true => self.parts[k].test(&self.parts[k].centre()),
            false => Ok(lower(&left.1[k], &right.1[k]).clone()),
        };
        (0..self.parts.len()).map(best).collect::<Result<_>>().map(Some)
    }
}

impl Questions for Common {
    fn estimate(&self) -> Vector {
        self.differences(self.source.estimate())
    }

    fn centre(&self) -> Vector {
        self.differences(self.source.centre())
    }

    fn size(&self) -> f64 {
        self.source.size()
    }

    fn rank(&self) -> Result<usize> {
        Ok(self.range.len())
    }

    fn root(&self) -> Result<Matrix> {
        Ok(product(&self.map.jacobian(&self.source.estimate())?, &self.source.root()?))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.range.clone()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let (parts, wanted) = (self.source.parts().unwrap_or_default(), value - &self.offset);
        let shifts: Vec<f64> =
            self.outputs.iter().map(|output| output.map_or(0.0, |row| wanted[row])).collect();
        let centres = self
            .source
            .centre()
            .iter()
            .zip(&shifts)
            .map(|(centre, shift)| centre - shift)
            .collect();
        let (levels, mut found) = (Levels { parts, shifts, centres }, None);
        if parts.iter().all(|part| part.is_scalar_mean()) {
            let errors =
                parts.iter().map(|part| Ok(part.root()?[0])).collect::<Result<Vec<_>>>()?;
            let least = errors.iter().copied().fold(f64::INFINITY, f64::min);
            let weights = collect(errors.iter().map(|error| (least / error).powi(2)));
            let pooled = (&weights / weights.sum()).dot(&collect(levels.centres.clone()));
            found = levels.by_newton(pooled, least / weights.sum().sqrt())?;
        }
        if found.is_none() {
            let size = self.source.centre().amax() + wanted.amax();
            found = levels.by_bounds(size * (4.0 * f64::EPSILON + 0.5 * self.epsilon()))?;
        }
        let nothing = Optimum::converged(0.0, Vec::new());
        Ok(found
            .map_or_else(Optimum::failed, |optima| optima.into_iter().fold(nothing, Optimum::and)))
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let through = |surface: Surface| surface.then(self.map.clone(), self.outputs.len());
        cached(&self.surface, || Ok(self.source.surface()?.map(through))).cloned()
    }

    fn epsilon(&self) -> f64 {
        self.source.parts().into_iter().flatten().map(|part| part.epsilon()).fold(0.0, f64::max)
    }

    fn is_stepped(&self) -> bool {
        self.source.is_stepped()
    }
}

impl Resampling for Common {}

impl Reporting for Common {}
