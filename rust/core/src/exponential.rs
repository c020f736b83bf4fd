//! The way back from a logarithmic scale, which every forecast made on one must take.

use std::f64::consts::LOG2_E;

use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use crate::error::ensure;
use crate::{Result, Runner};

/// Within this distance of zero, the exponential is a normal number.
const LARGEST: f64 = 708.0;
/// ln 2 in two parts, of which the first has so few bits that its multiples are exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// Adding 1.5 × 2⁵² rounds a number to an integer, which is then in the lowest bits.
const ROUNDER: f64 = (3u64 << 51) as f64;
/// 1 / n! from n = 2 on: enough for full precision within ln 2 / 2 of zero.
const TAYLOR: [f64; 12] = {
    let (mut terms, mut n) = ([0.5; 12], 1);
    while n < terms.len() {
        terms[n] = terms[n - 1] / (n + 2) as f64;
        n += 1;
    }
    terms
};
const COLUMNS_PER_TASK: usize = 4096;
const FLOPS_PER_VALUE: f64 = 100.0;

/// Writes `scale × expm1(value)`, continued along its tangents outside `low` to `high`.
///
/// The lines of `limits` are `low`, `high` and `scale`, for each column of the values.
pub fn continued_expm1(
    values: ArrayView2<f64>,
    limits: ArrayView2<f64>,
    mut output: ArrayViewMut2<f64>,
    runner: Runner,
) -> Result<()> {
    let count = values.ncols();
    ensure!(limits.dim() == (3, count), "limits must have shape (3, {count})");
    ensure!(
        output.dim() == values.dim() && output.is_standard_layout(),
        "the output must be contiguous, with the shape of the values"
    );
    let (values, limits) = (values.as_standard_layout(), limits.as_standard_layout());
    let tasks = values
        .axis_chunks_iter(Axis(1), COLUMNS_PER_TASK)
        .zip(limits.axis_chunks_iter(Axis(1), COLUMNS_PER_TASK))
        .zip(output.axis_chunks_iter_mut(Axis(1), COLUMNS_PER_TASK));
    let path = runner.path();
    runner.for_each(tasks, FLOPS_PER_VALUE * values.len() as f64, |(): &mut (), task, _| {
        let ((values, limits), mut output) = task;
        let [low, high, scale] = [0, 1, 2].map(|k| limits.row(k).to_slice().expect("contiguous"));
        for (values, output) in values.outer_iter().zip(output.outer_iter_mut()) {
            let values = values.to_slice().expect("contiguous");
            let output = output.into_slice().expect("contiguous");
            path.vectorized(
                #[inline(always)]
                || {
                    let limits = low.iter().zip(high).zip(scale);
                    for ((result, &x), ((&low, &high), &scale)) in
                        output.iter_mut().zip(values).zip(limits)
                    {
                        let within = clip(clip(x, low, high), -LARGEST, LARGEST);
                        let rise = expm1(within);
                        *result = (rise + (1.0 + rise) * (x - within)) * scale;
                    }
                },
            );
        }
        Ok(())
    })
}

#[inline(always)]
fn clip(x: f64, low: f64, high: f64) -> f64 {
    let raised = if x < low { low } else { x };
    if raised > high { high } else { raised }
}

/// The system's function takes one number at a time. This one, without branches, is vectorized.
///
/// With `x = k ln 2 + r` for a whole `k`, it is `2ᵏ expm1(r) + 2ᵏ - 1`.
#[inline(always)]
fn expm1(x: f64) -> f64 {
    let rounded = x * LOG2_E + ROUNDER;
    let (k, power) =
        (rounded - ROUNDER, f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52));
    let r = x - k * LN_2[0] - k * LN_2[1];
    // The even and the odd terms are summed apart, which halves the chain of operations.
    let (square, mut even, mut odd) = (r * r, 0.0, 0.0);
    for [first, second] in TAYLOR.as_chunks().0.iter().rev() {
        (even, odd) = (even * square + first, odd * square + second);
    }
    power * (r + square * (even + r * odd)) + (power - 1.0)
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};

    use super::*;
    use crate::testing::{assert_independent_of_threads, noise, runners};

    #[test]
    fn expm1_is_the_systems_to_the_last_digits() {
        let tiny = (0..300).map(|k| 0.1f64.powi(k));
        for size in (0..70_800).map(|k| f64::from(k) / 100.0).chain(tiny) {
            for x in [size, -size] {
                assert!((expm1(x) - x.exp_m1()).abs() <= 4e-16 * x.exp_m1().abs(), "at {x}");
            }
        }
    }

    #[test]
    fn no_instruction_set_or_thread_changes_a_bit() {
        let values = noise((9, 20_001, 1), 1).remove_axis(Axis(2)) * 5.0;
        let limits = array![[-2.0], [3.0], [0.7]] * Array2::<f64>::ones((3, values.ncols()));
        let results = |runner: Runner| {
            let mut output = Array2::zeros(values.dim());
            continued_expm1(values.view(), limits.view(), output.view_mut(), runner)
                .map(|()| output)
        };
        assert_independent_of_threads(&results);
        for runner in runners() {
            assert_eq!(results(runner), results(Runner::new(1)));
        }
    }
}
