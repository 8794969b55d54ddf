//! The rows that the adjusted and balanced likelihoods add. Each is a multiple of the mean row.

use crate::dual::Divergence;
use crate::models::prelude::*;
use crate::search::Point;

pub struct Augmented<'a> {
    rows: Box<dyn Sums + 'a>,
    mean: Vector,
    /// The mean Jacobian, if derivatives are wanted.
    jacobian: Matrix,
    multiples: Vec<Multiple>,
}

/// A factor on the mean row, and its derivatives in θ.
pub struct Multiple {
    value: f64,
    gradient: Vector,
    hessian: Matrix,
}

impl Multiple {
    pub fn constant(value: f64, parameters: usize) -> Self {
        Self {
            value,
            gradient: Vector::zeros(parameters),
            hessian: Matrix::zeros(parameters, parameters),
        }
    }

    /// The balanced likelihood's two factors, from the Euclidean statistic, which is n²/(n − 1)
    /// times the squared distance of the mean row, and from its derivatives if they are wanted.
    pub fn balanced(scale: f64, n: f64, square: f64, point: Option<Point>) -> Vec<Self> {
        let mut far = Self::constant(scale * n / ((n - 1.0) * square).sqrt(), 0);
        if let Some(point) = point {
            let relative = point.gradient / square;
            far.hessian = (&relative * relative.transpose() * 0.75
                - point.hessian * (0.5 / square))
                * far.value;
            far.gradient = relative * (-0.5 * far.value);
        }
        let near = Self { value: -far.value, gradient: -&far.gradient, hessian: -&far.hessian };
        vec![near, Self { value: 2.0 + far.value, ..far }]
    }
}

impl<'a> Augmented<'a> {
    pub fn new(
        mut rows: Box<dyn Sums + 'a>,
        multiples: Vec<Multiple>,
        task: &Task,
    ) -> Result<Self> {
        let (n, mut totals) = (rows.total(), Totals::default());
        rows.pass(&Query::moments(&*rows, task.clone()), &mut totals)?;
        let (mean, jacobian) = (totals.gradient.rows(0, rows.equations()) / n, totals.jacobian / n);
        Ok(Self { rows, mean, jacobian, multiples })
    }

    /// The probabilities on the added rows.
    pub fn weights(&self, query: &Query) -> Vec<f64> {
        let along = query.multiplier().dot(&self.mean);
        let weight = |multiple: &Multiple| {
            query.divergence.at(multiple.value * along, query.total)[1] / query.total
        };
        self.multiples.iter().map(weight).collect()
    }
}

impl Sums for Augmented<'_> {
    fn equations(&self) -> usize {
        self.rows.equations()
    }

    fn total(&self) -> f64 {
        self.rows.total() + self.multiples.len() as f64
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        self.rows.pass(query, totals)?;
        let (q, p, added) = (self.mean.len(), totals.jacobian.ncols(), self.multiples.len());
        let joint = (query.task == Task::Joint).then(|| {
            let multiplier = query.multiplier();
            (multiplier.dot(&self.mean), self.jacobian.tr_mul(&multiplier))
        });
        let (mut tile, mut scratch) = (Tile::new(added, q + p), Tile::new(added, 2));
        let (_, [counts, weights]) = scratch.split(0);
        counts.fill(0.0);
        (0..q + p).for_each(|j| tile.column_mut(j).fill(0.0));
        for (row, multiple) in self.multiples.iter().enumerate() {
            counts[row] = 1.0;
            (0..q).for_each(|j| tile.column_mut(j)[row] = multiple.value * self.mean[j]);
            if let Some((along, slope)) = &joint {
                (0..p).for_each(|k| {
                    tile.column_mut(q + k)[row] =
                        multiple.value * slope[k] + along * multiple.gradient[k]
                });
            }
        }
        query.add(&mut tile, counts, weights, totals);
        let Some((along, slope)) = joint else { return Ok(()) };
        let mut linear = Totals::default();
        self.rows.pass(&Query { divergence: Divergence::Linear, ..query.clone() }, &mut linear)?;
        for (Multiple { value, gradient, hessian }, &weight) in
            self.multiples.iter().zip(weights.iter())
        {
            let mixed = gradient * slope.transpose();
            totals.jacobian +=
                (&self.jacobian * *value + &self.mean * gradient.transpose()) * weight;
            totals.curvature += (&linear.curvature * (value / self.rows.total())
                + mixed.transpose()
                + mixed
                + hessian * along)
                * weight;
        }
        Ok(())
    }
}
