//! A quantile's equation near its estimate, in a long sample. Only the units that have a row there
//! change from one gap to the next, and the rest are summarised once.

use std::ops::RangeInclusive;

use crate::models::{Grouping, Indicator, Local, Sample};
use crate::profile::prelude::*;
use crate::rows::summary;

/// With fewer units, a test of them all is as quick.
const MANY_UNITS: usize = 1 << 14;
/// The window's half-width, in standard errors of the share below.
const REACH: f64 = 6.0;

pub struct Window {
    gaps: RangeInclusive<usize>,
    /// At the first gap: the units that have a row in the window, and then the summary of the rest.
    values: Vec<f64>,
    counts: Column,
    /// The window's rows in order: each one's rank, its place among those units, and its weight.
    rows: Vec<(usize, usize, f64)>,
}

impl Window {
    /// `below` is the mass below each knot, and `position` that of the estimate.
    pub fn new(
        sample: &Local,
        model: &Indicator,
        below: &[f64],
        position: f64,
    ) -> Result<Option<Self>> {
        let (design, units) = (sample.design(), sample.units());
        let is_series = matches!(design.grouping(), Grouping::Blocks(_));
        if units.shape.rows < MANY_UNITS
            || units.shape.equations > 1
            || design.has_offsets()
            || is_series
        {
            return Ok(None);
        }
        let mut values = sample
            .rows_at(&scalar(position.floor()))?
            .slices()
            .flatten()
            .copied()
            .collect::<Vec<_>>();
        let mut counts = Column::all_counts(sample.counts(), values.len());
        let reach =
            REACH * values.iter().zip(&counts).map(|(z, count)| count * z * z).sum::<f64>().sqrt();
        let (centre, last) = (below[position as usize], below.len() - 1);
        let gaps = below.partition_point(|&mass| mass < centre - reach)
            ..=below.partition_point(|&mass| mass <= centre + reach).min(last);
        let (mut rows, mut moving, mut places) =
            (Vec::new(), Vec::new(), vec![usize::MAX; values.len()]);
        let knots = &model.knots[*gaps.start()..*gaps.end()];
        let (Some(&low), Some(&high)) = (knots.first(), knots.last()) else { return Ok(None) };
        for (row, x) in
            model.values.values().enumerate().filter(|(_, x)| (low <= *x) & (*x <= high))
        {
            let rank = gaps.start() + knots.partition_point(|&knot| knot < x);
            let unit = if let Grouping::Clusters { labels, .. } = design.grouping() {
                labels[row]
            } else {
                row
            };
            let weight = design.weights.as_ref().map_or(1.0, |weights| weights.get(row));
            if places[unit] == usize::MAX {
                places[unit] = moving.len();
                moving.push(unit);
            }
            values[unit] -= weight * f64::from(rank < position as usize);
            rows.push((rank, places[unit], weight));
        }
        rows.sort_by_key(|row| row.0);
        let (mut kept, mut repeats): (Vec<_>, Vec<_>) =
            moving.iter().map(|&unit| (values[unit], std::mem::take(&mut counts[unit]))).unzip();
        let largest = values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let rest = summary(&values.into(), Some(&counts.into()), 0.0, largest)?;
        kept.extend(rest.0);
        repeats.extend(rest.1);
        Ok(Some(Self { gaps, values: kept, counts: repeats.into(), rows }))
    }

    /// The units at a gap, if it is in the window.
    pub fn at(&self, gap: usize) -> Option<Local> {
        let mut values = self.gaps.contains(&gap).then(|| self.values.clone())?;
        self.rows
            .iter()
            .take_while(|row| row.0 < gap)
            .for_each(|&(_, place, weight)| values[place] += weight);
        Some(Local::of_rows(Table::new(vec![values.into()]), Some(self.counts.clone())))
    }
}
