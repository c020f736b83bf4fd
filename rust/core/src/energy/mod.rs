//! The cross energy of two columns: `Σ_{|τ| ≤ m} Σ_{s ≠ t} G_k[s + τ, t + τ] G_l[s, t]`.
//!
//! `G_k` is the `T × T` Gram matrix of column `k`, and time is circular.

mod diagonals;
mod direct;
mod gram;
#[cfg(test)]
mod tests;

use ndarray::Array3;

use crate::error::ensure;
use crate::memory::zeros;
use crate::product::symmetrize;
use crate::{Result, Route, Runner, Series};

/// The energies for each window `m`, of shape `(windows, q, q)`.
///
/// With `other`, another slab of columns, `l` runs over the columns of that slab.
pub fn cross_energy(
    e: Series,
    other: Option<Series>,
    windows: &[usize],
    route: Route,
    runner: Runner,
) -> Result<Array3<f64>> {
    let (_, _, q) = e.checked_dim()?;
    e.check_slab(other, 2)?;
    let increasing = !windows.is_empty() && windows.is_sorted_by(|a, b| a < b);
    ensure!(increasing, "windows must be increasing and not empty, got {windows:?}");
    let problem = Problem { e, other, windows };
    let mut energy = zeros((windows.len(), q, problem.partner().dim().2))?;
    let by_gram = match route {
        Route::Auto => gram::flops(problem) < direct::flops(problem),
        _ => route == Route::Gram,
    };
    if by_gram {
        gram::add_energy(problem, &mut energy, runner)?;
    } else {
        direct::add_energy(problem, &mut energy, runner)?;
    }
    if other.is_none() {
        energy.outer_iter_mut().for_each(|plane| symmetrize(plane, |upper, _| upper));
    }
    Ok(energy)
}

/// Without `other`, a route need fill only the upper triangles.
#[derive(Clone, Copy)]
struct Problem<'a> {
    e: Series<'a>,
    other: Option<Series<'a>>,
    windows: &'a [usize],
}

impl<'a> Problem<'a> {
    fn partner(self) -> Series<'a> {
        self.other.unwrap_or(self.e)
    }

    /// The widest window.
    fn reach(self) -> usize {
        self.windows[self.windows.len() - 1]
    }

    /// The columns to read, and the pairs of columns to fill.
    fn columns_and_pairs(self) -> (f64, f64) {
        let q = self.e.dim().2 as f64;
        match self.other.map(|other| other.dim().2 as f64) {
            Some(more) => (q + more, q * more),
            None => (q, q * (q + 1.0) / 2.0),
        }
    }

    /// For each window, the absolute lags that the narrower windows lack.
    fn rings(self) -> impl Iterator<Item = std::ops::RangeInclusive<usize>> {
        let starts = std::iter::once(0).chain(self.windows.iter().map(|window| window + 1));
        starts.zip(self.windows).map(|(start, &window)| start..=window)
    }
}
