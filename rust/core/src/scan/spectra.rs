//! Standardizes cells and transforms their pieces.

use std::ops::Range;
use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{RealFftPlanner, RealToComplex};

use super::order::Order;
use super::plan::Plan;
use crate::error::ensure;
use crate::memory::Scratch;
use crate::runner::Watch;
use crate::{Real, Result};

/// What surrounds a piece. Each pair of cells has one cell in each role.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Zeros.
    Padded,
    /// The neighbouring time steps, as far as the lags reach.
    Overlapping,
}

#[derive(Default)]
pub struct Space {
    cell: Scratch<f64>,
    piece: Vec<f64>,
    spectrum: Vec<Complex<f64>>,
    fft: Vec<Complex<f64>>,
}

pub struct Transform {
    plan: Plan,
    fft: Arc<dyn RealToComplex<f64>>,
}

impl Transform {
    pub fn new(plan: Plan) -> Self {
        Self { plan, fft: RealFftPlanner::new().plan_fft_forward(plan.length) }
    }

    /// Writes the spectra of a group of cells as `[slot][piece][low, high][real, imaginary][cell]`.
    /// Places left over in the group become zero.
    pub fn fill<F: Real>(
        &self,
        target: &mut [F],
        order: Order,
        cells: Range<usize>,
        role: Role,
        space: &mut Space,
        watch: &Watch,
    ) -> Result<()> {
        let plan = self.plan;
        let width = target.len() / plan.values_per_cell();
        if cells.len() < width {
            target.fill(F::default());
        }
        if space.piece.is_empty() {
            space.piece = self.fft.make_input_vec();
            space.spectrum = self.fft.make_output_vec();
            space.fft = self.fft.make_scratch_vec();
        }
        let mut cell = cells.start;
        while cell < cells.end {
            let run = order.run(cell..cells.end);
            let (steps, rows, columns) = run.dim();
            run.copy_to(space.cell.array((rows, columns, steps))?.permuted_axes([2, 0, 1]));
            for values in space.cell.slice(rows * columns * steps)?.chunks_mut(steps) {
                watch.check()?;
                let ((row, column), place) = (order.locate(cell), cell - cells.start);
                ensure!(
                    standardize(values),
                    "the series is not finite in row {row}, column {column}"
                );
                cell += 1;
                for piece in 0..plan.pieces {
                    self.cut(values, piece, role, &mut space.piece);
                    self.fft
                        .process_with_scratch(&mut space.piece, &mut space.spectrum, &mut space.fft)
                        .expect("the buffers were made by the transform");
                    for (slot, target) in
                        target.chunks_exact_mut(4 * width * plan.pieces).enumerate()
                    {
                        let frequency = plan.frequency(slot);
                        let (low, high) = (
                            space.spectrum[frequency],
                            space.spectrum[plan.length / 2 - frequency],
                        );
                        for (part, value) in
                            [low.re, low.im, high.re, high.im].into_iter().enumerate()
                        {
                            target[(4 * piece + part) * width + place] = F::narrow(value);
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// The piece starts the buffer, and what comes before it wraps round to the end.
    fn cut(&self, values: &[f64], piece: usize, role: Role, buffer: &mut [f64]) {
        let Plan { steps, lags, hop, length, .. } = self.plan;
        let margin = if role == Role::Overlapping { lags } else { 0 };
        let start = piece * hop;
        let (before, after) = (
            &values[start.saturating_sub(margin)..start],
            &values[start..steps.min(start + hop + margin)],
        );
        buffer.fill(0.0);
        buffer[..after.len()].copy_from_slice(after);
        buffer[length - before.len()..].copy_from_slice(before);
    }
}

/// Gives mean 0 and variance 1, or all zeros for a constant. False if a value is not finite.
fn standardize(values: &mut [f64]) -> bool {
    // Scaling by a power of two is exact, and keeps the squares in range whatever the units.
    let peak =
        reduce(values, |peak, value| if value.abs() > peak { value.abs() } else { peak }, f64::max);
    let unit = 2f64.powi(-(peak.log2().clamp(-1000.0, 1000.0) as i32));
    // Taking the first value off makes a constant exactly zero, and a large offset harmless.
    let first = values[0] * unit;
    values.iter_mut().for_each(|value| *value = *value * unit - first);
    let count = values.len() as f64;
    let mean = reduce(values, |sum, value| sum + value, |a, b| a + b) / count;
    let variance = reduce(values, |sum, value| sum + (value - mean).powi(2), |a, b| a + b) / count;
    let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
    values.iter_mut().for_each(|value| *value = (*value - mean) * scale);
    variance.is_finite()
}

/// A fold from zero in several independent chains, which the compiler can run as vectors.
#[inline(always)]
fn reduce(values: &[f64], step: impl Fn(f64, f64) -> f64, join: impl Fn(f64, f64) -> f64) -> f64 {
    let (blocks, rest) = values.as_chunks::<8>();
    let mut chains = [0.0; 8];
    for block in blocks {
        chains = std::array::from_fn(|chain| step(chains[chain], block[chain]));
    }
    rest.iter().copied().fold(chains.into_iter().fold(0.0, join), step)
}
