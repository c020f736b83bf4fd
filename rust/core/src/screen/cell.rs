//! One time step of the filter, for eight cells.

use super::{DETACHED, GAP, HELD, JUMP, ORDINARY, Rules};
use crate::Real;
use crate::lanes::{Lanes, plain_lanes};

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
pub(super) struct Cell<F> {
    /// Of the values taken, and of the time steps since the last.
    count: Lanes<F>,
    age: Lanes<F>,
    level: Lanes<F>,
    slow_level: Lanes<F>,
    /// The last value taken, less its season.
    last: Lanes<F>,
    envelope: Lanes<F>,
    /// The surprises still to come before the envelope is trusted.
    trial: Lanes<F>,
    /// The surprise of the last value, if it was held back.
    held: Lanes<F>,
    /// The sum of the jumps, and the level before the first of them.
    offset: Lanes<F>,
    anchor: Lanes<F>,
    /// Mean absolute surprises at two rates, changes, and distances from the slow level.
    fast: Lanes<F>,
    slow: Lanes<F>,
    change: Lanes<F>,
    wander: Lanes<F>,
    /// The largest value taken.
    largest: Lanes<F>,
    /// It is lowered from infinity at the split, to keep a cell that turns wild away from the others.
    ceiling: Lanes<F>,
    /// The largest surprise that counts in full towards the slow volatilities, or zero for any.
    ordinary: Lanes<F>,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Phase<F> {
    /// The mean absolute surprise.
    pub volatility: Lanes<F>,
    pub index: Lanes<F>,
    cycles: Lanes<F>,
}

plain_lanes!(Cell, Phase);

pub(super) fn split<F: Real>(slots: &mut [Lanes<F>]) -> (&mut Cell<F>, &mut [Phase<F>]) {
    let (cell, phases) = slots.split_at_mut(SCREEN_SLOTS.len());
    (&mut bytemuck::cast_slice_mut(cell)[0], bytemuck::cast_slice_mut(phases))
}

/// What the filter made of eight values.
pub(super) struct Verdict<F> {
    /// The values less their jumps, or the expectations in place of those not `taken`.
    pub filled: Lanes<F>,
    pub taken: Lanes<F>,
    pub flags: Lanes<F>,
}

impl<F: Real> Cell<F> {
    #[inline(always)]
    pub fn observe(
        &mut self,
        raw: Lanes<F>,
        season: &mut [Phase<F>],
        at: usize,
        wild: f64,
        rules: &Rules,
    ) -> Verdict<F> {
        let (index, seen) = (season[at].index, raw.is_number());
        self.level.set(seen * self.count.equals(0.0) * self.trial.above(0.0), raw);
        let expected = self.level + index;
        if self.offset.abs().any() {
            self.release(raw - index);
        }
        let mut surprise = seen.select(raw - self.offset - expected, 0.0);
        let (mut taken, mut flags) = (seen, seen.select(f64::from(ORDINARY), f64::from(GAP)));
        // At most time steps, there is nothing to judge in any lane.
        if (self.held.abs() + surprise.abs().above(self.envelope * wild)).any() {
            taken = self.judge(&mut surprise, &mut flags, seen, wild, rules);
        }
        self.learn(taken.select(surprise, 0.0), taken, season, at, rules);
        self.largest.set(taken, self.count.above(1.0).select(self.largest.max(raw), raw));
        self.age = taken.select(0.0, self.age + 1.0);
        let is_detached = flags.equals(f64::from(ORDINARY)) * self.envelope.above(self.ceiling);
        flags.set(is_detached, f64::from(DETACHED));
        Verdict { filled: taken.select(raw - self.offset, expected), taken, flags }
    }

    /// From now on a cell may be detached. One that has never varied is so from the start.
    #[inline(always)]
    pub fn lower_ceiling(&mut self, rules: &Rules) {
        self.ceiling = self.envelope.above(0.0).select(self.envelope * rules.ceiling, -1.0);
    }

    /// A series that comes back towards its old level takes back the jump, as after a shock.
    #[inline(always)]
    fn release(&mut self, adjusted: Lanes<F>) {
        let (away, size) = ((adjusted - self.anchor).times_sign(self.offset), self.offset.abs());
        let left = away.above(self.envelope).select(away + self.envelope, 0.0);
        let returns = size.above(0.0) * (size - self.envelope).above(away);
        self.offset.set(returns, left.times_sign(self.offset));
    }

