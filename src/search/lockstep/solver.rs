//! The loop: one pass and one Newton step for every lane, each refilled as its problem ends.

use super::constraint::{Constraint, ConstraintValues};
use super::lane::{Evaluation, Goal, Lane, Phase, Settings};
use super::newton::{NewtonSystem, report};
use super::parts::{Counts, Parts};
use super::saddle::Part;
use crate::search::policy::Termination::Minimum;
use crate::search::policy::convexity_share;
use crate::search::prelude::*;
use crate::simd::{MAX_LANES, lane_count};

pub struct Problem<'a> {
    pub constraint: &'a Constraint,
    pub goal: Goal,
    /// How far the target is moved, in whitened units, if at all.
    pub shift: &'a [f64],
    /// What its counts are drawn from, if the solver has any.
    pub key: u64,
    pub result: LaneResult,
}

/// One start of the problem that has this index.
pub(super) struct Job<'a> {
    pub index: usize,
    pub problem: &'a Problem<'a>,
    pub goal: Goal,
    pub shift: &'a [f64],
    pub phase: Phase,
    /// (θ, λ, μ), if not the lowest point.
    pub from: Option<Vec<f64>>,
    /// As [`NewtonSystem::right_side`].
    pub right_side: Option<Vector>,
}

#[derive(Clone, Default)]
pub struct LaneResult {
    pub(super) index: usize,
    pub found: Evidence,
    /// For a crossing, the whitened distance of the map from the constraint's target.
    pub offset: f64,
    steps: usize,
    /// (θ, λ, μ).
    pub(super) point: Vec<f64>,
}

type Results = Vec<LaneResult>;

/// The index of each lane's job, if it has one.
#[derive(Clone, Copy, Default)]
struct Assignment([Option<usize>; MAX_LANES]);

impl Assignment {
    fn busy(self) -> impl Iterator<Item = (usize, usize)> + Clone {
        (0..MAX_LANES).filter_map(move |lane| Some((lane, self.0[lane]?)))
    }
}

struct Queue<'a> {
    jobs: &'a [Job<'a>],
    settings: Settings,
    waiting: std::ops::Range<usize>,
    /// The lanes that have a job, those of them that have sums, and those whose job has just ended.
    active: Assignment,
    stepping: Assignment,
    ended: Assignment,
    /// Each lane's residual, or the length of several.
    offsets: [f64; MAX_LANES],
    results: Results,
}

pub struct Solver<'a> {
    pub(super) surface: &'a Surface,
    pub(super) parts: Parts<'a>,
    /// The θ at which any surrogate is held, if it is not to follow the lanes.
    pub(super) anchor: Option<Vector>,
    /// Whether a problem may stop at a longer step, if its rate of convergence allows.
    pub(super) stops_early: bool,
    /// (θ, λ, μ) at the lowest point.
    pub(super) origin: Vec<f64>,
    lanes: Vec<Lane>,
    newton: NewtonSystem,
    values: ConstraintValues,
}

impl<'a> Solver<'a> {
    /// For constraints of this rank.
    pub fn new(
        surface: &'a Surface,
        parts: &'a [Part],
        rank: usize,
        counts: Option<Counts<'a>>,
    ) -> Result<Self> {
        let mut origin = surface.lowest.theta.as_slice().to_vec();
        // A resample is drawn so that its multiplier is near zero.
        origin.extend(parts.iter().filter(|_| counts.is_none()).flat_map(|part| &part.multiplier));
        let parts = Parts::new(parts, counts)?;
        let [p, q] = parts.shape;
        origin.resize(p + q + rank, 0.0);
        let [residuals, normals, curvature] = [rank, rank * p, p * p].map(|n| vec![0.0; n]);
        let values = ConstraintValues { residuals, normals, curvature };
        let lanes = vec![Lane::default(); lane_count()];
        let mut newton = NewtonSystem::new(p, q, rank);
        newton.size = parts.iter().map(|part| part.second[0].amax()).fold(0.0, f64::max);
        Ok(Self { surface, parts, anchor: None, stops_early: false, origin, lanes, newton, values })
    }

    /// Lets problems of many terms stop a step sooner. Returns the error that a value may have.
    pub fn allow_early_stop(&mut self) -> f64 {
        let is_steady = self.parts.iter().all(|part| part.saddle.is_steady());
        self.stops_early = self.surface.has_many_terms() && is_steady;
        if self.stops_early { EARLY_STOP.1 } else { 0.0 }
    }

    pub(super) fn is_replicate(&self) -> bool {
        self.parts.counts.is_some()
    }

    /// The whitened residual of a constraint at a minimum.
    pub fn residual(&mut self, constraint: &Constraint, result: &LaneResult) -> Result<Vec<f64>> {
        let zeros = vec![0.0; self.values.residuals.len()];
        constraint.at(&result.point[..self.parts.shape[0]], &zeros, &mut self.values)?;
        Ok(self.values.residuals.clone())
    }

