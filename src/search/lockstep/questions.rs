//! Many questions at once. Those that share an objective are tried in lockstep.

use super::{Constraint, Goal, LaneResult, Problem, Solver};
use crate::parallel;
use crate::search::prelude::*;
use crate::simd::MAX_LANES;

/// A question, with its index and its search.
type Asked<'a> = (usize, &'a Search, &'a Question);

/// The answers that lanes can give. For an end, the optimum's `statistic` holds the target.
pub fn answer(questions: &[Option<(&Search, Question)>]) -> Result<Vec<Option<Optimum>>> {
    let mut groups: Vec<Vec<Asked>> = Vec::new();
    for (index, question) in questions.iter().enumerate() {
        let Some((search, question)) = question else { continue };
        if !search.suits_lanes(question)? {
            continue;
        }
        let is_alike = |group: &&mut Vec<Asked>| {
            Arc::ptr_eq(&group[0].1.surface.lowest, &search.surface.lowest)
                && group[0].1.rank() == search.rank()
        };
        match groups.iter_mut().rev().find(is_alike) {
            Some(group) => group.push((index, search, question)),
            None => groups.push(vec![(index, search, question)]),
        }
    }
    let batches: Vec<_> = groups.iter().flat_map(|group| group.chunks(MAX_LANES)).collect();
    let found = parallel::tracked(batches.len(), 1, |k| solve(batches[k]))?;
    let mut answers = vec![None; questions.len()];
    found.into_iter().flatten().for_each(|(index, answer)| answers[index] = Some(answer));
    Ok(answers)
}

fn pose(&(_, search, question): &Asked) -> (Constraint, Goal) {
    let lowest = search.surface.lowest.value;
    let is_connected = search.surface.properties.is_connected;
    let (value, goal) = match question {
        Question::Test { value, ceiling } if is_connected => {
            (value, Goal::Target(lowest + CEILING_MARGIN * ceiling))
        }
        Question::Test { value, .. } => (value, Goal::Target(f64::INFINITY)),
        Question::End { sign, critical } => {
            let sign = sign * search.scaling[0].signum();
            (&search.centre, Goal::Crossing { sign, level: lowest + critical })
        }
    };
    (Constraint::new(search.clone(), value), goal)
}

fn solve(batch: &[Asked]) -> Result<Vec<(usize, Optimum)>> {
    let (surface, rank) = (&batch[0].1.surface, batch[0].1.rank());
    let posed: Vec<_> = batch.iter().map(pose).collect();
    let mut problems = Vec::from_iter(posed.iter().map(|each| Problem::new(&each.0, each.1)));
    let mut solver = Solver::new(surface, surface.parts()?.unwrap_or_default(), rank, None)?;
    let mut answers = Vec::new();
    solver.solve(&mut problems)?;
    for (Problem { result, .. }, &(index, search, question)) in problems.iter().zip(batch) {
        let LaneResult { mut found, offset, .. } = *result;
        // A minimum well above the ceiling need not be known to be the very lowest.
        if let (Termination::Minimum, Question::Test { ceiling, .. }) = (found.end, question)
            && found.value - surface.lowest.value > CEILING_MARGIN * ceiling
            && search.needs_descent(found)?
        {
            let above = Evidence { end: Termination::Above, ..found };
            let policy = Policy { search, is_replicate: false };
            found = if policy.is_doubtful(above, true)? { found } else { above };
        }
        let only = |statistic| Optimum::converged(statistic, Vec::new());
        let answer = match (found.end, question) {
            _ if search.needs_descent(found)? => continue,
            (Termination::Minimum, Question::End { .. }) => {
                only(search.centre[0] + offset / search.scaling[0])
            }
            (Termination::Minimum, _) => solver.optimum(result)?.above(surface.lowest.value),
            (Termination::Outside, _) if search.surface.map.is_affine() => Optimum::outside(),
            (Termination::Above, Question::Test { ceiling, .. }) => {
                Optimum { status: Status::Above, ..only(*ceiling) }
            }
            _ => continue,
        };
        surface.record(found.route, 1);
        answers.push((index, answer));
    }
    Ok(answers)
}
