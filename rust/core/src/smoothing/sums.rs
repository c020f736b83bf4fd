//! One step of iteratively reweighted least squares for Huber's loss, for each band of rows.

use std::ops::Range;

use ndarray::{Array1, Array3, ArrayView1, ArrayView2, Axis, CowArray, Ix2};

use super::lanes::{LANES, Lanes, ZERO};
use crate::error::ensure;
use crate::memory::zeros;
use crate::runner::Watch;
use crate::tiles::pieces;
use crate::{Result, Runner};

/// Rows that are packed at once, so that they stay in the first levels of cache.
const PACKED_ROWS: usize = 256;
/// Lines of the cross-products that are summed at once. Their sums take half of AVX2's registers.
const LINES: usize = 4;

/// The rows of one step's regressions, as `design` makes them but without the volatility.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub common: ArrayView2<'a, f64>,
    /// Its last column is the target. A row whose target is NaN is left out.
    pub specific: ArrayView2<'a, f64>,
    /// What a row is multiplied by, so that all rows' errors are of one size.
    pub scales: ArrayView1<'a, f64>,
    /// The weight of a row's squared error. Where it is zero, the row may hold anything.
    pub weights: ArrayView1<'a, f64>,
    /// Band `b` has the rows from `edges[b]` up to `edges[b + 1]`.
    pub edges: &'a [usize],
}

/// For each band, the weighted cross-products of (predictors, target), and the sum of the weights.
///
/// A row's weight is lowered in proportion where its scaled residual under the `coefficients`
/// (band, predictor) exceeds `threshold` times the mean absolute one.
pub fn huber_sums(
    rows: Rows,
    coefficients: ArrayView2<f64>,
    threshold: f64,
    runner: Runner,
) -> Result<(Array3<f64>, Array1<f64>)> {
    let (count, shared) = rows.common.dim();
    let (width, bands) = (shared + rows.specific.ncols(), coefficients.nrows());
    ensure!(
        [rows.specific.nrows(), rows.scales.len(), rows.weights.len()] == [count; 3],
        "every array of rows must have {count} of them"
    );
    ensure!(
        width > shared && coefficients.ncols() + 1 == width,
        "coefficients must have one for each predictor"
    );
    ensure!(
        rows.edges.len() == bands + 1 && rows.edges.is_sorted() && rows.edges[bands] <= count,
        "edges must cut the rows into {bands} bands"
    );
    let (common, specific) = (with_whole_rows(rows.common), with_whole_rows(rows.specific));
    let (path, vectors) = (runner.path(), width.div_ceil(LANES));
    let flops = (count * width * width) as f64;
    let chunks = (0..bands).flat_map(|band| {
        pieces(rows.edges[band]..rows.edges[band + 1], PACKED_ROWS).map(move |some| (band, some))
    });

    // First the size of each residual, with NaN for the rows that are left out.
    let mut sizes = vec![f64::NAN; count];
    let (mut total, mut mass) = (0.0, 0.0);
    let measure = |_: &mut (), (band, some): &(usize, Range<usize>), _: &Watch| {
        let own = coefficients.row(*band).to_vec();
        let ((first, second), mut found) = (own.split_at(shared), Vec::with_capacity(some.len()));
        path.vectorized(
            #[inline(always)]
            || {
                for row in some.clone() {
                    let (target, own) = line(&specific, row).split_last().expect("it has a target");
                    let residual = target - dot(line(&common, row), first) - dot(own, second);
                    let size = (residual * rows.scales[row]).abs();
                    found.push(if rows.weights[row] > 0.0 { size } else { f64::NAN });
                }
            },
        );
        Ok(found)
    };
    runner.stage(0.0, 0.2).fold(chunks.clone(), flops, measure, |(_, some), found| {
        for (row, size) in some.zip(found).filter(|(_, size)| size.is_finite()) {
            sizes[row] = size;
            (total, mass) = (total + rows.weights[row] * size, mass + rows.weights[row]);
        }
    })?;
    let limit = threshold * total / mass;

    let (mut sums, mut masses) = (zeros::<f64, _>((bands, width, width))?, zeros::<f64, _>(bands)?);
    let add = |packed: &mut Vec<Lanes>, (_, some): &(usize, Range<usize>), _: &Watch| {
        packed.resize(PACKED_ROWS * vectors, ZERO);
        Ok(path.vectorized(
            #[inline(always)]
            || {
                let (mut mass, mut kept) = (0.0, 0);
                for row in some.clone().filter(|&row| !sizes[row].is_nan()) {
                    let share = if sizes[row] > limit { limit / sizes[row] } else { 1.0 };
                    let weight = rows.weights[row] * share;
                    let factor = weight.sqrt() * rows.scales[row];
                    let place = bytemuck::cast_slice_mut(&mut packed[kept * vectors..][..vectors]);
                    let (first, second) = place.split_at_mut(shared);
                    scale(line(&common, row), factor, first);
                    scale(line(&specific, row), factor, second);
                    (mass, kept) = (mass + weight, kept + 1);
                }
                (lower_products(&packed[..kept * vectors], width), mass)
            },
        ))
    };
    runner.stage(0.2, 1.0).fold(chunks, flops, add, |(band, _), (products, mass)| {
        let products: &[f64] = bytemuck::cast_slice(&products);
        let mut own = sums.index_axis_mut(Axis(0), band);
        for (mut line, (k, found)) in
            own.outer_iter_mut().zip(products.chunks_exact(vectors * LANES).enumerate())
        {
            line.iter_mut().zip(&found[..=k]).for_each(|(sum, value)| *sum += value);
        }
        masses[band] += mass;
    })?;
    for (band, k) in (0..bands).flat_map(|band| (0..width).map(move |k| (band, k))) {
        (0..k).for_each(|l| sums[[band, l, k]] = sums[[band, k, l]]);
    }
    Ok((sums, masses))
}

