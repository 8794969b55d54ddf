//! Many questions at once. Those that share an objective are tried in lockstep.

use std::sync::Arc;

use super::lockstep::{Constraint, Goal, LaneResult, Problem, Solver, Termination};
use super::objective::{Optimum, Size};
use super::surface::{Search, Surface};
use super::tuning::*;
use crate::convergence::Status;
use crate::error::Result;
use crate::linalg::Vector;
use crate::parallel;
use crate::simd::MAX_LANES;

#[derive(Clone)]
pub enum Question {
    /// The least rise at this target. It is enough to know that it is above the ceiling.
    Test { value: Vector, ceiling: f64 },
    /// The target of a scalar map, on the side `sign`, at which the least rise is `critical`.
    End { sign: f64, critical: f64 },
}

impl Search {
    /// Whether lanes are the better first stage. A convex problem is as quick for the descent,
    /// which proves more.
    fn suits_lanes(&self, question: &Question) -> Result<bool> {
        let (rank, Surface { objective, map, root, .. }) = (self.rank(), &self.surface);
        if !self.is_regular()
            || rank != self.centre.len()
            || rank == root.ncols()
            || self.is_convex()
        {
            return Ok(false);
        }
        let (Size { total, per_variable }, is_direct) =
            (objective.size(), objective.is_direct() && map.is_affine());
        let is_suited = match question {
            Question::End { critical, .. } => {
                is_direct && (DISTINCT..f64::INFINITY).contains(critical)
            }
            Question::Test { value, .. } => {
                let distance = (&self.scaling * (value - &self.centre)).norm();
                let is_far = distance * distance > FAR_RISE && per_variable >= MANY_TERMS;
                distance > 0.0
                    && (is_direct || (is_far && total <= MAX_COPIED && !objective.is_costly()))
            }
        };
        // Few terms that are not connected have far branches that only the descent looks for.
        let is_plain = objective.is_connected() || per_variable >= FEW_TERMS;
        Ok(is_suited && is_plain && self.surface.parts()?.is_some())
    }
}

/// The answers that lanes can give. For an end, the optimum's `statistic` holds the target.
pub fn in_lockstep(questions: &[Option<(&Search, Question)>]) -> Result<Vec<Option<Optimum>>> {
    let mut groups: Vec<Vec<(usize, &Search, &Question)>> = Vec::new();
    for (index, question) in questions.iter().enumerate() {
        let Some((search, question)) = question else { continue };
        if !search.suits_lanes(question)? {
            continue;
        }
        let is_alike = |group: &&mut Vec<(usize, &Search, &Question)>| {
            Arc::ptr_eq(&group[0].1.surface.lowest, &search.surface.lowest)
                && group[0].1.rank() == search.rank()
        };
        match groups.iter_mut().rev().find(is_alike) {
            Some(group) => group.push((index, search, question)),
            None => groups.push(vec![(index, search, question)]),
        }
    }
    let batches: Vec<_> = groups.iter().flat_map(|group| group.chunks(MAX_LANES)).collect();
    let mut answers = vec![None; questions.len()];
    for (batch, found) in
        batches.iter().zip(parallel::tracked(batches.len(), 1, |k| solve(batches[k]))?)
    {
        batch.iter().zip(found).for_each(|(question, answer)| answers[question.0] = answer);
    }
    Ok(answers)
}

/// Whether the answer may be on a far branch, which only the descent looks for.
fn needs_descent(surface: &Surface, found: &LaneResult) -> Result<bool> {
    let (is_connected, rise) =
        (surface.objective.is_connected(), found.value - surface.lowest.value);
    let is_dominated = || Ok(!surface.dominant_directions()?.is_empty());
    let is_small = surface.root.ncols() <= FEW_VARIABLES;
    let is_linear =
        surface.parts()?.unwrap_or_default().iter().all(|part| part.saddle.dimensions().is_linear);
    let per_variable = surface.objective.size().per_variable;
    let curved = if per_variable < SCANT_TERMS { 0.0 } else { REMOTE_RISE_IF_CURVED };
    let remote = if is_linear { REMOTE_RISE } else { curved };
    match found.termination {
        Termination::Outside if is_connected => is_dominated(),
        Termination::Outside => Ok(true),
        Termination::Minimum if rise > remote && is_small => {
            Ok(per_variable < MANY_TERMS || is_dominated()?)
        }
        _ if rise < DOMINANT_COST || (is_connected && (is_linear || !is_small)) => Ok(false),
        _ => is_dominated(),
    }
}

fn solve(batch: &[(usize, &Search, &Question)]) -> Result<Vec<Option<Optimum>>> {
    let (surface, rank) = (&batch[0].1.surface, batch[0].1.rank());
    let lowest = surface.lowest.value;
    let constraints: Vec<_> = (batch.iter())
        .map(|(_, search, question)| match question {
            Question::Test { value, .. } => Constraint::new((*search).clone(), value),
            Question::End { .. } => Constraint::new((*search).clone(), &search.centre),
        })
        .collect();
    let goal = |search: &Search, question: &Question| match *question {
        Question::Test { ceiling, .. } if surface.objective.is_connected() => {
            Goal::Target(lowest + CEILING_MARGIN * ceiling)
        }
        Question::Test { .. } => Goal::Target(f64::INFINITY),
        Question::End { sign, critical } => {
            Goal::Crossing { sign: sign * search.scaling[0].signum(), level: lowest + critical }
        }
    };
    let problems: Vec<_> = (batch.iter().zip(&constraints))
        .map(|((_, search, question), constraint)| Problem {
            constraint,
            goal: goal(search, question),
            shift: &[],
            key: 0,
        })
        .collect();
    let mut solver = Solver::new(surface, surface.parts()?.unwrap_or_default(), rank, None)?;
    let mut answers = solver.solve(&problems)?;
    for found in &mut answers {
        if needs_descent(surface, found)? {
            found.termination = Termination::Unsolved;
        }
    }
    let answers = answers.into_iter().zip(batch);
    Ok(answers
        .map(|(found, (_, search, question))| match (found.termination, question) {
            (Termination::Minimum, Question::End { .. }) => Some(Optimum::converged(
                search.centre[0] + found.offset / search.scaling[0],
                Vec::new(),
            )),
            (Termination::Minimum, _) => Some(solver.optimum(&found).above(lowest)),
            (Termination::Outside, _) if search.surface.map.is_affine() => Some(Optimum::outside()),
            (Termination::Above, Question::Test { ceiling, .. }) => {
                Some(Optimum { status: Status::Above, ..Optimum::converged(*ceiling, Vec::new()) })
            }
            _ => None,
        })
        .collect())
}
