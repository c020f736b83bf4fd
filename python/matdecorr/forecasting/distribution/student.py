"""The spread of forecast errors, for any linear model and with no (pq)² covariance matrix.

An error h steps ahead is a sum of the model's responses to h innovations. Feeding each residual
through the model as an impulse, and averaging the squared responses, gives each cell's variance
whatever the residuals' correlation across cells.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy.special import stdtrit

from matdecorr.forecasting.distribution.borrowing import borrowed_deviations
from matdecorr.forecasting.models.combination import Combination
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.gaps import during, mask, trailing_gaps
from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.runtime.jobs import Array, Jobs, Slabs, for_stretches

# More residuals than this add little precision, and older ones may describe another regime.
_MOST_RESIDUALS = 2000
# The parameters count for at most this share of the observations, which keeps a variance finite.
_MOST_SPENT = 0.9
# What filled lags do to the errors is measured up to this step. It has faded by then, and the last
# measurement serves the later steps.
_MEASURED_STEPS = 12
# With gaps and differences, variances reach this many steps further, for cells that end in a gap.
_SPARE_STEPS = 4
# A borrowed spread may be off by a quarter or so, as one from this many observations would be.
_BORROWED_FREEDOM = 10
_LABEL = "Measuring the errors"


@dataclass(frozen=True)
class ErrorVariance:
    """What the residuals say of the errors, in the kept cells. One more value changes it little."""

    horizon: int
    by_step: np.ndarray  # (steps, p, q), of the levels, for at least the horizon
    marginal: np.ndarray  # (p, q): the variance of the stationary series itself
    observed: np.ndarray  # (p, q): the number of residuals of observed values
    count: int  # of all the residuals


@dataclass(frozen=True)
class ErrorDistribution:
    """On the series' scale, each error is `unit * deviation` times a Student's t."""

    deviation: np.ndarray  # (horizon, p, q)
    unit: np.ndarray  # (p, q)
    freedom: np.ndarray  # (p, q)

    def quantile(self, probability: float) -> np.ndarray:
        distinct, where = np.unique(self.freedom, return_inverse=True)
        return self.deviation * stdtrit(distinct, probability)[where] * self.unit


def error_variance(model: Combination, prepared: PreparedSeries, horizon: int) -> ErrorVariance:
    series, missing = for_stretches(prepared.stationary()), prepared.stationary_gaps()
    shape, size = series.shape, math.prod(series.shape[1:])
    start = max(model.order, len(series) - _MOST_RESIDUALS)
    filled = np.bincount(missing[missing >= start * size] % size, minlength=size)
    filled, count = filled.reshape(shape[1:]), len(series) - start
    observed = np.maximum(count - filled, 1)
    steps = horizon + (_SPARE_STEPS if len(missing) and prepared.differences.order else 0)

    def stretch(times: slice) -> tuple[Array, np.ndarray]:
        gaps = during(missing, shape, times.start, times.stop) - times.start * size
        return series[times.start - model.order : times.stop], gaps

    responses = partial(_squared_responses, model, prepared.differences, steps)
    variance, marginal = Jobs(series, _LABEL).sum(responses, _stretches(series, start), stretch)
    variance = np.cumsum(variance / observed, axis=0)
    if filled.any():
        squares, counts = _real_errors(model, prepared, series, start, min(steps, _MEASURED_STEPS))
        variance = _corrected(variance, squares, counts, filled / count)
    return ErrorVariance(horizon, variance, marginal / observed, observed, count)


def _stretches(series: Array, start: int) -> list[slice]:
    parts = Slabs.of_times(series[start:], _LABEL).parts
    return [slice(start + x.start, start + x.stop) for x in parts]


def _squared_responses(
    model: Combination, differences: Differences, steps: int, series: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sums of squares over a stretch that follows its lags: by step, and of the values."""
    values, squares = series[model.order :], np.zeros((steps, *series.shape[1:]))
    # A filled value is no observation, but it stays in the impulse: without it the cells would
    # break the relations that the model relies on.
    is_observed = ~mask(gaps, values.shape, 0, len(values))
    for times, residuals in model.residuals(series, model.order):
        responses = chain([residuals], model.paths(residuals[None], steps - 1))
        for step, response in enumerate(differences.inverse_transform(responses)):
            squares[step] += _squares(response, is_observed[times])
    return squares, _squares(values, is_observed).astype(np.float64)


