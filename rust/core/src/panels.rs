//! The `f64` matrix product of the lag moment, on operands packed straight from a series.
//!
//! A general product packs its operands again at each call and rounds a triangle up to large
//! blocks, which costs a third of the time at these shapes. Here one packed copy serves as either
//! factor and at every lag, and a result can be written as the operand of the next product.

use std::ops::Range;
use std::slice::Iter;

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{Array2, ArrayViewMut3, ShapeBuilder};
use pulp::{Simd, WithSimd};

use crate::memory::Scratch;
use crate::prefetch::prefetch;
use crate::tiles::{even_pieces, pieces};
use crate::{Path, Real, Result, Series};

/// Values side by side in a panel: one cache line.
pub const WIDTH: usize = 8;
/// Lines of a panel, and panels, that stay in the first and in the second level of cache.
const DEPTH: usize = 256;
const BLOCK: usize = 24;
/// Lines that are multiplied in the time that memory takes to deliver one.
const LINES_PER_FETCH: usize = 2;
/// Values gathered from a series before they are dealt out to the panels.
const STAGED: usize = 1 << 14;

pub type Line = [f64; WIDTH];

/// A matrix cut into panels of `WIDTH` columns, each a run of `depth` lines. The last panel is
/// filled up with zeros.
#[derive(Clone, Copy)]
pub struct Panels<'a> {
    lines: &'a [Line],
    stride: usize,
    count: usize,
    depth: usize,
}

impl<'a> Panels<'a> {
    pub fn new(lines: &'a [Line], count: usize) -> Self {
        let depth = lines.len() / count;
        Self { lines, stride: depth, count, depth }
    }

    pub fn count(self) -> usize {
        self.count
    }

    pub fn lines(self, range: Range<usize>) -> Self {
        Self { lines: &self.lines[range.start..], depth: range.len(), ..self }
    }

    pub fn panels(self, range: Range<usize>) -> Self {
        Self { lines: &self.lines[range.start * self.stride..], count: range.len(), ..self }
    }

    #[inline(always)]
    fn panel(self, index: usize, lines: Range<usize>) -> &'a [Line] {
        &self.lines[index * self.stride..][lines]
    }
}

/// The space for one packed operand.
#[derive(Default)]
pub struct Packer {
    staged: Scratch<f64>,
    packed: Scratch<f64>,
}

impl Packer {
    /// A line for each of `len` circular time steps from `start` on, with the cells side by side.
    ///
    /// Cells past the first `width` of a time step go to further runs of `len` lines.
    pub fn by_time(
        &mut self,
        y: Series,
        start: usize,
        len: usize,
        width: usize,
    ) -> Result<Panels<'_>> {
        let (_, p, q) = y.dim();
        let (count, depth) = (width.div_ceil(WIDTH), (p * q).div_ceil(width) * len);
        let lines = self.packed.slice(count * depth * WIDTH)?.as_chunks_mut::<WIDTH>().0;
        for times in pieces(0..len, (STAGED / (p * q)).max(WIDTH)) {
            y.copy_circular(start + times.start, self.staged.array((times.len(), p, q))?);
            let staged = self.staged.slice(times.len() * p * q)?;
            for (run, first) in (0..p * q).step_by(width).enumerate() {
                for panel in 0..count {
                    let cell = (first + panel * WIDTH).min(p * q);
                    let present = (first + width).min(p * q).saturating_sub(cell);
                    let target = &mut lines[panel * depth + run * len..][times.clone()];
                    for (line, values) in target.iter_mut().zip(staged.chunks_exact(p * q)) {
                        *line = match values[cell..cell + present].first_chunk() {
                            Some(full) => *full,
                            None => std::array::from_fn(|i| {
                                if i < present { values[cell + i] } else { 0.0 }
                            }),
                        };
                    }
                }
            }
        }
        Ok(Panels::new(lines, count))
    }

    /// A line for each cell, with the time steps side by side.
    pub fn by_cell(&mut self, y: Series) -> Result<Panels<'_>> {
        let (steps, p, q) = y.dim();
        let count = steps.div_ceil(WIDTH);
        let values = self.packed.slice(count * p * q * WIDTH)?;
        for (times, panel) in pieces(0..steps, WIDTH).zip(values.chunks_mut(p * q * WIDTH)) {
            if times.len() < WIDTH {
                panel.fill(0.0);
            }
            let shape = (times.len(), p, q).strides((1, q * WIDTH, WIDTH));
            y.times(times)
                .copy_to(ArrayViewMut3::from_shape(shape, panel).expect("the panel fits"));
        }
        Ok(Panels::new(values.as_chunks().0, count))
    }
}

/// Where a product goes: the lines of row `i` and panel `j` are `i * rows + j * panels` apart.
pub struct Target<'a> {
    pub lines: &'a mut [Line],
    pub rows: usize,
    pub panels: usize,
}

impl<'a> Target<'a> {
    /// C-ordered values whose rows hold `panels` lines.
    pub fn row_major(values: &'a mut [f64], panels: usize) -> Self {
        Self { lines: values.as_chunks_mut().0, rows: panels, panels: 1 }
    }

    #[inline(always)]
    fn place(&self, row: usize, panel: usize) -> usize {
        row * self.rows + panel * self.panels
    }

    /// A block whose sides are multiples of `WIDTH`.
    pub fn array(block: &'a mut Array2<f64>) -> Self {
        let panels = block.ncols() / WIDTH;
        Self::row_major(block.as_slice_mut().expect("the block is C-ordered"), panels)
    }
}

