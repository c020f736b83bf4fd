//! Screening each cell for outliers and jumps, with a Holt-Winters filter that they cannot move.
//!
//! A cell's envelope is the largest surprise that it has shown in the ordinary way. A value far
//! beyond that is held back. If the next one agrees with it, the level has jumped, and the jump is
//! kept as an offset so that models see a series without it. Model files hold states, so the order
//! of their slots is part of that format.

use std::f64::consts::SQRT_2;

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use crate::error::ensure;
use crate::memory::{CACHE_LINE, prefetch, zeros};
use crate::{Real, Result, Runner};

/// The settings of the filter. The caller chooses them, and keeps them beside a state.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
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

/// Cells that a task follows together: a cache line of flags.
const TILE: usize = 64;
/// Lines of a tile lie far apart, so the one this many time steps ahead is asked for.
const PREFETCHED: usize = 2;
const FLOPS_PER_VALUE: f64 = 500.0;

/// What became of a value.
pub const ORDINARY: u8 = 0;
pub const GAP: u8 = 1;
pub const HELD: u8 = 2;
pub const JUMP: u8 = 3;
/// The value was taken, but its cell's envelope has outgrown its ceiling.
pub const DETACHED: u8 = 4;

/// The slots of a state before those of the phases, in the order of `Cell`.
pub const SCREEN_SLOTS: [&str; 17] = [
    "count",
    "age",
    "level",
    "slow_level",
    "last",
    "envelope",
    "trial",
    "held",
    "offset",
    "anchor",
    "fast",
    "slow",
    "change",
    "wander",
    "largest",
    "ceiling",
    "ordinary",
];