    pub fn optimum(&self, LaneResult { found, steps, point, .. }: &LaneResult) -> Result<Optimum> {
        let states = self.parts.states(point)?;
        Ok(Optimum { iterations: *steps, ..Optimum::converged(found.value, states) })
    }

    /// Runs every job by one route, until its squared step is below the tolerance.
    pub(super) fn run(&mut self, jobs: &[Job], route: Route, tolerance: f64) -> Result<Results> {
        let Some(lead) = jobs.first() else { return Ok(Vec::new()) };
        let (search, stops_early) = (&lead.problem.constraint.search, self.stops_early);
        let (is_convex, total) = (search.is_convex(), search.surface.properties.total);
        let is_barrier = !search.surface.properties.is_finite_at_edge;
        let settings = Settings { route, tolerance, is_convex, is_barrier, total, stops_early };
        let (waiting, results) = (0..jobs.len(), vec![LaneResult::default(); jobs.len()]);
        let (active, stepping, ended, offsets) = Default::default();
        let mut queue =
            Queue { jobs, settings, waiting, active, stepping, ended, offsets, results };
        let mut has_sums = self.begin_at_lowest(jobs, route);
        // Every job ends within `MAX_LANE_STEPS`.
        while !queue.waiting.is_empty() || queue.active.busy().next().is_some() {
            let is_refilled = self.refill(&mut queue)?;
            queue.stepping = if has_sums { queue.active } else { self.evaluate(&queue)? };
            self.linearise_constraints(&mut queue)?;
            self.solve_newton_systems(route, std::mem::take(&mut has_sums), is_refilled);
            self.take_steps(&mut queue);
            self.judge_convexity(&mut queue);
            self.release_lanes(&mut queue);
        }
        Ok(queue.results)
    }

    /// Loads the sums at the lowest point if they are of use, and says if they save the first pass.
    fn begin_at_lowest(&mut self, jobs: &[Job], route: Route) -> bool {
        let is_known = !self.is_replicate()
            && self.anchor.is_none()
            && jobs.iter().all(|job| job.from.as_ref().is_none_or(|from| *from == self.origin));
        if is_known || route == Route::FrozenHessian {
            self.parts.fill_lowest(self.surface.lowest.value);
            self.newton.reduce(self.parts.sums());
        }
        is_known
    }

    /// Gives each idle lane a waiting job, and says if any took one.
    fn refill(&mut self, queue: &mut Queue) -> Result<bool> {
        let Queue { jobs, settings, waiting, active, .. } = queue;
        let (before, slots) = (waiting.len(), active.0[..self.lanes.len()].iter_mut().enumerate());
        for ((lane, slot), index) in slots.filter(|(_, slot)| slot.is_none()).zip(&mut *waiting) {
            let job = &jobs[*slot.insert(index)];
            self.lanes[lane].start(job.goal, job.phase, job.from.as_deref(), &self.origin);
            self.newton.right_side.set(0, lane, job.right_side.iter().flatten().copied());
            self.parts.recentre(lane, None);
            if let Some(anchor) = &self.anchor {
                self.parts.recentre(lane, Some(anchor.as_slice()));
            }
            self.parts.assign(lane, job.problem.key);
        }
        self.parts.draw(settings.route == Route::SinglePrecision)?;
        Ok(waiting.len() < before)
    }

    /// Finds the sums, and returns the lanes that have them. Resamples of many terms whose first
    /// sums have been kept take their first step alone, and so save a pass.
    fn evaluate(&mut self, Queue { jobs, settings, active, .. }: &Queue) -> Result<Assignment> {
        checkpoint()?;
        let (kept, mut recalled) = (&self.surface.cache.initial_sums, Assignment::default());
        let is_kept = self.stops_early && self.parts.iter().count() == 1;
        let initial = active.busy().filter(|&(lane, index)| {
            let Job { from, problem, .. } = &jobs[index];
            is_kept
                && self.lanes[lane].steps == 0
                && from.is_none()
                && problem.constraint.is_affine()
        });
        for (lane, index) in initial.clone() {
            recalled.0[lane] =
                kept.recall(jobs[index].problem.key, self.parts.sums(), lane).then_some(index);
        }
        if recalled.busy().next().is_some() {
            return Ok(recalled);
        }
        let points = active.busy().map(|(lane, _)| (lane, &self.lanes[lane].point[..]));
        self.parts.pass(points, settings.route != Route::FrozenHessian)?;
        initial
            .for_each(|(lane, index)| kept.keep(jobs[index].problem.key, self.parts.sums(), lane));
        Ok(*active)
    }

