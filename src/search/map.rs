//! Smooth functions of θ, with two derivatives.

use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Matrix, Vector, block_diagonal, concatenate, split};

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
    /// inputs, and `weights[1]` times the Hessian to theirs.
    fn add(
        &self,
        x: &[f64],
        first: usize,
        weights: [f64; 2],
        gradient: &mut [f64],
        hessian: &mut [f64],
    ) -> f64;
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
            sum + weight * term.add(x, *first, [*weight, weight * factor], gradient, hessian)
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
        Some(Expansion {
            constant: self.offset.dot(weights),
            linear: self.matrix.tr_mul(weights),
            terms: Vec::new(),
        })
    }
}

/// The outputs of several maps of one input, one after another. Each comes with their number.
pub struct Several(pub Vec<(Arc<dyn Map>, usize)>);

impl Map for Several {
    fn value(&self, x: &Vector) -> Result<Vector> {
        Ok(concatenate(self.0.iter().map(|(map, _)| map.value(x)).collect::<Result<Vec<_>>>()?))
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        let blocks = self.0.iter().map(|(map, _)| map.jacobian(x)).collect::<Result<Vec<_>>>()?;
        Ok(Matrix::from_rows(&blocks.iter().flat_map(Matrix::row_iter).collect::<Vec<_>>()))
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let weights = split(weights, self.0.iter().map(|each| each.1));
        let zero = Matrix::zeros(x.len(), x.len());
        self.0
            .iter()
            .zip(weights)
            .try_fold(zero, |sum, ((map, _), weights)| Ok(sum + map.curvature(x, &weights)?))
    }

    fn is_affine(&self) -> bool {
        self.0.iter().all(|(map, _)| map.is_affine())
    }

    fn is_exact(&self) -> bool {
        self.0.iter().all(|(map, _)| map.is_exact())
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
        // A term can be kept only if its inputs are the map's own.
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

/// Maps side by side, each with its numbers of inputs and outputs.
pub struct Stack(pub Vec<(Arc<dyn Map>, usize, usize)>);

impl Stack {
    fn each<T>(
        &self,
        x: &Vector,
        apply: impl Fn(&dyn Map, &Vector, (usize, usize)) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut next = (0, 0);
        let parts = self.0.iter().map(|(map, inputs, outputs)| {
            let first = next;
            next = (first.0 + inputs, first.1 + outputs);
            apply(&**map, &x.rows(first.0, *inputs).into_owned(), (first.1, *outputs))
        });
        parts.collect()
    }
}

impl Map for Stack {
    fn value(&self, x: &Vector) -> Result<Vector> {
        self.each(x, |map, x, _| map.value(x)).map(concatenate)
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        Ok(block_diagonal(&self.each(x, |map, x, _| map.jacobian(x))?))
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        let part = |(first, count)| weights.rows(first, count).into_owned();
        Ok(block_diagonal(&self.each(x, |map, x, outputs| map.curvature(x, &part(outputs)))?))
    }

    fn is_affine(&self) -> bool {
        self.0.iter().all(|(map, ..)| map.is_affine())
    }

    fn is_exact(&self) -> bool {
        self.0.iter().all(|(map, ..)| map.is_exact())
    }

    fn expand(&self, weights: &Vector, width: usize) -> Option<Expansion> {
        let mut whole =
            Expansion { constant: 0.0, linear: Vector::zeros(width), terms: Vec::new() };
        let (mut input, mut output) = (0, 0);
        for (map, inputs, outputs) in &self.0 {
            let part = map.expand(&weights.rows(output, *outputs).into_owned(), *inputs)?;
            whole.constant += part.constant;
            whole.linear.rows_mut(input, *inputs).copy_from(&part.linear);
            whole.terms.extend(
                part.terms.into_iter().map(|(weight, first, term)| (weight, input + first, term)),
            );
            (input, output) = (input + inputs, output + outputs);
        }
        Some(whole)
    }
}
