//! Linear combinations of independent parameters that are not all smooth, such as medians.
//!
//! Each part's statistic rises on either side of its centre. So a hypothesis that leaves one
//! degree of freedom is a line on which branch and bound is exact, and a single longer
//! combination is a nest of those.

use super::joined::joined;
use super::smooth::{self, image};
use crate::linalg::{product, split};
use crate::profile::prelude::*;
use crate::search::bound::Line;

const TOO_FREE: &str = "with quantiles or other parameters that are not smooth, a joint hypothesis may leave at most one \
    combination of them free, as when all are equal; use test_each or simultaneous intervals on the rows instead";

fn linear(source: Shared, matrix: Matrix) -> Result<Shared> {
    let map = Affine::linear(matrix);
    smooth::new(&source, &map, &image(&*map, &*source)?)?.map_or_else(|| new(source, map), Ok)
}

pub fn new(source: Shared, map: Arc<dyn Map>) -> Result<Shared> {
    let origin = source.estimate() * 0.0;
    let (matrix, offset) = (map.jacobian(&origin)?, map.value(&origin)?);
    let parts = source.parts().map_or_else(|| vec![source.clone()], <[Shared]>::to_vec);
    let (mut terms, mut idle, mut columns, mut first) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for (index, part) in parts.iter().enumerate() {
        let block = matrix.columns(first, part.estimate().len());
        first += block.ncols();
        // A vector part enters through the combinations of it that the rows use.
        let used = Factored::new(block.transpose(), 1e-12 * block.amax())?;
        let (column, term) = match (used.rank, block.ncols()) {
            (0, _) => {
                idle.push(index);
                continue;
            }
            (1, 1) => (block.column(0).into_owned(), part.clone()),
            (1, _) => {
                (block * used.range().column(0), linear(part.clone(), used.range().transpose())?)
            }
            _ => return Err(Error::Unsupported(TOO_FREE)),
        };
        columns.push(column);
        terms.push(term);
    }
    if offset.len() == 1 && terms.len() > 2 {
        let rest = Matrix::from_columns(&columns.split_off(1));
        let rest = linear(joined(terms.split_off(1)), rest)?;
        terms.push(rest);
        columns.push(scalar(1.0));
    }
    let matrix = Matrix::from_fn(offset.len(), columns.len(), |j, k| columns[k][j]);
    let range = image(&*map, &*source)?;
    Ok(Arc::new(Combination { source, map, parts, idle, terms, matrix, offset, range }))
}

struct Combination {
    source: Shared,
    map: Arc<dyn Map>,
    parts: Vec<Shared>,
    /// The parts that the map does not involve.
    idle: Vec<usize>,
    /// The parameter is `matrix` times these scalar profiles, plus `offset`.
    terms: Vec<Shared>,
    matrix: Matrix,
    offset: Vector,
    range: Vec<(f64, f64)>,
}

/// The greatest value of a function of two intervals, as the critical value is shared out between
/// them. The function must not fall as either interval grows.
pub fn furthest(
    parts: [&Shared; 2],
    critical: f64,
    greatest: impl Fn([f64; 2], [f64; 2]) -> f64,
) -> Result<f64> {
    let interval =
        |part: &Shared, share: f64| Ok::<_, Error>([part.end(-1.0, share)?, part.end(1.0, share)?]);
    let line = Line {
        probe: &|share| Ok((interval(parts[0], share)?, interval(parts[1], critical - share)?)),
        bound: &|left, right| -greatest(right.0, left.1),
        resolution: 1e-12 * critical,
        is_smooth: false,
    };
    Ok(line.least(&[0.0, critical])?.map_or(f64::NAN, |(least, _)| -least))
}

impl Combination {
    fn at(&self, position: impl Fn(&Shared) -> Vector) -> Vector {
        &self.matrix * collect(self.terms.iter().map(|term| position(term)[0])) + &self.offset
    }

    /// The matrix with columns of a common size, factorised, and the factors on its columns.
    fn factored(&self) -> Result<(Factored, Factored, Vector)> {
        let scales = collect(self.matrix.column_iter().map(|column| reciprocal(column.amax())));
        let transposed = scale_rows(self.matrix.transpose(), &scales);
        Ok((
            Factored::new(transposed.transpose(), 1e-12)?,
            Factored::new(transposed, 1e-12)?,
            scales,
        ))
    }

