//! From problems to answers: a first minimum for each, and further starts for those in doubt.

use std::collections::BTreeMap;

use super::constraint::Constraint;
use super::lane::{Goal, Phase};
use super::solver::{Job, LaneResult, Solver};
use crate::search::policy::Termination::{Above, Minimum, Unsolved};
use crate::search::prelude::*;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub constraint: &'a Constraint,
    pub goal: Goal,
    /// How far the target is moved, in whitened units, if at all.
    pub shift: &'a [f64],
    /// What its counts are drawn from, if the solver has any.
    pub key: u64,
}

impl<'a> Problem<'a> {
    /// The crossing of the ceiling, if a quadratic would make that on the way to the target.
    fn ceiling_crossing(self) -> Option<Goal> {
        let Goal::Target(level @ ..=f64::MAX) = self.goal else { return None };
        let heading = self.constraint.heading();
        (heading.len() == 1 && heading[0].powi(2) > level)
            .then(|| Goal::Crossing { sign: heading[0].signum(), level })
    }

    /// Full steps from the lowest point, or a trust region from the one given.
    fn job(self, from: Option<Vec<f64>>) -> Job<'a> {
        let Self { constraint, goal, shift, key } = self;
        let phase = if from.is_some() { Phase::TrustRegion } else { Phase::FullSteps };
        Job { constraint, goal, key, shift: shift.to_vec(), phase, from, right_side: None }
    }
}

/// Whether the objective is costly, and further starts on a surrogate for it find no minimum to
/// compare with this one. The surrogate stays at the point, so the starts cost no evaluations.
pub fn surrogate_agrees(search: &Search, value: &Vector, point: &Point) -> Result<bool> {
    let (surface, rank) = (&search.surface, search.rank());
    let is_far = rank > 0 && search.is_far(point.value - surface.lowest.value);
    let is_suited = surface.properties.is_costly && !surface.properties.is_replicate && !is_far;
    let is_held = surface.map.is_affine() && rank == value.len();
    let Some(parts) = (if is_suited && is_held { surface.parts()? } else { None }) else {
        return Ok(false);
    };
    let goal = if rank == 0 { Goal::Free } else { Goal::Target(f64::INFINITY) };
    let problem =
        Problem { constraint: &Constraint::new(search.clone(), value), goal, shift: &[], key: 0 };
    let mut solver = Solver::new(surface, parts, rank, None)?;
    solver.anchor = Some(point.theta.clone());
    let first = solver.run(&[problem.job(None)], Route::Newton, LANE_TOLERANCE)?.remove(0);
    let least = first.found.value;
    if !(first.is(Minimum)
        && least < SURROGATE_FACTOR * point.value
        && point.value < SURROGATE_FACTOR * least)
    {
        return Ok(false);
    }
    let others = solver.run(
        &solver.starts(problem, &first, &first, 0)?,
        Route::Multistart,
        LANE_TOLERANCE,
    )?;
    let mut gaps =
        others.iter().filter(|other| other.is(Minimum)).map(|other| other.found.value - least);
    Ok(!gaps.any(|gap| gap.abs() > DISTINCT && gap < SURROGATE_MARGIN * least))
}

