//! Hints that bring memory into the caches while a kernel is busy multiplying.

use ndarray::ArrayView3;

use crate::Series;
use crate::copy::step;
use crate::memory::CACHE_LINE;

/// Asks for a line in the first level of cache, or in the second. Any address will do.
#[inline(always)]
pub fn prefetch<const FIRST_LEVEL: bool>(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has the instruction, and it reads nothing and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        let pointer = std::ptr::without_provenance(address);
        if FIRST_LEVEL {
            _mm_prefetch::<_MM_HINT_T0>(pointer)
        } else {
            _mm_prefetch::<_MM_HINT_T1>(pointer)
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// More cache lines than this would push the operands in use out of the second level.
const MOST_LINES: usize = 8192;

/// The cache lines of the tile that will be packed next.
///
/// A tile is many short runs, each over before the hardware has noticed it.
#[derive(Default)]
pub struct Upcoming(Vec<usize>);

impl Upcoming {
    pub fn lines(&mut self, tile: Option<Series>) -> std::slice::Iter<'_, usize> {
        self.0.clear();
        match tile {
            Some(Series::F32(view)) => self.list(view),
            Some(Series::F64(view)) => self.list(view),
            None => (),
        }
        self.0.iter()
    }

    fn list<F>(&mut self, view: ArrayView3<F>) {
        let mut order = [0, 1, 2];
        order.sort_by_key(|&axis| std::cmp::Reverse(step(view.shape(), view.strides(), axis)));
        let mut view = view.permuted_axes(order);
        view.merge_axes(ndarray::Axis(1), ndarray::Axis(2));
        for run in view.rows().into_iter().map_while(|run| run.to_slice()) {
            if self.0.len() >= MOST_LINES {
                break;
            }
            let start = run.as_ptr().addr();
            let lines = start / CACHE_LINE..(start + size_of_val(run)).div_ceil(CACHE_LINE);
            self.0.extend(lines.take(MOST_LINES).map(|line| line * CACHE_LINE));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, series};

    #[test]
    fn the_lines_are_those_of_the_tile() {
        let values = noise((5, 4, 100), 1);
        let tile = values.slice(ndarray::s![1.., 1..3, 7..40]);
        let mut expected: Vec<_> =
            tile.iter().map(|value| (&raw const *value).addr() / CACHE_LINE * CACHE_LINE).collect();
        expected.dedup();
        let mut upcoming = Upcoming::default();
        assert_eq!(upcoming.lines(Some(tile.into())).as_slice(), expected);
        assert_eq!(
            upcoming.lines(Some(series(&values).transposed())).len(),
            upcoming.lines(Some(series(&values))).len()
        );
        assert_eq!(upcoming.lines(None).len(), 0);
    }
}
