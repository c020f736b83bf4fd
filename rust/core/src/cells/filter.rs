//! Residuals and scores of the cells' autoregressions.

use bytemuck::cast_slice_mut;
use ndarray::{ArrayView2, ArrayView3, ArrayViewMut3, Axis};
use pulp::{Simd, WithSimd};

use super::{CHAINS, FLOPS_PER_VALUE, Grid};
use crate::error::ensure;
use crate::memory::Scratch;
use crate::tiles::even_pieces;
use crate::{Real, Result, Runner, Series};

/// Writes the residuals `e[t] = u[t] - Σ_k c_k u[t - k]`, which are zero before the order.
///
/// With `precision`, writes the score `w[t] - Σ_k c_k w[t + k]` for `w = e * precision` instead.
pub fn filter_cells<F: Real>(
    u: Series,
    coefficients: ArrayView3<f64>,
    precision: Option<ArrayView2<f64>>,
    output: ArrayViewMut3<F>,
    runner: Runner,
) -> Result<()> {
    let (steps, p, q) = u.checked_dim()?;
    let (order, shape) = (coefficients.dim().0, coefficients.dim());
    ensure!(
        shape == (order, p, q),
        "coefficients must have shape (order, {p}, {q}), got {shape:?}"
    );
    let shape = precision.map_or((p, q), |precision| precision.dim());
    ensure!(shape == (p, q), "precision must have shape ({p}, {q}), got {shape:?}");
    ensure!(output.dim() == u.dim(), "the output must have the shape of the series");
    let path = runner.path();
    let grid = Grid::new(u, path.geometry::<f64>().0);
    let ahead = if precision.is_some() { order } else { 0 };
    let tasks = grid.tiles().into_iter().zip(grid.split(output));
    let flops = FLOPS_PER_VALUE * steps as f64 * (p * q) as f64;
    runner.for_each(tasks, flops, |space: &mut [Scratch<f64>; 2], (tile, mut output), watch| {
        let [model, lines] = space;
        let model = model.slice((order + 1) * tile.stride)?;
        let (taps, weights) = model.split_at_mut(order * tile.stride);
        tile.pack(coefficients.into(), 0, 0, taps);
        if let Some(precision) = precision {
            tile.pack(precision.insert_axis(Axis(0)).into(), 0, 0, weights);
        }
        for times in even_pieces(0..steps, tile.span(order)) {
            watch.check()?;
            let lines = lines.slice((order + times.len() + ahead) * tile.stride)?;
            tile.pack(u, times.start, order, lines);
            path.run(Filter {
                lines,
                model,
                stride: tile.stride,
                scored: precision.is_some(),
                defined: order.saturating_sub(times.start)..steps - times.start,
            });
            tile.unpack(lines, times, &mut output);
        }
        Ok(())
    })
}

/// Filters packed lines in place. The result starts at the first line.
struct Filter<'a> {
    lines: &'a mut [f64],
    /// A line for each coefficient, then one for the precision.
    model: &'a [f64],
    stride: usize,
    scored: bool,
    /// The lines of the result at which there is a residual.
    defined: std::ops::Range<usize>,
}

impl WithSimd for Filter<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let lines = cast_slice_mut::<f64, S::f64s>(self.lines).as_chunks_mut::<CHAINS>().0;
        let model = bytemuck::cast_slice::<f64, S::f64s>(self.model).as_chunks::<CHAINS>().0;
        let stride = self.stride / (CHAINS * S::F64_LANES);
        let order = model.len() / stride - 1;
        let count = lines.len() / stride - order;
        for block in 0..stride {
            let at = |line: usize| line * stride + block;
            for line in 0..count {
                let mut sum = [simd.splat_f64s(0.0); CHAINS];
                if self.defined.contains(&line) {
                    sum = lines[at(line + order)];
                    for lag in 0..order {
                        subtract(
                            simd,
                            &mut sum,
                            &model[at(lag)],
                            &lines[at(line + order - 1 - lag)],
                        );
                    }
                }
                if self.scored {
                    for (sum, &weight) in sum.iter_mut().zip(&model[at(order)]) {
                        *sum = simd.mul_f64s(*sum, weight);
                    }
                }
                lines[at(line)] = sum;
            }
            for line in 0..if self.scored { count - order } else { 0 } {
                let mut sum = lines[at(line)];
                for lag in 0..order {
                    subtract(simd, &mut sum, &model[at(lag)], &lines[at(line + 1 + lag)]);
                }
                lines[at(line)] = sum;
            }
        }
    }
}

#[inline(always)]
fn subtract<S: Simd>(
    simd: S,
    sum: &mut [S::f64s; CHAINS],
    a: &[S::f64s; CHAINS],
    b: &[S::f64s; CHAINS],
) {
    for chain in 0..CHAINS {
        f64::sub_product(simd, &mut sum[chain], a[chain], b[chain]);
    }
}
