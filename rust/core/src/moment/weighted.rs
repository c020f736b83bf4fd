//! The weighted sum `Σ_st K[s, t] Y_sᵀ Y_t`, as `Z = K Y` followed by `Yᵀ Z`.

use std::ops::Range;

use faer::MatRef;
use ndarray::{Array2, ArrayView2, s};

use super::gram::triangle_stage;
use crate::error::ensure;
use crate::memory::{Scratch, zeros};
use crate::product::{
    add_lower_product, add_product, matrix, matrix_mut, symmetrize, transpose_of,
};
use crate::runner::Watch;
use crate::tiles::{even_pieces, pairs, pieces};
use crate::{Result, Runner, Series};

/// Time steps in a strip of given weights.
const STRIP: usize = 1024;
/// Columns of the result in one task.
const WIDTH: usize = 512;
/// Time steps of `Y` packed at once.
const DEPTH: usize = 256;
/// Rows of triangular weights multiplied at once: a multiple of faer's register block.
const BAND: usize = 96;
/// Rows of the series are packed together until both products have about these sides.
const PACKED_CELLS: usize = 256;
const PACKED_DEPTH: usize = 512;
const TASKS: usize = 32;
const TASK_DEPTH: usize = 8192;

/// Which half of the work symmetry saves.
#[derive(Clone, Copy, PartialEq)]
pub enum Structure {
    /// Neither: `K` is not symmetric.
    General,
    /// Half of `Yᵀ Z`, which is symmetric once all strips are summed.
    HalfResult,
    /// Half of `K Y`: with `K = L + Lᵀ`, the result is `Yᵀ L Y` plus its transpose.
    HalfWeights,
}

impl Structure {
    /// For symmetric weights, of which whole rows may or may not be at hand.
    pub fn cheapest(steps: usize, q: usize, whole_rows: bool) -> Self {
        if whole_rows && steps < q + BAND { Self::HalfResult } else { Self::HalfWeights }
    }

    pub fn flops(self, height: usize, width: usize, p: usize, q: usize) -> f64 {
        let per_value = match self {
            Self::General => 2 * width + 2 * q,
            Self::HalfResult => 2 * width + q,
            Self::HalfWeights => 2 * width - height + 2 * q,
        };
        per_value as f64 * height as f64 * p as f64 * q as f64
    }

    /// Turns the sum over the strips into the moment.
    pub fn finish(self, total: &mut Array2<f64>) {
        match self {
            Self::General => (),
            Self::HalfResult => symmetrize(total.view_mut(), |upper, _| upper),
            Self::HalfWeights => symmetrize(total.view_mut(), |upper, lower| upper + lower),
        }
    }
}

/// The `(q, q)` sum for `(T, T)` weights.
pub fn weighted_moment(y: Series, weights: ArrayView2<f64>, runner: Runner) -> Result<Array2<f64>> {
    let (steps, _, q) = y.checked_dim()?;
    let shape = weights.dim();
    ensure!(shape == (steps, steps), "weights must have shape ({steps}, {steps}), got {shape:?}");
    let structure = if weights == weights.t() {
        Structure::cheapest(steps, q, true)
    } else {
        Structure::General
    };
    let mut total = zeros((q, q))?;
    for times in even_pieces(0..steps, STRIP) {
        let width = if structure == Structure::HalfWeights { times.end } else { steps };
        let mut rows = zeros((times.len(), width))?;
        // The tasks fill the transpose of the result, so they take the transposed weights.
        rows.assign(&weights.t().slice(s![times.clone(), ..width]));
        let runner = triangle_stage(runner, &times, steps);
        let strip = match structure {
            Structure::HalfWeights => Strip::from_lower(rows, structure),
            _ => Strip { weights: rows, times, structure },
        };
        strip.add_to(&mut total, y, runner)?;
    }
    structure.finish(&mut total);
    Ok(total)
}

