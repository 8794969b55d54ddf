//! Smooth functions of θ, with two derivatives.

use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Matrix, Vector, block_diagonal, concatenate};

pub trait Map: Send + Sync {
    /// NaN where the function is undefined.
    fn value(&self, x: &Vector) -> Result<Vector>;

    fn jacobian(&self, x: &Vector) -> Result<Matrix>;

    /// The Hessian of the outputs' sum with these weights.
    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix>;

    fn is_affine(&self) -> bool {
        false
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
}

/// `outer(inner(x))`.
pub struct Chain {
    pub outer: Arc<dyn Map>,
    pub inner: Arc<dyn Map>,
}

impl Map for Chain {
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
        let own = |(first, count)| weights.rows(first, count).into_owned();
        Ok(block_diagonal(&self.each(x, |map, x, outputs| map.curvature(x, &own(outputs)))?))
    }

    fn is_affine(&self) -> bool {
        self.0.iter().all(|(map, ..)| map.is_affine())
    }
}
