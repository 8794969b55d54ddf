//! Smooth functions of θ, with two derivatives.

use std::ops::{AddAssign, Range};
use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Matrix, Vector, concatenate};

pub trait Map: Send + Sync {
    /// NaN where the function is undefined.
    fn value(&self, x: &Vector) -> Result<Vector>;

    fn jacobian(&self, x: &Vector) -> Result<Matrix>;

    /// The Hessian of the outputs' sum with these weights.
    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix>;

    fn is_affine(&self) -> bool {
        false
    }

    /// Whether its derivatives are good to rounding, unlike those from differences.
    fn is_exact(&self) -> bool {
        self.is_affine()
    }

    /// The outputs' sum with these weights, if it has a form that can be evaluated without
    /// allocating. There are `width` inputs.
    fn expand(&self, _weights: &Vector, _width: usize) -> Option<Expansion> {
        None
    }
}

/// A function of a few adjacent inputs.
pub trait Term: Send + Sync {
    /// The value at `x[first..]`. It adds `weights[0]` times the gradient to that of all the
    /// inputs, `out[0]`, and `weights[1]` times the Hessian to theirs, `out[1]`.
    fn add(&self, x: &[f64], first: usize, weights: [f64; 2], out: [&mut [f64]; 2]) -> f64;
}

/// An affine function, plus terms that each have a weight and a first input.
pub struct Expansion {
    pub constant: f64,
    pub linear: Vector,
    pub terms: Vec<(f64, usize, Arc<dyn Term>)>,
}

impl Expansion {
    /// The value. It writes the gradient, and adds `factor` times the Hessian to `hessian`.
    pub fn at(&self, x: &[f64], gradient: &mut [f64], factor: f64, hessian: &mut [f64]) -> f64 {
        gradient.copy_from_slice(self.linear.as_slice());
        let linear = gradient.iter().zip(x).fold(self.constant, |sum, (slope, x)| sum + slope * x);
        self.terms.iter().fold(linear, |sum, (weight, first, term)| {
            sum + weight * term.add(x, *first, [*weight, weight * factor], [gradient, hessian])
        })
    }
}

pub struct Affine {
    pub matrix: Matrix,
    pub offset: Vector,
}

impl Affine {
    pub fn linear(matrix: Matrix) -> Arc<dyn Map> {
        Arc::new(Self { offset: Vector::zeros(matrix.nrows()), matrix })
    }

    pub fn identity(width: usize) -> Arc<dyn Map> {
        Self::linear(Matrix::identity(width, width))
    }
}

impl Map for Affine {
    fn value(&self, x: &Vector) -> Result<Vector> {
        Ok(&self.matrix * x + &self.offset)
    }

    fn jacobian(&self, _: &Vector) -> Result<Matrix> {
        Ok(self.matrix.clone())
    }

    fn curvature(&self, x: &Vector, _: &Vector) -> Result<Matrix> {
        Ok(Matrix::zeros(x.len(), x.len()))
    }

    fn is_affine(&self) -> bool {
        true
    }

    fn expand(&self, weights: &Vector, _: usize) -> Option<Expansion> {
        let (constant, linear) = (self.offset.dot(weights), self.matrix.tr_mul(weights));
        Some(Expansion { constant, linear, terms: Vec::new() })
    }
}

/// `outer(inner(x))`.
pub struct Composition {
    pub outer: Arc<dyn Map>,
    pub inner: Arc<dyn Map>,
    /// The number of values that pass between them.
    pub middle: usize,
}

impl Map for Composition {
    fn value(&self, x: &Vector) -> Result<Vector> {
        self.outer.value(&self.inner.value(x)?)
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        Ok(self.outer.jacobian(&self.inner.value(x)?)? * self.inner.jacobian(x)?)
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let middle = self.inner.value(x)?;
        let mut curvature =
            self.inner.curvature(x, &self.outer.jacobian(&middle)?.tr_mul(weights))?;
        if !self.outer.is_affine() {
            let slope = self.inner.jacobian(x)?;
            curvature += slope.tr_mul(&(self.outer.curvature(&middle, weights)? * &slope));
        }
        Ok(curvature)
    }

    fn is_affine(&self) -> bool {
        self.outer.is_affine() && self.inner.is_affine()
    }

    fn is_exact(&self) -> bool {
        self.outer.is_exact() && self.inner.is_exact()
    }

    fn expand(&self, weights: &Vector, width: usize) -> Option<Expansion> {
        let origin = Vector::zeros(width);
        let outer = self.outer.expand(weights, self.middle)?;
        // A term can be kept only if the inner map is the identity.
        let is_identity = || {
            self.inner.is_affine()
                && self.middle == width
                && self.inner.jacobian(&origin).is_ok_and(|slopes| slopes.is_identity(0.0))
                && self.inner.value(&origin).is_ok_and(|offset| offset == origin)
        };
        if !outer.terms.is_empty() {
            return is_identity().then_some(outer);
        }
        let inner = self.inner.expand(&outer.linear, width)?;
        Some(Expansion { constant: inner.constant + outer.constant, ..inner })
    }
}

/// The outputs of several maps, one after another. Each comes with its inputs and its number of outputs.
pub struct Stack(pub Vec<(Arc<dyn Map>, Range<usize>, usize)>);

impl Stack {
    fn each(&self) -> impl Iterator<Item = (&dyn Map, Range<usize>, Range<usize>)> {
        self.0.iter().scan(0, |end, (map, inputs, outputs)| {
            *end += outputs;
            Some((&**map, inputs.clone(), *end - outputs..*end))
        })
    }
}

fn part(whole: &Vector, range: &Range<usize>) -> Vector {
    whole.rows_range(range.clone()).into_owned()
}

impl Map for Stack {
    fn value(&self, x: &Vector) -> Result<Vector> {
        let values = self.each().map(|(map, inputs, _)| map.value(&part(x, &inputs)));
        values.collect::<Result<Vec<_>>>().map(concatenate)
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        let mut whole = Matrix::zeros(self.0.iter().map(|each| each.2).sum(), x.len());
        for (map, inputs, outputs) in self.each() {
            let block = map.jacobian(&part(x, &inputs))?;
            whole.view_range_mut(outputs, inputs).copy_from(&block);
        }
        Ok(whole)
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let mut whole = Matrix::zeros(x.len(), x.len());
        for (map, inputs, outputs) in self.each() {
            let block = map.curvature(&part(x, &inputs), &part(weights, &outputs))?;
            whole.view_range_mut(inputs.clone(), inputs).add_assign(block);
        }
        Ok(whole)
    }

    fn is_affine(&self) -> bool {
        self.0.iter().all(|(map, ..)| map.is_affine())
    }

    fn is_exact(&self) -> bool {
        self.0.iter().all(|(map, ..)| map.is_exact())
    }

    fn expand(&self, weights: &Vector, width: usize) -> Option<Expansion> {
        let (mut constant, mut linear, mut terms) = (0.0, Vector::zeros(width), Vec::new());
        for (map, inputs, outputs) in self.each() {
            let more = map.expand(&part(weights, &outputs), inputs.len())?;
            constant += more.constant;
            terms.extend(more.terms.into_iter().map(|(w, j, term)| (w, inputs.start + j, term)));
            linear.rows_range_mut(inputs).add_assign(more.linear);
        }
        Some(Expansion { constant, linear, terms })
    }
}
