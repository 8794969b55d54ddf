//! A mean whose distribution may put mass anywhere in a known range, seen or not (Owen 2001,
//! section 2.4).
//!
//! Near the estimate that changes nothing. Further out some mass goes to the limit, the multiplier
//! is −1/(limit − μ), and the statistic has a closed form.

use super::binomial;
use crate::profile::prelude::*;
use crate::rows::draws::leave_out;

const NO_SPREAD: Error = Error::Unsupported(
    "a sample with no spread has nothing to resample; use calibration='chi2', or calibrated()",
);

/// A limit at which nothing was seen. A share is how far μ has gone from the estimate toward it.
struct UnseenLimit {
    /// The mean of ln((limit − x)/(limit − estimate)).
    log_mean: f64,
    /// The share beyond which the limit has mass.
    onset: f64,
}

pub struct Supported {
    mean: Shared,
    x: Column,
    counts: Option<Column>,
    limits: [f64; 2],
    unseen: [Option<UnseenLimit>; 2],
    /// Whether the data are binomial, and the statistic is that of the mid-p test.
    is_exact: bool,
}

/// The state of an optimum that has mass at a limit.
struct MassAtLimit {
    value: f64,
    multiplier: f64,
}

impl Supported {
    /// `mean` is the empirical likelihood of `x`, which must be within the limits.
    pub fn new(
        mean: Shared,
        x: Column,
        counts: Option<Column>,
        limits: [f64; 2],
        is_exact: bool,
    ) -> Self {
        let (estimate, total) = (mean.estimate()[0], mean.size());
        let unseen = limits.map(|limit| {
            let (mut logs, mut reciprocals) = (0.0, 0.0);
            for row in 0..x.rows() {
                let (x, count) = (x.get(row), counts.as_ref().map_or(1.0, |each| each.get(row)));
                if count > 0.0 {
                    let ratio =
                        if x == limit { return None } else { (estimate - x) / (limit - estimate) };
                    logs += count * ratio.ln_1p();
                    reciprocals -= count * ratio / (1.0 + ratio);
                }
            }
            Some(UnseenLimit { log_mean: logs / total, onset: reciprocals / (total + reciprocals) })
        });
        Self { mean, x, counts, limits, unseen, is_exact }
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.limits[0]) / (self.limits[1] - self.limits[0])
    }

    /// The mid-p test's deviate, which rises with the value.
    fn deviate(&self, value: f64) -> Result<f64> {
        let successes = self.share(self.estimate()[0]) * self.size();
        binomial::deviate(successes, self.size(), self.share(value), 0.5).map(|z| -z)
    }

    fn exact_end(&self, deviate: f64) -> Result<f64> {
        let ([low, high], estimate) = (self.limits, self.estimate()[0]);
        if (estimate == low && deviate <= 0.0) || (estimate == high && deviate >= 0.0) {
            return Ok(estimate);
        }
        let probe = |value| Ok(Probe::within(1e-11, self.deviate(value)? - deviate, f64::NAN));
        Ok(match Bracket::new(low, high).solve(estimate, probe)? {
            Root::At(end) | Root::Jump { low: end, .. } => end,
            Root::Failed { .. } => f64::NAN,
        })
    }

    /// Whether it is the plain mean in all but its range.
    fn is_plain(&self) -> bool {
        self.unseen.iter().all(Option::is_none) && !self.is_exact
    }
}

impl Questions for Supported {
    delegate! { to self.mean {
        fn estimate(&self) -> Vector;
        fn size(&self) -> f64;
        fn root(&self) -> Result<Matrix>;
        fn cost(&self) -> f64;
    } }

    fn centre(&self) -> Vector {
        let exact = self.is_exact.then(|| self.exact_end(0.0).ok()).flatten();
        exact.map_or_else(|| self.estimate(), scalar)
    }

    fn rank(&self) -> Result<usize> {
        Ok(1)
    }

    fn range(&self) -> Vec<(f64, f64)> {
        vec![self.limits.into()]
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let (plain, value, estimate) = (self.mean.test(value)?, value[0], self.estimate()[0]);
        let side = usize::from(value > estimate);
        let share = (value - estimate) / (self.limits[side] - estimate);
        if !(self.limits[0] < value && value < self.limits[1]) {
            return Ok(plain);
        }
        let optimum = match &self.unseen[side] {
            Some(unseen) if share >= unseen.onset || plain.status == Status::Outside => {
                let statistic = 2.0 * self.size() * (unseen.log_mean - (-share).ln_1p());
                let multiplier = (value - self.limits[side]).recip();
                let state = State::new(MassAtLimit { value, multiplier });
                Optimum::converged(statistic.max(0.0), vec![state])
            }
            _ => plain,
        };
        match self.is_exact {
            true => Ok(Optimum { statistic: self.deviate(value)?.powi(2), ..optimum }),
            false => Ok(optimum),
        }
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        if self.is_exact {
            return self.exact_end(sign * critical.sqrt());
        }
        let (side, estimate) = (usize::from(sign > 0.0), self.estimate()[0]);
        if let Some(UnseenLimit { log_mean, onset }) = self.unseen[side] {
            let share = -(log_mean - 0.5 * critical / self.size()).exp_m1();
            if share > onset {
                return Ok(estimate + share * (self.limits[side] - estimate));
            }
        }
        self.mean.end(sign, critical)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        if self.is_plain() { self.mean.surface() } else { Ok(None) }
    }
}

impl Resampling for Supported {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let (rows, counts) = (self.x.rows(), self.counts.as_ref());
        let counts = Column::from(match draw {
            Draw::Random(stream, _) => Urn::new(rows, counts, self.size()).counts(stream)?,
            Draw::Without(row) => leave_out(rows, counts, row),
        });
        let table = Table::new(vec![self.x.clone()]);
        let mean = super::mean(table, Some(counts.clone()), Likelihood::EMPIRICAL, None)?;
        Ok(Arc::new(Self::new(mean, self.x.clone(), Some(counts), self.limits, false)))
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        if self.mean.rank()? == 0 { Err(NO_SPREAD) } else { Ok(replicate_in_full(self)) }
    }

    delegate! { to self.mean {
        fn units(&self) -> usize;
        fn estimate_without(&self, unit: usize) -> Result<Vector>;
    } }

    fn rows(&self) -> Result<Option<Snapshot>> {
        if self.mean.rank()? == 0 { Ok(None) } else { self.mean.rows() }
    }
}

impl Reporting for Supported {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        match state.get() {
            Ok(&MassAtLimit { value, multiplier }) => Ok((scalar(value), scalar(multiplier))),
            Err(_) => self.mean.describe(state),
        }
    }

    /// What they lack of one is at the limit.
    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        let Ok(MassAtLimit { value, multiplier }) = state.get() else {
            return self.mean.weights(state);
        };
        let count = |row| self.counts.as_ref().map_or(1.0, |counts| counts.get(row));
        let term = |row| self.size() * (1.0 + multiplier * (self.x.get(row) - value));
        Ok((0..self.x.rows()).map(|row| count(row) / term(row)).collect())
    }
}
