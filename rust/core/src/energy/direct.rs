//! The direct route: squared lagged products of cells, less the terms with `s = t`.

use std::ops::Range;

use ndarray::{Array2, Array3, Axis, s};

use super::Problem;
use crate::lagged::{Job, TILE_CELLS, fold_products, lag_groups};
use crate::memory::{Scratch, zeros};
use crate::product::{add_product, matrix, matrix_mut};
use crate::runner::Watch;
use crate::tiles::{even_pieces, pairs, pieces};
use crate::{Result, Runner, Series};

/// Time steps and columns in a task of the correction.
const STRETCH: usize = 1024;
const WIDTH: usize = 256;

pub fn flops(problem: Problem) -> f64 {
    let (steps, p, _) = problem.e.dim();
    let lags = 2.0 * problem.reach() as f64 + 1.0;
    2.0 * lags * steps as f64 * (p as f64).powi(2) * problem.columns_and_pairs().1
}

pub fn add_energy(problem: Problem, energy: &mut Array3<f64>, runner: Runner) -> Result<()> {
    add_squares(problem, energy, runner.stage(0.0, 0.95))?;
    remove_diagonal(problem, energy, runner.stage(0.95, 1.0))
}

#[derive(Clone)]
struct Place {
    /// The first columns of the lead tile and of the base tile.
    columns: (usize, usize),
    /// Whether the products count for `[lead, base]`, and whether for `[base, lead]`.
    sides: [bool; 2],
    same_tile: bool,
}

/// Lag `-τ` of columns `(k, l)` is lag `τ` of `(l, k)`, so only the lags from 0 up are formed.
fn add_squares(problem: Problem, energy: &mut Array3<f64>, runner: Runner) -> Result<()> {
    let Problem { e, other, windows } = problem;
    let (steps, p, _) = e.dim();
    let mut tiles = Vec::new();
    for (slab, series) in std::iter::once(e).chain(other).enumerate() {
        let rectangles =
            pairs(pieces(0..series.dim().2, TILE_CELLS / p), even_pieces(0..p, TILE_CELLS));
        tiles.extend(
            rectangles
                .map(|(columns, rows)| (slab, columns.start, series.rows(rows).columns(columns))),
        );
    }
    let (tiles, count) = (&tiles, tiles.len());
    let jobs = pairs(0..count, 0..count)
        .filter(|&(lead, base)| other.is_none() || tiles[lead].0 != tiles[base].0)
        .flat_map(|(lead, base)| {
            // At lag 0 a pair of tiles also stands for its mirror image.
            let lags = usize::from(lead < base)..problem.reach() + 1;
            let ((slab, first, lead_tile), (_, second, base_tile)) = (tiles[lead], tiles[base]);
            let sides = [slab == 0, slab == 1 || other.is_none()];
            let tag = Place { columns: (first, second), sides, same_tile: lead == base };
            lag_groups(lags, TILE_CELLS, steps, count * count).map(move |lags| Job {
                lead: lead_tile,
                base: base_tile,
                lags,
                circular: true,
                tag: tag.clone(),
            })
        });
    let reduce = |job: &Job<Place>, products: Array2<f64>, _: &Watch| {
        let (width, base_width) = (job.lead.dim().2, job.base.dim().2);
        let mut squares = zeros::<f64, _>((job.lags.len(), base_width, width))?;
        let products = products.as_slice().expect("the products are C-ordered");
        let rows = squares.as_slice_mut().expect("the sums are C-ordered").chunks_mut(width);
        for (sums, products) in
            rows.zip(products.chunks(products.len() / (job.lags.len() * base_width)))
        {
            for products in products.chunks_exact(width) {
                sums.iter_mut().zip(products).for_each(|(sum, value)| *sum += value * value);
            }
        }
        Ok(squares)
    };
    fold_products(jobs, flops(problem), runner, reduce, |job, squares| {
        let Place { columns: (first, second), sides, same_tile } = job.tag;
        for (lag, squares) in job.lags.clone().zip(squares.outer_iter()) {
            let (lead, base) = (first..first + squares.ncols(), second..second + squares.nrows());
            let covering = windows.partition_point(|&window| window < lag);
            if sides[0] {
                let mut target = energy.slice_mut(s![covering.., lead.clone(), base.clone()]);
                target += &squares.t();
            }
            if sides[1] && !(lag == 0 && same_tile) {
                let mut target = energy.slice_mut(s![covering.., base, lead]);
                target += &squares;
            }
        }
    })
}

/// Subtracts `Σ_τ Σ_t |e[t + τ, :, k]|² |e[t, :, l]|²`.
fn remove_diagonal(problem: Problem, energy: &mut Array3<f64>, runner: Runner) -> Result<()> {
    let (e, partner, reach) = (problem.e, problem.partner(), problem.reach());
    let (steps, p, q) = e.dim();
    let blocks = pairs(pieces(0..q, WIDTH), pieces(0..partner.dim().2, WIDTH))
        .filter(|(own, theirs)| problem.other.is_some() || own.start <= theirs.start);
    type Task = (Range<usize>, (Range<usize>, Range<usize>));
    let work = |space: &mut [Scratch<f64>; 2], (times, (own, theirs)): &Task, watch: &Watch| {
        let [packed, boxed] = space;
        let earliest = times.start + steps - reach % steps;
        let lead = norms(e.columns(own.clone()), earliest, times.len() + 2 * reach, packed, watch)?;
        let base = norms(partner.columns(theirs.clone()), times.start, times.len(), packed, watch)?;
        let base = matrix(base.as_slice().expect("the norms are C-ordered"), theirs.len());
        let mut block = zeros((problem.windows.len(), own.len(), theirs.len()))?;
        boxed.slice(times.len() * own.len())?.fill(0.0);
        for (ring, target) in problem.rings().zip(block.outer_iter_mut()) {
            let mut sums = boxed.array((times.len(), own.len()))?;
            for lag in ring {
                watch.check()?;
                for &start in &[reach + lag, reach - lag][..if lag == 0 { 1 } else { 2 }] {
                    sums += &lead.slice(s![start..start + times.len(), ..]);
                }
            }
            let sums = matrix(sums.into_slice().expect("the sums are C-ordered"), own.len());
            let target =
                matrix_mut(target.into_slice().expect("a plane is contiguous"), theirs.len());
            add_product(target, 1.0, base, sums.transpose());
        }
        Ok(block)
    };
    let flops = 100.0 * steps as f64 * (p * q) as f64;
    runner.fold(
        pairs(pieces(0..steps, STRETCH), blocks),
        flops,
        work,
        |(_, (own, theirs)), block| {
            let mut target = energy.slice_mut(s![.., own, theirs]);
            target -= &block;
        },
    )
}

/// `|e[t, :, k]|²` for `len` circular time steps from `start` on.
fn norms(
    e: Series,
    start: usize,
    len: usize,
    space: &mut Scratch<f64>,
    watch: &Watch,
) -> Result<Array2<f64>> {
    let (_, p, q) = e.dim();
    let mut norms = zeros::<f64, _>((len, q))?;
    for rows in pieces(0..p, TILE_CELLS / q) {
        watch.check()?;
        let mut values = space.array((rows.len(), len, q))?;
        e.rows(rows).copy_circular(start, values.view_mut().permuted_axes([1, 0, 2]));
        for row in values.axis_iter(Axis(0)) {
            norms.zip_mut_with(&row, |sum, value| *sum += value * value);
        }
    }
    Ok(norms)
}
