//! The searches' numbers, by stage, with their reasons. Lengths are whitened, a count of terms is
//! for each variable, and a pair (a, b) stands for a + b·x unless it says otherwise.

// Bounds on loops. Reaching one is reported as a stall, and never as an answer.

/// Steps from one start. More would let one narrow valley use up the descent's trials.
pub const MAX_STEPS: usize = 300;
pub const MAX_LANE_STEPS: usize = 400;
/// For a loop that converges quadratically or not at all.
pub const MAX_INNER_STEPS: usize = 60;
/// Enough growth of a penalty, or of a continuation's stage, to span a double's precision.
pub const MAX_STAGES: usize = 100;
/// Lower branches at one end. Each is further out, and there are seldom two.
pub const MAX_BRANCHES: usize = 8;
/// Down to 1e-9 of a step, or to 1e-4 where there is something else to fall back on.
pub const MAX_HALVINGS: i32 = 30;
pub const FEW_HALVINGS: i32 = 12;
/// The points tried for one target, over all its starts, so that a hopeless one ends.
pub const MAX_TRIALS: usize = 5000;
/// More failures in a row than this are not bad luck.
pub const MAX_STALLS: usize = 4;

// Convergence.

/// The predicted decrease, relative to the value, and the distance from the target, at a minimum.
pub const TOLERANCE: f64 = 1e-11;
/// A kink may leave this many tolerances of the predicted decrease unmet.
pub const KINK: f64 = 1e4;
/// A distance too small to act on, and a few operations' worth of rounding errors.
pub const NEGLIGIBLE: f64 = 1e-13;
pub const ROUNDINGS: f64 = 16.0;
/// A crossing's last step is not evaluated. It leaves an error of third order in these.
pub const END_GAP: f64 = 1e-4;
pub const END_DECREASE: f64 = 1e-7;
/// Differences in value, well above the tolerance: for a lower minimum, a lower branch, a second minimum.
pub const LOWER: f64 = 1e-8;
pub const LOWER_BRANCH: f64 = 1e-7;
pub const DISTINCT: f64 = 1e-6;

// The descent: one step.

/// As in an inexact Newton method, an evaluation need be only as accurate as this share of the
/// step that it guides, between these limits. A start need only be known to be feasible.
pub const FORCING: f64 = 0.1;
pub const FINEST_ACCURACY: f64 = 1e-4;
pub const STEP_ACCURACY: f64 = 0.05;
pub const START_ACCURACY: f64 = 0.2;
/// The share of its predicted decrease that a step must deliver.
pub const ARMIJO: f64 = 0.1;
/// Along a flat direction Newton's step means nothing beyond this many times the way already come.
pub const STEP_LIMIT: f64 = 4.0;
/// The step off a saddle point, and off a stationary point of the map: short of any other feature.
pub const SADDLE_STEP: f64 = 0.3;
pub const NUDGE: f64 = 0.01;
/// A retraction saves a Jacobian for as long as each step leaves only this much of the error.
pub const CONTRACTION: f64 = 0.01;
/// A crossing goes back to its branch when that gains this share of the rise, or after more steps
/// than quadratic convergence needs, as at a kink.
pub const OFF_BRANCH: f64 = 0.1;
pub const PATIENCE: usize = 8;

// The descent: reaching the target.

/// One step to the target that rises more than this, in terms of its prediction, has changed branch.
pub const LANDING: (f64, f64) = (5.0, 3.0);
/// Each penalised minimum is then still a good start for the next.
pub const PENALTY_GROWTH: f64 = 6.0;
/// The decrease at which a penalised problem is solved well enough to raise the penalty.
pub const ROUGH_DECREASE: (f64, f64) = (0.05, 1e-4);
/// A logarithmic barrier balances a penalty of about one for each term. This many proves the target
/// out of reach if it is convex. Otherwise the multiplier must be extreme too.
pub const INFEASIBLE: f64 = 30.0;
pub const INFEASIBLE_NONCONVEX: f64 = 1e3;
/// A minimum whose weights have changed this much may be on the domain's edge, within rounding.
pub const EDGE_CHANGE: f64 = 1e9;
/// A map that responds this many times less than at the lowest point is at a fold.
pub const FOLD: f64 = 100.0;

// The descent: kinks and inequalities.

/// A fresh simplex guards against a collapsed one. In more directions none can be trusted.
pub const MAX_SIMPLICES: usize = 6;
pub const SIMPLEX_DIRECTIONS: usize = 6;
/// A simplex starts well within the distance between one row's kink and the next.
pub const SIMPLEX_SIDE: f64 = 0.02;
/// The barrier's first weight moves a minimum a little, and decays at a rate that Newton's method
/// can follow. The last weight is about the error that it leaves in the value.
pub const FIRST_BARRIER: f64 = 0.01;
pub const BARRIER_DECAY: f64 = 0.1;
pub const LAST_BARRIER: f64 = 5e-11;

