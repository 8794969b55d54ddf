//! The loop: one pass and one Newton step for every lane, each refilled as its problem ends.

use super::constraint::{Constraint, ConstraintValues};
use super::lane::{Goal, Lane, Phase, Reading, Rules, Termination};
use super::newton::{NewtonSystem, found};
use super::openings::Openings;
use super::saddle::{At, Dimensions, LaneSums, Part, Scratch};
use crate::error::{Result, room_for};
use crate::linalg::Vector;
use crate::parallel::checkpoint;
use crate::search::objective::Optimum;
use crate::search::surface::Surface;
use crate::search::tuning::*;
use crate::simd::{MAX_LANES, Packs, lane_count};

/// Given a key and the index of a part, writes the counts of that part's terms.
pub type Counts<'a> = &'a (dyn Fn(u64, usize, &mut [f64]) -> Result<()> + Sync);

/// The job that each lane has.
type Active = [Option<usize>; MAX_LANES];

/// One start of one problem.
pub(super) struct Job<'a> {
    pub constraint: &'a Constraint,
    pub goal: Goal,
    /// How far the target is moved, in whitened units, if at all.
    pub shift: Vec<f64>,
    pub key: u64,
    pub phase: Phase,
    /// (θ, λ, μ), if not the lowest point.
    pub from: Option<Vec<f64>>,
    pub push: Option<Vector>,
}

#[derive(Clone)]
pub struct LaneResult {
    pub termination: Termination,
    pub value: f64,
    /// For a crossing, the whitened distance of the map from the constraint's target.
    pub offset: f64,
    pub steps: usize,
    pub(super) weight_change: f64,
    pub(super) is_strongly_convex: bool,
    /// (θ, λ, μ).
    pub(super) point: Vec<f64>,
}

impl LaneResult {
    pub(super) fn unsolved() -> Self {
        let [value, offset, weight_change] = [f64::NAN; 3];
        Self {
            termination: Termination::Unsolved,
            value,
            offset,
            steps: 0,
            weight_change,
            is_strongly_convex: false,
            point: Vec::new(),
        }
    }
}

/// One part of the objective, and where its variables and multipliers lie in the whole.
struct PartStorage<'a> {
    part: &'a Part,
    size: Dimensions,
    first: [usize; 2],
    theta: Packs,
    multiplier: Packs,
    counts: Packs,
    /// The key that each lane's counts were drawn from.
    keys: [Option<u64>; MAX_LANES],
    sums: LaneSums,
    scratch: Scratch,
}

/// The storage of one thread.
pub struct Solver<'a> {
    pub(super) surface: &'a Surface,
    pub(super) counts: Option<Counts<'a>>,
    /// The θ at which any stand-in is held, if it is not to follow the lanes.
    pub(super) anchor: Option<Vector>,
    is_hasty: bool,
    pub(super) is_paired: bool,
    parts: Vec<PartStorage<'a>>,
    /// The sums of all the blocks, if there are several.
    whole: LaneSums,
    shape: [usize; 3],
    pub(super) origin: Vec<f64>,
    lanes: Vec<Lane>,
    newton: NewtonSystem,
    local: ConstraintValues,
    drawn: Vec<f64>,
}

impl<'a> Solver<'a> {
    /// For constraints of this rank.
    pub fn new(
        surface: &'a Surface,
        parts: &'a [Part],
        rank: usize,
        counts: Option<Counts<'a>>,
    ) -> Result<Self> {
        let (mut first, mut stored, mut origin) =
            ([0, 0], Vec::new(), surface.lowest.theta.as_slice().to_vec());
        for part in parts {
            let size = part.saddle.dimensions();
            let (p, q) = (size.variables, size.multipliers);
            let terms = if counts.is_some() { size.terms.next_multiple_of(MAX_LANES) } else { 0 };
            room_for(terms + 8 * (first[1] + q).pow(2), MAX_LANES + 1)?;
            let ([theta, multiplier, counts], sums) =
                ([p, q, terms].map(Packs::zeros), LaneSums::new(p, q));
            let (keys, scratch) = Default::default();
            stored.push(PartStorage {
                part,
                size,
                first,
                theta,
                multiplier,
                counts,
                keys,
                sums,
                scratch,
            });
            // A resample is drawn so that its multiplier is near zero.
            origin.extend(&(&part.multiplier * f64::from(terms == 0)));
            first = [first[0] + p, first[1] + q];
        }
        let [p, q] = first;
        origin.resize(p + q + rank, 0.0);
        let parts = stored;
        let whole = if parts.len() > 1 { LaneSums::new(p, q) } else { LaneSums::new(0, 0) };
        let local = ConstraintValues {
            residuals: vec![0.0; rank],
            normals: vec![0.0; rank * p],
            bend: vec![0.0; p * p],
        };
        let (lanes, newton) =
            (vec![Lane::new(origin.len()); lane_count()], NewtonSystem::new(p, q, rank));
        Ok(Self {
            surface,
            counts,
            anchor: None,
            is_hasty: false,
            is_paired: false,
            parts,
            whole,
            shape: [p, q, rank],
            origin,
            lanes,
            newton,
            local,
            drawn: Vec::new(),
        })
    }

