//! Timings of the SIMD kernels, and of one profile search: `cargo bench`.

use std::sync::Arc;

use divan::{Bencher, black_box};
use elratio::dual::Divergence;
use elratio::likelihood::Likelihood;
use elratio::linalg::{Matrix, Vector};
use elratio::models::{Family, Link, Local, Regression};
use elratio::profile::Shared;
use elratio::profile::derived::mapped;
use elratio::profile::samples::Fitted;
use elratio::rows::draws::Stream;
use elratio::rows::powers::{ORDER, Pass};
use elratio::rows::{Column, TILE_ROWS, Table, Tile, kernels};
use elratio::search::map::Affine;
use rand_distr::{Distribution, StandardNormal};

fn main() {
    divan::main();
}

fn normal(rows: usize, width: usize) -> Matrix {
    let mut generator = Stream(width as u64).generator();
    Matrix::from_fn(rows, width, |_, _| StandardNormal.sample(&mut generator))
}

fn tile(width: usize) -> Tile {
    let mut tile = Tile::new(TILE_ROWS, width);
    Table::from_matrix(&(normal(TILE_ROWS, width) * 0.1)).read(0..TILE_ROWS, &[], &mut tile, 0);
    tile
}

#[divan::bench(args = [2, 10, 50])]
fn combine_a_tile(bencher: Bencher, width: usize) {
    let (tile, ones, mut out) = (tile(width), vec![1.0; width], vec![0.0; TILE_ROWS]);
    bencher
        .bench_local(|| kernels::combine(tile.columns(0..width), &ones, 0.0, black_box(&mut out)));
}

#[divan::bench(args = [2, 10, 50])]
fn products_of_a_tile(bencher: Bencher, width: usize) {
    let (tile, mut out) = (tile(width), Matrix::zeros(width, width));
    bencher.bench_local(|| {
        kernels::add_products(tile.column(0), tile.columns(0..width), None, &mut out)
    });
}

#[divan::bench]
fn logarithms_of_a_tile(bencher: Bencher) {
    let (mut tile, counts) = (tile(3), vec![1.0; TILE_ROWS]);
    let (t, [first, second]) = tile.split(1);
    bencher.bench_local(|| Divergence::Empirical.apply(t.column(0), &counts, 256.0, first, second));
}

#[divan::bench]
fn power_sums_of_100_000_values(bencher: Bencher) {
    let column = Column::from(normal(100_000, 1).as_slice().to_vec());
    bencher.bench_local(|| Pass::plain(0.0, 1.0).over::<ORDER>(&column, None).unwrap());
}

/// The profile of one of five least-squares coefficients.
fn slope(rows: usize) -> Shared {
    let model = Regression {
        regressors: Table::from_matrix(&normal(rows, 5)),
        instruments: None,
        response: Table::from_matrix(&normal(rows, 1)),
        family: Family::Gaussian,
        link: Link::Identity,
    };
    let sample = Arc::new(Local::new(Arc::new(model), Arc::default(), None));
    let fitted = Fitted::new(sample, Likelihood::EMPIRICAL, Vector::zeros(5)).unwrap();
    mapped(Arc::new(fitted), Affine::linear(Matrix::identity(1, 5)), None).unwrap()
}

#[divan::bench(args = [30, 1000, 10_000])]
fn end_of_a_slope(bencher: Bencher, rows: usize) {
    bencher.with_inputs(|| slope(rows)).bench_local_refs(|slope| slope.end(1.0, 3.84).unwrap());
}
