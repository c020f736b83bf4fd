"""The paper's measure of dependence: the largest cross-correlation between two columns."""

import time
import warnings
from functools import cache

import numpy as np
from scipy.special import ndtr

from matdecorr import _core
from matdecorr.exceptions import SlowWarning
from matdecorr.runtime import option, threads
from matdecorr.runtime.slabbed import SlabbedSeries

# A scan that will take more seconds than this is announced.
_PATIENCE = 60.0
# Below this many products of two values, no machine needs that long.
_SURELY_QUICK = 2e10


def scan(columns: SlabbedSeries, lags: int) -> np.ndarray:
    """ρ̂ between the q columns of a (T, q, p) series."""
    tiles = columns.pairs(
        lambda slab, other, report: _core.max_cross_correlation(
            slab.mT,
            lags,
            other=None if other is None else other.mT,
            threads=threads(),
            progress=report,
        ),
        "Scanning cross-correlations",
    )
    largest = np.empty((columns.shape[1],) * 2)
    for own, others, tile in tiles:
        largest[others, own], largest[own, others] = tile.T, tile
    return largest


def scan_pvalues(largest: np.ndarray, shape: tuple[int, int, int], lags: int) -> np.ndarray:
    """Bonferroni p-values of ρ̂ for each pair of columns whose cells are white."""
    length, _, size = shape
    return 2 * ndtr(-largest * np.sqrt(length - lags)) * size**2 * (2 * lags + 1)


def announce_scan(shape: tuple[int, int, int], lags: int, axes: int) -> None:
    """Warn before a scan that will take long, with an estimate from a small trial."""
    length, p, q = shape
    products = axes * length * float(p * q) ** 2
    if products < _SURELY_QUICK:
        return
    seconds = products * _seconds_per_product(min(length, 2000), lags) / threads()
    if seconds > _PATIENCE:
        duration = (
            f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
        )
        message = (
            f"The exact scan of {p * q:,} cells against each other will take about {duration} on "
            f"this machine. {option('grouping', 'test')} finds the groups without it."
        )
        warnings.warn(SlowWarning(message, seconds=seconds), stacklevel=2)


@cache
def _seconds_per_product(length: int, lags: int) -> float:
    trial = np.random.default_rng(0).standard_normal((max(length, 2 * lags + 2), 64, 24))
    started = time.perf_counter()
    _core.max_cross_correlation(trial, lags, threads=1)
    return (time.perf_counter() - started) / (trial.size * trial[0].size)
