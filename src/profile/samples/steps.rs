//! A parameter whose statistic is a step function, with its steps at observed values.

use crate::profile::prelude::*;

/// The secant has had its chance after this many probes.
const SECANTS: usize = 8;

pub trait Staircase: Send + Sync + 'static {
    /// The values at which the statistic steps, in increasing order.
    fn knots(&self) -> &[f64];

    /// The test of a value just below knot `index`, or beyond the last.
    fn gap(&self, index: usize) -> Result<Optimum>;

    /// Where the statistic is zero: k for the gap below knot k, and between k and k + 1 for the
    /// knot itself. With it, the optimum there.
    fn bottom(&self) -> (f64, Optimum);

    fn estimate(&self) -> f64;
    fn size(&self) -> f64;
    fn units(&self) -> usize;
    fn redrawn(&self, draw: Draw) -> Result<Shared>;
    fn weights(&self, state: &State) -> Result<Vec<f64>>;

    /// As [`Questions::epsilon`].
    fn epsilon(&self) -> f64 {
        0.0
    }

    /// Fails if resampling is impossible.
    fn prepare_resampling(&self) -> Result<()> {
        Ok(())
    }

    fn overidentification(&self) -> Option<(Optimum, usize)> {
        None
    }
}

pub struct Steps<S>(S);

impl<S: Staircase> Steps<S> {
    pub fn shared(staircase: S) -> Shared {
        Arc::new(Self(staircase))
    }
}

impl<S: Staircase> Questions for Steps<S> {
    delegate! { to self.0 {
        fn size(&self) -> f64;
        fn epsilon(&self) -> f64;
    } }

    fn estimate(&self) -> Vector {
        scalar(self.0.estimate())
    }

    fn rank(&self) -> Result<usize> {
        Ok(1)
    }

    /// A sandwich would need a density.
    fn root(&self) -> Result<Matrix> {
        implied_root(self)
    }

    /// A knot has the lesser statistic of the gaps on its two sides.
    fn test(&self, value: &Vector) -> Result<Optimum> {
        let knots = self.0.knots();
        let below = knots.partition_point(|&knot| knot < value[0]);
        let through = knots.partition_point(|&knot| knot <= value[0]);
        match self.0.bottom() {
            (position, _) if position < below as f64 => self.0.gap(below),
            (position, _) if position > through as f64 => self.0.gap(through),
            (_, optimum) => Ok(optimum),
        }
    }

    /// The outermost knot that is not rejected, by the secant on the statistic's root, which is
    /// nearly linear in the index. Where that is no guide, by strides that double, and bisection.
    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        let (knots, position) = (self.0.knots(), self.0.bottom().0);
        // The last gap known to be inside (it may be notional) and the first known to be outside.
        let (mut inside, mut outside) = match sign > 0.0 {
            true => (position.floor() as isize, knots.len() as isize + 1),
            false => (position.ceil() as isize, -1),
        };
        let (mut stride, mut guess) = ((knots.len() as isize).isqrt() / 4 + 1, f64::NAN);
        let mut last = (position, 0.0);
        for probe in 0..usize::MAX {
            let half = (outside - inside) / 2;
            if half == 0 {
                break;
            }
            let (low, high) = (inside.min(outside), inside.max(outside));
            let middle = if probe < SECANTS && (low as f64..=high as f64).contains(&guess) {
                (guess.round() as isize).clamp(low + 1, high - 1)
            } else {
                stride = stride.saturating_mul(2);
                inside + half.signum() * half.abs().min(stride / 2)
            };
            let optimum = self.0.gap(middle as usize)?;
            let here = (middle as f64, optimum.statistic.sqrt());
            guess = here.0 + (critical.sqrt() - here.1) * (here.0 - last.0) / (here.1 - last.1);
            last = here;
            if optimum.status == Status::Failed {
                return Ok(f64::NAN);
            }
            // A bootstrap's critical value is one that the statistic takes, up to rounding.
            let is_inside = optimum.statistic <= critical * (1.0 + 1e-10);
            *(if is_inside { &mut inside } else { &mut outside }) = middle;
        }
        Ok(usize::try_from(inside.min(outside))
            .ok()
            .and_then(|index| knots.get(index).copied())
            .unwrap_or(sign * f64::INFINITY))
    }

    fn is_stepped(&self) -> bool {
        true
    }
}

impl<S: Staircase> Resampling for Steps<S> {
    delegate! { to self.0 {
        fn redrawn(&self, draw: Draw) -> Result<Shared>;
        fn units(&self) -> usize;
    } }

    fn replicator(&self) -> Result<Replicator<'_>> {
        self.0.prepare_resampling().map(|()| replicate_in_full(self))
    }
}

impl<S: Staircase> Reporting for Steps<S> {
    delegate! { to self.0 {
        fn overidentification(&self) -> Option<(Optimum, usize)>;
        fn weights(&self, state: &State) -> Result<Vec<f64>>;
    } }

    /// The parameter is the knot at which the state's position lies, or the nearer to the estimate.
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        let (theta, multiplier) = state.get::<Solved>()?.describe();
        let (knots, bottom, position) = (self.0.knots(), self.0.bottom().0, theta[0]);
        let index =
            (position as usize).saturating_sub(usize::from(position < bottom)).min(knots.len() - 1);
        Ok((scalar(if position == bottom { self.0.estimate() } else { knots[index] }), multiplier))
    }
}