    /// Lets problems of many terms stop a step sooner. Returns the error that a value may have.
    /// With parts that are [`Part::paired`], whatever is not easy is left unsettled.
    pub fn hasten(&mut self, is_paired: bool) -> f64 {
        (self.is_hasty, self.is_paired) = (self.surface.has_many_terms(), is_paired);
        if self.is_hasty { HASTE.1 } else { 0.0 }
    }

    pub(super) fn care(&self) -> Care {
        match self.counts {
            Some(_) => CARE_OF_RESAMPLES,
            None if !self.surface.objective.is_direct() && !self.surface.objective.is_costly() => {
                CARE_OF_MANY_TERMS
            }
            None if self.shape[0] <= FEW_VARIABLES => CARE_OF_FEW_VARIABLES,
            None => CARE,
        }
    }

    pub(super) fn has_second(&self) -> bool {
        self.parts.iter().all(|storage| storage.size.has_second)
    }

    /// The whitened residual of a constraint at a minimum.
    pub fn residual(&mut self, constraint: &Constraint, found: &LaneResult) -> Result<Vec<f64>> {
        constraint.at(&found.point[..self.shape[0]], &vec![0.0; self.shape[2]], &mut self.local)?;
        Ok(self.local.residuals.clone())
    }

    /// The optimum that a minimum stands for.
    pub fn optimum(&self, found: &LaneResult) -> Optimum {
        let piece = |first: usize, length: usize| {
            Vector::from_column_slice(&found.point[first..][..length])
        };
        let states = self.parts.iter().map(|PartStorage { part, size, first, .. }| {
            (part.state)(
                piece(first[0], size.variables),
                piece(self.shape[0] + first[1], size.multipliers),
            )
        });
        Optimum { iterations: found.steps, ..Optimum::converged(found.value, states.collect()) }
    }

