//! One lane's problem, and how it chooses its next point from Newton's steps.
//!
//! A lane first takes full steps, which is quickest if they converge. If they do not, it starts
//! again and follows its branch within a trust region. The radius is one that has been found to
//! keep the multiplier near its optimum, which also proves the point feasible.

use Phase::*;

use super::newton::{NewtonSystem, report};
use crate::search::policy::Termination::{self, Above, Minimum, Outside, Unsolved};
use crate::search::prelude::*;
use crate::simd::Packs;

#[derive(Clone, Copy, PartialEq, Default)]
pub enum Goal {
    /// The least value with nothing held.
    #[default]
    Free,
    /// The least value at the target, unless the branch passes this ceiling on the way.
    Target(f64),
    /// The furthest that a scalar map goes, in the direction of `sign`, at this value.
    Crossing { sign: f64, level: f64 },
}

#[derive(Clone, Copy, PartialEq, Default)]
pub enum Phase {
    #[default]
    FullSteps,
    /// Toward the lane's unconstrained minimum, which is feasible if anything is.
    Unconstrained,
    /// Along a start's direction, until the value exceeds this level.
    Displacing {
        level: f64,
        is_constrained: bool,
    },
    /// Straight on toward the target, for as long as the value is below this level.
    Approaching(f64),
    TrustRegion,
}

/// What a pass has found at a lane's point.
pub struct Evaluation {
    pub value: f64,
    pub is_valid: bool,
    /// The greatest t of any term.
    pub highest: f64,
    /// The whitened distance to the target.
    pub distance: f64,
}

/// What is the same for every lane.
pub struct Settings {
    pub route: Route,
    pub tolerance: f64,
    pub is_convex: bool,
    /// Whether the objective is a logarithmic barrier, so that a steep slope shows its edge.
    pub is_barrier: bool,
    pub stops_early: bool,
    pub total: f64,
}

#[derive(Clone, Default)]
pub struct Lane {
    pub goal: Goal,
    pub phase: Phase,
    /// What comes after the unconstrained phase.
    later: Phase,
    /// (θ, λ, μ): being tried, and to start again from.
    pub point: Vec<f64>,
    origin: Vec<f64>,
    /// The last good point, with its multiplier corrected, and the way on from it.
    base: Vec<f64>,
    step: Vec<f64>,
    /// That step's length, and the longest allowed.
    length: f64,
    radius: f64,
    /// The squared length of the last full step.
    square: f64,
    has_base: bool,
    corrections: usize,
    in_phase: usize,
    /// How often a surrogate has been moved, and the value on the last.
    recentrings: (usize, f64),
    pub steps: usize,
    /// At an ending: the value, and the multiple of the residual that the last step removed.
    pub value: f64,
    pub share: f64,
}

impl Lane {
    pub fn start(&mut self, goal: Goal, phase: Phase, from: Option<&[f64]>, origin: &[f64]) {
        self.recentrings.0 = 0;
        origin.clone_into(&mut self.origin);
        from.unwrap_or(origin).clone_into(&mut self.point);
        self.base.resize(origin.len(), 0.0);
        self.step.resize(origin.len(), 0.0);
        let is_released = from.is_none() && phase != FullSteps;
        (self.goal, self.steps, self.later) =
            (goal, 0, if is_released { phase } else { TrustRegion });
        self.enter(if is_released { Unconstrained } else { phase });
        if let (Goal::Target(ceiling), TrustRegion) = (goal, phase)
            && ceiling.is_finite()
        {
            self.radius = CEILING_RADIUS * ceiling.sqrt();
        }
    }

    /// Goes on from its minimum, on a surrogate that has been moved there.
    pub fn resume(&mut self) {
        self.recentrings = (self.recentrings.0 + 1, self.value);
        self.enter(FullSteps);
    }

