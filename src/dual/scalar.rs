//! The fast path for the empirical likelihood of a scalar mean.
//!
//! Every optimum has weights proportional to 1/(1 + κy), so a test and an interval end are each
//! one search in κ. The search reads a power series, and goes back to the data only when the
//! series' remainder is too large. For a large sample the constructor's pass is the only one.

use super::series::{Series, Taylor};
use crate::convergence::Status;
use crate::error::{Error, Result};
use crate::linalg::unit_scale;
use crate::roots::{Bracket, Probe, Root};
use crate::rows::Column;
use crate::rows::powers::{ORDER, Pass, PowerSums, pilot};

/// The order of the series about a nonzero κ, where steps are short.
const LOCAL_ORDER: usize = 6;
/// The bound on a series' remainder. The true error is under a tenth of it.
const TOLERANCE: f64 = 1e-11;

/// The same for a contrast of resamples, whose last step leaves no more than this either.
const CONTRAST_TOLERANCE: f64 = 1e-7;
const MAX_CONTRAST_STEPS: usize = 20;

pub struct Scalar {
    x: Column,
    counts: Option<Column>,
    total: f64,
    /// The point about which `sums` were taken, and the scale of y.
    centre: f64,
    scale: f64,
    sums: PowerSums,
    order: usize,
}

pub struct ScalarSolution {
    pub status: Status,
    pub statistic: f64,
    /// In the data's units.
    pub multiplier: f64,
    pub iterations: usize,
    pub decrement: f64,
}

/// The data about one centre, with the series that the search is reading.
struct ScalarDual<'a> {
    data: &'a Scalar,
    centre: f64,
    /// The range of y.
    low: f64,
    high: f64,
    series: Series,
    tolerance: f64,
}

impl Scalar {
    /// Fails with [`Error::Undefined`] if a value is not finite.
    pub fn new(x: Column, counts: Option<Column>, total: f64) -> Result<Self> {
        let first = pilot(&x, counts.as_ref());
        let spread = |low: f64, high: f64| unit_scale(0.5 * high - 0.5 * low);
        let mut centre = first.mean.max(first.low).min(first.high);
        let mut scale = spread(first.low, first.high);
        // A centre so large that scaling overflows can only be that of a constant pilot.
        scale = scale.min(unit_scale(centre) * 2f64.powi(60));
        let mut sums = Pass::plain(centre, scale).over::<ORDER>(&x, counts.as_ref())?;
        for _ in 0..4 {
            let [first, second, ..] = sums.sums;
            let suited = (1e-12..1e12).contains(&(scale / spread(sums.low, sums.high)))
                || sums.low == sums.high;
            if !(sums.low.is_finite() && sums.high.is_finite()) || (suited && !second.is_finite()) {
                return Err(Error::Undefined);
            }
            if suited && 2.0 * first * first <= second * total {
                break;
            }
            // The first rows were not typical of the rest.
            if suited {
                centre = ((centre * scale + first / total) / scale).clamp(sums.low, sums.high);
            }
            scale = spread(sums.low, sums.high);
            sums = Pass::plain(centre, scale).over::<ORDER>(&x, counts.as_ref())?;
        }
        Ok(Self { x, counts, total, centre, scale, sums, order: ORDER })
    }

    /// A resample of values that are already of size one, and near a mean of zero.
    pub fn of_resample(x: Column, counts: Option<Column>, total: f64) -> Result<Self> {
        let mut sums = Pass::plain(0.0, 1.0).over::<LOCAL_ORDER>(&x, counts.as_ref())?;
        sums.sums[LOCAL_ORDER..].fill(0.0);
        Ok(Self { x, counts, total, centre: 0.0, scale: 1.0, sums, order: LOCAL_ORDER })
    }

    /// A resample's statistic for a mean of zero.
    pub fn statistic_at_zero(&self) -> Result<f64> {
        Ok(self.solve(0.0, f64::NAN, 100.0 * TOLERANCE)?.statistic)
    }

