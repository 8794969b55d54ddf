//! Average marginal effects, as functions of a regression's coefficients.

use super::prelude::*;
use crate::profile::derived::Average;
use crate::search::map::{Expansion, Expansions, Map};

/// A sign, the columns of an [`Average`], their coefficients, and how many are regressors.
type Given<'py> = (f64, Vec<Array<'py>>, Vec<usize>, usize);

#[pyclass(frozen, module = "elratio._core")]
pub struct Effects {
    pub map: Arc<dyn Map>,
    pub width: usize,
}

#[pymethods]
impl Effects {
    /// Each effect is a sum of averages.
    #[new]
    fn new(link: &str, effects: Vec<Vec<Given>>, width: usize) -> PyResult<Self> {
        let link = options::named(link)?;
        let term = |(sign, columns, places, regressors): Given| {
            let table = arrays::table(&columns)?;
            let is_even = table.width() == places.len() + 2 && regressors <= places.len();
            require(is_even && places.iter().all(|&j| j < width), "a coefficient for each column")?;
            Ok((sign, 0, Arc::new(Average { link, table, places, regressors }) as _))
        };
        let effect = |terms: Vec<Given>| {
            Ok(Expansion::of_terms(terms.into_iter().map(term).collect::<PyResult<_>>()?, width))
        };
        let outputs = effects.into_iter().map(effect).collect::<PyResult<_>>()?;
        Ok(Self { map: Arc::new(Expansions(outputs)), width })
    }

    fn value<'py>(&self, py: Python<'py>, beta: Array) -> PyResult<Floats<'py>> {
        let beta = arrays::vector(&beta, self.width)?;
        Ok(from_vector(py, &run(py, false, || self.map.value(&beta))?))
    }

    fn jacobian<'py>(&self, py: Python<'py>, beta: Array) -> PyResult<Grid<'py>> {
        let beta = arrays::vector(&beta, self.width)?;
        from_matrix(py, &run(py, false, || self.map.jacobian(&beta))?)
    }
}
