//! Every model's derivatives, under every design, against finite differences of its dual.

use std::sync::Arc;

use super::*;
use crate::dual::{Divergence, Query, Task};
use crate::linalg::Matrix;
use crate::rows::Table;
use crate::simd::on_each_instruction_set;

const ROWS: usize = 270;

/// Values between 0.2 and 0.8.
fn table(width: usize, seed: usize) -> Table {
    Table::from_matrix(&Matrix::from_fn(ROWS, width, |i, j| {
        0.5 + 0.3 * ((i * (j + seed) * 37 + j) as f64).sin()
    }))
}

fn designs() -> Vec<Design> {
    let weights = || table(1, 9).single().cloned();
    let clusters =
        Grouping::Clusters { labels: (0..ROWS).map(|row| row % 50).collect(), count: 50 };
    vec![
        Design::default(),
        Design {
            side: Some(table(1, 7)),
            weights: weights(),
            grouping: Some(clusters),
            ..Design::default()
        },
        Design { side: None, weights: weights(), grouping: None, ..Design::default() },
        Design {
            side: None,
            weights: None,
            grouping: Some(Grouping::Blocks(7)),
            ..Design::default()
        },
    ]
}

fn check(model: Arc<dyn Model>, design: Design) {
    let sample = Local::new(model, Arc::new(design), None);
    let Shape { equations: q, parameters: p, .. } = sample.units().shape;
    let pass = |theta: &Vector| {
        let (mut sums, mut totals) = (sample.at(theta).unwrap(), Totals::default());
        let query = Query {
            coordinates: Vector::repeat(q, 0.01),
            ..Query::cold(&*sums, Divergence::Empirical, Task::Joint, None)
        };
        sums.pass(&query, &mut totals).unwrap();
        totals
    };
    let theta = Vector::from_fn(p, |k, _| 0.4 + 0.1 * k as f64);
    let at = pass(&theta);
    assert!(at.is_finite());
    let mut second = -at.gram.columns(q, p);
    second.rows_mut(0, q).zip_apply(&at.jacobian, |sum, term| *sum += term);
    second.rows_mut(q, p).zip_apply(&at.curvature, |sum, term| *sum += term);
    for k in 0..p {
        let [up, down] = [1e-6, -1e-6]
            .map(|step| pass(&theta.map_with_location(|j, _, x| x + step * f64::from(j == k))));
        assert!(
            ((up.value - down.value) / 2e-6 - at.gradient[q + k]).abs() < 1e-6 * at.gradient.amax()
        );
        assert!(
            ((up.gradient - down.gradient) / 2e-6 - second.column(k)).amax() < 1e-6 * second.amax()
        );
    }
}

#[test]
fn means_and_instruments_under_every_design() {
    for (first, second) in designs().into_iter().zip(designs()) {
        check(Arc::new(Means::new(table(2, 1), vec![vec![0], vec![0, 1, 1]])), first);
        let (regressors, instruments, response) = (table(2, 1), Some(table(3, 3)), table(1, 6));
        check(
            Arc::new(Regression {
                regressors,
                instruments,
                response,
                family: Family::Poisson,
                link: Link::Log,
            }),
            second,
        );
    }
}

#[test]
fn every_family_and_link() {
    use Link::*;
    on_each_instruction_set(|| {
        for family in [Family::Gaussian, Family::Binomial, Family::Poisson, Family::Gamma] {
            for link in [Identity, Log, Logit, Probit, Cloglog, Inverse, Sqrt] {
                // The offset keeps every mean between zero and one.
                let offset = [(Log, -2.0), (Inverse, 2.0)]
                    .iter()
                    .find(|pair| pair.0 == link)
                    .map_or(0.0, |pair| pair.1);
                let response =
                    table(2, 4).conditioned(&[0.0, 0.5 - 1024.0 * offset], &[1.0, 1.0 / 1024.0]);
                check(
                    Arc::new(Regression {
                        regressors: table(2, 1),
                        instruments: None,
                        response,
                        family,
                        link,
                    }),
                    Design::default(),
                );
            }
        }
    });
}
