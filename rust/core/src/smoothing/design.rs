//! The rows of the regressions: the predictors at chosen origins, and the targets after them.

use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};

use super::FLOPS_PER_VALUE;
use super::bank::{self, Bank, Calendar};
use super::rates::Rates;
use crate::error::ensure;
use crate::lanes::{LANES, Lanes};
use crate::{Real, Result, Runner};

/// Some components, band by band. Each band is cut into tiles of eight, which share their origins.
#[derive(Clone, Copy)]
pub struct Sample<'a, F> {
    pub values: ArrayView2<'a, F>,
    /// The number of components in each band.
    pub sizes: &'a [usize],
    /// By time and tile: the last value that each row has seen.
    pub chosen: ArrayView2<'a, bool>,
}

/// One band's values and choices, and the number of its rows.
type Band<'a, F> = (ArrayView2<'a, F>, ArrayView2<'a, bool>, usize);

impl<'a, F> Sample<'a, F> {
    pub fn rows(self) -> Result<usize> {
        Ok(self.bands()?.iter().map(|band| band.2).sum())
    }

    fn bands(self) -> Result<Vec<Band<'a, F>>> {
        let (mut values, mut chosen) = (self.values, self.chosen);
        let tiles = self.sizes.iter().map(|size| size.div_ceil(LANES)).sum();
        ensure!(
            self.sizes.iter().sum::<usize>() == values.ncols()
                && chosen.dim() == (values.nrows(), tiles),
            "sizes must count the components, and chosen must have a column for each of their tiles"
        );
        let bands = self.sizes.iter().map(|&size| {
            let (own, marks);
            (own, values) = values.split_at(Axis(1), size);
            (marks, chosen) = chosen.split_at(Axis(1), size.div_ceil(LANES));
            let tiles = own.axis_chunks_iter(Axis(1), LANES).zip(marks.columns());
            let rows = tiles.map(|(tile, x)| tile.ncols() * x.iter().filter(|x| **x).count()).sum();
            (own, marks, rows)
        });
        Ok(bands.collect())
    }
}

/// Smooths the sample from its start, and writes a column of the `table` for each row.
///
/// Rows come by band, then by time, and then by component. The table's lines are the volatility,
/// the predictors that serve every step, and for each step the other predictors and the target less
/// the baseline forecast, which is NaN in a gap or beyond the series. All are differences of nearby
/// values, so single precision will do.
pub fn design<F: Real>(
    sample: Sample<F>,
    calendar: Calendar,
    rates: &Rates,
    steps: &[usize],
    mut table: ArrayViewMut2<f32>,
    runner: Runner,
) -> Result<()> {
    let (length, bands) = (sample.values.nrows(), sample.bands()?);
    ensure!(!steps.contains(&0), "steps must be at least 1");
    calendar.check(length.saturating_add(steps.iter().copied().max().unwrap_or(0)))?;
    let (common, specific) = bank::widths(calendar.seasons.len());
    let (height, slots) =
        (1 + common + steps.len() * (specific + 1), bank::slots(calendar.seasons));
    ensure!(table.dim() == (height, sample.rows()?), "the table does not fit the sample");

    let mut tasks = vec![];
    for (values, chosen, rows) in bands {
        let own;
        (own, table) = table.split_at(Axis(1), rows);
        tasks.push((values, chosen, own));
    }
    let (path, flops) = (runner.path(), FLOPS_PER_VALUE * sample.values.len() as f64);
    runner.for_each(tasks.into_iter(), flops, |(): &mut (), (values, chosen, mut table), _| {
        let tiles: Vec<_> = values.axis_chunks_iter(Axis(1), LANES).collect();
        let (mut states, mut row) =
            (vec![Lanes::ZERO; tiles.len() * slots], vec![Lanes::ZERO; height]);
        let mut banks: Vec<_> =
            states.chunks_exact_mut(slots).map(|own| Bank::new(calendar, rates, own)).collect();
        path.vectorized(
            #[inline(always)]
            || {
                let mut done = 0;
                for (time, chosen) in chosen.outer_iter().enumerate() {
                    for ((bank, tile), &is_chosen) in banks.iter_mut().zip(&tiles).zip(chosen) {
                        bank.observe(time, Lanes::load(tile.row(time)));
                        if !is_chosen {
                            continue;
                        }
                        row[0] = bank.volatility();
                        bank.common_predictors(&mut row[1..=common]);
                        for (own, step) in
                            row[1 + common..].chunks_exact_mut(specific + 1).zip(steps)
                        {
                            let baseline =
                                bank.specific_predictors(time + step, &mut own[..specific]);
                            own[specific] = match time + step < length {
                                true => Lanes::load(tile.row(time + step)) - baseline,
                                false => f64::NAN.into(),
                            };
                        }
                        let mut part = table.slice_mut(s![.., done..done + tile.ncols()]);
                        for (lanes, line) in row.iter().zip(part.outer_iter_mut()) {
                            lanes.store_as(line, |x| x.into() as f32);
                        }
                        done += tile.ncols();
                    }
                }
            },
        );
        Ok(())
    })
}
