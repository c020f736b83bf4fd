"""Finding the faulty values of a plain array: set suspects aside, fit again, and score them."""

import numpy as np

from matdecorr.imputation.layout import sample_of
from matdecorr.imputation.runs import Run, painted
from matdecorr.imputation.scales import POWERS, WorkingScale, observed_mean, signed_cells
from matdecorr.imputation.scan import Scan
from matdecorr.imputation.spectral import SpectralModel, complete, interpolated, with_margins
from matdecorr.imputation.stuck import stuck_runs

# In standard deviations. A fault inflates the variances that it is measured by, so a lower score
# sets it aside, and the higher one is asked of it once the model is rid of it.
_SUSPECT, _FAULTY = 4.5, 6.0
_MOST_ROUNDS = 8
_FEWEST_VALUES = 12  # of a cell, for it to have a past to disagree with
# No cell is taken to be more exact than this share of its mean change.
_FINEST_GRAIN = 0.1


def screen(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a (T, p, q) series with gaps: scores that are 0 outside faults, and expected values."""
    is_usable = np.fmin.reduce(values) < np.fmax.reduce(values)
    is_usable &= np.sum(~np.isnan(values), axis=0) >= _FEWEST_VALUES
    if not is_usable.any():
        return np.zeros(values.shape), values
    is_signed, values = signed_cells(values), np.where(is_usable, values, np.nan)
    stuck = painted(stuck_runs(values, _FAULTY), values.shape)
    values[stuck > 0] = np.nan
    step = _resolution(values)
    scale = WorkingScale.fit(values, is_signed, _best_power(values, is_signed, step))
    mean = observed_mean(values)
    grain = np.maximum(scale.transform(mean + step) - scale.transform(mean), _FINEST_GRAIN)
    scaled, inner = with_margins(scale.transform(values))
    shifted, clean = _shifted_runs(scaled, grain)
    scores = np.maximum(stuck, painted(shifted, scaled.shape)[inner])
    expected = scale.inverse_transform(clean[inner])
    return scores, np.where(is_signed, expected, expected.clip(0))


def _shifted_runs(values: np.ndarray, grain: np.ndarray) -> tuple[list[Run], np.ndarray]:
    """The runs, and the series with its gaps and suspects replaced by their conditional means."""
    suspects: list[Run] = []
    clean, is_seen = complete(values, 1)[0], ~np.isnan(values)
    for turn in range(_MOST_ROUNDS + 1):
        model = SpectralModel.fit(clean)
        gaps = np.flatnonzero(~is_seen)
        clean.put(gaps, model.conditional_mean(clean, gaps))
        scan = Scan.of(model, clean, is_seen, grain)
        if turn == _MOST_ROUNDS or not (found := list(scan.strongest(_SUSPECT))):
            break
        suspects += found
        is_new = is_seen & (painted(found, values.shape) > 0)
        is_seen &= ~is_new
        # The model would keep a part of any fault that it was fitted to, so it must not see them.
        clean = interpolated(np.where(is_new, np.nan, clean))
        gaps = np.flatnonzero(~is_seen)
        clean.put(gaps, SpectralModel.fit(clean).conditional_mean(clean, gaps))
    errors = (values - clean).reshape(len(values), -1)
    shifts = (observed_mean(errors[run.start : run.stop, run.cell]) for run in suspects)
    scored = (x._replace(score=scan.score(x, y)) for x, y in zip(suspects, shifts, strict=True))
    return [run for run in scored if run.score > _FAULTY], clean


def _best_power(values: np.ndarray, is_signed: np.ndarray, step: np.ndarray) -> float:
    """By Box and Cox's likelihood on a sample of cells, with Laplace's law for the error of each
    value given all the others."""
    cells = sample_of(~np.isnan(values))
    sample, signs = values[:, *cells], is_signed[cells]
    counts = np.sum(~np.isnan(sample), axis=0)
    # Slopes are taken over a step, since that of a square root is infinite at zero.
    raised = sample + np.maximum(step[cells], 1e-6 * observed_mean(np.abs(sample)))

    def misfit(power: float) -> float:
        scale = WorkingScale.fit(sample, signs, power)
        scaled, inner = with_margins(scale.transform(sample))
        clean = complete(scaled, 1)[0]
        model = SpectralModel.fit(clean)
        errors = model.precision_times(clean) / model.cell_spectra(model.precisions).mean(axis=0)
        sizes = observed_mean(np.abs(errors) + 0 * scaled) + _FINEST_GRAIN / 10
        return np.sum(counts * np.log(sizes)) - np.nansum(
            np.log(scale.transform(raised) - scaled[inner])
        )

    return 1.0 if signs.all() else min(POWERS, key=misfit)


def _resolution(values: np.ndarray) -> np.ndarray:
    """The step in which each cell moves: its smallest change, short of a lone spike's two."""
    changes = np.abs(np.diff(values, axis=0))
    third = np.partition(np.where(changes > 0, changes, np.inf), 2, axis=0)[2]
    return np.where(np.isfinite(third), third, ~(values % 1 > 0).any(axis=0))
