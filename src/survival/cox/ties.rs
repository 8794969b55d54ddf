//! The terms of the partial likelihood at a time with tied events.

use crate::linalg::Matrix;

/// The order of a quadrature rule. On a range from a to 2a it is exact to the rounding.
const ORDER: usize = 10;

#[derive(Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ties {
    Efron,
    Breslow,
}

impl Ties {
    /// For this many events: each share of their risk that has left the risk set, and how many
    /// terms have it. Efron's d terms come to O(log d), so a count costs no more than a row.
    pub fn terms(self, events: f64) -> Vec<(f64, f64)> {
        if self == Self::Breslow {
            return vec![(0.0, events)];
        }
        // Term j keeps j/d of the events' risk, and is analytic in j as far back as zero.
        let (mut terms, mut first) = (Vec::new(), 1.0);
        while first <= events {
            let count = f64::min(first, events + 1.0 - first);
            terms.extend(
                rule(count).into_iter().map(|(j, weight)| (1.0 - (first + j) / events, weight)),
            );
            first += count;
        }
        terms
    }
}

/// Gauss's rule for a sum over the first `count` whole numbers from zero, by Golub and Welsch.
fn rule(count: f64) -> Vec<(f64, f64)> {
    if count <= 4.0 * ORDER as f64 {
        return (0..count as usize).map(|j| (j as f64, 1.0)).collect();
    }
    let recurrence = Matrix::from_fn(ORDER, ORDER, |i, j| {
        let square = i.max(j).pow(2) as f64;
        let beside = square * (1.0 - square / (count * count)) / (4.0 * square - 1.0);
        if i.abs_diff(j) == 1 { 0.5 * beside.sqrt() } else { 0.0 }
    });
    let eigen = recurrence.symmetric_eigen();
    let point = |k: usize| {
        (
            0.5 * (count - 1.0) + count * eigen.eigenvalues[k],
            count * eigen.eigenvectors[(0, k)].powi(2),
        )
    };
    (0..ORDER).map(point).collect()
}

#[test]
fn the_rule_gives_efrons_sum() {
    for events in [1, 7, 64, 65, 1000, 54_321] {
        let d = f64::from(events);
        let exact: f64 = (0..events).map(|k| (1.0 - f64::from(k) / d).powi(-2)).sum();
        let terms = Ties::Efron.terms(d);
        let found: f64 = terms.iter().map(|(gone, weight)| weight * (1.0 - gone).powi(-2)).sum();
        assert!((found / exact - 1.0).abs() < 1e-11 && terms.len() < 250);
    }
}
