//! One step of iteratively reweighted least squares for Huber's loss, for each band of rows.

use std::ops::Range;

use faer::{Col, Mat};

use crate::Path;
use crate::lanes::{LANES, Lanes};
use crate::tiles::pieces;

/// Rows that are taken at once, so that they stay in the first level of cache.
const PACKED_ROWS: usize = 256;
const VECTORS: usize = PACKED_ROWS / LANES;
/// The side of a block of cross-products that is summed at once, within AVX2's registers.
const SIDE: usize = 3;

type Packed = [Lanes<f32>; VECTORS];

/// The rows of one step's regressions. Every slice has an entry for each row.
pub struct Rows<'a> {
    /// The predictors, and last the target. A row that holds NaN is left out.
    pub columns: Vec<&'a [f32]>,
    /// What a row is multiplied by, so that all rows' errors are of one size.
    pub scales: &'a [f32],
    /// The weight of a row's squared error. Where it is zero, the row may hold anything.
    pub weights: &'a [f32],
    pub bands: Vec<Range<usize>>,
}

/// A band's weighted cross-products of (predictors, target), and the sum of its weights.
pub struct Sums {
    pub products: Mat<f64>,
    pub mass: f64,
}

impl Rows<'_> {
    /// A row's weight is lowered in proportion where its scaled residual under its band's
    /// `coefficients` exceeds `threshold` times the mean absolute one.
    pub fn huber_sums(&self, coefficients: &[Col<f64>], threshold: f64, path: Path) -> Vec<Sums> {
        path.vectorized(
            #[inline(always)]
            || {
                let (mut sizes, mut weights) =
                    (vec![0.0; self.scales.len()], self.weights.to_vec());
                let (mut total, mut mass) = (0.0, 0.0);
                for (band, own) in self.bands.iter().zip(coefficients) {
                    for some in pieces(band.clone(), PACKED_ROWS) {
                        let (sizes, weights) =
                            (&mut sizes[some.clone()], &mut weights[some.clone()]);
                        self.measure(some, own, sizes, weights);
                        (total, mass) = (total + dot(weights, sizes), mass + sum(weights));
                    }
                }
                let (limit, mut found) = ((threshold * total / mass) as f32, vec![]);
                let blocks = self.columns.len().div_ceil(SIDE);
                let mut packed = vec![[[Lanes::ZERO; VECTORS]; SIDE]; blocks];
                for band in &self.bands {
                    for (weight, &size) in
                        weights[band.clone()].iter_mut().zip(&sizes[band.clone()])
                    {
                        *weight *= if size > limit { limit / size } else { 1.0 };
                    }
                    let products = self.products(band.clone(), &weights, &mut packed);
                    found.push(Sums { products, mass: sum(&weights[band.clone()]) });
                }
                found
            },
        )
    }

    /// The sizes of some rows' scaled residuals. A row without one loses its weight.
    #[inline(always)]
    fn measure(&self, some: Range<usize>, own: &Col<f64>, sizes: &mut [f32], weights: &mut [f32]) {
        let (target, predictors) = self.columns.split_last().expect("there is a target");
        sizes.copy_from_slice(&target[some.clone()]);
        for (column, &coefficient) in predictors.iter().zip(own.iter()) {
            for (residual, x) in sizes.iter_mut().zip(&column[some.clone()]) {
                *residual -= coefficient as f32 * x;
            }
        }
        for ((size, weight), scale) in sizes.iter_mut().zip(weights).zip(&self.scales[some]) {
            let found = (*size * scale).abs();
            (*size, *weight) = if found < f32::INFINITY { (found, *weight) } else { (0.0, 0.0) };
        }
    }

    /// Each lane sums a few hundred terms at most in single precision, in two stages.
    #[inline(always)]
    fn products(
        &self,
        rows: Range<usize>,
        weights: &[f32],
        packed: &mut [[Packed; SIDE]],
    ) -> Mat<f64> {
        let (width, blocks) = (self.columns.len(), packed.len());
        let mut sums = vec![[[Lanes::<f32>::ZERO; SIDE]; SIDE]; blocks * (blocks + 1) / 2];
        for some in pieces(rows, PACKED_ROWS) {
            let mut factors = [0.0; PACKED_ROWS];
            let terms = weights[some.clone()].iter().zip(&self.scales[some.clone()]);
            factors
                .iter_mut()
                .zip(terms)
                .for_each(|(x, (weight, scale))| *x = weight.sqrt() * scale);
            let vectors = some.len().div_ceil(LANES);
            for (place, column) in packed.as_flattened_mut().iter_mut().zip(&self.columns) {
                place[vectors - 1] = Lanes::ZERO;
                let place: &mut [f32] = bytemuck::cast_slice_mut(place);
                for ((x, value), &factor) in
                    place.iter_mut().zip(&column[some.clone()]).zip(&factors)
                {
                    *x = if factor > 0.0 { value * factor } else { 0.0 };
                }
            }
            let pairs = (0..blocks).flat_map(|k| (0..=k).map(move |l| (k, l)));
            for (sum, (k, l)) in sums.iter_mut().zip(pairs) {
                add_block(sum, &packed[k], &packed[l], vectors);
            }
        }
        let mut found = Mat::zeros(width, width);
        for k in 0..width {
            for l in 0..=k {
                let lanes = sums[k / SIDE * (k / SIDE + 1) / 2 + l / SIDE][k % SIDE][l % SIDE];
                found[(k, l)] = lanes.total();
                found[(l, k)] = found[(k, l)];
            }
        }
        found
    }
}

#[inline(always)]
fn add_block(
    sums: &mut [[Lanes<f32>; SIDE]; SIDE],
    left: &[Packed; SIDE],
    right: &[Packed; SIDE],
    vectors: usize,
) {
    let mut block = [[Lanes::ZERO; SIDE]; SIDE];
    for vector in 0..vectors.min(VECTORS) {
        for k in 0..SIDE {
            for l in 0..SIDE {
                block[k][l] += left[k][vector] * right[l][vector];
            }
        }
    }
    sums.as_flattened_mut().iter_mut().zip(block.as_flattened()).for_each(|(sum, &x)| *sum += x);
}

/// Eight sums run side by side, as one vector.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, rest_of_a), (b, rest_of_b)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = Lanes::ZERO;
    a.iter().zip(b).for_each(|(&a, &b)| sums += Lanes(a) * Lanes(b));
    rest_of_a.iter().zip(rest_of_b).fold(sums.total(), |sum, (a, b)| sum + f64::from(a * b))
}

#[inline(always)]
fn sum(values: &[f32]) -> f64 {
    values.chunks(PACKED_ROWS).map(|some| dot(some, &[1.0; PACKED_ROWS][..some.len()])).sum()
}
