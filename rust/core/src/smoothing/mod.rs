//! Causal smoothers of many components, and regressions on their states.
//!
//! A series here is a `(T, n)` array of components in which NaN marks a gap. A state has shape
//! `(n / 8 rounded up, slots, 8)`, and starts as zeros. Model files hold states, so the order of
//! their slots is part of that format.

mod bank;
mod design;
mod forecast;
mod huber;
mod level;
mod rates;
mod regression;
mod season;
#[cfg(test)]
mod tests;

pub use bank::{Calendar, slots, widths};
pub use design::{Sample, design};
pub use forecast::{Output, Request, smooth};
pub use level::{FEATURES, LEVEL_PREDICTORS};
pub use rates::Rates;
pub use regression::{Pooling, Regressions, pooled_regressions};
pub use season::Season;

/// The operations of a matrix product that take as long as one step of one component's bank.
const FLOPS_PER_VALUE: f64 = 250.0;
