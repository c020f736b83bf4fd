"""A test that a series repeats itself, and the search for its periods.

Cells are prewhitened, and their autocovariances pooled. A period's score contrasts those at its
multiples with those in between, so neither a trend nor slow wandering passes for a season. Its
variance allows for cells that move together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
from scipy.special import fdtrc, ndtri

from matdecorr.autoregression.regression import solve_normal
from matdecorr.decorrelation.groups.independence import normal_score

# The normal scores that a period must reach if the calendar implies it, and if it is the best of
# all lengths. Missing a true season costs more than taking a false one, so the first is low.
IMPLIED, SOUGHT = 2.3, 5.0
# A period that the calendar implies needs so many cycles, and any other so many.
_IMPLIED_CYCLES, _SOUGHT_CYCLES = 1.5, 3
# In fewer cycles than this, autocovariances cannot reach those scores however plain the season is.
_FEW_CYCLES = 4
# A wave comes back if its mean over the cycles has so many times the power that they vary by.
_REPEATS = 3.0
# A further period must show at least this autocorrelation.
_FAINT = 0.05
# Each further season is learned from what the others leave, which soon is noise.
_MOST_PERIODS = 3
# Prewhitening takes a lag for every so many time steps, up to this order.
_STEPS_PER_LAG, _LONGEST_ORDER = 40, 3
# Residuals are clipped at this many mean absolute values, so that no spike or pair of them decides.
_CLIP = 4.0
_SAMPLED_LAGS = 24
_WEEKS = 52
# A spectrum is computed on a grid this much finer than its resolution.
_PADDING = 4


def find_periods(
    values: np.ndarray, implied: Mapping[float, str], longest: float, least: float = IMPLIED
) -> tuple[float, ...]:
    """The periods of (T, cells) values with gaps: some of the `implied`, and whole numbers.

    The implied ones come with their names. None is above `longest`, and an implied one must
    score at least `least`.
    """
    length = len(values)
    found: list[float] = []
    sought = np.arange(2, int(min(longest, length / _SOUGHT_CYCLES)) + 1)
    possible = sorted(x for x in implied if x <= min(longest, length / _IMPLIED_CYCLES))
    whole = prewhitened(values, np.append(possible, sought))
    residuals = _Lagged.of(whole)

    def stands_out(rest: _Lagged, period: float) -> bool:
        # The weather makes a year one wave, which its few cycles would not show as a sharp season.
        is_wave = implied.get(period) == "year" and _wave_repeats(rest.values, period)
        (score,), _ = rest.scores([period], smooth=is_wave)
        # This test takes the changes for white, so it is trusted only where dates name the period.
        if period in implied and least <= IMPLIED and not found and length < _FEW_CYCLES * period:
            score = max(score, _variance_ratio_score(values, period))
        return bool(score > (least if period in implied else SOUGHT))

    for period in possible:
        if stands_out(residuals, period):
            found.append(period)
            residuals = _Lagged.of(_without(residuals.values, period))
    # Holidays come back within a week of their dates, which is no evidence of another period.
    lags, is_yearly = np.arange(length), np.zeros(length, bool)
    for year in (x for x, name in implied.items() if name == "year"):
        is_yearly = np.abs(lags - year * np.rint(lags / year).clip(1)) <= year / _WEEKS
    while len(found) < _MOST_PERIODS:
        others = sought
        # Just beside a multiple of a known period, only the traces of that one would be found.
        for period in found:
            distances = np.abs(others - period * np.rint(others / period))
            is_multiple = (distances == 0) & (period % 1 == 0) & (others != period)
            others = others[(distances > min(2, period / 12)) | is_multiple]
        scores, strengths = residuals.scores(others.tolist(), ignored=is_yearly)
        # A known season that changes leaves traces beside its mean, but few in its differences.
        if found and (scores > SOUGHT).any():
            lag = round(max(found))
            changes = _Lagged.of(residuals.values[lag:] - residuals.values[:-lag])
            scores = np.minimum(scores, changes.scores(others.tolist(), ignored=is_yearly)[0])
            # Many cells make the faintest trace significant.
            scores[strengths < _FAINT * np.sqrt(whole.size)] = 0
        if not (scores > SOUGHT).any():
            break
        # A multiple of the period may be as significant, but spreads the same strength thinner.
        found.append(int(others[np.where(scores > SOUGHT, strengths, 0).argmax()]))
        residuals = _Lagged.of(_without(residuals.values, found[-1]))
    # A period may have stood out only by the harmonics that it shares with a later one.
    for period in found[:-1]:
        rest = [x for x in found if x != period]
        is_nested = any(x % period == 0 for x in rest)
        if not is_nested and not stands_out(_Lagged.of(reduce(_without, rest, whole)), period):
            found.remove(period)
    return tuple(sorted(found)[:_MOST_PERIODS])


def prewhitened(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Each varying cell's clipped residuals from a short AR, of unit variance, and 0 in gaps.

    An AR can mimic a smooth season, and so hide it. It is therefore fitted beside the strongest
    wave among these periods, which stays in the residuals.
    """
    order = int(np.clip(len(values) // _STEPS_PER_LAG, 1, _LONGEST_ORDER))
    values = values[:, np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)) > 0]
    # Far values are drawn in first, or one of them would decide the coefficients.
    low, middle, high = _quantiles(values, (0.02, 0.5, 0.98))
    width = np.where(high > low, high - low, np.inf)
    values = np.clip(values, low - width, high + width) - middle
    values /= np.fmax.reduce(np.abs(values))
    lags = [values[order - lag : len(values) - lag] for lag in range(order + 1)]
    waves = _strongest_wave(values, periods)[:, order:, None]
    design = np.stack(np.broadcast_arrays(*lags, *waves, 1.0), axis=-1).transpose(1, 0, 2)
    design = np.where(np.isnan(design).any(axis=2, keepdims=True), 0, design)
    target, design = design[..., :1], design[..., 1:]
    coefficients = solve_normal(design.mT @ design, design.mT @ target)
    coefficients[:, order:-1] = 0
    residuals = (target - design @ coefficients)[..., 0].T
    size = np.abs(residuals).sum(axis=0) / np.maximum(design[..., -1].sum(axis=1), 1)
    residuals = np.clip(residuals, -_CLIP * size, _CLIP * size)
    # What an AR predicts exactly, such as a pure wave, shows its period as it is.
    residuals = np.where(size > 1e-9, residuals, np.nan_to_num(lags[0]))
    residuals /= np.maximum(np.sqrt(np.mean(residuals**2, axis=0)), 1e-300)
    return np.concatenate([np.zeros((order, residuals.shape[1])), residuals])


