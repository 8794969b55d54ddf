//! Many ends at once: of intervals, and round a region.

use std::f64::consts::TAU;

use super::traits::{Profile, ray, yardsticks};
use crate::error::Result;
use crate::linalg::{Matrix, Vector, is_finite};
use crate::parallel;

/// For each scalar profile, the end on the side `sign` at `critical`. An infinite critical value
/// gives the limit of the range.
pub fn ends(wanted: &[(&dyn Profile, f64, f64)]) -> Result<Vec<f64>> {
    // Ends that take microseconds are not worth waking the pool for.
    let work: f64 = wanted.iter().map(|(profile, ..)| profile.cost()).sum();
    parallel::map(wanted.len(), if work < 4e3 { wanted.len() } else { 1 }, |index| {
        match wanted[index] {
            (_, _, critical) if critical.is_nan() => Ok(f64::NAN),
            (profile, sign, f64::INFINITY) => {
                Ok(if sign > 0.0 { profile.range()[0].1 } else { profile.range()[0].0 })
            }
            (profile, sign, critical) => profile.end(sign, critical),
        }
    })
}

/// Points on the boundary of a two-parameter region, anticlockwise, one to a row. The directions
/// are evenly spaced after whitening.
pub fn boundary(profile: &dyn Profile, critical: f64, points: usize) -> Result<Matrix> {
    let (root, sizes) = (profile.root()?, yardsticks(profile)?);
    let correlation = (root.row(0) / sizes[0]).dot(&(root.row(1) / sizes[1]));
    let correlation = if is_finite([&correlation]) { correlation.clamp(-1.0, 1.0) } else { 0.0 };
    let rows = parallel::map(points, 1, |index| {
        let (sine, cosine) = (TAU * index as f64 / points as f64).sin_cos();
        let second = correlation * cosine + (1.0 - correlation * correlation).sqrt() * sine;
        let direction = Vector::from_vec(vec![cosine, second]).component_mul(&sizes);
        let multiple = if critical.is_finite() {
            profile.reach(&direction, critical)?
        } else {
            ray(profile, &direction).limit()
        };
        Ok(ray(profile, &direction).at(multiple).transpose())
    })?;
    Ok(Matrix::from_rows(&rows))
}
