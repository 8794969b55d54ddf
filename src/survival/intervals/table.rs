//! The pointwise intervals of a whole curve. The hazards at an end are foretold by those at an
//! earlier and a later time, so the times are taken by halves, and most searches end where they start.

use super::support::through;
use super::{Survival, Turnbull};
use crate::parallel::{self, pieces};
use crate::profile::prelude::*;
use crate::survival::ends::both_sides;

/// How far the statistic at an end may be from its critical value, for each unit of that.
const SLACK: f64 = 5e-8;
/// The tasks that each side's times are shared among.
const TASKS: usize = 8;
/// So many hazards are nearly sure to include a positive one.
const NEIGHBOURS: usize = 8;

/// H at an end, and how many of its hazards were fixed.
type Solved = Option<(Vec<f64>, usize)>;

/// H at the end for a time between two. Outside those, it is a mixture of theirs. Between them, the
/// hazards up to this time are tilted as at the later end and the rest are as at the earlier, each
/// scaled as the mixture scales its neighbours.
fn between(earlier: &Solved, later: &Solved, fixed: usize) -> Option<Vec<f64>> {
    let (&(ref a, first), &(ref b, last)) = (earlier.as_ref()?, later.as_ref()?);
    let sums = |from: usize, to: usize| [a[to] - a[from], b[to] - b[from]];
    let tilt = |to: usize| sums(first, to)[1] - sums(first, to)[0];
    let share = Some(tilt(fixed) / tilt(last)).filter(|share| (0.0..=1.0).contains(share))?;
    let mixed = |[a, b]: [f64; 2]| (1.0 - share) * a + share * b;
    let scale = |sums: [f64; 2], k: usize| if sums[k] > 0.0 { mixed(sums) / sums[k] } else { 1.0 };
    let before = scale(sums(first.saturating_sub(NEIGHBOURS), first), 1);
    let after = scale(sums(last, (last + NEIGHBOURS).min(a.len() - 1)), 0);
    let mut sum = 0.0;
    let next = |j: usize| {
        sum += match sums(j, j + 1) {
            both if j < first || j >= last => mixed(both),
            [_, tilted] if j < fixed => tilted * before,
            [plain, _] => plain * after,
        };
        sum
    };
    Some(std::iter::once(0.0).chain((0..a.len() - 1).map(next)).collect())
}

struct Side<'a> {
    sign: f64,
    critical: f64,
    profiles: &'a [Survival],
    ends: Vec<f64>,
}

impl Side<'_> {
    fn solve(&mut self, k: usize, earlier: &Solved, later: &Solved) -> Result<Solved> {
        let (profile, fixed) = (&self.profiles[k], self.profiles[k].hazards.fixed);
        let found = profile.end_near(self.sign, self.critical, between(earlier, later, fixed))?;
        self.ends[k] = found.0;
        Ok(found.1.map(|hazards| (hazards, fixed)))
    }

    /// Solves the times strictly between two that are solved.
    fn fill(&mut self, earlier: (usize, &Solved), later: (usize, &Solved)) -> Result<()> {
        let k = earlier.0.midpoint(later.0);
        if k == earlier.0 {
            return Ok(());
        }
        let middle = self.solve(k, earlier.1, later.1)?;
        self.fill(earlier, (k, &middle))?;
        self.fill((k, &middle), later)
    }

    fn all(mut self) -> Result<Vec<f64>> {
        let last = self.ends.len() - 1;
        let earlier = self.solve(0, &None, &None)?;
        let later = if last > 0 { self.solve(last, &None, &None)? } else { None };
        self.fill((0, &earlier), (last, &later))?;
        Ok(self.ends)
    }
}

impl Turnbull {
    /// The lower and upper ends at some of the curve's own times, in order.
    pub fn pointwise(self: &Arc<Self>, times: &[f64], critical: f64) -> Result<[Vec<f64>; 2]> {
        room_for(self.counts.len(), 120 * parallel::threads())?;
        // Under upper limits, the last time has a support of its own.
        let is_apart =
            |&time: &f64| self.windows.upper.is_some() && self.windows.end_by(&self.counts, time);
        let cuts = &times[..times.len() - usize::from(times.last().is_some_and(is_apart))];
        let support = self.windows.support(&self.counts, cuts);
        let start = self.start(&support);
        let profile = |&time: &f64| {
            let hazards = support.hazards.with_fixed(through(&support.intervals, time));
            Survival {
                slack: SLACK * critical,
                ..Survival::new(self, time, hazards, start.clone())
            }
        };
        // One support serves every time until a hazard could be infinite.
        let shared: Vec<Survival> =
            cuts.iter().map(profile).take_while(|each| !each.hazards.has_free_end()).collect();
        let tasks: Vec<_> = pieces(0..shared.len(), shared.len().div_ceil(TASKS).max(1))
            .chain(pieces(shared.len()..times.len(), 1))
            .collect();
        both_sides(&tasks, |sign, chosen| match shared.get(chosen.clone()) {
            Some(profiles) => {
                Side { sign, critical, profiles, ends: vec![0.0; chosen.len()] }.all()
            }
            None => Ok(vec![self.survival(times[chosen.start])?.end(sign, critical)?]),
        })
    }
}