#[derive(Clone, Copy)]
#[repr(C)]
struct Cell {
    /// Of the values taken, and of the time steps since the last.
    count: f64,
    age: f64,
    level: f64,
    slow_level: f64,
    /// The last value taken, less its season.
    last: f64,
    envelope: f64,
    /// The surprises still to come before the envelope is trusted.
    trial: f64,
    /// The surprise of the last value, if it was held back.
    held: f64,
    /// The sum of the jumps, and the level before the first of them.
    offset: f64,
    anchor: f64,
    /// Mean absolute surprises at two rates, changes, and distances from the slow level.
    fast: f64,
    slow: f64,
    change: f64,
    wander: f64,
    /// The largest value taken.
    largest: f64,
    /// The caller lowers it from infinity, to keep a cell that turns wild away from the others.
    ceiling: f64,
    /// The largest surprise that counts in full towards the slow volatilities, or zero for any.
    ordinary: f64,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Phase {
    /// The mean absolute surprise.
    volatility: f64,
    index: f64,
    cycles: f64,
}

type Scratch = [Vec<f64>; 2];

// SAFETY: both hold only `f64`, in order and without padding.
unsafe impl bytemuck::Zeroable for Cell {}
unsafe impl bytemuck::Pod for Cell {}
unsafe impl bytemuck::Zeroable for Phase {}
unsafe impl bytemuck::Pod for Phase {}

/// Gives each cell its first level and envelope, from `(T, n)` values whose season has this period.
///
/// The `state` has only `SCREEN_SLOTS`, and must be zeros but for the least envelope.
pub fn start<F: Real>(
    values: ArrayView2<F>,
    mut state: ArrayViewMut2<f64>,
    period: usize,
    rules: &Rules,
    runner: Runner,
) -> Result<()> {
    let shape = (values.ncols(), SCREEN_SLOTS.len());
    ensure!(state.is_standard_layout() && state.dim() == shape, "state must have shape {shape:?}");
    let tiles =
        values.axis_chunks_iter(Axis(1), TILE).zip(state.axis_chunks_iter_mut(Axis(0), TILE));
    runner.for_each(
        tiles,
        FLOPS_PER_VALUE * values.len() as f64,
        |scratch: &mut Scratch, (values, state), _| {
            let cells: &mut [Cell] =
                bytemuck::cast_slice_mut(state.into_slice().expect("the state is contiguous"));
            for (cell, column) in cells.iter_mut().zip(values.columns()) {
                cell.start(column, period, rules, scratch);
            }
            Ok(())
        },
    )
}

/// Moves `state` past the `(T, n)` values, whose `phases` are those of one season, or all zero.
///
/// A surprise is wild beyond its time step's `limits`, which count envelopes and are at least 1.
/// A cell's line of the state is `SCREEN_SLOTS` and then three slots for each phase. Returns the
/// values without their jumps and with expectations in place of gaps and wild ones, and what became
/// of each.
pub fn screen<F: Real>(
    values: ArrayView2<F>,
    mut state: ArrayViewMut2<f64>,
    phases: ArrayView1<i64>,
    limits: ArrayView1<f64>,
    rules: &Rules,
    runner: Runner,
) -> Result<(Array2<F>, Array2<u8>)> {
    let ((length, count), slots) = (values.dim(), state.ncols());
    let period = slots.saturating_sub(SCREEN_SLOTS.len()) / 3;
    ensure!(
        period > 0
            && state.is_standard_layout()
            && state.dim() == (count, SCREEN_SLOTS.len() + 3 * period),
        "state must have {} slots and 3 for each phase, for each cell",
        SCREEN_SLOTS.len()
    );
    ensure!(
        phases.len() == length && phases.iter().all(|x| (0..period as i64).contains(x)),
        "phases must give each of the {length} time steps one of {period}"
    );
    ensure!(limits.len() == length, "limits must have one for each of the {length} time steps");
    let (mut cleaned, mut flags) = (zeros::<F, _>(values.dim())?, zeros::<u8, _>(values.dim())?);
    let flops = FLOPS_PER_VALUE * values.len() as f64;
    let tiles = values
        .axis_chunks_iter(Axis(1), TILE)
        .zip(state.axis_chunks_iter_mut(Axis(0), TILE))
        .zip(cleaned.axis_chunks_iter_mut(Axis(1), TILE))
        .zip(flags.axis_chunks_iter_mut(Axis(1), TILE));
    runner.for_each(tiles, flops, |_: &mut (), tile, _| {
        let (((values, state), mut cleaned), mut flags) = tile;
        let state = state.into_slice().expect("the state is contiguous");
        let mut cells: Vec<_> = state.chunks_exact_mut(slots).map(split).collect();
        let lines = cleaned.outer_iter_mut().zip(flags.outer_iter_mut());
        for (time, (&phase, (cleaned, flags))) in phases.iter().zip(lines).enumerate() {
            if time + PREFETCHED < length {
                let ahead = values.row(time + PREFETCHED);
                ahead.iter().step_by(CACHE_LINE / size_of::<F>()).for_each(|x| prefetch::<true>(x));
            }
            let (results, limit) = (cleaned.into_iter().zip(flags), limits[time]);
            for (((cell, season), &value), (cleaned, flag)) in
                cells.iter_mut().zip(values.row(time)).zip(results)
            {
                let found = cell.observe(value.into(), season, phase as usize, limit, rules);
                (*cleaned, *flag) = (F::narrow(found.0), found.1);
            }
        }
        Ok(())
    })?;
    Ok((cleaned, flags))
}

fn split(slots: &mut [f64]) -> (&mut Cell, &mut [Phase]) {
    let (cell, phases) = slots.split_at_mut(SCREEN_SLOTS.len());
    (&mut bytemuck::cast_slice_mut(cell)[0], bytemuck::cast_slice_mut(phases))
}

impl Cell {
    /// From all of its first values.
    fn start<F: Real>(
        &mut self,
        values: ArrayView1<F>,
        period: usize,
        rules: &Rules,
        scratch: &mut Scratch,
    ) {
        (self.trial, self.ceiling) = (rules.trial, f64::INFINITY);
        let least = std::mem::take(&mut self.envelope);
        let [all, changes] = scratch;
        all.clear();
        all.extend(values.iter().map(|&x| x.into()));
        changes.clear();
        changes.extend(all.iter().filter(|x| !x.is_nan()));
        let count = changes.len();
        if count <= (rules.trial as usize).max(4) {
            return;
        }
        let mut first = [0.0; 5];
        first.copy_from_slice(&changes[..5]);
        self.level = *first.select_nth_unstable_by(2, f64::total_cmp).1;
        let ignored = rules.ignored[0].max(count / rules.ignored[1].max(1));
        let Some(envelope) = ordinary_change(changes, ignored, rules) else { return };
        let envelope = envelope.max(least);
        (self.trial, self.envelope, self.ordinary) = (0.0, envelope, envelope);
        if period > 1 && count > (rules.learning_cycles + 1) * period {
            // Differences between cycles have twice the noise's variance, and show a spike twice.
            changes.clear();
            changes.extend(all.iter().zip(&all[period..]).map(|(old, new)| (new - old) / SQRT_2));
            let seasonal = ordinary_change(changes, 2 * ignored, rules);
            self.ordinary = seasonal.unwrap_or(envelope).min(envelope);
        }
    }

