//! The lag moment `W = Σ_τ Σ_ij f(V Vᵀ)`, where `V = scale(τ) Σ_t y[t + τ, i, :] y[t, j, :]ᵀ`.

mod direct;
mod gram;
mod strips;
#[cfg(test)]
mod tests;
mod weighted;

use ndarray::Array2;

use crate::error::{choose, ensure};
use crate::{Result, Route, Runner, Series};
pub use gram::{lag_weights, time_gram};
pub use weighted::weighted_moment;

/// A function applied to the eigenvalues of each `V Vᵀ`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Function {
    Sqrt,
    Log1p,
    Square,
}

impl Function {
    pub fn named(name: &str) -> Result<Self> {
        choose(
            "function",
            name,
            &[("sqrt", Self::Sqrt), ("log1p", Self::Log1p), ("square", Self::Square)],
        )
    }

    /// The function at the eigenvalue `root²`.
    fn at_square_of(self, root: f64) -> f64 {
        match self {
            Self::Sqrt => root.abs(),
            Self::Log1p => (root * root).ln_1p(),
            Self::Square => root.powi(4),
        }
    }
}

/// The variants of [`lag_moment`]. A function or a threshold forces the direct route.
#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub route: Route,
    pub function: Option<Function>,
    /// Entries of `V` below this in absolute value count as zero.
    pub threshold: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { route: Route::Auto, function: None, threshold: 0.0 }
    }
}

/// The `(q, q)` moment, with `scales[τ + τ0]` for the lags `-τ0..=τ0`.
///
/// With `other`, another slab of rows, only the pairs with one row in each slab are summed.
pub fn lag_moment(
    y: Series,
    other: Option<Series>,
    scales: &[f64],
    options: Options,
    runner: Runner,
) -> Result<Array2<f64>> {
    let (steps, p, q) = y.checked_dim()?;
    y.check_slab(other, 1)?;
    let scales = Scales::new(scales, steps)?;
    let Options { route, function, threshold } = options;
    ensure!(threshold >= 0.0, "threshold must be at least 0, got {threshold}");
    let by_gram = match (route, other.map(|other| other.dim().1)) {
        _ if function.is_some() || threshold > 0.0 => false,
        (Route::Auto, None) => gram_route_is_cheaper(steps, p, q, scales.reach),
        (Route::Auto, Some(rows)) => {
            let pairs = 2.0 * p as f64 * rows as f64;
            gram::flops(steps, p + rows, q) < direct::flops(steps, pairs, q, scales.reach)
        }
        _ => route == Route::Gram,
    };
    match (by_gram, other) {
        (false, _) => direct::moment(y, other, scales, options, runner),
        (true, None) => gram::moment(y, y, scales, runner),
        (true, Some(other)) => {
            let forward = gram::moment(y, other, scales, runner.step(0, 2))?;
            Ok(forward + gram::moment(other, y, scales, runner.step(1, 2))?)
        }
    }
}

/// Whether the Gram route takes fewer operations than the direct one.
pub fn gram_route_is_cheaper(steps: usize, p: usize, q: usize, lags: usize) -> bool {
    gram::flops(steps, p, q) < direct::flops(steps, (p as f64).powi(2), q, lags)
}

/// The scale of each signed lag.
#[derive(Clone, Copy)]
struct Scales<'a> {
    values: &'a [f64],
    /// The longest lag that has any term.
    reach: usize,
}

impl<'a> Scales<'a> {
    fn new(values: &'a [f64], steps: usize) -> Result<Self> {
        let len = values.len();
        ensure!(len % 2 == 1, "scales must have an odd length, 2 * lags + 1, got {len}");
        ensure!(values.iter().all(|scale| scale.is_finite()), "scales must be finite");
        Ok(Self { values, reach: (len / 2).min(steps.saturating_sub(1)) })
    }

    fn at(self, lag: isize) -> f64 {
        self.values[(self.values.len() / 2).wrapping_add_signed(lag)]
    }
}
