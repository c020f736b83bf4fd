"""Finding the faulty values of a plain array: set suspects aside, fit again, and score them."""

from dataclasses import replace

import numpy as np

from matdecorr.imputation.runs import Run, painted
from matdecorr.imputation.scales import (
    WorkingScale,
    mean_change,
    observed_mean,
    observed_median,
    signed_cells,
)
from matdecorr.imputation.scan import Scanner
from matdecorr.imputation.spectral import SpectralModel, complete, interpolated, with_margins
from matdecorr.imputation.stuck import stuck_runs

# In standard deviations. A fault inflates the variances that it is measured by, so a lower score
# sets it aside, and the higher one is asked of it once the model is rid of it.
_SUSPECT, _FAULTY = 4.5, 7.0
_MOST_SCANS = 10
_FEWEST_VALUES = 12  # of a cell, for it to have a past to disagree with
# The first model is fitted to values within so many median deviations of their cell's median.
_WINSORIZING = 6.0
# Of Box and Cox. The fourth root shows both a wrong gain among small values and a spike among large
# ones. A series leaves it, and a cell its series' power, for this gain in log-likelihood per value.
_POWERS, _LEAST_GAIN = (0.25, 0.0, 0.5, 1.0), 0.1


def screen(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a (T, p, q) series with gaps: scores that are 0 outside faults, and expected values."""
    is_usable = np.fmin.reduce(values) < np.fmax.reduce(values)
    is_usable &= np.sum(~np.isnan(values), axis=0) >= _FEWEST_VALUES
    if not is_usable.any():
        return np.zeros(values.shape), values
    is_signed, values = signed_cells(values), np.where(is_usable, values, np.nan)
    stuck, step = list(stuck_runs(values, _FAULTY)), _resolution(values)
    rest = np.where(painted(stuck, values.shape) > 0, np.nan, values)
    scale = WorkingScale.fit(rest, is_signed, _best_powers(rest, is_signed, step))
    mean = np.where(np.isnan(rest).all(axis=0), np.nan, observed_mean(rest))
    grain = np.nan_to_num(scale.transform(mean + step) - scale.transform(mean))
    # A gross fault would inflate its cell's unit, and rare counts would have one below a step.
    unit = np.maximum(mean_change(_winsorized(scale.transform(rest))), grain)
    unit = np.where(unit > 0, unit, 1)
    scale = replace(scale, unit=scale.unit * unit)
    scaled, inner = with_margins(scale.transform(rest))
    shifted, clean = _shifted_runs(scaled, grain / unit)
    expected = np.maximum(scale.inverse_transform(clean[inner]), np.where(is_signed, -np.inf, 0))
    # A count that stays at zero is not stuck while less than one is expected of it.
    misses = np.abs(values - expected) / np.where(step > 0, step, np.nan)
    stuck = [run for run in stuck if not np.mean(run.of(misses)) < 1]
    return np.maximum(painted(stuck, values.shape), painted(shifted, scaled.shape)[inner]), expected


def _shifted_runs(values: np.ndarray, grain: np.ndarray) -> tuple[list[Run], np.ndarray]:
    """The runs, and the series with its gaps and suspects replaced by their conditional means."""
    is_seen, clean = ~np.isnan(values), complete(_winsorized(values), 1)[0]
    # Cells of a row that fail together would vouch for each other, as would those of a column. So
    # the first suspects are sought along each axis alone.
    found: list[Run] = []
    for apart in (0, 1):
        found += _pursue(Scanner.fit(clean, is_seen, grain, apart), values, clean, _SUSPECT)[0]
    clean = complete(np.where(painted(found, values.shape) > 0, np.nan, values), 1)[0]
    for least in (_SUSPECT, _FAULTY):
        found, clean = _pursue(Scanner.fit(clean, is_seen, grain), values, clean, least)
    return found, clean


def _pursue(
    scanner: Scanner, values: np.ndarray, guess: np.ndarray, least: float
) -> tuple[list[Run], np.ndarray]:
    """Set the strongest runs aside until none has the `least` score. Results as above."""
    found: list[Run] = []
    is_seen = ~np.isnan(values)
    for turn in range(_MOST_SCANS + 1):
        clean, gaps = np.where(is_seen, values, guess).astype(guess.dtype), np.flatnonzero(~is_seen)
        clean.put(gaps, scanner.model.conditional_mean(clean, gaps))
        if turn == _MOST_SCANS or not (new := list(scanner.strongest(clean, is_seen, least))):
            break
        found += new
        is_seen &= painted(new, values.shape) == 0
    return found, clean


def _best_powers(values: np.ndarray, is_signed: np.ndarray, step: np.ndarray) -> np.ndarray:
    """By Box and Cox's likelihood, with Laplace's law for each value's error given the others."""
    counts, misfits = np.sum(~np.isnan(values) & ~is_signed, axis=0), []
    # Slopes are taken over a step, since that of a square root is infinite at zero.
    raised = values + np.maximum(step, 1e-6 * observed_mean(np.abs(values)))
    for power in _POWERS:
        scale = WorkingScale.fit(values, is_signed, power)
        scaled = scale.transform(values)
        slopes = (scale.transform(raised) - scaled).clip(np.finfo(float).tiny)
        filled = interpolated(scaled).astype(np.float32)
        model = SpectralModel.fit(filled)
        errors = model.precision_times(filled) / model.cell_spectra(model.precisions).mean(axis=0)
        sizes = observed_mean(np.where(np.isnan(values), np.nan, np.abs(errors)))
        misfits.append(np.log(sizes.clip(np.finfo(float).tiny)) - observed_mean(np.log(slopes)))
    totals = np.tensordot(misfits, counts)
    totals[0] -= _LEAST_GAIN * counts.sum()
    misfits[np.argmin(totals)] -= _LEAST_GAIN
    return np.take(_POWERS, np.argmin(misfits, axis=0))


def _winsorized(values: np.ndarray) -> np.ndarray:
    median = observed_median(values)
    deviations = np.where(values == median, np.nan, np.abs(values - median))
    reach = _WINSORIZING * np.nan_to_num(observed_median(deviations))
    return values.clip(median - reach, median + reach)


def _resolution(values: np.ndarray) -> np.ndarray:
    """The step in which each cell moves: its smallest change, short of a lone spike's two."""
    changes = np.abs(np.diff(values, axis=0))
    third = np.partition(np.where(changes > 0, changes, np.inf), 2, axis=0)[2]
    return np.where(np.isfinite(third), third, ~(values % 1 > 0).any(axis=0))
