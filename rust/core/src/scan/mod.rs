//! The largest cross-correlation between each pair of columns, over all cells and lags.
//!
//! Time is cut into pieces, and each cell's pieces are Fourier transformed. For a pair of cells
//! the products of the spectra are summed over the pieces and inverted at the wanted lags only.
//! A panel of cells is held with one cell in each vector lane, and each task sets a tile of other
//! cells against that panel.

mod kernel;
mod order;
mod plan;
mod spectra;
#[cfg(test)]
mod tests;

use std::ops::Range;

use ndarray::{Array2, s};

use crate::error::ensure;
use crate::memory::{Scratch, zeros};
use crate::product::symmetrize;
use crate::runner::Watch;
use crate::tiles::pieces;
use crate::{Real, Result, Runner, Series};
use kernel::{Blocking, Cells, Kernel};
use order::Order;
use plan::Plan;
use spectra::{Role, Transform};

/// The spectra of a panel take at most this, unless it would hold too few cells to pay for the
/// transforms of the tiles.
const PANEL_BYTES: usize = 32 << 20;
const LEAST_PANEL_CELLS: usize = 64;
/// The spectra of a tile stay in the second-level cache.
const TILE_BYTES: usize = 256 << 10;
const LEAST_TILES: usize = 16;

/// `max |corr(z[t + τ, i, k], z[t, j, l])|` over `i`, `j` and `|τ| ≤ lags`, within 1e-6.
///
/// Variances have divisor `T` and covariances `T - |τ|`. A constant cell has no correlation.
/// With `other`, another slab of columns, `l` runs over the columns of that slab.
pub fn max_cross_correlation(
    z: Series,
    other: Option<Series>,
    lags: usize,
    runner: Runner,
) -> Result<Array2<f64>> {
    let (steps, _, _) = z.checked_dim()?;
    z.check_slab(other, 2)?;
    ensure!(lags < steps, "lags must be less than the {steps} time steps, got {lags}");
    let plan = Plan::new(steps, lags);
    if plan.single_precision {
        scan::<f32>(z, other, plan, PANEL_BYTES, runner)
    } else {
        scan::<f64>(z, other, plan, PANEL_BYTES, runner)
    }
}

#[derive(Default)]
struct Space<F> {
    transform: spectra::Space,
    tile: Scratch<F>,
    kernel: Scratch<F>,
}

fn scan<F: Real>(
    z: Series,
    other: Option<Series>,
    plan: Plan,
    panel_bytes: usize,
    runner: Runner,
) -> Result<Array2<f64>> {
    let (symmetric, partner) = (other.is_none(), other.unwrap_or(z));
    let mut largest = zeros((z.dim().2, partner.dim().2))?;
    // Fresh pages are cheaper when they are written before they are read, and by all threads.
    let flops = 100.0 * largest.len() as f64;
    runner.stage(0.0, 0.0).for_each(
        largest.outer_iter_mut(),
        flops,
        |_: &mut (), mut row, _| {
            row.fill(0.0);
            Ok(())
        },
    )?;

    let (z, partner) = (Order::new(z), Order::new(partner));
    let (cells, partner_cells) = (z.cells(), partner.cells());
    let path = runner.path();
    let blocking = Blocking::of::<F>(path);
    let Blocking { lanes, series, .. } = blocking;
    let waves = runner.alone(|watch| plan.waves::<F>(blocking.lags, watch))?;
    let transform = Transform::new(plan);
    let size = plan.values_per_cell();
    let panel_cells =
        (panel_bytes / (size * size_of::<F>())).max(LEAST_PANEL_CELLS) / lanes * lanes;
    let tile_cells = (TILE_BYTES / (size * size_of::<F>()))
        .min(cells / LEAST_TILES)
        .max(1)
        .next_multiple_of(series);
    let done = |end: usize| (end as f64 / partner_cells as f64).powi(if symmetric { 2 } else { 1 });
    let mut panel_space = Scratch::<F>::default();

    for panel in pieces(0..partner_cells, panel_cells) {
        let runner = runner.stage(done(panel.start), done(panel.end));
        let spectra = panel_space.slice(panel.len().next_multiple_of(lanes) * size)?;
        let groups: Vec<_> =
            spectra.chunks_mut(lanes * size).zip(pieces(panel.clone(), lanes)).collect();
        let flops = panel.len() as f64 * plan.transform_flops();
        runner.stage(0.0, 0.0).for_each(
            groups.into_iter(),
            flops,
            |space, (target, cells), watch| {
                transform.fill(target, partner, cells, Role::Padded, space, watch)
            },
        )?;

        let spectra = &*spectra;
        let panel_columns = column_indices(partner, &panel);
        let reach = if symmetric { panel.end } else { cells };
        let work = |space: &mut Space<F>, tile: &Range<usize>, watch: &Watch| {
            let values = space.tile.slice(tile.len().next_multiple_of(series) * size)?;
            for (target, cells) in
                values.chunks_mut(series * size).zip(pieces(tile.clone(), series))
            {
                transform.fill(target, z, cells, Role::Overlapping, &mut space.transform, watch)?;
            }
            let mut block = zeros((z.columns(tile).len(), partner.columns(&panel).len()))?;
            path.run(Kernel {
                plan,
                waves: &waves,
                tile: Cells {
                    range: tile.clone(),
                    columns: &column_indices(z, tile),
                    spectra: values,
                },
                panel: Cells { range: panel.clone(), columns: &panel_columns, spectra },
                symmetric,
                largest: &mut block,
                space: &mut space.kernel,
                watch,
            })?;
            Ok(block)
        };
        let flops = reach as f64 * (plan.transform_flops() + panel.len() as f64 * plan.pair_cost());
        runner.fold(interleaved(reach, tile_cells), flops, work, |tile, block: Array2<F>| {
            let mut target = largest.slice_mut(s![z.columns(&tile), partner.columns(&panel)]);
            target.zip_mut_with(&block, |kept: &mut f64, &found| {
                *kept = if found.into() > *kept { found.into() } else { *kept }
            });
        })?;
    }
    if symmetric {
        symmetrize(largest.view_mut(), f64::max);
    }
    Ok(largest)
}

/// The column of each cell, counted from the start of `order.columns(cells)`.
fn column_indices(order: Order, cells: &Range<usize>) -> Vec<usize> {
    let first = order.columns(cells).start;
    cells.clone().map(|cell| order.locate(cell).1 - first).collect()
}

/// Tiles taken from both ends in turn. In a triangle they cost less and less, and this order
/// keeps the count of finished tiles a fair measure of progress.
fn interleaved(cells: usize, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let count = cells.div_ceil(size);
    (0..count).map(move |turn| {
        let index = if turn % 2 == 0 { turn / 2 } else { count - 1 - turn / 2 };
        index * size..cells.min((index + 1) * size)
    })
}
