//! From each unit's t = λᵀz to F and the units' weights, under any design and likelihood.
//!
//! In the plain case F = Σ c·ln(1 + t). Otherwise the units are in groups, and a unit's term is
//! c·ρ(shift + gain·t) + c·tilt·t, for three numbers of its group. A [`Coupling`] finds those from
//! every unit's t before the terms are summed, and takes them out of the second derivatives after.

mod adjusted;
mod censoring;
mod groups;
mod strata;

use groups::GroupSums;

use super::tiled::RUN;
use crate::dual::Divergence;
use crate::models::prelude::*;
use crate::rows::kernels::logarithms;
use crate::search::lockstep::{add, dot};
use crate::simd::MAX_LANES;

/// The square of the offsets' last Newton step: for a sample, and for a resample.
const TOLERANCE: [f64; 2] = [1e-8, 1e-3];
/// A lane whose offsets have not converged by then is left to the descent.
const MAX_STEPS: usize = 60;

/// What a pass keeps: each group's shift, gain and tilt; the coupling's own state; each group's
/// mass and sums; the products of the columns; and the square of the last step.
pub type Room = [Packs; 5];

/// Each lane's t and count for every unit. Under censoring the censored counts follow.
#[derive(Clone, Copy)]
struct Held<'a> {
    t: &'a Packs,
    counts: &'a Packs,
    is_resample: bool,
}

trait Coupling: Send + Sync {
    /// Each unit's group, and the number of groups.
    fn groups(&self) -> (&[u32], usize);

    fn start(&self, held: Held, state: &mut Packs);

    /// One Newton step in the lanes where `square` is positive, which is replaced by the step's.
    fn step(&self, _: Held, _state: &mut Packs, square: &mut Packs) {
        square.flat_mut().fill(0.0);
    }

    /// Writes each group's shift, gain and tilt, and adds what F has beyond Σ c·ρ.
    fn finish(&self, held: Held, state: &mut Packs, numbers: &mut Packs, value: &mut Packs);

    /// Given a row of `width` for each group, its mass and then its sums, makes each row a weight
    /// and a vector, whose weighted square is then added to the products.
    fn reduce(&self, state: &mut Packs, sums: &mut Packs, width: usize);

    /// Whether those sums are under the counts, rather than under −∂²F/∂t².
    fn sums_by_count(&self) -> bool {
        false
    }
}

#[derive(Clone)]
pub struct Terms {
    divergence: Divergence,
    /// The sample's counts, discounted for any overlap of blocks, in every lane.
    coupled: Option<Arc<(Box<dyn Coupling>, Packs)>>,
    sample: Local,
}

impl Terms {
    /// `level` is that of the adjusted likelihood.
    pub fn new(sample: &Local, divergence: Divergence, level: Option<f64>) -> Result<Self> {
        let Units { shape, discount, .. } = sample.units();
        let coupling: Option<Box<dyn Coupling>> = match (sample.censored(), level) {
            (Some(censored), _) => Some(Box::new(censoring::Chains::new(censored))),
            (_, Some(level)) => {
                Some(Box::new(adjusted::AddedRow::new(shape.rows, level, discount)))
            }
            _ if sample.strata().is_none() && divergence == Divergence::Empirical => None,
            _ => Some(Box::new(strata::Masses::new(sample, divergence))),
        };
        room_for(if coupling.is_some() { shape.rows } else { 0 }, 6 * MAX_LANES)?;
        let coupled = coupling.map(|coupling| {
            let (units, given) = sample.drawn();
            let mut counts = Packs::zeros(units.next_multiple_of(MAX_LANES));
            let entries = counts.flat_mut().chunks_mut(lane_count());
            let given = Column::all_counts(given.as_ref(), units);
            entries.zip(given).for_each(|(entry, count)| entry.fill(count * discount));
            Arc::new((coupling, counts))
        });
        Ok(Self { divergence, coupled, sample: sample.clone() })
    }

    pub fn is_coupled(&self) -> bool {
        self.coupled.is_some()
    }

    /// As [`Saddle::prepare`].
    pub fn prepare(&self, counts: &mut [f64]) {
        self.sample.censored().iter().for_each(|censored| drop(censored.close_tails(counts)));
    }

