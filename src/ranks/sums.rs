//! For every row at once, weighted sums of signs over all the rows, in O(n log n).

use crate::rows::sorted;

/// A column's rows in order.
pub struct Order(Vec<(f64, usize)>);

impl Order {
    pub fn new(values: &[f64]) -> Self {
        Self(sorted(values))
    }

    fn ties(&self) -> impl Iterator<Item = &[(f64, usize)]> {
        self.0.chunk_by(|a, b| a.0 == b.0)
    }

    /// For each row, a function of the weight below it, tied with it, and above it. The weights
    /// are in `N` columns.
    pub fn scan<const N: usize>(
        &self,
        weight: impl Fn(usize) -> [f64; N],
        value: impl Fn(usize, [[f64; N]; 3]) -> f64,
    ) -> Vec<f64> {
        let add = |a: [f64; N], b: [f64; N]| std::array::from_fn(|k| a[k] + b[k]);
        let mut above = (0..self.0.len()).map(&weight).fold([0.0; N], add);
        let (mut below, mut out) = ([0.0; N], vec![0.0; self.0.len()]);
        for tied in self.ties() {
            let level = tied.iter().map(|each| weight(each.1)).fold([0.0; N], add);
            above = add(above, level.map(|mass| -mass));
            tied.iter().for_each(|&(_, row)| out[row] = value(row, [below, level, above]));
            below = add(below, level);
        }
        out
    }

    /// Σⱼ wⱼ·sign(xᵢ − xⱼ).
    pub fn signs(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        self.scan(|row| [weight(row)], |_, [[below], _, [above]]| below - above)
    }

    /// The weight of the rows that differ from each.
    pub fn untied(&self, weights: &[f64]) -> Vec<f64> {
        self.scan(|row| [weights[row]], |_, [[below], _, [above]]| below + above)
    }

    /// Σⱼ wⱼ·sign(xᵢ − xⱼ)·sign(yᵢ − yⱼ), by a Fenwick tree over the values of y.
    pub fn concordance(&self, y: &Self, weights: &[f64]) -> Vec<f64> {
        let mut ranks = vec![0; weights.len()];
        let mut levels = 0;
        for tied in y.ties() {
            tied.iter().for_each(|each| ranks[each.1] = levels);
            levels += 1;
        }
        let (mut tree, mut at, mut total) = (vec![0.0; levels + 1], vec![0.0; levels], 0.0);
        // Σ wⱼ·sign(yᵢ − yⱼ) over the rows entered so far.
        let balance = |tree: &[f64], at: &[f64], total: f64, rank: usize| {
            let path = std::iter::successors(Some(rank), |&k| (k > 0).then(|| k & (k - 1)));
            2.0 * path.map(|k| tree[k]).sum::<f64>() + at[rank] - total
        };
        let mut out = y.signs(|row| -weights[row]);
        for tied in self.ties() {
            let times = if tied.len() == 1 { 2.0 } else { 1.0 };
            tied.iter()
                .for_each(|&(_, row)| out[row] += times * balance(&tree, &at, total, ranks[row]));
            for &(_, row) in tied {
                let path = std::iter::successors(Some(ranks[row] + 1), |&k| {
                    Some(k + (k & k.wrapping_neg()))
                });
                path.take_while(|&k| k <= levels).for_each(|k| tree[k] += weights[row]);
                at[ranks[row]] += weights[row];
                total += weights[row];
            }
            if tied.len() > 1 {
                tied.iter()
                    .for_each(|&(_, row)| out[row] += balance(&tree, &at, total, ranks[row]));
            }
        }
        out
    }
}
