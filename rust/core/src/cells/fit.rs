//! Conditional least squares for every cell, from one pass over the series.
//!
//! With `C(d, n) = Σ_{s < n} u[s] u[s - d]`, the product of lags `a ≤ b` over the sample `t ≥ k`
//! is `C(b - a, T - a) - C(b - a, k - a)`. So the pass keeps `C` near both ends only.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use pulp::{Simd, WithSimd};

use super::solve::{Selection, Solver};
use super::{CHAINS, FLOPS_PER_VALUE, Grid};
use crate::error::ensure;
use crate::memory::{Scratch, zeros};
use crate::tiles::even_pieces;
use crate::{Real, Result, Runner, Series};

/// How each cell gets its order.
#[derive(Debug, Clone, Copy)]
pub enum Orders<'a> {
    Largest,
    /// The `k` that minimizes `n log(RSS / n) + penalty k n / (n - k - 1)` on the `n` time steps
    /// from the largest order on.
    Penalized(f64),
    Given(ArrayView2<'a, i64>),
}

/// The models `u[t] ≈ Σ_k coefficients[k - 1] u[t - k]`, each fitted on the steps from its order on.
#[derive(Debug, PartialEq)]
pub struct CellFits {
    /// `(max_order, p, q)`, zero past a cell's order.
    pub coefficients: Array3<f64>,
    /// The mean square of the residuals.
    pub variance: Array2<f64>,
    /// `(max_order + 1, p, q)`, with divisor `T`, no centring and no floor.
    pub autocovariance: Array3<f64>,
    pub orders: Array2<i64>,
}

/// Fits each cell as though white noise of variance `floor` had been added to it.
pub fn fit_cells(
    u: Series,
    max_order: usize,
    orders: Orders,
    floor: f64,
    runner: Runner,
) -> Result<CellFits> {
    let (steps, p, q) = u.checked_dim()?;
    check(u, max_order, orders, floor)?;
    let size = max_order + 1;
    let mut fits = CellFits {
        coefficients: zeros((max_order, p, q))?,
        variance: zeros((p, q))?,
        autocovariance: zeros((size, p, q))?,
        orders: zeros((p, q))?,
    };
    let selection = match orders {
        Orders::Penalized(penalty) => Some(Selection::new(penalty, steps - max_order, max_order)),
        _ => None,
    };
    let path = runner.path();
    let grid = Grid::new(u, path.geometry::<f64>().0);
    let tasks = (grid.tiles().into_iter())
        .zip(grid.split(fits.coefficients.view_mut()))
        .zip(grid.split(fits.variance.view_mut().insert_axis(Axis(0))))
        .zip(grid.split(fits.autocovariance.view_mut()))
        .zip(grid.split(fits.orders.view_mut().insert_axis(Axis(0))));
    let flops = FLOPS_PER_VALUE * steps as f64 * (p * q) as f64;
    runner.for_each(tasks, flops, |space: &mut [Scratch<f64>; 4], task, watch| {
        let ((((tile, mut coefficients), mut variance), mut autocovariance), mut chosen) = task;
        let [lines, sums, results, factors] = space;
        let stride = tile.stride;
        let (heads, tails) = sums
            .slice((2 * size).saturating_mul(size * stride))?
            .split_at_mut(size * size * stride);
        let body = steps - max_order;
        for times in even_pieces(0..body, tile.span(max_order)) {
            watch.check()?;
            let lines = lines.slice((times.len() + 2 * max_order) * stride)?;
            tile.pack(u, times.start, max_order, lines);
            let (first, last) = (times.start == 0, times.end == body);
            path.run(Products { lines, heads, tails, stride, max_order, first, last });
        }
        let (lane_orders, models) = results.slice((size + 1) * stride)?.split_at_mut(stride);
        lane_orders.fill(max_order as f64);
        if let Orders::Given(given) = orders {
            let given = given.slice(s![tile.rows.clone(), tile.columns.clone()]);
            lane_orders.iter_mut().zip(given).for_each(|(lane, &order)| *lane = order as f64);
        }
        let selection = selection.as_ref();
        path.run(Solver {
            heads,
            tails,
            steps,
            floor,
            selection,
            orders: lane_orders,
            models,
            space: factors,
            watch,
        })?;
        tile.unpack(models, 0..1, &mut variance);
        tile.unpack(&models[stride..], 0..max_order, &mut coefficients);
        chosen.iter_mut().zip(&*lane_orders).for_each(|(order, &lane)| *order = lane as i64);
        let totals = &mut tails[..size * stride];
        totals.iter_mut().for_each(|total| *total /= steps as f64);
        tile.unpack(totals, 0..size, &mut autocovariance);
        Ok(())
    })?;
    Ok(fits)
}

