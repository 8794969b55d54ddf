//! Clusters whose rows repeat their regressors, as those of factors do. A score is linear in the
//! response, so the rows that agree are one, with their total weight and their mean response.

use std::collections::HashMap;

use crate::models::prelude::*;
use crate::models::{Grouping, Regression};
use crate::rows::TILE_ROWS;

/// Had half the rows been repeats, the first i would have about i²/n among them. The search is
/// given up when they have less than this share of that, less this many.
const EXPECTED: (f64, f64) = (0.25, 8.0);

/// The same clusters from about half as many rows or fewer, if there are such.
pub fn merged(model: &Regression, design: &Design) -> Result<Option<(Regression, Design)>> {
    let &Grouping::Clusters { ref labels, count } = design.grouping() else { return Ok(None) };
    let Regression { regressors, instruments, response, .. } = model;
    let tables = [Some(regressors), instruments.as_ref(), Some(response), design.side.as_ref()];
    let widths = tables.map(|table| table.map_or(0, Table::width));
    let [x, z, y, side] = [0, 1, 2, 3].map(|k| widths[..k].iter().sum::<usize>());
    let width = side + widths[3];
    let is_averaged = |j: &usize| *j == y || *j >= side;
    let (averaged, kept): (Vec<_>, Vec<_>) = (0..width).partition(is_averaged);
    // Each merged row is its columns and then its weight.
    let (mut places, mut key) = (HashMap::<Vec<u64>, usize>::new(), Vec::new());
    let (mut values, mut clusters) = (Vec::<f64>::new(), Vec::new());
    for rows in pieces(0..labels.len(), TILE_ROWS) {
        checkpoint()?;
        let (seen, most) = (rows.start as f64, labels.len() / 2);
        let expected = EXPECTED.0 * seen * seen / labels.len() as f64 - EXPECTED.1;
        if seen - (clusters.len() as f64) < expected || clusters.len() > most {
            return Ok(None);
        }
        room_for(clusters.len(), 4 * width + 12)?;
        let mut tile = Tile::new(rows.len(), width + 1);
        for (table, first) in tables.iter().zip([x, z, y, side]) {
            table.iter().for_each(|table| table.read(rows.clone(), &[], &mut tile, first));
        }
        Column::read_counts(design.weights.as_ref(), rows.clone(), tile.column_mut(width));
        for (i, &label) in labels[rows].iter().enumerate() {
            key.clear();
            key.extend(kept.iter().map(|&j| tile.column(j)[i].to_bits()).chain([label as u64]));
            let place = places.get(&key).copied().unwrap_or_else(|| {
                values.extend((0..width).map(|j| tile.column(j)[i]).chain([0.0]));
                clusters.push(label);
                *places.entry(key.clone()).or_insert(clusters.len() - 1)
            });
            let (row, weight) = (&mut values[place * (width + 1)..], tile.column(width)[i]);
            row[width] += weight;
            for &j in averaged.iter().filter(|_| weight > 0.0) {
                row[j] += (tile.column(j)[i] - row[j]) * (weight / row[width]);
            }
        }
    }
    let values = Matrix::from_row_slice(clusters.len(), width + 1, &values);
    let table = |columns: Range<usize>| Table::from_matrix(&values.columns_range(columns).into());
    let (regressors, response) = (table(x..z), table(y..side));
    let instruments = instruments.as_ref().map(|_| table(z..y));
    let design = Design {
        side: design.side.as_ref().map(|_| table(side..width)),
        weights: Some(values.column(width).as_slice().to_vec().into()),
        grouping: Some(Grouping::Clusters { labels: clusters.into(), count }),
        ..design.clone()
    };
    Ok(Some((Regression { regressors, instruments, response, ..*model }, design)))
}
