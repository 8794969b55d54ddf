//! The one safeguarded search for the root of an increasing function.

use crate::error::Result;

/// Enough halvings to cross the whole range of a double.
const MAX_STEPS: usize = 2200;

/// What the function says about a point.
pub enum Probe {
    /// Near enough to the root, by the caller's measure.
    Root,
    /// A value, which may be infinite, and its derivative. A NaN slope asks for the secant.
    Value {
        value: f64,
        slope: f64,
    },
    Failed,
}

impl Probe {
    /// `Root` if `value` is within `tolerance` of zero.
    pub fn within(tolerance: f64, value: f64, slope: f64) -> Self {
        match value {
            _ if value.is_nan() => Self::Failed,
            _ if value.abs() <= tolerance => Self::Root,
            _ => Self::Value { value, slope },
        }
    }
}

#[derive(Debug, PartialEq)]
pub enum Root {
    At(f64),
    /// The sign changes, if at all, between two points that cannot be told apart.
    Jump {
        low: f64,
        high: f64,
    },
    /// The function failed, or the steps ran out, with the root known to be in this range.
    Failed {
        low: f64,
        high: f64,
    },
}

/// An open range that holds the root. `high` may be infinite if `low` is not negative.
pub struct Bracket {
    pub low: f64,
    pub high: f64,
    /// The width at which to stop, relative to the larger end.
    pub relative: f64,
    /// The same as a width, for a root that may be at zero.
    pub absolute: f64,
}

impl Bracket {
    pub fn new(low: f64, high: f64) -> Self {
        Self { low, high, relative: 2.0 * f64::EPSILON, absolute: 0.0 }
    }

    fn middle(&self) -> f64 {
        let ratio = self.high / self.low;
        if self.high == f64::INFINITY {
            (4.0 * self.low).max(1.0)
        } else if self.low != 0.0
            && self.high != 0.0
            && ratio >= 0.0
            && !(0.01..100.0).contains(&ratio)
        {
            (self.low.abs().sqrt() * self.high.abs().sqrt()).copysign(self.low)
        } else {
            0.5 * self.low + 0.5 * self.high
        }
    }

    /// Newton or secant steps from `start`. One that leaves the bracket, or is not shrinking fast
    /// enough, gives way to bisection.
    #[inline]
    pub fn solve(
        mut self,
        start: f64,
        mut probe: impl FnMut(f64) -> Result<Probe>,
    ) -> Result<Root> {
        let mut x = if self.low < start && start < self.high { start } else { self.middle() };
        let mut previous = (f64::NAN, f64::NAN);
        let mut moves = [f64::INFINITY; 2];
        for _ in 0..MAX_STEPS {
            let (value, slope) = match probe(x)? {
                Probe::Root => return Ok(Root::At(x)),
                Probe::Failed => break,
                Probe::Value { value, slope } => (value, slope),
            };
            *(if value < 0.0 { &mut self.low } else { &mut self.high }) = x;
            let Self { low, high, .. } = self;
            if high - low <= self.absolute + self.relative * x.abs() {
                return Ok(Root::Jump { low, high });
            }
            let slope =
                if slope.is_nan() { (value - previous.1) / (x - previous.0) } else { slope };
            if value.is_finite() {
                previous = (x, value);
            }
            let step = -value / slope;
            let limit = if high == f64::INFINITY { 8.0 * x.max(1.0) } else { 0.5 * moves[0] };
            let trusted = low < x + step && x + step < high && step.abs() <= limit;
            let next = if trusted { x + step } else { self.middle() };
            if next <= low || next >= high {
                return Ok(Root::Jump { low, high });
            }
            moves = [moves[1], (next - x).abs()];
            x = next;
        }
        Ok(Root::Failed { low: self.low, high: self.high })
    }
}

/// The next point of a golden-section search around the `best` of the positions tried, or `None`
/// once its neighbours are within `resolution`.
pub fn golden_section(
    tried: impl Iterator<Item = f64> + Clone,
    best: f64,
    resolution: f64,
) -> Option<f64> {
    let gaps = |side: f64| tried.clone().map(move |at| (at - best) * side).filter(|&gap| gap > 0.0);
    let [below, above] = [-1.0, 1.0].map(|side| gaps(side).reduce(f64::min).unwrap_or(0.0));
    let wider = if above > below { above } else { -below };
    (wider.abs() > resolution).then_some(best + 0.382 * wider)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reaches_a_root_a_hundred_orders_away() {
        let probe = |x: f64| Ok(Probe::within(1e-112, 1e-100 - 1.0 / x, 1.0 / (x * x)));
        let Root::At(x) = Bracket::new(0.0, 1e200).solve(1.0, probe).unwrap() else { panic!() };
        assert!((x / 1e100 - 1.0).abs() < 1e-11);
    }

    #[test]
    fn reports_a_jump_as_a_jump() {
        let probe =
            |x: f64| Ok(Probe::within(0.0, if x > 7.0 { f64::INFINITY } else { -1.0 }, f64::NAN));
        let root = Bracket::new(0.0, f64::INFINITY).solve(1.0, probe).unwrap();
        assert!(matches!(root, Root::Jump { low, high } if low <= 7.0 && high - low < 1e-14));
    }
}