fn check(u: Series, max_order: usize, orders: Orders, floor: f64) -> Result<()> {
    let (steps, p, q) = u.dim();
    ensure!(
        max_order < steps,
        "max_order must be less than the {steps} time steps, got {max_order}"
    );
    ensure!(floor >= 0.0 && floor.is_finite(), "floor must be finite and at least 0, got {floor}");
    match orders {
        Orders::Largest => (),
        Orders::Penalized(penalty) => {
            ensure!(penalty >= 0.0, "penalty must be at least 0, got {penalty}");
        }
        Orders::Given(given) => {
            ensure!(
                given.dim() == (p, q),
                "orders must have shape ({p}, {q}), got {:?}",
                given.dim()
            );
            let allowed = |order: &i64| (0..=max_order as i64).contains(order);
            ensure!(given.iter().all(allowed), "orders must lie between 0 and {max_order}");
        }
    }
    Ok(())
}

/// Adds a stretch of time, packed with a margin of `max_order` on both sides, to the sums `C`.
struct Products<'a> {
    lines: &'a [f64],
    /// `C(d, n)` as `[n][d]`.
    heads: &'a mut [f64],
    /// `C(d, T - a)` as `[a][d]`. Until the last stretch, `a = max_order` holds the running sum.
    tails: &'a mut [f64],
    stride: usize,
    max_order: usize,
    first: bool,
    last: bool,
}

impl WithSimd for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let lines = cast_slice::<f64, S::f64s>(self.lines).as_chunks::<CHAINS>().0;
        let heads = cast_slice_mut::<f64, S::f64s>(self.heads).as_chunks_mut::<CHAINS>().0;
        let tails = cast_slice_mut::<f64, S::f64s>(self.tails).as_chunks_mut::<CHAINS>().0;
        let (stride, order) = (self.stride / (CHAINS * S::F64_LANES), self.max_order);
        let end = lines.len() / stride - order;
        let zero = [simd.splat_f64s(0.0); CHAINS];
        for block in 0..stride {
            for lag in 0..=order {
                let at = |row: usize| (row * (order + 1) + lag) * stride + block;
                let pair = |line: usize| {
                    (&lines[line * stride + block], &lines[(line - lag) * stride + block])
                };
                if self.first {
                    let mut sum = zero;
                    heads[at(0)] = sum;
                    for count in 1..=order {
                        add(simd, &mut sum, pair(order + count - 1));
                        heads[at(count)] = sum;
                    }
                }
                let mut sum = if self.first { zero } else { tails[at(order)] };
                for line in order..end {
                    add(simd, &mut sum, pair(line));
                }
                tails[at(order)] = sum;
                for count in 1..=if self.last { order } else { 0 } {
                    add(simd, &mut sum, pair(end + count - 1));
                    tails[at(order - count)] = sum;
                }
            }
        }
    }
}

#[inline(always)]
fn add<S: Simd>(
    simd: S,
    sum: &mut [S::f64s; CHAINS],
    (a, b): (&[S::f64s; CHAINS], &[S::f64s; CHAINS]),
) {
    for chain in 0..CHAINS {
        f64::add_product(simd, &mut sum[chain], a[chain], b[chain]);
    }
}
