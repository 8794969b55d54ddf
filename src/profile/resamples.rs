//! Resamples of a smooth profile, in lockstep.

use crate::profile::prelude::*;
use crate::search::Route;
use crate::search::lockstep::{Constraint, Goal, LaneResult, Part, Problem, Solver, Termination};
use crate::simd::lane_count;

/// Beyond this many units, counts for every lane would take more memory than the data.
const MAX_UNITS: usize = 1 << 21;
/// The steps of the search for a stretched contour, and the error in its root at which to stop.
const MAX_STRETCHES: usize = 30;
const STRETCH_TOLERANCE: f64 = 1e-5;

/// The factor by which the contour at a statistic is stretched about the resample's centre.
pub type Stretch<'a> = Box<dyn Fn(f64) -> f64 + Sync + 'a>;

/// The hypothesis that a search's map is at `value`.
pub struct Hypothesis<'a> {
    pub search: Search,
    pub value: Vector,
    pub stretch: Option<Stretch<'a>>,
}

impl<'a> Hypothesis<'a> {
    pub fn new(search: Search, value: Vector) -> Self {
        Self { search, value, stretch: None }
    }

    /// Its statistic in each resample of a profile. What lanes cannot solve is refitted.
    pub fn replicator<P: Resampling + ?Sized>(self, profile: &'a P) -> Result<Replicator<'a>> {
        match profile.sources()? {
            Some(sources) => self.drawn_from(sources, replicate_in_full(profile)),
            None => Ok(replicate_in_full(profile)),
        }
    }

    pub fn drawn_from(
        self,
        sources: Vec<Source<'a>>,
        refit: Replicator<'a>,
    ) -> Result<Replicator<'a>> {
        let Self { search, value, stretch } = self;
        let is_small = sources.iter().all(|(urn, _)| urn.rows() <= MAX_UNITS);
        let parts = if is_small && search.has_lanes()? { search.surface.parts()? } else { None };
        let Some(parts) = parts.map(<[_]>::to_vec) else { return Ok(refit) };
        // The search for a stretched contour needs values that are smooth in the target.
        let single = if stretch.is_none() {
            Part::in_single_precision(&parts, &search.surface)
        } else {
            None
        };
        let constraint = Constraint::new(search, &value);
        Ok(Box::new(move |streams, out| {
            let counts = |key: u64, part: usize, counts: &mut [f64]| {
                let (urn, path) = &sources[part];
                let stream = path.iter().fold(Stream(key), |stream, &child| stream.child(child));
                urn.fill(&mut stream.generator(), counts)
            };
            let surface = &constraint.search.surface;
            let solver = |parts| Solver::new(surface, parts, value.len(), Some(&counts));
            let mut single = single.as_deref().map(solver).transpose()?;
            let mut double = solver(&parts)?;
            let first = single.as_mut().unwrap_or(&mut double);
            let floor =
                -1e-4 - if stretch.is_none() { 10.0 * first.allow_early_stop() } else { 0.0 };
            let mut batch = Resamples { single, double, constraint: &constraint, streams };
            out.copy_from_slice(&batch.statistics(stretch.as_ref())?);
            // One that is well below zero shows that the resample's lowest value was missed.
            out.iter_mut().for_each(|statistic| {
                *statistic = if *statistic > floor { statistic.max(0.0) } else { f64::NAN }
            });
            surface.record(Route::Descent, out.iter().filter(|each| each.is_nan()).count());
            fill_gaps(&refit, streams, out)
        }))
    }
}

/// Some resamples. A statistic that is not found is NaN.
struct Resamples<'a> {
    /// What single precision leaves unsolved is solved again in double.
    single: Option<Solver<'a>>,
    double: Solver<'a>,
    constraint: &'a Constraint,
    streams: &'a [Stream],
}

fn value(result: &LaneResult) -> f64 {
    if result.is(Termination::Unsolved) { f64::NAN } else { result.found.value }
}