def _real_errors(
    model: Combination, prepared: PreparedSeries, series: Array, start: int, steps: int
) -> list[np.ndarray]:
    """The sums of squares and the numbers (steps, p, q) of the errors that filling has not helped.

    A filled lag has seen the value after it, so even the residual of an observed value is too
    small. A real error is that of an observed value, forecast from an origin that was observed
    too: the gaps behind such an origin were filled from its past.
    """
    differences, cells, shape = prepared.differences, prepared.cells, prepared.levels.shape
    # An origin rests on so many levels. That behind `series[t]` is at time `t + order`.
    order, behind = differences.order, max(differences.order, 1)

    def stretch(times: slice) -> tuple[Array, np.ndarray, int]:
        first, stop = times.start + order - behind, times.stop + steps - 1
        gaps = during(prepared.gaps, shape, first, stop + order) - first * cells.kinds.size
        return series[times.start - model.order : stop], gaps, times.stop - times.start

    def measure(window: np.ndarray, gaps: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        actual, times = window[model.order :], np.arange(count)
        is_observed = ~cells.transform(mask(gaps, shape, 0, behind + len(actual)))
        is_sound = is_observed[times + behind - 1] & is_observed[times]
        paths = model.paths(window[times + np.arange(model.order)[:, None]], steps)
        misses = (actual.take(times + k, 0, mode="clip") - path for k, path in enumerate(paths))
        squares, counts = np.zeros((2, steps, *window.shape[1:]))
        for step, errors in enumerate(differences.inverse_transform(misses)):
            inside = np.count_nonzero(times + step < len(actual))
            is_real = is_sound[:inside] & is_observed[times[:inside] + step + behind]
            squares[step], counts[step] = _squares(errors[:inside], is_real), is_real.sum(axis=0)
        return squares, counts

    return Jobs(series, _LABEL).sum(measure, _stretches(series, max(start, 1)), stretch)


def _corrected(
    variance: np.ndarray, squares: np.ndarray, counts: np.ndarray, filled: np.ndarray
) -> np.ndarray:
    """Move the residuals' variances towards the real errors', as far as those are more precise.

    Relative to the truth, the first are biased by about the share of values that were `filled`.
    The second have the variance 2 / n, where errors h steps ahead overlap and n is their count / h.
    """
    steps = len(squares)
    expected = counts * variance[:steps]
    ratio = np.divide(squares, expected, out=np.ones_like(squares), where=expected > 0)
    evidence = filled**2 * counts / np.arange(1, steps + 1)[:, None, None]
    factor = 1 + (ratio - 1) * evidence / (evidence + 2)
    return np.maximum.accumulate(variance * factor[np.minimum(np.arange(len(variance)), steps - 1)])


def _squares(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return np.einsum("tij,tij->ij", values * chosen, values)


def error_distribution(
    errors: ErrorVariance, prepared: PreparedSeries, parameters: float
) -> ErrorDistribution:
    """For every cell, from the end of the series. `parameters` are the model's, per cell."""
    cells, horizon = prepared.cells, errors.horizon
    variance = _from_last_observations(errors, prepared)
    # Residuals are too small, and forecasts too far off, by the share of parameters in the data.
    length = len(prepared.levels) - prepared.differences.order
    observations = errors.observed * length / errors.count
    spent = np.minimum(parameters + len(prepared.mean.coefficients), _MOST_SPENT * observations)
    variance *= (observations + spent) / (observations - spent)
    deviation = cells.inverse_transform(np.sqrt(variance)) * cells.random
    freedom = np.maximum(cells.inverse_transform((observations - spent)[None])[0], 1)

    deviation[:, cells.constant], freedom[cells.constant] = prepared.constants.deviations(horizon)
    is_rare, borrowed = borrowed_deviations(prepared, horizon)
    unit = np.where(cells.constant, 1, prepared.units.unit)
    is_lent = ~np.isnan(borrowed)
    is_rare[is_rare] = is_lent[0]
    # Where a long lag has no lender, the largest of the earlier spreads serves.
    borrowed = np.where(is_lent, borrowed, np.fmax.accumulate(borrowed))[:, is_lent[0]]
    deviation[:, is_rare], unit[is_rare], freedom[is_rare] = borrowed, 1, _BORROWED_FREEDOM
    return ErrorDistribution(deviation, unit, freedom)


def _from_last_observations(errors: ErrorVariance, prepared: PreparedSeries) -> np.ndarray:
    """The variance by step in the kept cells, some of which may end in a gap."""
    variance, order = errors.by_step, prepared.differences.order
    # A forecast starts from the last level, and with two differences from the last slope too.
    lower = max(order - 1, 0)
    shape = (len(prepared.levels) - lower, *errors.observed.shape)
    age = trailing_gaps(prepared.stationary_gaps(lower), shape)
    if order:
        # The error has grown since the last observation: beyond the steps that are known, as a
        # summed noise does. The error of the estimated drift accumulates as well.
        steps = np.arange(1, errors.horizon + 1)[:, None, None]
        known = steps + np.minimum(age, len(variance) - errors.horizon)
        variance = np.take_along_axis(variance, known - 1, axis=0)
        drift = 1 + (steps + age - 1) / errors.observed
        return variance * (((steps + age) / known) ** (2 * order - 1) * drift)
    persistence = prepared.cells.transform(prepared.filling.persistence)
    return variance + (errors.marginal - variance).clip(0) * (1 - persistence ** (2 * age))
