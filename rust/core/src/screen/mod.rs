//! Screening each cell for outliers and jumps, with a Holt-Winters filter that they cannot move.
//!
//! A cell's envelope is the largest surprise that it has shown in the ordinary way. A value far
//! beyond that is held back. If the next one agrees with it, the level has jumped, and the jump is
//! kept as an offset so that models see a series without it. Model files hold states, so the order
//! of their slots is part of that format.

mod cell;
mod follow;
mod start;

pub use cell::SCREEN_SLOTS;
pub use follow::{Output, Request, screen};
pub use start::{INITIAL_SLOTS, start};

/// The settings of the filter. The caller chooses them, and keeps them beside a state.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
    /// A cell whose envelope has grown so many times since the split is detached.
    pub ceiling: f64,
    /// An ordinary surprise can be this many times the mean one.
    pub ordinary_ratio: f64,
    /// Each wild value widens the envelope by this factor.
    pub widening: f64,
    /// The first envelope leaves out the largest changes: this many, or one in so many if that is
    /// more, but at most one in the third number.
    pub ignored: [usize; 3],
    /// Within that share, it also leaves out any changes that are this many times all the others.
    pub apart: f64,
    /// Each surprise beyond the ordinary raises that bound by this factor.
    pub growth: f64,
    /// A cell that starts without an envelope is believed until it has been surprised this often.
    pub trial: f64,
    /// After these cycles the season is known, and its swings leave the envelope.
    pub learning_cycles: usize,
    pub level_rate: f64,
    pub season_rate: f64,
    pub phase_rate: f64,
    pub fast_rate: f64,
    pub slow_rate: f64,
}

/// What became of a value.
pub const ORDINARY: u8 = 0;
pub const GAP: u8 = 1;
pub const HELD: u8 = 2;
pub const JUMP: u8 = 3;
/// The value was taken, but its cell's envelope has outgrown its ceiling.
pub const DETACHED: u8 = 4;

/// The operations of a matrix product that take as long as one step of one cell.
const FLOPS_PER_VALUE: f64 = 200.0;