    /// For a resample with a mean of zero, the lesser of the Euclidean and the extended statistics
    /// at this value. The contour at l is stretched by 1 + `rate`·l.
    pub fn lesser(&self, value: f64, rate: f64) -> Result<f64> {
        let (mut dual, sign, n) = (self.dual(0.0, 1e-4), value.signum(), self.total);
        let ([_, second, third, ..], target) = (self.sums.sums, value.abs());
        let (euclidean, extreme) = ((n * value).powi(2) / second, dual.high.min(-dual.low));
        if value == 0.0 || extreme <= 0.0 {
            return Ok(if value == 0.0 { 0.0 } else { f64::INFINITY });
        }
        let (pole, mut statistic) = (sign / if sign > 0.0 { dual.high } else { dual.low }, 0.0);
        let wald = n * target / second / (1.0 + rate * euclidean);
        let guess = (wald / (1.0 + sign * wald * third / second).max(0.5)).min(0.9 * pole);
        let root = Bracket::new(0.0, pole).solve(guess, |distance| {
            let (multiplier, at) = (-sign * distance, dual.at(-sign * distance)?);
            let Contour { mean, statistic: here, mass, rise } = Contour::new(at, multiplier, n);
            let (stretch, price) = (1.0 + rate * here, 2.0 * distance * mass);
            // The derivatives of the stretched value in the statistic, and of that in the distance.
            let (response, rise) = (stretch / price + rate * mean.abs(), -2.0 * sign * rise);
            let excess = mean.abs() * stretch - target;
            statistic = here - excess / response;
            let is_close = excess.abs() < 3e-3 * target || (excess < 0.0 && here > euclidean);
            Ok(if is_close { Probe::Root } else { Probe::within(0.0, excess, response * rise) })
        })?;
        Ok(if matches!(root, Root::Failed { .. }) {
            f64::NAN
        } else {
            statistic.clamp(0.0, euclidean)
        })
    }

    /// The statistic of independent resamples, for `offset` and the means' weighted sum to cancel.
    /// It is Newton's method on every κ together, and NaN if that does not converge.
    pub fn contrast_at_zero(samples: &[Self], weights: &[f64], offset: f64) -> Result<f64> {
        let mut duals: Vec<_> = samples
            .iter()
            .map(|data| (data.dual(0.0, CONTRAST_TOLERANCE), 0.0, [0.0; 5]))
            .collect();
        let is_inside =
            duals.iter().all(|(dual, ..)| dual.low < 0.0 && 0.0 < dual.high) && !duals.is_empty();
        for _ in 0..if is_inside { MAX_CONTRAST_STEPS } else { 0 } {
            let (mut excess, mut variance) = (offset, 0.0);
            for ((dual, multiplier, found), weight) in duals.iter_mut().zip(weights) {
                let (Taylor { value, slope, curvature, unit }, n) =
                    (dual.at(*multiplier)?, dual.data.total);
                let (slope, curvature) = (slope / unit, curvature / (unit * unit));
                // With D = Σ 1/(1 + κy), the mean is H′/D, and half the statistic's slope in it is the
                // price −κD. The response is the mean's derivative in that price.
                let mass = n - *multiplier * slope;
                let price = -*multiplier * mass;
                let rate = *multiplier * (slope - *multiplier * curvature) - mass;
                let response = (slope * slope - n * curvature) / (mass * mass * rate);
                *found = [value, mass / n, price, rate, response];
                excess += weight * (slope / mass - response * price);
                variance += weight * weight * response;
            }
            let (mut statistic, mut work) = (0.0, 0.0);
            for ((dual, multiplier, [value, _, price, rate, response]), weight) in
                duals.iter_mut().zip(weights)
            {
                let change = -weight * excess / variance - *price;
                statistic += 2.0 * *value + *response * change * (2.0 * *price + change);
                work += response.abs() * change * change;
                let [below, above] =
                    [dual.high, dual.low].map(|y| *multiplier + 0.8 * (-1.0 / y - *multiplier));
                *multiplier = (*multiplier + change / *rate).max(below).min(above);
            }
            if work.powi(3) < CONTRAST_TOLERANCE.powi(2) {
                let masses = duals.iter().map(|(dual, _, found)| dual.data.total * found[1].ln());
                return Ok((statistic + 2.0 * masses.sum::<f64>()).max(0.0));
            }
        }
        Ok(f64::NAN)
    }

