//! Clusters of a model that is linear in θ. Their sums are found once, and written as a few rows
//! of the same kind of model, so that no later pass reads the data.

use serde::{Deserialize, Serialize};

use crate::models::prelude::*;
use crate::models::{Family, Grouping, Link, Means, Regression};

/// Each has a column for each cluster.
#[derive(Serialize, Deserialize)]
pub struct ClusterSums {
    /// Their rows at one θ.
    values: Matrix,
    /// For means their masses, and otherwise the entries of minus their Jacobians, by row.
    slopes: Matrix,
}

/// How many rows a cluster of this sample becomes, if it can be condensed.
pub fn rows_each(sample: &Local) -> Option<usize> {
    let Shape { equations, structure, .. } = sample.model.shape();
    let is_clustered = matches!(sample.design.grouping(), Grouping::Clusters { .. });
    (is_clustered && sample.model.is_linear()).then_some(if structure == Structure::Location {
        1
    } else {
        equations
    })
}

impl ClusterSums {
    pub fn new(sample: &Local, theta: &Vector) -> Result<Self> {
        let (Shape { equations: q, parameters: p, structure, .. }, plain) =
            (sample.model.shape(), sample.unshrunk());
        let count = sample.units().shape.rows;
        room_for(count * rows_each(sample).unwrap_or(q), 4 * (p + sample.units().shape.equations))?;
        if structure == Structure::Location {
            let (values, masses) = plain.location_rows(theta)?;
            return Ok(Self {
                values: values.to_matrix().transpose(),
                slopes: Matrix::from_vec(1, count, masses.to_vec()),
            });
        }
        let mut slopes = Matrix::zeros(q * p, count);
        plain.each_unit(theta, |g, _, _, jacobian| {
            slopes.column_mut(g).copy_from_slice((-jacobian.rows(0, q).transpose()).as_slice())
        })?;
        Ok(Self { values: plain.rows_at(theta)?.to_matrix().transpose(), slopes })
    }

    /// Those of several blocks, as one.
    pub fn joined(parts: &[Self]) -> Option<Self> {
        let join = |field: fn(&Self) -> &Matrix| {
            let height = field(parts.first()?).nrows();
            let values: Vec<f64> =
                parts.iter().flat_map(|part| field(part).iter().copied()).collect();
            parts
                .iter()
                .all(|part| field(part).nrows() == height)
                .then(|| Matrix::from_vec(height, values.len() / height, values))
        };
        Some(Self { values: join(|part| &part.values)?, slopes: join(|part| &part.slopes)? })
    }

    /// A model for these clusters and its design, if they are those of such a sample at θ.
    pub fn into_model(self, like: &Local, theta: &Vector) -> (Arc<dyn Model>, Design) {
        let (Self { mut values, slopes }, mut design) = (self, Design::clone(&like.design));
        let Shape { equations: q, parameters: p, structure, .. } = like.model.shape();
        let (count, each) = (values.ncols(), rows_each(like).unwrap_or(q));
        let table = |width, entry: &dyn Fn(usize, usize, usize) -> f64| {
            Table::from_matrix(&Matrix::from_fn(count * each, width, |i, j| {
                entry(i / each, i % each, j)
            }))
        };
        design.weights =
            (structure == Structure::Location).then(|| slopes.as_slice().to_vec().into());
        let model: Arc<dyn Model> = if structure == Structure::Location {
            // A cluster is its weighted mean, with its mass as a weight.
            let weighty = values.column_iter_mut().zip(&slopes).filter(|each| *each.1 > 0.0);
            weighty.for_each(|(mut sums, &mass)| sums /= mass);
            Arc::new(Means::new(table(q, &|g, _, j| values[(j, g)] + theta[j]), Vec::new()))
        } else {
            // A cluster has a row for each equation, whose instruments pick that equation.
            let offset = |g: usize, k: usize| -slopes.view((k * p, g), (p, 1)).dot(theta);
            Arc::new(Regression {
                regressors: table(p, &|g, k, j| slopes[(k * p + j, g)]),
                instruments: Some(table(q, &|_, k, j| f64::from(j == k))),
                response: table(2, &|g, k, j| if j == 0 { values[(k, g)] } else { offset(g, k) }),
                family: Family::Gaussian,
                link: Link::Identity,
            })
        };
        let side = table(design.sides(), &|g, k, j| values[(q + j, g)] * f64::from(k == 0));
        design.side = design.side.and(Some(side));
        design.grouping = Some(Grouping::Clusters {
            labels: (0..count * each).map(|i| i / each).collect(),
            count,
        });
        (model, design)
    }
}
