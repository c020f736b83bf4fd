//! Running the filter over new values, with notes of its state at any origins on the way.

use ndarray::{
    ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2, ArrayViewMut3, ArrayViewMut4, Axis, s,
};

use super::cell::{SCREEN_SLOTS, split};
use super::{FLOPS_PER_VALUE, Rules};
use crate::error::ensure;
use crate::lanes::{LANES, Lanes};
use crate::memory::prefetch_line;
use crate::{Real, Result, Runner};

/// Cells that a task follows together, so that it uses whole cache lines of every array.
const PANEL: usize = 32 * LANES;
/// Lines of a panel lie far apart, so the one this many time steps ahead is asked for.
const PREFETCHED: usize = 2;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// Those of one season, or all zero, from the first value to the last target.
    pub phases: ArrayView1<'a, i64>,
    /// For each time step: beyond so many envelopes, at least 1, a surprise is wild.
    pub limits: ArrayView1<'a, f64>,
    /// After so many of these values, the cells get their ceilings.
    pub split: Option<usize>,
    /// How many of the values each origin has seen, in rising order.
    pub origins: &'a [usize],
    pub steps: &'a [usize],
    /// The slots that are noted at each origin.
    pub noted: &'a [usize],
}

/// Where the results go. The last axis of each runs over the cells, and every entry is written.
pub struct Output<'a, F> {
    /// The values without their jumps, with NaN for gaps and wild ones.
    pub cleaned: ArrayViewMut2<'a, F>,
    /// The same, with expectations in those places.
    pub filled: ArrayViewMut2<'a, F>,
    pub flags: ArrayViewMut2<'a, u8>,
    /// The state after the values, or so many of its first slots as the caller has room for.
    pub next: ArrayViewMut2<'a, F>,
    /// By noted slot and origin.
    pub slots: ArrayViewMut3<'a, F>,
    /// The volatility and then the index of each target's phase, by origin and step.
    pub seasonal: ArrayViewMut4<'a, F>,
}

impl Request<'_> {
    fn check(self, length: usize, period: usize) -> Result<()> {
        ensure!(
            self.origins.is_sorted_by(|a, b| a < b) && self.origins.iter().all(|&x| x <= length),
            "origins must rise, up to the {length} values given"
        );
        ensure!(!self.steps.contains(&0), "steps must be at least 1");
        let needed = length.saturating_add(self.steps.iter().copied().max().unwrap_or(0));
        ensure!(
            self.phases.len() >= needed
                && self.phases.iter().all(|x| (0..period as i64).contains(x)),
            "phases must give each of {needed} time steps one of {period}"
        );
        ensure!(
            self.limits.len() == length,
            "limits must have one for each of {length} time steps"
        );
        ensure!(self.noted.iter().all(|&x| x < SCREEN_SLOTS.len()), "a noted slot does not exist");
        Ok(())
    }
}

impl<F> Output<'_, F> {
    /// Those of so many first cells, and of the others.
    fn split_at(self, cells: usize) -> (Self, Self) {
        let (a, b) = (self.cleaned.split_at(Axis(1), cells), self.filled.split_at(Axis(1), cells));
        let (c, d) = (self.flags.split_at(Axis(1), cells), self.next.split_at(Axis(1), cells));
        let (e, f) = (self.slots.split_at(Axis(2), cells), self.seasonal.split_at(Axis(3), cells));
        (
            Self { cleaned: a.0, filled: b.0, flags: c.0, next: d.0, slots: e.0, seasonal: f.0 },
            Self { cleaned: a.1, filled: b.1, flags: c.1, next: d.1, slots: e.1, seasonal: f.1 },
        )
    }
}

