//! The sum of objectives that share no variable.

use super::lockstep::Part;
use super::map::Stack;
use super::objective::Inequalities;
use super::prelude::*;
use crate::linalg::{block_diagonal, concatenate, split};

impl Surface {
    pub fn sum(parts: Vec<Self>) -> Result<Self> {
        let mut end = 0;
        let maps = parts.iter().map(|Self { map, lowest, .. }| {
            end += lowest.theta.len();
            Ok((map.clone(), end - lowest.theta.len()..end, map.value(&lowest.theta)?.len()))
        });
        let map = Arc::new(Stack(maps.collect::<Result<_>>()?));
        let lowest = together(parts.iter().map(|part| (*part.lowest).clone()).collect());
        let root = block_diagonal(&parts.iter().map(|part| &*part.root).collect::<Vec<_>>());
        Ok(Self::new(Arc::new(Sum(parts)), lowest, root, map))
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
        gauss_newton: diagonal(|part| &part.gauss_newton),
        error: parts.iter().map(|part| part.error).fold(0.0, f64::max),
        weight_change: parts.iter().map(|part| part.weight_change).fold(0.0, f64::max),
        state: State::new(parts),
    }
}

struct Sum(Vec<Surface>);

impl Sum {
    fn split(&self, whole: &Vector) -> impl Iterator<Item = Vector> {
        split(whole, self.0.iter().map(|part| part.lowest.theta.len()))
    }
}

impl Objective for Sum {
    fn evaluate(&self, theta: &Vector, near: Option<&Point>, mut effort: Effort) -> Result<Trial> {
        let mut parts = Vec::with_capacity(self.0.len());
        for (index, theta) in self.split(theta).enumerate() {
            let near = near.and_then(|near| near.parts()?.get(index));
            // A part that the target does not involve has not moved.
            let same = near.filter(|near| near.theta == theta && near.error <= effort.accuracy);
            let point = match same {
                Some(near) => near.clone(),
                None => match self.0[index].objective.evaluate(&theta, near, effort)? {
                    Trial::At(point) => point,
                    other => return Ok(other),
                },
            };
            effort.ceiling -= point.value;
            parts.push(point);
        }
        Ok(Trial::below(f64::INFINITY, (effort.ceiling >= 0.0).then(|| together(parts))))
    }

    fn term_gradients(&self, _: &Point) -> Result<Matrix> {
        let parts = self.0.iter().map(|part| part.objective.term_gradients(&part.lowest));
        Ok(block_diagonal(&parts.collect::<Result<Vec<_>>>()?))
    }

    fn term_spread(&self, _: &Point, theta: &Vector) -> Result<Option<Matrix>> {
        let thetas = self.split(theta);
        let parts = self.0.iter().zip(thetas).map(|(part, theta)| {
            let spread = part.objective.term_spread(&part.lowest, &theta)?;
            Ok(spread.unwrap_or_else(|| &part.lowest.gauss_newton * 0.5))
        });
        Ok(Some(block_diagonal(&parts.collect::<Result<Vec<_>>>()?)))
    }

    fn support(&self, direction: &Vector) -> Result<Option<f64>> {
        let support = |(part, direction): (&Surface, Vector)| {
            if direction.amax() == 0.0 { Ok(Some(0.0)) } else { part.objective.support(&direction) }
        };
        self.0.iter().zip(self.split(direction)).map(support).sum()
    }

    fn inequalities(&self) -> Result<Option<Inequalities>> {
        let (mut normals, mut bounds) = (Vec::new(), Vec::new());
        for part in &self.0 {
            let none = (Matrix::zeros(0, part.lowest.theta.len()), Vector::zeros(0));
            let given =
                part.objective.inequalities()?.map_or(none, |each| (each.normals, each.bounds));
            normals.push(given.0);
            bounds.push(given.1);
        }
        let (normals, bounds) = (block_diagonal(&normals), concatenate(bounds));
        Ok((!bounds.is_empty()).then_some(Inequalities { normals, bounds }))
    }

    fn parts(&self, _: &Point, _: &Matrix) -> Result<Option<Vec<Part>>> {
        let parts: Option<Vec<_>> = self.0.iter().map(Surface::parts).collect::<Result<_>>()?;
        Ok(parts.map(|parts| parts.concat()))
    }

    fn properties(&self) -> Properties {
        let parts = || self.0.iter().map(|part| part.properties);
        Properties {
            total: parts().map(|part| part.total).sum(),
            per_variable: parts().map(|part| part.per_variable).fold(f64::INFINITY, f64::min),
            summands: parts().map(|part| part.summands).sum(),
            supremum: parts().map(|part| part.supremum).sum(),
            epsilon: parts().map(|part| part.epsilon).fold(0.0, f64::max),
            is_convex: parts().all(|part| part.is_convex),
            is_connected: parts().all(|part| part.is_connected),
            has_edge: parts().all(|part| part.has_edge),
            is_finite_at_edge: parts().any(|part| part.is_finite_at_edge),
            is_relative: parts().any(|part| part.is_relative),
            is_in_place: parts().all(|part| part.is_in_place),
            is_replicate: parts().all(|part| part.is_replicate),
            is_costly: false,
        }
    }
}