// Lockstep: one step.

/// The squared step at which to stop. It leaves an error of third order, or if frozen a share of it.
pub const LANE_TOLERANCE: f64 = 1e-10;
/// The same when frozen, if only an end's place is wanted, or only whether a ceiling is crossed.
pub const END_TOLERANCE: f64 = 1e-8;
pub const CEILING_TOLERANCE: f64 = 1.0;
/// A replicate need only be good beside the Monte Carlo error: see `studies/resamples.py`.
pub const REPLICATE_TOLERANCE: f64 = 2e-4;
/// One of many terms may stop at the first of these, if its rate predicts an error below the second.
pub const EARLY_STOP: (f64, f64) = (0.25, 1e-3);
/// A pivot below this share of its matrix's size is zero, as for a term that is always met exactly.
/// Its substitute is small enough to act as a stiff penalty, and large enough to factorise.
pub const SINGULAR: f64 = 1e-11;
pub const SUBSTITUTE: f64 = 1e-9;
/// Beyond this change of weight the pivots are too small to tell from zero.
pub const MAX_LANE_CHANGE: f64 = 2e5;
/// A constraint's penalty, in its squared multiplier: far above any curvature, yet leaving ten digits.
pub const PENALTY: (f64, f64) = (1e6, 100.0);
/// Squared full steps must shrink by this. A frozen Hessian is vouched for only by a fast rate.
pub const FULL_RATE: f64 = 0.8;
pub const FROZEN_RATE: f64 = 0.25;

// Lockstep: the trust region.

/// The squared decrement within which a point is good. Below one it is feasible.
pub const NEIGHBOURHOOD: f64 = 0.5;
/// A point outside that is corrected this often, before the step that led to it is halved.
pub const MAX_CORRECTIONS: usize = 3;
/// The radius starts where self-concordance keeps a step feasible, and grows after an easy step.
pub const FIRST_RADIUS: f64 = 1.0;
pub const RADIUS_GROWTH: f64 = 1.6;
/// A radius, or a continuation's stage, that has shrunk to this is getting nowhere.
pub const SHORTEST_STEP: f64 = 1e-3;
/// A phase that only leads up to the search has had its chance after this many steps.
pub const MAX_PHASE_STEPS: usize = 24;
/// Where the curvature has all but vanished, a squared step counts as this share of its whitened one.
pub const PLATEAU: f64 = 1e-3;
/// As `INFEASIBLE_NONCONVEX`: the multiplier is known exactly, and more would lose the pivots.
pub const INFEASIBLE_IN_LANES: f64 = 100.0;
/// Against the domain's edge the value is in the hundreds, and this decrease is as good as none.
pub const NEAR_BRANCH: f64 = 5.0;
/// Toward a ceiling: the first radius, as a share of its root, and the error allowed, as a share of it.
pub const CEILING_RADIUS: f64 = 0.6;
pub const CEILING_SLACK: f64 = 0.05;
/// A branch is followed this far beyond a ceiling, in case another is somewhat lower.
pub const CEILING_MARGIN: f64 = 1.25;
/// A minimum that has moved a surrogate this often, and kept its value to this share, is cycling.
pub const CYCLE: (usize, f64) = (4, 0.05);

// The policy: routes.

/// Beyond this many variables, a matrix for every lane no longer fits in the cache.
pub const MAX_LANE_VARIABLES: usize = 400;
/// Up to this many, a start in a lane costs microseconds, and the descent can afford remote ones.
pub const FEW_VARIABLES: usize = 8;
/// Nor is a start cheap once the terms are sums of this many more. They are then nearly linear.
pub const MANY_SUMMANDS: f64 = 2000.0;
/// With fewer terms than this, the Hessian changes too much to be frozen.
pub const FROZEN_TERMS: f64 = 100.0;
/// A part that copies its terms is worth making for a far target, up to this many in all.
pub const MAX_COPIED: f64 = 1e6;
/// Single precision gives a statistic's root to 1e-3 if the terms' correlations have a condition
/// number below the first of these, and below the second over the total count.
pub const SINGLE_CONDITION: (f64, f64) = (1e4, 1e8);
/// Their variances must also be far from underflow, and each pivot above this share of its diagonal.
pub const SINGLE_VARIANCE: f64 = 1e-12;
pub const SINGLE_PIVOT: f64 = 2e-5;
/// Beyond these rises, which no usual interval reaches, the descent finds minima that lanes miss:
/// for terms that are linear in θ, and for others. With scant terms the others have them at any rise.
pub const REMOTE_RISE: f64 = 20.0;
pub const REMOTE_RISE_IF_CURVED: f64 = 7.0;
pub const SCANT_TERMS: f64 = 8.0;

