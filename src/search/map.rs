//! Smooth functions of θ, with two derivatives.

use std::ops::{AddAssign, Range};
use std::sync::Arc;

use crate::blocked::times;
use crate::error::Result;
use crate::linalg::{Matrix, Vector, concatenate};
use crate::parallel::checkpoint;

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

    /// The outputs' sum with these weights, if it has a form whose value and derivatives
    /// are found together. There are `width` inputs.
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
    pub fn of_terms(terms: Vec<(f64, usize, Arc<dyn Term>)>, width: usize) -> Self {
        Self { constant: 0.0, linear: Vector::zeros(width), terms }
    }

    /// Adds a multiple of another, whose inputs are these from `first` on.
    fn add(&mut self, other: &Self, weight: f64, first: usize) {
        self.constant += weight * other.constant;
        self.linear.rows_mut(first, other.linear.len()).axpy(weight, &other.linear, 1.0);
        let terms = other.terms.iter().map(|(w, j, term)| (w * weight, first + j, term.clone()));
        self.terms.extend(terms);
    }

    /// The value. It writes the gradient, and adds `factor` times the Hessian to `hessian`.
    pub fn at(&self, x: &[f64], gradient: &mut [f64], factor: f64, hessian: &mut [f64]) -> f64 {
        gradient.copy_from_slice(self.linear.as_slice());
        let linear = gradient.iter().zip(x).fold(self.constant, |sum, (slope, x)| sum + slope * x);
        self.terms.iter().fold(linear, |sum, (weight, first, term)| {
            sum + weight * term.add(x, *first, [*weight, weight * factor], [gradient, hessian])
        })
    }
}

/// A map with one of those for each output.
pub struct Expansions(pub Vec<Expansion>);

impl Expansions {
    /// The values and their Jacobian, and the Hessian of their sum with these weights.
    fn at(&self, x: &Vector, weights: Option<&Vector>) -> Result<(Vector, Matrix, Matrix)> {
        let (mut slopes, mut hessian) =
            (Matrix::zeros(x.len(), self.0.len()), Matrix::zeros(x.len(), x.len()));
        let mut values = Vector::zeros(self.0.len());
        for (k, gradient) in slopes.as_mut_slice().chunks_mut(x.len()).enumerate() {
            checkpoint()?;
            let weight = weights.map_or(0.0, |weights| weights[k]);
            values[k] = self.0[k].at(x.as_slice(), gradient, weight, hessian.as_mut_slice());
        }
        Ok((values, slopes.transpose(), hessian))
    }
}

impl Map for Expansions {
    fn value(&self, x: &Vector) -> Result<Vector> {
        Ok(self.at(x, None)?.0)
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        Ok(self.at(x, None)?.1)
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        Ok(self.at(x, Some(weights))?.2)
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn expand(&self, weights: &Vector, width: usize) -> Option<Expansion> {
        let mut sum = Expansion::of_terms(Vec::new(), width);
        for (each, &weight) in self.0.iter().zip(weights).filter(|each| *each.1 != 0.0) {
            sum.add(each, weight, 0);
        }
        Some(sum)
    }
}

/// An expansion of the outputs of an affine map, as a term of its inputs.
struct Through(Expansion, Affine);

impl Term for Through {
    fn add(&self, x: &[f64], first: usize, weights: [f64; 2], out: [&mut [f64]; 2]) -> f64 {
        let Self(outer, Affine { matrix, offset }) = self;
        let middle = matrix * nalgebra::DVectorView::from(&x[first..][..matrix.ncols()]) + offset;
        let (mut gradient, mut hessian) =
            (&middle * 0.0, Matrix::zeros(middle.len(), middle.len()));
        let value = outer.at(
            middle.as_slice(),
            gradient.as_mut_slice(),
            weights[1],
            hessian.as_mut_slice(),
        );
        // The matrix is most often diagonal.
        let entries = matrix.iter().enumerate().filter(|each| *each.1 != 0.0);
        let entries: Vec<_> =
            entries.map(|(k, entry)| (k % middle.len(), first + k / middle.len(), entry)).collect();
        for &(a, j, left) in &entries {
            out[0][j] += weights[0] * left * gradient[a];
        }
        if entries.len() <= 4 * matrix.ncols() {
            for &(a, j, left) in &entries {
                entries.iter().for_each(|&(b, k, right)| {
                    out[1][j * x.len() + k] += left * right * hessian[(b, a)]
                });
            }
        } else {
            let mut whole = nalgebra::DMatrixViewMut::from_slice(out[1], x.len(), x.len());
            let mut block = whole.view_mut((first, first), (matrix.ncols(), matrix.ncols()));
            block += matrix.transpose() * hessian * matrix;
        }
        value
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
        times(&self.outer.jacobian(&self.inner.value(x)?)?, &self.inner.jacobian(x)?)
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
        if !outer.terms.is_empty() {
            let inner = Some(&self.inner).filter(|inner| inner.is_affine())?;
            let (matrix, offset) = (inner.jacobian(&origin).ok()?, inner.value(&origin).ok()?);
            if self.middle == width && matrix.is_identity(0.0) && offset == origin {
                return Some(outer);
            }
            let term = Arc::new(Through(outer, Affine { matrix, offset }));
            return Some(Expansion::of_terms(vec![(1.0, 0, term)], width));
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
        let mut sum = Expansion::of_terms(Vec::new(), width);
        for (map, inputs, outputs) in self.each() {
            sum.add(&map.expand(&part(weights, &outputs), inputs.len())?, 1.0, inputs.start);
        }
        Some(sum)
    }
}
