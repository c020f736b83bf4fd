"""What to warn of in a series, and in its forecasts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from matdecorr.exceptions import (
    EmptyCellWarning,
    GapWarning,
    MatdecorrWarning,
    NonStationarityWarning,
    OptionWarning,
)
from matdecorr.forecasting.seasonality import plain_periods
from matdecorr.forecasting.trends import trending_cells
from matdecorr.preprocessing.gaps import during
from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.preprocessing.scales import Scale
from matdecorr.runtime import option, slabs
from matdecorr.runtime.history import LATEST_STEPS
from matdecorr.series.labels import Labels

# Zeros are counted among about this many of the latest values, but at least so many time steps.
_SAMPLED_VALUES, _SAMPLED_STEPS = 2**19, 24
# With this share of zeros, a cell's forecast under log1p is typically a third below its mean.
# That is worth a warning if it holds for this share of the cells.
_MANY_ZEROS, _MANY_CELLS = 1 / 3, 1 / 4
# A forecast has run away if it lies this many times a cell's range outside that range. A straight
# line gets there only after ten times the length of the series.
_RUNAWAY = 10


class Past(NamedTuple):
    """The values that a state has seen."""

    scale: Scale
    shape: tuple[int, ...]
    on_scale: Callable[[slice], np.ndarray]  # those at some times, with NaN for gaps
    is_constant: np.ndarray  # (p, q)


def past_of(series: PreparedSeries) -> Past:
    shape, constant = series.levels.shape, series.cells.constant
    return Past(series.scale, shape, series.observed_on_scale, constant)


def gap_warning(count: int, total: int) -> GapWarning:
    message = (
        f"{count:,} of {total:,} values ({count / total:.1%}) are missing. They are filled from "
        "the nearest observations, and not scored."
    )
    return GapWarning(message, count=count, total=total)


def diagnose_gaps(series: PreparedSeries, start: int = 0) -> list[MatdecorrWarning]:
    """Count the filled values from time `start` on."""
    length, p, q = series.levels.shape
    count = len(during(series.gaps, (length, p, q), start, length))
    return [gap_warning(count, (length - start) * p * q)] if count else []


def diagnose_empty(is_empty: np.ndarray, labels: Labels) -> list[MatdecorrWarning]:
    if not len(empty := np.argwhere(is_empty)):
        return []
    example = labels.describe(*empty[0])
    message = f"{len(empty):,} cell(s) have no data, such as {example}. Their forecasts are NaN."
    return [EmptyCellWarning(message, count=len(empty), example=example)]


def diagnose_series(series: PreparedSeries, labels: Labels) -> list[MatdecorrWarning]:
    is_empty = series.cells.constant.copy()
    is_empty[is_empty] = np.isnan(series.constants.last)
    found = diagnose_gaps(series) + diagnose_empty(is_empty, labels)
    return (
        found
        + _diagnose_season(series)
        + _diagnose_trend(series, labels)
        + diagnose_zeros(past_of(series))
    )


def diagnose_forecast(
    past: Past, order: int, forecast: np.ndarray, labels: Labels
) -> list[MatdecorrWarning]:
    """Warn if summed differences take a (horizon, p, q) forecast wildly out of the data's range."""
    if not order:
        return []
    scale, (length, p, q) = past.scale, past.shape
    # Under a logarithm, a rise is plainest in the user's units and a fall on the scale.
    on_scale = scale.transform(np.maximum(forecast, scale.floor))
    low = high = np.full(forecast.shape[1:], np.nan)
    # The latest values usually settle the matter, which spares a pass over the rest.
    for times in [slice(-LATEST_STEPS, None), *slabs(length, length * p * q)]:
        values = past.on_scale(times)
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        in_units = scale.inverse_transform(low), scale.inverse_transform(high)
        is_wild = _is_far(on_scale, low, high) | _is_far(forecast, *in_units)
        if not (is_wild := is_wild & ~past.is_constant).any():
            return []
    step, row, col = np.argwhere(is_wild)[0]
    message = (
        f"The forecasts run far outside the data from step {step + 1}: {labels.describe(row, col)} "
        f"ends at {forecast[-1, row, col]:.3g}, but has lain between {in_units[0][row, col]:.3g} "
        f"and {in_units[1][row, col]:.3g}. Differencing carries a slope on for ever. Consider "
        f"{option('difference', order - 1)}, or a shorter {option('horizon')}."
    )
    return [OptionWarning(message, option="difference")]


def _is_far(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Also true where the range is not known yet."""
    return ~(np.maximum(low - values, values - high) / _RUNAWAY <= high - low)


def _diagnose_season(series: PreparedSeries) -> list[MatdecorrWarning]:
    if not (new := [x for x in plain_periods(series) if x not in series.mean.periods]):
        return []
    periods = sorted({*series.mean.periods, *new})
    message = (
        f"The series seems to repeat itself every {new[0]:g} steps, which this model ignores. "
        f"Consider {option('season', periods if len(periods) > 1 else periods[0])}, or "
        f"{option('model', 'auto')}."
    )
    return [NonStationarityWarning(message, option="season")]


def _diagnose_trend(series: PreparedSeries, labels: Labels) -> list[MatdecorrWarning]:
    if series.differences.order or not len(cells := np.argwhere(trending_cells(series))):
        return []
    message = (
        f"The series seems to trend or wander in {len(cells):,} cell(s), such as "
        f"{labels.describe(*cells[0])}, but forecasts return to its mean. Consider "
        f"{option('difference', 1)}."
    )
    return [NonStationarityWarning(message, option="difference")]


def diagnose_zeros(past: Past) -> list[MatdecorrWarning]:
    scale, varying = past.scale, ~past.is_constant
    if not scale.keeps_zeros or not varying.any():
        return []
    steps = max(_SAMPLED_STEPS, _SAMPLED_VALUES // varying.size)
    sizes = np.abs(past.on_scale(slice(-steps, None))[:, varying])
    # The way back from the levels, which may be float32, leaves a zero only nearly zero.
    zeros = np.sum(sizes <= 1e-5 * np.fmax.reduce(sizes), axis=0)
    counts = np.sum(~np.isnan(sizes), axis=0)
    if np.mean(zeros > _MANY_ZEROS * counts) < _MANY_CELLS:
        return []
    message = (
        f"{zeros.sum() / counts.sum():.0%} of the values are zeros. Under "
        f"{option('transform', scale.name)} the forecast is a median, which then lies far below "
        f"the mean, so sums of forecasts fall short. For the mean, use {option('transform', None)}."
    )
    return [OptionWarning(message, option="transform")]