// The policy: doubt.

/// Below both this rise, and this much for each term, no weight has moved enough to matter.
pub const SAFE_RISE: f64 = 0.5;
pub const SAFE_RISE_EACH: f64 = 0.005;
/// With few terms other minima are common, and with many they are rare, until a far rise.
pub const FEW_TERMS: f64 = 25.0;
pub const MANY_TERMS: f64 = 500.0;
pub const FAR_RISE: f64 = 100.0;
/// Free directions that keep this share of their Gauss–Newton curvature show no sign of a second
/// minimum. A replicate can bear a rare miss.
pub const CONVEXITY: f64 = 0.8;
pub const CONVEXITY_OF_REPLICATES: f64 = 0.65;
/// The change of weight allowed grows with the terms, whose extremes lie further out, to this at many.
pub const MAX_CHANGE: f64 = 5.0;
/// Under a curved map with several free directions, replicates of few terms miss minima from here on.
pub const CURVED_CHANGE: f64 = 2.0;
/// Dropping the weight of a dominant term costs more than this.
pub const DOMINANT_COST: f64 = 2.0;
/// A surrogate speaks for a costly objective if their values are within this factor, and if it has
/// no second minimum within this share of its first.
pub const SURROGATE_FACTOR: f64 = 1.5;
pub const SURROGATE_MARGIN: f64 = 0.25;

// The policy: directions.

/// As many terms as the rounds can use. Beyond these cosines, two directions are one.
pub const MAX_TERMS: usize = 32;
pub const PARALLEL_TERMS: f64 = 0.995;
pub const PARALLEL_DOMINANT: f64 = 0.99;
/// A term at right angles to the map can still lead to another minimum, so it counts for this much.
pub const ORTHOGONAL_SHARE: f64 = 0.1;
/// Each probe for a dominant term costs a pass, so this many axes are probed, and this many followed up.
pub const MAX_PROBED_AXES: usize = 8;
pub const MAX_DOMINANT: usize = 4;
/// A term with leverage h, probed t out along its gradient, adds about (t·h)² to the spread. So
/// growth above `SUSPECT` may hide a dominant term, and above `DOMINANT` is one.
pub const PROBE: f64 = 4.0;
pub const FAR_PROBE: f64 = 64.0;
pub const SUSPECT: f64 = 1.0;
pub const DOMINANT: f64 = 4.0;
/// An unconstrained minimum below this has no other nearby. Otherwise this many points are sampled,
/// out to this radius, and descents start from those below the ceiling, in terms of that minimum.
pub const LOW_MINIMUM: f64 = 4.0;
pub const SAMPLES: i32 = 400;
pub const SAMPLE_RADIUS: f64 = 60.0;
pub const SAMPLE_CEILING: (f64, f64) = (20.0, 2.0);

// Further starts.

/// The broad rounds grow with at most this many free directions, and end after this many in a row
/// have found nothing lower. Both only bound the cost.
pub const MAX_FREE: usize = 6;
pub const IDLE_ROUNDS: usize = 25;
/// A descent heading to within this squared distance, and value, of a known minimum is a repeat.
pub const SAME_MINIMUM: f64 = 1e-3;
/// A penalised minimum is a lower bound, but a rough one: it must exceed the best by this much.
pub const ABANDON: (f64, f64) = (1.0, 0.01);
/// A ray goes to at least this share of the best rise, and of this rise, to leave the first basin.
pub const RAY_REACH: f64 = 0.7;
pub const RAY_RISE: f64 = 4.0;
/// Basins differ in size, so jumps take turns at these multiples of the distance, or of the shortest.
pub const JUMPS: [f64; 4] = [1.0, 0.5, 2.0, 0.25];
pub const SHORTEST_JUMP: f64 = 2.0;
/// A start above this, in terms of the best value, seldom descends below it. So a jump retreats
/// to these shares of the way.
pub const JUMP_CEILING: (f64, f64) = (10.0, 3.0);
pub const RETREATS: [f64; 5] = [1.0, 0.85, 0.7, 0.5, 0.3];
/// Each step toward a ridge is this many times the last, which is less than a valley's width.
pub const RIDGE_GROWTH: f64 = 3.0;
/// Shares of the way to a far target at which its branch is wider, if they are beyond this distance.
pub const NEARER: [f64; 3] = [0.6, 0.2, 0.06];
pub const NEAREST: f64 = 6.0;
/// A continuation's first stage is at most this share of the way, and this distance. A stage that
/// rises more than its ceiling, in terms of its prediction, has left the branch and is halved.
pub const FIRST_STAGE: (f64, f64) = (0.25, 2.0);
pub const STAGE_CEILING: (f64, f64) = (0.5, 1.5);
pub const STAGE_GROWTH: f64 = 1.5;