impl Solver<'_> {
    /// Each stage takes what those before it have left unsolved or in doubt.
    pub fn solve(&mut self, problems: &[Problem]) -> Result<Vec<LaneResult>> {
        let mut results = vec![LaneResult::default(); problems.len()];
        self.try_frozen_hessian(problems, &mut results)?;
        if self.has_second() {
            self.try_newton(problems, &mut results)?;
            let doubtful = self.doubtful(problems, &results)?;
            self.multistart(problems, &mut results, doubtful)?;
        } else {
            self.discard_doubtful(problems, &mut results)?;
        }
        Ok(results)
    }

    /// For parts that are in single precision. Whatever is not easy is left unsolved.
    pub fn solve_in_single_precision(&mut self, problems: &[Problem]) -> Result<Vec<LaneResult>> {
        let jobs: Vec<Job> = problems.iter().map(|problem| problem.job(None)).collect();
        let mut results = self.run(&jobs, Route::SinglePrecision, self.tolerance())?;
        self.discard_doubtful(problems, &mut results).map(|()| results)
    }

    fn has_second(&self) -> bool {
        self.parts.iter().all(|part| part.saddle.dimensions().has_second)
    }

    fn tolerance(&self) -> f64 {
        if self.is_replicate() { REPLICATE_TOLERANCE } else { LANE_TOLERANCE }
    }

    fn policy<'a>(&self, problem: Problem<'a>) -> Policy<'a> {
        Policy {
            search: &problem.constraint.search,
            is_lockstep: true,
            is_replicate: self.is_replicate(),
        }
    }

    /// Runs jobs that each have the index of a problem.
    fn run_indexed<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = (usize, Job<'a>)>,
        route: Route,
        tolerance: f64,
    ) -> Result<Vec<(usize, LaneResult)>> {
        let (indices, jobs): (Vec<_>, Vec<_>) = jobs.into_iter().unzip();
        Ok(indices.into_iter().zip(self.run(&jobs, route, tolerance)?).collect())
    }

    /// For many terms. A far target is not visited: it is enough that the ceiling is crossed on the way.
    fn try_frozen_hessian(
        &mut self,
        problems: &[Problem],
        results: &mut [LaneResult],
    ) -> Result<()> {
        let is_affine = problems.iter().all(|problem| problem.constraint.is_affine());
        let is_large = self.surface.properties.per_variable >= FROZEN_TERMS || !self.has_second();
        if self.is_replicate() || !is_affine || !is_large {
            return Ok(());
        }
        let (mut far, mut near) = (Vec::new(), Vec::new());
        for (k, problem) in problems.iter().enumerate() {
            match problem.ceiling_crossing() {
                Some(goal) => far.push((k, Job { goal, ..problem.job(None) })),
                None => near.push((k, problem.job(None))),
            }
        }
        for (k, mut crossing) in self.run_indexed(far, Route::FrozenHessian, CEILING_TOLERANCE)? {
            if crossing.is(Minimum) && crossing.offset * problems[k].constraint.heading()[0] < 0.0 {
                crossing.found.termination = Above;
                results[k] = crossing;
            }
        }
        let are_ends = near.iter().all(|(_, job)| matches!(job.goal, Goal::Crossing { .. }));
        let tolerance = if are_ends { END_TOLERANCE } else { LANE_TOLERANCE };
        for (k, result) in self.run_indexed(near, Route::FrozenHessian, tolerance)? {
            results[k] = result;
        }
        Ok(())
    }

    fn try_newton(&mut self, problems: &[Problem], results: &mut [LaneResult]) -> Result<()> {
        // Full steps would only overshoot a target that is far beyond its ceiling.
        let from = |problem: Problem<'_>| problem.ceiling_crossing().map(|_| self.origin.clone());
        let open = (0..problems.len()).filter(|&k| results[k].is(Unsolved));
        let jobs: Vec<_> = open.map(|k| (k, problems[k].job(from(problems[k])))).collect();
        for (k, result) in self.run_indexed(jobs, Route::Newton, self.tolerance())? {
            results[k] = result;
        }
        Ok(())
    }

    /// The problems that have been solved, and whose answers the policy doubts.
    fn doubtful(&self, problems: &[Problem], results: &[LaneResult]) -> Result<Vec<usize>> {
        let mut doubtful = Vec::new();
        for (k, &problem) in problems.iter().enumerate().filter(|&(k, _)| !results[k].is(Unsolved))
        {
            if self.policy(problem).is_doubtful(results[k].found, problem.goal != Goal::Free)? {
                doubtful.push(k);
            }
        }
        Ok(doubtful)
    }

    fn discard_doubtful(&self, problems: &[Problem], results: &mut [LaneResult]) -> Result<()> {
        self.doubtful(problems, results)?
            .into_iter()
            .for_each(|k| results[k] = LaneResult::default());
        Ok(())
    }

    fn multistart(
        &mut self,
        problems: &[Problem],
        results: &mut [LaneResult],
        mut open: Vec<usize>,
    ) -> Result<()> {
        open.iter().for_each(|&k| results[k].route = Route::Multistart);
        for _ in 0..MAX_BRANCHES {
            // Where another branch is lower at a crossing, the crossing is further out along it.
            let mut moved = Vec::new();
            for (k, lower) in self.lower_minima(problems, results, std::mem::take(&mut open))? {
                match problems[k].goal {
                    Goal::Crossing { .. } => moved.push((k, problems[k].job(Some(lower.point)))),
                    _ => results[k] = lower,
                }
            }
            for (k, further) in self.run_indexed(moved, Route::Multistart, self.tolerance())? {
                let is_further = further.offset.abs() > results[k].offset.abs();
                results[k] = if is_further { further } else { LaneResult::default() };
                open.extend(results[k].is(Minimum).then_some(k));
            }
        }
        open.into_iter().for_each(|k| results[k] = LaneResult::default());
        Ok(())
    }

    /// Those of the open problems for which further starts find a lower minimum, with the lowest.
    fn lower_minima(
        &mut self,
        problems: &[Problem],
        first: &[LaneResult],
        mut open: Vec<usize>,
    ) -> Result<BTreeMap<usize, LaneResult>> {
        let (mut lower, tolerance) = (BTreeMap::new(), self.tolerance());
        for stage in 0..2 {
            let mut jobs = Vec::new();
            for k in open.drain(..) {
                let starts =
                    self.starts(problems[k], &first[k], lower.get(&k).unwrap_or(&first[k]), stage)?;
                jobs.extend(starts.into_iter().map(|job| (k, job)));
            }
            for (k, other) in self.run_indexed(jobs, Route::Multistart, tolerance)? {
                let gap = other.found.value - lower.get(&k).unwrap_or(&first[k]).found.value;
                let is_new = other.is(Minimum)
                    && gap.abs() > (DISTINCT + tolerance) * other.found.value.max(1.0);
                open.extend((is_new && open.last() != Some(&k)).then_some(k));
                lower.extend((is_new && gap < 0.0).then_some((k, other)));
            }
        }
        Ok(lower)
    }

    /// The policy's starts: at stage 0 its first rounds, and at stage 1 the rest.
    fn starts<'a>(
        &self,
        problem: Problem<'a>,
        first: &LaneResult,
        best: &LaneResult,
        stage: usize,
    ) -> Result<Vec<Job<'a>>> {
        let (policy, lowest) = (self.policy(problem), &self.surface.lowest);
        let (goal, shift) = match problem.goal {
            Goal::Crossing { .. } => (Goal::Target(f64::INFINITY), vec![first.offset]),
            goal => (goal, problem.shift.to_vec()),
        };
        let rise =
            (best.found.value - lowest.value).min(self.surface.properties.total).max(RAY_RISE);
        let ([few, many], mut jobs) = (policy.rounds()?, Vec::new());
        for round in if stage == 0 { 0..few } else { few..many } {
            for start in policy.round(round)? {
                let (way, level, from) = match start {
                    Start::Ray(way, multiple) => (way, lowest.value + multiple * rise, None),
                    Start::Jump(way, length) if best.is(Minimum) => {
                        (way, best.found.value + length * rise, Some(best.point.clone()))
                    }
                    _ => continue,
                };
                let phase = Phase::Displacing { level, is_constrained: from.is_some() };
                let right_side = Some(&lowest.gauss_newton * (&*self.surface.root * way));
                jobs.push(Job {
                    goal,
                    shift: shift.clone(),
                    phase,
                    right_side,
                    ..problem.job(from)
                });
            }
        }
        Ok(jobs)
    }
}
