//! The pointwise intervals of a whole curve of incidence.
//!
//! Given λ and c = λF(t), the forward recursion does not depend on t. So its state after each block
//! of steps is kept as a power series in those two, and a point of the curve costs O(1).

use num_dual::{DualNum, DualSVec64};

use super::series::Series;
use super::{Cause, divergence};
use crate::parallel::{self, checkpoint};
use crate::profile::prelude::*;
use crate::survival::ends::both_sides;

/// The steps from one series to the next, and the most that the last term may add to a statistic.
const BLOCK: usize = 8;
const REMAINDER: f64 = 1e-7;
/// Newton's method stops at a relative step this short, whose square it leaves out.
const TOLERANCE: f64 = 1e-4;
const MAX_STEPS: usize = 8;
/// The tasks that each side's times are shared among.
const RUNS: usize = 2;

type Dual = DualSVec64<2>;

/// The incidence, the survival, and half the statistic, in λ/n and c/n.
type Checkpoint = [Series; 3];

struct Table<'a> {
    cause: &'a Cause,
    checkpoints: Vec<Checkpoint>,
}

impl<'a> Table<'a> {
    fn new(cause: &'a Cause) -> Result<Self> {
        room_for(cause.steps.len() / BLOCK, size_of::<Checkpoint>() / 8)?;
        let (n, one) = (cause.curve.total, Series::constant(1.0));
        let (mut incidence, mut survival) = (Series::constant(0.0), one);
        let mut checkpoints = vec![[incidence, survival, incidence]];
        for block in cause.steps.chunks_exact(BLOCK) {
            checkpoint()?;
            for &[own, other, left] in block {
                let nu = Series::constant((own + other + left) / n) - one.raised(1)
                    + incidence.raised(0);
                let lost =
                    |count: f64, divisor: &Series| survival.over(divisor).graded(|_| count / n);
                let to_own = (own > 0.0).then(|| lost(own, &(nu + survival.raised(0))));
                let to_other = (other > 0.0).then(|| lost(other, &nu));
                incidence = to_own.map_or(incidence, |mass| incidence + mass);
                survival =
                    to_own.into_iter().chain(to_other).fold(survival, |rest, mass| rest - mass);
            }
            // By the envelope theorem, half the statistic changes by −λ·dF − A·dS/S.
            let [rising, falling] = [incidence, survival].map(|series| series.graded(|k| k));
            let rate =
                rising.raised(0) + (one.raised(1) - incidence.raised(0)) * falling.over(&survival);
            checkpoints.push([incidence, survival, rate.graded(|k| -n / k.max(1.0))]);
        }
        Ok(Self { cause, checkpoints })
    }

    /// The incidence and half the statistic after `count` steps. It starts from the latest series
    /// that is accurate, which is no later than `block`.
    fn forward(&self, count: usize, at: [f64; 2], block: &mut usize) -> (Dual, Dual) {
        let mut stride = 1;
        let mut half = loop {
            let found = self.checkpoints[*block][2].at(at);
            if found.remainder <= REMAINDER || *block == 0 {
                break found.value;
            }
            (*block, stride) = (block.saturating_sub(stride), 2 * stride);
        };
        let dual = |value: f64, slopes: [f64; 2]| {
            Dual::new(value, num_dual::Derivative::some(slopes.into()))
        };
        let [mut incidence, mut survival] = [0, 1].map(|k| {
            let found = self.checkpoints[*block][k].at(at);
            dual(found.value, found.slopes)
        });
        let n = self.cause.curve.total;
        let (multiplier, whole) = (dual(at[0], [1.0, 0.0]) * n, dual(at[1], [0.0, 1.0]) * n);
        for &step @ [own, other, left] in &self.cause.steps[*block * BLOCK..count] {
            let nu = multiplier * incidence - whole + (own + other + left);
            let hazard = |count: f64, divisor: Dual| {
                if count > 0.0 { divisor.recip() * count } else { dual(0.0, [0.0; 2]) }
            };
            let (first, second) = (hazard(own, nu + multiplier * survival), hazard(other, nu));
            incidence += survival * first;
            survival *= -(first + second) + 1.0;
            half += divergence(step, [first.re, second.re, 1.0 - first.re - second.re]);
        }
        let to_come = whole.re - multiplier.re * incidence.re;
        let mut change = incidence * -multiplier.re - survival * (to_come / survival.re);
        change.re = half;
        (incidence, change)
    }