impl Resamples<'_> {
    /// For each of these resamples, the least value with its target moved by this much.
    fn solve<'b>(
        &mut self,
        goal: Goal,
        chosen: impl Iterator<Item = (usize, &'b [f64])>,
    ) -> Result<Vec<LaneResult>> {
        let Self { constraint, streams, .. } = *self;
        let problem = |(k, shift): (usize, _)| Problem {
            shift,
            key: streams[k].0,
            ..Problem::new(constraint, goal)
        };
        let mut problems: Vec<Problem> = chosen.map(problem).collect();
        self.single.iter_mut().try_for_each(|single| single.try_single_precision(&mut problems))?;
        self.double.solve(&mut problems)?;
        let results: Vec<_> = problems.into_iter().map(|problem| problem.result).collect();
        for route in Route::ALL {
            let solved = results.iter().filter(|each| !each.is(Termination::Unsolved));
            constraint
                .search
                .surface
                .record(route, solved.filter(|each| each.found.route == route).count());
        }
        Ok(results)
    }

    fn all(&mut self, goal: Goal) -> Result<Vec<LaneResult>> {
        self.solve(goal, (0..self.streams.len()).map(|k| (k, &[][..])))
    }

    /// With surplus equations or a stretch, a resample is solved more than once. Long ones go a
    /// laneful at a time, so that each is still in its lane, and need not be drawn again.
    fn statistics(&mut self, stretch: Option<&Stretch>) -> Result<Vec<f64>> {
        let (surface, streams) = (&self.constraint.search.surface, self.streams);
        let is_kept = (surface.has_floor() || stretch.is_some()) && surface.has_many_terms();
        let mut statistics = Vec::with_capacity(streams.len());
        for some in streams.chunks(if is_kept { lane_count() } else { streams.len().max(1) }) {
            self.streams = some;
            statistics.extend(match stretch {
                Some(stretch) => self.stretched(stretch)?,
                None => self.rises()?,
            });
        }
        Ok(statistics)
    }

    fn rises(&mut self) -> Result<Vec<f64>> {
        let mut statistics: Vec<f64> =
            self.all(Goal::Target(f64::INFINITY))?.iter().map(value).collect();
        if self.constraint.search.surface.has_floor() {
            statistics
                .iter_mut()
                .zip(self.all(Goal::Free)?)
                .filter(|(statistic, _)| statistic.is_finite())
                .for_each(|(statistic, free)| *statistic -= value(&free));
        }
        Ok(statistics)
    }

    /// The contour whose stretched image passes through the target: a secant search in the root of
    /// its statistic, kept within a bracket, for every resample at once.
    fn stretched(&mut self, stretch: &Stretch) -> Result<Vec<f64>> {
        let (centres, mut open) = (self.all(Goal::Free)?, Vec::new());
        let mut statistics = vec![f64::NAN; centres.len()];
        for (k, centre) in
            centres.iter().enumerate().filter(|(_, centre)| centre.is(Termination::Minimum))
        {
            let way = self.double.residual(self.constraint, centre)?;
            let root = way.iter().map(|each| each * each).sum::<f64>().sqrt();
            // The root being tried, the bracket, and the last root with its excess.
            open.push((k, way, root, [0.0, f64::INFINITY], (0.0, -root)));
        }
        for _ in 0..MAX_STRETCHES {
            let moved = |way: &[f64], root: f64| {
                way.iter().map(|each| each * (1.0 - 1.0 / stretch(root * root))).collect()
            };
            let shifts: Vec<Vec<f64>> =
                open.iter().map(|(_, way, root, ..)| moved(way, *root)).collect();
            let chosen = open.iter().zip(&shifts).map(|(each, shift)| (each.0, &shift[..]));
            let mut found = self.solve(Goal::Target(f64::INFINITY), chosen)?.into_iter();
            open.retain_mut(|(k, _, root, bracket, last)| {
                let rise =
                    found.next().map_or(f64::NAN, |found| value(&found)) - value(&centres[*k]);
                let excess = *root - rise.abs().sqrt();
                let next = *root - excess * (*root - last.0) / (excess - last.1);
                // The next trial would move the target, and so the root, by about this much.
                let change =
                    rise.abs().sqrt() * (stretch(*root * *root) / stretch(rise.abs()) - 1.0);
                let error = excess.abs().min(change.abs());
                if error < STRETCH_TOLERANCE {
                    statistics[*k] = rise;
                }
                bracket[usize::from(excess > 0.0)] = *root;
                let halved = (0.5 * (bracket[0] + bracket[1])).min(2.0 * *root + 1.0);
                (*last, *root) = (
                    (*root, excess),
                    if bracket[0] < next && next < bracket[1] { next } else { halved },
                );
                error >= STRETCH_TOLERANCE
            });
        }
        Ok(statistics)
    }
}
