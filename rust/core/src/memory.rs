//! Allocations that report failure in place of aborting the process, and hints to the caches.

use bytemuck::Pod;
use ndarray::{Array, ArrayView1, ArrayViewMut, IntoDimension};

use crate::{Error, Result};

pub const CACHE_LINE: usize = 64;

fn zeroed<T: Pod>(shape: &[usize]) -> Result<Vec<T>> {
    let len = shape.iter().try_fold(1usize, |len, &n| len.checked_mul(n));
    len.and_then(|len| bytemuck::allocation::try_zeroed_vec(len).ok()).ok_or_else(|| {
        Error::OutOfMemory {
            bytes: shape.iter().map(|&n| n as f64).product::<f64>() * size_of::<T>() as f64,
        }
    })
}

/// A C-ordered array of zeros.
pub fn zeros<T: Pod, D: IntoDimension>(shape: D) -> Result<Array<T, D::Dim>> {
    let shape = shape.into_dimension();
    let values = zeroed(ndarray::Dimension::slice(&shape))?;
    Ok(Array::from_shape_vec(shape, values).expect("the length is that of the shape"))
}

/// Reusable space that starts on a cache line, so that no vector load straddles two.
#[derive(Default)]
pub struct Scratch<T>(Vec<T>);

impl<T: Pod> Scratch<T> {
    /// `len` values, left over from earlier use or zero.
    pub fn slice(&mut self, len: usize) -> Result<&mut [T]> {
        let padded = len.saturating_add(CACHE_LINE / size_of::<T>());
        if self.0.len() < padded {
            self.0 = Vec::new();
            self.0 = zeroed(&[padded])?;
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        Ok(&mut self.0[start..start + len])
    }

    /// The same space as a C-ordered array.
    pub fn array<D: IntoDimension>(&mut self, shape: D) -> Result<ArrayViewMut<'_, T, D::Dim>> {
        let shape = shape.into_dimension();
        let len = ndarray::Dimension::size_checked(&shape).unwrap_or(usize::MAX);
        Ok(ArrayViewMut::from_shape(shape, self.slice(len)?).expect("the length fits the shape"))
    }
}

/// Asks for a line in the first level of cache, or in the second. Any pointer will do.
#[inline(always)]
pub fn prefetch<const FIRST_LEVEL: bool>(place: *const impl Sized) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has the instruction, and it reads nothing and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        let pointer = place.cast();
        if FIRST_LEVEL {
            _mm_prefetch::<_MM_HINT_T0>(pointer)
        } else {
            _mm_prefetch::<_MM_HINT_T1>(pointer)
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

/// Asks for all of a line of an array, if it is contiguous.
#[inline(always)]
pub fn prefetch_line<T>(line: ArrayView1<T>) {
    let pieces = line.as_slice().unwrap_or_default().chunks(CACHE_LINE / size_of::<T>());
    pieces.for_each(|piece| prefetch::<true>(piece.as_ptr()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_allocation_names_its_size() {
        let error = zeros::<f64, _>((1_000_000_000, 1_000_000_000)).unwrap_err();
        assert_eq!(error.to_string(), "cannot allocate 8000000000.0 GB");
        assert!(zeros::<f64, _>((usize::MAX, 2)).is_err());
    }

    #[test]
    fn scratch_starts_on_a_cache_line() {
        let mut scratch = Scratch::<f32>::default();
        for len in [1, 100, 7] {
            assert_eq!(scratch.slice(len).unwrap().as_ptr().addr() % CACHE_LINE, 0);
        }
    }
}
