//! A long column as a few thousand counted values, with the same mean and variance, and higher
//! moments that agree to about seven digits.
//!
//! Values are binned by their leading bits, so a bin is at most 3% wide. Each becomes two values.

use super::Column;
use crate::error::Result;
use crate::parallel::{self, Chunks, pieces};

/// The bits that are not looked at, and the bins on each side of the centre: 32 to an octave.
const DROPPED: u32 = 47;
const BINS: usize = 2048;

/// For each bin: its count, and the sums of the gaps from its first value and of their squares.
#[derive(Clone, Copy, Default)]
struct Bin {
    count: f64,
    origin: f64,
    sum: f64,
    squares: f64,
}

impl Bin {
    fn values(self) -> impl Iterator<Item = (f64, f64)> {
        let (mean, low) = (self.sum / self.count, (0.5 * self.count).floor());
        let (spread, high) =
            ((self.squares / self.count - mean * mean).max(0.0).sqrt(), self.count - low);
        let pair = match spread > 0.0 && low > 0.0 {
            true => [
                (mean - spread * (high / low).sqrt(), low),
                (mean + spread * (low / high).sqrt(), high),
            ],
            false => [(mean, self.count), (mean, 0.0)],
        };
        pair.into_iter()
            .filter(|each| each.1 > 0.0)
            .map(move |(gap, count)| (self.origin + gap, count))
    }
}

/// Values and their counts. The bins are finest near `centre`, and no value is further from it
/// than `reach`.
pub fn summary(
    x: &Column,
    counts: Option<&Column>,
    centre: f64,
    reach: f64,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (chunks, scale) = (Chunks::new(x.rows(), 1 << 18, 2), crate::linalg::unit_scale(reach));
    let parts = parallel::map(chunks.count(), 1, |chunk| {
        let (mut bins, mut values, mut repeats) =
            (vec![Bin::default(); 2 * BINS], [0.0; 512], [0.0; 512]);
        for (index, rows) in pieces(chunks.range(chunk), 512).enumerate() {
            if index % 256 == 255 {
                parallel::checkpoint()?;
            }
            x.read(rows.clone(), scale, centre * scale, &mut values);
            Column::read_counts(counts, rows.clone(), &mut repeats);
            for (&value, &count) in values[..rows.len()].iter().zip(&repeats) {
                let depth =
                    (2f64.to_bits() >> DROPPED).saturating_sub(value.abs().to_bits() >> DROPPED);
                let bin = &mut bins[2 * (depth as usize).min(BINS - 1) + usize::from(value < 0.0)];
                if bin.count == 0.0 {
                    bin.origin = value;
                }
                let gap = value - bin.origin;
                (bin.count, bin.sum, bin.squares) =
                    (bin.count + count, bin.sum + count * gap, bin.squares + count * gap * gap);
            }
        }
        Ok(bins)
    })?;
    let values = parts.into_iter().flatten().flat_map(Bin::values);
    Ok(values.map(|(value, count)| (value / scale, count)).unzip())
}
