//! Operands of the panel product, packed straight from a series.

use std::ops::Range;

use ndarray::{ArrayView3, Axis, Slice, s};
use pulp::{Simd, WithSimd};

use crate::copy::step;
use crate::memory::{Scratch, prefetch};
use crate::tiles::pieces;
use crate::{Path, Real, Result, Series};

/// Values side by side in a panel: one cache line.
pub const WIDTH: usize = 8;
/// Values of a series that are gathered at once, where no strides describe their lines.
const STAGED: usize = 1 << 14;

pub type Line = [f64; WIDTH];

/// The distance between panels of `depth` lines. It is odd, so that panels which are read together
/// do not compete for the same cache sets.
pub fn panel_stride(depth: usize) -> usize {
    depth.next_multiple_of(WIDTH) + 3
}

/// A matrix cut into panels of `WIDTH` columns, each a run of `depth` lines. The last panel is
/// filled up with zeros.
#[derive(Clone, Copy)]
pub struct Panels<'a> {
    lines: &'a [Line],
    stride: usize,
    pub count: usize,
    pub depth: usize,
}

impl<'a> Panels<'a> {
    pub fn new(lines: &'a [Line], count: usize) -> Self {
        let depth = lines.len() / count;
        Self { lines, stride: depth, count, depth }
    }

    pub fn lines(self, range: Range<usize>) -> Self {
        Self { lines: &self.lines[range.start..], depth: range.len(), ..self }
    }

    pub fn panels(self, range: Range<usize>) -> Self {
        Self { lines: &self.lines[range.start * self.stride..], count: range.len(), ..self }
    }

    #[inline(always)]
    pub fn panel(self, index: usize, lines: Range<usize>) -> &'a [Line] {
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
    /// A line for each of the circular `times`, with the cells of `abreast` rows side by side.
    ///
    /// Further rows go to further runs of lines.
    pub fn by_time(
        &mut self,
        path: Path,
        y: Series,
        times: Range<usize>,
        abreast: usize,
    ) -> Result<Panels<'_>> {
        let (steps, p, q) = y.dim();
        let (count, runs) = ((abreast * q).div_ceil(WIDTH), p.div_ceil(abreast));
        let apart = [1, times.len(), panel_stride(runs * times.len())];
        let lines = self.packed.slice(count * apart[2] * WIDTH)?.as_chunks_mut().0;
        let mut done = 0;
        while done < times.len() {
            let start = (times.start + done) % steps;
            let mut stretch = y.times(start..steps.min(start + times.len() - done));
            if let Some(regrouped) = stretch.abreast(abreast) {
                deal(path, regrouped, &mut lines[done..], apart);
            } else {
                stretch = stretch.times(0..stretch.dim().0.min((STAGED / (p * q)).max(WIDTH)));
                let len = stretch.dim().0;
                let mut staged = self.staged.array((len, runs * abreast, q))?;
                stretch.copy_to(staged.slice_mut(s![.., ..p, ..]));
                staged.slice_mut(s![.., p.., ..]).fill(0.0);
                let staged = self.staged.array((len, runs, abreast * q))?;
                deal(path, staged.view().into(), &mut lines[done..], apart);
            }
            done += stretch.dim().0;
        }
        Ok(Panels::new(lines, count).lines(0..runs * times.len()))
    }

    /// A line for each cell, with the time steps side by side.
    pub fn by_cell(&mut self, path: Path, y: Series) -> Result<Panels<'_>> {
        let (steps, p, q) = y.dim();
        let (count, stride) = (steps.div_ceil(WIDTH), panel_stride(p * q));
        let lines = self.packed.slice(count * stride * WIDTH)?.as_chunks_mut().0;
        deal(path, y.abreast(p).unwrap_or(y).permuted([1, 2, 0]), lines, [q, 1, stride]);
        Ok(Panels::new(lines, count).lines(0..p * q))
    }
}

/// Sets line `[i, j, k] · apart` to `values[i, j, k * WIDTH..]`, filled up with zeros.
fn deal(path: Path, values: Series, lines: &mut [Line], apart: [usize; 3]) {
    match values {
        Series::F32(values) => path.run(Deal { values, lines, apart }),
        Series::F64(values) => path.run(Deal { values, lines, apart }),
    }
}

struct Deal<'a, 'b, F> {
    values: ArrayView3<'a, F>,
    lines: &'b mut [Line],
    apart: [usize; 3],
}

impl<F: Real> WithSimd for Deal<'_, '_, F> {
    type Output = ();