    /// Begins a pass that will sum the products of `width` columns. If the terms are coupled, `t`
    /// must be every unit's.
    pub fn begin(
        &self,
        t: &Packs,
        at: At,
        width: usize,
        room: &mut Room,
        scalars: &mut Packs,
    ) -> Result<()> {
        let [numbers, state, sums, products, square] = room;
        products.clear(width * width);
        let Some((coupling, counts)) = self.coupled.as_deref() else { return Ok(()) };
        let (groups, is_resample) = (coupling.groups().1, at.counts.is_some());
        let held = Held { t, counts: at.counts.unwrap_or(counts), is_resample };
        numbers.reserve(3 * groups);
        sums.clear((1 + width) * groups);
        // Where the multiplier is zero the start is exact.
        square.clear(1);
        for entry in at.multiplier.flat().chunks(lane_count()) {
            let each = square.flat_mut().iter_mut().zip(entry);
            each.filter(|each| *each.1 != 0.0).for_each(|(square, _)| *square = 1.0);
        }
        coupling.start(held, state);
        for _ in 0..MAX_STEPS {
            if !square.flat().iter().any(|&square| square > 0.0) {
                break;
            }
            checkpoint()?;
            coupling.step(held, state, square);
            let is_done = |square: &&mut f64| **square <= TOLERANCE[usize::from(is_resample)];
            square.flat_mut().iter_mut().filter(is_done).for_each(|square| *square = 0.0);
        }
        coupling.finish(held, state, numbers, scalars);
        let values = scalars.flat_mut().iter_mut().zip(square.flat());
        values.filter(|each| *each.1 != 0.0).for_each(|(value, _)| *value = f64::NAN);
        Ok(())
    }

    /// Adds these units' terms to `scalars`. Each t is replaced by ∂F/∂t, and −∂²F/∂t² is written
    /// to `squares`. `counts` are used where neither the lanes nor the terms hold any.
    #[inline(always)]
    pub fn weigh<S: Simd>(
        &self,
        simd: S,
        (units, at, counts): (Range<usize>, At, &[Lanes<S>]),
        [t, squares]: [&mut [Lanes<S>]; 2],
        room: &Room,
        scalars: &mut [Lanes<S>],
    ) {
        let is_rough = at.counts.is_some();
        let Some((coupling, own)) = self.coupled.as_deref() else {
            return match at.term {
                Term::Own => logarithms(simd, is_rough, t, counts, squares, scalars),
                Term::Quadratic => Divergence::Euclidean.add_lanes(t, counts, squares, scalars),
                Term::Linear => Divergence::Linear.add_lanes(t, counts, squares, scalars),
            };
        };
        let (labels, zero) = (&coupling.groups().0[units.clone()], splat(simd, 0.0));
        let counts = &at.counts.unwrap_or(own).read(simd)[units];
        let numbers = room[0].read(simd).as_chunks::<3>().0;
        squares[labels.len()..t.len()].fill(zero);
        let (t, padding) = t.split_at_mut(labels.len());
        padding.fill(zero);
        for (t, &group) in t.iter_mut().zip(labels) {
            let [shift, gain, _] = numbers[group as usize];
            *t = gain.mul_add(*t, shift);
        }
        if self.divergence == Divergence::Empirical {
            logarithms(simd, is_rough, t, counts, squares, scalars);
        } else {
            self.divergence.add_lanes(t, counts, squares, scalars);
            // A weight of one over 1 + t is only the empirical likelihood's.
            scalars[1] = scalars[1].max(splat(simd, -0.999));
        }
        for (((w, square), &count), &group) in t.iter_mut().zip(squares).zip(counts).zip(labels) {
            let [_, gain, tilt] = numbers[group as usize];
            (*w, *square) = (gain.mul_add(*w, tilt * count), gain * gain * *square);
        }
    }

