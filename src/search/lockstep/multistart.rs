//! From problems to answers: a first minimum for each, and further starts for those in doubt.

use std::collections::BTreeMap;

use super::lane::Phase;
use super::solver::Job;
use super::{Constraint, Goal, LaneResult, Problem, Solver};
use crate::search::policy::Termination::{Above, Minimum, Unsolved};
use crate::search::prelude::*;

impl<'a> Problem<'a> {
    pub fn new(constraint: &'a Constraint, goal: Goal) -> Self {
        Self { constraint, goal, shift: &[], key: 0, result: LaneResult::default() }
    }

    /// The crossing of the ceiling, if a quadratic would make that on the way to the target.
    fn ceiling_crossing(&self) -> Option<Goal> {
        let Goal::Target(level @ ..=f64::MAX) = self.goal else { return None };
        let heading = self.constraint.heading();
        (heading.len() == 1 && heading[0].powi(2) > level)
            .then(|| Goal::Crossing { sign: heading[0].signum(), level })
    }
}

/// Full steps from the lowest point, or a trust region from the one given.
fn job<'a>(problems: &'a [Problem], index: usize, from: Option<Vec<f64>>) -> Job<'a> {
    let problem @ &Problem { goal, shift, .. } = &problems[index];
    let phase = if from.is_some() { Phase::TrustRegion } else { Phase::FullSteps };
    Job { index, problem, goal, shift, phase, from, right_side: None }
}

fn store(results: Vec<LaneResult>, problems: &mut [Problem]) {
    for result @ LaneResult { index, .. } in results {
        problems[index].result = result;
    }
}

/// Whether the objective is costly, and further starts on a surrogate for it find no minimum to
/// compare with this one. The surrogate stays at the point, so the starts cost no evaluations.
pub fn surrogate_agrees(search: &Search, value: &Vector, point: &Point) -> Result<bool> {
    let (surface, rank) = (&search.surface, search.rank());
    let is_far = rank > 0 && search.is_far(point.value - surface.lowest.value);
    let is_suited = surface.properties.is_costly && !surface.properties.is_replicate && !is_far;
    let is_affine = surface.map.is_affine() && rank == value.len();
    let parts = if is_suited && is_affine { surface.parts()? } else { None };
    let Some(parts) = parts else { return Ok(false) };
    let goal = if rank == 0 { Goal::Free } else { Goal::Target(f64::INFINITY) };
    let constraint = Constraint::new(search.clone(), value);
    let mut only = [Problem::new(&constraint, goal)];
    let mut solver = Solver::new(surface, parts, rank, None)?;
    solver.anchor = Some(point.theta.clone());
    solver.try_newton(&mut only)?;
    let (first, least) = (&only[0].result, only[0].result.found.value);
    if !first.is(Minimum) || least.max(point.value) >= SURROGATE_FACTOR * least.min(point.value) {
        return Ok(false);
    }
    let others = solver.run(&solver.starts(&only, first, 0)?, Route::Multistart, LANE_TOLERANCE)?;
    let mut gaps = others.iter().filter(|each| each.is(Minimum)).map(|at| at.found.value - least);
    Ok(!gaps.any(|gap| gap.abs() > DISTINCT && gap < SURROGATE_MARGIN * least))
}