    /// A tile is many short runs, each over before the hardware has noticed it. So whatever is
    /// read next is asked for while the present lines are written.
    #[inline(always)]
    fn with_simd<S: Simd>(mut self, _: S) {
        let step_of = |axis| step(self.values.shape(), self.values.strides(), axis);
        let [first, second, across] = [0, 1, 2].map(step_of);
        let transposing = first.min(second) < across;
        // The inner axis is the nearer one: in the source if it is transposed, else in the target.
        let swap = if transposing { first < second } else { self.apart[0] < self.apart[1] };
        if swap {
            self.values.swap_axes(0, 1);
            self.apart.swap(0, 1);
        }
        let (outer, inner, width) = self.values.dim();
        let [_, along, across] = std::array::from_fn(|axis| self.values.strides()[axis]);
        let (panels, lanes) = (width / WIDTH, WIDTH as isize);
        if transposing {
            for panel in 0..panels {
                for plane in 0..outer {
                    self.run(plane, 0..inner, panel, across, |line| {
                        // Both ends of a lane's next run, which may lie in two cache lines.
                        let lane = (line % WIDTH) as isize;
                        let start = (lanes + lane) * across - lane * along;
                        [start, start + (lanes - 1) * along]
                    });
                }
            }
        } else {
            for plane in 0..outer {
                for lines in pieces(0..inner, WIDTH) {
                    for panel in 0..panels {
                        // A constant stride lets the compiler use vector instructions.
                        match across {
                            1 => self.run(plane, lines.clone(), panel, 1, |_| [lanes * along]),
                            _ => self.run(plane, lines.clone(), panel, across, |_| [lanes * along]),
                        }
                    }
                }
            }
        }
        let rest = self.values.slice_axis(Axis(2), Slice::from(panels * WIDTH..));
        for plane in 0..if rest.is_empty() { 0 } else { outer } {
            for line in 0..inner {
                let place = plane * self.apart[0] + line * self.apart[1] + panels * self.apart[2];
                self.lines[place] = std::array::from_fn(|lane| {
                    rest.get([plane, line, lane]).map_or(0.0, |&value| value.into())
                });
            }
        }
    }
}

impl<F: Real> Deal<'_, '_, F> {
    /// Writes some lines of a full panel. `ahead` gives what to fetch, from a line's first value.
    #[inline(always)]
    fn run<const FETCHES: usize>(
        &mut self,
        plane: usize,
        lines: Range<usize>,
        panel: usize,
        across: isize,
        ahead: impl Fn(usize) -> [isize; FETCHES],
    ) {
        let ((outer, inner, width), strides) = (self.values.dim(), self.values.strides());
        assert!(plane < outer && lines.end <= inner && panel < width / WIDTH);
        assert_eq!(across, strides[2]);
        let corner = plane as isize * strides[0] + (panel * WIDTH) as isize * across;
        let (corner, along) = (self.values.as_ptr().wrapping_offset(corner), strides[1]);
        let target = &mut self.lines[plane * self.apart[0] + panel * self.apart[2]..];
        for line in lines {
            let source = corner.wrapping_offset(line as isize * along);
            for offset in ahead(line) {
                prefetch::<false>(source.wrapping_offset(offset));
            }
            // SAFETY: the indices were checked above, and the strides are the view's own.
            target[line * self.apart[1]] = std::array::from_fn(|lane| {
                unsafe { *source.offset(lane as isize * across) }.into()
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{column_major, noise, series};

    fn entry(panels: Panels, line: usize, column: usize) -> f64 {
        panels.panel(column / WIDTH, 0..panels.depth)[line][column % WIDTH]
    }

    #[test]
    fn every_layout_is_packed_both_ways() {
        let values = noise((11, 10, 19), 1);
        let swapped = column_major(&values);
        let views = [
            values.view(),
            swapped.view(),
            values.slice(s![..;-1, 1.., ..;2]),
            values.slice(s![.., .., 2..10]),
            values.slice(s![.., ..1, ..1]),
        ];
        let mut packer = Packer::default();
        for (path, y) in Path::available().flat_map(|path| views.map(|y| (path, y))) {
            let (steps, p, q) = y.dim();
            let at = |index| y.get(index).copied().unwrap_or(0.0);
            let panels = packer.by_cell(path, y.into()).unwrap();
            assert_eq!((panels.depth, panels.count), (p * q, 2));
            for (cell, time) in ndarray::indices((p * q, 2 * WIDTH)) {
                assert_eq!(entry(panels, cell, time), at([time, cell / q, cell % q]));
            }
            for abreast in [1, 2, 3, p] {
                let panels = packer.by_time(path, y.into(), 7..32, abreast).unwrap();
                assert_eq!(panels.depth, 25 * p.div_ceil(abreast));
                for (line, cell) in ndarray::indices((panels.depth, panels.count * WIDTH)) {
                    let row = if cell < abreast * q { line / 25 * abreast + cell / q } else { p };
                    assert_eq!(
                        entry(panels, line, cell),
                        at([(7 + line % 25) % steps, row, cell % q])
                    );
                }
            }
        }
    }

    #[test]
    fn rows_go_abreast_without_a_copy_only_where_they_are_contiguous() {
        let values = noise((5, 6, 4), 2);
        let y = series(&values);
        assert_eq!(y.abreast(3).map(Series::dim), Some((5, 2, 12)));
        assert!(y.abreast(4).is_none() && y.columns(0..3).abreast(2).is_none());
    }
}
