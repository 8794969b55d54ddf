//! An objective in the form that many copies of it can be solved in.

use super::dense::add;
use crate::search::prelude::*;
use crate::simd::{Packs, dispatch, lane_count, splat};

/// A function F(θ, λ), concave in λ, whose maximum over λ is half the objective. It is a sum of
/// terms such as ln(1 + t), each with a count.
pub trait Saddle: Send + Sync {
    fn dimensions(&self) -> Dimensions;

    /// Overwrites the sums with those at each lane's point.
    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()>;

    /// Puts a resample's counts in the form that a pass needs.
    fn prepare(&self, _counts: &mut [f64]) {}

    /// Whether it is so smooth that the rate of one Newton step foretells that of the next.
    fn is_steady(&self) -> bool {
        true
    }

    /// The same F for resamples, about this estimate, summed in single precision with two terms to
    /// a lane. Their counts come in pairs too.
    fn in_single_precision(&self, _estimate: &[f64]) -> Option<Arc<dyn Saddle>> {
        None
    }

    /// For an F that is a local surrogate of a costly one: moves a lane's surrogate to this θ, or
    /// back to the lowest point, unless it is good there already. Says whether it did.
    fn recentre(&self, _lane: usize, _: Option<&[f64]>, _: &mut Scratch) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub struct Dimensions {
    pub variables: usize,
    pub multipliers: usize,
    pub terms: usize,
    /// Whether there is memory for the second derivatives of every lane.
    pub has_second: bool,
    /// Whether each t is linear in θ. Otherwise a dominant term can level off, and free θ that way.
    pub is_linear: bool,
}

/// One of the independent parts of an objective, and how it stands at the lowest point.
#[derive(Clone)]
pub struct Part {
    pub saddle: Arc<dyn Saddle>,
    /// From θ and λ.
    pub state: Arc<dyn Fn(Vector, Vector) -> Result<State> + Send + Sync>,
    pub multiplier: Vector,
    /// As `gram`, `cross` and `hessian` of [`LaneSums`].
    pub second: [Matrix; 3],
}

impl Part {
    /// Each part with its [`Saddle::in_single_precision`], if all have one that keeps enough digits.
    pub fn in_single_precision(parts: &[Self], surface: &Surface) -> Option<Vec<Self>> {
        let (total, mut theta) = (surface.properties.total, surface.lowest.theta.as_slice());
        let condition = SINGLE_CONDITION.0.min(SINGLE_CONDITION.1 / total);
        let single = |part: &Self| {
            let (estimate, gram) = (theta.split_off(..part.second[2].nrows())?, &part.second[0]);
            let is_sound = gram.diagonal().min() > SINGLE_VARIANCE * total
                && (gram - Matrix::from_diagonal(&gram.diagonal()) / condition)
                    .cholesky()
                    .is_some();
            let saddle = is_sound.then(|| part.saddle.in_single_precision(estimate))??;
            Some(Self { saddle, ..part.clone() })
        };
        (lane_count() > 1 && surface.has_many_terms())
            .then(|| parts.iter().map(single).collect())?
    }
}

#[derive(Clone, Copy)]
pub struct At<'a> {
    pub theta: &'a Packs,
    pub multiplier: &'a Packs,
    /// Each lane's counts, in place of the objective's, padded with zeros to a multiple of 8.
    pub counts: Option<&'a Packs>,
    /// Whether second derivatives are wanted.
    pub second: bool,
    /// For a saddle that is built on another: a function of t to sum in place of ln(1 + t).
    pub term: Term,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Term {
    Own,
    /// t − t²/2.
    Quadratic,
    Linear,
}

/// Working storage, which one thread keeps for one part from pass to pass.
#[derive(Default)]
pub struct Scratch {
    /// For the rows, and for the terms that are made of them.
    pub rows: [Packs; 10],
    pub terms: [Packs; 5],
}

/// F and its derivatives. Matrices are by row, and symmetric ones have their lower triangle alone.
#[derive(Clone)]
pub struct LaneSums {
    /// F, and the least and greatest t.
    pub scalars: Packs,
    pub by_multiplier: Packs,
    pub by_variable: Packs,
    /// −∂²F/∂λ².
    pub gram: Packs,
    /// ∂²F/∂θ∂λ, with a row for each variable.
    pub cross: Packs,
    /// ∂²F/∂θ².
    pub hessian: Packs,
}

impl LaneSums {
    pub fn new(p: usize, q: usize) -> Self {
        let [scalars, by_multiplier, by_variable, gram, cross, hessian] =
            [3, q, p, q * q, p * q, p * p].map(Packs::zeros);
        Self { scalars, by_multiplier, by_variable, gram, cross, hessian }
    }

    /// Adds a part with `p` variables and `q` multipliers, from those at `first`.
    pub fn insert(
        &mut self,
        part: &Self,
        first: [usize; 2],
        [p, q]: [usize; 2],
        whole: [usize; 2],
        second: bool,
    ) {
        dispatch!(|simd| {
            let (a, b) = (self.scalars.write(simd), part.scalars.read(simd));
            (a[0], a[1], a[2]) = (a[0] + b[0], a[1].min(b[1]), a[2].max(b[2]));
        });
        // Each with its corner, its shape, and the width of the whole.
        let blocks = [
            (&mut self.by_variable, &part.by_variable, [0, first[0]], [1, p], 0),
            (&mut self.by_multiplier, &part.by_multiplier, [0, first[1]], [1, q], 0),
            (&mut self.gram, &part.gram, [first[1]; 2], [q, q], whole[1]),
            (&mut self.cross, &part.cross, first, [p, q], whole[1]),
            (&mut self.hessian, &part.hessian, [first[0]; 2], [p, p], whole[0]),
        ];
        for (to, from, corner, shape, width) in blocks.into_iter().take(if second { 5 } else { 2 })
        {
            dispatch!(|simd| for j in 0..shape[0] {
                let row = &from.read(simd)[j * shape[1]..][..shape[1]];
                let place = (corner[0] + j) * width + corner[1];
                add(&mut to.write(simd)[place..], splat(simd, 1.0), row);
            })
        }
    }

    /// The second derivatives come last.
    pub(super) fn all(&mut self) -> [&mut Packs; 6] {
        let Self { scalars, by_multiplier, by_variable, gram, cross, hessian } = self;
        [scalars, by_multiplier, by_variable, gram, cross, hessian]
    }

    pub fn reset(&mut self, second: bool) {
        self.all()[..if second { 6 } else { 3 }]
            .iter_mut()
            .for_each(|sum| sum.flat_mut().fill(0.0));
    }
}
