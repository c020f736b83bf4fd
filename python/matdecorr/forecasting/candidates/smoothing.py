"""Models that follow a moving level, trend and seasons: in the cells, or in a basis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from matdecorr.autoregression.smoothing import SmoothingRegression, fit_smoothing
from matdecorr.forecasting.candidates.base import can_transform
from matdecorr.forecasting.candidates.bases import Bases, BasisFinder
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.streams import Batch
from matdecorr.runtime.jobs import Array

# A state is as large as dozens of time steps. From this many values up, those of all the candidates
# would decide the peak of memory, so the few that earn a weight are run a second time.
_RESTARTED_SIZE = 2**25


@dataclass(frozen=True)
class SmoothingModel:
    """A fitted `Smoothing`. Its forecasts are of the cleaned values of its stream."""

    name: str
    is_log: bool
    bases: Bases | None
    regression: SmoothingRegression

    @property
    def is_started(self) -> bool:
        return self.regression.length > 0

    def updated(self, batch: Batch, seasons: Seasons) -> "SmoothingModel":
        components = _components(batch, self.bases)
        return replace(self, regression=self.regression.extended(components, seasons))

    def refit(self, batch: Batch, seasons: Seasons) -> "SmoothingModel":
        """New coefficients in the same basis, from all the values."""
        components, loadings = _components(batch, self.bases), _loadings(self.bases)
        _, regression = fit_smoothing(components, seasons, len(components), loadings, batch.ties)
        return replace(self, regression=regression)

    def forecast(self, steps: Sequence[int], seasons: Seasons) -> np.ndarray:
        """(steps, cells)."""
        return _cells(self.regression.forecast(steps, seasons), self.bases)

    def one_step(self, batch: Batch, seasons: Seasons) -> np.ndarray:
        """The forecast of each of all the values (T, cells) from those before it."""
        components = _components(batch, self.bases)
        unseen = self.regression.unstarted()
        found = unseen.forecasts_along(components, range(len(components)), [1], seasons)
        return _cells(found[:, 0], self.bases)


@dataclass(frozen=True)
class Smoothing:
    """A candidate of `model="auto"`: one basis, on the values or on their logarithms."""

    name: str  # which model files hold, so it never changes
    description: str
    find_bases: Callable[[BasisFinder], Bases] | None = None
    is_log: bool = False

    @property
    def decorrelates(self) -> bool:
        return self.find_bases is BasisFinder.decorrelating

    @property
    def is_cellwise(self) -> bool:
        return self.find_bases is None

    def suits(self, shape: tuple[int, ...]) -> bool:
        """Whether a series of this shape can have the basis, and it differs from the cells."""
        if self.decorrelates:
            return can_transform(shape)
        return self.find_bases is None or can_transform((np.inf, *shape[1:]))

    def fit(
        self,
        batch: Batch,
        finder: BasisFinder,
        seasons: Seasons,
        origins: np.ndarray,
        steps: Sequence[int],
        cells: np.ndarray,
    ) -> tuple[SmoothingModel, np.ndarray]:
        """The model of all the values, and forecasts (origins, steps, cells) to validate it by.

        Those come from coefficients, and bases, that know nothing after the first origin. The
        model of a very large series comes without its state, and must be `updated` with the batch.
        """
        bases, split = self.find_bases and self.find_bases(finder), int(origins[0])
        components = _components(batch, bases)
        is_small = components.size < _RESTARTED_SIZE
        early, final = fit_smoothing(
            components, seasons, split, _loadings(bases), batch.ties, keeps_state=is_small
        )
        trial = early.forecasts_along(
            components[split:], (origins - split).tolist(), steps, seasons
        )
        del components, early
        model = SmoothingModel(self.name, self.is_log, bases, final)
        return model, _cells(trial, bases)[..., cells]


def _components(batch: Batch, bases: Bases | None) -> Array:
    return batch.own() if bases is None else bases.forward(batch.shared)


def _loadings(bases: Bases | None) -> np.ndarray | None:
    return None if bases is None else bases.loadings()


def _cells(components: np.ndarray, bases: Bases | None) -> np.ndarray:
    return components if bases is None else bases.backward(components)
