//! Hall's location adjustment: the likelihood of a mean, moved by an estimate of its bias.

use crate::profile::prelude::*;

/// Shifts a mean by ψ/n, where ψ = −½ mean[(x − x̄)·(x − x̄)ᵀS⁻¹(x − x̄)].
pub fn location_adjusted(mean: Shared) -> Result<Shared> {
    let snapshot =
        mean.rows()?.ok_or(Error::Unsupported("the location adjustment is for means"))?;
    let squares =
        snapshot.whitened()?.map(|y| y * y).column_sum().component_mul(&snapshot.shares());
    let shift = snapshot.rows.to_matrix().tr_mul(&squares).component_mul(&snapshot.units)
        * (-0.5 / snapshot.total);
    Ok(Arc::new(Shifted { mean, shift }))
}

struct Shifted {
    mean: Shared,
    shift: Vector,
}

impl Questions for Shifted {
    delegate! { to self.mean {
        fn estimate(&self) -> Vector;
        fn size(&self) -> f64;
        fn rank(&self) -> Result<usize>;
        fn root(&self) -> Result<Matrix>;
        fn reach(&self, direction: &Vector, critical: f64) -> Result<f64>;
    } }

    fn centre(&self) -> Vector {
        self.mean.estimate() + &self.shift
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        self.mean.test(&(value - &self.shift))
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        Ok(self.mean.end(sign, critical)? + self.shift[0])
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let matrix = Matrix::identity(self.shift.len(), self.shift.len());
        Ok(self.mean.surface()?.map(|surface| {
            surface.then(Arc::new(Affine { matrix, offset: self.shift.clone() }), self.shift.len())
        }))
    }
}

impl Resampling for Shifted {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        location_adjusted(self.mean.redrawn(draw)?)
    }

    delegate! { to self.mean {
        fn units(&self) -> usize;
        fn estimate_without(&self, unit: usize) -> Result<Vector>;
        fn rows(&self) -> Result<Option<Snapshot>>;
    } }
}

impl Reporting for Shifted {
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        let (mean, multiplier) = self.mean.describe(state)?;
        Ok((mean + &self.shift, multiplier))
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.mean.weights(state)
    }
}
