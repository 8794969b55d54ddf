//! Certificates that zero is not inside the hull of the rows: a direction along which no row is
//! negative and some row is positive.

use super::{Divergence, Query, Sums, Task, Totals};
use crate::error::Result;
use crate::linalg::Vector;
use crate::rows::Tile;

/// A combination of columns counts as zero within this multiple of the terms that form it.
pub const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// Widens the totals' range to −1 or 1 for each side of the plane that has a row.
pub fn add_sides(
    tile: &Tile,
    counts: &[f64],
    direction: &Vector,
    floor: &Vector,
    totals: &mut Totals,
) {
    let mut scratch = Tile::new(tile.rows(), 2);
    let (_, [along, slack]) = scratch.split(0);
    along.fill(0.0);
    slack.fill(0.0);
    for (j, (&weight, &floor)) in direction.iter().zip(floor).enumerate() {
        for ((along, slack), z) in along.iter_mut().zip(slack.iter_mut()).zip(tile.column(j)) {
            *along += weight * z;
            *slack += ROUNDING * weight.abs() * (z.abs() + floor);
        }
    }
    for ((along, slack), &count) in along.iter().zip(slack.iter()).zip(counts) {
        if count > 0.0 && along.abs() > *slack {
            totals.widen(along.signum(), along.signum());
        }
    }
}

/// Whether `direction`, or the same without its negligible components, is a certificate. The
/// second catches a face along an axis, where the rows have no rounding to hide in. `reach` is
/// the size of each column.
pub fn separates(
    sums: &mut dyn Sums,
    direction: Vector,
    floor: &Vector,
    reach: &Vector,
) -> Result<bool> {
    let largest = direction.component_mul(reach).amax();
    let cleaned =
        direction.zip_map(reach, |v, size| if (v * size).abs() < 1e-7 * largest { 0.0 } else { v });
    let second = (cleaned != direction).then_some(cleaned);
    let mut totals = Totals::default();
    for coordinates in std::iter::once(direction).chain(second) {
        let (task, divergence) = (Task::Sides(floor.clone()), Divergence::Empirical);
        sums.pass(
            &Query { task, divergence, total: sums.total(), basis: None, coordinates, slack: 0.0 },
            &mut totals,
        )?;
        if totals.lowest == 1.0 {
            return Ok(true);
        }
    }
    Ok(false)
}
