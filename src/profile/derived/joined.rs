//! Independent samples side by side. Their statistics add.

use crate::linalg::{block_diagonal, concatenate, split};
use crate::profile::prelude::*;

pub fn joined(parts: Vec<Shared>) -> Shared {
    let each = |part: &Shared| part.parts().map_or_else(|| vec![part.clone()], <[_]>::to_vec);
    Arc::new(Joined(parts.iter().flat_map(each).collect()))
}

struct Joined(Vec<Shared>);

impl Questions for Joined {
    fn estimate(&self) -> Vector {
        concatenate(self.0.iter().map(|part| part.estimate()))
    }

    fn centre(&self) -> Vector {
        concatenate(self.0.iter().map(|part| part.centre()))
    }

    fn size(&self) -> f64 {
        self.0.iter().map(|part| part.size()).sum()
    }

    fn rank(&self) -> Result<usize> {
        self.0.iter().map(|part| part.rank()).sum()
    }

    fn root(&self) -> Result<Matrix> {
        Ok(block_diagonal(&self.0.iter().map(|part| part.root()).collect::<Result<Vec<_>>>()?))
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.0.iter().flat_map(|part| part.range()).collect()
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let values = split(value, self.0.iter().map(|part| part.estimate().len()));
        let nothing = Optimum::converged(0.0, Vec::new());
        self.0
            .iter()
            .zip(values)
            .try_fold(nothing, |sum, (part, value)| Ok(sum.and(part.test(&value)?)))
    }

    fn surface(&self) -> Result<Option<Surface>> {
        let surfaces: Option<Vec<_>> =
            self.0.iter().map(|part| part.surface()).collect::<Result<_>>()?;
        surfaces.map(Surface::sum).transpose()
    }

    fn parts(&self) -> Option<&[Shared]> {
        Some(&self.0)
    }

    fn is_stepped(&self) -> bool {
        self.0.iter().any(|part| part.is_stepped())
    }
}

impl Resampling for Joined {
    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let mut before = 0;
        let parts = self.0.iter().enumerate().map(|(index, part)| {
            let first = before;
            before += part.units();
            match draw {
                Draw::Random(stream, is_replicate) => {
                    part.redrawn(Draw::Random(stream.child(index), is_replicate))
                }
                Draw::Without(unit) if (first..before).contains(&unit) => {
                    part.redrawn(Draw::Without(unit - first))
                }
                Draw::Without(_) => Ok(part.clone()),
            }
        });
        parts.collect::<Result<_>>().map(joined)
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        let parts = self.0.iter().map(|part| part.replicator()).collect::<Result<Vec<_>>>()?;
        Ok(Box::new(move |streams, out| {
            let mut terms = vec![0.0; out.len()];
            out.fill(0.0);
            for (index, part) in parts.iter().enumerate() {
                part(&Vec::from_iter(streams.iter().map(|each| each.child(index))), &mut terms)?;
                out.iter_mut().zip(&terms).for_each(|(sum, term)| *sum += term);
            }
            Ok(())
        }))
    }

    fn sources(&self) -> Result<Option<Vec<Source<'_>>>> {
        let mut all = Vec::new();
        for (index, part) in self.0.iter().enumerate() {
            let Some(sources) = part.sources()? else { return Ok(None) };
            all.extend(sources.into_iter().map(|(urn, path)| (urn, [vec![index], path].concat())));
        }
        Ok(Some(all))
    }

    fn units(&self) -> usize {
        self.0.iter().map(|part| part.units()).sum()
    }
}

impl Reporting for Joined {}