    fn observe(
        &mut self,
        raw: f64,
        season: &mut [Phase],
        at: usize,
        wild: f64,
        rules: &Rules,
    ) -> (f64, u8) {
        let phase = season[at];
        if self.count == 0.0 && self.trial > 0.0 && !raw.is_nan() {
            self.level = raw;
        }
        let expected = self.level + phase.index;
        if raw.is_nan() {
            self.age += 1.0;
            return (expected, GAP);
        }
        self.release(raw - phase.index);
        let (mut surprise, mut flag) = (raw - self.offset - expected, ORDINARY);
        // After a gap, the level has had time to wander.
        let idle = if self.count > 0.0 { self.age - f64::from(self.held != 0.0) } else { 0.0 };
        let limit = wild * self.envelope * if idle > 0.0 { (1.0 + idle).sqrt() } else { 1.0 };
        // The envelope never widens past the limit, so at a limit of one envelope it stays as it is.
        let widening = rules.widening.min(wild);
        // A value that follows one held back confirms it if it lies nearer to that than to zero.
        let is_still = self.envelope == 0.0 && self.count > rules.trial;
        let half = self.held.abs() / 2.0;
        let confirms =
            surprise * self.held.signum() > if is_still { half } else { limit.min(half) };
        if self.held != 0.0 && confirms {
            if self.offset == 0.0 {
                self.anchor = self.level;
            }
            let jump = if (surprise - self.held).abs() < limit {
                surprise.midpoint(self.held)
            } else {
                surprise
            };
            (self.offset, surprise, flag) = (self.offset + jump, surprise - jump, JUMP);
            // A jump is measured only to within the noise, which would break exact relations.
            if self.ceiling.is_finite() {
                self.ceiling = self.ceiling.min(self.envelope);
            }
            self.envelope = if is_still { half } else { self.envelope * widening };
        } else if is_still && self.held != 0.0 {
            self.envelope = self.held.abs();
        } else if is_still && surprise != 0.0 {
            // Only the next value tells a rare event from the waking of the cell. It is no outlier.
            (self.held, self.age) = (surprise, self.age + 1.0);
            return (expected, GAP);
        } else if self.trial == 0.0 && surprise.abs() > limit {
            self.fast += rules.fast_rate * (self.envelope - self.fast);
            (self.held, self.age) = (surprise, self.age + 1.0);
            self.envelope *= widening;
            return (expected, HELD);
        }
        self.learn(surprise, season, at, rules);
        self.largest = if self.count > 1.0 { self.largest.max(raw) } else { raw };
        let is_detached = flag == ORDINARY && self.envelope > self.ceiling;
        (raw - self.offset, if is_detached { DETACHED } else { flag })
    }