/// The same matrix, copied unless each of its rows is contiguous.
fn with_whole_rows(matrix: ArrayView2<'_, f64>) -> CowArray<'_, f64, Ix2> {
    match matrix.strides()[1] {
        1 => matrix.into(),
        _ => matrix.as_standard_layout().into_owned().into(),
    }
}

#[inline(always)]
fn line<'a>(matrix: &'a CowArray<f64, Ix2>, row: usize) -> &'a [f64] {
    matrix.row(row).to_slice().expect("rows are contiguous")
}

/// Four sums run side by side, as one vector.
#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, rest_of_a), (b, rest_of_b)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        (0..4).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let whole = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    rest_of_a.iter().zip(rest_of_b).fold(whole, |sum, (a, b)| sum + a * b)
}

#[inline(always)]
fn scale(values: &[f64], factor: f64, into: &mut [f64]) {
    into.iter_mut().zip(values).for_each(|(x, value)| *x = value * factor);
}

/// The cross-products of rows of `width`, packed into whole vectors. Blocks above the diagonal stay
/// zero.
#[inline(always)]
fn lower_products(packed: &[Lanes], width: usize) -> Vec<Lanes> {
    let vectors = width.div_ceil(LANES);
    let mut products = vec![ZERO; vectors * LANES * vectors];
    for first in (0..width).step_by(LINES) {
        let (left, part) = (first / LANES, first % LANES / LINES);
        for right in 0..=left {
            let mut block = [ZERO; LINES];
            for row in packed.chunks_exact(vectors) {
                for (sum, factor) in block.iter_mut().zip(row[left].0.as_chunks::<LINES>().0[part])
                {
                    *sum += row[right] * factor;
                }
            }
            for (line, sum) in block.into_iter().enumerate() {
                products[(first + line) * vectors + right] = sum;
            }
        }
    }
    products
}
