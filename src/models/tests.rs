//! Every model's derivatives under every design, as each search sums them, against finite
//! differences of the dual.

use super::prelude::*;
use super::*;
use crate::dual::Divergence;
use crate::simd::{MAX_LANES, on_each_instruction_set};

const ROWS: usize = 270;

/// Values between 0.2 and 0.8.
fn table(width: usize, seed: usize) -> Table {
    let entry = |i: usize, j: usize| 0.5 + 0.3 * ((i * (j + seed) * 37 + j) as f64).sin();
    Table::from_matrix(&Matrix::from_fn(ROWS, width, entry))
}

fn designs() -> Vec<Design> {
    let weighted = Design { weights: table(1, 9).single().cloned(), ..Design::default() };
    let sided = Design { side: Some(table(2, 7)), ..weighted.clone() };
    let grouped = |design: &Design, by| Design { grouping: Some(by), ..design.clone() };
    let clusters = Grouping::Clusters { labels: (0..ROWS).map(|i| i % 50).collect(), count: 50 };
    let strata = |units| {
        Some(Strata { labels: (0..units).map(|i| i % 3).collect(), shrinks: vec![0.9, 1.0, 0.5] })
    };
    let labels = (0..ROWS as u32).map(|i| i / 100).collect();
    let sorted = strata(0).map(|strata| Strata { labels, ..strata });
    let runs = (0..ROWS as u32).map(|i| i / 70).collect();
    let censoring =
        Some(Censoring { runs, censored: vec![20.0, 3.0, 11.0], firsts: vec![true, false, true] });
    vec![
        Design::default(),
        grouped(&Design::default(), Grouping::Blocks(7)),
        grouped(&sided, Grouping::Blocks(4)),
        grouped(&sided, clusters.clone()),
        Design { strata: strata(ROWS as u32), ..grouped(&weighted, Grouping::Rows) },
        Design { strata: sorted, ..grouped(&sided, Grouping::Rows) },
        Design { strata: strata(50), ..grouped(&sided, clusters) },
        Design { censoring, ..grouped(&Design::default(), Grouping::Rows) },
        weighted,
        sided,
    ]
}

/// The dual's value, gradient and Hessian in (λ, θ).
type Dual = (f64, Vector, Matrix);

fn by_descent(sample: &Local, at: &Vector) -> Dual {
    let Units { shape: Shape { equations: q, parameters: p, .. }, discount, .. } = sample.units();
    let (theta, mut totals) = (at.rows(q, p).into(), Totals::default());
    let mut sums = sample.at(&theta).unwrap();
    let cold = Query::cold(&*sums, Divergence::Empirical, Task::Joint, None);
    sums.pass(&Query { coordinates: at.rows(0, q).into(), ..cold }, &mut totals).unwrap();
    let mut hessian = -totals.gram;
    hessian.view_mut((0, q), (q, p)).zip_apply(&totals.jacobian, |sum, term| *sum += term);
    hessian.view_mut((q, q), (p, p)).zip_apply(&totals.curvature, |sum, term| *sum += term);
    hessian.fill_lower_triangle_with_upper_triangle();
    (totals.value * discount, totals.gradient * discount, hessian * discount)
}

/// In the last lane, while the others are at zero.
fn in_lanes(saddle: &dyn Saddle, at: &Vector, counts: Option<&Packs>) -> Dual {
    let (Dimensions { variables: p, multipliers: q, .. }, lane) =
        (saddle.dimensions(), lane_count() - 1);
    let ([mut multiplier, mut theta], mut sums) = ([q, p].map(Packs::zeros), LaneSums::new(p, q));
    multiplier.copy_to_lanes(&[(lane, &at.as_slice()[..q])]);
    theta.copy_to_lanes(&[(lane, &at.as_slice()[q..])]);
    let point =
        At { theta: &theta, multiplier: &multiplier, counts, second: true, term: Term::Own };
    let scratch = &mut Scratch::default();
    saddle.recentre(lane, None, scratch);
    saddle.pass(point, &mut sums, scratch).unwrap();
    let first =
        |j| if j < q { sums.by_multiplier.at(j, lane) } else { sums.by_variable.at(j - q, lane) };
    let second = |j: usize, k: usize| match (j.max(k), j.min(k)) {
        (j, k) if j < q => -sums.gram.at(j * q + k, lane),
        (j, k) if k < q => sums.cross.at((j - q) * q + k, lane),
        (j, k) => sums.hessian.at((j - q) * p + k - q, lane),
    };
    let gradient = Vector::from_fn(q + p, |j, _| first(j));
    (sums.scalars.at(0, lane), gradient, Matrix::from_fn(q + p, q + p, second))
}

