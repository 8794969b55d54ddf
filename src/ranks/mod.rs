//! Statistics of pairs and ranks, and their values with each unit left out, in O(n log n).

pub mod check_loss;
mod pairs;
mod spearman;
mod sums;

use serde::Deserialize;

use crate::error::Result;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Statistic {
    /// Of the scores x, for the labels y.
    Auc,
    /// Of x alone.
    Gini,
    KendallTau,
    SpearmanRho,
}

pub struct Observations {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// The weight of one copy of each row, and of all its copies.
    pub each: Vec<f64>,
    pub all: Vec<f64>,
}

impl Observations {
    fn select(&self, rows: &[usize]) -> Self {
        let [x, y, each, all] = [&self.x, &self.y, &self.each, &self.all]
            .map(|column| rows.iter().map(|&row| column[row]).collect());
        Self { x, y, each, all }
    }
}

/// The statistic, and its value without each cluster or, if there are none, one copy of each row.
/// A value that is undefined is not finite.
pub fn jackknife(
    statistic: Statistic,
    data: &Observations,
    clusters: Option<&[Vec<usize>]>,
) -> Result<(f64, Vec<f64>)> {
    match statistic {
        Statistic::Auc => pairs::jackknife(data, clusters, pairs::wins, |[a, b]| a / b),
        Statistic::Gini => pairs::jackknife(data, clusters, pairs::gaps, |[a, b]| a / b),
        Statistic::KendallTau => {
            pairs::jackknife(data, clusters, pairs::concordance, |[a, b, c]| a / (b * c).sqrt())
        }
        Statistic::SpearmanRho => spearman::jackknife(data, clusters),
    }
}

/// A sum less a part of it. If only its rounding is left, nothing is.
fn remainder(whole: f64, part: f64) -> f64 {
    if (whole - part).abs() < 1e-12 * whole.abs() { 0.0 } else { whole - part }
}