    pub fn range(&self) -> (f64, f64) {
        (self.sums.low, self.sums.high)
    }

    pub fn mean(&self) -> f64 {
        self.unscaled(self.centre, self.sums.sums[0] / self.total)
    }

    pub fn standard_error(&self) -> f64 {
        let [first, second, ..] = self.sums.sums;
        (second - first * first / self.total).max(0.0).sqrt() / self.total / self.scale
    }

    fn unscaled(&self, centre: f64, y: f64) -> f64 {
        ((centre * self.scale + y) / self.scale).clamp(self.sums.low, self.sums.high)
    }

    fn dual(&self, centre: f64, tolerance: f64) -> ScalarDual<'_> {
        let y = |x: f64| x * self.scale - centre * self.scale;
        let (low, high, shift) = (y(self.sums.low), y(self.sums.high), -y(self.centre));
        let radius = (low + shift).abs().max((high + shift).abs());
        let series = Series { origin: 0.0, unit: 1.0, order: self.order, sums: self.sums, radius };
        let series = if shift == 0.0 { series } else { series.shifted(shift, self.total) };
        ScalarDual { data: self, centre, low, high, series, tolerance }
    }

    /// Tests a value of the mean, from a multiplier if `start` is not NaN.
    pub fn test(&self, value: f64, start: f64) -> Result<ScalarSolution> {
        self.solve(value, start, TOLERANCE)
    }

    fn solve(&self, value: f64, start: f64, tolerance: f64) -> Result<ScalarSolution> {
        let (low, high) = self.range();
        let mut solution = ScalarSolution {
            status: Status::Converged,
            statistic: 0.0,
            multiplier: 0.0,
            iterations: 0,
            decrement: 0.0,
        };
        if low == value && value == high {
            return Ok(solution);
        }
        (solution.multiplier, solution.decrement) = (f64::NAN, f64::NAN);
        if !(low < value && value < high) {
            (solution.status, solution.statistic) = (Status::Outside, f64::INFINITY);
            return Ok(solution);
        }
        let mut dual = self.dual(value, tolerance);
        // No weight exceeds one, which keeps κ this far from the poles.
        let margin = 1.0 - 0.5 / self.total;
        let bracket =
            Bracket::new((-margin / dual.high).max(-1e300), (-margin / dual.low).min(1e300));
        // The root if the data were one outlier and a bulk with no skewness.
        let [first, second, third, ..] = dual.series.sums.sums;
        let guess = first / second / (1.0 - first * third / (second * second)).max(0.5);
        let guess = if start.is_nan() { guess } else { start / self.scale };
        let guess = guess.max(0.9 * bracket.low).min(0.9 * bracket.high);
        let mut previous = f64::INFINITY;
        let root = bracket.solve(guess, |multiplier| {
            let Taylor { value, slope, curvature, unit } = dual.at(multiplier)?;
            let square = slope * slope / curvature;
            solution.iterations += 1;
            solution.decrement = square;
            solution.statistic = (2.0 * value + square).max(0.0);
            solution.multiplier = (multiplier + unit * slope / curvature) * self.scale;
            let stalled = square > 0.25 * previous && square < 1e-11 * value.max(1.0);
            previous = square;
            let done = square < 0.01 * tolerance || stalled;
            Ok(if done { Probe::Root } else { Probe::within(0.0, -slope, curvature / unit) })
        })?;
        solution.decrement = solution.decrement.sqrt();
        let near_enough = solution.decrement.powi(2) < 1e-10 * solution.statistic.max(1.0);
        if !(matches!(root, Root::At(_)) || near_enough) {
            (solution.status, solution.statistic) = (Status::Failed, f64::NAN);
        }
        Ok(solution)
    }

    /// The interval end on the side `sign`, or `None` if it is too near the hull for this search.
    pub fn end(&self, sign: f64, critical: f64) -> Result<Option<f64>> {
        if self.sums.low == self.sums.high || critical <= 0.0 {
            return Ok(Some(self.mean()));
        }
        // A short column's sums are already about its mean.
        let centred = self.sums.sums[0].powi(2) < 1e-8 * critical * self.sums.sums[1];
        let mut dual = self.dual(if centred { self.centre } else { self.mean() }, TOLERANCE);
        let [first, second, third, ..] = dual.series.sums.sums;
        let pole = sign / if sign > 0.0 { dual.high } else { dual.low };
        if !(pole.is_finite() && first * first < 1e-6 * critical * second) {
            return Ok(None);
        }
        // The search is in −sign·κ, in which the statistic increases.
        let wald = (critical / second).sqrt();
        let guess = (wald / (1.0 + sign * wald * third / (1.5 * second)).max(0.5)).min(0.9 * pole);
        let (n, target, mut end) = (self.total, critical.sqrt(), 0.0);
        let root = Bracket::new(0.0, pole).solve(guess, |distance| {
            let multiplier = -sign * distance;
            let Contour { mean, statistic, mass, rise } =
                Contour::new(dual.at(multiplier)?, multiplier, n);
            if (statistic - critical).abs() < 1e-5 * critical.min(1.0) {
                // One more Newton step, in the mean itself: its derivative is −2κ·mass.
                end = mean + 0.5 * (statistic - critical) / (multiplier * mass);
                return Ok(Probe::Root);
            }
            Ok(Probe::within(0.0, statistic.sqrt() - target, -sign * rise / statistic.sqrt()))
        })?;
        Ok(matches!(root, Root::At(_)).then(|| self.unscaled(dual.centre, end)))
    }
}

