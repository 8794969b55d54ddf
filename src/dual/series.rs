//! H(κ) = Σ c ln(1 + κy) near one value of κ, as a power series with a bounded remainder.

use crate::rows::powers::{ORDER, PowerSums};

#[derive(Clone, Copy)]
pub struct Series {
    /// The κ at which the sums were taken.
    pub origin: f64,
    /// The step in κ that is one unit of the series' variable.
    pub unit: f64,
    /// How many sums there are. It is even, so the last bounds every later one.
    pub order: usize,
    pub sums: PowerSums,
    /// The largest size of the terms whose powers were summed.
    pub radius: f64,
}

/// H, H′·unit and −H″·unit².
#[derive(Clone, Copy, Default)]
pub struct Taylor {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
    pub unit: f64,
}

impl Series {
    /// H at `multiplier`, unless the terms left out could exceed `tolerance`.
    #[inline]
    pub fn at(&self, multiplier: f64, tolerance: f64) -> Option<Taylor> {
        let (step, sums) = ((multiplier - self.origin) / self.unit, &self.sums.sums[..self.order]);
        let (ratio, square) = (step.abs() * self.radius, step * step);
        let last = if self.order == ORDER { square.powi(6) } else { square.powi(3) }
            * sums[self.order - 1].abs();
        // A short step is held to a tighter bound, which keeps the slope as accurate as the value.
        let allowed = tolerance * (square * sums[1]).sqrt().min(1.0);
        if !(ratio < 0.5 && 2.0 * last * ratio <= allowed) {
            return None;
        }
        let mut taylor = Taylor { unit: self.unit, ..Taylor::default() };
        for (k, &sum) in sums.iter().enumerate().rev() {
            taylor.curvature = taylor.slope - step * taylor.curvature;
            taylor.slope = sum - step * taylor.slope;
            taylor.value = sum * RECIPROCALS[k] - step * taylor.value;
        }
        Some(Taylor { value: self.sums.log + step * taylor.value, ..taylor })
    }

    /// The series at κ = 0 for y − `shift`, by the binomial theorem, for this total count.
    pub fn shifted(mut self, shift: f64, total: f64) -> Self {
        let sums = &mut self.sums.sums;
        for row in 0..ORDER {
            for k in (row..ORDER).rev() {
                sums[k] -= shift * if k == 0 { total } else { sums[k - 1] };
            }
        }
        Self { radius: self.radius + shift.abs(), ..self }
    }
}

const RECIPROCALS: [f64; ORDER] = {
    let (mut values, mut k) = ([0.0; ORDER], 0);
    while k < ORDER {
        values[k] = 1.0 / (k + 1) as f64;
        k += 1;
    }
    values
};
