//! An autoregression for each cell, with one cell in each vector lane.

mod filter;
mod fit;
mod solve;
#[cfg(test)]
mod tests;

use std::ops::Range;

use ndarray::{ArrayView3, ArrayViewMut3, Axis, s};

use crate::copy::copy;
use crate::tiles::{pairs, pieces};
use crate::{Real, Series};
pub use filter::filter_cells;
pub use fit::{CellFits, Orders, fit_cells};

/// Cells in a tile: runs long enough for the prefetcher.
const TILE_CELLS: usize = 512;
/// Rows in a tile when columns are contiguous: a cache line of `f32`.
const LINE: usize = 16;
/// Values of a tile packed at once, so that they stay in the second-level cache.
const PACKED_VALUES: usize = 1 << 15;
/// Vectors worked on together, to hide the latency of a multiply-add.
const CHAINS: usize = 4;
/// The operations of a matrix product that take as long as a pass over one value.
const FLOPS_PER_VALUE: f64 = 50.0;

/// A rectangle of cells. Packed, it has a line of `stride` values for each time step.
struct Tile {
    rows: Range<usize>,
    columns: Range<usize>,
    stride: usize,
}

/// Cuts the cells into tiles.
#[derive(Clone, Copy)]
struct Grid {
    p: usize,
    q: usize,
    height: usize,
    width: usize,
    lanes: usize,
}

impl Grid {
    fn new(u: Series, lanes: usize) -> Self {
        let (_, p, q) = u.dim();
        let width = q.min(if u.is_column_major() { TILE_CELLS / p.min(LINE) } else { TILE_CELLS });
        Self { p, q, height: p.min(TILE_CELLS / width), width, lanes }
    }

    fn tiles(self) -> Vec<Tile> {
        let rectangles = pairs(pieces(0..self.p, self.height), pieces(0..self.q, self.width));
        rectangles
            .map(|(rows, columns)| {
                // An odd number of blocks keeps successive lines out of each other's cache sets.
                let block = CHAINS * self.lanes;
                let blocks = (rows.len() * columns.len()).div_ceil(block);
                Tile { rows, columns, stride: block * if blocks < 4 { blocks } else { blocks | 1 } }
            })
            .collect()
    }

    /// The part of a `(n, p, q)` output that belongs to each tile.
    fn split<T>(self, mut rest: ArrayViewMut3<'_, T>) -> Vec<ArrayViewMut3<'_, T>> {
        let mut parts = Vec::new();
        for rows in pieces(0..self.p, self.height) {
            let mut band;
            (band, rest) = rest.split_at(Axis(1), rows.len());
            for columns in pieces(0..self.q, self.width) {
                let part;
                (part, band) = band.split_at(Axis(2), columns.len());
                parts.push(part);
            }
        }
        parts
    }
}

impl Tile {
    fn cells(&self) -> usize {
        self.rows.len() * self.columns.len()
    }

    /// Time steps packed at once, beside a margin of `order` steps on each side.
    fn span(&self, order: usize) -> usize {
        (PACKED_VALUES / self.stride).max(8 * order)
    }

    fn shape(&self, lines: usize) -> ndarray::StrideShape<ndarray::Ix3> {
        use ndarray::ShapeBuilder;
        (lines, self.rows.len(), self.columns.len()).strides((self.stride, self.columns.len(), 1))
    }

    /// Fills `lines` from time `start - margin` on, with zeros outside the series and the tile.
    fn pack(&self, u: Series, start: usize, margin: usize, lines: &mut [f64]) {
        let (before, lines) = lines.split_at_mut(margin.saturating_sub(start) * self.stride);
        let first = start.saturating_sub(margin);
        let count = (lines.len() / self.stride).min(u.dim().0 - first);
        let (lines, after) = lines.split_at_mut(count * self.stride);
        before.fill(0.0);
        after.fill(0.0);
        if count == 0 {
            return;
        }
        lines.chunks_exact_mut(self.stride).for_each(|line| line[self.cells()..].fill(0.0));
        let target = ArrayViewMut3::from_shape(self.shape(count), lines).expect("the lines fit");
        u.times(first..first + count)
            .rows(self.rows.clone())
            .columns(self.columns.clone())
            .copy_to(target);
    }

    /// Copies the first of `lines` to the given planes of the tile's part of an output.
    fn unpack<F: Real>(&self, lines: &[f64], planes: Range<usize>, part: &mut ArrayViewMut3<F>) {
        if !planes.is_empty() {
            let source =
                ArrayView3::from_shape(self.shape(planes.len()), lines).expect("the lines fit");
            copy(source, part.slice_mut(s![planes, .., ..]));
        }
    }
}
