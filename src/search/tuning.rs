//! The search's tuning numbers, with their reasons. Lengths are whitened, and a pair (a, b) stands
//! for a + b·x. The further starts were set by `studies/stress.py` and `studies/leverage.py`: rerun
//! both after a change.

// Bounds on loops. Reaching one is reported as a stall, and never as an answer.

pub const MAX_STEPS: usize = 300;
pub const MAX_PENALISED_STEPS: usize = 50;
pub const MAX_RETRACTIONS: usize = 50;
pub const MAX_END_STEPS: usize = 60;
pub const MAX_BRANCHES: usize = 8;
pub const MAX_STAGES: usize = 100;
pub const MAX_HALVINGS: i32 = 30;
/// For a search that has something else to fall back on.
pub const FEW_HALVINGS: i32 = 12;
/// The points tried for one target, over all its starts.
pub const MAX_TRIALS: usize = 5000;
/// Enough growth of the penalty to span the precision of a double several times.
pub const MAX_PENALTIES: usize = 80;
/// Penalised problems, and then descents, that may break down in a row.
pub const MAX_UNSETTLED: usize = 2;
pub const MAX_STALLS: usize = 4;
/// The simplices tried at a kink, and the most free directions in which one can be trusted.
pub const MAX_SIMPLICES: usize = 6;
pub const SIMPLEX_DIRECTIONS: usize = 6;

// Tolerances.

/// The promised decrease, relative to the value, below which a point is a minimum.
pub const TOLERANCE: f64 = 1e-11;
/// In tolerances: the least decrease that is progress, and the most that a kink may leave unmet.
pub const PROGRESS: f64 = 0.01;
pub const KINK: f64 = 1e4;
/// The distance at which the map has met its target, and one too small to act on.
pub const ARRIVED: f64 = 1e-11;
pub const NEGLIGIBLE: f64 = 1e-13;
/// A few operations' worth of rounding errors.
pub const ROUNDINGS: f64 = 16.0;
/// A crossing's last step is not evaluated. It leaves an error of third order in these.
pub const END_GAP: f64 = 1e-4;
pub const END_GAIN: f64 = 1e-7;
/// A descent heading to within this squared distance, and value, of a known minimum is a repeat.
pub const SAME_MINIMUM: f64 = 1e-3;
/// Differences in value, each well above the tolerance: for a lower minimum, for a lower branch at
/// a crossing, and for evidence that there are several minima.
pub const BETTER: f64 = 1e-8;
pub const SAME_BRANCH: f64 = 1e-7;
pub const DISTINCT: f64 = 1e-6;

// The descent.

/// An evaluation need be only as accurate as this share of the step that it guides, and between
/// these limits. A start need only be known to be feasible.
pub const FORCING: f64 = 0.1;
pub const FINEST_ACCURACY: f64 = 1e-4;
pub const STEP_ACCURACY: f64 = 0.05;
pub const START_ACCURACY: f64 = 0.2;
/// The share of its promised decrease that a step must deliver.
pub const ARMIJO: f64 = 0.1;
/// Along a flat direction Newton's step means nothing beyond this many times the way already come.
pub const STRIDE: f64 = 4.0;
/// A simplex starts well within the distance between one row's kink and the next.
pub const SIMPLEX_SIDE: f64 = 0.02;
/// The step off a saddle, and off a stationary point of the map: short of any other feature.
pub const SADDLE_STEP: f64 = 0.3;
pub const NUDGE: f64 = 0.01;
/// A retraction keeps its Jacobian for as long as each step leaves only this much of the error.
pub const CONTRACTION: f64 = 0.01;
/// A step straight to the target may rise this many times as much as foretold, plus the slack.
/// More suggests another branch, which a convex problem cannot have.
pub const LANDING: f64 = 3.0;
pub const LANDING_CONVEX: f64 = 1e3;
pub const LANDING_SLACK: f64 = 5.0;
/// As in a barrier method: each minimum is still a good start for the next.
pub const PENALTY_GROWTH: f64 = 6.0;
/// The gain at which a penalised problem is solved well enough to raise the penalty.
pub const ROUGH_GAIN: (f64, f64) = (0.05, 1e-4);
/// A logarithmic barrier balances a penalty of about one for each term. This many proves the target
/// out of reach if it is convex. Otherwise the force must be extreme too.
pub const PINNED: f64 = 30.0;
pub const PINNED_NONCONVEX: f64 = 1e3;
/// A minimum with this strain may be on the edge of the domain, to within rounding.
pub const CREEPING: f64 = 1e9;
/// A map that responds this many times less than at the lowest point is at a fold.
pub const FOLD: f64 = 100.0;
/// A penalised minimum is a lower bound, but a rough one: it must exceed the best by this much.
pub const ABANDON: (f64, f64) = (1.0, 0.01);
/// A crossing goes back to its branch when that promises this share of the rise, or when it has
/// taken more steps than quadratic convergence needs.
pub const OFF_BRANCH: f64 = 0.1;
pub const PATIENCE: usize = 8;

