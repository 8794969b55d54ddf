//! Deletions where each row's Jacobian has rank one, and the units are rows, or clusters of fewer
//! rows than there are parameters. Woodbury's identity then spares each unit a factorisation.

use crate::models::Grouping;
use crate::models::prelude::*;

/// The change in θ, with a column for each unit, if the whole Jacobian has this inverse.
pub fn changes(sample: &Local, theta: &Vector, inverse: &Matrix) -> Result<Option<Matrix>> {
    let (Shape { rows: units, equations, .. }, p) = (sample.units().shape, theta.len());
    let rows = sample.model().shape().rows;
    let labels = match sample.design().grouping() {
        _ if equations > p || sample.has_offsets() => return Ok(None),
        Grouping::Rows => None,
        Grouping::Clusters { labels, .. } if rows < p * units => Some(labels),
        _ => return Ok(None),
    };
    let inverse = inverse.transpose();
    room_for(if labels.is_some() { rows } else { units }, 4 * p)?;
    // With J the whole Jacobian and abᵀ a row's, these hold J⁻¹z, and for clusters J⁻¹a and b.
    let (mut changes, mut factors) =
        (Matrix::zeros(p, units), Matrix::zeros(2 * p, labels.map_or(0, |_| rows)));
    let is_factored = sample.each_factored(theta, |rows, values, given| {
        let mut solved = Tile::new(rows.len(), 2 * p);
        kernels::transform(values.columns(0..p), &inverse, |_| 0.0, &mut solved, 0);
        kernels::transform(given.columns(0..p), &inverse, |_| 0.0, &mut solved, p);
        let (mut leverages, mut pulls) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
        for j in 0..p {
            let (step, a, b) = (solved.column(j), solved.column(p + j), given.column(p + j));
            for (i, row) in rows.clone().enumerate() {
                changes[(j, labels.map_or(row, |labels| labels[row]))] += step[i];
                (leverages[i], pulls[i]) = (leverages[i] + a[i] * b[i], pulls[i] + step[i] * b[i]);
            }
            for (i, row) in rows.clone().enumerate().filter(|_| labels.is_some()) {
                (factors[(j, row)], factors[(p + j, row)]) = (a[i], b[i]);
            }
        }
        pulls.iter_mut().zip(leverages).for_each(|(pull, leverage)| *pull /= 1.0 - leverage);
        for j in (0..p).filter(|_| labels.is_none()) {
            let terms = rows.clone().zip(solved.column(p + j)).zip(&pulls);
            terms.for_each(|((row, a), pull)| changes[(j, row)] += a * pull);
        }
    })?;
    let mut order =
        Vec::from_iter(labels.iter().flat_map(|labels| labels.iter().copied().zip(0..)));
    order.sort_unstable();
    for members in order.chunk_by(|a, b| a.0 == b.0).filter(|_| is_factored) {
        checkpoint()?;
        let own = factors.select_columns(members.iter().map(|member| &member.1));
        let (a, b, mut step) = (own.rows(0, p), own.rows(p, p), changes.column_mut(members[0].0));
        let pulls = match members.len() <= p {
            true => (Matrix::identity(members.len(), members.len()) - b.tr_mul(&a))
                .lu()
                .solve(&b.tr_mul(&step))
                .map(|pulls| a * pulls + &step),
            false => (Matrix::identity(p, p) - a * b.transpose()).lu().solve(&step),
        };
        step.copy_from(&pulls.ok_or(Error::Undefined)?);
    }
    Ok(is_factored.then_some(changes))
}
