//! The rows of the regressions: the predictors at chosen origins, and the targets after them.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut1, Axis};

use super::FLOPS_PER_VALUE;
use super::bank::{self, Bank, Calendar};
use super::lanes::{LANES, Lanes, ZERO};
use super::rates::Rates;
use crate::error::ensure;
use crate::memory::zeros;
use crate::{Real, Result, Runner};

/// Rows come component by component, and in the order of time within each.
#[derive(PartialEq)]
pub struct Design {
    /// By row: the predictors that serve every step, and last the volatility.
    pub common: Array2<f64>,
    /// By step and row: the other predictors, and last the target less the baseline forecast,
    /// which is NaN in a gap or beyond the series.
    pub specific: Array3<f64>,
}

/// Smooths the `values` from their start. `chosen` marks the last value that each row has seen.
pub fn design<F: Real>(
    values: ArrayView2<F>,
    chosen: ArrayView2<bool>,
    calendar: Calendar,
    rates: &Rates,
    steps: &[usize],
    runner: Runner,
) -> Result<Design> {
    let length = values.nrows();
    ensure!(chosen.dim() == values.dim(), "chosen must have the shape of the values");
    ensure!(!steps.contains(&0), "steps must be at least 1");
    calendar.check(length.saturating_add(steps.iter().copied().max().unwrap_or(0)))?;
    let (common, specific) = bank::widths(calendar.seasons.len());
    let counts = chosen.fold_axis(Axis(0), 0, |count, &flag| count + usize::from(flag)).to_vec();
    let total: usize = counts.iter().sum();
    let mut result = Design {
        common: zeros((total, common + 1))?,
        specific: zeros((steps.len(), total, specific + 1))?,
    };

    let (mut rest, mut parts) = ((result.common.view_mut(), result.specific.view_mut()), vec![]);
    for counts in counts.chunks(LANES) {
        let rows = counts.iter().sum();
        let (first, second) = (rest.0.split_at(Axis(0), rows), rest.1.split_at(Axis(1), rows));
        parts.push((counts, first.0, second.0));
        rest = (first.1, second.1);
    }
    let tiles =
        values.axis_chunks_iter(Axis(1), LANES).zip(chosen.axis_chunks_iter(Axis(1), LANES));
    let (path, flops) = (runner.path(), FLOPS_PER_VALUE * (values.len() + total) as f64);
    runner.for_each(tiles.zip(parts), flops, |space: &mut [Vec<Lanes>; 4], tile, _| {
        let ((values, chosen), (counts, mut shared_rows, mut own_rows)) = tile;
        let [slots, column, shared, own] = space;
        slots.clear();
        slots.resize(bank::slots(calendar.seasons), ZERO);
        shared.resize(common + 1, ZERO);
        own.resize(specific + 1, ZERO);
        let mut next: Vec<usize> = (0..counts.len()).map(|n| counts[..n].iter().sum()).collect();
        path.vectorized(
            #[inline(always)]
            || {
                column.clear();
                column.extend((0..length).map(|time| bank::line(values, time)));
                let mut bank = Bank::new(calendar, rates, slots);
                for (time, chosen) in chosen.outer_iter().enumerate() {
                    bank.observe(time, column[time]);
                    let lanes = || (0..chosen.len()).filter(|&lane| chosen[lane]);
                    if lanes().next().is_none() {
                        continue;
                    }
                    bank.common_predictors(&mut shared[..common]);
                    shared[common] = bank.volatility();
                    lanes().for_each(|lane| extract(shared, lane, shared_rows.row_mut(next[lane])));
                    for (number, step) in steps.iter().enumerate() {
                        let target = time + step;
                        let baseline = bank.specific_predictors(target, &mut own[..specific]);
                        own[specific] = match target < length {
                            true => column[target] - baseline,
                            false => f64::NAN.into(),
                        };
                        let mut rows = own_rows.index_axis_mut(Axis(0), number);
                        lanes().for_each(|lane| extract(own, lane, rows.row_mut(next[lane])));
                    }
                    lanes().for_each(|lane| next[lane] += 1);
                }
            },
        );
        Ok(())
    })?;
    Ok(result)
}

#[inline(always)]
fn extract(values: &[Lanes], lane: usize, row: ArrayViewMut1<f64>) {
    let row = row.into_slice().expect("rows are contiguous");
    row.iter_mut().zip(values).for_each(|(x, value)| *x = value.0[lane]);
}
