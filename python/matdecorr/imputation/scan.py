"""Scan statistics for runs of values that are shifted from what the spectral model expects.

A shift of one cell over a window w has the least-squares estimate wᵀQZ / wᵀQw, with variance
1 / wᵀQw. That allows for the cell's own past and future, and for all the other cells. Running sums
of QZ give it for every window. Here the cells of an array are flattened into its second axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from matdecorr.imputation.runs import Run
from matdecorr.imputation.scales import observed_median
from matdecorr.imputation.spectral import SpectralModel, cosine_transform, inverse_cosine_transform

_LENGTH_RATIO = 1.5  # from one window that is scanned to the next
_MEDIAN_DEVIATE = stats.norm.ppf(0.75)
# A run's ends are those with the highest score over this power of the length. Sound cells drift
# further than a Gaussian model allows, and a run would otherwise grow into that drift.
_PARSIMONY = 0.15
# Once the median cell departs from its own past by more than this, scores fall with its square.
_SHARED_EVENT = 2.0
# A fault also shows in the values that it is compared with. So a run waits for a later scan unless
# it has the first share of the highest score in its row and column at the time, and the second
# share of the highest of all.
_RIVAL_SHARE, _TOP_SHARE = 0.8, 0.25


@dataclass(frozen=True)
class Scanner:
    model: SpectralModel
    spreads: np.ndarray  # √(wᵀQw) with the penalty for length, by the window's length less one
    own_precisions: np.ndarray  # of each cell taken alone, by frequency
    own_spreads: np.ndarray
    divisors: dict[int, np.ndarray]  # of the scanned lengths: the spreads that are found in fact

    @classmethod
    def fit(
        cls, values: np.ndarray, is_seen: np.ndarray, grain: np.ndarray, apart: int | None = None
    ) -> "Scanner":
        """To a completed series without gross faults, whose cells move in steps of `grain`."""
        # With this dither, no model can take a cell that seldom moves to be more exact than a step.
        dither = grain / 2 * np.random.default_rng(0).standard_normal(values.shape)
        model, own = (
            SpectralModel.fit(values + dither.astype(values.dtype), apart=apart),
            np.zeros_like(values),
        )
        own[1:] = 1 / model.cell_spectra(1 / model.precisions[1:])
        spreads = _window_spreads(model.cell_spectra(model.precisions))
        sums, counts = _running(model.precision_times(values) * is_seen), _running(is_seen)
        longest, divisors = counts.max() // 2, {}
        steps = int(np.log(longest) / np.log(_LENGTH_RATIO)) + 1
        for n in np.unique(np.geomspace(1, longest, steps).round().astype(int)).tolist():
            sizes = np.where(counts[n:] - counts[:-n] >= n / 2, abs(sums[n:] - sums[:-n]), np.nan)
            divisors[n] = np.fmax(observed_median(sizes) / _MEDIAN_DEVIATE, spreads[n - 1])
        spreads *= np.arange(1, len(spreads) + 1)[:, None] ** _PARSIMONY
        return cls(model, spreads, own, _window_spreads(own), divisors)

    def strongest(self, values: np.ndarray, is_seen: np.ndarray, least: float) -> Iterator[Run]:
        """The runs above the `least` score that no stronger run could have caused.

        The series must hold the model's conditional means wherever it is not seen.
        """
        sums, counts = _running(self.model.precision_times(values) * is_seen), _running(is_seen)
        own = _running(inverse_cosine_transform(self.own_precisions * cosine_transform(values)))
        best, lengths = np.zeros(sums.shape), np.zeros(sums.shape, int)
        for n, divisor in self.divisors.items():
            scores = abs(sums[n:] - sums[:-n]) / divisor
            lengths[:-n][scores > best[:-n]] = n
            np.maximum(best[:-n], scores, out=best[:-n])
        _, p, q = values.shape
        by_row, by_col, top = np.zeros((len(best), p)), np.zeros((len(best), q)), 0.0
        is_tried, above = np.zeros(best.shape, bool), np.flatnonzero(best > least)
        for place in above[np.argsort(-best.take(above))].tolist():
            start, cell = divmod(place, p * q)
            score, stop = best[start, cell], start + lengths[start, cell]
            if score < _TOP_SHARE * top:
                break
            near = slice(max(start - 1, 0), stop + 1)
            rivals = by_row[near, cell // q], by_col[near, cell % q]
            if is_tried[near, cell].any() or score < _RIVAL_SHARE * max(map(np.max, rivals)):
                continue
            is_tried[near, cell] = True
            start, stop = self._refined(sums[:, cell], cell, start, stop)
            others = (counts[stop] > counts[start]) & (np.arange(p * q) != cell)
            departures = abs(own[stop] - own[start]) / self.own_spreads[stop - start - 1]
            event = observed_median(departures[others]) if others.any() else 0
            if (score := score / max(event / _SHARED_EVENT, 1) ** 2) > least:
                is_tried[start:stop, cell] = True
                top = max(top, score)
                for scores in rivals:
                    np.maximum(scores, score, out=scores)
                yield Run(cell, start, stop, score)

    def _refined(self, sums: np.ndarray, cell: int, start: int, stop: int) -> tuple[int, int]:
        """Keep one end of a window, and move the other to where the score is highest; repeat.

        An end may pass the other, since a fault's edge also gives a score to the window beside it.
        """
        longest = max(self.divisors)
        # By the signed distance between the ends, which cannot be zero.
        spreads = self.spreads[:longest, cell]
        spreads = np.concatenate([spreads[::-1], [np.inf], spreads])

        def best_partner(end: int) -> tuple[float, int, int]:
            others = np.arange(max(end - longest, 0), min(end + longest + 1, len(sums)))
            scores = abs(sums[others] - sums[end]) / spreads[others - end + longest]
            return scores.max(), int(others[scores.argmax()]), end

        _, start, stop = max(best_partner(best_partner(end)[1]) for end in (start, stop))
        return min(start, stop), max(start, stop)


def _running(values: np.ndarray) -> np.ndarray:
    """The sums before each time, and after the last."""
    sums = np.cumsum(values.reshape(len(values), -1), axis=0, dtype=np.result_type(values, int))
    return np.pad(sums, ((1, 0), (0, 0)))


def _window_spreads(spectra: np.ndarray) -> np.ndarray:
    """The standard deviation of a sum of 1, 2, ... consecutive values with these spectra."""
    length = len(spectra)
    covariances = fft.irfft(spectra.reshape(length, -1).astype(float), 2 * length, axis=0)[:length]
    covariances[1:] *= 2
    return np.sqrt(covariances.cumsum(axis=0).cumsum(axis=0))