/// The rows `times` of the weights.
pub struct Strip {
    weights: Array2<f64>,
    times: Range<usize>,
    structure: Structure,
}

type Space = [Scratch<f64>; 2];

impl Strip {
    /// From rows of symmetric weights that end at the diagonal; what is above it is ignored.
    pub fn from_lower(mut weights: Array2<f64>, structure: Structure) -> Self {
        let times = weights.ncols() - weights.nrows()..weights.ncols();
        if structure == Structure::HalfWeights {
            for (mut row, time) in weights.outer_iter_mut().zip(times.clone()) {
                row[time] /= 2.0;
                row.slice_mut(s![time + 1..]).fill(0.0);
            }
        } else {
            symmetrize(weights.view_mut(), |_, lower| lower);
        }
        Self { weights, times, structure }
    }

    pub fn add_to(&self, total: &mut Array2<f64>, y: Series, runner: Runner) -> Result<()> {
        let (_, p, q) = y.dim();
        let (height, width) = self.weights.dim();
        let packed_rows = (PACKED_CELLS / q).max(PACKED_DEPTH / height).max(1);
        let task_rows = (p / TASKS).min(TASK_DEPTH / height).max(1).next_multiple_of(packed_rows);
        let tasks = pairs(pieces(0..p, task_rows), even_pieces(0..q, WIDTH));
        let first_needed = |columns: &Range<usize>| match self.structure {
            Structure::HalfResult => columns.start,
            _ => 0,
        };
        let work =
            |space: &mut Space, (rows, columns): &(Range<usize>, Range<usize>), watch: &Watch| {
                let needed = first_needed(columns)..q;
                let mut block = zeros((columns.len(), needed.len()))?;
                for rows in pieces(rows.clone(), packed_rows) {
                    let slab = y.rows(rows);
                    let [packed, mixed] = &mut *space;
                    let mixed = self.mix(slab.columns(columns.clone()), packed, mixed, watch)?;
                    let left = slab.times(self.times.clone()).columns(needed.clone());
                    let left = matrix(left.pack([1, 0, 2], packed)?, needed.len());
                    match self.structure {
                        Structure::HalfResult => {
                            add_lower_product(transpose_of(&mut block), 1.0, left, mixed)
                        }
                        _ => add_product(transpose_of(&mut block), 1.0, left, mixed),
                    }
                }
                Ok(block)
            };
        runner.fold(
            tasks,
            self.structure.flops(height, width, p, q),
            work,
            |(_, columns), block| {
                let mut target = total.slice_mut(s![columns.clone(), first_needed(&columns)..]);
                target += &block;
            },
        )
    }

    /// `Z = K Y`, with a row for each row and time step of the slab, and a column for each column.
    fn mix<'a>(
        &self,
        slab: Series,
        packed: &mut Scratch<f64>,
        mixed: &'a mut Scratch<f64>,
        watch: &Watch,
    ) -> Result<MatRef<'a, f64>> {
        let (_, rows, columns) = slab.dim();
        let (height, width) = self.weights.dim();
        let weights =
            matrix(self.weights.as_slice().expect("the strip is C-ordered"), width).transpose();
        let mixed = mixed.slice(height * rows * columns)?;
        mixed.fill(0.0);
        let triangular = self.structure == Structure::HalfWeights;
        for sources in even_pieces(0..width, DEPTH) {
            watch.check()?;
            let values =
                matrix(slab.times(sources.clone()).pack([2, 1, 0], packed)?, sources.len());
            for band in pieces(0..height, if triangular { BAND } else { height }) {
                let end = if triangular { self.times.start + band.end } else { width };
                let depth = sources.end.min(end).saturating_sub(sources.start);
                let left = weights.submatrix(band.start, sources.start, band.len(), depth);
                let target = matrix_mut(mixed, height).subrows_mut(band.start, band.len());
                add_product(target, 1.0, left, values.subrows(0, depth));
            }
        }
        Ok(matrix(mixed, height * rows))
    }
}
