//! A pass over rows z − δ, from one over z. With q = 1 − λᵀδ and κ = λ/q, each 1 + λᵀ(z − δ) is
//! q·(1 + κᵀz), so the sums at κ give every sum at λ and δ.

use crate::models::prelude::*;

/// Both factors must be above this, so that the logarithm is not continued and little cancels.
const LEAST: f64 = 0.5;

/// Answers the query by one that `centred` answers, unless either cannot.
pub fn shifted(
    query: &Query,
    shift: &Vector,
    totals: &mut Totals,
    centred: impl FnOnce(&Query, &mut Totals) -> Result<bool>,
) -> Result<bool> {
    let (multiplier, p, n) = (&query.coordinates, shift.len(), query.total);
    let gone = multiplier.dot(shift);
    let (q, mut at) = (1.0 - gone, Totals::default());
    let scaled = Query { task: Task::Dual, coordinates: multiplier / q, ..query.clone() };
    if !(q > LEAST && centred(&scaled, &mut at)? && 1.0 + at.lowest > LEAST) {
        return Ok(false);
    }
    // The sums for the row (1, z), of which z − δ and Jᵀλ are linear images.
    let (kappa, across) = (&scaled.coordinates, &at.gradient - &at.gram * &scaled.coordinates);
    let mass = n - kappa.dot(&at.gradient);
    let first = at.gradient.insert_row(0, mass) / q;
    let mut second = at.gram.insert_row(0, 0.0).insert_column(0, 0.0);
    second.set_column(0, &across.clone().insert_row(0, mass - kappa.dot(&across)));
    second.fill_upper_triangle_with_lower_triangle();
    totals.reset(query, p, p);
    let image = Matrix::from_fn(totals.gradient.len(), p + 1, |i, j| match j {
        0 if i < p => -shift[i],
        0 => -multiplier[i - p],
        _ => f64::from(i + 1 == j),
    });
    totals.gram = &image * second * image.transpose() / (q * q);
    totals.gradient = image * &first;
    totals.jacobian.fill_diagonal(-first[0]);
    totals.value = n * (-gone).ln_1p() + at.value;
    [totals.lowest, totals.highest] = [at.lowest, at.highest].map(|t| q * t - gone);
    Ok(true)
}
