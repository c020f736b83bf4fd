"""Known events around any model, which sees the series without their effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from matdecorr.autoregression.cells import sample_cells
from matdecorr.forecasting.options import Options
from matdecorr.preprocessing.events.effects import Effects, best_design
from matdecorr.preprocessing.events.peaks import Peaks, find_peaks, week_of, year_of
from matdecorr.preprocessing.events.variances import relative_variances, widened
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast
from matdecorr.runtime.history import History
from matdecorr.runtime.jobs import Array, extremes, gather
from matdecorr.series.holidays import Holidays
from matdecorr.series.labels import Labels
from matdecorr.series.regressors import Regressors
from matdecorr.series.timeline import Timeline
from matdecorr.series.validation import in_memory

# Peaks are sought in so many cells. Estimating their effects takes many copies of the series,
# so they are not sought in one of over so many values.
_SAMPLED_CELLS, _MOST_VALUES = 64, 2**23


@dataclass(frozen=True)
class Events:
    """The fitted effects of regressors and of the calendar, and what they did to the past."""

    effects: Effects
    count: int  # of the user's regressors, which come before those of the calendar
    names: tuple[str, ...] | None
    holidays: Holidays | Peaks | None
    past: History  # (T, p, q): the effects on the values seen
    regressors: tuple[History, ...] | None  # the user's, or None if an old file did not keep them

    @classmethod
    def fit(
        cls, values: Array, exog: Regressors, timeline: Timeline, labels: Labels, options: Options
    ) -> "Events | None":
        """Of (T, p, q) values that end the timeline. None if there is no event of any kind."""
        holidays: Holidays | Peaks | None = _peaks(values, timeline, options)
        if not exog.values and options.holidays is None and holidays is None:
            return None
        values, length, scale = in_memory(values), len(values), options.scale
        steps = np.arange(1 - length, 1)
        exog.check_known(~np.isnan(values), timeline.at(steps), labels)
        is_given = bool(options.periods)
        seasons = (
            Seasons.given(options.periods, length) if is_given else Seasons.find(values, timeline)
        )
        if holidays is not None:
            # The means of a longer season would take the peaks for itself.
            seasons = Seasons.given(
                tuple(x for x in seasons.periods if x <= week_of(timeline)), length
            )
        models_seasons = is_given or (options.finds_periods and options.model == "auto")

        def design(holidays: Holidays | Peaks | None) -> tuple[list[np.ndarray], list[str]]:
            families = [
                *map(str, range(len(exog.values))),
                *(holidays.families if holidays else ()),
            ]
            return _regressors(exog, holidays, timeline, steps), families

        if options.holidays is not None:
            readings = Holidays.readings(options.holidays, timeline, length)
            designs = [design(reading) for reading in readings]
            holidays = readings[
                best_design(values, designs, seasons, scale, models_seasons=models_seasons)
            ]
        regressors, families = design(holidays)
        effects = Effects.fit(
            values,
            regressors,
            families,
            seasons,
            scale,
            models_seasons=models_seasons,
            may_multiply=options.finds_scale,
        )
        past, kept = (
            History((effects.of(regressors, length),)),
            tuple(History((x,)) for x in exog.values),
        )
        return cls(effects, len(exog.values), exog.names, holidays, past, kept)

    @property
    def exog(self) -> Regressors | None:
        """The user's regressors at all the times seen."""
        if self.regressors is None:
            return None
        return Regressors(tuple(x[:] for x in self.regressors), self.names)

    def checked(
        self, exog: Regressors, is_needed: np.ndarray, times: pd.Index, labels: Labels
    ) -> Regressors:
        """In the order and the shapes of the fit. `is_needed` marks where they must have no gap."""
        exog, shapes = exog.like_fit(self.count, self.names), [x.shape for x in self.effects.usual]
        exog.check_shared(shapes[: self.count])
        exog.check_known(is_needed, times, labels)
        return exog.shaped(shapes[: self.count])

    def at(self, exog: Regressors, timeline: Timeline, steps: np.ndarray) -> np.ndarray:
        """The (steps, p, q) effects of `checked` regressors, so many steps after the timeline."""
        return self.effects.of(_regressors(exog, self.holidays, timeline, steps), len(steps))

    def extended(self, exog: Regressors, effects: np.ndarray, start: int) -> "Events":
        """With these regressors and their effects from time `start` on."""
        kept = self.regressors and tuple(
            old.extended(new, start) for old, new in zip(self.regressors, exog.values, strict=True)
        )
        return replace(self, past=self.past.extended(effects, start), regressors=kept)

    def removed(self, values: Array, start: int = 0) -> np.ndarray:
        """The values from time `start` on, as they would have been without the events."""
        return self.effects.transform(in_memory(values), self.past[start : start + len(values)])

    def restored(
        self, forecast: Forecast, effects: np.ndarray, variances: Callable[[], np.ndarray]
    ) -> Forecast:
        """With these effects, and with the errors that they bring. See `relative_variances`."""
        point, scale, variances = (
            self._in_domain(forecast.point),
            self.effects.scale,
            cache(variances),
        )
        sizes = self._sizes(np.nan_to_num(effects, neginf=0), point)

        def shifted(values: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
            if self.effects.multiplies:
                return self.effects.inverse_transform(values + shift, effects)
            return self.effects.inverse_transform(values, effects + shift)

        def quantile(probability: float) -> np.ndarray:
            found = self._in_domain(forecast.at(probability))
            if not (sizes > 0).any():
                return shifted(found, 0.0)
            own, deviation = scale.transform(found), np.sqrt(variances()) * sizes
            return shifted(
                found, widened(own, probability, scale.transform(point), deviation) - own
            )

        return Forecast(shifted(point, 0.0), quantile)

    def relative_variances(
        self, values: np.ndarray, fitted: np.ndarray, cycle: float
    ) -> np.ndarray:
        """The variance that an effect adds, over its square, from the one-step forecasts."""
        effects, scale, fitted = self.past[:], self.effects.scale, self._in_domain(fitted)
        effects = np.where(np.isinf(effects), np.nan, effects)
        if self.effects.multiplies:
            errors = values * np.exp(-effects) - fitted
        else:
            errors = scale.transform(values) - effects - scale.transform(fitted)
        # A model cannot forecast a season before it has seen one.
        errors[: min(round(cycle), len(errors) // 4)] = np.nan
        return relative_variances(errors, self._sizes(effects, fitted))

    def describe(self) -> str:
        events = [*(self.names or (f"regressor {number}" for number in range(self.count)))]
        if self.holidays is not None:
            events.append(self.holidays.describe())
        form = "factors" if self.effects.multiplies else "additions"
        return f"Known events, as {form}: {', '.join(events)}"

    def _sizes(self, effects: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """How far effects reach, on their scale, in the series that the models see."""
        return np.abs(effects * forecasts if self.effects.multiplies else effects)

    def _in_domain(self, values: np.ndarray) -> np.ndarray:
        scale = self.effects.scale
        return np.maximum(values, np.nextafter(scale.floor, 1)) if scale.name else values


def _peaks(values: Array, timeline: Timeline, options: Options) -> Peaks | None:
    """They are part of the default forecaster's seasons, unless named holidays take their place."""
    is_default = options.smooths and options.holidays is None
    if not is_default or values.size > _MOST_VALUES or (year := year_of(timeline)) is None:
        return None
    is_wanted = options.finds_periods or any(abs(x - year) < 1 for x in options.periods)
    if not is_wanted or not (varies := np.less(*extremes(values))).any():
        return None
    sample = gather(sample_cells(values, _SAMPLED_CELLS, varies))
    return find_peaks(sample.astype(np.float64), timeline)


def _regressors(
    exog: Regressors, holidays: Holidays | Peaks | None, timeline: Timeline, steps: np.ndarray
) -> list[np.ndarray]:
    if holidays is None:
        return list(exog.values)
    return [*exog.values, *holidays.regressors(timeline, steps).T[..., None, None]]
