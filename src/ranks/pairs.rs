//! Functions of sums over pairs of distinct observations. A kernel gives each row's sums over all
//! the other observations.

use super::sums::Order;
use super::{Observations, remainder};
use crate::error::Result;
use crate::linalg::dot;
use crate::parallel::checkpoint;

/// Of the pairs of a positive and a negative: those that the positive wins, and all.
pub fn wins(Observations { x, y, all, .. }: &Observations) -> [Vec<f64>; 2] {
    let masses = |row: usize| [all[row] * (1.0 - y[row]), all[row] * y[row]];
    let won = Order::new(x).scan(masses, |row, [below, tied, above]| match y[row] > 0.0 {
        true => below[0] + 0.5 * tied[0],
        false => above[1] + 0.5 * tied[1],
    });
    let (positives, total) = (dot(all, y), all.iter().sum::<f64>());
    [won, y.iter().map(|&y| if y > 0.0 { total - positives } else { positives }).collect()]
}

/// |xᵢ − xⱼ| and xᵢ + xⱼ.
pub fn gaps(Observations { x, each, all, .. }: &Observations) -> [Vec<f64>; 2] {
    let (total, sum) = (all.iter().sum::<f64>(), dot(all, x));
    // Measuring from the least value keeps small gaps between large values exact.
    let least = x.iter().copied().fold(f64::INFINITY, f64::min);
    let moments = |row: usize| [all[row], all[row] * (x[row] - least)];
    let gaps = Order::new(x).scan(moments, |row, [below, _, above]| {
        (x[row] - least) * (below[0] - above[0]) - (below[1] - above[1])
    });
    [gaps, x.iter().zip(each).map(|(x, count)| x * (total - 2.0 * count) + sum).collect()]
}

/// The product of the two signs, and the square of each.
pub fn concordance(Observations { x, y, all, .. }: &Observations) -> [Vec<f64>; 3] {
    let (x, y) = (Order::new(x), Order::new(y));
    [x.concordance(&y, all), x.untied(all), y.untied(all)]
}

pub fn jackknife<const K: usize>(
    data: &Observations,
    clusters: Option<&[Vec<usize>]>,
    kernel: fn(&Observations) -> [Vec<f64>; K],
    value: fn([f64; K]) -> f64,
) -> Result<(f64, Vec<f64>)> {
    let sums = kernel(data);
    let totals = sums.each_ref().map(|sums| dot(&data.all, sums));
    let without =
        |lost: &dyn Fn(usize) -> f64| value(std::array::from_fn(|k| remainder(totals[k], lost(k))));
    let Some(clusters) = clusters else {
        let rows = (0..data.x.len()).map(|row| without(&|k| 2.0 * data.each[row] * sums[k][row]));
        return Ok((value(totals), rows.collect()));
    };
    let deleted = clusters.iter().map(|rows| {
        checkpoint()?;
        // A pair within the cluster is in the sums of both its rows.
        let cluster = data.select(rows);
        let within = kernel(&cluster);
        let shared = |k: usize| rows.iter().map(|&row| data.all[row] * sums[k][row]).sum::<f64>();
        Ok(without(&|k| 2.0 * shared(k) - dot(&cluster.all, &within[k])))
    });
    Ok((value(totals), deleted.collect::<Result<_>>()?))
}