/// The part of a product that is worth computing.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    All,
    /// The result on and above the diagonal. A few entries below it change too.
    UpperResult,
    /// The left factor is zero below its diagonal.
    UpperLeft,
}

/// `target += leftᵀ right`, fetching the `upcoming` cache lines on the way.
pub fn add_product(
    path: Path,
    target: Target,
    left: Panels,
    right: Panels,
    part: Part,
    upcoming: &mut Iter<usize>,
) {
    path.run(Product { target, left, right, part, upcoming });
}

struct Product<'a, 'b> {
    target: Target<'a>,
    left: Panels<'a>,
    right: Panels<'a>,
    part: Part,
    upcoming: &'a mut Iter<'b, usize>,
}

impl WithSimd for Product<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        assert_eq!(self.left.depth, self.right.depth);
        for lines in even_pieces(0..self.left.depth, DEPTH) {
            for block in pieces(0..self.right.count, BLOCK) {
                for row in 0..self.left.count {
                    let (mut column, mut lines) = (block.start, lines.clone());
                    match self.part {
                        Part::All => (),
                        Part::UpperResult => column = column.max(row),
                        Part::UpperLeft => lines.end = lines.end.min((row + 1) * WIDTH),
                    }
                    while column < block.end && !lines.is_empty() {
                        let at = (row, column, lines.clone());
                        column += match (S::F64_LANES, block.end - column) {
                            (8, 2 | 4) => self.block::<S, 2, 1, 8>(simd, at),
                            (8, 1) => self.block::<S, 1, 1, 8>(simd, at),
                            (8, _) => self.block::<S, 3, 1, 8>(simd, at),
                            (4, _) => self.block::<S, 1, 2, 4>(simd, at),
                            _ if S::REGISTER_COUNT >= 32 => self.block::<S, 1, 4, 4>(simd, at),
                            _ => self.block::<S, 1, 4, 2>(simd, at),
                        };
                    }
                }
            }
        }
    }
}

impl Product<'_, '_> {
    /// One left panel against `PANELS` right panels, whose lines are `VECTORS` vectors, `ROWS`
    /// rows at a time in registers. Returns `PANELS`.
    #[inline(always)]
    fn block<S: Simd, const PANELS: usize, const VECTORS: usize, const ROWS: usize>(
        &mut self,
        simd: S,
        (row, column, lines): (usize, usize, Range<usize>),
    ) -> usize {
        let left = self.left.panel(row, lines.clone());
        let mut right: [&[[S::f64s; VECTORS]]; PANELS] = [&[]; PANELS];
        for (index, panel) in right.iter_mut().enumerate() {
            let vectors =
                cast_slice::<Line, S::f64s>(self.right.panel(column + index, lines.clone()));
            *panel = &vectors.as_chunks().0[..left.len()];
        }
        let mut upcoming = self.upcoming.clone();
        for first in (0..WIDTH).step_by(ROWS) {
            let start = self.target.lines.as_ptr().addr();
            for offset in 0..ROWS {
                for index in 0..PANELS {
                    let line = self.target.place(row * WIDTH + first + offset, column + index);
                    prefetch::<false>(start + line * size_of::<Line>());
                }
            }
            let mut sums = [[[simd.splat_f64s(0.0); VECTORS]; PANELS]; ROWS];
            // Unrolled, this loop gets reordered until its sums no longer fit the registers.
            for line in 0..left.len() {
                let factors = &left[line];
                if line % LINES_PER_FETCH == 0
                    && let Some(&address) = upcoming.next()
                {
                    prefetch::<false>(address);
                }
                for row in 0..ROWS {
                    let factor = simd.splat_f64s(factors[first + row]);
                    for panel in 0..PANELS {
                        for (sum, value) in sums[row][panel].iter_mut().zip(right[panel][line]) {
                            f64::add_product(simd, sum, factor, value);
                        }
                    }
                }
            }
            for (offset, sums) in sums.into_iter().enumerate() {
                for (index, sums) in sums.into_iter().enumerate() {
                    let place = self.target.place(row * WIDTH + first + offset, column + index);
                    let line = &mut self.target.lines[place];
                    for (total, sum) in cast_slice_mut::<f64, S::f64s>(line).iter_mut().zip(sums) {
                        *total = simd.add_f64s(*total, sum);
                    }
                }
            }
        }
        *self.upcoming = upcoming;
        PANELS
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, s};

    use super::*;
    use crate::prefetch::Upcoming;
    use crate::testing::{assert_close, noise};

    #[test]
    fn every_path_multiplies() {
        for (path, width) in crate::tiles::pairs(
            Vec::from_iter(Path::available()).into_iter(),
            [1, 9, 24, 31, 200].into_iter(),
        ) {
            let y = noise((300, 1, width), 1);
            let mut packer = Packer::default();
            let panels = packer.by_time(y.view().into(), 0, 300, width).unwrap();
            let side = panels.count() * WIDTH;
            let mut found = Array2::zeros((side, side));
            path.run(Product {
                target: Target::array(&mut found),
                left: panels,
                right: panels,
                part: Part::All,
                upcoming: &mut Upcoming::default().lines(Some(y.view().into())),
            });
            let flat = y.index_axis(Axis(1), 0);
            assert_close(
                &found.slice(s![..width, ..width]).to_owned(),
                &flat.t().dot(&flat),
                1e-13,
            );
        }
    }
}
