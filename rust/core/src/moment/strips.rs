//! Progress through a triangular matrix that is summed one strip of time steps at a time.

use std::ops::Range;

use crate::Runner;

/// The work on a strip of a triangle grows with the square of its end.
pub fn triangle_stage<'a>(runner: Runner<'a>, times: &Range<usize>, steps: usize) -> Runner<'a> {
    let done = |time: usize| (time as f64 / steps as f64).powi(2);
    runner.stage(done(times.start), done(times.end))
}
