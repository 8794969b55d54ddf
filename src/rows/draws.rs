//! Resamples: one random stream for each replicate of each sample.

use std::sync::OnceLock;

use rand_distr::{Binomial, Distribution};
use rand_xoshiro::SplitMix64;
pub use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::Column;
use crate::error::{Result, room_for};
use crate::parallel::{checkpoint, pieces};

/// The draws between checks for an interrupt.
const LONG_RUN: usize = 1 << 16;

/// The key of a random stream.
#[derive(Clone, Copy)]
pub struct Stream(pub u64);

impl Stream {
    /// An unrelated stream for each index.
    pub fn child(self, index: usize) -> Self {
        let mix = |key: u64| SplitMix64::seed_from_u64(key).next_u64();
        Self(mix(mix(self.0).wrapping_add(index as u64)))
    }

    pub fn generator(self) -> Generator {
        Generator::seed_from_u64(self.0)
    }
}

/// How to derive one sample from another.
#[derive(Clone, Copy)]
pub enum Draw {
    /// With the flag, its search may be brief.
    Random(Stream, bool),
    /// One observation of this unit is left out. An index past the end leaves out nothing.
    Without(usize),
}

/// A population of rows to draw from.
pub struct Urn {
    rows: usize,
    draws: u64,
    contents: Contents,
}

enum Contents {
    Equal,
    /// Each row, repeated by its count.
    Tickets(Vec<u32>),
    /// Walker's table: a row is picked evenly, and kept with a chance, or else swapped for another.
    Aliases(Vec<(u32, u32)>),
    /// The chance of each row, given that none before it was drawn.
    Chances(Vec<f64>),
    /// The counts of any rows that are never redrawn, and each other stratum's rows and urn.
    Strata(Vec<(usize, f64)>, Vec<(Vec<usize>, Urn)>),
}

impl Urn {
    pub fn new(rows: usize, counts: Option<&Column>, draws: f64) -> Self {
        let draws = draws as u64;
        let contents = match counts.map(Column::to_vec) {
            None => Contents::Equal,
            Some(counts) if is_drawn_singly(rows, draws) => {
                let repeated = |(row, &count)| std::iter::repeat_n(row, count as usize);
                Contents::Tickets((0..).zip(&counts).flat_map(repeated).collect())
            }
            Some(counts) => return Self::weighted(counts, draws as f64),
        };
        Self { rows, draws, contents }
    }

