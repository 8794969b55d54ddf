//! Integrals of the exponential of a function that is linear on each simplex.

use crate::linalg::Matrix;

pub const MAX_CORNERS: usize = 5;
/// Levels that are further apart than this are divided, and closer ones are summed as a series.
const NEAR: f64 = 12.0;

type Nodes = [f64; MAX_CORNERS + 1];
pub type Corners = [u32; MAX_CORNERS];

/// For each level, the divided difference of exp at all of them, with that one taken twice. They
/// add up to the divided difference itself. About the least level no term is negative.
fn series(levels: &[f64]) -> Nodes {
    let (count, least) = (levels.len(), levels.iter().copied().fold(f64::INFINITY, f64::min));
    let first = least.exp() / (1..=count).product::<usize>() as f64;
    // The complete symmetric polynomials of the leading levels, and of all with one repeated.
    let [mut leading, mut repeated, mut sums] = [[first; MAX_CORNERS + 1]; 3];
    for degree in 1..100 {
        let (factor, mut whole, mut added) = (((degree + count) as f64).recip(), 0.0, 0.0);
        for (polynomial, level) in leading.iter_mut().zip(levels) {
            whole += *polynomial * (level - least) * factor;
            *polynomial = whole;
        }
        for ((term, sum), level) in repeated.iter_mut().zip(&mut sums).zip(levels) {
            *term = *term * (level - least) * factor + whole;
            (*sum, added) = (*sum + *term, added + *term);
        }
        if added <= 1e-17 * sums[0] {
            break;
        }
    }
    sums
}

/// The divided difference of exp at levels that are in order.
fn divided(levels: &[f64]) -> f64 {
    let last = levels.len() - 1;
    match levels[last] - levels[0] {
        range if range > NEAR => (divided(&levels[1..]) - divided(&levels[..last])) / range,
        _ => series(levels)[..=last].iter().sum(),
    }
}

/// The integral times each barycentric coordinate, over a simplex whose edges' determinant is one.
fn corner_masses(levels: &[f64]) -> Nodes {
    if levels.iter().all(|a| levels.iter().all(|b| a - b <= NEAR)) {
        return series(levels);
    }
    let mut masses = Nodes::default();
    for (mass, &repeated) in masses.iter_mut().zip(levels) {
        let mut nodes = [repeated; MAX_CORNERS + 1];
        nodes[..levels.len()].copy_from_slice(levels);
        nodes[..=levels.len()].sort_unstable_by(f64::total_cmp);
        *mass = divided(&nodes[..=levels.len()]);
    }
    masses
}

/// Simplices on some points, each with its edges' determinant, times any share that it has.
pub struct Mesh {
    corners: usize,
    simplices: Vec<(Corners, f64)>,
}

impl Mesh {
    /// The points are rows, and each simplex is a run of their indices.
    pub fn new(points: &Matrix, indices: &[u32]) -> Self {
        let (dimension, corners) = (points.ncols(), points.ncols() + 1);
        let simplex = |given: &[u32]| {
            let at = |corner: usize, axis: usize| points[(given[corner] as usize, axis)];
            let edge = |i: usize, j: usize| at(i + 1, j) - at(0, j);
            let determinant = match dimension {
                2 => nalgebra::Matrix2::from_fn(edge).determinant(),
                3 => nalgebra::Matrix3::from_fn(edge).determinant(),
                _ => nalgebra::Matrix4::from_fn(edge).determinant(),
            };
            let mut own = Corners::default();
            own[..corners].copy_from_slice(given);
            (own, determinant.abs())
        };
        Self { corners, simplices: indices.chunks_exact(corners).map(simplex).collect() }
    }

    /// The meshes with these shares, and each simplex once.
    pub fn mixture<'a>(parts: impl Iterator<Item = (&'a Self, f64)>) -> Self {
        let mut whole = Self { corners: 0, simplices: Vec::new() };
        for (mesh, share) in parts {
            whole.corners = mesh.corners;
            whole.simplices.extend(mesh.simplices.iter().map(|&(mut own, size)| {
                own[..mesh.corners].sort_unstable();
                (own, size * share)
            }));
        }
        whole.simplices.sort_unstable_by_key(|simplex| simplex.0);
        whole.simplices.dedup_by(|later, kept| {
            kept.1 += later.1 * f64::from(later.0 == kept.0);
            later.0 == kept.0
        });
        whole
    }

    /// Visits each corner of each simplex in turn, with its point and its part of the integral.
    pub fn each_mass(&self, levels: &[f64], mut visit: impl FnMut(usize, f64)) {
        for (own, size) in &self.simplices {
            let masses = corner_masses(&own.map(|point| levels[point as usize])[..self.corners]);
            (0..self.corners).for_each(|k| visit(own[k] as usize, size * masses[k]));
        }
    }

    /// The integral's derivative in each level. They add up to the integral.
    pub fn masses(&self, levels: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; levels.len()];
        self.each_mass(levels, |point, mass| sums[point] += mass);
        sums
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_masses_add_up_to_the_closed_form_and_are_its_slopes() {
        let closed = |y: &[f64]| -> f64 {
            let gaps = |a: &f64| y.iter().filter(|b| *b != a).map(|b| a - b).product::<f64>();
            y.iter().map(|a| a.exp() / gaps(a)).sum()
        };
        for scale in [0.5, 2.9, 3.1, 20.0, 1000.0] {
            let levels = [-1.0, 0.0, -4.0, -2.5, -1.5].map(|level| level * scale);
            for levels in (3..=5).map(|count| &levels[..count]) {
                let masses = &super::corner_masses(levels)[..levels.len()];
                assert!((masses.iter().sum::<f64>() / closed(levels) - 1.0).abs() < 1e-12);
                let moved = |by: f64| closed(&[&[levels[0] + by], &levels[1..]].concat());
                assert!(((moved(1e-3) - moved(-1e-3)) / 2e-3 / masses[0] - 1.0).abs() < 1e-6);
            }
        }
    }
}
