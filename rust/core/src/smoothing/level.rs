//! Smoothers of a seasonally adjusted component: its level, its drift and its volatility.

use super::lanes::{Lanes, ONE, ZERO, median_of_five};

/// Of the exponential means. The first is the reference that all predictors are measured from,
/// and the last, whose rate is only 1 / n, is the running mean.
const RATES: [f64; 5] = [0.2, 0.5, 0.07, 0.02, 0.0];
/// The means from this one on are slow, and start again after a shift of the level.
const FIRST_SLOW: usize = 2;
/// The level has shifted if the median of five is this many usual distances from a slow mean.
const SHIFT: f64 = 7.0;
/// Before this many observations, the usual distance is not known.
const SETTLED: f64 = 10.0;
/// Of the resistant means, whose errors are clipped at `CLIP` times the slow volatility.
const RESISTANT_RATES: [f64; 2] = [0.5, 0.1];
const CLIP: f64 = 1.5;
const DRIFT_RATES: [f64; 2] = [0.0, 0.03];
const VOLATILITY_RATES: [f64; 2] = [0.15, 0.02];
/// The traits describe about the last 300 time steps.
const TRAIT_RATE: f64 = 1.0 / 300.0;

pub const PREDICTORS: usize = 14;
/// The positions of the drifts among the predictors. Their effect grows with the step.
pub const DRIFTS: [usize; 2] = [10, 11];
pub const TRAITS: usize = 6;
pub const SLOTS: usize = size_of::<Level>() / size_of::<Lanes>();

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Level {
    /// Mean absolute changes: over one step, over two, from the mean at rate 0.07, and over one
    /// step with the season left in. Then the mean square of the first, and the mean volatility.
    traits: [Lanes; TRAITS],
    count: Lanes,
    lags: [Lanes; 5],
    means: [Lanes; 5],
    /// For each slow mean, the observations since it started, and the median's usual distance.
    spans: [Lanes; 3],
    distances: [Lanes; 3],
    resistant: [Lanes; 2],
    drifts: [Lanes; 2],
    volatilities: [Lanes; 2],
    /// The sum of the seasonal indices at the last two time steps.
    seasonal: [Lanes; 2],
}

// SAFETY: it holds only `Lanes`, in order and without padding.
unsafe impl bytemuck::Zeroable for Level {}
unsafe impl bytemuck::Pod for Level {}

impl Level {
    #[inline(always)]
    pub fn reference(&self) -> Lanes {
        self.means[0]
    }

    /// What stands in for a missing value.
    #[inline(always)]
    pub fn expected(&self) -> Lanes {
        self.means[1]
    }

    #[inline(always)]
    pub fn has_started(&self) -> Lanes {
        self.count.above(0.0)
    }

    /// The size of the next errors, mostly by the recent ones.
    #[inline(always)]
    pub fn volatility(&self) -> Lanes {
        self.volatilities[0] * 0.7 + self.volatilities[1] * 0.3
    }

    /// In the flagged lanes, put every smoother of the level at `value`, with no drift.
    #[inline(always)]
    pub fn restart(&mut self, flag: Lanes, value: Lanes) {
        for smoother in self.lags.iter_mut().chain(&mut self.means).chain(&mut self.resistant) {
            *smoother = flag.select(value, *smoother);
        }
        self.drifts = self.drifts.map(|drift| flag.select(ZERO, drift));
    }

    /// Take the next adjusted `value`. Where it was not `seen`, only the lags move.
    #[inline(always)]
    pub fn observe(&mut self, value: Lanes, seasonal: Lanes, seen: Lanes) {
        let later = seen * self.has_started();
        if (seen - later).any() {
            self.restart(seen - later, value);
        }
        // The first observation has no change to measure, so changes are one fewer.
        let per_change = ONE / self.count.max(1.0);
        self.count += seen;
        let per_value = ONE / self.count.max(1.0);

        let [_, slow] = self.volatilities;
        let bound = self.count.above(3.0).select(slow * CLIP, f64::INFINITY.into());
        for (mean, rate) in self.resistant.iter_mut().zip(RESISTANT_RATES) {
            *mean += (value - *mean).min(bound).max(ZERO - bound) * seen * rate;
        }
        let error = (value - self.expected()).abs();
        for (volatility, rate) in self.volatilities.iter_mut().zip(VOLATILITY_RATES) {
            volatility.approach(error, per_change.max(rate) * later);
        }
        let change = value - self.lags[0];
        let sizes = [
            change.abs(),
            (value - self.lags[1]).abs(),
            (value - self.means[FIRST_SLOW]).abs(),
            (change + seasonal - self.seasonal[0]).abs(),
            change * change,
            error,
        ];
        for (mean, size) in self.traits.iter_mut().zip(sizes) {
            mean.approach(size, per_change.max(TRAIT_RATE) * later);
        }

        let [a, b, c, d, _] = self.lags;
        (self.lags, self.seasonal) = ([value, a, b, c, d], [seasonal, self.seasonal[0]]);
        let before = self.reference();
        for (mean, rate) in self.means[..FIRST_SLOW].iter_mut().zip(RATES) {
            mean.approach(value, per_value.max(rate) * seen);
        }
        let movement = self.reference() - before;
        for (drift, rate) in self.drifts.iter_mut().zip(DRIFT_RATES) {
            drift.approach(movement, per_change.max(rate) * later);
        }
        self.move_slow_means(value, seen, per_value);
    }

    #[inline(always)]
    fn move_slow_means(&mut self, value: Lanes, seen: Lanes, per_value: Lanes) {
        let median = median_of_five(self.lags);
        let may_shift = seen * self.count.above(SETTLED);
        for slow in 0..self.spans.len() {
            let (mean, span) = (&mut self.means[FIRST_SLOW + slow], &mut self.spans[slow]);
            *span += seen;
            mean.approach(value, (ONE / span.max(1.0)).max(RATES[FIRST_SLOW + slow]) * seen);
            let (distance, limit) = ((median - *mean).abs(), self.distances[slow] * SHIFT);
            let shifted = distance.above(limit) * may_shift;
            *mean = shifted.select(median, *mean);
            *span = shifted.select((self.lags.len() as f64).into(), *span);
            let usual = shifted.select(limit, distance).max(self.volatilities[1] * 0.5);
            self.distances[slow].approach(usual, per_value.max(VOLATILITY_RATES[1]) * seen);
        }
    }

    /// The volatilities come last. They let a regression find a drift that all components share,
    /// or the skewness that medians miss.
    #[inline(always)]
    pub fn predictors(&self, into: &mut [Lanes]) {
        let [last, second, third, ..] = self.lags;
        let [reference, a, b, c, d] = self.means;
        let [e, f] = self.resistant;
        let levels = [last, second, third, median_of_five(self.lags), a, b, c, d, e, f];
        for (predictor, level) in into.iter_mut().zip(levels) {
            *predictor = level - reference;
        }
        into[DRIFTS[0]..=DRIFTS[1]].copy_from_slice(&self.drifts);
        into[DRIFTS[1] + 1..PREDICTORS].copy_from_slice(&self.volatilities);
    }

    /// With these, a regression can undo the seasonal adjustment of the last two values.
    #[inline(always)]
    pub fn seasonal(&self) -> [Lanes; 2] {
        self.seasonal
    }
}
