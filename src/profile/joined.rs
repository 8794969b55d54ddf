//! Independent samples side by side. Their statistics add.

use std::sync::Arc;

use super::map::Stack;
use super::{Detail, Objective, Optimum, Point, Profile, Replicator, Shared, Surface, Trial};
use crate::dual::Effort;
use crate::error::Result;
use crate::linalg::{Matrix, Vector, block_diagonal, concatenate};
use crate::rows::draws::Draw;

pub fn joined(parts: Vec<Shared>) -> Shared {
    Arc::new(Joined(parts))
}

struct Joined(Vec<Shared>);

/// A vector cut into consecutive pieces of these lengths.
pub fn split(whole: &Vector, lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = Vector> {
    lengths.scan(0, |first, length| {
        Some(whole.rows(std::mem::replace(first, *first + length), length).into_owned())
    })
}

impl Profile for Joined {
    fn estimate(&self) -> Vector {
        concatenate(self.0.iter().map(|part| part.estimate()))
    }

    fn centre(&self) -> Vector {
        concatenate(self.0.iter().map(|part| part.centre()))
    }

    fn size(&self) -> f64 {
        self.0.iter().map(|part| part.size()).sum()
    }

    fn rank(&self) -> Result<usize> {
        self.0.iter().map(|part| part.rank()).sum()
    }

    fn root(&self) -> Result<Matrix> {
        Ok(block_diagonal(&self.0.iter().map(|part| part.root()).collect::<Result<Vec<_>>>()?))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.0.iter().flat_map(|part| part.range()).collect()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let values = split(value, self.0.iter().map(|part| part.estimate().len()));
        let nothing = Optimum::converged(0.0, Vec::new());
        self.0
            .iter()
            .zip(values)
            .try_fold(nothing, |sum, (part, value)| Ok(sum.and(part.test(&value)?)))
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let mut before = 0;
        let parts = self.0.iter().enumerate().map(|(index, part)| {
            let first = before;
            before += part.units();
            match draw {
                Draw::Random(stream) => part.redrawn(Draw::Random(stream.child(index))),
                Draw::Without(unit) if (first..before).contains(&unit) => {
                    part.redrawn(Draw::Without(unit - first))
                }
                Draw::Without(_) => Ok(part.clone()),
            }
        });
        parts.collect::<Result<_>>().map(joined)
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        let parts = self.0.iter().map(|part| part.replicator()).collect::<Result<Vec<_>>>()?;
        Ok(Box::new(move |stream| {
            parts.iter().enumerate().map(|(index, part)| part(stream.child(index))).sum()
        }))
    }

    fn units(&self) -> usize {
        self.0.iter().map(|part| part.units()).sum()
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let surfaces =
            self.0.iter().map(|part| part.surface()).collect::<Result<Option<Vec<_>>>>()?;
        Ok(surfaces.map(|surfaces| {
            let maps = surfaces.iter().zip(&self.0);
            let maps = maps.map(|(surface, part)| {
                (surface.map.clone(), surface.lowest.theta.len(), part.estimate().len())
            });
            let map = Arc::new(Stack(maps.collect()));
            let lowest =
                together(surfaces.iter().map(|surface| (*surface.lowest).clone()).collect());
            let root =
                block_diagonal(&surfaces.iter().map(|surface| &*surface.root).collect::<Vec<_>>());
            Surface::new(Arc::new(Sum(surfaces)), lowest, root, map)
        }))
    }

    fn parts(&self) -> Option<&[Shared]> {
        Some(&self.0)
    }

    fn is_stepped(&self) -> bool {
        self.0.iter().any(|part| part.is_stepped())
    }
}

fn together(parts: Vec<Point>) -> Point {
    let diagonal =
        |block: fn(&Point) -> &Matrix| block_diagonal(&parts.iter().map(block).collect::<Vec<_>>());
    Point {
        theta: concatenate(parts.iter().map(|part| &part.theta)),
        value: parts.iter().map(|part| part.value).sum(),
        gradient: concatenate(parts.iter().map(|part| &part.gradient)),
        hessian: diagonal(|part| &part.hessian),
        stiffness: diagonal(|part| &part.stiffness),
        error: parts.iter().map(|part| part.error).fold(0.0, f64::max),
        strain: parts.iter().map(|part| part.strain).fold(0.0, f64::max),
        detail: Detail::Parts(parts),
    }
}

struct Sum(Vec<Surface>);

impl Objective for Sum {
    fn evaluate(&self, theta: &Vector, near: Option<&Point>, mut effort: Effort) -> Result<Trial> {
        let mut parts = Vec::with_capacity(self.0.len());
        for (index, theta) in
            split(theta, self.0.iter().map(|part| part.lowest.theta.len())).enumerate()
        {
            let near = near.and_then(|near| {
                if let Detail::Parts(parts) = &near.detail { parts.get(index) } else { None }
            });
            // A sample that the hypothesis does not involve has not moved.
            let point =
                match near.filter(|near| near.theta == theta && near.error <= effort.accuracy) {
                    Some(near) => near.clone(),
                    None => match self.0[index].objective.evaluate(&theta, near, effort)? {
                        Trial::At(point) => *point,
                        other => return Ok(other),
                    },
                };
            effort.ceiling -= point.value;
            parts.push(point);
        }
        Ok(if effort.ceiling < 0.0 {
            Trial::Rejected
        } else {
            Trial::At(Box::new(together(parts)))
        })
    }

    fn pulls(&self, _: &Point) -> Result<Matrix> {
        let parts = self.0.iter().map(|part| part.objective.pulls(&part.lowest));
        Ok(block_diagonal(&parts.collect::<Result<Vec<_>>>()?))
    }

    fn spread(&self, _: &Point, theta: &Vector) -> Result<Option<Matrix>> {
        let thetas = split(theta, self.0.iter().map(|part| part.lowest.theta.len()));
        let parts = self.0.iter().zip(thetas).map(|(part, theta)| {
            let spread = part.objective.spread(&part.lowest, &theta)?;
            Ok(spread.unwrap_or_else(|| &part.lowest.stiffness * 0.5))
        });
        Ok(Some(block_diagonal(&parts.collect::<Result<Vec<_>>>()?)))
    }

    fn is_positive(&self) -> bool {
        self.0.iter().all(|part| part.objective.is_positive())
    }

    fn supremum(&self) -> f64 {
        self.0.iter().map(|part| part.objective.supremum()).sum()
    }

    fn is_convex(&self) -> bool {
        self.0.iter().all(|part| part.objective.is_convex())
    }

    fn size(&self) -> (f64, f64) {
        let sizes = self.0.iter().map(|part| part.objective.size());
        sizes.fold((0.0, f64::INFINITY), |whole, part| (whole.0 + part.0, whole.1.min(part.1)))
    }
}