fn differentiate(dual: impl Fn(&Vector) -> Dual, at: &Vector, variables: Range<usize>) -> Dual {
    let (value, gradient, hessian) = dual(at);
    let size = hessian.columns_range(variables.clone()).amax();
    for k in variables {
        let moved = |step: f64| at.map_with_location(|j, _, x| x + step * f64::from(j == k));
        let [up, down] = [1e-6, -1e-6].map(|step| dual(&moved(step)));
        assert!(((up.0 - down.0) / 2e-6 - gradient[k]).abs() < 1e-6 * gradient.amax());
        assert!(((up.1 - down.1) / 2e-6 - hessian.column(k)).amax() < 1e-6 * size);
    }
    (value, gradient, hessian)
}

fn assert_close(a: &Dual, b: &Dual, tolerance: f64) {
    assert!((a.0 - b.0).abs() < tolerance * b.0.abs().max(1.0));
    assert!((&a.1 - &b.1).amax() < tolerance * b.1.amax());
    assert!((&a.2 - &b.2).amax() < tolerance * b.2.amax());
}

fn check(model: impl Model + 'static, design: Design) {
    let sample = Local::new(Arc::new(model), Arc::new(design), None);
    let Shape { equations: q, parameters: p, rows, .. } = sample.units().shape;
    let at = Vector::from_fn(q + p, |j, _| if j < q { 0.01 } else { 0.4 + 0.1 * (j - q) as f64 });
    let exact = differentiate(|at| by_descent(&sample, at), &at, q..q + p);
    let (form, terms) = (
        sample.model.lane_form().unwrap(),
        Terms::new(&sample, Divergence::Empirical, None).unwrap(),
    );
    let (estimate, root) = (at.rows(q, p).add_scalar(0.03), Matrix::identity(p, p));
    // The descent stops short of solving its offsets, and adds a ridge to their products.
    let tolerance = if sample.has_offsets() { 1e-4 } else { 1e-11 };
    let [saddle, linearised] = [form, LaneForm::Linearised]
        .map(|form| form.saddle(&sample, terms.clone(), &estimate, &root).unwrap().unwrap());
    assert_close(
        &differentiate(|at| in_lanes(&*saddle, at, None), &at, 0..q + p),
        &exact,
        tolerance,
    );
    if !sample.has_offsets() {
        let balanced = sample.balanced(saddle.clone(), 1.9);
        differentiate(|at| in_lanes(&balanced, at, None), &at, 0..q + p);
    }
    let expanded = differentiate(|at| in_lanes(&*linearised, at, None), &at, 0..q + p);
    if saddle.dimensions().is_linear {
        assert_close(&expanded, &exact, tolerance.max(1e-9));
    }
    if let Some(single) =
        saddle.in_single_precision(estimate.as_slice()).filter(|_| lane_count() > 1)
    {
        let mut counts = Packs::zeros(rows.next_multiple_of(MAX_LANES));
        counts.pair_to_lanes(&[(lane_count() - 1, &vec![sample.units().discount; rows])]);
        assert_close(&in_lanes(&*single, &at, Some(&counts)), &exact, 1e-5);
    }
}

fn regression(family: Family, link: Link, instruments: Option<Table>) -> Regression {
    // The offset keeps every mean between zero and one.
    let offset = -2.0 * f64::from(link == Link::Log) + 2.0 * f64::from(link == Link::Inverse);
    let response = table(2, 4).conditioned(&[0.0, 0.5 - 1024.0 * offset], &[1.0, 1.0 / 1024.0]);
    Regression { regressors: table(2, 1), instruments, response, family, link }
}

#[test]
fn means_and_regressions_under_every_design() {
    for design in designs() {
        check(Means::new(table(2, 1), vec![vec![0], vec![0, 1, 1]]), design.clone());
        check(regression(Family::Gaussian, Link::Identity, None), design.clone());
        let counts = regression(Family::Poisson, Link::Log, Some(table(3, 3)));
        check(Regression { response: table(1, 6), ..counts }, design);
    }
}

#[test]
fn every_family_and_link() {
    use Link::*;
    on_each_instruction_set(|| {
        for family in [Family::Gaussian, Family::Binomial, Family::Poisson, Family::Gamma] {
            for link in [Identity, Log, Logit, Probit, Cloglog, Inverse, Sqrt] {
                check(regression(family, link, None), Design::default());
            }
        }
    });
}
