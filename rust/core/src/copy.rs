//! Copies between strided arrays of either float type.

use ndarray::{ArrayView3, ArrayViewMut3, Axis};

use crate::Real;

/// A transposing copy reads this many source lines at a time, and uses each of them up before
/// it goes on.
const BLOCK: usize = 8;

/// `target[...] = source`, in an order that suits both layouts.
pub fn copy<A: Real, B: Real>(source: ArrayView3<A>, target: ArrayViewMut3<B>) {
    assert_eq!(source.dim(), target.dim());
    if target.is_empty() {
        return;
    }
    let mut order = [0, 1, 2];
    order.sort_by_key(|&axis| std::cmp::Reverse(step(target.shape(), target.strides(), axis)));
    let (mut source, mut target) = (source.permuted_axes(order), target.permuted_axes(order));
    for outer in [Axis(1), Axis(0)] {
        let mut merged = source;
        if merged.merge_axes(outer, Axis(2)) && target.merge_axes(outer, Axis(2)) {
            source = merged;
        }
    }
    let steps = [0, 1, 2].map(|axis| step(source.shape(), source.strides(), axis));
    if steps[0] < steps[1] {
        source.swap_axes(0, 1);
        target.swap_axes(0, 1);
    }
    let transposing = steps[0].min(steps[1]) < steps[2];
    let (planes, lines, len) = target.dim();
    let from: [isize; 3] = std::array::from_fn(|axis| source.strides()[axis]);
    let to: [isize; 3] = std::array::from_fn(|axis| target.strides()[axis]);
    let (source, target) = (source.as_ptr(), target.as_mut_ptr());
    let run = |plane: usize, line: usize, start: usize, len: usize| {
        let offset = |by: [isize; 3]| {
            plane as isize * by[0] + line as isize * by[1] + start as isize * by[2]
        };
        // SAFETY: the loops below pass only indices inside the common shape, the strides are the
        // views' own, and `target` is borrowed exclusively. Slicing the views for each short run
        // would cost more than copying it.
        unsafe {
            copy_run(source.offset(offset(from)), from[2], target.offset(offset(to)), to[2], len)
        }
    };
    let blocked = if transposing { len - len % BLOCK } else { 0 };
    for plane in 0..planes {
        for start in (0..blocked).step_by(BLOCK) {
            (0..lines).for_each(|line| run(plane, line, start, BLOCK));
        }
        if blocked < len {
            (0..lines).for_each(|line| run(plane, line, blocked, len - blocked));
        }
    }
}

/// The distance between neighbours along an axis. An axis of length one counts as the slowest.
pub fn step(shape: &[usize], strides: &[isize], axis: usize) -> usize {
    if shape[axis] > 1 { strides[axis].unsigned_abs() } else { usize::MAX }
}

/// # Safety
/// Both pointers must be valid for `len` values at their strides.
#[inline(always)]
unsafe fn copy_run<A: Real, B: Real>(
    source: *const A,
    from: isize,
    target: *mut B,
    to: isize,
    len: usize,
) {
    let run = |from: isize, to: isize| {
        for index in 0..len as isize {
            // SAFETY: `index` is below `len`.
            unsafe { *target.offset(index * to) = B::narrow((*source.offset(index * from)).into()) }
        }
    };
    // Constant strides let the compiler use vector instructions.
    match (from, to) {
        (1, 1) => run(1, 1),
        (_, 1) => run(from, 1),
        _ => run(from, to),
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;
    use crate::testing::noise;

    #[test]
    fn every_pair_of_layouts_copies_every_value() {
        let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
        for shape in [(1, 1, 1), (9, 1, 17), (5, 19, 8), (3, 4, 1)] {
            let values = noise(shape, 1);
            for view in [values.view(), values.slice(s![..;-1, ..;2, ..])] {
                for (from, to) in crate::tiles::pairs(orders.into_iter(), orders.into_iter()) {
                    let source = view.permuted_axes(from);
                    let mut target = Array3::<f32>::zeros(source.permuted_axes(to).dim());
                    let back = [0, 1, 2].map(|axis| to.iter().position(|&a| a == axis).unwrap());
                    copy(source, target.view_mut().permuted_axes(back));
                    assert_eq!(target.permuted_axes(back), source.mapv(|value| value as f32));
                }
            }
        }
    }
}
