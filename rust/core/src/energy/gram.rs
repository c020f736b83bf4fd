//! The Gram route. A shift in time moves each diagonal of `G_k` along itself, so the sum splits
//! by diagonals: for a batch of them, all pairs of columns are one matrix product.

use std::ops::Range;

use ndarray::{Array3, s};

use super::Problem;
use super::diagonals::fill_diagonals;
use crate::memory::{Scratch, zeros};
use crate::product::{add_lower_product, add_product, matrix, matrix_mut};
use crate::runner::Watch;
use crate::tiles::{even_pieces, pairs, pieces};
use crate::{Real, Result, Runner, Series};

/// A batch of diagonals takes at most this share of the size of the input, or this many values.
const INPUT_SHARE: usize = 4;
const SMALL_BATCH: usize = 1 << 21;
/// The most entries of one column's diagonals in a batch, which bounds each thread's sums.
const COLUMN_BATCH: usize = 1 << 16;
/// The columns of a task's block of the result, and about the entries that it sums over.
const OWN_COLUMNS: usize = 192;
const PARTNER_COLUMNS: usize = 3072;
const DEPTH: usize = 2048;
/// Sums of fourth powers stay inside the range of `f32` for columns whose peak lies in here.
const SINGLE_RANGE: Range<f32> = 1e-5..1e4;

pub fn flops(problem: Problem) -> f64 {
    let (read, multiply) = stage_flops(problem);
    read + multiply
}

fn stage_flops(problem: Problem) -> (f64, f64) {
    let (steps, p, _) = problem.e.dim();
    let (columns, pairs) = problem.columns_and_pairs();
    let entries = (steps as f64).powi(2);
    // The second term is the writing and the shifting of each entry.
    let per_entry = 2.0 * p as f64 + 40.0 + 8.0 * problem.reach() as f64;
    (entries * columns * per_entry, entries * pairs * problem.windows.len() as f64)
}

pub fn add_energy(problem: Problem, energy: &mut Array3<f64>, runner: Runner) -> Result<()> {
    let mut single = true;
    for series in std::iter::once(problem.e).chain(problem.other) {
        single = single && suits_single_precision(series, runner.stage(0.0, 0.0))?;
    }
    if single {
        add_batches::<f32>(problem, energy, runner)
    } else {
        add_batches::<f64>(problem, energy, runner)
    }
}

fn suits_single_precision(series: Series, runner: Runner) -> Result<bool> {
    let Series::F32(values) = series else { return Ok(false) };
    let (steps, p, q) = values.dim();
    let raise =
        |peak: &mut f32, value: &f32| *peak = if value.abs() > *peak { value.abs() } else { *peak };
    let mut peaks = zeros::<f32, _>(q)?;
    let work = |_: &mut (), times: &Range<usize>, _: &Watch| {
        let mut peaks = zeros::<f32, _>(q)?;
        for plane in values.slice(s![times.clone(), .., ..]).outer_iter() {
            if series.is_column_major() {
                // Magnitudes order as their bits do, and a maximum of integers runs as vectors.
                for (peak, column) in peaks.iter_mut().zip(plane.columns()) {
                    raise(
                        peak,
                        &f32::from_bits(
                            column.fold(0, |bits, value| value.abs().to_bits().max(bits)),
                        ),
                    );
                }
            } else {
                plane.outer_iter().for_each(|row| peaks.zip_mut_with(&row, raise));
            }
        }
        Ok(peaks)
    };
    let stretches = pieces(0..steps, SMALL_BATCH / (p * q));
    runner.fold(stretches, 10.0 * values.len() as f64, work, |_, found| {
        peaks.zip_mut_with(&found, raise)
    })?;
    Ok(peaks.iter().all(|peak| *peak == 0.0 || SINGLE_RANGE.contains(peak)))
}

fn add_batches<F: Real>(problem: Problem, energy: &mut Array3<f64>, runner: Runner) -> Result<()> {
    let (steps, p, q) = problem.e.dim();
    let columns = q + problem.other.map_or(0, |other| other.dim().2);
    let size =
        (p / INPUT_SHARE).max(SMALL_BATCH / (steps * columns)).min(COLUMN_BATCH / steps).max(1);
    let (read, multiply) = stage_flops(problem);
    let split = read / (read + multiply);
    let mut space = Scratch::<F>::default();
    // Diagonal `T - d` mirrors diagonal `d`.
    let batches = pieces(1..steps / 2 + 1, size.next_multiple_of(super::diagonals::BLOCK));
    let count = batches.clone().count();
    for (index, batch) in batches.enumerate() {
        let runner = runner.step(index, count);
        let len = batch.len() * steps;
        let (own, theirs) = space.slice(columns * len)?.split_at_mut(q * len);
        let slabs = 1 + usize::from(problem.other.is_some());
        fill_diagonals(problem.e, batch.clone(), own, runner.stage(0.0, split).step(0, slabs))?;
        if let Some(other) = problem.other {
            fill_diagonals(other, batch.clone(), theirs, runner.stage(0.0, split).step(1, slabs))?;
        }
        let theirs = if problem.other.is_some() { &*theirs } else { &*own };
        Batch { problem, diagonals: batch, own, theirs }
            .add_to(energy, runner.stage(split, 1.0))?;
    }
    Ok(())
}

