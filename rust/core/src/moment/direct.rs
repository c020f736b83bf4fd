//! The direct route: every `V` is formed, for one pair of row tiles at a time.

use faer::{Mat, MatMut};
use ndarray::Array2;

use super::{Function, Options, Scales};
use crate::factorization::singular;
use crate::lagged::{Job, TILE_CELLS, fold_products, lag_groups};
use crate::memory::zeros;
use crate::product::{add_lower_product, matrix, symmetrize, transpose_of};
use crate::runner::Watch;
use crate::tiles::{pairs, pieces};
use crate::{Result, Runner, Series};

/// A factorization of a `q × q` matrix takes about as long as this many times `q³` operations.
const FACTORIZATION_COST: f64 = 200.0;
/// Terms of a product between two checks for an interrupt.
const DEPTH: usize = 512;

pub fn flops(steps: usize, row_pairs: f64, q: usize, lags: usize) -> f64 {
    (2.0 * lags as f64 + 1.0) * row_pairs * (q as f64).powi(2) * (steps as f64 + q as f64)
}

/// Since `V(-τ, j, i) = V(τ, i, j)ᵀ` up to scale, only the lags from 0 up are formed.
pub fn moment<'a>(
    y: Series<'a>,
    other: Option<Series<'a>>,
    scales: Scales,
    options: Options,
    runner: Runner,
) -> Result<Array2<f64>> {
    let (steps, p, q) = y.dim();
    let mut total = zeros((q, q))?;
    let height = (TILE_CELLS / q).max(1);
    let own = p.div_ceil(height);
    let count = own + other.map_or(0, |other| other.dim().1.div_ceil(height));
    let tile = move |index: usize| {
        let (slab, index) = other.zip(index.checked_sub(own)).unwrap_or((y, index));
        slab.rows(index * height..slab.dim().1.min((index + 1) * height))
    };
    let jobs = pairs(0..count, 0..count)
        .filter(|&(lead, base)| other.is_none() || (lead < own) != (base < own))
        .flat_map(|(lead, base)| {
            // At lag 0 a pair of tiles also stands for its mirror image.
            let lags = usize::from(lead < base)..scales.reach + 1;
            lag_groups(lags, height * q, steps, count.saturating_mul(count)).map(move |lags| Job {
                lead: tile(lead),
                base: tile(base),
                lags,
                circular: false,
                tag: lead == base,
            })
        });
    let row_pairs = p as f64 * other.map_or(p, |other| 2 * other.dim().1) as f64;
    let factorizing =
        options.function.map_or(0.0, |_| FACTORIZATION_COST * q as f64 / steps as f64);
    let flops = flops(steps, row_pairs, q, scales.reach) * (1.0 + factorizing);
    let reduce = |job: &Job<bool>, mut products: Array2<f64>, watch: &Watch| {
        let mut sum = zeros((q, q))?;
        for (lag, products) in job.lags.clone().zip(products.outer_iter_mut()) {
            let own_mirror = lag == 0 && job.tag;
            let backward = if own_mirror { 0.0 } else { scales.at(-(lag as isize)) };
            let tile = Tile { q, options, watch };
            let products = products.into_slice().expect("a row is contiguous");
            tile.add(transpose_of(&mut sum), products, [scales.at(lag as isize), backward])?;
        }
        Ok(sum)
    };
    fold_products(jobs, flops, runner, reduce, |_, sum| total += &sum)?;
    symmetrize(total.view_mut(), |upper, _| upper);
    Ok(total)
}

/// Turns the products of a pair of tiles at one lag into terms of the moment.
struct Tile<'a> {
    q: usize,
    options: Options,
    watch: &'a Watch<'a>,
}

impl Tile<'_> {
    /// Adds the terms of the lag and of its negative, whose scales are given in that order.
    fn add(&self, mut sum: MatMut<f64>, products: &mut [f64], scales: [f64; 2]) -> Result<()> {
        let threshold = self.options.threshold;
        let [forward, backward] = scales.map(f64::abs);
        // The smaller scale drops all that the larger drops, so the larger goes first.
        let passes = match threshold > 0.0 && forward != backward {
            false => [[forward, backward], [0.0, 0.0]],
            true if forward > backward => [[forward, 0.0], [0.0, backward]],
            true => [[0.0, backward], [forward, 0.0]],
        };
        for scales in passes.into_iter().filter(|scales| *scales != [0.0, 0.0]) {
            if threshold > 0.0 {
                let scale = scales[0].max(scales[1]);
                for value in products.iter_mut() {
                    *value = if (*value * scale).abs() < threshold { 0.0 } else { *value };
                }
            }
            match self.options.function {
                None => self.add_squares(sum.as_mut(), products, scales)?,
                Some(function) => self.add_functions(sum.as_mut(), products, scales, function)?,
            }
        }
        Ok(())
    }

    fn add_squares(&self, mut sum: MatMut<f64>, products: &[f64], scales: [f64; 2]) -> Result<()> {
        let sides =
            [matrix(products, self.q), matrix(products, products.len() / self.q).transpose()];
        for (side, scale) in sides.into_iter().zip(scales).filter(|pair| pair.1 != 0.0) {
            for columns in pieces(0..side.ncols(), DEPTH) {
                self.watch.check()?;
                let side = side.subcols(columns.start, columns.len());
                add_lower_product(sum.as_mut(), scale * scale, side, side.transpose());
            }
        }
        Ok(())
    }

    fn add_functions(
        &self,
        mut sum: MatMut<f64>,
        products: &[f64],
        scales: [f64; 2],
        function: Function,
    ) -> Result<()> {
        let q = self.q;
        let blocks = matrix(products, products.len() / q);
        for first in (0..blocks.nrows()).step_by(q) {
            self.watch.check()?;
            let factors = singular(blocks.subrows(first, q))?;
            let sides = [&factors.left, &factors.right];
            for (vectors, scale) in sides.into_iter().zip(scales).filter(|pair| pair.1 != 0.0) {
                let values: Vec<_> =
                    factors.values.iter().map(|root| function.at_square_of(root * scale)).collect();
                let scaled = Mat::from_fn(q, q, |i, j| vectors[(i, j)] * values[j]);
                add_lower_product(sum.as_mut(), 1.0, scaled.as_ref(), vectors.transpose());
            }
        }
        Ok(())
    }
}
