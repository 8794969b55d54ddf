//! A column of numbers read where it lies: either float width, any stride, any alignment.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use crate::error::{Result, room_for};
use crate::simd::dispatch;

#[derive(Clone, Copy, PartialEq)]
pub enum Width {
    Single,
    Double,
}

#[derive(Clone)]
pub struct Column {
    start: *const u8,
    rows: usize,
    /// In bytes.
    stride: isize,
    width: Width,
    _owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: a column only reads, and the memory outlives it.
unsafe impl Send for Column {}
unsafe impl Sync for Column {}

impl From<Vec<f64>> for Column {
    fn from(values: Vec<f64>) -> Self {
        let (start, rows) = (values.as_ptr().cast(), values.len());
        Self { start, rows, stride: 8, width: Width::Double, _owner: Arc::new(values) }
    }
}

impl Column {
    /// # Safety
    /// `start + i·stride` must be a readable float of this width for each `i < rows`, for as long
    /// as `owner` lives.
    pub unsafe fn borrowed(
        start: *const u8,
        rows: usize,
        stride: isize,
        width: Width,
        owner: Arc<dyn Any + Send + Sync>,
    ) -> Self {
        Self { start, rows, stride, width, _owner: owner }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn get(&self, row: usize) -> f64 {
        let mut value = [0.0];
        self.convert(row..row + 1, &mut value, |x| x);
        value[0]
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        let slice = self.as_slice();
        (0..self.rows).map(move |row| slice.map_or_else(|| self.get(row), |slice| slice[row]))
    }

    pub fn sum(&self) -> f64 {
        let mut values = [0.0; 512];
        let part = |rows: Range<usize>| {
            self.convert(rows.clone(), &mut values, |x| x);
            values[..rows.len()].iter().sum::<f64>()
        };
        crate::parallel::pieces(0..self.rows, 512).map(part).sum()
    }

    pub fn to_vec(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.rows];
        self.convert(0..self.rows, &mut values, |x| x);
        values
    }

    /// [`Column::to_vec`], for a column that may be too long for memory.
    pub fn copied(&self) -> Result<Vec<f64>> {
        room_for(self.rows, 1).map(|()| self.to_vec())
    }

    /// The relative rounding of its values, beyond a double's.
    pub fn epsilon(&self) -> f64 {
        if self.width == Width::Single { f32::EPSILON.into() } else { 0.0 }
    }

    /// The values themselves, if they are adjacent, aligned doubles.
    pub fn as_slice(&self) -> Option<&[f64]> {
        let start = self.start.cast::<f64>();
        let plain = self.width == Width::Double && self.stride == 8 && start.is_aligned();
        // SAFETY: by the contract of `borrowed`, and the check above.
        plain.then(|| unsafe { std::slice::from_raw_parts(start, self.rows) })
    }

    #[inline(always)]
    fn convert(&self, rows: Range<usize>, out: &mut [f64], change: impl Fn(f64) -> f64) {
        assert!(rows.end <= self.rows);
        let first = self.start.wrapping_offset(rows.start as isize * self.stride);
        let out = &mut out[..rows.len()];
        macro_rules! read {
            ($float:ty, $stride:expr) => {
                for (i, slot) in out.iter_mut().enumerate() {
                    // SAFETY: the row is in range, so the contract of `borrowed` covers it.
                    let x = unsafe {
                        first.offset(i as isize * $stride).cast::<$float>().read_unaligned()
                    };
                    *slot = change(x.into());
                }
            };
        }
        // A constant stride lets the compiler use vector loads.
        match (self.width, self.stride) {
            (Width::Double, 8) => read!(f64, 8),
            (Width::Single, 4) => read!(f32, 4),
            (Width::Double, stride) => read!(f64, stride),
            (Width::Single, stride) => read!(f32, stride),
        }
    }

    /// Writes `x·scale − shift` for these rows, and repeats the last to fill `out`.
    pub fn read(&self, rows: Range<usize>, scale: f64, shift: f64, out: &mut [f64]) {
        let count = rows.len();
        dispatch!(|_simd| self.convert(rows, out, |x| x * scale - shift));
        let last = out[count - 1];
        out[count..].fill(last);
    }

    /// [`Column::read`] for this column and the next of a row-major matrix, if that is what they
    /// are. Transposing in registers is several times as fast as gathering each.
    #[cfg(target_arch = "x86_64")]
    pub(super) fn read_pair(
        &self,
        next: &Self,
        rows: Range<usize>,
        conditioning: [(f64, f64); 2],
        outs: [&mut [f64]; 2],
        ahead: Range<usize>,
    ) -> bool {
        use std::arch::x86_64::*;

        let doubles = self.width == Width::Double && next.width == Width::Double;
        let adjacent = next.start == self.start.wrapping_add(8) && next.stride == self.stride;
        let whole =
            rows.end <= self.rows.min(next.rows) && outs.iter().all(|out| out.len() == rows.len());
        if !(doubles && adjacent && whole && rows.len().is_multiple_of(4))
            || matches!(crate::simd::instruction_set(), pulp::Arch::Scalar)
        {
            return false;
        }
        let at = |row: usize| self.start.wrapping_offset(row as isize * self.stride);
        let [left, right] = outs.map(<[f64]>::as_mut_ptr);
        // SAFETY: every other instruction set has AVX. The rows are in range of both columns, so
        // each holds two readable doubles; the outputs are as long; and a prefetch cannot fault.
        dispatch!(|_simd| unsafe {
            let (mut line, end) = (at(ahead.start), at(ahead.end));
            for i in (0..rows.len()).step_by(4) {
                let row = rows.start + i;
                let even = _mm256_loadu2_m128d(at(row + 2).cast(), at(row).cast());
                let odd = _mm256_loadu2_m128d(at(row + 3).cast(), at(row + 1).cast());
                let pairs =
                    [(left, _mm256_unpacklo_pd(even, odd)), (right, _mm256_unpackhi_pd(even, odd))];
                for k in 0..2 {
                    let scaled = _mm256_mul_pd(pairs[k].1, _mm256_set1_pd(conditioning[k].0));
                    _mm256_storeu_pd(
                        pairs[k].0.add(i),
                        _mm256_sub_pd(scaled, _mm256_set1_pd(conditioning[k].1)),
                    );
                }
                if line < end {
                    _mm_prefetch::<_MM_HINT_T1>(line.cast());
                    line = line.wrapping_add(64);
                }
            }
        });
        true
    }

    /// The counts of this many rows, which are one by default.
    pub fn all_counts(counts: Option<&Self>, rows: usize) -> Vec<f64> {
        counts.map_or_else(|| vec![1.0; rows], Self::to_vec)
    }

    /// Writes the counts of these rows, which are one by default, and zero for the padding.
    pub fn read_counts(counts: Option<&Self>, rows: Range<usize>, out: &mut [f64]) {
        let (real, padding) = out.split_at_mut(rows.len());
        match counts {
            Some(counts) => counts.read(rows, 1.0, 0.0, real),
            None => real.fill(1.0),
        }
        padding.fill(0.0);
    }
}
