//! Sums within the groups whose numbers couple the terms.

use crate::models::lanes::kernels::{add_group_sums, by_label};
use crate::models::prelude::*;
use crate::rows::Columns;

/// Some units' groups and weights, and for each group a row of its mass and its sums.
pub struct GroupSums<'a, S: Simd> {
    pub(super) labels: &'a [u32],
    pub weights: &'a [Lanes<S>],
    pub(super) sums: &'a mut [Lanes<S>],
    pub(super) stride: usize,
}

impl<S: Simd> GroupSums<'_, S> {
    #[inline(always)]
    pub fn add_masses(&mut self) {
        by_label(
            self.labels,
            #[inline(always)]
            |group, units| {
                let mut mass = self.sums[group * self.stride];
                for &weight in &self.weights[units] {
                    mass = mass + weight;
                }
                self.sums[group * self.stride] = mass;
            },
        )
    }

    /// Adds a column that differs from lane to lane, times the weights, to the sums at `index`.
    #[inline(always)]
    pub fn add_column(&mut self, column: &[Lanes<S>], index: usize) {
        by_label(
            self.labels,
            #[inline(always)]
            |group, units| {
                let mut sum = self.sums[group * self.stride + 1 + index];
                for (weight, &value) in self.weights[units.clone()].iter().zip(&column[units]) {
                    sum = weight.mul_add(value, sum);
                }
                self.sums[group * self.stride + 1 + index] = sum;
            },
        )
    }

    /// Adds the columns, each row times its factor, to the sums from `first` on.
    #[inline(always)]
    pub fn add(&mut self, simd: S, factors: &[Lanes<S>], columns: Columns, first: usize) {
        let (labels, stride, out) = (self.labels, self.stride, &mut self.sums[1 + first..]);
        add_group_sums(simd, labels, factors, columns, out, stride)
    }
}
