//! A model for each group of one sample. A group's equations are zero outside its rows.

use super::prelude::*;

/// A group's model, and where its rows, equations and parameters lie in the whole.
struct Group {
    model: Arc<dyn Model>,
    rows: Range<usize>,
    equations: Range<usize>,
    parameters: Range<usize>,
}

pub struct Stacked {
    groups: Vec<Group>,
    shape: Shape,
}

impl Group {
    fn theta(&self, whole: &Vector) -> Vector {
        whole.rows_range(self.parameters.clone()).into_owned()
    }

    /// Lets the model add to derivatives of its size, and adds those to the whole's.
    fn add<T>(&self, totals: &mut Totals, add: impl FnOnce(&mut Totals) -> T) -> T {
        let (q, p) = (self.equations.clone(), self.parameters.clone());
        let mut part = Totals {
            jacobian: Matrix::zeros(q.len(), p.len()),
            curvature: Matrix::zeros(p.len(), p.len()),
            ..Totals::default()
        };
        let result = add(&mut part);
        totals.jacobian.view_range_mut(q, p.clone()).zip_apply(&part.jacobian, |a, b| *a += b);
        totals.curvature.view_range_mut(p.clone(), p).zip_apply(&part.curvature, |a, b| *a += b);
        result
    }
}

impl Stacked {
    /// The groups' rows follow one another. Any further rows, up to `rows`, are in no group.
    pub fn new(models: Vec<Arc<dyn Model>>, rows: usize) -> Self {
        let (mut groups, mut ends, mut structure) = (Vec::new(), [0; 3], Structure::Score);
        for model in models {
            let part = model.shape();
            let lengths = [part.rows, part.equations, part.parameters];
            let [rows, equations, parameters] = [0, 1, 2].map(|k| ends[k]..ends[k] + lengths[k]);
            ends = [rows.end, equations.end, parameters.end];
            if matches!(part.structure, Structure::General | Structure::Costly) {
                structure = part.structure;
            }
            groups.push(Group { model, rows, equations, parameters });
        }
        Self { groups, shape: Shape { rows, equations: ends[1], parameters: ends[2], structure } }
    }

    /// For each group with rows in the batch: its batch, its rows, and their places.
    fn visit(&self, batch: &RowBatch, mut visit: impl FnMut(&Group, RowBatch, Tile, Range<usize>)) {
        let first = self.groups.partition_point(|group| group.rows.end <= batch.rows.start);
        for group in self.groups[first..].iter().take_while(|each| each.rows.start < batch.rows.end)
        {
            let shared = group.rows.start.max(batch.rows.start)..group.rows.end.min(batch.rows.end);
            if shared.is_empty() {
                continue;
            }
            let from = |origin: usize| shared.start - origin..shared.end - origin;
            let (theta, rows) = (&group.theta(batch.theta), from(group.rows.start));
            let multiplier = batch.multiplier.get(group.equations.clone()).unwrap_or_default();
            let workspace = Tile::new(shared.len(), group.model.workspace());
            let mut part = RowBatch { theta, multiplier, rows, workspace };
            let mut tile = Tile::new(shared.len(), group.equations.len());
            group.model.fill(&mut part, &mut tile);
            visit(group, part, tile, from(batch.rows.start));
        }
    }
}

fn place(part: &Tile, out: &mut Tile, columns: impl Iterator<Item = usize>, places: Range<usize>) {
    for (k, j) in columns.enumerate() {
        out.column_mut(j)[places.clone()].copy_from_slice(&part.column(k)[..places.len()]);
    }
}

impl Model for Stacked {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn epsilons(&self) -> Vec<f64> {
        self.groups.iter().flat_map(|group| group.model.epsilons()).collect()
    }

    fn is_linear(&self) -> bool {
        self.groups.iter().all(|group| group.model.is_linear())
    }

    fn fill(&self, batch: &mut RowBatch, out: &mut Tile) {
        (0..self.shape.equations).for_each(|j| out.column_mut(j).fill(0.0));
        self.visit(batch, |group, _, part, places| {
            place(&part, out, group.equations.clone(), places)
        });
    }

    fn fill_slopes(&self, batch: &mut RowBatch, out: &mut Tile, first: usize) {
        (0..self.shape.parameters).for_each(|j| out.column_mut(first + j).fill(0.0));
        self.visit(batch, |group, mut batch, mut part, places| {
            group.model.fill_slopes(&mut batch, &mut part, 0);
            place(&part, out, group.parameters.clone().map(|j| first + j), places);
        });
    }

    fn add_derivatives(&self, batch: &mut RowBatch, weights: &[f64], totals: &mut Totals) {
        self.visit(batch, |group, mut batch, mut part, places| {
            let shares = part.column_mut(0);
            shares.fill(0.0);
            shares[..places.len()].copy_from_slice(&weights[places]);
            group.add(totals, |sums| group.model.add_derivatives(&mut batch, shares, sums));
        });
    }

    fn tabulate(&self, theta: &Vector, derivatives: bool) -> Result<Option<Box<dyn Model>>> {
        let fixed = |group: &Group| {
            Ok(group.model.tabulate(&group.theta(theta), derivatives)?.map(Arc::from))
        };
        let models: Option<Vec<_>> = self.groups.iter().map(fixed).collect::<Result<_>>()?;
        Ok(models.map(|models| Box::new(Self::new(models, self.shape.rows)) as _))
    }

    fn finish(&self, theta: &Vector, multiplier: &[f64], totals: &mut Totals) -> Result<()> {
        self.groups.iter().try_for_each(|group| {
            let (theta, multiplier) = (group.theta(theta), &multiplier[group.equations.clone()]);
            group.add(totals, |part| group.model.finish(&theta, multiplier, part))
        })
    }
}