    /// The groups of these units, if the terms are coupled, and their weights in the groups' sums.
    #[inline(always)]
    pub fn grouped<'a, S: Simd>(
        &'a self,
        simd: S,
        (units, at): (Range<usize>, At<'a>),
        squares: &'a [Lanes<S>],
        width: usize,
        room: &'a mut Room,
    ) -> Option<GroupSums<'a, S>> {
        let (coupling, own) = self.coupled.as_deref()?;
        let labels = &coupling.groups().0[units.clone()];
        let counts = &at.counts.unwrap_or(own).read(simd)[units];
        let weights = if coupling.sums_by_count() { counts } else { squares };
        Some(GroupSums { labels, weights, sums: room[2].write(simd), stride: 1 + width })
    }

    /// Takes the groups' numbers out of the products, which it returns.
    pub fn eliminate<'a>(&self, width: usize, room: &'a mut Room) -> &'a Packs {
        let [_, state, sums, products, _] = room;
        let Some((coupling, _)) = self.coupled.as_deref().filter(|_| width > 0) else {
            return products;
        };
        coupling.reduce(state, sums, 1 + width);
        dispatch!(|simd| {
            let products = products.write(simd);
            for row in sums.read(simd).chunks(1 + width).take(coupling.groups().1) {
                for j in 0..width {
                    add(&mut products[j * width..][..=j], row[0] * row[1 + j], &row[1..]);
                }
            }
        });
        products
    }

    /// Adds the products of z and Jᵀλ to the second derivatives, less the groups' part.
    pub fn add_second(&self, at: At, room: &mut Room, sums: &mut LaneSums) {
        let [p, q] = [at.theta, at.multiplier].map(|each| each.flat().len() / lane_count());
        let products = self.eliminate(q + p, room);
        dispatch!(
            |simd| for (j, row) in products.read(simd).chunks(q + p).take(q + p).enumerate() {
                let Some(k) = j.checked_sub(q) else {
                    add(&mut sums.gram.write(simd)[j * q..][..=j], splat(simd, 1.0), row);
                    continue;
                };
                add(&mut sums.cross.write(simd)[k * q..][..q], splat(simd, -1.0), row);
                add(&mut sums.hessian.write(simd)[k * p..][..=k], splat(simd, -1.0), &row[q..]);
            }
        )
    }

    /// `columns` are `height` long: each unit's t, and perhaps its z and Jᵀλ. This adds F, and the
    /// parts of its second derivatives that are products of those, and replaces each t by ∂F/∂t.
    pub fn add_units(
        &self,
        (columns, height): (&mut Packs, usize),
        at: At,
        room: &mut Room,
        sums: &mut LaneSums,
    ) -> Result<()> {
        self.begin(columns, at, self.width(at), room, &mut sums.scalars)?;
        for units in pieces(0..self.sample.units().shape.rows, RUN) {
            if units.start % (16 * RUN) == 15 * RUN {
                checkpoint()?;
            }
            self.add_run((columns, height, units.start), units, at, room, &mut sums.scalars);
        }
        if at.second {
            self.add_second(at, room, sums);
        }
        Ok(())
    }

    /// The number of columns whose products a pass needs.
    pub fn width(&self, at: At) -> usize {
        let Shape { equations, parameters, .. } = self.sample.units().shape;
        if at.second { equations + parameters } else { 0 }
    }

    /// One run of [`Terms::add_units`], whose entries in each column begin at `first`.
    pub fn add_run(
        &self,
        (columns, height, first): (&mut Packs, usize, usize),
        units: Range<usize>,
        at: At,
        room: &mut Room,
        scalars: &mut Packs,
    ) {
        let (discount, width) = (self.sample.units().discount, self.width(at));
        dispatch!(|simd| {
            let (t, rest) = columns.write(simd).split_at_mut(height);
            let (mut squares, mut work) = ([splat(simd, 0.0); RUN], [splat(simd, 0.0); RUN]);
            let (squares, work) = (&mut squares[..units.len()], &mut work[..units.len()]);
            for (slot, unit) in work.iter_mut().zip(units.clone()) {
                *slot = match (at.counts, self.sample.counts()) {
                    (Some(drawn), _) => drawn.read(simd)[unit],
                    (_, Some(counts)) => splat(simd, counts.get(unit)),
                    _ => splat(simd, discount),
                };
            }
            let outs = [&mut t[first..][..units.len()], squares];
            self.weigh(simd, (units.clone(), at, work), outs, room, scalars.write(simd));
            let products = room[3].write(simd);
            for j in 0..width {
                let column = &rest[j * height + first..];
                for ((slot, square), value) in work.iter_mut().zip(&*squares).zip(column) {
                    *slot = *square * *value;
                }
                for (k, out) in products[j * width..][..=j].iter_mut().enumerate() {
                    *out = *out + dot(simd, work, &rest[k * height + first..]);
                }
            }
            if let Some(mut groups) = self.grouped(simd, (units.clone(), at), squares, width, room)
            {
                groups.add_masses();
                for j in 0..width {
                    groups.add_column(&rest[j * height + first..], j);
                }
            }
        })
    }
}
