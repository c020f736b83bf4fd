//! The `f64` matrix product of the lag moment, on packed operands.
//!
//! A general product packs its operands again at each call and rounds a triangle up to large
//! blocks, which costs a third of the time at these shapes. Here one packed copy serves as either
//! factor and at every lag, and a result can be written as the operand of the next product.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::Array2;
use pulp::{Simd, WithSimd};

use crate::memory::prefetch;
use crate::packing::{Line, Panels, WIDTH};
use crate::tiles::{even_pieces, pieces};
use crate::{Path, Real};

/// Lines of a panel, and panels, that stay in the first and in the second level of cache.
const DEPTH: usize = 256;
const BLOCK: usize = 18;
/// How far ahead of their use lines are asked for, in bytes.
const LEAD: usize = 512;

/// Where a product goes: the lines of row `i` and panel `j` are `i * rows + j * panels` apart.
pub struct Target<'a> {
    pub lines: &'a mut [Line],
    pub rows: usize,
    pub panels: usize,
    /// Whether the lines hold nothing yet, and count as zeros.
    pub blank: bool,
}

impl<'a> Target<'a> {
    /// C-ordered values whose rows hold `panels` lines.
    pub fn row_major(values: &'a mut [f64], panels: usize) -> Self {
        Self { lines: values.as_chunks_mut().0, rows: panels, panels: 1, blank: false }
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

/// `target += leftᵀ right`
pub fn add_product(path: Path, target: Target, left: Panels, right: Panels, part: Part) {
    path.run(Product { target, left, right, part });
}

struct Product<'a> {
    target: Target<'a>,
    left: Panels<'a>,
    right: Panels<'a>,
    part: Part,
}

impl WithSimd for Product<'_> {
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
            self.target.blank = false;
        }
    }
}

impl Product<'_> {
    /// One left panel against `PANELS` right panels, whose lines are `VECTORS` vectors, `ROWS`
    /// rows at a time in registers. Returns `PANELS`.
    #[inline(always)]
    fn block<S: Simd, const PANELS: usize, const VECTORS: usize, const ROWS: usize>(
        &mut self,
        simd: S,
        (row, column, lines): (usize, usize, Range<usize>),
    ) -> usize {
        let left = self.left.panel(row, lines.clone());
        // Three plain slices, of which the last may repeat, leave the loop one counter to keep.
        let right = |index: usize| {
            let panel = self.right.panel(column + index.min(PANELS - 1), lines.clone());
            cast_slice::<Line, S::f64s>(panel).as_chunks::<VECTORS>().0
        };
        let (one, two, three) = (right(0), right(1), right(2));
        for first in (0..WIDTH).step_by(ROWS) {
            let (start, corner) = (self.target.lines.as_ptr(), row * WIDTH + first);
            for offset in 0..if self.target.blank { ROWS } else { 0 } {
                for index in 0..PANELS {
                    self.target.lines[self.target.place(corner + offset, column + index)] =
                        [0.0; WIDTH];
                }
            }
            for offset in 0..ROWS {
                for index in 0..PANELS {
                    let line = self.target.place(corner + offset, column + index);
                    prefetch::<false>(start.wrapping_add(line));
                }
            }
            let mut sums = [[[simd.splat_f64s(0.0); VECTORS]; PANELS]; ROWS];
            // Unrolled, this loop gets reordered until its sums no longer fit the registers.
            for (((factors, one), two), three) in left.iter().zip(one).zip(two).zip(three) {
                let values = [one, two, three];
                prefetch::<true>(factors.as_ptr().wrapping_byte_add(2 * LEAD));
                for values in &values[..PANELS] {
                    prefetch::<true>(values.as_ptr().wrapping_byte_add(LEAD));
                }
                for row in 0..ROWS {
                    let factor = simd.splat_f64s(factors[first + row]);
                    for panel in 0..PANELS {
                        for (sum, value) in sums[row][panel].iter_mut().zip(*values[panel]) {
                            f64::add_product(simd, sum, factor, value);
                        }
                    }
                }
            }
            for (offset, sums) in sums.into_iter().enumerate() {
                for (index, sums) in sums.into_iter().enumerate() {
                    let place = self.target.place(corner + offset, column + index);
                    let line = &mut self.target.lines[place];
                    for (total, sum) in cast_slice_mut::<f64, S::f64s>(line).iter_mut().zip(sums) {
                        *total = simd.add_f64s(*total, sum);
                    }
                }
            }
        }
        PANELS
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, s};

    use super::*;
    use crate::packing::Packer;
    use crate::testing::{assert_close, noise};

    #[test]
    fn every_path_multiplies() {
        for (path, width) in crate::tiles::pairs(
            Vec::from_iter(Path::available()).into_iter(),
            [1, 9, 24, 31, 200].into_iter(),
        ) {
            let y = noise((300, 1, width), 1);
            let mut packer = Packer::default();
            let panels = packer.by_time(path, y.view().into(), 0..300, 1).unwrap();
            let side = panels.count * WIDTH;
            let mut found = Array2::zeros((side, side));
            add_product(path, Target::array(&mut found), panels, panels, Part::All);
            let flat = y.index_axis(Axis(1), 0);
            assert_close(
                &found.slice(s![..width, ..width]).to_owned(),
                &flat.t().dot(&flat),
                1e-13,
            );
        }
    }
}