    /// Across a kink, each surrogate can have its minimum near another, with much the same value.
    pub fn is_cycling(&self) -> bool {
        self.recentrings.0 >= CYCLE.0
            && (self.value - self.recentrings.1).abs() < CYCLE.1 * self.value.max(1.0)
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.in_phase, self.corrections, self.has_base) = (phase, 0, 0, false);
        (self.radius, self.square) = (FIRST_RADIUS, f64::INFINITY);
    }

    /// Whether the constraint applies to the next step.
    pub fn is_constrained(&self) -> bool {
        self.goal != Goal::Free
            && !matches!(self.phase, Unconstrained | Displacing { is_constrained: false, .. })
    }

    /// Moves `point`, and says if that is the end.
    pub fn advance(
        &mut self,
        here: &Evaluation,
        newton: &NewtonSystem,
        lane: usize,
        settings: &Settings,
    ) -> Option<Termination> {
        let at = |entry: usize| newton.report.at(entry, lane);
        let (error, decrease, slope, curvature) =
            (at(report::ERROR), at(report::DECREASE), at(report::SLOPE), at(report::CURVATURE));
        let is_valid = here.is_valid && (error + decrease + slope + curvature).is_finite();
        let is_convex = at(report::CONVEX) > 0.0;
        (self.steps, self.in_phase) = (self.steps + 1, self.in_phase + 1);
        if self.steps > MAX_LANE_STEPS
            || (settings.route == Route::SinglePrecision
                && at(report::INFLATION) * SINGLE_PIVOT > 1.0)
            || (is_valid
                && self.has_base
                && error < NEIGHBOURHOOD
                && here.highest > MAX_LANE_CHANGE)
        {
            return Some(Unsolved);
        }
        // This near its branch, a point's value is known well enough to be beyond the ceiling.
        if let (Goal::Target(ceiling), TrustRegion) = (self.goal, self.phase)
            && is_valid
            && is_convex
            && slope > 0.0
            && error + decrease < CEILING_SLACK * ceiling
            && here.value - 2.0 * decrease > ceiling
        {
            self.value = here.value;
            return Some(Above);
        }
        let is_restricted = !matches!(self.phase, FullSteps | Unconstrained);
        if is_restricted && !(is_valid && error < NEIGHBOURHOOD) {
            return self.recover(is_valid.then_some(error), newton, lane);
        }

        let lowest = here.value + error - decrease;
        let share = match self.goal {
            Goal::Crossing { level, .. } if self.is_constrained() => {
                crossing(level - lowest, slope, curvature)
            }
            _ => f64::from(self.is_constrained()),
        };
        let tangent = at(report::TANGENT).max(decrease);
        let normal = share * share * at(report::NORMAL).max(here.distance.powi(2) * PLATEAU);
        let square = error + tangent + normal;
        (self.value, self.share) = (lowest + share * (2.0 * slope + share * curvature), share);
        let mut lengths = [1.0, share];
        let is_predicted = settings.stops_early
            && self.phase == FullSteps
            && square < EARLY_STOP.0
            && (square * square / EARLY_STOP.1..f64::INFINITY).contains(&self.square);
        match self.phase {
            FullSteps | TrustRegion
                if is_valid && (square < settings.tolerance || is_predicted) =>
            {
                self.step(newton, lane, lengths);
                let is_rising = !matches!(self.goal, Goal::Crossing { .. }) || slope > 0.0;
                return Some(if is_convex && is_rising { Minimum } else { Unsolved });
            }
            FullSteps => {
                let is_frozen = settings.route == Route::FrozenHessian;
                let rate = if is_frozen { FROZEN_RATE } else { FULL_RATE };
                let is_far = matches!(self.goal, Goal::Target(ceiling) if self.value > ceiling);
                if !(is_valid && is_convex && square < rate * self.square) || is_far {
                    if is_frozen || settings.route == Route::SinglePrecision {
                        return Some(Unsolved);
                    }
                    self.point.copy_from_slice(&self.origin);
                    self.enter(Unconstrained);
                    return None;
                }
                self.square = square;
            }
            Unconstrained if self.in_phase > MAX_PHASE_STEPS => return Some(Unsolved),
            Unconstrained if !is_valid => return self.recover(None, newton, lane),
            Unconstrained if square < NEIGHBOURHOOD * NEIGHBOURHOOD => {
                self.step(newton, lane, lengths);
                self.enter(self.later);
                return None;
            }
            Unconstrained => self.length = FIRST_RADIUS,
            Approaching(level)
                if here.value < level
                    && normal > NEIGHBOURHOOD
                    && self.in_phase <= MAX_PHASE_STEPS =>
            {
                self.length = normal.sqrt().min(self.radius);
                lengths = [0.0, share * self.length / normal.sqrt()];
            }
            Displacing { level, is_constrained } => {
                if here.value > level || self.in_phase > MAX_PHASE_STEPS {
                    let level = JUMP_CEILING.0 + JUMP_CEILING.1 * level;
                    self.enter(if is_constrained { TrustRegion } else { Approaching(level) });
                    return None;
                }
                self.length = self.radius;
                lengths =
                    [self.radius / tangent.sqrt(), share * (self.radius / normal.sqrt()).min(1.0)];
            }
            TrustRegion | Approaching(_) => {
                self.phase = TrustRegion;
                if let Goal::Target(_) = self.goal {
                    let is_infeasible = slope > INFEASIBLE * (settings.total + here.value)
                        && (settings.is_convex
                            || slope > INFEASIBLE_IN_LANES * settings.total * here.distance);
                    if is_infeasible && decrease < NEAR_BRANCH {
                        self.value = f64::INFINITY;
                        return Some(if settings.is_barrier { Outside } else { Unsolved });
                    }
                }
                // The move along the constraint comes first, and the rest has what is left.
                let along = tangent.sqrt().min(self.radius);
                let across =
                    normal.sqrt().min((self.radius * self.radius - along * along).max(0.0).sqrt());
                self.length = (along * along + across * across).sqrt();
                let cut = |length: f64, square: f64| {
                    if square > 0.0 { length / square.sqrt() } else { 1.0 }
                };
                lengths = [cut(along, tangent), share * cut(across, normal)];
            }
        }
        let is_easy = self.has_base && self.corrections == 0 && error < 0.25 * NEIGHBOURHOOD;
        self.step(newton, lane, lengths);
        if is_easy {
            self.radius = self
                .radius
                .min(RADIUS_GROWTH * self.length.max(FIRST_RADIUS))
                .max(self.length * RADIUS_GROWTH);
        }
        (self.has_base, self.corrections) = (true, 0);
        None
    }

    fn step(&mut self, newton: &NewtonSystem, lane: usize, [along, across]: [f64; 2]) {
        let ([correction, tangent, normal], lanes) =
            (newton.steps.each_ref().map(Packs::flat), newton.lanes);
        let vectors = self.point.iter_mut().zip(&mut self.base).zip(&mut self.step);
        for (j, ((point, base), step)) in vectors.enumerate() {
            let entry = j * lanes + lane;
            *step = along * tangent[entry] + across * normal[entry];
            *base = *point + correction[entry];
            *point = *base + *step;
        }
    }

    /// After a point whose multiplier is far from its optimum: corrects that alone if there is
    /// hope, and otherwise shortens the step.
    fn recover(
        &mut self,
        error: Option<f64>,
        newton: &NewtonSystem,
        lane: usize,
    ) -> Option<Termination> {
        if let Some(error) = error
            && (!self.has_base
                || self.corrections < MAX_CORRECTIONS && error < self.length.powi(2).max(1.0))
        {
            self.corrections += 1;
            (0..self.point.len()).for_each(|j| self.point[j] += newton.steps[0].at(j, lane));
            return None;
        }
        (self.length, self.corrections) = (0.5 * self.length, 1);
        self.radius = self.length;
        for ((point, step), base) in self.point.iter_mut().zip(&mut self.step).zip(&self.base) {
            *step *= 0.5;
            *point = base + *step;
        }
        (!self.has_base || self.length < SHORTEST_STEP).then_some(Unsolved)
    }
}

/// The s at which 2·slope·s + curvature·s² rises by `gap`, or a step in that direction.
fn crossing(gap: f64, slope: f64, curvature: f64) -> f64 {
    let share = gap / (slope + (slope * slope + curvature * gap).max(0.25 * slope * slope).sqrt());
    if share * gap >= 0.0 && share.is_finite() { share } else { gap.signum() }
}