/// A wall's barrier starts at this weight, which moves a minimum a little, and decays at a rate that
/// Newton's method can follow. The last weight is about the error that it leaves in the value.
pub const FIRST_BARRIER: f64 = 0.01;
pub const BARRIER_DECAY: f64 = 0.1;
pub const LAST_BARRIER: f64 = 5e-11;

// When to doubt a local minimum.

/// Below both this rise, and this much for each term, no weight has moved enough to matter.
pub const SAFE_RISE: f64 = 0.5;
pub const SAFE_RISE_EACH: f64 = 0.005;
/// With fewer distinct terms than this for each variable, a minimum is never taken on trust. With
/// many, rivals are rare.
pub const FEW_TERMS: f64 = 25.0;
pub const MANY_TERMS: f64 = 500.0;
/// Free directions that keep this share of their stiffness show no sign of a second minimum.
pub const CONVEXITY: f64 = 0.8;
/// The strain allowed grows with the terms for each variable, since the extremes of more terms lie
/// further out, between these limits.
pub const TERMS_PER_CHANGE: f64 = 80.0;
pub const MAX_CHANGE: f64 = 5.0;
/// Dropping the weight of a dominant term costs more than this.
pub const DOMINANT_COST: f64 = 2.0;

// Further starts.

/// More free directions than this bring no more rounds.
pub const MAX_FREE: usize = 6;
/// The starts end after this many rounds in a row have found nothing lower.
pub const IDLE_ROUNDS: usize = 25;
/// A start on a ray has at least this share of the best rise, so that it has left the first
/// minimum's basin. The rise asked for is at least `RAY_RISE`, and at most that for each term.
pub const RAY_REACH: f64 = 0.7;
pub const RAY_RISE: f64 = 4.0;
/// Jumps from the best minimum, as multiples of its distance or of `SHORTEST_JUMP`; the value, in
/// terms of the best, worth starting from; and the shares of the way to try if that is exceeded.
pub const JUMPS: [f64; 4] = [1.0, 0.5, 2.0, 0.25];
pub const SHORTEST_JUMP: f64 = 2.0;
pub const JUMP_CEILING: (f64, f64) = (10.0, 3.0);
pub const RETREATS: [f64; 5] = [1.0, 0.85, 0.7, 0.5, 0.3];
/// Each step toward a ridge is this many times the last, which is less than a valley's width.
pub const RIDGE_GROWTH: f64 = 3.0;
/// Shares of the way to a far target at which to look for its branch, if beyond this distance.
pub const NEARER: [f64; 3] = [0.6, 0.2, 0.06];
pub const NEAREST: f64 = 6.0;
/// A continuation's first stage is at most this share of the way, and this distance. A stage that
/// rises more than its ceiling, in terms of what was foretold, has left the branch and is halved.
pub const FIRST_STAGE: (f64, f64) = (0.25, 2.0);
pub const STAGE_CEILING: (f64, f64) = (0.5, 1.5);
pub const STAGE_GROWTH: f64 = 1.5;
pub const SHORTEST_STAGE: f64 = 1e-3;

// Directions for starts.

/// As many terms, and pairs of them, as the rounds can use. Beyond these cosines two are one.
pub const MAX_PAIRED: usize = 12;
pub const MAX_TERMS: usize = 32;
pub const PARALLEL_TERMS: f64 = 0.995;
pub const PARALLEL_DOMINANT: f64 = 0.99;
/// Each probe costs a pass, so only this many axes are probed, and this many followed up.
pub const MAX_PROBED_AXES: usize = 8;
pub const MAX_DOMINANT: usize = 4;
/// A term with a share h of the stiffness, probed t out along its gradient, adds about (t·h)² to
/// the spread. So growth above `SUSPECT` may hide a dominant term, and above `DOMINANT` is one.
pub const PROBE: f64 = 4.0;
pub const FAR_PROBE: f64 = 64.0;
pub const SUSPECT: f64 = 1.0;
pub const DOMINANT: f64 = 4.0;
/// An unconstrained minimum below this has no rival nearby. Otherwise this many points are sampled,
/// out to this radius, and descents start from those below the ceiling, in terms of that minimum.
pub const LOW_MINIMUM: f64 = 4.0;
pub const SAMPLES: i32 = 400;
pub const SAMPLE_RADIUS: f64 = 60.0;
pub const SAMPLE_CEILING: (f64, f64) = (20.0, 2.0);

// Problems in lockstep.