    /// The end after `count` steps by Newton's method, which leaves its λ/n and c/n in `at`.
    fn end(
        &self,
        count: usize,
        critical: f64,
        at: &mut [f64; 2],
        block: &mut usize,
    ) -> Option<f64> {
        let (slopes, sign) =
            (|x: Dual| x.eps.unwrap_generic(nalgebra::Const, nalgebra::Const), at[0]);
        *block = (*block + 1).min(count / BLOCK);
        for _ in 0..MAX_STEPS {
            let (incidence, half) = self.forward(count, *at, block);
            let (root, rising) = ((half * 2.0).sqrt(), slopes(incidence));
            let [a, b] = [-incidence.re - at[0] * rising[0], 1.0 - at[0] * rising[1]];
            let jacobian = nalgebra::Matrix2::new(a, b, slopes(root)[0], slopes(root)[1]);
            let gaps =
                nalgebra::Vector2::new(at[0] * incidence.re - at[1], critical.sqrt() - root.re);
            let step = jacobian.try_inverse()? * gaps;
            *at = [at[0] + step[0], at[1] + step[1]];
            let found = incidence.re + rising.dot(&step);
            if !(at[0] * sign > 0.0 && (0.0..=1.0).contains(&found)) {
                break;
            } else if (0..2).all(|k| step[k].abs() <= TOLERANCE * at[k].abs()) {
                return Some(found);
            }
        }
        None
    }
}

impl Table<'_> {
    /// One side's ends after these steps, each from the last where Newton's method allows.
    fn run(&self, sign: f64, steps: &[usize], criticals: &Vector) -> Result<Vec<f64>> {
        let (cause, mut at, mut block) = (self.cause, None, steps[0] / BLOCK);
        let end = |&k: &usize| {
            checkpoint()?;
            // The series suppose that somebody outlives the step, or has another event.
            at = at.filter(|_| cause.steps[k][1] + cause.steps[k][2] > 0.0);
            if let Some(end) =
                at.as_mut().and_then(|at| self.end(k + 1, criticals[k], at, &mut block))
            {
                return Ok(end);
            }
            let profile = cause.incidence(cause.curve.steps[k].time)?;
            let end = profile.end(sign, criticals[k])?;
            let state = profile.test(&scalar(end))?.states.pop();
            let multiplier = state.and_then(|state| profile.describe(&state).ok());
            at = multiplier.map(|found| [1.0, end].map(|k| k * found.1[0] / cause.curve.total));
            Ok(end)
        };
        steps.iter().map(end).collect()
    }
}

impl Cause {
    /// For each cause and its steps' thresholds, the lower and upper ends after its own events.
    pub fn pointwise(causes: &[(Self, Vector)]) -> Result<Vec<[Vec<f64>; 2]>> {
        let tables = parallel::map(causes.len(), 1, |k| Table::new(&causes[k].0))?;
        let ends = |((cause, criticals), table): (&(Self, Vector), &Table)| {
            let own: Vec<usize> =
                (0..cause.steps.len()).filter(|&k| cause.steps[k][0] > 0.0).collect();
            let runs: Vec<_> = own.chunks(own.len().div_ceil(RUNS).max(1)).collect();
            both_sides(&runs, |sign, run| table.run(sign, run, criticals))
        };
        causes.iter().zip(&tables).map(ends).collect()
    }
}