/// Runs the filter over the `(T, n)` values.
///
/// The `state` has a line for each of `SCREEN_SLOTS`, and then three for each phase.
pub fn screen<F: Real>(
    values: ArrayView2<F>,
    state: ArrayView2<F>,
    request: Request,
    rules: &Rules,
    output: Output<F>,
    runner: Runner,
) -> Result<()> {
    let ((length, count), origins) = (values.dim(), request.origins.len());
    let period = state.nrows().saturating_sub(SCREEN_SLOTS.len()) / 3;
    ensure!(
        period > 0 && state.dim() == (SCREEN_SLOTS.len() + 3 * period, count),
        "state must have {} slots and 3 for each phase, for each cell",
        SCREEN_SLOTS.len()
    );
    request.check(length, period)?;
    ensure!(
        [output.cleaned.dim(), output.filled.dim(), output.flags.dim()] == [values.dim(); 3]
            && output.next.dim() == (output.next.nrows().min(state.nrows()), count)
            && output.slots.dim() == (request.noted.len(), origins, count)
            && output.seasonal.dim() == (2, origins, request.steps.len(), count),
        "the output does not fit the request and the state"
    );

    let mut rest = Some(output);
    let panels =
        values.axis_chunks_iter(Axis(1), PANEL).zip(state.axis_chunks_iter(Axis(1), PANEL));
    let tasks = panels.map(|(values, state)| {
        let (own, others) = rest.take().expect("it is put back").split_at(values.ncols());
        rest = Some(others);
        (values, state, own)
    });
    let (path, flops) = (runner.path(), FLOPS_PER_VALUE * (values.len() + state.len() / 4) as f64);
    runner.for_each(tasks, flops, |space: &mut Vec<Lanes<F>>, (values, state, output), _| {
        path.vectorized(
            #[inline(always)]
            || follow(values, state, request, rules, output, space),
        );
        Ok(())
    })
}

/// One panel. The `space` holds the slots of each of its tiles in turn.
#[inline(always)]
fn follow<F: Real>(
    values: ArrayView2<F>,
    state: ArrayView2<F>,
    request: Request,
    rules: &Rules,
    mut output: Output<F>,
    space: &mut Vec<Lanes<F>>,
) {
    let (length, slots) = (values.nrows(), state.nrows());
    space.resize(values.ncols().div_ceil(LANES) * slots, Lanes::ZERO);
    for (slot, line) in state.outer_iter().enumerate() {
        for (tile, part) in space.chunks_exact_mut(slots).zip(line.axis_chunks_iter(Axis(0), LANES))
        {
            tile[slot] = Lanes::load(part);
        }
    }
    let mut origins = request.origins.iter().enumerate().peekable();
    for time in 0..=length {
        if request.split == Some(time) {
            space.chunks_exact_mut(slots).for_each(|tile| split(tile).0.lower_ceiling(rules));
        }
        if let Some((origin, _)) = origins.next_if(|(_, seen)| **seen == time) {
            for (number, &slot) in request.noted.iter().enumerate() {
                write(space, slots, slot, output.slots.slice_mut(s![number, origin, ..]));
            }
            for (number, step) in request.steps.iter().enumerate() {
                let phase = SCREEN_SLOTS.len() + 3 * request.phases[time + step - 1] as usize;
                for kind in 0..2 {
                    let line = output.seasonal.slice_mut(s![kind, origin, number, ..]);
                    write(space, slots, phase + kind, line);
                }
            }
        }
        if time == length {
            break;
        }
        prefetch_line(values.row((time + PREFETCHED).min(length - 1)));
        let (phase, limit) = (request.phases[time] as usize, request.limits[time]);
        let (line, mut flags) = (values.row(time), output.flags.row_mut(time));
        let (mut cleaned, mut filled) = (output.cleaned.row_mut(time), output.filled.row_mut(time));
        let results = cleaned
            .axis_chunks_iter_mut(Axis(0), LANES)
            .zip(filled.axis_chunks_iter_mut(Axis(0), LANES))
            .zip(flags.axis_chunks_iter_mut(Axis(0), LANES));
        let tiles = space.chunks_exact_mut(slots).zip(line.axis_chunks_iter(Axis(0), LANES));
        for ((tile, raw), ((cleaned, filled), flags)) in tiles.zip(results) {
            let (cell, season) = split(tile);
            let found = cell.observe(Lanes::load(raw), season, phase, limit, rules);
            found.taken.select(found.filled, f64::NAN).store(cleaned);
            found.filled.store(filled);
            found.flags.store_as(flags, F::small_integer);
        }
    }
    for (slot, line) in output.next.outer_iter_mut().enumerate() {
        write(space, slots, slot, line);
    }
}

/// One slot of all the tiles.
#[inline(always)]
fn write<F: Real>(space: &[Lanes<F>], slots: usize, slot: usize, mut line: ArrayViewMut1<F>) {
    for (tile, part) in space.chunks_exact(slots).zip(line.axis_chunks_iter_mut(Axis(0), LANES)) {
        tile[slot].store(part);
    }
}