/// The steps of one start, of its way to its own lowest point, and of its push.
pub const MAX_LANE_STEPS: usize = 400;
pub const MAX_SETTLING: usize = 24;
pub const MAX_PUSHES: usize = 24;
/// A pivot below this share of its matrix's usual size is zero, as for a term that is always met
/// exactly. It is replaced by one small enough to act as a stiff penalty, and large enough to factorise.
pub const SINGULAR: f64 = 1e-11;
pub const SUBSTITUTE: f64 = 1e-9;
/// The penalty that stands for a constraint, in its squared force: far above any curvature, yet
/// leaving ten digits.
pub const PENALTY: (f64, f64) = (1e6, 100.0);
/// Whole steps must shrink by this, in their square. With a frozen Hessian a slower rate shows that
/// the true one has changed too much for the minimum to be taken on trust.
pub const FULL_RATE: f64 = 0.8;
pub const FROZEN_RATE: f64 = 0.25;
/// The squared decrement in the multiplier within which a point is good. Below one it is feasible.
pub const NEIGHBOURHOOD: f64 = 0.5;
/// A point outside that is corrected this often, unless it is out by this share of its squared step.
pub const MAX_CORRECTIONS: usize = 3;
pub const HOPELESS: f64 = 1.0;
/// The longest step, by the stiffness: at first, its growth after an easy step, and where to give up.
pub const FIRST_REACH: f64 = 1.0;
pub const REACH_GROWTH: f64 = 1.6;
pub const SHORTEST_REACH: f64 = 1e-3;
/// Where the stiffness has all but vanished, a step's square still counts as this share of its
/// whitened one.
pub const PLATEAU: f64 = 1e-3;
/// A point whose step along the constraint promises less than this is on its branch.
pub const ON_BRANCH: f64 = 0.5;
/// Against the domain's edge, where the value is in the hundreds, this is near enough.
pub const NEAR_BRANCH: f64 = 5.0;
/// As `PINNED_NONCONVEX`, for each term: the force is known exactly, and more would lose the pivots.
pub const PINNED_LANE: f64 = 100.0;
/// The squared step at which to stop, with a frozen Hessian, when all that matters is whether a
/// ceiling is crossed.
pub const CEILING_TOLERANCE: f64 = 1.0;
/// The same for an end, of which only the place is wanted. Its value is then good to about 1e-9.
pub const END_TOLERANCE: f64 = 1e-8;
/// Toward a ceiling: the first step, as a share of its root, and the error allowed, as a share of it.
pub const CEILING_REACH: f64 = 0.6;
pub const CEILING_SLACK: f64 = 0.05;
/// With fewer terms than this for each variable, the Hessian changes too much to be frozen.
pub const FROZEN_TERMS: f64 = 100.0;
/// A term at right angles to the map still counts for this much of one along it.
pub const ORTHOGONAL_SHARE: f64 = 0.1;
/// Beyond this many variables, a matrix for every lane no longer fits in the cache.
pub const MAX_LANE_VARIABLES: usize = 400;
/// A branch is followed this far beyond a ceiling, in case another branch is somewhat lower.
pub const CEILING_MARGIN: f64 = 1.25;

pub const LANE_TOLERANCE: f64 = 1e-10;
pub const FEW_VARIABLES: usize = 8;
/// Beyond these rises, which no usual interval reaches, the descent finds rivals that lanes miss:
/// for terms that are linear in θ, and for others.
pub const REMOTE_RISE: f64 = 20.0;
pub const REMOTE_RISE_IF_CURVED: f64 = 7.0;
/// With fewer terms than this for each variable, curved ones have such rivals at any rise.
pub const SCANT_TERMS: f64 = 8.0;
/// A resample's value need only be good beside the Monte Carlo error: see `studies/resamples.py`.
pub const REPLICATE_TOLERANCE: f64 = 2e-4;
pub const CONVEXITY_OF_REPLICATES: f64 = 0.65;
/// A resample of many terms may stop at a longer step than that, if the rate at which its steps
/// shrink foretells an error in its value below the second of these.
pub const EARLY_STOP: (f64, f64) = (0.25, 1e-3);
/// It is first summed in single precision, if the condition number of the terms' correlations is below
/// the first of these, and below the second over the total count. Its root is then good to 1e-3.
pub const PAIRED_CONDITION: (f64, f64) = (1e4, 1e8);
/// Their variances must also be far from underflow, and the resample's own pivots above this share
/// of their diagonal.
pub const LEAST_PAIRED_VARIANCE: f64 = 1e-12;
pub const LEAST_PAIRED_PIVOT: f64 = 2e-5;
/// A resample of few terms, under a curved map with several free directions, is doubted from this strain.
pub const CURVED_CHANGE: f64 = 2.0;
/// Beyond this rise, many terms have rivals that differ only in which of them take the strain.
/// Under an affine map those are not looked for.
pub const FAR_RISE: f64 = 100.0;
/// A stand-in for a costly objective speaks for it if their rises are within this factor, and if it
/// has no second minimum within this share of its first.
pub const SURROGATE_FACTOR: f64 = 1.5;
pub const SURROGATE_MARGIN: f64 = 0.25;
/// A part that copies its terms is worth making for a far target, up to this many of them.
pub const MAX_COPIED: f64 = 1e6;
/// A minimum that has moved a stand-in this often, and kept its value to this share, is cycling.
pub const CYCLE: (usize, f64) = (4, 0.05);
/// Beyond this strain the pivots are too small for lanes to tell from zero.
pub const MAX_LANE_CHANGE: f64 = 2e5;
