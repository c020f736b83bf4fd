//! Causal smoothers of many components, and the sums of regressions on their states.
//!
//! A series here is a `(T, n)` array of components in which NaN marks a gap. A state has shape
//! `(n / 8 rounded up, slots, 8)`, and starts as zeros. Model files hold states, so the order of
//! their slots is part of that format.

mod bank;
mod design;
mod forecast;
mod lanes;
mod level;
mod rates;
mod season;
mod sums;
#[cfg(test)]
mod tests;

pub use bank::{Calendar, slots, widths};
pub use design::{Design, design};
pub use forecast::{Output, Request, smooth};
pub use lanes::LANES;
pub use level::{FEATURES, LEVEL_PREDICTORS};
pub use rates::Rates;
pub use season::Season;
pub use sums::{Rows, huber_sums};

/// The operations of a matrix product that take as long as one step of one component's bank.
const FLOPS_PER_VALUE: f64 = 500.0;
