//! The Gram route: `W = Σ_st K[s, t] Y_sᵀ Y_t`, where `K[s, t] = Σ_τ scale(τ)² G[s - τ, t - τ]`
//! and `G[s, t] = <Y_s, Y_t>`. Both `G` and `K` are held one strip of time steps at a time.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut1, s};

use super::Scales;
use super::strips::triangle_stage;
use super::weighted::{Structure, add_strip};
use crate::error::ensure;
use crate::memory::zeros;
use crate::packing::{Packer, WIDTH};
use crate::panels::{Part, Target, add_product};
use crate::product::symmetrize;
use crate::runner::Watch;
use crate::tiles::{even_pieces, pairs};
use crate::{Result, Runner, Series};

/// Time steps in a strip, unless the lags ask for more.
const STRIP: usize = 512;
/// Cells packed at once.
const DEPTH: usize = 256;
/// Cells in a task: enough to make the merging of its result cheap.
const TASK_CELLS: Range<usize> = 1024..16384;
const TASKS: usize = 32;

pub fn flops(steps: usize, p: usize, q: usize) -> f64 {
    let (steps, p, q) = (steps as f64, p as f64, q as f64);
    steps * p * q * (2.0 * steps + q + steps.min(q))
}

/// The moment over the pairs of a row of `lead` and a row of `base`.
pub fn moment(lead: Series, base: Series, scales: Scales, runner: Runner) -> Result<Array2<f64>> {
    let (steps, p, q) = lead.dim();
    let mut total = zeros((q, q))?;
    let height = STRIP.max(4 * scales.reach).max(q.min(4 * STRIP));
    let structure = Structure::cheapest(steps, q, steps <= height);
    let gram_flops = (steps as f64).powi(2) * base.dim().1 as f64 * q as f64;
    let split = gram_flops / (gram_flops + structure.flops(steps, steps, p, q));
    for times in even_pieces(0..steps, height) {
        let runner = triangle_stage(runner, &times, steps);
        let halo = times.start.saturating_sub(scales.reach)..steps.min(times.end + scales.reach);
        let gram = gram_strip(base, halo.clone(), runner.stage(0.0, split))?;
        let mut weights = zeros((times.len(), times.end))?;
        let flops = 16.0 * (scales.reach + 1) as f64 * weights.len() as f64;
        let rows = weights.outer_iter_mut().zip(times.clone());
        runner.stage(split, split).for_each(rows, flops, |_: &mut (), (row, time), _| {
            add_weights(row.slice_move(s![..=time]), time, gram.view(), halo.start, scales);
            Ok(())
        })?;
        drop(gram);
        if structure == Structure::HalfResult {
            symmetrize(weights.view_mut(), |_, lower| lower);
        }
        add_strip(&mut total, lead, weights, times, structure, runner.stage(split, 1.0))?;
    }
    structure.finish(&mut total);
    Ok(total)
}

/// `G[s, t] = <Y_s, Y_t>`, of shape `(T, T)`.
pub fn time_gram(y: Series, runner: Runner) -> Result<Array2<f64>> {
    let (steps, _, _) = y.checked_dim()?;
    let mut gram = zeros((steps, steps))?;
    for times in even_pieces(0..steps, STRIP) {
        let strip = gram_strip(y, times.clone(), triangle_stage(runner, &times, steps))?;
        gram.slice_mut(s![times.clone(), ..times.end]).assign(&strip);
        gram.slice_mut(s![..times.start, times.clone()])
            .assign(&strip.slice(s![.., ..times.start]).t());
    }
    Ok(gram)
}

/// `K[s, t] = Σ_τ scales[τ + τ0]² G[s - τ, t - τ]`, without the terms that are out of range.
pub fn lag_weights(gram: ArrayView2<f64>, scales: &[f64], runner: Runner) -> Result<Array2<f64>> {
    ensure!(gram.is_square(), "gram must be square, got shape {:?}", gram.dim());
    let scales = Scales::new(scales, gram.nrows())?;
    let mut weights = zeros(gram.dim())?;
    runner.for_each(weights.outer_iter_mut().enumerate(), 0.0, |_: &mut (), (time, row), _| {
        add_weights(row, time, gram, 0, scales);
        Ok(())
    })?;
    Ok(weights)
}

/// Adds the start of row `time` of `K`, given the rows of `G` from `first` on.
fn add_weights(
    mut row: ArrayViewMut1<f64>,
    time: usize,
    gram: ArrayView2<f64>,
    first: usize,
    scales: Scales,
) {
    for source in time.saturating_sub(scales.reach)..gram.ncols().min(time + scales.reach + 1) {
        let lag = time as isize - source as isize;
        let (to, from) = (time.saturating_sub(source), source.saturating_sub(time));
        let len = (row.len() - to).min(gram.ncols() - from);
        let terms = gram.slice(s![source - first, from..from + len]);
        row.slice_mut(s![to..to + len]).scaled_add(scales.at(lag).powi(2), &terms);
    }
}

/// `G[times, ..times.end]`.
fn gram_strip(y: Series, times: Range<usize>, runner: Runner) -> Result<Array2<f64>> {
    // `G` is the same for the transposed series, which may be read in longer runs.
    let y = if y.is_column_major() { y.transposed() } else { y };
    let (_, p, q) = y.dim();
    let mut strip = zeros((times.len(), times.end))?;
    let cells = (p * q / TASKS).clamp(TASK_CELLS.start, TASK_CELLS.end);
    let path = runner.path();
    let partners = std::iter::once(times.clone()).chain(even_pieces(0..times.start, STRIP));
    let work = |space: &mut [Packer; 2], task: &(Series, Range<usize>), watch: &Watch| {
        let ([own_space, partner_space], (slab, partner)) = (space, task);
        let mut block = zeros([times.len(), partner.len()].map(|len| len.next_multiple_of(WIDTH)))?;
        for tile in cell_tiles(*slab, DEPTH) {
            watch.check()?;
            let own = own_space.by_cell(path, tile.times(times.clone()))?;
            if *partner == times {
                add_product(path, Target::array(&mut block), own, own, Part::UpperResult);
            } else {
                let earlier = partner_space.by_cell(path, tile.times(partner.clone()))?;
                add_product(path, Target::array(&mut block), own, earlier, Part::All);
            }
        }
        Ok(block)
    };
    let flops = strip.len() as f64 * p as f64 * q as f64;
    runner.fold(pairs(cell_tiles(y, cells), partners), flops, work, |(_, partner), block| {
        let mut target = strip.slice_mut(s![.., partner.clone()]);
        target += &block.slice(s![..times.len(), ..partner.len()]);
    })?;
    symmetrize(strip.slice_mut(s![.., times]), |upper, _| upper);
    Ok(strip)
}

/// Rectangles of at most `cells` cells that cover the series.
fn cell_tiles(y: Series<'_>, cells: usize) -> impl Iterator<Item = Series<'_>> + Clone {
    let (_, p, q) = y.dim();
    pairs(even_pieces(0..p, cells / q), even_pieces(0..q, cells))
        .map(move |(rows, columns)| y.rows(rows).columns(columns))
}
