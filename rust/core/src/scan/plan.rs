//! The length of the pieces, the precision, and the table that inverts the spectra.

use std::f64::consts::TAU;

use ndarray::Array4;

use crate::memory::zeros;
use crate::runner::Watch;
use crate::{Real, Result};

/// Rounding in `f32` grows with the length of each sum, and the divisor `T - τ` magnifies it.
/// Inside these limits it stays under 1e-6.
const SINGLE_LENGTH: usize = 256;
const SINGLE_PIECES: usize = 32;
const SINGLE_STEPS_PER_LAG: usize = 4;
/// The cost of folding, storing and reloading one slot, in multiply-adds.
const SLOT_OVERHEAD: usize = 16;

#[derive(Debug, Clone, Copy)]
pub struct Plan {
    pub steps: usize,
    pub lags: usize,
    /// The length `L` of the transform, a multiple of 4.
    pub length: usize,
    /// Time steps in a piece.
    pub hop: usize,
    pub pieces: usize,
    pub single_precision: bool,
}

impl Plan {
    /// The cheapest plan among the lengths that transform quickly.
    pub fn new(steps: usize, lags: usize) -> Self {
        let longest = (4 * (steps + lags)).min(256 * (lags + 1)).max(16);
        let powers =
            (2..usize::BITS - 4).map(|power| 1usize << power).take_while(|&power| power <= longest);
        powers
            .flat_map(|power| [1, 3, 5, 7, 9].map(|odd| odd * power))
            .filter_map(|length| Self::with_length(steps, lags, length))
            .min_by(|a, b| a.pair_cost().total_cmp(&b.pair_cost()))
            .expect("the longest length holds a piece")
    }

    fn with_length(steps: usize, lags: usize, length: usize) -> Option<Self> {
        // A single piece has no neighbours, so one run of zeros serves both of its ends.
        let hop = if length >= steps + lags {
            steps
        } else {
            length.checked_sub(2 * lags).filter(|&hop| hop > 0)?
        };
        let pieces = steps.div_ceil(hop);
        let single_precision = length <= SINGLE_LENGTH
            && pieces <= SINGLE_PIECES
            && steps >= SINGLE_STEPS_PER_LAG * lags;
        Some(Self { steps, lags, length, hop, pieces, single_precision })
    }

    /// Frequencies `f` and `L/2 - f` share a slot.
    pub fn slots(self) -> usize {
        self.length / 4 + 1
    }

    /// The lower frequency of a slot. It comes last when it is low: most series have most of
    /// their power there, and a sum is more exact when its large terms come last.
    pub fn frequency(self, slot: usize) -> usize {
        self.length / 4 - slot
    }

    /// Two complex numbers for each slot and piece.
    pub fn values_per_cell(self) -> usize {
        4 * self.slots() * self.pieces
    }

    /// The work for a pair of cells, in `f32` multiply-adds.
    pub fn pair_cost(self) -> f64 {
        let per_slot = 8 * self.pieces + 2 * (self.lags + 1) + SLOT_OVERHEAD;
        self.slots() as f64 * per_slot as f64 * if self.single_precision { 1.0 } else { 2.0 }
    }

    /// The operations of a matrix product that take as long as the set-up of one cell.
    pub fn transform_flops(self) -> f64 {
        200.0 * (self.length * self.pieces) as f64
    }

    /// The weights of the inverse transform, as `[block][slot][cosine, sine][lag in block]`.
    ///
    /// A block holds `width` lags of one parity, and even and odd blocks take turns. The weights
    /// include the divisor of the covariance, and are zero past the last lag.
    pub fn waves<F: Real>(self, width: usize, watch: &Watch) -> Result<Array4<F>> {
        let full = self.lags / (2 * width);
        let blocks = 2 * full + if self.lags.is_multiple_of(2 * width) { 1 } else { 2 };
        let mut waves = zeros((blocks, self.slots(), 2, width))?;
        for lag in 0..=self.lags {
            watch.check()?;
            let (block, place) = (lag / (2 * width) * 2 + lag % 2, lag / 2 % width);
            for slot in 0..self.slots() {
                let frequency = self.frequency(slot);
                // The two ends of the spectrum have no mirror image, and `L/4` fills its slot twice.
                let copies = if frequency == 0 || slot == 0 { 1.0 } else { 2.0 };
                let weight = copies / (self.length as f64 * (self.steps - lag) as f64);
                let angle = TAU * (frequency * lag % self.length) as f64 / self.length as f64;
                waves[[block, slot, 0, place]] = F::narrow(weight * angle.cos());
                waves[[block, slot, 1, place]] = F::narrow(weight * angle.sin());
            }
        }
        Ok(waves)
    }
}