    /// Holds back wild values, and takes jumps out of the `surprise`. Flags the values to take.
    #[inline(always)]
    fn judge(
        &mut self,
        surprise: &mut Lanes<F>,
        flags: &mut Lanes<F>,
        seen: Lanes<F>,
        wild: f64,
        rules: &Rules,
    ) -> Lanes<F> {
        let (found, held, envelope) = (*surprise, self.held, self.envelope);
        let (was_held, half) = (seen * held.abs().above(0.0), held.abs() / 2.0);
        // After a gap, the level has had time to wander.
        let idle = (self.age - was_held).max(0.0) * self.count.above(0.0);
        let limit = envelope * wild * (idle + 1.0).sqrt();
        // The envelope never widens past the limit, so at a limit of one envelope it stays as it is.
        let widened = envelope * rules.widening.min(wild);
        let is_still = envelope.equals(0.0) * self.count.above(rules.trial);

        // A value that follows one held back confirms it if it lies nearer to that than to zero.
        let jumps = was_held * found.times_sign(held).above(is_still.select(half, limit.min(half)));
        let jump = limit.above((found - held).abs()).select((found + held) / 2.0, found);
        self.anchor.set(jumps * self.offset.equals(0.0), self.level);
        self.offset.set(jumps, self.offset + jump);
        surprise.set(jumps, found - jump);
        // A jump is measured only to within the noise, which would break exact relations.
        let has_ceiling = self.ceiling.equals(f64::INFINITY).unset();
        self.ceiling.set(jumps * has_ceiling, self.ceiling.min(envelope));
        self.envelope.set(jumps, is_still.select(half, widened));
        flags.set(jumps, f64::from(JUMP));

        // Only the next value tells a rare event from the waking of a still cell. It is no outlier.
        let waits = is_still * was_held.unset() * found.abs().above(0.0);
        self.envelope.set(is_still * (was_held - jumps), held.abs());
        flags.set(waits, f64::from(GAP));

        let is_judged = jumps.unset() * is_still.unset() * self.trial.equals(0.0);
        let is_wild = is_judged * found.abs().above(limit);
        self.fast.approach(envelope, is_wild * rules.fast_rate);
        self.envelope.set(is_wild, widened);
        flags.set(is_wild, f64::from(HELD));

        self.held.set(seen, (waits + is_wild).select(found, 0.0));
        seen - waits - is_wild
    }

    /// The `surprise` is zero in the lanes that are not `taken`, and those stay as they are.
    #[inline(always)]
    fn learn(
        &mut self,
        surprise: Lanes<F>,
        taken: Lanes<F>,
        season: &mut [Phase<F>],
        at: usize,
        rules: &Rules,
    ) {
        let (cycle, has_season, mut phase) = (season.len() as f64, season.len() > 1, season[at]);
        let learning = if has_season { rules.learning_cycles as f64 * cycle } else { 0.0 };
        let (size, adjusted) = (surprise.abs(), self.level + surprise);
        let is_first = taken * self.count.equals(0.0);
        self.last.set(is_first, adjusted);
        self.slow_level.set(is_first, adjusted);

        // In the first cycle a surprise is mostly the season, so the volatilities start again.
        let counted = self.count.above(cycle).select(self.count - cycle + 1.0, self.count.max(1.0));
        let rate = Lanes::ONE / counted;
        let (fast, slow) = (rate.max(rules.fast_rate) * taken, rate.max(rules.slow_rate) * taken);
        // A shock must not widen intervals long after it has passed.
        let is_bounded = self.ordinary.above(0.0) * self.count.above(learning - 0.5);
        let is_beyond = is_bounded * size.above(self.ordinary);
        let bounded = is_beyond.select(self.ordinary, size);
        self.ordinary.set(is_beyond, self.ordinary * rules.growth);
        self.fast.approach(size, fast);
        self.slow.approach(bounded, slow);
        self.change.approach((adjusted - self.last).abs(), fast);
        self.wander.approach((adjusted - self.slow_level).abs(), slow);
        // The first surprise at a phase says nothing of its volatility, so the cell's stands in.
        phase.cycles += taken;
        let per_cycle = Lanes::ONE / phase.cycles.max(1.0);
        let own = phase.cycles.above(1.0).select(bounded, self.slow);
        phase.volatility.approach(own, per_cycle.max(rules.phase_rate) * taken);

        self.count += taken;
        let (per_value, is_later) = (Lanes::ONE / self.count.max(1.0), self.count.above(cycle));
        let level_rate = per_value.max(is_later * rules.level_rate);
        let (movement, mut learned) = (level_rate * surprise, Lanes::ZERO);
        self.level += movement;
        if has_season {
            learned = per_cycle.max(rules.season_rate) * (Lanes::ONE - level_rate) * surprise;
            phase.index += learned;
            // The level is the mean so far, and the indices already learned are measured from it.
            let is_young = taken * is_later.unset();
            if is_young.any() {
                for other in season.iter_mut() {
                    other.index = other.index - movement * is_young * other.cycles.above(0.0);
                }
            }
        }
        season[at] = phase;
        self.last.set(taken, adjusted - learned);
        self.slow_level.approach(self.last, per_value.max(rules.slow_rate) * taken);
        self.envelope = self.envelope.max(size);
        let has_learned = taken * self.count.equals(learning) * self.ordinary.above(0.0);
        if has_learned.any() {
            // A filter that lags behind a trend is surprised by more than the changes show.
            let ordinary = self.ordinary.max(self.fast * rules.ordinary_ratio).min(self.envelope);
            self.ordinary.set(has_learned, ordinary);
            self.envelope.set(has_learned, ordinary);
        }
        self.trial = (self.trial - size.above(0.0)).max(0.0);
    }
}
