//! A sample whose rows are in blocks held by other processes. Only queries and sums travel.

use super::condensed::{ClusterSums, rows_each};
use super::prelude::*;

/// The sums of clusters are brought here if they come to no more values than this.
const MAX_GATHERED: usize = 1 << 18;

/// The host's side: it has each block [`answer`] a request, and returns the answers in order.
pub trait Workers: Send + Sync {
    fn broadcast(&self, request: Vec<u8>) -> Result<Vec<Vec<u8>>>;
}

pub struct Remote {
    pub workers: Box<dyn Workers>,
    pub units: Units,
    pub rows: usize,
    /// The same model and design, on no rows.
    pub like: Local,
}

struct RemoteRows<'a> {
    sample: &'a Remote,
    theta: &'a Vector,
}

const UNEVEN: Error = Error::Unsupported("every Dask block must have the same columns");

fn garbled(error: postcard::Error) -> Error {
    Error::Host(error.to_string().into())
}

/// One block's share of a pass or, with no query, its clusters' sums.
pub fn answer(block: &dyn Sample, request: &[u8]) -> Result<Vec<u8>> {
    let (theta, query): (Vector, Option<Query>) = postcard::from_bytes(request).map_err(garbled)?;
    let Some(query) = query else {
        return postcard::to_allocvec(&ClusterSums::new(block.local()?, &theta)?).map_err(garbled);
    };
    let (shape, mut totals) = (block.units().shape, Totals::default());
    let width = shape.equations + usize::from(query.divergence.has_intercept());
    if (theta.len(), query.width()) != (shape.parameters, width) {
        return Err(UNEVEN);
    }
    block.at(&theta)?.pass(&query, &mut totals)?;
    postcard::to_allocvec(&totals).map_err(garbled)
}

impl Sample for Remote {
    fn units(&self) -> Units {
        self.units
    }

    fn structure(&self) -> Structure {
        // Its rows are not at hand, to be evaluated at a price.
        Some(self.like.structure())
            .filter(|&kind| kind != Structure::Costly)
            .unwrap_or(Structure::General)
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn epsilons(&self) -> Vector {
        self.like.epsilons()
    }

    fn at<'a>(&'a self, theta: &'a Vector) -> Result<Box<dyn Sums + 'a>> {
        Ok(Box::new(RemoteRows { sample: self, theta }))
    }

    fn condensed(&self, theta: &Vector, _: &Totals, _: bool) -> Result<Option<Local>> {
        let Shape { rows, equations, .. } = self.units.shape;
        if rows_each(&self.like)
            .is_none_or(|each| rows.saturating_mul(each * equations) > MAX_GATHERED)
        {
            return Ok(None);
        }
        let request = postcard::to_allocvec(&(theta, None::<Query>)).map_err(garbled)?;
        let answers = self.workers.broadcast(request)?;
        let parts = answers.iter().map(|answer| postcard::from_bytes(answer).map_err(garbled));
        let sums = ClusterSums::joined(&parts.collect::<Result<Vec<_>>>()?).ok_or(UNEVEN)?;
        Ok(Some(self.like.with_sums(sums, theta, self.units)))
    }

    fn local(&self) -> Result<&Local> {
        Err(Error::Unsupported(
            "this needs every row in one process, which Dask input does not allow",
        ))
    }
}

impl Sums for RemoteRows<'_> {
    fn equations(&self) -> usize {
        self.sample.units.shape.equations
    }

    fn total(&self) -> f64 {
        self.sample.units.total
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        let request = postcard::to_allocvec(&(self.theta, Some(query))).map_err(garbled)?;
        totals.reset(query, self.equations(), self.theta.len());
        for answer in self.sample.workers.broadcast(request)? {
            totals.merge(&postcard::from_bytes(&answer).map_err(garbled)?);
        }
        Ok(())
    }
}
