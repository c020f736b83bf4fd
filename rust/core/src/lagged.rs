//! Lagged cross-products of two tiles of cells: the heart of both direct routes.

use std::ops::Range;

use ndarray::{Array2, Axis, s};

use crate::error::choose;
use crate::memory::{Scratch, zeros};
use crate::packing::{Packer, WIDTH};
use crate::panels::{Part, Target, add_product};
use crate::runner::Watch;
use crate::tiles::{even_pieces, pieces};
use crate::{Path, Result, Runner, Series};

/// Cells in a tile: a multiple of the register blocks.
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

#[derive(Default)]
struct Space {
    lead: Packer,
    base: Packer,
    sums: Scratch<f64>,
}

impl<Tag> Job<'_, Tag> {
    fn products(
        &self,
        times: Range<usize>,
        path: Path,
        space: &mut Space,
        watch: &Watch,
    ) -> Result<Array2<f64>> {
        let (steps, rows, columns) = self.lead.dim();
        let (_, base_rows, base_columns) = self.base.dim();
        let (cells, base_cells) = (rows * columns, base_rows * base_columns);
        let padded =
            [self.lags.len(), base_cells.next_multiple_of(WIDTH), cells.next_multiple_of(WIDTH)];
        let mut sums = space.sums.array(padded)?;
        sums.fill(0.0);
        for times in even_pieces(times, DEPTH) {
            let (start, len) = (times.start + self.lags.start, times.len() + self.lags.len() - 1);
            let lead = space.lead.by_time(path, self.lead, start..start + len, rows)?;
            let base = space.base.by_time(path, self.base, times.clone(), base_rows)?;
            for (shift, target) in sums.outer_iter_mut().enumerate() {
                watch.check()?;
                let left =
                    if self.circular { usize::MAX } else { steps.saturating_sub(start + shift) };
                let depth = times.len().min(left);
                let target = Target::row_major(
                    target.into_slice().expect("a plane is contiguous"),
                    lead.count,
                );
                add_product(
                    path,
                    target,
                    base.lines(0..depth),
                    lead.lines(shift..shift + depth),
                    Part::All,
                );
            }
        }
        let mut products = zeros((self.lags.len(), base_columns, base_rows, cells))?;
        for (row, mut products) in products.axis_iter_mut(Axis(2)).enumerate() {
            let first = row * base_columns;
            products.assign(&sums.slice(s![.., first..first + base_columns, ..cells]));
        }
        let products = products
            .into_shape_with_order((self.lags.len(), base_cells * cells))
            .expect("the array is C-ordered");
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
    let path = runner.path();
    let few: Vec<_> = jobs.clone().take(ENOUGH_JOBS).collect();
    let steps = few.first().map_or(0, |job| job.lead.dim().0);
    if few.len() == ENOUGH_JOBS || steps < 2 * STRETCH {
        let work = |space: &mut Space, job: &Job<Tag>, watch: &Watch| {
            reduce(job, job.products(0..steps, path, space, watch)?, watch)
        };
        return runner.fold(jobs, flops, work, |job, result| merge(&job, result));
    }
    for (index, job) in few.iter().enumerate() {
        let runner = runner.step(index, few.len());
        let mut total: Option<Array2<f64>> = None;
        runner.fold(
            pieces(0..steps, STRETCH),
            flops / few.len() as f64,
            |space: &mut Space, times, watch| job.products(times.clone(), path, space, watch),
            |_, part| {
                total = Some(total.take().into_iter().fold(part, |sum, earlier| sum + earlier))
            },
        )?;
        let products = total.expect("the series has time steps");
        merge(job, runner.stage(1.0, 1.0).alone(|watch| reduce(job, products, watch))?);
    }
    Ok(())
}