/// Some diagonals of every column's Gram matrix, as `[column][diagonal][time]`.
struct Batch<'a, F> {
    problem: Problem<'a>,
    diagonals: Range<usize>,
    own: &'a [F],
    theirs: &'a [F],
}

/// The diagonals, counted from the start of the batch, and the two ranges of columns.
type Task = (Range<usize>, (Range<usize>, Range<usize>));

impl<F: Real> Batch<'_, F> {
    fn add_to(&self, energy: &mut Array3<f64>, runner: Runner) -> Result<()> {
        let (steps, _, q) = self.problem.e.dim();
        let (partner_columns, symmetric) = (energy.dim().2, self.problem.other.is_none());
        let blocks = pieces(0..q, OWN_COLUMNS).flat_map(|own| {
            let first = if symmetric { own.start } else { 0 };
            pieces(first..partner_columns, PARTNER_COLUMNS).map(move |theirs| (own.clone(), theirs))
        });
        let tasks = pairs(even_pieces(0..self.diagonals.len(), 2 * DEPTH / steps), blocks);
        let flops = flops(self.problem) * (2 * self.diagonals.len()) as f64 / steps as f64;
        let work =
            |space: &mut Scratch<F>, task: &Task, watch: &Watch| self.block(task, space, watch);
        runner.fold(tasks, flops, work, |(_, (own, theirs)), block| {
            energy
                .slice_mut(s![.., own, theirs])
                .zip_mut_with(&block, |sum, &term| *sum += term.into());
        })
    }

    fn block(
        &self,
        (diagonals, (own, theirs)): &Task,
        space: &mut Scratch<F>,
        watch: &Watch,
    ) -> Result<Array3<F>> {
        let steps = self.problem.e.dim().0;
        let (len, depth) = (self.diagonals.len() * steps, diagonals.len() * steps);
        let entries = diagonals.start * steps..diagonals.end * steps;
        let left =
            matrix(self.theirs, len).submatrix(entries.start, theirs.start, depth, theirs.len());
        // The middle diagonal of an even `T` is its own mirror image, and its second half repeats
        // its first.
        let middle = 2 * (self.diagonals.start + diagonals.end - 1) == steps;
        let counted = depth - if middle { steps / 2 } else { 0 };
        let left = left.subrows(0, counted).transpose();
        let boxed = space.slice(own.len() * depth)?;
        boxed.fill(F::default());
        let mut block = zeros((self.problem.windows.len(), own.len(), theirs.len()))?;
        for (ring, target) in self.problem.rings().zip(block.outer_iter_mut()) {
            for (sums, column) in boxed.chunks_mut(depth).zip(own.clone()) {
                watch.check()?;
                let values = &self.own[column * len..][entries.clone()];
                for (sums, values) in sums.chunks_mut(steps).zip(values.chunks(steps)) {
                    add_shifts(sums, values, ring.clone());
                }
            }
            let target =
                matrix_mut(target.into_slice().expect("a plane is contiguous"), theirs.len());
            let right = matrix(boxed, depth).subrows(0, counted);
            if self.problem.other.is_none() && own.start == theirs.start {
                add_lower_product(target, 2.0, left, right);
            } else {
                add_product(target, 2.0, left, right);
            }
        }
        Ok(block)
    }
}

/// Adds `values` shifted circularly both ways by each lag, and once for lag 0.
fn add_shifts<F: Real>(sums: &mut [F], values: &[F], lags: std::ops::RangeInclusive<usize>) {
    let steps = values.len();
    for lag in lags {
        for &shift in &[lag % steps, steps - lag % steps][..if lag == 0 { 1 } else { 2 }] {
            let (early, late) = sums.split_at_mut(steps - shift);
            early.iter_mut().zip(&values[shift..]).for_each(|(sum, &value)| *sum += value);
            late.iter_mut().zip(values).for_each(|(sum, &value)| *sum += value);
        }
    }
}
