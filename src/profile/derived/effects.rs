//! Averages over rows of a regression's mean response, or of its derivative in a variable. A
//! marginal effect is one of the second kind, or the difference of two of the first.

use crate::models::Link;
use crate::parallel::pieces;
use crate::profile::prelude::*;
use crate::rows::{TILE_ROWS, Tile, kernels};
use crate::search::map::Term;

/// Σ m·μ(η), or with rates Σ m·μ′(η)·rᵀβ, where η = xᵀβ + offset. Columns of zeros are left out.
pub struct Average {
    pub link: Link,
    /// The columns of x, then of r, then the offset and m.
    pub table: Table,
    /// The coefficient that each column of x and of r goes with, and how many are those of x.
    pub places: Vec<usize>,
    pub regressors: usize,
}

impl Term for Average {
    fn add(&self, beta: &[f64], first: usize, factors: [f64; 2], out: [&mut [f64]; 2]) -> f64 {
        let (k, width) = (self.regressors, self.places.len());
        let coefficients: Vec<f64> = self.places.iter().map(|&j| beta[first + j]).collect();
        let (mut value, mut gradient) = (0.0, vec![0.0; width]);
        let (mut own, mut mixed) = (Matrix::zeros(k, k), Matrix::zeros(k, width - k));
        for rows in pieces(0..self.table.rows(), TILE_ROWS) {
            let mut tile = Tile::new(rows.len(), width + 7);
            self.table.read(rows.clone(), &[], &mut tile, 0);
            tile.column_mut(width + 1)[rows.len()..].fill(0.0);
            let (data, [eta, mean, slope, bend, twist]) = tile.split(width + 2);
            let (x, r) = (data.select(0..k), data.select(k..width));
            kernels::combine(x, &coefficients[..k], 0.0, eta);
            eta.iter_mut().zip(data.column(width)).for_each(|(eta, offset)| *eta += offset);
            self.link.means(eta, data.column(width + 1), [mean, slope, bend, twist]);
            // The terms, and the weights of x in their gradient and of xxᵀ in their Hessian.
            let mut terms = [mean, slope, bend];
            if width > k {
                let [_, slope, bend] = terms;
                kernels::add_sums(slope, r, &mut gradient[k..]);
                if factors[1] != 0.0 {
                    kernels::add_products(bend, x, Some(r), &mut mixed);
                }
                kernels::combine(r, &coefficients[k..], 0.0, eta);
                terms = [slope, bend, twist];
                terms.iter_mut().for_each(|column| kernels::rescale(column, eta));
            }
            value += kernels::sum(terms[0]);
            kernels::add_sums(terms[1], x, &mut gradient);
            if factors[1] != 0.0 {
                kernels::add_products(terms[2], x, None, &mut own);
            }
        }
        for (a, &j) in self.places.iter().enumerate() {
            out[0][first + j] += factors[0] * gradient[a];
            for (b, &l) in self.places.iter().enumerate().filter(|(b, _)| a.min(*b) < k) {
                let entry =
                    if a.max(b) < k { own[(a, b)] } else { mixed[(a.min(b), a.max(b) - k)] };
                out[1][(first + j) * beta.len() + first + l] += factors[1] * entry;
            }
        }
        value
    }
}