    /// Runs every job. With a frozen Hessian a step costs O(p) for each term, and not O(p²).
    pub(super) fn run(
        &mut self,
        jobs: &[Job],
        tolerance: f64,
        is_frozen: bool,
    ) -> Result<Vec<LaneResult>> {
        let Some(lead) = jobs.first() else { return Ok(Vec::new()) };
        let (total, tame_share) = (self.surface.objective.size().total, self.care().tame_share);
        let (is_convex, is_hasty, is_paired) =
            (lead.constraint.search.is_convex(), self.is_hasty, self.is_paired);
        let rules = Rules { tolerance, is_frozen, is_convex, is_hasty, is_paired, total };
        self.newton.size =
            self.parts.iter().map(|storage| storage.part.second[0].amax()).fold(0.0, f64::max);
        // The sums at the lowest point are known, so the first pass can be saved.
        let is_known = self.counts.is_none()
            && self.anchor.is_none()
            && jobs.iter().all(|job| job.from.as_ref().is_none_or(|from| *from == self.origin));
        if is_frozen || is_known {
            self.freeze();
        }
        let (mut results, mut active) = (vec![None; jobs.len()], [None; MAX_LANES]);
        let (mut waiting, lanes) = (0..jobs.len(), self.lanes.len());
        // Every lane ends within a bounded number of steps.
        for round in 0usize.. {
            let mut is_changed = !is_frozen;
            for (lane, slot) in
                active[..lanes].iter_mut().enumerate().filter(|(_, slot)| slot.is_none())
            {
                *slot = waiting.next();
                if let Some(index) = *slot {
                    self.load(lane, &jobs[index])?;
                    is_changed = true;
                }
            }
            // Lanes whose first sums are known take their first step before any pass.
            let recalled = self.recall(jobs, active);
            let stepping = recalled.unwrap_or(active);
            let busy = || (0..lanes).filter_map(move |lane| Some((lane, stepping[lane]?)));
            if busy().next().is_none() {
                break;
            }
            checkpoint()?;
            if recalled.is_none() && (round > 0 || !is_known) {
                self.pass(busy().map(|(lane, _)| lane), !is_frozen)?;
                for (lane, index) in busy() {
                    if let Some((openings, sums)) = self.opening(lane, &jobs[index]) {
                        openings.keep(jobs[index].key, sums, lane);
                    }
                }
            }
            let mut offsets = [0.0; MAX_LANES];
            for (lane, index) in busy() {
                offsets[lane] = self.constrain(lane, &jobs[index], is_frozen)?;
            }
            let sums = if let [only] = &self.parts[..] { &only.sums } else { &self.whole };
            if !is_frozen && (round > 0 || !is_known) {
                self.newton.reduce(sums);
            }
            if is_changed {
                self.newton.factorise(sums, 1.0, found::CONVEX);
            }
            self.newton.solve(sums);
            let mut knows_tameness = false;
            for (lane, index) in busy() {
                let [half, lowest, highest] = [0, 1, 2].map(|entry| sums.scalars.at(entry, lane));
                let (state, offset) = (&mut self.lanes[lane], offsets[lane]);
                let (sign, distance) = match state.goal {
                    Goal::Crossing { sign, .. } => (sign, 1.0),
                    _ => (0.0, offset.abs()),
                };
                let is_valid = lowest > -1.0 && (half + highest + offset).is_finite();
                let reading = Reading { value: 2.0 * half, is_valid, distance, highest };
                let Some(termination) = state.advance(&reading, &self.newton, lane, &rules) else {
                    continue;
                };
                let is_weighed =
                    termination == Termination::Minimum && !is_frozen && !rules.is_convex;
                if is_weighed && !std::mem::replace(&mut knows_tameness, true) {
                    self.newton.factorise(sums, 1.0 - tame_share, found::TAME);
                }
                results[index] = Some(LaneResult {
                    termination,
                    value: if termination == Termination::Outside {
                        f64::INFINITY
                    } else {
                        state.value
                    },
                    offset: offset + sign * state.share,
                    steps: state.steps,
                    weight_change: highest.max(-lowest / (1.0 + lowest)),
                    is_strongly_convex: !is_weighed
                        || self.newton.found.at(found::TAME, lane) > 0.0,
                    point: state.point.clone(),
                });
            }
            for (lane, index) in busy() {
                match &results[index] {
                    Some(found)
                        if found.termination == Termination::Minimum
                            && self.anchor.is_none()
                            && self.recentre(lane)? =>
                    {
                        results[index] = None
                    }
                    Some(_) => active[lane] = None,
                    None => {}
                }
            }
        }
        Ok(results.into_iter().flatten().collect())
    }

    /// Where a lane's sums are kept, if it is a resample of many terms at the lowest point.
    fn opening(&mut self, lane: usize, job: &Job) -> Option<(&Openings, &mut LaneSums)> {
        let is_first = self.is_hasty && self.lanes[lane].steps == 0 && job.from.is_none();
        let [only] = &mut self.parts[..] else { return None };
        (is_first && job.constraint.is_affine())
            .then_some((&self.surface.cache.openings, &mut only.sums))
    }

    /// The lanes that have been given their opening sums, if any have.
    fn recall(&mut self, jobs: &[Job], mut active: Active) -> Option<Active> {
        for (lane, slot) in active.iter_mut().enumerate() {
            *slot = slot.filter(|&index| {
                self.opening(lane, &jobs[index])
                    .is_some_and(|(openings, sums)| openings.recall(jobs[index].key, sums, lane))
            });
        }
        active.iter().any(Option::is_some).then_some(active)
    }

    fn load(&mut self, lane: usize, job: &Job) -> Result<()> {
        self.lanes[lane].start(job.goal, job.phase, job.from.as_deref(), &self.origin);
        if let Some(push) = &job.push {
            self.newton.push.set(0, lane, push.iter().copied());
        }
        for (index, storage) in self.parts.iter_mut().enumerate() {
            storage.part.saddle.recentre(lane, None, &mut storage.scratch)?;
            if let Some(anchor) = &self.anchor {
                let own = &anchor.as_slice()[storage.first[0]..][..storage.size.variables];
                storage.part.saddle.recentre(lane, Some(own), &mut storage.scratch)?;
            }
            if let Some(counts) = self.counts
                && storage.keys[lane].replace(job.key) != Some(job.key)
            {
                self.drawn.resize(storage.size.terms, 0.0);
                counts(job.key, index, &mut self.drawn)?;
                match self.is_paired {
                    true => storage.counts.pair_to_lane(lane, &self.drawn),
                    false => storage.counts.copy_to_lane(lane, &self.drawn),
                }
            }
        }
        Ok(())
    }

