//! The lockstep stage gives the same answers on each instruction set.

use crate::models::{Design, Family, Grouping, Link, Local, Means, Model, Regression};
use crate::parallel::serially;
use crate::profile::derived::mapped;
use crate::profile::prelude::*;
use crate::profile::samples::Fitted;
use crate::search::{Question, lockstep};
use crate::simd::on_each_instruction_set;

/// Values between 0.1 and 0.9.
fn table(rows: usize, width: usize, seed: u64) -> Table {
    use rand_distr::{Distribution, Uniform};
    let (mut generator, law) = (Stream(seed).generator(), Uniform::new(0.1, 0.9).unwrap());
    Table::from_matrix(&Matrix::from_fn(rows, width, |_, _| law.sample(&mut generator)))
}

/// The first of two parameters, for each of several models and designs.
fn profiles(rows: usize) -> Vec<Shared> {
    let regression = |family, link, instruments| -> Arc<dyn Model> {
        let (regressors, response) = (table(rows, 2, 1), table(rows, 1, 2));
        Arc::new(Regression { regressors, instruments, response, family, link })
    };
    let models = [
        Arc::new(Means::new(table(rows, 2, 3), vec![vec![0], vec![0, 1, 1]])),
        regression(Family::Gaussian, Link::Identity, None),
        regression(Family::Gaussian, Link::Identity, Some(table(rows, 2, 1))),
        regression(Family::Binomial, Link::Logit, None),
        regression(Family::Poisson, Link::Log, None),
    ];
    let labels = (0..rows).map(|row| row / 2).collect();
    let clustered = Design {
        weights: table(rows, 1, 4).single().cloned(),
        grouping: Some(Grouping::Clusters { labels, count: rows / 2 }),
        ..Design::default()
    };
    let mut found = Vec::new();
    for design in [Arc::default(), Arc::new(clustered)] {
        for model in &models {
            let sample = Arc::new(Local::new(model.clone(), design.clone(), None));
            let fitted = Fitted::new(sample, Likelihood::EMPIRICAL, Vector::zeros(2)).unwrap();
            let first = Affine::linear(Matrix::identity(1, 2));
            found.push(mapped(Arc::new(fitted), first, None).unwrap());
        }
    }
    found
}

/// Three resamples' statistics of each profile, and the upper end of each regression's.
fn answers() -> Vec<f64> {
    let mut found = Vec::new();
    for profile in profiles(110) {
        found.extend(super::bootstrap(&profile.replicator().unwrap(), 1, 0..3).unwrap());
    }
    for profile in &profiles(210)[1..5] {
        let question =
            Some((profile.search().unwrap(), Question::End { sign: 1.0, critical: 1.0 }));
        found.push(lockstep::answer(&[question]).unwrap().remove(0).unwrap().statistic);
    }
    found
}

#[test]
fn lanes_of_any_width_agree() {
    let mut all = Vec::new();
    on_each_instruction_set(|| all.push(Vector::from(serially(answers))));
    assert!(all[0].iter().all(|answer| answer.is_finite() && *answer != 0.0));
    assert!(all.iter().all(|other| (other - &all[0]).amax() < 1e-8));
}
