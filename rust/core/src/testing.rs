//! Seeded data and comparisons for the tests.

use std::cell::RefCell;
use std::fmt::Debug;
use std::time::Duration;

use ndarray::{Array, Array3, Dimension};

use crate::{Error, Monitor, Path, Result, Runner, Series};

pub type Shape = (usize, usize, usize);

/// Uniform values on (-1, 1).
pub fn noise(shape: Shape, seed: u64) -> Array3<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    Array3::from_shape_simple_fn(shape, || 2.0 * random.f64() - 1.0)
}

pub fn series(values: &Array3<f64>) -> Series<'_> {
    values.view().into()
}

/// The same values with contiguous columns.
pub fn column_major(values: &Array3<f64>) -> Array3<f64> {
    let transposed = values.view().permuted_axes([0, 2, 1]);
    transposed.as_standard_layout().into_owned().permuted_axes([0, 2, 1])
}

/// A runner for each instruction set of this CPU.
pub fn runners() -> impl Iterator<Item = Runner<'static>> {
    Path::available().map(|path| Runner::new(2).with_path(path))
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

#[track_caller]
pub fn assert_invalid<T: Debug>(result: Result<T>, cause: &str) {
    let named = matches!(&result, Err(Error::Invalid(message)) if message.contains(cause));
    assert!(named, "{result:?} does not name {cause:?}");
}

/// The kernel must be large enough to be shared among threads.
#[track_caller]
pub fn assert_independent_of_threads<T: PartialEq>(kernel: &dyn Fn(Runner) -> Result<T>) {
    let alone = kernel(Runner::new(1)).unwrap();
    for threads in [2, 5] {
        assert!(kernel(Runner::new(threads)).unwrap() == alone, "{threads} threads differ");
    }
}

/// Progress rises through the middle of the bar, and the kernel stops there when it is told to.
#[track_caller]
pub fn assert_reports_and_stops<T>(kernel: &dyn Fn(Runner) -> Result<T>) {
    for (threads, limit) in [(1, 0.3), (3, 0.0)] {
        let heard = RefCell::new(Vec::new());
        let report = |fraction| {
            heard.borrow_mut().push(fraction);
            fraction < limit
        };
        let monitor = Monitor::every(Duration::ZERO, &report);
        let result = kernel(Runner::new(threads).monitored(&monitor));
        assert_eq!(result.err(), Some(Error::Interrupted));
        let heard = heard.take();
        assert!(heard.is_sorted());
        assert_eq!(heard.iter().filter(|&&fraction| fraction >= limit).count(), 1);
        assert!(heard[heard.len() - 1] < 0.9, "{heard:?}");
    }
}
