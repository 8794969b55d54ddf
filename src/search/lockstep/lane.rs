//! One lane's problem, and how it chooses its next point from Newton's steps.
//!
//! A lane first takes whole steps, which is quickest if they converge. If they do not, it starts
//! again and follows its branch: each step is cut to a length that has been found to keep the
//! multiplier near its optimum, which also proves the point feasible.

use super::newton::{NewtonSystem, found};
use crate::search::tuning::*;
use crate::simd::Packs;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The least value with nothing held.
    Free,
    /// The least value at the target, unless the branch passes this ceiling on the way.
    Target(f64),
    /// The furthest that a scalar map goes, in the direction of `sign`, at this value.
    Crossing { sign: f64, level: f64 },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// Whole steps.
    Bold,
    /// Toward the lane's own lowest point, which is feasible if anything is.
    Settling,
    /// Along its push until the value exceeds this level, with or without the constraint.
    Pushed {
        level: f64,
        is_held: bool,
    },
    /// Straight on toward the target, for as long as the value is below this level.
    Pulled {
        level: f64,
    },
    Following,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Termination {
    Minimum,
    Outside,
    /// The branch has passed the ceiling, and is still rising.
    Above,
    Unsolved,
}

/// What a pass has found at a lane's point.
pub struct Reading {
    pub value: f64,
    pub is_valid: bool,
    /// The greatest t of any term.
    pub highest: f64,
    /// The whitened distance to the target.
    pub distance: f64,
}

/// What is the same for every lane.
#[derive(Clone, Copy)]
pub struct Rules {
    pub tolerance: f64,
    /// Whether the second derivatives are those at the lowest point.
    pub is_frozen: bool,
    pub is_convex: bool,
    pub is_hasty: bool,
    /// Whether the sums are in single precision, which suits only whole steps and firm pivots.
    pub is_paired: bool,
    pub total: f64,
}

#[derive(Clone)]
pub struct Lane {
    pub goal: Goal,
    pub phase: Phase,
    /// What comes after settling.
    later: Phase,
    /// (θ, λ, μ): being tried, and to start again from.
    pub point: Vec<f64>,

    origin: Vec<f64>,
    /// The last good point, with its multiplier corrected, and the way on from it.
    base: Vec<f64>,
    step: Vec<f64>,
    /// That step's length, and the longest allowed.
    length: f64,
    reach: f64,
    /// The squared length of the last whole step.
    work: f64,
    has_base: bool,
    corrections: usize,
    in_phase: usize,
    /// How often a stand-in has been moved, and the value on the last.
    moves: (usize, f64),
    pub steps: usize,
    /// At an ending: the value, and the multiple of the residual that the last step removed.
    pub value: f64,
    pub share: f64,
}

impl Lane {
    pub fn new(size: usize) -> Self {
        let zeros = vec![0.0; size];
        let [point, origin, base, step] = std::array::from_fn(|_| zeros.clone());
        let (goal, phase, has_base) = (Goal::Free, Phase::Bold, false);
        let ([length, reach, work, value, share], [corrections, in_phase, steps]) =
            ([0.0; 5], [0; 3]);
        Self {
            goal,
            phase,
            later: phase,
            point,
            origin,
            base,
            step,
            length,
            reach,
            work,
            has_base,
            corrections,
            in_phase,
            moves: (0, 0.0),
            steps,
            value,
            share,
        }
    }

    pub fn start(&mut self, goal: Goal, phase: Phase, from: Option<&[f64]>, origin: &[f64]) {
        self.moves.0 = 0;
        self.origin.copy_from_slice(origin);
        self.point.copy_from_slice(from.unwrap_or(origin));
        let settles = from.is_none() && phase != Phase::Bold;
        (self.goal, self.steps, self.later) =
            (goal, 0, if settles { phase } else { Phase::Following });
        self.enter(if settles { Phase::Settling } else { phase });
        if let (Goal::Target(ceiling), Phase::Following) = (goal, phase)
            && ceiling.is_finite()
        {
            self.reach = CEILING_REACH * ceiling.sqrt();
        }
    }