impl Solver<'_> {
    /// Each stage takes what those before it have left unsolved or in doubt.
    pub fn solve(&mut self, problems: &mut [Problem]) -> Result<()> {
        let has_second = self.parts.iter().all(|part| part.saddle.dimensions().has_second);
        if self.surface.properties.per_variable >= FROZEN_TERMS || !has_second {
            self.try_frozen_hessian(problems)?;
        }
        if !has_second {
            return self.discard_doubtful(problems);
        }
        self.try_newton(problems)?;
        self.multistart(self.doubtful(problems)?, problems)
    }

    /// For parts that are in single precision. Whatever is not easy is left unsolved.
    pub fn try_single_precision(&mut self, problems: &mut [Problem]) -> Result<()> {
        let jobs = Vec::from_iter((0..problems.len()).map(|k| job(problems, k, None)));
        store(self.run(&jobs, Route::SinglePrecision, self.tolerance())?, problems);
        self.discard_doubtful(problems)
    }

    fn tolerance(&self) -> f64 {
        if self.is_replicate() { REPLICATE_TOLERANCE } else { LANE_TOLERANCE }
    }

    fn policy<'a>(&self, problem: &'a Problem) -> Policy<'a> {
        Policy { search: &problem.constraint.search, is_replicate: self.is_replicate() }
    }

    /// A far target is not visited: it is enough that the ceiling is crossed on the way.
    fn try_frozen_hessian(&mut self, problems: &mut [Problem]) -> Result<()> {
        if self.is_replicate() || !problems.iter().all(|each| each.constraint.is_affine()) {
            return Ok(());
        }
        let (mut far, mut near) = (Vec::new(), Vec::new());
        for k in 0..problems.len() {
            match problems[k].ceiling_crossing() {
                Some(goal) => far.push(Job { goal, ..job(problems, k, None) }),
                None => near.push(job(problems, k, None)),
            }
        }
        let mut results = self.run(&far, Route::FrozenHessian, CEILING_TOLERANCE)?;
        let heading = |k: usize| problems[k].constraint.heading()[0];
        results.retain(|each| each.is(Minimum) && each.offset * heading(each.index) < 0.0);
        results.iter_mut().for_each(|crossing| crossing.found.end = Above);
        let are_ends = near.iter().all(|job| matches!(job.goal, Goal::Crossing { .. }));
        let tolerance = if are_ends { END_TOLERANCE } else { LANE_TOLERANCE };
        results.extend(self.run(&near, Route::FrozenHessian, tolerance)?);
        store(results, problems);
        Ok(())
    }

    fn try_newton(&mut self, problems: &mut [Problem]) -> Result<()> {
        // Full steps would only overshoot a target that is far beyond its ceiling.
        let from = |k: usize| problems[k].ceiling_crossing().map(|_| self.origin.clone());
        let open = (0..problems.len()).filter(|&k| problems[k].result.is(Unsolved));
        let jobs = Vec::from_iter(open.map(|k| job(problems, k, from(k))));
        store(self.run(&jobs, Route::Newton, self.tolerance())?, problems);
        Ok(())
    }

    fn doubtful(&self, problems: &[Problem]) -> Result<Vec<usize>> {
        let mut doubtful = Vec::new();
        for (k, each) in problems.iter().enumerate().filter(|each| !each.1.result.is(Unsolved)) {
            if self.policy(each).is_doubtful(each.result.found, each.goal != Goal::Free)? {
                doubtful.push(k);
            }
        }
        Ok(doubtful)
    }

    fn discard_doubtful(&self, problems: &mut [Problem]) -> Result<()> {
        self.doubtful(problems)?.iter().for_each(|&k| problems[k].result.found.end = Unsolved);
        Ok(())
    }

    fn multistart(&mut self, mut open: Vec<usize>, problems: &mut [Problem]) -> Result<()> {
        open.iter().for_each(|&k| problems[k].result.found.route = Route::Multistart);
        for _ in 0..MAX_BRANCHES {
            // Where another branch is lower at a crossing, the crossing is further out along it.
            let is_end = |at: &LaneResult| matches!(problems[at.index].goal, Goal::Crossing { .. });
            let (ends, mut lower): (Vec<_>, _) =
                self.lower_minima(&mut open, problems)?.partition(is_end);
            let jobs =
                Vec::from_iter(ends.into_iter().map(|at| job(problems, at.index, Some(at.point))));
            for mut end in self.run(&jobs, Route::Multistart, self.tolerance())? {
                match end.is(Minimum) && end.offset.abs() > problems[end.index].result.offset.abs()
                {
                    true => open.push(end.index),
                    false => end.found.end = Unsolved,
                }
                lower.push(end);
            }
            store(lower, problems);
        }
        open.into_iter().for_each(|k| problems[k].result.found.end = Unsolved);
        Ok(())
    }

    /// Empties `open`, and gives the least of any minima that further starts find below their results.
    fn lower_minima(
        &mut self,
        open: &mut Vec<usize>,
        problems: &[Problem],
    ) -> Result<impl Iterator<Item = LaneResult> + use<>> {
        let (mut lower, tolerance) = (BTreeMap::new(), self.tolerance());
        for stage in 0..2 {
            let mut jobs = Vec::new();
            for k in open.drain(..) {
                jobs.extend(self.starts(
                    problems,
                    lower.get(&k).unwrap_or(&problems[k].result),
                    stage,
                )?);
            }
            for other @ LaneResult { index: k, found, .. } in
                self.run(&jobs, Route::Multistart, tolerance)?
            {
                let gap = found.value - lower.get(&k).unwrap_or(&problems[k].result).found.value;
                if other.is(Minimum) && gap.abs() > (DISTINCT + tolerance) * found.value.max(1.0) {
                    open.extend((stage == 0 && open.last() != Some(&k)).then_some(k));
                    lower.extend((gap < 0.0).then_some((k, other)));
                }
            }
        }
        Ok(lower.into_values())
    }

    /// The focused starts for the problem of a result: at stage 0 the first rounds, and then the rest.
    fn starts<'a>(&self, all: &'a [Problem], best: &LaneResult, stage: u8) -> Result<Vec<Job<'a>>> {
        let (problem, Surface { lowest, root, properties, .. }) = (&all[best.index], self.surface);
        let (goal, shift) = match problem.goal {
            Goal::Crossing { .. } => {
                (Goal::Target(f64::INFINITY), std::slice::from_ref(&problem.result.offset))
            }
            goal => (goal, problem.shift),
        };
        let (policy, value) = (self.policy(problem), best.found.value);
        let rise = (value - lowest.value).min(properties.total).max(RAY_RISE);
        let ([few, many], mut jobs) = (policy.focused_rounds(), Vec::new());
        for round in if stage == 0 { 0..few } else { few..many } {
            for start in policy.focused_round(round)? {
                let (way, level, from) = match start {
                    Start::Ray(way, multiple) => (way, lowest.value + multiple * rise, None),
                    Start::Jump(way, length) if best.is(Minimum) => {
                        (way, value + length * rise, Some(best.point.clone()))
                    }
                    _ => continue,
                };
                let phase = Phase::Displacing { level, is_constrained: from.is_some() };
                let right_side = Some(&lowest.gauss_newton * (&**root * way));
                jobs.push(Job { goal, shift, phase, right_side, ..job(all, best.index, from) });
            }
        }
        Ok(jobs)
    }
}
