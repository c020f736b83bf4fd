//! Running the smoothers over new values, with forecasts from any origins on the way.

use ndarray::{ArrayView1, ArrayView2, ArrayView3, ArrayViewMut3, Axis};

use super::FLOPS_PER_VALUE;
use super::bank::{self, Bank, Calendar};
use super::rates::Rates;
use crate::error::ensure;
use crate::lanes::{LANES, Lanes};
use crate::{Real, Result, Runner};

/// A task takes tiles for about this many values, since one step of one tile is less work than
/// handing it out.
const VALUES_PER_TASK: usize = 1 << 13;

/// Which forecasts to make, and with what.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// How many of the new values each origin has seen, in rising order.
    pub origins: &'a [usize],
    pub steps: &'a [usize],
    /// Where each step lies among the knots, between which the coefficients are interpolated.
    pub positions: &'a [f64],
    /// By knot, band and predictor.
    pub coefficients: ArrayView3<'a, f64>,
    pub bands: ArrayView1<'a, i64>,
}

impl Request<'_> {
    fn check(self, length: usize, count: usize, width: usize) -> Result<()> {
        let (knots, bands, given) = self.coefficients.dim();
        ensure!(
            self.origins.is_sorted_by(|a, b| a < b) && self.origins.iter().all(|&x| x <= length),
            "origins must rise, up to the {length} values given"
        );
        ensure!(!self.steps.contains(&0), "steps must be at least 1");
        ensure!(
            knots > 1 && given == width,
            "coefficients must have a line of {width} for each band at two knots or more"
        );
        let allowed = 0.0..=(knots - 1) as f64;
        ensure!(
            self.positions.len() == self.steps.len()
                && self.positions.iter().all(|x| allowed.contains(x)),
            "positions must place each step among the {knots} knots"
        );
        ensure!(
            self.bands.len() == count && self.bands.iter().all(|x| (0..bands as i64).contains(x)),
            "bands must give each of the {count} components one of {bands}"
        );
        Ok(())
    }
}

/// Where the results go. Every entry is written.
pub struct Output<'a, F> {
    /// By origin, step and component.
    pub forecasts: ArrayViewMut3<'a, F>,
    /// The state after the values, or only so many of its first slots as the caller has room for.
    pub next: ArrayViewMut3<'a, F>,
}

/// Runs the smoothers from `state` over the `values`.
pub fn smooth<F: Real>(
    values: ArrayView2<F>,
    state: ArrayView3<F>,
    calendar: Calendar,
    rates: &Rates,
    request: Request,
    Output { mut forecasts, mut next }: Output<F>,
    runner: Runner,
) -> Result<()> {
    let (length, count) = values.dim();
    let (common, specific) = bank::widths(calendar.seasons.len());
    let (width, slots) = (common + specific, bank::slots(calendar.seasons));
    let shape = (count.div_ceil(LANES), slots, LANES);
    calendar.check(length.saturating_add(request.steps.iter().copied().max().unwrap_or(0)))?;
    request.check(length, count, width)?;
    ensure!(
        state.dim() == shape && state.is_standard_layout(),
        "state must be contiguous, of shape {shape:?}"
    );
    ensure!(
        forecasts.dim() == (request.origins.len(), request.steps.len(), count)
            && next.dim() == (shape.0, next.dim().1.min(slots), LANES)
            && next.is_standard_layout(),
        "the output does not fit the request and the state"
    );

    let by_band = request.coefficients.permuted_axes([1, 0, 2]);
    let by_band =
        by_band.outer_iter().map(|x| x.iter().copied().map(F::narrow).collect()).collect();
    let job = Job { calendar, rates: *rates, request, by_band, slots, common, width };
    let per_tile = (length + slots / 8 + request.origins.len() * request.steps.len()) * LANES;
    let tiles = (VALUES_PER_TASK / per_tile).max(1);
    let tasks = values
        .axis_chunks_iter(Axis(1), tiles * LANES)
        .zip(request.bands.axis_chunks_iter(Axis(0), tiles * LANES))
        .zip(state.axis_chunks_iter(Axis(0), tiles).zip(next.axis_chunks_iter_mut(Axis(0), tiles)))
        .zip(forecasts.axis_chunks_iter_mut(Axis(2), tiles * LANES));
    let (path, flops) = (runner.path(), FLOPS_PER_VALUE * (per_tile * shape.0) as f64);
    runner.for_each(tasks, flops, |space: &mut Space<F>, task, _| {
        let (((values, bands), (state, next)), forecasts) = task;
        path.vectorized(
            #[inline(always)]
            || job.run(values, bands, state, Output { forecasts, next }, space),
        );
        Ok(())
    })
}

