//! What is ordinary for a cell, from all of its first values.

use std::f64::consts::SQRT_2;

use ndarray::{Array2, ArrayView2, Axis};

use super::{FLOPS_PER_VALUE, Rules};
use crate::memory::{prefetch_line, zeros};
use crate::{Real, Result, Runner};

/// The slots of a first state that are not zero, beside the ceiling, which is infinite.
pub const INITIAL_SLOTS: [&str; 4] = ["level", "envelope", "trial", "ordinary"];
/// Cells that a task copies at once, and the time steps by which it asks for their lines ahead.
const TILE: usize = 32;
const PREFETCHED: usize = 8;

/// Each cell's `INITIAL_SLOTS`, from `(T, n)` values whose season has this period.
///
/// The values from the `split` on only help to tell a season from wild changes.
pub fn start<F: Real>(
    values: ArrayView2<F>,
    split: usize,
    period: usize,
    rules: &Rules,
    runner: Runner,
) -> Result<Array2<f64>> {
    let (length, cycles) = (values.nrows(), (rules.learning_cycles + 1).saturating_mul(period));
    let (split, learning) = (split.min(length), if period > 1 { cycles.min(length) } else { 0 });
    let (mut found, needed) = (zeros((values.ncols(), INITIAL_SLOTS.len()))?, split.max(learning));
    let tiles =
        values.axis_chunks_iter(Axis(1), TILE).zip(found.axis_chunks_iter_mut(Axis(0), TILE));
    let flops = 4.0 * FLOPS_PER_VALUE * values.len() as f64;
    runner.for_each(
        tiles,
        flops,
        |[cells, work]: &mut [Vec<f64>; 2], (values, mut found), _| {
            cells.resize(TILE * needed, 0.0);
            for (time, line) in values.outer_iter().take(needed).enumerate() {
                prefetch_line(values.row((time + PREFETCHED).min(length - 1)));
                line.iter().enumerate().for_each(|(k, &x)| cells[k * needed + time] = x.into());
            }
            for (k, mut slots) in found.outer_iter_mut().enumerate() {
                let cell = &cells[k * needed..];
                let least = repeated_change(&cell[..learning], period);
                let own = initial(&cell[..split], least, period, rules, work);
                slots.iter_mut().zip(own).for_each(|(slot, x)| *slot = x);
            }
            Ok(())
        },
    )?;
    Ok(found)
}

/// The largest change that comes back a cycle later. It is the season, however rare, and not wild.
fn repeated_change(values: &[f64], period: usize) -> f64 {
    let changes = values.windows(2).map(|pair| pair[1] - pair[0]);
    let pairs = changes.clone().zip(changes.skip(period));
    pairs.fold(0.0, |most, (a, b)| if a * b > 0.0 { a.abs().min(b.abs()).max(most) } else { most })
}

fn initial(all: &[f64], least: f64, period: usize, rules: &Rules, work: &mut Vec<f64>) -> [f64; 4] {
    work.clear();
    work.extend_from_slice(all);
    work.retain(|x| !x.is_nan());
    let count = work.len();
    if count <= (rules.trial as usize).max(4) {
        return [0.0, 0.0, rules.trial, 0.0];
    }
    let mut first = [0.0; 5];
    first.copy_from_slice(&work[..5]);
    let level = *first.select_nth_unstable_by(2, f64::total_cmp).1;
    let ignored = rules.ignored[0].max(count / rules.ignored[1].max(1));
    let Some(envelope) = ordinary_change(work, ignored, rules).map(|x| x.max(least)) else {
        return [level, 0.0, rules.trial, 0.0];
    };
    let mut ordinary = envelope;
    if period > 1 && count > (rules.learning_cycles + 1) * period {
        // Differences between cycles have twice the noise's variance, and show a spike twice.
        work.clear();
        work.extend(all.iter().zip(&all[period..]).map(|(old, new)| (new - old) / SQRT_2));
        ordinary = ordinary_change(work, 2 * ignored, rules).unwrap_or(envelope).min(envelope);
    }
    [level, envelope, 0.0, ordinary]
}

/// The largest change between neighbours among the `values`, which it overwrites, beside a few.
fn ordinary_change(values: &mut [f64], ignored: usize, rules: &Rules) -> Option<f64> {
    let mut count = 0;
    for time in 1..values.len() {
        let change = (values[time] - values[time - 1]).abs();
        values[count] = change;
        count += usize::from(change > 0.0);
    }
    // Positive numbers have the order of their bits, which are quicker to compare.
    let bits: &mut [u64] = bytemuck::cast_slice_mut(&mut values[..count]);
    let (most, last) = (count / rules.ignored[2].max(2), count.checked_sub(1)?);
    bits.select_nth_unstable(last - most).2.sort_unstable();
    let ranked = |rank: usize| f64::from_bits(bits[last - rank]);
    let apart = (1..=most).rfind(|&rank| ranked(rank - 1) > rules.apart * ranked(rank));
    Some(ranked(ignored.min(most).max(apart.unwrap_or(0))))
}