    /// The best values of the terms that give `value`, and their optima.
    fn solve(&self, value: &Vector) -> Result<Option<Vec<Optimum>>> {
        let (columns, rows, scales) = self.factored()?;
        let centres = collect(self.terms.iter().map(|term| term.centre()[0]));
        let gap = value - self.at(|term| term.centre());
        let shift = (columns.inverse()? * &gap).component_mul(&scales);
        let rounding = (self.matrix.abs() * (centres.abs() + shift.abs()) + value.abs()).amax()
            * (4.0 * f64::EPSILON + 0.5 * self.epsilon());
        if (&self.matrix * &shift - gap).amax() > 16.0 * rounding {
            return Ok(Some(vec![Optimum::outside()]));
        }
        // Each term yields to its centre by the rounding, so that coinciding jumps are not missed.
        let probe = |moves: Vector| -> Result<Vec<Optimum>> {
            let yielded =
                |j: usize| (moves[j].abs() - rounding * scales[j]).max(0.0).copysign(moves[j]);
            self.terms
                .iter()
                .enumerate()
                .map(|(j, term)| term.test(&scalar(centres[j] + yielded(j))))
                .collect()
        };
        let free = rows.complement();
        let direction = match free.ncols() {
            0 => return probe(shift).map(Some),
            1 => free
                .column(0)
                .map(|step| if step.abs() > 1e-12 { step } else { 0.0 })
                .component_mul(&scales),
            _ => return Err(Error::Unsupported(TOO_FREE)),
        };
        let mut breaks: Vec<f64> = (-shift.component_div(&direction))
            .iter()
            .copied()
            .filter(|at| at.is_finite())
            .collect();
        breaks.sort_by(f64::total_cmp);
        let line = Line {
            probe: &|at| probe(&shift + &direction * at),
            bound: &|left: &Vec<Optimum>, right| {
                left.iter().zip(right).map(|(a, b)| lower(a, b).value()).sum()
            },
            resolution: rounding,
            is_smooth: self.terms.iter().filter(|term| !term.is_stepped()).count() > 1,
        };
        Ok(line.least(&breaks)?.map(|(_, [left, right])| {
            left.iter().zip(&right).map(|(a, b)| lower(a, b).clone()).collect()
        }))
    }
}

/// The lower of two optima, or the one that failed.
pub(super) fn lower<'a>(a: &'a Optimum, b: &'a Optimum) -> &'a Optimum {
    if a.status == Status::Failed || a.value() <= b.value() { a } else { b }
}

impl Questions for Combination {
    fn estimate(&self) -> Vector {
        self.at(|term| term.estimate())
    }

    fn centre(&self) -> Vector {
        self.at(|term| term.centre())
    }

    fn size(&self) -> f64 {
        self.source.size()
    }

    fn rank(&self) -> Result<usize> {
        Ok(self.factored()?.0.rank)
    }

    fn root(&self) -> Result<Matrix> {
        Ok(product(&self.map.jacobian(&self.source.estimate())?, &self.source.root()?))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.range.clone()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let Some(optima) = self.solve(value)? else { return Ok(Optimum::failed()) };
        let mut whole = optima.into_iter().fold(Optimum::converged(0.0, Vec::new()), Optimum::and);
        if whole.status == Status::Converged && !self.idle.is_empty() {
            // The idle samples' states go back in their places.
            let mut active = std::mem::take(&mut whole.states).into_iter();
            let centres = self.source.centre();
            let centres = split(&centres, self.parts.iter().map(|part| part.estimate().len()));
            for (index, (part, centre)) in self.parts.iter().zip(centres).enumerate() {
                let rest = part.test(&centre)?.states;
                whole.states.extend(if self.idle.contains(&index) {
                    rest
                } else {
                    active.by_ref().take(rest.len()).collect()
                });
            }
        }
        Ok(whole)
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        let weight = |j: usize| sign * self.matrix[(0, j)];
        let reach =
            |j: usize, [low, high]: [f64; 2]| weight(j) * if weight(j) > 0.0 { high } else { low };
        Ok(match &self.terms[..] {
            [only] => {
                self.offset[0] + self.matrix[(0, 0)] * only.end(weight(0).signum(), critical)?
            }
            [a, b] if self.is_stepped() => {
                self.offset[0]
                    + sign * furthest([a, b], critical, |a, b| reach(0, a) + reach(1, b))?
            }
            _ => end(self, sign, critical)?,
        })
    }

    fn epsilon(&self) -> f64 {
        self.terms.iter().map(|term| term.epsilon()).fold(0.0, f64::max)
    }

    fn is_stepped(&self) -> bool {
        self.terms.iter().any(|term| term.is_stepped())
    }
}

impl Resampling for Combination {}

impl Reporting for Combination {}
