//! The weighted sum `Σ_st K[s, t] Y_sᵀ Y_t`, as `Z = K Y` followed by `Zᵀ Y`.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};

use super::strips::triangle_stage;
use crate::error::ensure;
use crate::memory::{Scratch, zeros};
use crate::packing::{Packer, Panels, WIDTH, panel_stride};
use crate::panels::{Part, Target, add_product};
use crate::product::symmetrize;
use crate::runner::Watch;
use crate::tiles::{even_pieces, pairs, pieces};
use crate::{Path, Result, Runner, Series};

/// Time steps in a strip of given weights.
const STRIP: usize = 1024;
/// Rows of the result in one task. Each task packs the series again, so they are many, unless the
/// rows of the series are too few to share out.
const TASK_COLUMNS: usize = 126 * WIDTH;
const FEW_TASK_COLUMNS: usize = 48 * WIDTH;
/// Earlier time steps that are packed at once.
const DEPTH: usize = 512;
/// A short series' rows are packed together, up to this many time steps in all.
const TOGETHER: usize = 256;
/// Short rows are set side by side up to this many cells.
const CELLS_ABREAST: usize = 12 * WIDTH;
const TASKS: usize = 32;
const FEWEST_TASKS: usize = 8;
/// Time steps in a task, over all its rows: enough to make the merging of its result cheap.
const TASK_DEPTH: Range<usize> = 2048..8192;

/// Which half of the work symmetry saves.
#[derive(Clone, Copy, PartialEq)]
pub enum Structure {
    /// Half of `Zᵀ Y`, which is symmetric once all strips are summed.
    HalfResult,
    /// Half of `K Y`: with `K = L + Lᵀ`, the result is `Yᵀ L Y` plus its transpose.
    HalfWeights,
}

impl Structure {
    /// For weights of which whole rows may or may not be at hand.
    pub fn cheapest(steps: usize, q: usize, whole_rows: bool) -> Self {
        if whole_rows && steps <= q { Self::HalfResult } else { Self::HalfWeights }
    }

    pub fn flops(self, height: usize, width: usize, p: usize, q: usize) -> f64 {
        let per_value = match self {
            Self::HalfResult => 2 * width + q,
            Self::HalfWeights => 2 * width - height + 2 * q,
        };
        per_value as f64 * height as f64 * p as f64 * q as f64
    }

    /// Turns the sum over the strips into the moment.
    pub fn finish(self, total: &mut Array2<f64>) {
        match self {
            Self::HalfResult => symmetrize(total.view_mut(), |upper, _| upper),
            Self::HalfWeights => symmetrize(total.view_mut(), |upper, lower| upper + lower),
        }
    }
}

/// The `(q, q)` sum for symmetric `(T, T)` weights, of which the lower triangle is read.
pub fn weighted_moment(y: Series, weights: ArrayView2<f64>, runner: Runner) -> Result<Array2<f64>> {
    let (steps, _, q) = y.checked_dim()?;
    let shape = weights.dim();
    ensure!(shape == (steps, steps), "weights must have shape ({steps}, {steps}), got {shape:?}");
    let structure = Structure::cheapest(steps, q, true);
    let mut total = zeros((q, q))?;
    for times in even_pieces(0..steps, STRIP) {
        let width = if structure == Structure::HalfWeights { times.end } else { steps };
        let mut rows = zeros((times.len(), width))?;
        for (mut row, time) in rows.outer_iter_mut().zip(times.clone()) {
            row.slice_mut(s![..time]).assign(&weights.slice(s![time, ..time]));
            row.slice_mut(s![time..]).assign(&weights.slice(s![time..width, time]));
        }
        let runner = triangle_stage(runner, &times, steps);
        add_strip(&mut total, y, rows, times, structure, runner)?;
    }
    structure.finish(&mut total);
    Ok(total)
}

/// Adds the terms of the rows `times` of the weights. For `HalfWeights` those rows end at
/// `times.end`, and what lies above the diagonal is ignored.
pub fn add_strip(
    total: &mut Array2<f64>,
    y: Series,
    mut weights: Array2<f64>,
    times: Range<usize>,
    structure: Structure,
    runner: Runner,
) -> Result<()> {
    let (_, p, q) = y.dim();
    let (height, width) = weights.dim();
    if structure == Structure::HalfWeights {
        for (mut row, time) in weights.outer_iter_mut().zip(times.clone()) {
            row[time] /= 2.0;
            row.slice_mut(s![time + 1..]).fill(0.0);
        }
    }
    let mut packer = Packer::default();
    let packed = packer.by_cell(runner.path(), weights.view().insert_axis(Axis(1)).into())?;
    drop(weights);
    let abreast = rows_abreast(structure.flops(height, width, 1, 1) / height as f64, p, q);
    // Rows of a transposed series share their cache lines.
    let together =
        (TOGETHER / height).max(if y.is_column_major() { WIDTH.div_ceil(abreast) } else { 1 })
            * abreast;
    let strip = Strip {
        path: runner.path(),
        weights: packed,
        sources: width,
        times,
        structure,
        abreast,
        together,
    };
    let task_rows = (p / TASKS)
        .clamp(abreast * TASK_DEPTH.start / height, abreast * TASK_DEPTH.end / height)
        .min(p / FEWEST_TASKS)
        .max(1)
        .next_multiple_of(together);
    let task_columns =
        if p / task_rows < FEWEST_TASKS / 2 { FEW_TASK_COLUMNS } else { TASK_COLUMNS };
    runner.fold(
        pairs(pieces(0..p, task_rows), pieces(0..q, task_columns)),
        structure.flops(height, width, p, q),
        |space, (rows, columns), watch| {
            strip.block(y.rows(rows.clone()), columns.clone(), space, watch)
        },
        |(_, columns), block| {
            let needed = strip.first_needed(&columns)..q;
            let mut target = total.slice_mut(s![columns.clone(), needed.clone()]);
            for first in (0..abreast).map(|row| row * q) {
                target +=
                    &block.slice(s![first..first + columns.len(), first..first + needed.len()]);
            }
        },
    )
}

