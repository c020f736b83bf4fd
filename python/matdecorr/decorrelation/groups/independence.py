"""Our test that two columns are uncorrelated at all lags.

With G_k the T × T Gram matrix of column k's residuals, the sum of squared cross-products of
columns k and l at lag τ is Σ G_k[s + τ, t + τ] G_l[s, t]. Time is circular and s ≠ t. Its mean
over all shifts τ is subtracted, which removes whatever autocorrelation the residuals retain, and
what is left is referred to a chi-square law with the same variance and skewness.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd

import numpy as np
import scipy.fft
from scipy.special import ndtr, ndtri

from matdecorr import _core
from matdecorr.decorrelation.groups.scan import scan, scan_pvalues
from matdecorr.decorrelation.stretches import stretches_of
from matdecorr.runtime import threads
from matdecorr.runtime.slabbed import SlabbedSeries

# Sums over lags |τ| ≤ m: short windows find contemporaneous links, long ones delayed links.
_WINDOWS = (0, 1, 5)
# Residuals are clipped at this many standard deviations, so that no outlier makes a link.
_CLIP = 3.0
# The largest cross-correlation finds a link between two cells of long columns, which a sum
# dilutes. It costs (pq)², so it is used up to this many cells. Beyond, a further window takes
# its place at the long lags.
_SCANNED_CELLS = 2500
# The columns in a tile, where the sums of all pairs at once would take too much memory.
_TILE = 512
_LABEL = "Testing for dependence"


def score_pairs(columns: SlabbedSeries, scan_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores and p-values for each pair of columns of `winsorized` (T, q, p) residuals."""
    length, q, p = columns.shape
    is_scanned = p * q <= _SCANNED_CELLS
    wanted = _WINDOWS if is_scanned else (*_WINDOWS, scan_lags)
    windows = sorted({min(window, scan_lags, length // 8) for window in wanted})
    scores, tests = _sum_scores(columns, windows), len(windows)
    if is_scanned:
        lags = min(scan_lags, length // 4)
        largest = scan(columns, lags)
        pvalues = scan_pvalues(largest, columns.shape, lags)
        # Where the p-value underflows, the correlation's own score is as good.
        own = largest * np.sqrt(length - lags)
        scores = np.maximum(scores, np.where(pvalues > 0, -ndtri(np.minimum(pvalues, 1)), own))
        tests += 1
    np.fill_diagonal(scores, 0)
    return scores, tests * ndtr(-scores)


def winsorized(columns: SlabbedSeries) -> SlabbedSeries:
    """Unit-variance cells, rid of outliers and of a volatility that all cells share, in place."""
    _, q, p = columns.shape
    (energy,) = columns.sum(
        lambda slab: (np.square(_standardized(slab.copy())).sum(axis=(1, 2), dtype=np.float64),),
        _LABEL,
    )
    # Two imagined cells of unit size keep the volatility of a small series near 1.
    weights = np.sqrt((p * q + 2) / (energy + 2))[:, None, None]

    def winsorize(slab: np.ndarray) -> np.ndarray:
        values = _standardized(slab * weights.astype(slab.dtype))
        return _standardized(np.clip(values, -_CLIP, _CLIP, out=values))

    return columns.apply(winsorize, _LABEL, reuse=True)


def _standardized(values: np.ndarray) -> np.ndarray:
    values -= values.mean(axis=0)
    deviation = np.sqrt(np.einsum("tij,tij->ij", values, values) / len(values))
    values /= np.where(deviation > 0, deviation, 1)
    return values


@dataclass(frozen=True)
class _Profile:
    """What the null law of a pair's sums needs to know of each column in a slab."""

    bands: np.ndarray  # (columns, stretches, steps - 1)
    energy: np.ndarray
    spectrum: np.ndarray  # the sums of a column against itself by lag, over `energy`
    skew: np.ndarray  # the skewness of a pair's sum is √8 times the product of two of these

    @classmethod
    def of(
        cls, sums: np.ndarray, bands: np.ndarray, cubes: np.ndarray, widths: np.ndarray
    ) -> "_Profile":
        """From the slab's sums against itself, and its `_column_moments`."""
        _, count, others = bands.shape
        mean = np.einsum("ksh,ksh->k", bands, bands) / (others + 1)
        # own[k, w]: column k against itself, over the lags that window w adds to the one before.
        own = np.diff(np.einsum("wkk->kw", sums) - np.outer(mean, widths), prepend=0).clip(0)
        energy = np.maximum(own[:, 0], 1e-30)
        own[:, 0] = 1
        own[:, 1:] /= 2 * energy[:, None]
        # A sum over stretches is less skewed by the root of their number, not by that number.
        skew = (count**0.25 * cubes / energy**1.5).clip(1e-3, 1)
        return cls(bands, energy, np.hstack([own, own[:, 1:]]), skew)


def _sum_scores(columns: SlabbedSeries, windows: list[int]) -> np.ndarray:
    """The largest normal score over the windows."""
    q, widths = columns.shape[1], 2 * np.array(windows) + 1
    stretches = stretches_of(columns, windows[-1])

    def moments(slab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bands, cubes = zip(*(_column_moments(slab[times]) for times in stretches), strict=True)
        return np.stack(bands, axis=1), np.sum(cubes, axis=0)

    bands, cubes = map(np.concatenate, zip(*columns.map(moments, _LABEL), strict=True))
    tiles = columns.pairs(
        partial(cross_energy, windows=windows, stretches=stretches),
        _LABEL,
        # Tiles repeat some work, which pays only where the sums would rival the series in size.
        _TILE if 32 * q**2 > columns.size else None,
    )
    scores, profiles = np.empty((q, q), columns.storage), {}
    for own, others, sums in tiles:
        if own == others:
            profiles[own.start] = _Profile.of(sums, bands[own], cubes[own], widths)
        tile = _tile_scores(sums, profiles[own.start], profiles[others.start], widths)
        scores[own, others] = tile = np.maximum(tile, tile.T) if own == others else tile
        scores[others, own] = tile.T
    return scores


def cross_energy(
    slab: np.ndarray,
    other: np.ndarray | None,
    report: Callable[[float], None] | None,
    windows: list[int],
    stretches: Sequence[slice] = (slice(None),),
) -> np.ndarray:
    """For each window, the sums of the columns of one (T, q, p) slab against those of another."""

    def advance(done: int, fraction: float) -> None:
        if report:
            report((done + fraction) / len(stretches))

    terms = (
        _core.cross_energy(
            slab[times].mT,
            windows,
            other=None if other is None else other[times].mT,
            threads=threads(),
            progress=partial(advance, done),
        )
        for done, times in enumerate(stretches)
    )
    return reduce(iadd, terms)


def _tile_scores(
    sums: np.ndarray, first: _Profile, second: _Profile, widths: np.ndarray
) -> np.ndarray:
    _, count, others = first.bands.shape
    mean = np.tensordot(first.bands, second.bands, ((1, 2), (1, 2))) / (others + 1)
    variance = 2 * np.outer(first.energy, second.energy) / (count * others**2)
    # Cross-correlation within a column makes the sums at nearby lags covary. Placing each
    # window's share at its nearest lag overstates that a little.
    nearest = widths[:-1] // 2 + 1
    lags = np.concatenate([[0], nearest, -nearest])
    scores = np.full(mean.shape, -np.inf)
    for total, width in zip(sums, widths, strict=True):
        overlap = (width - np.abs(lags[:, None] + lags)).clip(0)
        terms = first.spectrum @ overlap @ second.spectrum.T
        standard = (total - width * mean) / np.sqrt(variance * terms)
        freedom = width**2 / terms / np.outer(first.skew, second.skew) ** 2
        np.maximum(scores, normal_score(standard, freedom), out=scores)
    return scores


def normal_score(standard: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    """Wilson and Hilferty's normal equivalent of a standardized chi-square variable."""
    spread = np.sqrt(2 / (9 * np.maximum(freedom, 1)))
    return (np.cbrt(1 + 3 * spread * standard) - 1) / spread + spread


def _column_moments(slab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each column's Gram matrix without its diagonal: the band sums, and its cube's trace."""
    length, _, size = slab.shape
    power = np.square(np.abs(scipy.fft.rfft(slab, axis=0))).sum(axis=2, dtype=np.float64)
    bands = scipy.fft.irfft(power, length, axis=0)[1:].T
    values = slab.transpose(1, 0, 2)
    if length <= size:
        gram = (values @ values.mT).astype(np.float64)
        np.einsum("ktt->kt", gram)[...] = 0
        return bands, np.einsum("kst,kst->k", gram @ gram, gram)
    values = values.astype(np.float64, copy=False)
    products, norms = values.mT @ values, np.einsum("kti,kti->kt", values, values)
    returns = np.einsum("kti,kti->kt", values @ products, values)
    cubes = np.einsum("kij,kij->k", products @ products, products)
    return bands, cubes - 3 * np.sum(norms * returns, axis=1) + 2 * np.sum(norms**3, axis=1)