    /// The urn of independent rows with these counts, which is made when first needed.
    pub fn kept<'a>(counts: &[f64], urn: &'a OnceLock<Self>) -> &'a Self {
        urn.get_or_init(|| Self::of_counts(counts.to_vec()))
    }

    fn of_counts(counts: Vec<f64>) -> Self {
        let (rows, draws) = (counts.len(), counts.iter().sum());
        let is_equal = counts.iter().all(|&count| count == 1.0);
        Self::new(rows, (!is_equal).then(|| counts.into()).as_ref(), draws)
    }

    pub fn weighted(mut weights: Vec<f64>, draws: f64) -> Self {
        let (rows, draws, mut rest) = (weights.len(), draws as u64, 0.0);
        if is_drawn_singly(rows, draws) {
            return Self { rows, draws, contents: Contents::Aliases(aliases(weights)) };
        }
        for weight in weights.iter_mut().rev().filter(|weight| **weight > 0.0) {
            rest += *weight;
            *weight /= rest;
        }
        Self { rows, draws, contents: Contents::Chances(weights) }
    }

    /// Each stratum is drawn from by itself, and keeps its size. One that is `None` stays as it is.
    pub fn stratified(
        members: Vec<Option<Vec<usize>>>,
        mut counts: Vec<f64>,
        chances: Option<Vec<f64>>,
    ) -> Self {
        let urn = |rows: Vec<usize>| {
            let select =
                |values: &[f64]| rows.iter().map(|&row| values[row].max(0.0)).collect::<Vec<_>>();
            let urn = match &chances {
                Some(chances) => Self::weighted(select(chances), select(&counts).iter().sum()),
                None => Self::of_counts(select(&counts)),
            };
            (rows, urn)
        };
        let urns: Vec<_> = members.into_iter().flatten().map(urn).collect();
        let (rows, draws) = (counts.len(), counts.iter().sum::<f64>() as u64);
        urns.iter().flat_map(|each| &each.0).for_each(|&row| counts[row] = 0.0);
        let kept = counts.into_iter().enumerate().filter(|each| each.1 > 0.0).collect();
        Self { rows, draws, contents: Contents::Strata(kept, urns) }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn draws(&self) -> f64 {
        self.draws as f64
    }

    /// How often each row is drawn.
    pub fn counts(&self, stream: Stream) -> Result<Vec<f64>> {
        room_for(self.rows, 2)?;
        let mut counts = vec![0.0; self.rows];
        self.fill(&mut stream.generator(), &mut counts).map(|()| counts)
    }

    /// The rows and the urn of each stratum that is redrawn. One generator serves them in turn.
    pub fn strata(&self) -> &[(Vec<usize>, Urn)] {
        if let Contents::Strata(_, urns) = &self.contents { urns } else { &[] }
    }

    pub fn fill(&self, generator: &mut Generator, counts: &mut [f64]) -> Result<()> {
        counts.fill(0.0);
        let Contents::Strata(kept, urns) = &self.contents else {
            return self.draw(generator, |row, count| counts[row] += count);
        };
        kept.iter().for_each(|&(row, count)| counts[row] = count);
        urns.iter()
            .try_for_each(|(rows, urn)| urn.draw(generator, |k, count| counts[rows[k]] += count))
    }

    /// Visits the rows that are drawn from one stratum, each with how often.
    #[inline(always)]
    fn draw(&self, generator: &mut Generator, mut add: impl FnMut(usize, f64)) -> Result<()> {
        let draws = self.draws as usize;
        match &self.contents {
            Contents::Equal => indices(generator, self.rows, draws, |_, row| add(row, 1.0))?,
            Contents::Tickets(rows) => {
                indices(generator, rows.len(), draws, |_, ticket| add(rows[ticket] as usize, 1.0))?;
            }
            Contents::Aliases(table) => {
                for run in pieces(0..draws, LONG_RUN) {
                    if run.start > 0 {
                        checkpoint()?;
                    }
                    let mut local = generator.clone();
                    for _ in run {
                        let product = u128::from(local.next_u64()) * table.len() as u128;
                        let (row, share) = ((product >> 64) as u32, (product >> 32) as u32);
                        let (chance, other) = table[row as usize];
                        add(
                            std::hint::select_unpredictable(share < chance, row, other) as usize,
                            1.0,
                        );
                    }
                    *generator = local;
                }
            }
            Contents::Chances(chances) => {
                let mut left = self.draws;
                for (row, &chance) in chances.iter().enumerate() {
                    if row % LONG_RUN == LONG_RUN - 1 {
                        checkpoint()?;
                    }
                    let drawn = binomial(left, chance, generator);
                    add(row, drawn as f64);
                    left -= drawn;
                }
            }
            Contents::Strata(..) => {}
        }
        Ok(())
    }

    /// The resample that `counts` describes, as values, if the rows are equally likely.
    pub fn values(&self, generator: &mut Generator, values: &[f64]) -> Result<Option<Vec<f64>>> {
        let (Contents::Equal, draws) = (&self.contents, self.draws as usize) else {
            return Ok(None);
        };
        room_for(draws, 1)?;
        let mut drawn = Vec::with_capacity(draws);
        let slots = &mut drawn.spare_capacity_mut()[..draws];
        // SAFETY: `indices` visits each position below `draws` once, with a row below the length.
        unsafe {
            indices(generator, values.len(), draws, |position, row| {
                slots.get_unchecked_mut(position).write(*values.get_unchecked(row));
            })?;
            drawn.set_len(draws);
        }
        Ok(Some(drawn))
    }
}

/// Up to this size single draws are cheaper than a binomial for each row.
fn is_drawn_singly(rows: usize, draws: u64) -> bool {
    draws <= 8 * rows as u64 && u32::try_from(rows).is_ok()
}

/// For each row, its chance of being kept, in units of 2⁻³², and the row that otherwise replaces it.
fn aliases(mut weights: Vec<f64>) -> Vec<(u32, u32)> {
    let scale = weights.len() as f64 / weights.iter().map(|weight| weight.max(0.0)).sum::<f64>();
    weights.iter_mut().for_each(|weight| *weight = weight.max(0.0) * scale);
    let mut table: Vec<_> = (0..weights.len() as u32).map(|row| (u32::MAX, row)).collect();
    let (mut light, mut heavy): (Vec<_>, Vec<_>) =
        (0..weights.len()).partition(|&row| weights[row] < 1.0);
    while let (Some(&donor), Some(row)) = (heavy.last(), light.pop()) {
        table[row] = ((weights[row] * 2f64.powi(32)) as u32, donor as u32);
        weights[donor] -= 1.0 - weights[row];
        light.extend(heavy.pop_if(|_| weights[donor] < 1.0));
    }
    table
}

/// The sampler works in doubles, and is biased once they cannot hold a fraction of a trial. So a
/// huge number of trials is drawn in parts.
fn binomial(trials: u64, chance: f64, generator: &mut impl Rng) -> u64 {
    const PART: u64 = 1 << 44;
    let parts = (0..trials.div_ceil(PART)).map(|part| PART.min(trials - part * PART));
    parts.map(|part| Binomial::new(part, chance).map_or(0, |law| law.sample(generator))).sum()
}