/// The optimum at one κ, of data about their mean.
struct Contour {
    mean: f64,
    statistic: f64,
    /// Σ 1/(1 + κy).
    mass: f64,
    /// Half the statistic's derivative in κ.
    rise: f64,
}

impl Contour {
    #[inline]
    fn new(Taylor { value, slope, curvature, unit }: Taylor, multiplier: f64, n: f64) -> Self {
        let (steps, deficit) = (multiplier / unit, multiplier / unit * slope / n);
        let mass = n * (1.0 - deficit);
        Self {
            mean: slope / unit / mass,
            statistic: (2.0 * (value + n * (-deficit).ln_1p())).max(0.0),
            mass,
            rise: (steps * curvature - slope * deficit) / (unit * (1.0 - deficit)),
        }
    }
}

impl ScalarDual<'_> {
    #[inline]
    fn at(&mut self, multiplier: f64) -> Result<Taylor> {
        if let Some(at) = self.series.at(multiplier, self.tolerance) {
            return Ok(at);
        }
        // Measuring κ in multiples of itself keeps the powers in range however large it grows.
        let unit = multiplier.abs().max(1.0);
        let ends = [self.low, self.high].map(|y| (y, 1.0 + multiplier * y));
        let moderate = ends.iter().all(|(_, term)| (1e-9..1e9).contains(term));
        let pass = Pass { centre: self.centre, scale: self.data.scale, multiplier, unit, moderate };
        let sums = pass.over::<LOCAL_ORDER>(&self.data.x, self.data.counts.as_ref())?;
        let [below, above] = ends.map(|(y, term)| (unit * y / term).abs());
        self.series =
            Series { origin: multiplier, unit, order: LOCAL_ORDER, sums, radius: below.max(above) };
        Ok(Taylor { value: sums.log, slope: sums.sums[0], curvature: sums.sums[1], unit })
    }
}
