//! Numerical kernels for the decorrelation of matrix time series.
//!
//! Apart from the splitting of text, every kernel reads a [`Series`] of shape `(T, p, q)` tile by tile and takes its parallelism as
//! a [`Runner`]. Work is cut by shape alone and partial sums are added in a fixed order, so a
//! result does not depend on the number of threads.

pub mod cells;
pub mod delimited;
pub mod energy;
pub mod exponential;
pub mod moment;
pub mod scan;
pub mod screen;
pub mod smoothing;

mod copy;
mod error;
mod factorization;
mod lagged;
mod lanes;
mod memory;
mod packing;
mod panels;
mod pool;
mod product;
mod runner;
mod series;
mod simd;
#[cfg(test)]
mod testing;
mod tiles;

pub use error::{Error, Result};
pub use factorization::FACTORIZATION;
pub use lagged::Route;
pub use lanes::LANES;
pub use runner::{Monitor, Runner};
pub use series::Series;
pub use simd::{Path, Real};
