"""Rotations of the whitened series from which the likelihood can start, and the choice of one.

W squares the lagged covariances, which loses their signs, and it sums mostly noise where the series
is shorter than an axis. The signed starts take the eigenvectors of the lag-1 moments themselves,

    C = sym(Σ Y[t + 1]ᵀ S₀ Y[t]) for the columns,    S = sym(Σ Y[t + 1] C₀ Y[t]ᵀ) for the rows.

The plain one has identities for S₀ and C₀, and suits rows and columns that differ in their average
persistence. The iterated one feeds each result into the other. That is the power method for the
Kronecker product nearest to the lag-1 covariance, which is needed where those averages cancel.
Neither parts components that differ only at longer lags, as W does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd

import numpy as np

from matdecorr.autoregression.cells import MAX_ORDER, longest_order
from matdecorr.decorrelation.stretches import stretches_of
from matdecorr.decorrelation.transform.cell_likelihood import Flags, fit_cells, held_out_errors
from matdecorr.decorrelation.transform.descent import Pair
from matdecorr.decorrelation.transform.leftover import leaves_dependence
from matdecorr.decorrelation.transform.moments import Moment, eigenvectors, moment_matrix
from matdecorr.runtime.products import mix_rows
from matdecorr.runtime.slabbed import SlabbedSeries

# Where there is a Kronecker product to find, the power method finds it in about five steps.
_MOST_POWER_STEPS = 8
# It has settled when a step raises the held-out covariance that it explains by less than the
# first factor, or the covariance in the training times by less than the second.
_LEAST_GROWTH, _LEAST_OWN_GROWTH = 1.05, 1.005
# A start is judged by so many evenly spaced components of each axis, which costs little.
_JUDGED = 128
# A significant gain is this many standard errors, because it is the best of three that is tested.
_STANDARD_ERRORS = 3
# Starts can be the same but for an error of this size, which must not decide between them.
_ROUNDING = 1e-6
# Components that are mixed evenly show no dependence either. So a start has found them only if it
# also explains this share of the variance.
_CLEAR_GAIN = 0.05
_LABEL = "Choosing a start"

# For each axis, the matrix whose eigenvectors are its start, or None if it is not rotated.
Matrices = tuple[np.ndarray | None, ...]


@dataclass(frozen=True)
class Start:
    """A rotation for each axis. A 1 × 1 identity leaves its axis as it is."""

    name: str
    rotations: Pair  # from all the time steps
    trained: Pair  # from those before the split
    gain: float  # the share of the held-out variance that it explains, beyond no rotation at all
    helps: Flags  # whether the axis's rotation adds enough to that gain


@dataclass(frozen=True)
class _Candidate:
    name: str
    trained: Matrices
    on_all_times: Callable[[], Matrices]


def published_start(series: SlabbedSeries, moment: Moment, fixed: Flags) -> Start:
    """The eigenvectors of W, for a series too short to hold any of it out."""
    rotations = _rotations(_moment_matrices(series, moment, fixed))
    return Start("W", rotations, rotations, 0.0, (False, False))


def choose_start(
    series: SlabbedSeries, split: int, moment: Moment, fixed: Flags, weak: Flags, *, is_costly: bool
) -> Start:
    """The start whose components, each with its own AR, best forecast the times from `split` on.

    Where each `is_costly`, the signed ones come first, and one that has found the components is
    taken at once.
    """
    best: tuple[_Candidate, Pair, np.ndarray] | None = None
    none = np.eye(1)
    unrotated = _relative_errors(series, split, none, none)
    for candidate in _candidates(series, split, moment, fixed, is_costly):
        rotations = _rotations(candidate.trained)
        errors = _relative_errors(series, split, *rotations)
        if best is None or errors.mean() < best[2].mean() - _ROUNDING:
            best = candidate, rotations, errors
            has_found = np.mean(unrotated - errors) > _CLEAR_GAIN
            if is_costly and has_found and not leaves_dependence(series, *rotations):
                break
    assert best is not None
    candidate, (left, right), errors = best
    gain = float(np.mean(unrotated - errors))
    # To leave an axis mixed makes links that the model does not have, so any gain will do. But W
    # makes links by picking out chance dependence, and a weak axis can fit much noise.
    rows, cols = (
        _is_gain(
            _relative_errors(series, split, *without) - errors,
            strictly=is_weak or candidate.name == "W",
        )
        for without, is_weak in zip(((none, right), (left, none)), weak, strict=True)
    )
    rotations = _rotations(candidate.on_all_times())
    return Start(candidate.name, rotations, (left, right), gain, (rows, cols))


def lag_one_moment(columns: SlabbedSeries, weights: np.ndarray | None = None) -> np.ndarray:
    """sym(Σ Y[t + 1]ᵀ S₀ Y[t]). The `weights` S₀ have unit norm, as has the default identity."""
    _, p, q = columns.shape

    def products(stretch: np.ndarray) -> tuple[np.ndarray]:
        later = stretch[1:] if weights is None else mix_rows(stretch[1:], weights)
        return (later.reshape(-1, q).T @ stretch[:-1].reshape(-1, q),)

    (total,) = columns.sum_overlapping(products, _LABEL)
    return (total + total.T) / (2 * p**0.5 if weights is None else 2)


def _candidates(
    series: SlabbedSeries, split: int, moment: Moment, fixed: Flags, is_costly: bool
) -> Iterator[_Candidate]:
    head, tail = series.during(slice(split)), series.during(slice(split - 1, None))

    def published() -> _Candidate:
        on_all_times = partial(_moment_matrices, series, moment, fixed)
        return _Candidate("W", _moment_matrices(head, moment, fixed), on_all_times)

    if not is_costly:
        yield published()
    trained, held_out = (_for_free_axes(lag_one_moment, part, fixed) for part in (head, tail))
    whole = tuple(None if a is None else a + b for a, b in zip(trained, held_out, strict=True))
    yield _Candidate("signed", trained, lambda: whole)
    if not any(fixed) and min(series.shape[1:]) > 1:
        yield _iterated(series, split, [np.asarray(x) for x in trained], held_out)
    if is_costly:
        yield published()


def _iterated(
    series: SlabbedSeries, split: int, matrices: list[np.ndarray], held_out: Matrices
) -> _Candidate:
    """Continue from the plain moment that stands out more from its noise, which grows with size."""
    axes, length = (series.transposed(), series), series.shape[0]
    axis = int(np.argmax([np.linalg.norm(matrix) / len(matrix) for matrix in matrices]))
    confirmed = float(np.vdot(_unit(matrices[axis]), np.asarray(held_out[axis])))
    for _ in range(_MOST_POWER_STEPS):
        explained = np.linalg.norm(matrices[axis])
        weights, axis = _unit(matrices[axis]), 1 - axis
        matrices[axis], later = (
            lag_one_moment(axes[axis].during(times), weights)
            for times in (slice(split), slice(split - 1, None))
        )
        before, confirmed = confirmed, float(np.vdot(_unit(matrices[axis]), later))
        # While the iterate is mostly noise, the held-out times show little of what it explains.
        expected = np.linalg.norm(matrices[axis]) * (length - split) / (split - 1)
        if expected / 2 < confirmed < _LEAST_GROWTH * before:
            break
        if np.linalg.norm(matrices[axis]) < _LEAST_OWN_GROWTH * explained:
            break

    def on_all_times() -> Matrices:
        result = list(matrices)
        for each in (1 - axis, axis):
            result[each] = lag_one_moment(axes[each], _unit(result[1 - each]))
        return tuple(result)

    return _Candidate("iterated signed", tuple(matrices), on_all_times)


def _unit(matrix: np.ndarray) -> np.ndarray:
    return matrix / (np.linalg.norm(matrix) or 1)


def _moment_matrices(series: SlabbedSeries, moment: Moment, fixed: Flags) -> Matrices:
    # The training times may be fewer than the lags.
    moment = Moment(min(moment.lags, series.shape[0] - 2), moment.function, moment.threshold)
    # The other kinds of W are summed directly, at a cost that is linear in T as it is.
    stretches = stretches_of(series, moment.lags) if moment.is_plain else [slice(None)]

    def summed(columns: SlabbedSeries) -> np.ndarray:
        return reduce(iadd, (moment_matrix(columns.during(times), moment) for times in stretches))

    return _for_free_axes(summed, series, fixed)


def _for_free_axes(
    function: Callable[[SlabbedSeries], np.ndarray], series: SlabbedSeries, fixed: Flags
) -> Matrices:
    axes = zip((series.transposed(), series), fixed, strict=True)
    return tuple(
        None if skip else function(x).astype(series.storage, copy=False) for x, skip in axes
    )


def _rotations(matrices: Matrices) -> Pair:
    left, right = (np.eye(1) if x is None else eigenvectors(x)[1].T for x in matrices)
    return left, right


def _relative_errors(
    series: SlabbedSeries, split: int, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """At each held-out time, the squared one-step error of the components over their square.

    A likelihood would not do here: the whitening has seen the held-out times, so a rotation that
    fits the noise in the training variances would seem to fit theirs too.
    """
    samples = []
    for rotation, size in zip((left, right), series.shape[1:], strict=True):
        count = min(size, _JUDGED)
        chosen = (2 * np.arange(count) + 1) * size // (2 * count)
        samples.append(
            rotation[chosen] if len(rotation) == size else chosen[:, None] == np.arange(size)
        )
    orders = sorted({1, longest_order(split, MAX_ORDER)})

    def squares(slab: np.ndarray) -> tuple[np.ndarray]:
        fits = (fit_cells(slab[:split], order)[0] for order in orders)
        parts = [slab[split:], *(held_out_errors(slab, fit, split) for fit in fits)]
        return (np.stack([np.einsum("tij,tij->t", x, x, dtype=np.float64) for x in parts]),)

    (total,) = series.mixed(samples[0], samples[1], series.storage).sum(squares, _LABEL)
    # A time step at which all is calm must not count for more than the others.
    errors = total[1:] / np.maximum(total[0], max(total[0].mean() / 2, 1e-30))
    return errors[np.argmin(errors.mean(axis=1))]


def _is_gain(gains: np.ndarray, *, strictly: bool) -> bool:
    margin = _STANDARD_ERRORS * gains.std(ddof=1) / len(gains) ** 0.5 if strictly else 0.0
    return bool(gains.mean() > max(_ROUNDING, margin))