    /// Whether a lane must go on, because some part has moved its stand-in to the lane's point.
    fn recentre(&mut self, lane: usize) -> Result<bool> {
        let (state, mut has_moved) = (&mut self.lanes[lane], false);
        if state.is_cycling() {
            return Ok(false);
        }
        for PartStorage { part, size, first, scratch, .. } in &mut self.parts {
            has_moved |= part.saddle.recentre(
                lane,
                Some(&state.point[first[0]..][..size.variables]),
                scratch,
            )?;
        }
        if has_moved {
            state.move_on();
        }
        Ok(has_moved)
    }

    fn pass(&mut self, lanes: impl Iterator<Item = usize> + Clone, second: bool) -> Result<()> {
        let [p, q, _] = self.shape;
        for PartStorage { part, first, theta, multiplier, counts, sums, scratch, .. } in
            &mut self.parts
        {
            for lane in lanes.clone() {
                theta.set(0, lane, self.lanes[lane].point[first[0]..].iter().copied());
                multiplier.set(0, lane, self.lanes[lane].point[p + first[1]..].iter().copied());
            }
            part.saddle.pass(
                At { theta, multiplier, counts: self.counts.map(|_| &*counts) },
                second,
                sums,
                scratch,
            )?;
        }
        if self.parts.len() > 1 {
            self.whole.reset(second);
            for PartStorage { size, first, sums, .. } in &self.parts {
                self.whole.insert(sums, *first, [size.variables, size.multipliers], [p, q], second);
            }
        }
        Ok(())
    }

    /// Gives every lane the sums at the lowest point.
    fn freeze(&mut self) {
        self.whole.reset(true);
        let [p, q, _] = self.shape;
        for PartStorage { part, size, first, sums, .. } in &mut self.parts {
            sums.reset(false);
            part.fill_second(sums);
            if size.variables < p {
                self.whole.insert(sums, *first, [size.variables, size.multipliers], [p, q], true);
            }
        }
        let sums = if let [only] = &mut self.parts[..] { &mut only.sums } else { &mut self.whole };
        sums.scalars.flat_mut()[..self.lanes.len()].fill(0.5 * self.surface.lowest.value);
        self.newton.reduce(sums);
    }

    /// Writes a lane's constraint for Newton's step. Returns its residual, or the length of several.
    fn constrain(&mut self, lane: usize, job: &Job, is_frozen: bool) -> Result<f64> {
        let ([p, q, _], state, newton) = (self.shape, &mut self.lanes[lane], &mut self.newton);
        *newton.push.at_mut(p, lane) = f64::from(matches!(state.phase, Phase::Pushed { .. }));
        if !state.is_held() {
            state.point[p + q..].fill(0.0);
            for packs in [&mut newton.forces, &mut newton.normals, &mut newton.residuals] {
                packs.set(0, lane, std::iter::repeat(0.0));
            }
            *newton.penalty.at_mut(0, lane) = 0.0;
            return Ok(0.0);
        }
        let (forces, local) = (&state.point[p + q..], &mut self.local);
        job.constraint.at(&state.point[..p], forces, local)?;
        local.residuals.iter_mut().zip(&job.shift).for_each(|(residual, shift)| *residual -= shift);
        let square = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
        *newton.penalty.at_mut(0, lane) =
            PENALTY.0 + if is_frozen { 0.0 } else { PENALTY.1 * square(forces) };
        newton.forces.set(0, lane, forces.iter().copied());
        newton.normals.set(0, lane, local.normals.iter().copied());
        match state.goal {
            Goal::Crossing { sign, .. } => newton.residuals.set(0, lane, [-sign]),
            _ => newton.residuals.set(0, lane, local.residuals.iter().copied()),
        }
        if !job.constraint.is_affine() {
            let sums =
                if let [only] = &mut self.parts[..] { &mut only.sums } else { &mut self.whole };
            local
                .bend
                .iter()
                .enumerate()
                .for_each(|(entry, bend)| *sums.hessian.at_mut(entry, lane) += bend);
        }
        Ok(if let [only] = local.residuals[..] { only } else { square(&local.residuals).sqrt() })
    }
}
