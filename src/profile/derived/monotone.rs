//! A monotone function of one parameter that is not smooth, such as the logarithm of a median.

use crate::profile::prelude::*;

const NOT_MONOTONE: &str = "a quantile, or another parameter that is not smooth, can be transformed only by itself and by \
    a function that is strictly monotone over its plausible values; use contrast, difference or ratio to combine several";

pub fn new(source: Shared, map: Arc<dyn Map>) -> Result<Shared> {
    let centre = source.centre();
    if centre.len() != 1 || map.value(&centre)?.len() != 1 {
        return Err(Error::Unsupported(NOT_MONOTONE));
    }
    let slope = map.jacobian(&centre)?[0];
    let (estimate, middle) = (map.value(&source.estimate())?[0], map.value(&centre)?[0]);
    let profile = Monotone { source, map, slope, estimate, middle };
    if !(estimate.is_finite() && middle.is_finite() && slope.is_finite()) {
        return Err(Error::Undefined);
    }
    for sign in [-1.0, 1.0] {
        // Out to a p-value of 1e-12, wherever the function is defined.
        let (end, mut last) = (profile.source.end(sign, 50.0)?, middle);
        let span = if end.is_finite() {
            end - centre[0]
        } else {
            sign * 7.0 * unit_lengths(&*profile.source)?[0]
        };
        for step in 1..=16 {
            let next = profile.apply(centre[0] + span * f64::from(step) / 16.0)?;
            if slope == 0.0 || (next - last) * sign * slope < 0.0 {
                return Err(Error::Unsupported(NOT_MONOTONE));
            }
            last = next;
        }
    }
    Ok(Arc::new(profile))
}

struct Monotone {
    source: Shared,
    map: Arc<dyn Map>,
    /// The function's slope and value at the centre.
    slope: f64,
    middle: f64,
    estimate: f64,
}

impl Monotone {
    fn apply(&self, x: f64) -> Result<f64> {
        Ok(self.map.value(&scalar(x))?[0])
    }
}

impl Questions for Monotone {
    fn estimate(&self) -> Vector {
        scalar(self.estimate)
    }

    fn centre(&self) -> Vector {
        scalar(self.middle)
    }

    delegate! { to self.source {
        fn size(&self) -> f64;
        fn rank(&self) -> Result<usize>;
        fn is_stepped(&self) -> bool;
    } }

    fn root(&self) -> Result<Matrix> {
        Ok(self.source.root()? * self.slope)
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let Monotone { source, slope, .. } = self;
        let (centre, side) = (source.centre()[0], (value[0] - self.middle).signum());
        let step = side * slope.signum() * unit_lengths(&**source)?[0];
        // The last argument at which the function has not passed the value. Beyond its domain it
        // has passed everything.
        let bracket = Bracket {
            absolute: f64::EPSILON * (centre / step).abs() + 1e-300,
            ..Bracket::new(0.0, 1e300 / step.abs().max(1.0))
        };
        let root = bracket.solve(1.0, |multiple| {
            let excess = side * (self.apply(centre + step * multiple)? - value[0]);
            Ok(Probe::Value {
                value: if excess < 0.0 { excess } else { excess.max(1e-300) },
                slope: f64::NAN,
            })
        })?;
        match root {
            Root::At(multiple) | Root::Jump { low: multiple, .. } => {
                // The argument yields to the centre by its rounding, so that a jump there is not missed.
                let slack = 0.5 * source.epsilon() * ((centre + step * multiple) / step).abs();
                source.test(&scalar(centre + step * (multiple - slack).max(0.0)))
            }
            Root::Failed { .. } => Ok(Optimum::failed()),
        }
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        self.apply(self.source.end(sign * self.slope.signum(), critical)?)
    }
}

impl Resampling for Monotone {}

impl Reporting for Monotone {}
