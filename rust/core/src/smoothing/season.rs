//! Smoothers of a component's season: several indices for each phase, and their recent effect.

use super::rates::Rates;
use crate::Real;
use crate::lanes::{Lanes, plain_lanes};

/// The indices beside the base: the last cycle's, the medium one, and whichever of the slow and the
/// smooth one is not the base.
const OTHERS: usize = 3;
/// Predictors that are the same for every step ahead, and those that follow the target's phase.
pub const COMMON: usize = 2 * OTHERS + 1;
pub const SPECIFIC: usize = OTHERS + 2;

/// A period, in whole phases.
#[derive(Debug, Clone, Copy)]
pub struct Season {
    pub phases: usize,
    /// Whether the series is adjusted by each phase's own slow index, or by the smooth one.
    pub is_sharp: bool,
}

impl Season {
    pub(super) fn slots(self) -> usize {
        (size_of::<Header<f32>>() + self.phases * size_of::<Phase<f32>>()) / size_of::<Lanes<f32>>()
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Header<F> {
    /// Time steps since the component started.
    age: Lanes<F>,
    /// The sum of every phase's last value.
    total: Lanes<F>,
    effects: [[Lanes<F>; 2]; OTHERS],
    slow_effect: Lanes<F>,
    base: Lanes<F>,
    local_level: Lanes<F>,
    local_index: Lanes<F>,
    covariance: Lanes<F>,
    variance: Lanes<F>,
    usual_variance: Lanes<F>,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Phase<F> {
    cycles: Lanes<F>,
    value: Lanes<F>,
    /// That value's distance from the mean of the cycle that it ended.
    last: Lanes<F>,
    medium: Lanes<F>,
    slow: Lanes<F>,
}

plain_lanes!(Header, Phase);

/// One season's part of a state. Every index is zero until a whole cycle has passed.
pub struct Smoother<'a, F> {
    is_sharp: bool,
    /// The smooth index averages so many phases on either side.
    reach: usize,
    rates: &'a Rates,
    header: &'a mut Header<F>,
    phases: &'a mut [Phase<F>],
}

impl<'a, F: Real> Smoother<'a, F> {
    pub fn new(season: Season, slots: &'a mut [Lanes<F>], rates: &'a Rates) -> Self {
        let (header, phases) = slots.split_at_mut(size_of::<Header<F>>() / size_of::<Lanes<F>>());
        let header = &mut bytemuck::cast_slice_mut(header)[0];
        let reach = ((season.phases as f64 * rates.window.0) as usize)
            .min(rates.window.1)
            .clamp(1, season.phases);
        Self {
            is_sharp: season.is_sharp,
            reach,
            rates,
            header,
            phases: bytemuck::cast_slice_mut(phases),
        }
    }

    #[inline(always)]
    pub fn is_ready(&self) -> Lanes<F> {
        self.header.age.above(self.phases.len() as f64 - 0.5)
    }

    /// The mean of the last cycle.
    #[inline(always)]
    pub fn mean(&self) -> Lanes<F> {
        self.header.total / self.phases.len() as f64
    }

    /// The base index of a phase, and the others' distances from it.
    #[inline(always)]
    pub fn indices(&self, phase: usize) -> (Lanes<F>, [Lanes<F>; OTHERS]) {
        let (count, reach) = (self.phases.len(), self.reach);
        let mut smooth = Lanes::ZERO;
        let mut neighbour = if phase < reach { phase + count - reach } else { phase - reach };
        for _ in 0..=2 * reach {
            smooth += self.phases[neighbour].slow;
            neighbour = if neighbour + 1 == count { 0 } else { neighbour + 1 };
        }
        let smooth = smooth * (1.0 / (2 * reach + 1) as f64);
        let Phase { last, medium, slow, .. } = self.phases[phase];
        let (base, other) = if self.is_sharp { (slow, smooth) } else { (smooth, slow) };
        (base, [last - base, medium - base, other - base])
    }

    /// Take the next `value`, in the lanes that are `active`. The
    /// medium index moves as if its innovation were within `bound`.
    /// Returns the flags of the lanes whose first cycle it completes.
    #[inline(always)]
    pub fn observe(
        &mut self,
        phase: usize,
        value: Lanes<F>,
        bound: Lanes<F>,
        seen: Lanes<F>,
        active: Lanes<F>,
    ) -> Lanes<F> {
        let (base, others) = self.indices(phase);
        let (was_ready, count) = (self.is_ready(), self.phases.len() as f64);
        // A phase that the first cycle skips, at a change of the clock, holds the first value.
        let starts = active * Lanes::ONE.above(self.header.age);
        if starts.any() {
            self.phases.iter_mut().for_each(|x| x.value = starts.select(value, x.value));
            self.header.total = starts.select(value * count, self.header.total);
        }
        let (header, own) = (&mut *self.header, &mut self.phases[phase]);
        header.age += active;
        header.total += (value - own.value) * active;
        own.value = active.select(value, own.value);

        let learns = seen * was_ready;
        own.cycles += seen * active;
        let (deviation, per_cycle) =
            (value - header.total / count, Lanes::ONE / own.cycles.max(1.0));
        // An index of a few cycles may itself be what is far off.
        let bound = own.cycles.above(3.0).select(bound, f64::INFINITY);
        own.medium +=
            (deviation - own.medium).within(bound) * per_cycle.max(self.rates.indices[0]) * learns;
        own.slow.approach(deviation, per_cycle.max(self.rates.indices[1]) * learns);
        own.last = learns.select(deviation, own.last);

        for (effects, other) in header.effects.iter_mut().zip(others) {
            for (effect, rate) in effects.iter_mut().zip(self.rates.effects) {
                effect.approach(other, learns * rate);
            }
        }
        header.slow_effect.approach(others[1], learns * self.rates.slow_effect);
        header.base = base;
        header.measure_amplitude(value - base, learns, count, self.rates.amplitude[0]);

        let completes = self.is_ready() - was_ready;
        if completes.any() {
            self.begin_indices(completes);
            self.header.base = completes.select(self.indices(phase).0, base);
        }
        completes
    }

    /// The base index that the last value was adjusted by.
    #[inline(always)]
    pub fn base(&self) -> Lanes<F> {
        self.header.base
    }

    /// In the flagged lanes, every index becomes the first cycle's deviation from its mean.
    #[inline(always)]
    fn begin_indices(&mut self, flag: Lanes<F>) {
        let (mean, mut squares) = (self.mean(), Lanes::ZERO);
        for phase in self.phases.iter_mut() {
            let deviation = (phase.value - mean) * phase.cycles.above(0.0);
            for index in [&mut phase.last, &mut phase.medium, &mut phase.slow] {
                *index = flag.select(deviation, *index);
            }
            squares += deviation * deviation;
        }
        let header = &mut *self.header;
        header.local_level = flag.select(mean, header.local_level);
        let variance = squares / self.phases.len() as f64;
        header.usual_variance = flag.select(variance, header.usual_variance);
    }

    #[inline(always)]
    pub fn common_predictors(&self, into: &mut [Lanes<F>]) {
        into[..COMMON - 1].copy_from_slice(self.header.effects.as_flattened());
        into[COMMON - 1] = self.header.slow_effect;
    }

    /// Returns the base index of the target's phase.
    #[inline(always)]
    pub fn specific_predictors(&self, phase: usize, into: &mut [Lanes<F>]) -> Lanes<F> {
        let (header, (base, others)) = (&self.header, self.indices(phase));
        let spread = header.variance + header.usual_variance * self.rates.amplitude[1];
        let amplitude = spread.above(0.0).select(header.covariance / spread, Lanes::ZERO);
        let amplitude = amplitude.max(-self.rates.amplitude[2]).min(self.rates.amplitude[2]);
        into[..OTHERS].copy_from_slice(&others);
        into[OTHERS] = base;
        into[OTHERS + 1] = amplitude * (base - header.base);
        base
    }
}

impl<F: Real> Header<F> {
    /// Over about one cycle, regress the adjusted values on the index: a slope above zero means
    /// that the season is now stronger than usual.
    #[inline(always)]
    fn measure_amplitude(&mut self, adjusted: Lanes<F>, learns: Lanes<F>, period: f64, rate: f64) {
        let (level, index) = (adjusted - self.local_level, self.base - self.local_index);
        let per_cycle = learns * (1.0 / period);
        self.covariance.approach(level * index, per_cycle);
        self.variance.approach(index * index, per_cycle);
        self.usual_variance.approach(index * index, learns / (self.age - period + 1.0).max(1.0));
        self.local_level += level * learns * rate;
        self.local_index += index * learns * rate;
    }
}
