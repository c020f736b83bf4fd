//! A borrowed matrix time series of either float type.

use std::ops::Range;

use ndarray::{ArrayBase, ArrayView3, ArrayViewMut3, Axis, Ix3, ShapeBuilder, Slice, ViewRepr};

use crate::copy::{copy, step};
use crate::error::ensure;
use crate::{Real, Result};

/// `ArrayView3` with its element type spelled out, which lets its lifetime shrink.
type View<'a, F> = ArrayBase<ViewRepr<&'a F>, Ix3, F>;

/// A `(T, p, q)` array with any strides.
#[derive(Debug, Clone, Copy)]
pub enum Series<'a> {
    F32(View<'a, f32>),
    F64(View<'a, f64>),
}

macro_rules! with_view {
    ($series:expr, $view:ident => $body:expr) => {
        match $series {
            Series::F32($view) => $body,
            Series::F64($view) => $body,
        }
    };
}

impl<'a> From<ArrayView3<'a, f32>> for Series<'a> {
    fn from(view: ArrayView3<'a, f32>) -> Self {
        Self::F32(view)
    }
}

impl<'a> From<ArrayView3<'a, f64>> for Series<'a> {
    fn from(view: ArrayView3<'a, f64>) -> Self {
        Self::F64(view)
    }
}

impl Series<'_> {
    pub fn dim(self) -> (usize, usize, usize) {
        with_view!(self, view => view.dim())
    }

    /// The shape, which must have no empty axis.
    pub(crate) fn checked_dim(self) -> Result<(usize, usize, usize)> {
        let (steps, p, q) = self.dim();
        ensure!(steps > 0 && p > 0 && q > 0, "the series is empty: its shape is {:?}", self.dim());
        Ok((steps, p, q))
    }

    /// Checks that `other`, if given, is another slab of the same series along `axis`.
    pub(crate) fn check_slab(self, other: Option<Series>, axis: usize) -> Result<()> {
        let Some(other) = other else { return Ok(()) };
        let (own, theirs) = (self.dim(), other.checked_dim()?);
        let (name, same) = match axis {
            1 => ("columns", own.2 == theirs.2),
            _ => ("rows", own.1 == theirs.1),
        };
        ensure!(
            own.0 == theirs.0 && same,
            "other must have the time steps and {name} of the series: got {theirs:?} for {own:?}"
        );
        Ok(())
    }

    fn cut(self, axis: usize, range: Range<usize>) -> Self {
        with_view!(self, view => view.slice_axis_move(Axis(axis), Slice::from(range)).into())
    }

    pub(crate) fn times(self, range: Range<usize>) -> Self {
        self.cut(0, range)
    }

    pub(crate) fn rows(self, range: Range<usize>) -> Self {
        self.cut(1, range)
    }

    pub(crate) fn columns(self, range: Range<usize>) -> Self {
        self.cut(2, range)
    }

    pub(crate) fn permuted(self, axes: [usize; 3]) -> Self {
        with_view!(self, view => view.permuted_axes(axes).into())
    }

    pub(crate) fn transposed(self) -> Self {
        self.permuted([0, 2, 1])
    }

    /// The series with every `rows` rows joined into one, if strides can describe that.
    pub(crate) fn abreast(self, rows: usize) -> Option<Self> {
        let (steps, p, q) = self.dim();
        if rows == 1 {
            return Some(self);
        }
        with_view!(self, view => {
            let [time, row, column] = std::array::from_fn(|axis| view.strides()[axis]);
            let joined = p % rows == 0 && time >= 0 && column == 1 && row == q as isize;
            let shape = (steps, p / rows, rows * q).strides((time as usize, rows * q, 1));
            // SAFETY: each time step is one contiguous run, and the new view has the same runs.
            joined.then(|| unsafe { ArrayView3::from_shape_ptr(shape, view.as_ptr()) }.into())
        })
    }

    /// Whether the cells of a column lie closer in memory than those of a row.
    pub(crate) fn is_column_major(self) -> bool {
        with_view!(self, view => {
            step(view.shape(), view.strides(), 1) < step(view.shape(), view.strides(), 2)
        })
    }

    pub(crate) fn copy_to<F: Real>(self, target: ArrayViewMut3<F>) {
        with_view!(self, view => copy(view, target))
    }

    /// Fills `target` with the time steps from `start` on, going round at the end.
    pub(crate) fn copy_circular<F: Real>(self, start: usize, mut target: ArrayViewMut3<F>) {
        let steps = self.dim().0;
        let mut start = start % steps;
        while target.dim().0 > 0 {
            let len = target.dim().0.min(steps - start);
            let (head, rest) = target.split_at(Axis(0), len);
            self.times(start..start + len).copy_to(head);
            (target, start) = (rest, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::testing::{column_major, noise, series};

    #[test]
    fn a_circular_copy_goes_round_more_than_once() {
        let (values, mut target) = (noise((3, 2, 2), 1), Array3::<f64>::zeros((8, 2, 2)));
        series(&values).copy_circular(5, target.view_mut());
        assert_eq!(target, values.select(Axis(0), &[2, 0, 1, 2, 0, 1, 2, 0]));
    }

    #[test]
    fn the_layout_is_read_from_the_strides() {
        let values = noise((3, 4, 5), 2);
        assert!(!series(&values).is_column_major());
        assert!(series(&values).transposed().is_column_major());
        assert!(series(&column_major(&values)).is_column_major());
    }
}
