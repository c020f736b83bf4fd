//! The coefficients of the smoothers: a robust regression for each step ahead and each band.
//!
//! A band's coefficients are those of a mixture of standard methods, plus a correction that all
//! bands share, plus one of its own. The methods are weighted by their likelihoods. The corrections
//! minimize Huber's loss with ridge penalties.

use faer::{Col, Mat, Scale};
use ndarray::{Array2, Array3, ArrayView1, ArrayView2, ArrayView3, Axis};

use super::huber::{Rows, Sums};
use crate::error::ensure;
use crate::{Result, Runner};

/// Reweighting starts from the coefficients of the step before, or of an earlier fit, and then takes
/// one pass. From zeros it takes so many.
const FIRST_PASSES: usize = 3;
/// A band's departure is measured by how much it would change the forecasts of all, and for this
/// share by the sizes of its terms.
const DIAGONAL_SHARE: f64 = 0.1;

/// The rows, as `design` gives them.
#[derive(Clone, Copy)]
pub struct Regressions<'a> {
    /// Without the volatility.
    pub table: ArrayView2<'a, f32>,
    /// The number of predictors that serve every step.
    pub common: usize,
    pub scales: &'a [f32],
    pub weights: &'a [f32],
    /// Where each band's rows start, and by step and band where those to be used stop.
    pub starts: &'a [usize],
    pub stops: ArrayView2<'a, i64>,
}

/// The priors and the penalties. The first axis of each array runs over the steps.
#[derive(Clone, Copy)]
pub struct Pooling<'a> {
    pub steps: &'a [usize],
    /// The coefficients of each standard method.
    pub methods: ArrayView3<'a, f64>,
    /// The factor by which each coefficient is expected to have grown since the step before.
    pub growth: ArrayView2<'a, f64>,
    /// Each predictor is penalized as if its mean square were at least this.
    pub usual: ArrayView2<'a, f64>,
    /// Of an earlier fit, by band, for as many of the first steps as it had.
    pub earlier: ArrayView3<'a, f64>,
    /// Huber's, in mean absolute residuals.
    pub threshold: f64,
    /// The time steps that the rows come from.
    pub span: f64,
    /// The penalties in rows: of the shared correction, and of a band's at one step ahead.
    pub ridge_rows: f64,
    pub pooling_rows: f64,
}

/// The coefficients by step, band and predictor; and at the last step each band's weights of the
/// standard methods.
pub fn pooled_regressions(
    rows: Regressions,
    pooling: Pooling,
    runner: Runner,
) -> Result<(Array3<f64>, Array2<f64>)> {
    let ((steps, methods, width), bands) = (pooling.methods.dim(), rows.starts.len());
    rows.check(steps, width)?;
    ensure!(
        pooling.steps.len() == steps
            && [pooling.growth.dim(), pooling.usual.dim()] == [(steps, width); 2]
            && pooling.earlier.shape()[1..] == [bands, width],
        "the priors must have {width} predictors at each of {steps} steps"
    );
    let (mut found, mut shares) =
        (Array3::zeros((steps, bands, width)), Array2::zeros((bands, methods)));
    let (mut shared, mut own) = (Col::<f64>::zeros(width), vec![Col::<f64>::zeros(width); bands]);
    for (number, &step) in pooling.steps.iter().enumerate() {
        let grown = |x: &Col<f64>| Col::from_fn(width, |k| x[k] * pooling.growth[[number, k]]);
        let (prior, is_started) = (grown(&shared), number < pooling.earlier.dim().0);
        for (band, own) in own.iter_mut().enumerate() {
            let earlier = |k| pooling.earlier[[number, band, k]];
            *own = if is_started { Col::from_fn(width, earlier) } else { grown(own) };
        }
        let (rows, methods) =
            (rows.of_step(number, width), pooling.methods.index_axis(Axis(0), number));
        for _ in 0..if number > 0 || is_started { 1 } else { FIRST_PASSES } {
            let sums = rows.huber_sums(&own, pooling.threshold, runner.path());
            for ((own, sums), mut shares) in own.iter_mut().zip(&sums).zip(shares.outer_iter_mut())
            {
                // Forecasts that overlap err together, so the evidence falls with the step.
                let weights = posterior(sums, sums.mass / (step as f64).sqrt(), methods);
                shares.iter_mut().zip(&weights).for_each(|(share, x)| *share = *x);
                *own = Col::from_fn(width, |k| shares.dot(&methods.column(k)));
            }
            shared = pooling.correct(&mut own, &sums, &prior, number);
        }
        for ((band, k), place) in found.index_axis_mut(Axis(0), number).indexed_iter_mut() {
            *place = own[band][k];
        }
    }
    Ok((found, shares))
}

