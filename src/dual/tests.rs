//! The general solver and the scalar fast path, against each other and the primal conditions.

use proptest::prelude::*;

use super::*;
use crate::convergence::{Effort, Status};
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::rows::{Column, Table, Tile};
use crate::simd::on_each_instruction_set;

/// The least that can answer the solver: a matrix that fits in one tile.
struct Dense(Matrix);

impl Sums for Dense {
    fn equations(&self) -> usize {
        self.0.ncols()
    }

    fn total(&self) -> f64 {
        self.0.nrows() as f64
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        let rows = self.0.nrows();
        let (mut tile, mut scratch) = (Tile::new(rows, query.width()), Tile::new(rows, 2));
        Table::from_matrix(&self.0).read(0..rows, &[], &mut tile, 0);
        let (_, [counts, weights]) = scratch.split(0);
        Column::read_counts(None, 0..rows, counts);
        totals.reset(query, self.equations(), 0);
        query.add(&mut tile, counts, weights, totals);
        Ok(())
    }
}

fn solved(rows: &Matrix) -> Solution {
    let mut sums = Dense(rows.clone());
    let start = Query::moments(&sums, Task::Dual);
    solve(&mut sums, start, &Vector::zeros(rows.ncols()), Effort::FULL, false).unwrap()
}

fn config() -> ProptestConfig {
    ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(100)
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn weights_meet_the_constraints(values in prop::collection::vec(-1.0..1.5f64, 30..300), width in 1..4usize) {
        let rows = Matrix::from_fn(values.len() / 3, width, |i, j| values[3 * i + j]);
        on_each_instruction_set(|| {
            let solution = solved(&rows);
            let terms = (&rows * solution.query.multiplier()).add_scalar(1.0);
            if solution.status == Status::Outside {
                return assert!(terms.min() >= 1.0);
            }
            assert_eq!(solution.status, Status::Converged);
            assert!(rows.tr_mul(&terms.map(f64::recip)).amax() < 1e-8);
            assert!((solution.statistic - 2.0 * terms.map(f64::ln).sum()).abs() < 1e-9);
        });
    }

    #[test]
    fn the_scalar_path_equals_the_general_one(logs in prop::collection::vec(-3.0..3.0f64, 2..200), critical in 0.01..20.0) {
        let x: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
        on_each_instruction_set(|| {
            let scalar = Scalar::new(x.clone().into(), None, x.len() as f64).unwrap();
            for sign in [-1.0, 1.0] {
                let end = scalar.end(sign, critical).unwrap().unwrap();
                let general = solved(&Matrix::from_fn(x.len(), 1, |i, _| x[i] - end)).statistic;
                assert!((general - critical).abs() < 1e-7);
                assert!((general - scalar.test(end, f64::NAN).unwrap().statistic).abs() < 1e-9);
            }
        });
    }
}

#[test]
fn a_face_is_outside_and_a_hair_within_it_is_not() {
    let triangle = |gap: f64| {
        Matrix::from_row_slice(3, 2, &[0., 0., 1., 0., 0., 1.])
            .map_with_location(|_, j, x| x - [0.5, 0.5 - gap][j])
    };
    assert_eq!(solved(&triangle(0.0)).status, Status::Outside);
    let gap = 2f64.powi(-36);
    assert!(
        (solved(&triangle(gap)).statistic + 2.0 * (13.5 * (0.5 - gap) * gap).ln()).abs() < 1e-4
    );
}