    fn linearise_constraints(&mut self, queue: &mut Queue) -> Result<()> {
        let ([p, q], newton, values) = (self.parts.shape, &mut self.newton, &mut self.values);
        let square = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
        let Queue { jobs, settings, stepping, offsets, .. } = queue;
        offsets.fill(0.0);
        for (lane, index) in stepping.busy() {
            let (state, job) = (&mut self.lanes[lane], &jobs[index]);
            *newton.right_side.at_mut(p, lane) =
                f64::from(matches!(state.phase, Phase::Displacing { .. }));
            if !state.is_constrained() {
                state.point[p + q..].fill(0.0);
                let NewtonSystem { lagrange, normals, residuals, penalty, .. } = &mut *newton;
                for packs in [lagrange, normals, residuals, penalty] {
                    packs.set(0, lane, std::iter::repeat(0.0));
                }
                continue;
            }
            let lagrange = &state.point[p + q..];
            job.problem.constraint.at(&state.point[..p], lagrange, values)?;
            values.residuals.iter_mut().zip(job.shift).for_each(|(each, shift)| *each -= shift);
            let is_frozen = settings.route == Route::FrozenHessian;
            *newton.penalty.at_mut(0, lane) =
                PENALTY.0 + if is_frozen { 0.0 } else { PENALTY.1 * square(lagrange) };
            newton.lagrange.set(0, lane, lagrange.iter().copied());
            newton.normals.set(0, lane, values.normals.iter().copied());
            match state.goal {
                Goal::Crossing { sign, .. } => newton.residuals.set(0, lane, [-sign]),
                _ => newton.residuals.set(0, lane, values.residuals.iter().copied()),
            }
            if !job.problem.constraint.is_affine() {
                let hessian = &mut self.parts.sums().hessian;
                (0..p * p)
                    .for_each(|entry| *hessian.at_mut(entry, lane) += values.curvature[entry]);
            }
            offsets[lane] = match values.residuals[..] {
                [only] => only,
                _ => square(&values.residuals).sqrt(),
            };
        }
        Ok(())
    }

    /// A frozen Hessian is factorised again only when a lane has a new constraint.
    fn solve_newton_systems(&mut self, route: Route, is_reduced: bool, is_refilled: bool) {
        let (sums, is_frozen) = (&*self.parts.sums(), route == Route::FrozenHessian);
        if !(is_frozen || is_reduced) {
            self.newton.reduce(sums);
        }
        if !is_frozen || is_refilled {
            self.newton.factorise(sums, 1.0, report::CONVEX);
        }
        self.newton.solve(sums);
    }

    /// Moves each lane on, and writes the result of any job that ends.
    fn take_steps(&mut self, queue: &mut Queue) {
        let Queue { jobs, settings, stepping, ended, offsets, results, .. } = queue;
        let route = settings.route;
        *ended = Assignment::default();
        for (lane, job) in stepping.busy() {
            let (state, offset) = (&mut self.lanes[lane], offsets[lane]);
            let scalars = &self.parts.sums().scalars;
            let [half, lowest, highest] = [0, 1, 2].map(|entry| scalars.at(entry, lane));
            let (sign, distance) = match state.goal {
                Goal::Crossing { sign, .. } => (sign, 1.0),
                _ => (0.0, offset.abs()),
            };
            let is_valid = lowest > -1.0 && (half + highest + offset).is_finite();
            let here = Evaluation { value: 2.0 * half, is_valid, distance, highest };
            let Some(end) = state.advance(&here, &self.newton, lane, settings) else { continue };
            let (value, weight_change) = (state.value, highest.max(-lowest / (1.0 + lowest)));
            results[job] = LaneResult {
                index: jobs[job].index,
                found: Evidence { route, end, value, weight_change, is_strongly_convex: true },
                offset: offset + sign * state.share,
                steps: state.steps,
                point: state.point.clone(),
            };
            ended.0[lane] = Some(job);
        }
    }

    /// Steps with a frozen Hessian converge only if the true one is near it, so they need no test.
    fn judge_convexity(&mut self, Queue { settings, ended, results, .. }: &mut Queue) {
        let is_minimum = |(_, index): (_, usize)| results[index].is(Minimum);
        if settings.route != Route::FrozenHessian
            && !settings.is_convex
            && ended.busy().any(is_minimum)
        {
            let (share, entry) = (convexity_share(self.is_replicate()), report::STRONGLY_CONVEX);
            self.newton.factorise(self.parts.sums(), 1.0 - share, entry);
            for (lane, index) in ended.busy() {
                results[index].found.is_strongly_convex = self.newton.report.at(entry, lane) > 0.0;
            }
        }
    }

    /// Frees the lanes that have ended, but for any whose surrogate has had to move to its minimum.
    fn release_lanes(&mut self, Queue { ended, active, results, .. }: &mut Queue) {
        for (lane, index) in ended.busy() {
            let state = &mut self.lanes[lane];
            let may_move =
                results[index].is(Minimum) && self.anchor.is_none() && !state.is_cycling();
            if may_move && self.parts.recentre(lane, Some(&state.point)) {
                state.resume();
            } else {
                active.0[lane] = None;
            }
        }
    }
}

impl LaneResult {
    pub fn is(&self, end: Termination) -> bool {
        self.found.end == end
    }
}