    /// Goes on from its minimum, on a stand-in that has been moved there.
    pub fn move_on(&mut self) {
        self.moves = (self.moves.0 + 1, self.value);
        self.enter(Phase::Bold);
    }

    /// Across a kink, each stand-in can have its minimum near another, with much the same value.
    pub fn is_cycling(&self) -> bool {
        self.moves.0 >= CYCLE.0 && (self.value - self.moves.1).abs() < CYCLE.1 * self.value.max(1.0)
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.in_phase, self.corrections, self.has_base) = (phase, 0, 0, false);
        (self.reach, self.work) = (FIRST_REACH, f64::INFINITY);
    }

    /// Whether the constraint applies to the next step.
    pub fn is_held(&self) -> bool {
        self.goal != Goal::Free
            && !matches!(self.phase, Phase::Settling | Phase::Pushed { is_held: false, .. })
    }

    /// Moves `point`, and says if that is the end.
    pub fn advance(
        &mut self,
        reading: &Reading,
        newton: &NewtonSystem,
        lane: usize,
        rules: &Rules,
    ) -> Option<Termination> {
        let at = |entry: usize| newton.found.at(entry, lane);
        let (error, decrease, slope, curvature) =
            (at(found::ERROR), at(found::DECREASE), at(found::SLOPE), at(found::CURVATURE));
        let is_valid = reading.is_valid && (error + decrease + slope + curvature).is_finite();
        let is_convex = at(found::CONVEX) > 0.0;
        (self.steps, self.in_phase) = (self.steps + 1, self.in_phase + 1);
        if self.steps > MAX_LANE_STEPS
            || (rules.is_paired && at(found::INFLATION) * LEAST_PAIRED_PIVOT > 1.0)
            || (is_valid && self.has_base && error < NEIGHBOURHOOD && reading.highest > MAX_STRAIN)
        {
            return Some(Termination::Unsolved);
        }
        // This near its branch, a point's value is known well enough to be beyond the ceiling.
        if let (Goal::Target(ceiling), Phase::Following) = (self.goal, self.phase)
            && is_valid
            && is_convex
            && slope > 0.0
            && error + decrease < CEILING_SLACK * ceiling
            && reading.value - 2.0 * decrease > ceiling
        {
            self.value = reading.value;
            return Some(Termination::Above);
        }
        let is_following = !matches!(self.phase, Phase::Bold | Phase::Settling);
        if is_following && !(is_valid && error < NEIGHBOURHOOD) {
            return self.recover(is_valid.then_some(error), newton, lane);
        }

        let lowest = reading.value + error - decrease;
        let share = match self.goal {
            Goal::Crossing { level, .. } if self.is_held() => {
                crossing(level - lowest, slope, curvature)
            }
            _ => f64::from(self.is_held()),
        };
        let tangent = at(found::TANGENT).max(decrease);
        let normal = share * share * at(found::NORMAL).max(reading.distance.powi(2) * PLATEAU);
        let work = error + tangent + normal;
        (self.value, self.share) = (lowest + share * (2.0 * slope + share * curvature), share);
        let mut lengths = [1.0, share];
        let is_foreseen = rules.is_hasty
            && self.phase == Phase::Bold
            && work < HASTE.0
            && (work * work / HASTE.1..f64::INFINITY).contains(&self.work);
        match self.phase {
            Phase::Bold | Phase::Following
                if is_valid && (work < rules.tolerance || is_foreseen) =>
            {
                self.step(newton, lane, lengths);
                let is_rising = !matches!(self.goal, Goal::Crossing { .. }) || slope > 0.0;
                return Some(if is_convex && is_rising {
                    Termination::Minimum
                } else {
                    Termination::Unsolved
                });
            }
            Phase::Bold => {
                let rate = if rules.is_frozen { FROZEN_RATE } else { BOLD_RATE };
                let is_far = matches!(self.goal, Goal::Target(ceiling) if self.value > ceiling);
                if !(is_valid && is_convex && work < rate * self.work) || is_far {
                    if rules.is_frozen || rules.is_paired {
                        return Some(Termination::Unsolved);
                    }
                    self.point.copy_from_slice(&self.origin);
                    self.enter(Phase::Settling);
                    return None;
                }
                self.work = work;
            }
            Phase::Settling if self.in_phase > MAX_SETTLING => return Some(Termination::Unsolved),
            Phase::Settling if !is_valid => return self.recover(None, newton, lane),
            Phase::Settling if work < NEIGHBOURHOOD * NEIGHBOURHOOD => {
                self.step(newton, lane, lengths);
                self.enter(self.later);
                return None;
            }
            Phase::Settling => self.length = FIRST_REACH,
            Phase::Pulled { level }
                if reading.value < level && normal > ON_BRANCH && self.in_phase <= MAX_PUSHES =>
            {
                self.length = normal.sqrt().min(self.reach);
                lengths = [0.0, share * self.length / normal.sqrt()];
            }
            Phase::Pushed { level, is_held } => {
                if reading.value > level || self.in_phase > MAX_PUSHES {
                    let level = JUMP_CEILING.0 + JUMP_CEILING.1 * level;
                    self.enter(if is_held { Phase::Following } else { Phase::Pulled { level } });
                    return None;
                }
                self.length = self.reach;
                lengths =
                    [self.reach / tangent.sqrt(), share * (self.reach / normal.sqrt()).min(1.0)];
            }
            Phase::Following | Phase::Pulled { .. } => {
                self.phase = Phase::Following;
                if let Goal::Target(_) = self.goal {
                    let is_pinned = slope > PINNED * (rules.total + reading.value)
                        && (rules.is_convex
                            || slope > PINNED_LANE * rules.total * reading.distance);
                    if is_pinned && decrease < NEAR_BRANCH {
                        return Some(Termination::Outside);
                    }
                }
                // The move along the constraint comes first, and the rest has what is left.
                let own = tangent.sqrt().min(self.reach);
                let rest = normal.sqrt().min((self.reach * self.reach - own * own).max(0.0).sqrt());
                self.length = (own * own + rest * rest).sqrt();
                let cut = |length: f64, square: f64| {
                    if square > 0.0 { length / square.sqrt() } else { 1.0 }
                };
                lengths = [cut(own, tangent), share * cut(rest, normal)];
            }
        }
        let is_easy = self.has_base && self.corrections == 0 && error < 0.25 * NEIGHBOURHOOD;
        self.step(newton, lane, lengths);
        if is_easy {
            self.reach = self
                .reach
                .min(REACH_GROWTH * self.length.max(FIRST_REACH))
                .max(self.length * REACH_GROWTH);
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
                || self.corrections < MAX_CORRECTIONS
                    && error < HOPELESS * self.length.powi(2).max(1.0))
        {
            self.corrections += 1;
            self.point
                .iter_mut()
                .enumerate()
                .for_each(|(j, value)| *value += newton.steps[0].at(j, lane));
            return None;
        }
        (self.length, self.corrections) = (0.5 * self.length, 1);
        self.reach = self.length;
        for ((point, step), base) in self.point.iter_mut().zip(&mut self.step).zip(&self.base) {
            *step *= 0.5;
            *point = base + *step;
        }
        (!self.has_base || self.length < SHORTEST_REACH).then_some(Termination::Unsolved)
    }
}

/// The s at which 2·slope·s + curvature·s² rises by `gap`, or a step in that direction.
fn crossing(gap: f64, slope: f64, curvature: f64) -> f64 {
    let share = gap / (slope + (slope * slope + curvature * gap).max(0.25 * slope * slope).sqrt());
    if share * gap >= 0.0 && share.is_finite() { share } else { gap.signum() }
}
