//! Seeded data and comparisons for the tests.

use ndarray::{Array, Array3, Dimension};

/// Uniform values on (-1, 1).
pub fn noise(shape: (usize, usize, usize), seed: u64) -> Array3<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    Array3::from_shape_simple_fn(shape, || 2.0 * random.f64() - 1.0)
}

/// The tolerance is relative to the largest expected value.
#[track_caller]
pub fn assert_close<D: Dimension>(found: &Array<f64, D>, expected: &Array<f64, D>, tolerance: f64) {
    assert_eq!(found.shape(), expected.shape());
    let bound = tolerance * expected.fold(0.0, |peak, value| value.abs().max(peak));
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= bound, "{found} is not {expected}");
    }
}
