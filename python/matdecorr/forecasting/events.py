"""Known events around any model, which sees the series without their effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from matdecorr.autoregression.cells import sample_cells
from matdecorr.forecasting.options import Options
from matdecorr.preprocessing.events.effects import Effects, best_design
from matdecorr.preprocessing.events.peaks import Peaks, find_peaks, week_of, year_of
from matdecorr.preprocessing.events.tiles import by_tiles, fit_effects, sample_of, within
from matdecorr.preprocessing.events.variances import relative_variances, widened
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast
from matdecorr.runtime.history import History
from matdecorr.runtime.jobs import Array, Slabs, extremes, gather, is_dask
from matdecorr.series.holidays import Holidays
from matdecorr.series.labels import Labels
from matdecorr.series.regressors import Regressors
from matdecorr.series.timeline import Timeline

# Peaks are sought in so many cells. Estimating their effects takes many copies of the series,
# so they are not sought in one of over so many values.
_SAMPLED_CELLS, _MOST_VALUES = 64, 2**23
_LABEL = "Taking out known events"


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
        length, scale = len(values), options.scale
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
            sample, lines = sample_of(values)
            designs = [(within(regressors, lines), families) for regressors, families in designs]
            holidays = readings[
                best_design(sample, designs, seasons, scale, models_seasons=models_seasons)
            ]
        regressors, families = design(holidays)
        fit = partial(
            Effects.fit,
            families=families,
            seasons=seasons,
            scale=scale,
            models_seasons=models_seasons,
        )
        effects = fit_effects(fit, values, regressors, options.finds_scale)
        past = History.empty(values.shape[1:], np.float64)
        past = past.extended(_effects_on(values, effects, regressors))
        kept = tuple(History((x,)) for x in exog.values)
        return cls(effects, len(exog.values), exog.names, holidays, past, kept)

    @property
    def exog(self) -> Regressors | None:
        """The user's regressors at all the times seen."""
        if self.regressors is None:
            return None
        return Regressors(tuple(x[:] for x in self.regressors), self.names)

    def checked(
        self, exog: Regressors, is_needed: Array, times: pd.Index, labels: Labels
    ) -> Regressors:
        """In the order and the shapes of the fit. `is_needed` marks where they must have no gap."""
        exog, shapes = exog.like_fit(self.count, self.names), [x.shape for x in self.effects.usual]
        exog.check_shared(shapes[: self.count])
        exog.check_known(is_needed, times, labels)
        return exog.shaped(shapes[: self.count])

    def at(
        self, exog: Regressors, timeline: Timeline, steps: np.ndarray, values: Array | None = None
    ) -> Array:
        """The (steps, p, q) effects of `checked` regressors, so many steps after the timeline.

        They lie where the `values` of those steps do.
        """
        regressors = _regressors(exog, self.holidays, timeline, steps)
        if values is None:
            return self.effects.of(regressors, len(steps))
        return _effects_on(values, self.effects, regressors)

    def extended(self, exog: Regressors, effects: Array, start: int) -> "Events":
        """With these regressors and their effects from time `start` on."""
        kept = self.regressors and tuple(
            old.extended(new, start) for old, new in zip(self.regressors, exog.values, strict=True)
        )
        return replace(self, past=self.past.extended(effects, start), regressors=kept)

    def removed(self, values: Array, start: int = 0) -> Array:
        """The values from time `start` on, as they would have been without the events."""
        past = self.past[start : start + len(values)]
        past = past if is_dask(values) else gather(past)
        return Slabs.of_lines(values, _LABEL).transform(
            lambda slab, own, effects: own.transform(slab, effects),
            values.dtype,
            lambda rows: (self.effects.of_rows(rows), past[:, rows]),
        )

    def restored(
        self, forecast: Forecast, effects: np.ndarray, variances: Callable[[], np.ndarray]
    ) -> Forecast:
        """With these effects, and with the errors that they bring. See `relative_variances`."""
        form, scale = _Form(self.effects.scale, self.effects.multiplies), self.effects.scale
        point, variances = form.in_domain(forecast.point), cache(variances)
        sizes = form.sizes(np.nan_to_num(effects, neginf=0), point)

        def shifted(values: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
            if self.effects.multiplies:
                return self.effects.inverse_transform(values + shift, effects)
            return self.effects.inverse_transform(values, effects + shift)

        def quantile(probability: float) -> np.ndarray:
            found = form.in_domain(forecast.at(probability))
            if not (sizes > 0).any():
                return shifted(found, 0.0)
            own, deviation = scale.transform(found), np.sqrt(variances()) * sizes
            return shifted(
                found, widened(own, probability, scale.transform(point), deviation) - own
            )

        return Forecast(shifted(point, 0.0), quantile)

    def relative_variances(self, values: Array, fitted: Array, cycle: float) -> np.ndarray:
        """The variance that an effect adds, over its square, from the one-step forecasts."""
        past, form = self.past[:], _Form(self.effects.scale, self.effects.multiplies)
        return by_tiles(
            partial(form.relative_variances, cycle=cycle),
            values,
            lambda tile: (fitted[:, *tile], past[:, *tile]),
        )

    def describe(self) -> str:
        events = [*(self.names or (f"regressor {number}" for number in range(self.count)))]
        if self.holidays is not None:
            events.append(self.holidays.describe())
        form = "factors" if self.effects.multiplies else "additions"
        return f"Known events, as {form}: {', '.join(events)}"


@dataclass(frozen=True)
class _Form:
    """How effects act, without what they are, so that it is light enough to travel with a task."""

    scale: Scale
    multiplies: bool

    def relative_variances(
        self, values: np.ndarray, fitted: np.ndarray, effects: np.ndarray, cycle: float
    ) -> np.ndarray:
        effects, fitted = np.where(np.isinf(effects), np.nan, effects), self.in_domain(fitted)
        if self.multiplies:
            errors = values * np.exp(-effects) - fitted
        else:
            errors = self.scale.transform(values) - effects - self.scale.transform(fitted)
        # A model cannot forecast a season before it has seen one.
        errors[: min(round(cycle), len(errors) // 4)] = np.nan
        return relative_variances(errors, self.sizes(effects, fitted))

    def sizes(self, effects: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """How far effects reach, on their scale, in the series that the models see."""
        return np.abs(effects * forecasts if self.multiplies else effects)

    def in_domain(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, np.nextafter(self.scale.floor, 1)) if self.scale.name else values


def _effects_on(values: Array, effects: Effects, regressors: list[np.ndarray]) -> Array:
    return Slabs.of_lines(values, _LABEL).transform(
        lambda slab, own, some: own.of(some, len(slab)),
        np.float64,
        lambda rows: (
            effects.of_rows(rows),
            [x[:, rows] if x.shape[1] > 1 else x for x in regressors],
        ),
    )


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
