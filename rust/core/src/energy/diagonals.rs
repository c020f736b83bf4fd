//! Circular diagonals of the columns' Gram matrices: `D[k][d][t] = Σ_i e[t, i, k] e[t + d, i, k]`.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use ndarray::s;
use pulp::{Simd, WithSimd};

use crate::memory::Scratch;
use crate::tiles::{even_pieces, pieces};
use crate::{Real, Result, Runner, Series};

/// Diagonals in a register block.
pub const BLOCK: usize = 4;
/// Time steps in a register block, with 32 and with 16 registers.
const TIMES: usize = 4;
const FEW_TIMES: usize = 2;
/// Vectors of each time step packed at once.
const DEPTH: usize = 31;

/// Writes the given diagonals of every column to `target`.
pub fn fill_diagonals<F: Real>(
    e: Series,
    diagonals: Range<usize>,
    target: &mut [F],
    runner: Runner,
) -> Result<()> {
    let (steps, p, q) = e.dim();
    let path = runner.path();
    let lanes = path.geometry::<F>().0;
    let width = columns_per_vector(e, lanes);
    let height = lanes / width;
    let (times, count) = (steps.next_multiple_of(TIMES), diagonals.len().next_multiple_of(BLOCK));
    // The first batch shares one packed copy between both factors.
    let shared = diagonals.start <= steps / 4 || diagonals.start <= count;
    let (offset, len) = if shared {
        (diagonals.start, diagonals.start + times + count)
    } else {
        (times, 2 * times + count)
    };
    let tasks = target.chunks_mut(width * diagonals.len() * steps).enumerate();
    let flops = 2.0 * (count * steps) as f64 * (p * q) as f64;
    runner.for_each(tasks, flops, |space: &mut [Scratch<F>; 2], (index, target), watch| {
        let [packed, sums] = space;
        let columns = index * width..q.min((index + 1) * width);
        let sums = sums.slice(times * count * lanes)?;
        sums.fill(F::default());
        for vectors in even_pieces(0..p.div_ceil(height), DEPTH) {
            watch.check()?;
            let rows = vectors.start * height..p.min(vectors.end * height);
            let tile = e.rows(rows.clone()).columns(columns.clone());
            let mut values = packed.array((len, vectors.len() * height, width))?;
            if rows.len() * columns.len() < vectors.len() * lanes {
                values.fill(F::default());
            }
            let mut values = values.slice_move(s![.., ..rows.len(), ..columns.len()]);
            tile.copy_circular(0, values.slice_mut(s![..offset, .., ..]));
            tile.copy_circular(diagonals.start, values.slice_mut(s![offset.., .., ..]));
            let values = packed.slice(len * vectors.len() * lanes)?;
            path.run(Products { values, depth: vectors.len(), offset, count, sums });
        }
        for block in pieces(0..steps, lanes) {
            for (index, line) in target.chunks_mut(steps).enumerate() {
                let (column, diagonal) = (index / diagonals.len(), index % diagonals.len());
                for time in block.clone() {
                    let first = (time * count + diagonal) * lanes + column;
                    line[time] =
                        (1..height).fold(sums[first], |sum, row| sum + sums[first + row * width]);
                }
            }
        }
        Ok(())
    })
}

/// A vector holds some columns of some rows. This picks the split that wastes the fewest lanes,
/// and among near ties the one that reads the longest runs.
fn columns_per_vector(e: Series, lanes: usize) -> usize {
    let (_, p, q) = e.dim();
    let cost = |width: usize| {
        let run = if e.is_column_major() { lanes / width } else { width };
        // Reducing the lanes of a vector costs about as much as 32 more vectors.
        let vectors = q.div_ceil(width) * (p.div_ceil(lanes / width) + 32);
        vectors as f64 * (1.0 + 1.0 / run as f64)
    };
    let widths = (0..=lanes.ilog2()).map(|power| 1 << power);
    widths.min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(lanes)
}

/// `sums[t][d] += Σ_i values[t][i] * values[offset + t + d][i]`, lane by lane.
struct Products<'a, F> {
    values: &'a [F],
    depth: usize,
    offset: usize,
    count: usize,
    sums: &'a mut [F],
}

impl<F: Real> WithSimd for Products<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { S::REGISTER_COUNT >= 32 } {
            self.run::<S, TIMES, { TIMES + BLOCK - 1 }>(simd);
        } else {
            self.run::<S, FEW_TIMES, { FEW_TIMES + BLOCK - 1 }>(simd);
        }
    }
}

impl<F: Real> Products<'_, F> {
    #[inline(always)]
    fn run<S: Simd, const EARLY: usize, const LATE: usize>(self, simd: S) {
        let Self { depth, offset, count, .. } = self;
        let values = cast_slice::<F, F::Vector<S>>(self.values);
        let sums = cast_slice_mut::<F, F::Vector<S>>(self.sums);
        let line = |time: usize| &values[time * depth..][..depth];
        for (index, sums) in sums.chunks_exact_mut(EARLY * count).enumerate() {
            let time = index * EARLY;
            let mut early = [line(time); EARLY];
            (1..EARLY).for_each(|step| early[step] = line(time + step));
            for diagonal in (0..count).step_by(BLOCK) {
                let mut late = [line(time); LATE];
                (0..LATE).for_each(|step| late[step] = line(offset + time + diagonal + step));
                let mut block = [[F::Vector::<S>::zeroed(); BLOCK]; EARLY];
                for i in 0..depth {
                    for step in 0..EARLY {
                        for shift in 0..BLOCK {
                            F::add_product(
                                simd,
                                &mut block[step][shift],
                                early[step][i],
                                late[step + shift][i],
                            );
                        }
                    }
                }
                for (step, terms) in block.into_iter().enumerate() {
                    for (sum, term) in
                        sums[step * count + diagonal..][..BLOCK].iter_mut().zip(terms)
                    {
                        *sum = F::plus(simd, *sum, term);
                    }
                }
            }
        }
    }
}