/// What all the tasks share.
struct Job<'a, 'b, F> {
    calendar: Calendar<'a>,
    rates: Rates,
    request: Request<'b>,
    /// Each band's coefficients, knot by knot.
    by_band: Vec<Vec<F>>,
    slots: usize,
    /// Of the predictors: those that serve every step, and all.
    common: usize,
    width: usize,
}

/// One tile's numbers, which a thread reuses.
#[derive(Default)]
struct Space<F> {
    slots: Vec<Lanes<F>>,
    coefficients: Vec<Lanes<F>>,
    predictors: Vec<Lanes<F>>,
}

impl<F: Real> Job<'_, '_, F> {
    /// Some whole tiles of components, one after the other.
    #[inline(always)]
    fn run(
        &self,
        values: ArrayView2<F>,
        bands: ArrayView1<i64>,
        state: ArrayView3<F>,
        Output { mut forecasts, next }: Output<F>,
        space: &mut Space<F>,
    ) {
        space.slots.resize(self.slots, Lanes::ZERO);
        space.coefficients.resize(self.request.coefficients.dim().0 * self.width, Lanes::ZERO);
        space.predictors.resize(self.width, Lanes::ZERO);
        let state = state.to_slice().expect("it is contiguous").as_chunks::<LANES>().0;
        let kept = next.dim().1;
        let next = next.into_slice().expect("it is contiguous").as_chunks_mut::<LANES>().0;
        let mut next = next.chunks_exact_mut(kept.max(1));
        let tiles = values
            .axis_chunks_iter(Axis(1), LANES)
            .zip(bands.axis_chunks_iter(Axis(0), LANES))
            .zip(state.chunks_exact(self.slots))
            .zip(forecasts.axis_chunks_iter_mut(Axis(2), LANES));
        for (((values, bands), state), forecasts) in tiles {
            for (slot, stored) in space.slots.iter_mut().zip(state) {
                *slot = Lanes(*stored);
            }
            if !self.request.origins.is_empty() {
                self.gather(bands, &mut space.coefficients);
            }
            self.follow(values, forecasts, space);
            for (stored, slot) in next.next().unwrap_or_default().iter_mut().zip(&space.slots) {
                *stored = slot.0;
            }
        }
    }

    /// Each lane's coefficients. Lanes<F> without a component repeat the last one's.
    #[inline(always)]
    fn gather(&self, bands: ArrayView1<i64>, coefficients: &mut [Lanes<F>]) {
        let mut tables = [&[][..]; LANES];
        for (lane, table) in tables.iter_mut().enumerate() {
            *table = &self.by_band[bands[lane.min(bands.len() - 1)] as usize][..coefficients.len()];
        }
        for (position, own) in coefficients.iter_mut().enumerate() {
            for (coefficient, table) in own.0.iter_mut().zip(tables) {
                *coefficient = table[position];
            }
        }
    }

    /// Move one tile's slots past its values, and forecast from the origins on the way.
    #[inline(always)]
    fn follow(
        &self,
        values: ArrayView2<F>,
        mut forecasts: ArrayViewMut3<F>,
        Space { slots, coefficients, predictors }: &mut Space<F>,
    ) {
        let mut bank = Bank::new(self.calendar, &self.rates, slots);
        let mut origins = self.request.origins.iter().enumerate().peekable();
        for time in 0..=values.nrows() {
            if let Some((origin, _)) = origins.next_if(|(_, seen)| **seen == time) {
                let mut lines = forecasts.index_axis_mut(Axis(0), origin);
                bank.common_predictors(&mut predictors[..self.common]);
                let steps = self.request.steps.iter().zip(self.request.positions);
                for (number, (step, &position)) in steps.enumerate() {
                    let own = &mut predictors[self.common..];
                    let mut sum = bank.specific_predictors(time + step - 1, own);
                    let (knot, share) = (position as usize, position.fract());
                    let weights = &coefficients[knot * self.width..];
                    let low = dot(predictors, weights);
                    sum += low;
                    if share > 0.0 {
                        sum += (dot(predictors, &weights[self.width..]) - low) * share;
                    }
                    sum.store(lines.row_mut(number));
                }
            }
            if time < values.nrows() {
                bank.observe(time, bank::line(values, time));
            }
        }
    }
}

#[inline(always)]
fn dot<F: Real>(predictors: &[Lanes<F>], weights: &[Lanes<F>]) -> Lanes<F> {
    let mut sum = Lanes::ZERO;
    for (&x, &weight) in predictors.iter().zip(weights) {
        sum += x * weight;
    }
    sum
}