impl<'a> Regressions<'a> {
    fn check(self, steps: usize, width: usize) -> Result<()> {
        let (height, count) = self.table.dim();
        ensure!(
            self.table.is_standard_layout()
                && self.common <= width
                && height >= self.common + steps * (width + 1 - self.common)
                && [self.scales.len(), self.weights.len()] == [count; 2],
            "the table must be contiguous, and have a scale and a weight for each row"
        );
        let within = |((_, band), &stop)| (self.starts[band] as i64..=count as i64).contains(&stop);
        ensure!(
            self.stops.dim() == (steps, self.starts.len()) && self.stops.indexed_iter().all(within),
            "stops must end each band's rows at each of {steps} steps"
        );
        Ok(())
    }

    fn of_step(self, number: usize, width: usize) -> Rows<'a> {
        let (all, count) = (self.table.to_slice().expect("it is contiguous"), self.table.ncols());
        let specific = width + 1 - self.common;
        let lines =
            (0..self.common).chain((0..specific).map(|k| self.common + number * specific + k));
        let ends = self.starts.iter().zip(self.stops.row(number));
        Rows {
            columns: lines.map(|line| &all[line * count..][..count]).collect(),
            scales: self.scales,
            weights: self.weights,
            bands: ends.map(|(&start, &stop)| start..stop as usize).collect(),
        }
    }
}

/// Each method's normal likelihood on so many rows, as a share of all.
fn posterior(sums: &Sums, count: f64, methods: ArrayView2<f64>) -> Vec<f64> {
    let loss = |method: ArrayView1<f64>| {
        let terms = method.iter().copied().chain([-1.0]).enumerate().filter(|(_, x)| *x != 0.0);
        let terms: Vec<_> = terms.collect();
        let pairs = terms.iter().flat_map(|a| terms.iter().map(move |b| (a, b)));
        pairs.map(|(&(k, a), &(l, b))| a * b * sums.products[(k, l)]).sum::<f64>().max(0.0)
    };
    let losses: Vec<f64> = methods.outer_iter().map(loss).collect();
    // Methods that are exact differ only by the rounding of the sums.
    let rounding = 1e-6 * losses.iter().copied().fold(0.0, f64::max) + f64::MIN_POSITIVE;
    let least = losses.iter().copied().fold(f64::INFINITY, f64::min) + rounding;
    let likelihoods = losses.iter().map(|loss| (least / (loss + rounding)).powf(count / 2.0));
    let total: f64 = likelihoods.clone().sum();
    likelihoods.map(|likelihood| likelihood / total).collect()
}

impl Pooling<'_> {
    /// Adds both corrections to the bands' `own` coefficients, and returns the shared one, which is
    /// shrunk towards the `prior`.
    fn correct(
        &self,
        own: &mut [Col<f64>],
        sums: &[Sums],
        prior: &Col<f64>,
        number: usize,
    ) -> Col<f64> {
        let (width, step) = (prior.nrows(), self.steps[number] as f64);
        let gram_of = |band: usize| sums[band].products.submatrix(0, 0, width, width);
        let cross_of = |band: usize, coefficients: &Col<f64>| {
            sums[band].products.col(width).subrows(0, width) - gram_of(band) * coefficients
        };
        let (mut gram, mut cross, mut mass) = (Mat::zeros(width, width), Col::zeros(width), 0.0);
        for (band, own) in own.iter().enumerate() {
            gram += gram_of(band);
            cross += cross_of(band, &(own + prior));
            mass += sums[band].mass;
        }
        let mean = &gram * Scale(1.0 / f64::max(mass, 1.0));
        let size = |k| mean[(k, k)].max(self.usual[[number, k]]);
        let diagonal = Mat::from_fn(width, width, |k, l| if k == l { size(k) } else { 0.0 });
        // Components move together, so however many they are, a step has span / step independent rows.
        let ridge = self.ridge_rows + mass * step / self.span;
        let shared = prior + solved(gram + &diagonal * Scale(ridge), cross);
        let metric = &mean * Scale(1.0 - DIAGONAL_SHARE) + diagonal * Scale(DIAGONAL_SHARE);
        let penalty = metric * Scale(self.pooling_rows * step.sqrt());
        for (band, own) in own.iter_mut().enumerate() {
            *own += &shared;
            *own += solved(gram_of(band) + &penalty, cross_of(band, own));
        }
        shared
    }
}

/// By elimination, for a positive definite matrix. At this size a library's dispatch costs more.
fn solved(mut matrix: Mat<f64>, mut target: Col<f64>) -> Col<f64> {
    let (size, mut pivot) = (target.nrows(), vec![]);
    for k in 0..size {
        matrix.col_as_slice(k).clone_into(&mut pivot);
        for l in k + 1..size {
            let (factor, column) = (pivot[l] / pivot[k], &mut matrix.col_as_slice_mut(l)[l..]);
            column.iter_mut().zip(&pivot[l..]).for_each(|(x, term)| *x -= factor * term);
            target[l] -= factor * target[k];
        }
    }
    for k in (0..size).rev() {
        let known: f64 = (k + 1..size).map(|l| matrix[(l, k)] * target[l]).sum();
        target[k] = (target[k] - known) / matrix[(k, k)];
    }
    target
}