def _variance_ratio_score(values: np.ndarray, period: float) -> float:
    """The cells' mean normal score in the F-test that their changes differ from phase to phase."""
    changes = np.diff(values, axis=0)
    is_seen, phases = ~np.isnan(changes), (np.arange(len(changes)) % period).astype(int)
    members = (phases == np.unique(phases)[:, None]).astype(float)
    counts = members @ is_seen
    changes = np.nan_to_num(changes / (np.fmax.reduce(np.abs(changes)) + 1e-300))
    changes -= is_seen * changes.sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1)
    between = np.sum((members @ changes) ** 2 / np.maximum(counts, 1), axis=0)
    within, groups = np.sum(changes**2, axis=0) - between, np.count_nonzero(counts, axis=0)
    freedom = groups - 1, is_seen.sum(axis=0) - groups
    if not (is_tested := (np.minimum(*freedom) > 0) & (between > 1e-9)).any():
        return 0.0
    above, below = (x[is_tested] for x in freedom)
    ratios = between[is_tested] / above / (within[is_tested].clip(1e-12) / below)
    return float(-ndtri(fdtrc(above, below, ratios).clip(1e-9, 1 - 1e-9)).mean())


def _wave_repeats(residuals: np.ndarray, period: float) -> bool:
    """Whether the cycles agree on the period's wave. One slow event looks like a wave too."""
    length, cycles = int(period), int(len(residuals) // period)
    if cycles < _SOUGHT_CYCLES:
        return True
    waves = np.exp(2j * np.pi * np.arange(len(residuals)) / period)[:, None] * residuals
    by_cycle = waves[-cycles * length :].reshape(cycles, length, -1).sum(axis=1)
    power = cycles * np.sum(np.abs(by_cycle.mean(axis=0)) ** 2)
    return bool(power > _REPEATS * by_cycle.var(axis=0, ddof=1).sum())


def _strongest_wave(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The cosine and the sine (2, T) of the period at which the changes have the most power."""
    # A wave of two steps has no sine.
    if not len(periods := periods[periods > 2]):
        return np.empty((0, len(values)))
    size = scipy.fft.next_fast_len(_PADDING * len(values), real=True)
    changes = np.nan_to_num(np.diff(values, axis=0))
    power = np.sum(np.abs(scipy.fft.rfft(changes, size, axis=0)) ** 2, axis=1)
    period = periods[power[np.rint(size / periods).astype(int).clip(max=size // 2)].argmax()]
    angles = 2 * np.pi * np.arange(len(values)) / period
    return np.array([np.cos(angles), np.sin(angles)])


def _quantiles(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Of each column's numbers. Sorting puts NaN last, and is far quicker than `nanquantile`."""
    ranks = np.rint(np.outer(shares, np.sum(~np.isnan(values), axis=0) - 1)).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)


@dataclass(frozen=True)
class _Lagged:
    """The products of prewhitened values at each lag, summed over the cells."""

    values: np.ndarray
    products: np.ndarray
    variance: float  # of one time step's term
    # Under no season, a score is a chi-square, with more freedom the more the cells differ.
    independent: float

    @classmethod
    def of(cls, values: np.ndarray) -> "_Lagged":
        length = len(values)
        size = scipy.fft.next_fast_len(2 * length, real=True)
        spectra = np.ascontiguousarray(scipy.fft.rfft(values, size, axis=0)).view(np.float64)
        products = scipy.fft.irfft(np.vecdot(spectra, spectra), size)[:length]
        lags = np.unique(np.linspace(1, length - 2, _SAMPLED_LAGS).astype(int))
        terms = np.concatenate([np.vecdot(values[k:], values[:-k]) for k in lags])
        variance = np.mean(terms**2) + 1e-100
        independent = np.clip((products[0] / length) ** 2 / variance, 1, max(values.shape[1], 1))
        return cls(values, products, variance, independent)

    def scores(
        self, periods: Sequence[float], *, smooth: bool = False, ignored: np.ndarray | None = None
    ) -> np.ndarray:
        """Each period's normal score and its standardized contrast: (2, periods).

        The score is that of a sharp season, or with `smooth` that of a single wave if it is higher.
        The lags that are marked as `ignored` do not count for a sharp season.
        """
        products, length = self.products, len(self.products)
        pairs = length - np.arange(length)
        sums, counts = (np.append(0, np.cumsum(x)) for x in (products, pairs))
        # Every multiple of every period, as one list.
        tried = np.array(periods, float)
        multiples = np.ceil((length - 0.5) / tried).astype(int) - 1
        owner = np.repeat(np.arange(len(tried)), multiples)
        numbers = np.arange(1, len(owner) + 1) - (multiples.cumsum() - multiples)[owner]
        peaks = np.rint(numbers * tried[owner]).astype(int)
        if ignored is not None:
            peaks, owner = peaks[~ignored[peaks]], owner[~ignored[peaks]]
        reach, whole = (tried // 2).astype(int), tried.astype(int)
        low = np.maximum(peaks - reach[owner], 1)
        high = np.minimum(peaks + (whole - reach)[owner], length)
        around = (sums[high] - sums[low]) / (counts[high] - counts[low])
        excess = products[peaks] - np.maximum(around, 0) * pairs[peaks]
        contrasts, weights = (np.bincount(owner, x, len(tried)) for x in (excess, pairs[peaks]))
        contrasts = contrasts / np.sqrt(self.variance * weights.clip(1))
        scores = normal_score(contrasts, (tried - 1) * self.independent)
        for k, first in enumerate(reach if smooth else ()):
            wave = np.cos(2 * np.pi * np.arange(first, length) / tried[k])
            wave -= np.average(wave, weights=pairs[first:])
            spread = np.sqrt(self.variance * (wave**2 @ pairs[first:])) + 1e-300
            scores[k] = max(
                scores[k], normal_score(wave @ products[first:] / spread, 2 * self.independent)
            )
        return np.array([scores, contrasts])


def _without(residuals: np.ndarray, period: float) -> np.ndarray:
    """Less each phase's mean. What is only rounding error then becomes zero."""
    phases = (np.arange(len(residuals)) % period).astype(int)
    places = (phases[:, None] * residuals.shape[1] + np.arange(residuals.shape[1])).ravel()
    sums, counts = (
        np.bincount(places, x.ravel()).reshape(phases.max() + 1, residuals.shape[1])
        for x in (residuals, residuals != 0)
    )
    rest = (residuals - (sums / np.maximum(counts, 1))[phases]) * (residuals != 0)
    return np.where(np.abs(rest) > 1e-6, rest, 0)
