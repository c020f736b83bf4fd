//! Smoothers of a seasonally adjusted component: its level, its slope and its volatility.

use super::rates::Rates;
use crate::Real;
use crate::lanes::{Lanes, plain_lanes};

/// The levels are measured from the reference mean. The effect of a slope grows with the step.
pub const LEVEL_PREDICTORS: [&str; 12] = [
    "last",
    "second last",
    "third last",
    "fast mean",
    "medium mean",
    "slow mean",
    "mean",
    "fast resistant",
    "slow resistant",
    "long slope",
    "recent slope",
    "sustained slope",
];
pub const PREDICTORS: usize = LEVEL_PREDICTORS.len();
/// After so many values the volatility can bound an innovation.
const SETTLED: f64 = 5.0;
pub const FEATURES: usize = 6;
pub const SLOTS: usize = size_of::<Level<f32>>() / size_of::<Lanes<f32>>();

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Level<F> {
    /// Mean absolute changes: over one step, over two, from the medium mean, and over one step with
    /// the season left in. Then the mean square of the first, and the long-run volatility.
    features: [Lanes<F>; FEATURES],
    count: Lanes<F>,
    lags: [Lanes<F>; 3],
    means: [Lanes<F>; 5],
    /// Means of winsorized innovations, which a holiday or a promotion hardly moves.
    resistant: [Lanes<F>; 2],
    /// How far those means usually lie from the reference, as skewness makes them.
    biases: [Lanes<F>; 2],
    slopes: [Lanes<F>; 2],
    volatilities: [Lanes<F>; 2],
    /// The sum of the seasonal indices at the last two time steps.
    seasonal: [Lanes<F>; 2],
}

plain_lanes!(Level);

impl<F: Real> Level<F> {
    #[inline(always)]
    pub fn reference(&self) -> Lanes<F> {
        self.means[0]
    }

    /// What stands in for a missing value.
    #[inline(always)]
    pub fn expected(&self) -> Lanes<F> {
        self.means[1]
    }

    #[inline(always)]
    pub fn has_started(&self) -> Lanes<F> {
        self.count.above(0.0)
    }

    /// The size of the next errors, halfway between the recent ones and the earlier.
    #[inline(always)]
    pub fn volatility(&self) -> Lanes<F> {
        (self.volatilities[0] + self.volatilities[1]) * 0.5
    }

    /// In the flagged lanes, put every smoother of the level at `value`, with no slope.
    #[inline(always)]
    pub fn restart(&mut self, flag: Lanes<F>, value: Lanes<F>) {
        for smoother in self.lags.iter_mut().chain(&mut self.means).chain(&mut self.resistant) {
            smoother.set(flag, value);
        }
        self.slopes = self.slopes.map(|slope| flag.select(Lanes::ZERO, slope));
    }

    /// Take the next adjusted `value`. Where it was not `seen`, only the lags move.
    #[inline(always)]
    pub fn observe(&mut self, value: Lanes<F>, seasonal: Lanes<F>, seen: Lanes<F>, rates: &Rates) {
        let later = seen * self.has_started();
        if (seen - later).any() {
            self.restart(seen - later, value);
        }
        // The first observation has no change to measure, so changes are one fewer.
        let per_change = Lanes::ONE / self.count.max(1.0);
        self.count += seen;
        let per_value = Lanes::ONE / self.count.max(1.0);

        let bound = self.winsorizing(rates.level_clip);
        for (mean, rate) in self.resistant.iter_mut().zip(rates.resistant) {
            *mean += (value - *mean).within(bound) * seen * per_value.max(rate);
        }
        let error = (value - self.expected()).abs();
        for (volatility, rate) in self.volatilities.iter_mut().zip(rates.volatilities) {
            volatility.approach(error, per_change.max(rate) * later);
        }
        let change = value - self.lags[0];
        let sizes = [
            change.abs(),
            (value - self.lags[1]).abs(),
            (value - self.means[2]).abs(),
            (change + seasonal - self.seasonal[0]).abs(),
            change * change,
            error,
        ];
        for (mean, size) in self.features.iter_mut().zip(sizes) {
            mean.approach(size, per_change.max(rates.features) * later);
        }

        self.lags = [value, self.lags[0], self.lags[1]];
        self.seasonal = [seasonal, self.seasonal[0]];
        let before = self.reference();
        for (mean, rate) in self.means.iter_mut().zip(rates.means) {
            mean.approach(value, per_value.max(rate) * seen);
        }
        // While the reference is still the plain mean, it moves at half the speed of a trend.
        let speed = per_value.above(rates.means[0]) + 1.0;
        let movement = (self.reference() - before) * speed;
        for (slope, rate) in self.slopes.iter_mut().zip(rates.slopes) {
            slope.approach(movement, per_change.max(rate) * later);
        }
        let reference = self.reference();
        for (bias, mean) in self.biases.iter_mut().zip(self.resistant) {
            bias.approach(mean - reference, per_value.max(rates.features) * seen);
        }
    }

    /// So many slow volatilities, once a few values have shown those.
    #[inline(always)]
    pub fn winsorizing(&self, volatilities: f64) -> Lanes<F> {
        let is_known = self.count.above(SETTLED);
        is_known.select(self.volatilities[1] * volatilities, f64::INFINITY)
    }

    /// In the order of `LEVEL_PREDICTORS`. Each has mean zero while the level is steady, so that no
    /// loss can bend a forecast away from the mean.
    #[inline(always)]
    pub fn predictors(&self, into: &mut [Lanes<F>], rates: &Rates) {
        let [reference, fast, medium, slow, mean] = self.means;
        let [last, second, third] = self.lags.map(|lag| lag - reference);
        let ([recent, earlier], usual) = (self.volatilities, self.features[FEATURES - 1]);
        // A level that the series has left far behind says nothing of where it will return to.
        let [medium, slow, mean] = [(medium, recent), (slow, earlier), (mean, usual)]
            .map(|(level, volatility)| biweight(level - reference, volatility * rates.reach));
        // No slope is steeper than the recent changes, so a trend that has ended stays ended.
        let [long, short] = self.slopes.map(|slope| slope.within(recent));
        // An old trend leaves a bias too, so that is bounded in the same way.
        let [quick, steady] =
            [0, 1].map(|k| self.resistant[k] - self.biases[k].within(recent) - reference);
        // The gentler of the two, and none if they disagree.
        let sustained = long.min(short).max(long.max(short).min(Lanes::ZERO));
        into.copy_from_slice(&[
            last,
            second,
            third,
            fast - reference,
            medium,
            slow,
            mean,
            quick,
            steady,
            long,
            short,
            sustained,
        ]);
    }

    /// With these, a regression can undo the seasonal adjustment of the last two values.
    #[inline(always)]
    pub fn seasonal(&self) -> [Lanes<F>; 2] {
        self.seasonal
    }
}

/// Tukey's: near `x` well within `reach`, and zero beyond it.
#[inline(always)]
fn biweight<F: Real>(x: Lanes<F>, reach: Lanes<F>) -> Lanes<F> {
    let share = x / reach;
    // Without a reach, the share is infinite or NaN, and either way the weight is zero.
    let weight = (Lanes::ONE - share * share).max(0.0);
    x * weight * weight
}