/// Rows set side by side fill the vectors of `K Y`, which takes `mixing` operations for each
/// value, but `Zᵀ Y` then also forms the products between them.
fn rows_abreast(mixing: f64, p: usize, q: usize) -> usize {
    let cost = |rows: usize| {
        // A single panel has too few sums to keep the multipliers busy.
        let padded = (rows * q).next_multiple_of(WIDTH).max(2 * WIDTH) as f64;
        padded * (mixing + 2.0 * padded) * p.div_ceil(rows) as f64
    };
    (1..=p.min(CELLS_ABREAST / q)).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(1)
}

struct Strip<'a> {
    path: Path,
    /// A line for each of the `sources` time steps that the strip draws on.
    weights: Panels<'a>,
    sources: usize,
    times: Range<usize>,
    structure: Structure,
    /// Rows of the series side by side in a line, and rows packed at once.
    abreast: usize,
    together: usize,
}

#[derive(Default)]
struct Space {
    own: Packer,
    others: Packer,
    mixed: Scratch<f64>,
}

impl Strip<'_> {
    fn first_needed(&self, columns: &Range<usize>) -> usize {
        if self.structure == Structure::HalfResult { columns.start } else { 0 }
    }

    /// The rows `columns` of the sum over a slab. With rows abreast, the sum is that of the
    /// diagonal blocks.
    fn block(
        &self,
        slab: Series,
        columns: Range<usize>,
        space: &mut Space,
        watch: &Watch,
    ) -> Result<Array2<f64>> {
        let (_, p, q) = slab.dim();
        let (first, height) = (self.first_needed(&columns), self.times.len());
        let (cells, needed) = (self.abreast * columns.len(), self.abreast * (q - first));
        let (offset, count) = ((columns.start - first) / WIDTH, cells.div_ceil(WIDTH));
        let (mixing, summing) = match self.structure {
            Structure::HalfResult => (Part::All, Part::UpperResult),
            Structure::HalfWeights => (Part::UpperLeft, Part::All),
        };
        let mut block = zeros((count * WIDTH, needed.next_multiple_of(WIDTH)))?;
        for rows in pieces(0..p, self.together) {
            let (slab, runs) = (slab.rows(rows.clone()), rows.len().div_ceil(self.abreast));
            let own = space.own.by_time(
                self.path,
                slab.columns(first..q),
                self.times.clone(),
                self.abreast,
            )?;
            // The padding of the weights spills zeros into the lines after each run.
            let stride = panel_stride(runs * height + WIDTH);
            let mixed = space.mixed.slice(count * stride * WIDTH)?.as_chunks_mut().0;
            let mut mix = |sources: Range<usize>, values: Panels, part| {
                for run in 0..runs {
                    watch.check()?;
                    let target = Target {
                        lines: &mut mixed[run * height..],
                        rows: 1,
                        panels: stride,
                        blank: sources == self.times,
                    };
                    let values = values.lines(run * sources.len()..(run + 1) * sources.len());
                    add_product(
                        self.path,
                        target,
                        self.weights.lines(sources.clone()),
                        values,
                        part,
                    );
                }
                Ok(())
            };
            mix(self.times.clone(), own.panels(offset..offset + count), mixing)?;
            for sources in pieces(0..self.times.start, DEPTH)
                .chain(pieces(self.times.end..self.sources, DEPTH))
            {
                let values = space.others.by_time(
                    self.path,
                    slab.columns(columns.clone()),
                    sources.clone(),
                    self.abreast,
                )?;
                mix(sources, values, Part::All)?;
            }
            for lines in even_pieces(0..runs * height, DEPTH) {
                watch.check()?;
                let mixed = Panels::new(mixed, count).lines(lines.clone());
                add_product(self.path, Target::array(&mut block), mixed, own.lines(lines), summing);
            }
        }
        Ok(block)
    }
}