/// Visits `draws` positions, each with a uniform index below `range`.
#[inline(always)]
fn indices(
    generator: &mut Generator,
    range: usize,
    draws: usize,
    visit: impl FnMut(usize, usize),
) -> Result<()> {
    assert!(range > 0);
    match range.ilog2() {
        0..10 => digits::<6>(generator, range as u64, draws, visit),
        10..15 => digits::<4>(generator, range as u64, draws, visit),
        15..30 => digits::<2>(generator, range as u64, draws, visit),
        _ => digits::<1>(generator, range as u64, draws, visit),
    }
}

/// Each random word gives `N` indices: its leading digits in base `range`. Rejecting the few
/// words that would favour some digits makes them exactly uniform.
#[inline(always)]
fn digits<const N: usize>(
    generator: &mut Generator,
    range: u64,
    draws: usize,
    mut visit: impl FnMut(usize, usize),
) -> Result<()> {
    // A copy of the generator can stay in registers.
    let mut local = generator.clone();
    let span = range.pow(N as u32);
    let excess = span.wrapping_neg() % span;
    let mut group = |first: usize, count: usize| {
        // A word is rejected less than once in 16, so the bound is never reached in practice.
        let mut words = (0..256).map(|_| local.next_u64());
        let mut word = words.find(|word| word.wrapping_mul(span) >= excess).unwrap_or(0);
        for position in first..first + count {
            let product = u128::from(word) * u128::from(range);
            visit(position, (product >> 64) as usize);
            word = product as u64;
        }
    };
    for run in pieces(0..draws / N, LONG_RUN) {
        if run.start > 0 {
            checkpoint()?;
        }
        for index in run {
            group(index * N, N);
        }
    }
    group(draws / N * N, draws % N);
    *generator = local;
    Ok(())
}

impl Draw {
    /// The counts that it makes of these, for independent rows.
    pub fn counts(self, counts: &[f64], urn: &OnceLock<Urn>) -> Result<Vec<f64>> {
        match self {
            Self::Random(stream, _) => Urn::kept(counts, urn).counts(stream),
            Self::Without(row) => Ok(leave_out(counts.len(), Some(&counts.to_vec().into()), row)),
        }
    }
}

/// The counts after one observation of row `index` is left out.
pub fn leave_out(rows: usize, counts: Option<&Column>, index: usize) -> Vec<f64> {
    let mut counts = Column::all_counts(counts, rows);
    if let Some(count) = counts.get_mut(index) {
        *count = (*count - 1.0).max(0.0);
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_have_multinomial_means_and_variances() {
        for scale in [1.0, 1e3, 1e15] {
            let (counts, total) = (vec![scale, 0.0, 2.0 * scale, 5.0 * scale], 8.0 * scale);
            let urn = Urn::new(4, Some(&counts.clone().into()), total);
            let draws: Vec<_> =
                (0..4000).map(|index| urn.counts(Stream(1).child(index)).unwrap()).collect();
            assert!(draws.iter().all(|draw| draw.iter().sum::<f64>() == total && draw[1] == 0.0));
            for row in [0, 2, 3] {
                let spread = (counts[row] * (1.0 - counts[row] / total)).sqrt();
                let scores = || draws.iter().map(|draw| (draw[row] - counts[row]) / spread);
                assert!((scores().sum::<f64>() / 4000.0).abs() < 0.07);
                assert!((scores().map(|z| z * z).sum::<f64>() / 4000.0 - 1.0).abs() < 0.1);
            }
        }
    }

    #[test]
    fn a_huge_binomial_is_odd_half_the_time_and_has_normal_moments() {
        let (trials, mut generator) = (1u64 << 53, Stream(3).generator());
        let draws: Vec<u64> = (0..2000).map(|_| binomial(trials, 0.75, &mut generator)).collect();
        let score =
            |&draw: &u64| (draw as i64 - (3 << 51)) as f64 / (trials as f64 * 0.1875).sqrt();
        let mean = |f: &dyn Fn(&u64) -> f64| draws.iter().map(f).sum::<f64>() / 2000.0;
        assert!((mean(&|draw| (draw % 2) as f64) - 0.5).abs() < 0.04);
        assert!(mean(&score).abs() < 0.08 && (mean(&|draw| score(draw).powi(2)) - 1.0).abs() < 0.1);
    }

    #[test]
    fn values_and_counts_are_the_same_resample() {
        for rows in [1, 11, 1024, 40_000] {
            let urn = Urn::new(rows, None, rows as f64);
            let labels: Vec<f64> = (0..rows).map(|row| row as f64).collect();
            let mut counts = urn.counts(Stream(7)).unwrap();
            urn.values(&mut Stream(7).generator(), &labels)
                .unwrap()
                .unwrap()
                .iter()
                .for_each(|&row| counts[row as usize] -= 1.0);
            assert!(counts.iter().all(|&count| count == 0.0));
        }
    }
}
