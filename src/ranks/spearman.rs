//! Spearman's correlation. Twice a centred midrank is a sum of signs, and a deletion takes one
//! term from every such sum.

use super::sums::Order;
use super::{Observations, remainder};
use crate::error::Result;
use crate::parallel;

/// Up to this many rows times clusters, the ranks are found afresh without each cluster. Beyond it
/// a cluster's effect is the sum of its rows', which is right to about one part in the clusters.
const MAX_RERANKED: usize = 1 << 28;

/// The doubled, centred ranks, and their sums of products.
fn ranked([x, y]: &[Order; 2], weights: &[f64]) -> ([Vec<f64>; 2], [f64; 3]) {
    let (r, s) = (x.signs(|row| weights[row]), y.signs(|row| weights[row]));
    let sum = |a: &[f64], b: &[f64]| (0..a.len()).map(|row| weights[row] * a[row] * b[row]).sum();
    let sums = [sum(&r, &s), sum(&r, &r), sum(&s, &s)];
    ([r, s], sums)
}

fn correlation([both, first, second]: [f64; 3]) -> f64 {
    both / (first * second).sqrt()
}

pub fn jackknife(data: &Observations, clusters: Option<&[Vec<usize>]>) -> Result<(f64, Vec<f64>)> {
    let (orders, all) = ([Order::new(&data.x), Order::new(&data.y)], &data.all);
    let (ranks, sums) = ranked(&orders, all);
    let whole = correlation(sums);
    if let Some(clusters) = clusters.filter(|each| each.len() * all.len() <= MAX_RERANKED) {
        let without = |cluster: usize| {
            let mut weights = all.clone();
            clusters[cluster].iter().for_each(|&row| weights[row] = 0.0);
            Ok(correlation(ranked(&orders, &weights).1))
        };
        return Ok((whole, parallel::tracked(clusters.len(), 16, without)?));
    }
    let signed_sums = |a: usize, b: usize| orders[a].signs(|row| all[row] * ranks[b][row]);
    let signs =
        [orders[0].concordance(&orders[1], all), orders[0].untied(all), orders[1].untied(all)];
    let terms = [(0, 1), (0, 0), (1, 1)].map(|(a, b)| (a, b, signed_sums(a, b), signed_sums(b, a)));
    let without = |row: usize, mass: f64| {
        correlation(std::array::from_fn(|k| {
            let (a, b, left, right) = &terms[k];
            let product = ranks[*a][row] * ranks[*b][row];
            remainder(sums[k], mass * (product - left[row] - right[row] - mass * signs[k][row]))
        }))
    };
    let change =
        |rows: &Vec<usize>| rows.iter().map(|&row| without(row, all[row]) - whole).sum::<f64>();
    Ok((
        whole,
        match clusters {
            Some(clusters) => clusters.iter().map(|rows| whole + change(rows)).collect(),
            None => (0..all.len()).map(|row| without(row, data.each[row])).collect(),
        },
    ))
}
