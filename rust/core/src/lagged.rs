//! Lagged cross-products of two tiles of cells: the heart of both direct routes.

use std::ops::Range;

use ndarray::{Array2, Axis};

use crate::error::choose;
use crate::memory::{Scratch, zeros};
use crate::product::{add_product, matrix, matrix_mut};
use crate::runner::Watch;
use crate::tiles::{even_pieces, pieces};
use crate::{Result, Runner, Series};

/// Cells in a tile: a multiple of the rows of faer's register blocks.
pub const TILE_CELLS: usize = 192;
/// Time steps packed at once, so that both tiles stay in the second-level cache.
const DEPTH: usize = 256;
/// The most lags, and the most products, that one job holds.
const JOB_LAGS: usize = 8;
const JOB_VALUES: usize = 1 << 21;
/// With fewer jobs than this, the threads share each job by stretches of time.
const ENOUGH_JOBS: usize = 32;
const STRETCH: usize = 2048;

/// How a sum over pairs of cells is computed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Route {
    /// Whichever costs less.
    Auto,
    /// Through products of time steps: quadratic in T.
    Gram,
    /// Through products of cells: quadratic in pq.
    Direct,
}

impl Route {
    pub fn named(name: &str) -> Result<Self> {
        choose(
            "route",
            name,
            &[("auto", Self::Auto), ("gram", Self::Gram), ("direct", Self::Direct)],
        )
    }
}

/// `Σ_t lead[t + τ, i, a] * base[t, j, b]` for some lags τ. The products of one lag are laid out
/// as `[b][j][i][a]`.
#[derive(Clone)]
pub struct Job<'a, Tag> {
    pub lead: Series<'a>,
    pub base: Series<'a>,
    pub lags: Range<usize>,
    /// Whether time goes round; otherwise terms past the end are dropped.
    pub circular: bool,
    pub tag: Tag,
}

/// The groups of lags for jobs on tiles of `cells` cells and `steps` time steps.
pub fn lag_groups(
    lags: Range<usize>,
    cells: usize,
    steps: usize,
    tile_pairs: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    let scarce = tile_pairs < ENOUGH_JOBS && steps < 2 * STRETCH;
    let fitting = JOB_VALUES / cells / cells;
    even_pieces(lags, if scarce { 1 } else { fitting.clamp(1, JOB_LAGS) })
}

type Space = [Scratch<f64>; 2];

impl<Tag> Job<'_, Tag> {
    fn products(
        &self,
        times: Range<usize>,
        space: &mut Space,
        watch: &Watch,
    ) -> Result<Array2<f64>> {
        let [lead_space, base_space] = space;
        let (steps, rows, columns) = self.lead.dim();
        let cells = rows * columns;
        let (_, base_rows, base_columns) = self.base.dim();
        let mut products = zeros((self.lags.len(), cells * base_rows * base_columns))?;
        for times in even_pieces(times, DEPTH) {
            let start = times.start + self.lags.start;
            let len = times.len() + self.lags.len() - 1;
            let mut lead = lead_space.array((len, rows, columns))?;
            let present = if self.circular { len } else { len.min(steps.saturating_sub(start)) };
            let (head, mut tail) = lead.view_mut().split_at(Axis(0), present);
            self.lead.copy_circular(start, head);
            tail.fill(0.0);
            let lead = matrix(lead_space.slice(len * cells)?, cells);
            let base = self.base.times(times.clone()).pack([2, 1, 0], base_space)?;
            for (shift, target) in products.outer_iter_mut().enumerate() {
                watch.check()?;
                let target = matrix_mut(target.into_slice().expect("a row is contiguous"), cells);
                add_product(
                    target,
                    1.0,
                    lead.subcols(shift, times.len()),
                    matrix(base, times.len()),
                );
            }
        }
        Ok(products)
    }
}

/// Gives each job's products, a row for each lag, to `reduce`, and merges the results in order.
pub fn fold_products<'a, Tag: Clone + Send + Sync, R: Send>(
    jobs: impl Iterator<Item = Job<'a, Tag>> + Clone + Send,
    flops: f64,
    runner: Runner,
    reduce: impl Fn(&Job<Tag>, Array2<f64>, &Watch) -> Result<R> + Sync,
    mut merge: impl FnMut(&Job<Tag>, R) + Send,
) -> Result<()> {
    let few: Vec<_> = jobs.clone().take(ENOUGH_JOBS).collect();
    let steps = few.first().map_or(0, |job| job.lead.dim().0);
    if few.len() == ENOUGH_JOBS || steps < 2 * STRETCH {
        let work = |space: &mut Space, job: &Job<Tag>, watch: &Watch| {
            reduce(job, job.products(0..steps, space, watch)?, watch)
        };
        return runner.fold(jobs, flops, work, |job, result| merge(&job, result));
    }
    for (index, job) in few.iter().enumerate() {
        let runner = runner.step(index, few.len());
        let mut total: Option<Array2<f64>> = None;
        runner.fold(
            pieces(0..steps, STRETCH),
            flops / few.len() as f64,
            |space: &mut Space, times, watch| job.products(times.clone(), space, watch),
            |_, part| {
                total = Some(total.take().into_iter().fold(part, |sum, earlier| sum + earlier))
            },
        )?;
        let products = total.expect("the series has time steps");
        merge(job, runner.stage(1.0, 1.0).alone(|watch| reduce(job, products, watch))?);
    }
    Ok(())
}
