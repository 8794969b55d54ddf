//! From problems to answers: a first minimum for each, and further starts for those in doubt.

use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rand_xoshiro::rand_core::SeedableRng;

use super::constraint::Constraint;
use super::lane::{Goal, Phase, Termination};
use super::solver::{Job, LaneResult, Solver};
use crate::error::Result;
use crate::linalg::Vector;
use crate::search::tuning::*;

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
    fn far_side(self) -> Option<Goal> {
        let Goal::Target(level @ ..=f64::MAX) = self.goal else { return None };
        let heading = self.constraint.heading();
        (heading.len() == 1 && heading[0].powi(2) > level)
            .then(|| Goal::Crossing { sign: heading[0].signum(), level })
    }

    fn job(self) -> Job<'a> {
        let Self { constraint, goal, shift, key } = self;
        Job {
            constraint,
            goal,
            key,
            shift: shift.to_vec(),
            phase: Phase::Bold,
            from: None,
            push: None,
        }
    }
}

impl Solver<'_> {
    pub fn solve(&mut self, problems: &[Problem]) -> Result<Vec<LaneResult>> {
        let tolerance = self.care().tolerance;
        let mut found = match self.is_paired {
            true => {
                self.run(&Vec::from_iter(problems.iter().map(|each| each.job())), tolerance, false)?
            }
            false => self.with_frozen_hessian(problems)?,
        };
        let open: Vec<usize> = (0..problems.len())
            .filter(|&k| found[k].termination == Termination::Unsolved)
            .collect();
        if self.is_paired || !self.has_second() {
            // With no further starts to be had, whatever is in doubt is left to the next stage.
            for (problem, found) in problems.iter().zip(&mut found) {
                if self.is_doubtful(problem, found)? {
                    found.termination = Termination::Unsolved;
                }
            }
            return Ok(found);
        }
        // Whole steps would only overshoot a target that is far beyond its ceiling.
        let first = |k: usize| match problems[k].far_side() {
            Some(_) => Job {
                phase: Phase::Following,
                from: Some(self.origin.clone()),
                ..problems[k].job()
            },
            None => problems[k].job(),
        };
        let jobs: Vec<Job> = open.iter().copied().map(first).collect();
        open.iter()
            .zip(self.run(&jobs, tolerance, false)?)
            .for_each(|(&k, first)| found[k] = first);
        let mut open = Vec::new();
        for k in 0..problems.len() {
            if self.is_doubtful(&problems[k], &found[k])? {
                open.push(k);
            }
        }

        for _ in 0..MAX_BRANCHES {
            // Where another branch is lower at a crossing, the crossing is further out along it.
            let mut moved = Vec::new();
            for (k, lower) in open.iter().copied().zip(self.explore(problems, &found, &open)?) {
                match (problems[k].goal, lower) {
                    (Goal::Crossing { .. }, Some(lower)) => moved.push((
                        k,
                        Job {
                            phase: Phase::Following,
                            from: Some(lower.point),
                            ..problems[k].job()
                        },
                    )),
                    (_, Some(lower)) => found[k] = lower,
                    (_, None) => {}
                }
            }
            let jobs: Vec<Job>;
            (open, jobs) = moved.into_iter().unzip();
            for (&k, further) in open.iter().zip(self.run(&jobs, tolerance, false)?) {
                let is_further = further.offset.abs() > found[k].offset.abs();
                found[k] = if is_further { further } else { LaneResult::unsolved() };
            }
            open.retain(|&k| found[k].termination == Termination::Minimum);
        }
        open.into_iter().for_each(|k| found[k] = LaneResult::unsolved());
        Ok(found)
    }

    /// The least value of a stand-in for a costly objective near θ, if every start agrees on it.
    /// The stand-in stays there, so the starts cost no evaluations.
    pub fn only_minimum(mut self, problem: Problem, theta: &Vector) -> Result<Option<f64>> {
        self.anchor = Some(theta.clone());
        let Care { tolerance, rounds, .. } = self.care();
        let first = self.run(&[problem.job()], tolerance, false)?.remove(0);
        if first.termination != Termination::Minimum {
            return Ok(None);
        }
        let pushes = problem.constraint.pushes()?;
        let jobs = (0..rounds[0])
            .flat_map(|round| self.starts(problem, &first, &first, pushes.get(round), round));
        let rivals = self.run(&jobs.collect::<Vec<_>>(), tolerance, false)?;
        let is_near = |rival: &LaneResult| {
            (DISTINCT..RIVAL_SHARE * first.value).contains(&(rival.value - first.value))
                || rival.value < first.value - DISTINCT
        };
        Ok((!rivals
            .iter()
            .any(|rival| rival.termination == Termination::Minimum && is_near(rival)))
        .then_some(first.value))
    }

    /// The first stage, where terms are many. A far target is not visited: it is enough that the
    /// ceiling is crossed on the way.
    fn with_frozen_hessian(&mut self, problems: &[Problem]) -> Result<Vec<LaneResult>> {
        let mut found = vec![LaneResult::unsolved(); problems.len()];
        let is_affine = problems.iter().all(|problem| problem.constraint.is_affine());
        let is_large =
            self.surface.objective.size().per_variable >= FROZEN_TERMS || !self.has_second();
        if self.counts.is_some() || !is_affine || !is_large {
            return Ok(found);
        }
        let (mut far, mut jobs) = (Vec::new(), Vec::new());
        for (k, problem) in problems.iter().enumerate() {
            if let Some(goal) = problem.far_side() {
                far.push(k);
                jobs.push(Job { goal, ..problem.job() });
            }
        }
        for (k, crossing) in far.into_iter().zip(self.run(&jobs, CEILING_TOLERANCE, true)?) {
            if crossing.termination == Termination::Minimum
                && crossing.offset * problems[k].constraint.heading()[0] < 0.0
            {
                found[k] = LaneResult { termination: Termination::Above, ..crossing };
            }
        }
        let near: Vec<usize> =
            (0..problems.len()).filter(|&k| problems[k].far_side().is_none()).collect();
        let jobs: Vec<Job> = near.iter().map(|&k| problems[k].job()).collect();
        let is_end = |job: &Job| matches!(job.goal, Goal::Crossing { .. });
        let tolerance = if jobs.iter().all(is_end) { END_TOLERANCE } else { CARE.tolerance };
        near.into_iter()
            .zip(self.run(&jobs, tolerance, true)?)
            .for_each(|(k, first)| found[k] = first);
        Ok(found)
    }

    /// Whether a lower minimum may lie elsewhere.
    fn is_doubtful(&self, problem: &Problem, found: &LaneResult) -> Result<bool> {
        let (surface, search) = (self.surface, &problem.constraint.search);
        let (size, rise) = (surface.objective.size(), found.value - surface.lowest.value);
        let is_fixed = problem.goal != Goal::Free && search.rank() == surface.root.ncols();
        if search.is_convex()
            || is_fixed
            || found.termination == Termination::Unsolved
            || rise < SAFE_RISE.min(SAFE_RISE_EACH * size.total)
        {
            return Ok(false);
        }
        let is_few = size.per_variable < FEW_TERMS;
        let is_dominated =
            || Ok(rise > DOMINANT_COST && !surface.dominant_directions()?.is_empty());
        match found.termination {
            Termination::Outside => Ok(true),
            Termination::Above => Ok(is_few || is_dominated()?),
            _ if self.counts.is_some() => {
                Ok(!found.is_strongly_convex || search.is_strained(found.weight_change))
            }
            _ if rise > FAR_RISE
                && size.per_variable >= MANY_TERMS
                && problem.constraint.is_affine() =>
            {
                is_dominated()
            }
            _ => Ok(!found.is_strongly_convex
                || (found.weight_change > STRAIN.1 && size.per_variable < MANY_TERMS)
                || is_dominated()?),
        }
    }

    /// For each of these problems, a minimum lower than the one found, if further starts give one.
    /// There are more starts once any has ended elsewhere.
    fn explore(
        &mut self,
        problems: &[Problem],
        found: &[LaneResult],
        chosen: &[usize],
    ) -> Result<Vec<Option<LaneResult>>> {
        let mut lower: Vec<Option<LaneResult>> = vec![None; chosen.len()];
        let mut open: Vec<usize> = (0..chosen.len()).collect();
        let Care { rounds: [few, many], tolerance, .. } = self.care();
        for rounds in [0..few, few..many] {
            let (mut owners, mut jobs) = (Vec::new(), Vec::new());
            for &index in &open {
                let (problem, first) = (problems[chosen[index]], &found[chosen[index]]);
                let best = lower[index].as_ref().unwrap_or(first);
                let pushes = problem.constraint.pushes()?;
                for round in rounds.clone() {
                    jobs.extend(self.starts(problem, first, best, pushes.get(round), round));
                }
                owners.resize(jobs.len(), index);
            }
            open.clear();
            for (index, rival) in owners.into_iter().zip(self.run(&jobs, tolerance, false)?) {
                let best = lower[index].as_ref().unwrap_or(&found[chosen[index]]);
                let margin = (DISTINCT + tolerance) * rival.value.max(1.0);
                let is_new = rival.termination == Termination::Minimum
                    && (rival.value - best.value).abs() > margin;
                if is_new && open.last() != Some(&index) {
                    open.push(index);
                }
                if is_new && rival.value < best.value {
                    lower[index] = Some(rival);
                }
            }
        }
        Ok(lower)
    }

    /// A round of starts: both ways along a direction, from the lowest point and from the best.
    fn starts<'a>(
        &self,
        problem: Problem<'a>,
        first: &LaneResult,
        best: &LaneResult,
        push: Option<&Vector>,
        round: usize,
    ) -> Vec<Job<'a>> {
        let (lowest, total) = (self.surface.lowest.value, self.surface.objective.size().total);
        let push = push.cloned().unwrap_or_else(|| {
            self.surface
                .force(&self.surface.random_direction(&mut Generator::seed_from_u64(round as u64)))
        });
        let (goal, shift) = match problem.goal {
            Goal::Crossing { .. } => (Goal::Target(f64::INFINITY), vec![first.offset]),
            goal => (goal, problem.shift.to_vec()),
        };
        let rise = (best.value - lowest).min(total).max(RAY_RISE);
        let mut jobs = Vec::new();
        for sign in [1.0, -1.0] {
            let job = |level: f64, from: Option<Vec<f64>>| {
                let phase = Phase::Pushed { level, is_held: from.is_some() };
                Job {
                    goal,
                    shift: shift.clone(),
                    phase,
                    from,
                    push: Some(&push * sign),
                    ..problem.job()
                }
            };
            jobs.push(job(lowest + rise, None));
            if best.termination == Termination::Minimum && round >= self.care().first_held {
                jobs.push(job(
                    best.value + JUMPS[round % JUMPS.len()] * rise,
                    Some(best.point.clone()),
                ));
            }
        }
        jobs
    }
}
