"""Scan statistics for runs of values that are shifted from what the spectral model expects.

A shift of one cell over a window w has the least-squares estimate wᵀQZ / wᵀQw, with variance
1 / wᵀQw. That allows for the cell's own past and future, and for all the other cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, stats

from matdecorr.imputation.runs import Run
from matdecorr.imputation.spectral import SpectralModel, cosine_transform, inverse_cosine_transform

_LENGTH_RATIO = 1.5  # from one window that is scanned to the next
_MEDIAN_DEVIATE = stats.norm.ppf(0.75)
# Once the median cell departs from its own past by more than this, scores fall in proportion.
_SHARED_EVENT = 1.5
# A fault shows in the cells that are compared with it, so a run waits for a later round unless it
# reaches this share of the highest score in its row and column at the time.
_RIVAL_SHARE = 0.8


@dataclass(frozen=True)
class _Windows:
    """Estimates of shifts from sums over windows. Arrays have a column for each cell."""

    sums: np.ndarray  # of QZ, before each time
    information: np.ndarray  # wᵀQw, by the window's length less one

    @classmethod
    def of(cls, weighted: np.ndarray, inverse_spectra: np.ndarray) -> "_Windows":
        length = len(weighted)
        lagged = fft.irfft(inverse_spectra.reshape(length, -1).astype(float), 2 * length, axis=0)
        lagged[0] /= 2
        sums = np.cumsum(weighted.reshape(length, -1), axis=0, dtype=float)
        return cls(np.pad(sums, ((1, 0), (0, 0))), 2 * lagged[:length].cumsum(0).cumsum(0))

    def scores(self, length: int) -> np.ndarray:
        """The absolute standardized shift of each window of this length, by its start."""
        return (
            np.abs(self.sums[length:] - self.sums[:-length]) / self.information[length - 1] ** 0.5
        )


@dataclass(frozen=True)
class Scan:
    shape: tuple[int, int]
    joint: _Windows  # given everything else
    alone: _Windows  # given only the cell's own past and future
    counts: np.ndarray  # of the values that count, before each time
    grain: np.ndarray  # the smallest change that each cell can show
    longest: int

    @classmethod
    def of(
        cls, model: SpectralModel, clean: np.ndarray, is_seen: np.ndarray, grain: np.ndarray
    ) -> "Scan":
        """Of a series that the model has completed wherever it is not seen."""
        own = np.zeros_like(clean)
        own[1:] = 1 / model.cell_spectra(1 / model.precisions[1:])
        alone = _Windows.of(inverse_cosine_transform(own * cosine_transform(clean)), own)
        weighted = model.precision_times(clean) * is_seen
        joint = _Windows.of(weighted, model.cell_spectra(model.precisions))
        counts = np.pad(np.cumsum(is_seen.reshape(len(clean), -1), axis=0), ((1, 0), (0, 0)))
        return cls(clean.shape[1:], joint, alone, counts, grain.ravel(), counts.max() // 2)

    def strongest(self, threshold: float) -> Iterator[Run]:
        """Runs that score above the threshold, and that no stronger run could have caused."""
        best, lengths = np.zeros(self.counts.shape), np.zeros(self.counts.shape, int)
        for length, discount in self._discounts.items():
            scores = self.joint.scores(length) * discount / self._event(length)[:, None]
            lengths[: len(scores)][scores > best[: len(scores)]] = length
            np.maximum(best[: len(scores)], scores, out=best[: len(scores)])
        by_row, by_col = (np.zeros((len(best), n)) for n in self.shape)
        is_taken = np.zeros(best.shape, bool)
        above = np.flatnonzero(best > threshold)
        for start, cell in zip(
            *np.divmod(above[np.argsort(-best.take(above))], best.shape[1]), strict=True
        ):
            score, (row, col) = best[start, cell], divmod(cell, self.shape[1])
            near = slice(max(start - 1, 0), start + lengths[start, cell] + 1)
            rival = max(by_row[near, row].max(), by_col[near, col].max())
            if score >= _RIVAL_SHARE * rival and not is_taken[near, cell].any():
                is_taken[near, cell] = True
                for scores in (by_row[near, row], by_col[near, col]):
                    np.maximum(scores, score, out=scores)
                yield Run(cell, *self._refined(cell, start, start + lengths[start, cell]), score)

    def score(self, run: Run, shift: float) -> float:
        """Of a run whose values were set aside, and differ by `shift` from their replacements."""
        length = run.stop - run.start
        nearest = min(self._discounts, key=lambda x: abs(np.log(x / length)))
        deviate = abs(shift) * self.joint.information[length - 1, run.cell] ** 0.5
        return deviate * self._discounts[nearest][run.cell]

    @cached_property
    def _discounts(self) -> dict[int, np.ndarray]:
        """By length, each cell's factor for scores that vary more than the model says, and for
        the error of rounding to its grain."""
        count = int(np.log(self.longest) / np.log(_LENGTH_RATIO)) + 1
        discounts = {}
        for length in np.unique(np.geomspace(1, self.longest, count).round().astype(int)).tolist():
            spread = _median(self._where_seen(self.joint.scores(length)), 0) / _MEDIAN_DEVIATE
            rounding = self.joint.information[length - 1] * (self.grain / 2) ** 2 / length
            discounts[length] = (np.fmax(spread, 1) ** 2 + rounding) ** -0.5
        return discounts

    def _event(self, length: int) -> np.ndarray:
        """For each window, the factor by which it is unusual for most cells; at least 1."""
        scores = self._where_seen(self.alone.scores(length))
        has_others = np.sum(~np.isnan(scores), axis=1) > 1
        return np.where(has_others, np.fmax(_median(scores, 1) / _SHARED_EVENT, 1), 1)

    def _where_seen(self, scores: np.ndarray) -> np.ndarray:
        length = len(self.counts) - len(scores)
        return np.where(
            2 * (self.counts[length:] - self.counts[:-length]) >= length, scores, np.nan
        )

    def _refined(self, cell: int, start: int, stop: int) -> tuple[int, int]:
        """Move each end of a window in turn to where its score is highest."""
        sums, spreads = self.joint.sums[:, cell], self.joint.information[:, cell] ** 0.5
        sign, reach = np.sign(sums[stop] - sums[start]), min(2 * (stop - start), self.longest)
        for _ in range(2):
            later = sums[start + 1 :][:reach] - sums[start]
            stop = start + 1 + int(np.argmax(sign * later / spreads[: len(later)]))
            earlier = sums[stop] - sums[stop - 1 :: -1][:reach]
            start = stop - 1 - int(np.argmax(sign * earlier / spreads[: len(earlier)]))
        return start, stop


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """The lower median of those that are not NaN. NumPy's own is slow, and warns of none."""
    middle = (np.sum(~np.isnan(values), axis, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(values, axis), middle, axis).squeeze(axis)