    /// A series that comes back towards its old level takes back the jump, as after a shock.
    fn release(&mut self, adjusted: f64) {
        let away = (adjusted - self.anchor) * self.offset.signum();
        if self.offset != 0.0 && away < self.offset.abs() - self.envelope {
            let left = if away > self.envelope { away + self.envelope } else { 0.0 };
            self.offset = left.copysign(self.offset);
        }
    }

    fn learn(&mut self, surprise: f64, season: &mut [Phase], at: usize, rules: &Rules) {
        let (period, mut phase) = (season.len(), season[at]);
        let (size, adjusted) = (surprise.abs(), self.level + surprise);
        if self.count == 0.0 {
            (self.last, self.slow_level) = (adjusted, adjusted);
        }
        // In the first cycle a surprise is mostly the season, so the volatilities start again.
        let cycle = period as f64;
        let rate =
            1.0 / if self.count > cycle { self.count - cycle + 1.0 } else { self.count.max(1.0) };
        self.fast += rate.max(rules.fast_rate) * (size - self.fast);
        // A shock must not widen intervals long after it has passed.
        let mut bounded = size;
        let is_learning = self.count < (rules.learning_cycles * period) as f64;
        if self.ordinary > 0.0 && size > self.ordinary && !(is_learning && period > 1) {
            (bounded, self.ordinary) = (self.ordinary, self.ordinary * rules.growth);
        }
        self.slow += rate.max(rules.slow_rate) * (bounded - self.slow);
        self.change += rate.max(rules.fast_rate) * ((adjusted - self.last).abs() - self.change);
        self.wander +=
            rate.max(rules.slow_rate) * ((adjusted - self.slow_level).abs() - self.wander);
        // The first surprise at a phase says nothing of its volatility, so the cell's stands in.
        phase.cycles += 1.0;
        let per_cycle = (1.0 / phase.cycles).max(rules.season_rate);
        let own = if phase.cycles > 1.0 { bounded } else { self.slow };
        phase.volatility += (1.0 / phase.cycles).max(rules.phase_rate) * (own - phase.volatility);

        self.count += 1.0;
        let level_rate =
            (1.0 / self.count).max(if self.count > cycle { rules.level_rate } else { 0.0 });
        let learned = if period > 1 { per_cycle * (1.0 - level_rate) * surprise } else { 0.0 };
        phase.index += learned;
        self.level += level_rate * surprise;
        if period > 1 && self.count <= cycle {
            // The level is the mean so far, and the indices already learned are measured from it.
            let seen = season.iter_mut().filter(|other| other.cycles > 0.0);
            seen.for_each(|other| other.index -= level_rate * surprise);
        }
        season[at] = phase;
        self.last = adjusted - learned;
        self.slow_level += (1.0 / self.count).max(rules.slow_rate) * (self.last - self.slow_level);
        self.envelope = self.envelope.max(size);
        if period > 1
            && self.ordinary > 0.0
            && self.count == (rules.learning_cycles * period) as f64
        {
            // A filter that lags behind a trend is surprised by more than the changes show.
            self.ordinary = self.ordinary.max(rules.ordinary_ratio * self.fast).min(self.envelope);
            self.envelope = self.ordinary;
        }
        self.trial = (self.trial - f64::from(size > 0.0)).max(0.0);
        (self.held, self.age) = (0.0, 0.0);
    }
}

/// The largest change between neighbours among the `values`, which it overwrites, beside a few.
fn ordinary_change(values: &mut Vec<f64>, ignored: usize, rules: &Rules) -> Option<f64> {
    for time in 1..values.len() {
        values[time - 1] = (values[time] - values[time - 1]).abs();
    }
    values.pop();
    values.retain(|&change| change > 0.0);
    if values.is_empty() {
        return None;
    }
    let (most, falling) =
        (values.len() / rules.ignored[2].max(2), |a: &f64, b: &f64| b.total_cmp(a));
    values.select_nth_unstable_by(most, falling).0.sort_unstable_by(falling);
    let apart = (1..=most).rfind(|&rank| values[rank - 1] > rules.apart * values[rank]);
    Some(values[ignored.min(most).max(apart.unwrap_or(0))])
}
