//! The whole bank of smoothers of eight components, and the predictors that it gives.

use ndarray::ArrayView2;

use super::level::{self, Level};
use super::rates::Rates;
use super::season::{self, Season, Smoother};
use crate::error::ensure;
use crate::lanes::{LANES, Lanes};
use crate::memory::prefetch;
use crate::{Real, Result};

/// More periods than this would each be learned from too little.
pub const MOST_SEASONS: usize = 8;
const PREFETCHED: usize = 8;

/// The seasons, shortest first, and the phase of each at every time from the first new one on.
#[derive(Clone, Copy)]
pub struct Calendar<'a> {
    pub seasons: &'a [Season],
    pub phases: ArrayView2<'a, i64>,
}

impl Calendar<'_> {
    pub(super) fn check(self, length: usize) -> Result<()> {
        let (count, known) = self.phases.dim();
        ensure!(count <= MOST_SEASONS, "at most {MOST_SEASONS} seasons are allowed, got {count}");
        ensure!(
            count == self.seasons.len() && known >= length,
            "phases must have a line of {length} for each season: got {count} of {known}"
        );
        for (season, phases) in self.seasons.iter().zip(self.phases.rows()) {
            let allowed = 0..season.phases as i64;
            ensure!(season.phases > 1, "a season needs at least 2 phases");
            ensure!(phases.iter().all(|x| allowed.contains(x)), "a phase is outside {allowed:?}");
        }
        Ok(())
    }
}

/// The numbers in one component's state.
pub fn slots(seasons: &[Season]) -> usize {
    level::SLOTS + seasons.iter().map(|season| season.slots()).sum::<usize>()
}

/// The predictors that serve every step ahead, and those that depend on the step.
pub fn widths(seasons: usize) -> (usize, usize) {
    (level::PREDICTORS + 2 * seasons.min(1) + seasons * season::COMMON, seasons * season::SPECIFIC)
}

pub struct Bank<'a, F> {
    rates: &'a Rates,
    level: &'a mut Level<F>,
    seasons: Vec<Smoother<'a, F>>,
    phases: ArrayView2<'a, i64>,
}

impl<'a, F: Real> Bank<'a, F> {
    pub fn new<'b: 'a>(
        calendar: Calendar<'b>,
        rates: &'a Rates,
        state: &'a mut [Lanes<F>],
    ) -> Self {
        let (level, mut rest) = state.split_at_mut(level::SLOTS);
        let seasons = calendar.seasons.iter().map(|&season| {
            let own = rest.split_off_mut(..season.slots()).expect("the state has every slot");
            Smoother::new(season, own, rates)
        });
        let (level, seasons) = (&mut bytemuck::cast_slice_mut(level)[0], seasons.collect());
        Self { rates, level, seasons, phases: calendar.phases.reborrow() }
    }

    /// Take the values at `time`. Each season sees them less the shorter seasons, once those are
    /// known, and the level sees them less all.
    #[inline(always)]
    pub fn observe(&mut self, time: usize, mut values: Lanes<F>) {
        let seen = values.is_number();
        if seen.unset().any() {
            let mut seasonal = Lanes::ZERO;
            for (number, season) in self.seasons.iter().enumerate() {
                seasonal += season.indices(self.phases[[number, time]] as usize).0;
            }
            values = seen.select(values, self.level.expected() + seasonal);
        }
        let bound = self.level.winsorizing(self.rates.index_clip);
        let (mut active, mut adjusted) = (seen.max(self.level.has_started()), values);
        for (number, season) in self.seasons.iter_mut().enumerate() {
            let (phase, is_ready) = (self.phases[[number, time]] as usize, season.is_ready());
            let completes = season.observe(phase, adjusted, bound, seen, active);
            if completes.any() {
                // Until now the level has followed this season up and down.
                self.level.restart(completes, season.mean());
            }
            (active, adjusted) = (is_ready, adjusted - season.base());
        }
        self.level.observe(adjusted, values - adjusted, seen, self.rates);
    }

    /// The size of the next errors; NaN until the component has passed a cycle of every season.
    #[inline(always)]
    pub fn volatility(&self) -> Lanes<F> {
        let is_ready = self.seasons.last().map_or(Lanes::ONE, Smoother::is_ready);
        (is_ready * self.level.has_started()).select(self.level.volatility(), f64::NAN)
    }

    #[inline(always)]
    pub fn common_predictors(&self, into: &mut [Lanes<F>]) {
        let (own, rest) = into.split_at_mut(level::PREDICTORS);
        self.level.predictors(own, self.rates);
        if let Some((latest, rest)) = rest.split_first_chunk_mut() {
            *latest = self.level.seasonal();
            for (season, own) in self.seasons.iter().zip(rest.chunks_exact_mut(season::COMMON)) {
                season.common_predictors(own);
            }
        }
    }

    /// Returns the forecast for `time` that the predictors correct: the reference level plus the
    /// base indices.
    #[inline(always)]
    pub fn specific_predictors(&self, time: usize, into: &mut [Lanes<F>]) -> Lanes<F> {
        let mut baseline = self.level.reference();
        for (number, own) in into.chunks_exact_mut(season::SPECIFIC).enumerate() {
            let phase = self.phases[[number, time]] as usize;
            baseline += self.seasons[number].specific_predictors(phase, own);
        }
        baseline
    }
}

/// The values at `time` of up to eight components. Lines lie far apart, so later ones are asked for.
#[inline(always)]
pub fn line<F: Real>(values: ArrayView2<F>, time: usize) -> Lanes<F> {
    let ahead = values.strides()[0].wrapping_mul((time + PREFETCHED) as isize);
    prefetch::<true>(values.as_ptr().wrapping_offset(ahead));
    prefetch::<true>(values.as_ptr().wrapping_offset(ahead).wrapping_add(LANES - 1));
    Lanes::load(values.row(time))
}
