"""A fitted candidate: a linear rule for the stationary series, in its own coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from matdecorr.autoregression.regression import lagged
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.runtime import slabs
from matdecorr.runtime.jobs import Array, Slabs


class Dynamics(Protocol):
    """A model of `matdecorr.autoregression`, whose docstring explains these members."""

    @property
    def order(self) -> int: ...

    @property
    def parameters(self) -> float: ...

    def refit(self, series: Array) -> "Dynamics": ...

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray: ...

    def describe(self, unit: str) -> str:
        """For a summary, in which one series of the matrix is called a `unit`."""


@dataclass(frozen=True)
class LinearModel:
    """`dynamics` acts on the series' components if there is a `segmentation`, else on its cells."""

    name: str
    dynamics: Dynamics
    segmentation: Segmentation | None = None

    @property
    def order(self) -> int:
        """The past steps that a forecast is given."""
        return max(1, self.dynamics.order)

    @property
    def parameters(self) -> float:
        """Per cell, the transform's included."""
        if self.segmentation is None:
            return self.dynamics.parameters
        p, q = self.segmentation.shape
        return self.dynamics.parameters + (p / q + q / p if min(p, q) > 1 else 0)

    def refit(self, series: Array) -> "LinearModel":
        """New coefficients, for the same transform, blocks and orders."""
        return replace(self, dynamics=self.dynamics.refit(components_of(series, self.segmentation)))

    def paths(self, recent: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
        """The next values of N series, given their last values (steps, N, p, q); zeros before."""
        lags = [components_of(values, self.segmentation) for values in recent[::-1][: self.order]]
        lags += [np.zeros_like(lags[0])] * (self.order - len(lags))
        for _ in range(horizon):
            lags = [self.dynamics.step(lags), *lags[:-1]]
            yield self._in_cells(lags[0], recent.shape[2:])

    def one_step(self, series: np.ndarray, start: int) -> Iterator[np.ndarray]:
        """Forecasts of `series[start:]`, each from its past, in the stretches of `stretches`."""
        components = components_of(series[start - self.order :], self.segmentation)
        lags = lagged(components, self.order)
        for times in stretches(series, start):
            yield self._in_cells(self.dynamics.step([lag[times] for lag in lags]), series.shape[1:])

    def describe(self) -> str:
        return self.dynamics.describe("cell" if self.segmentation is None else "component")

    def _in_cells(self, components: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if self.segmentation is None:
            return components
        return self.segmentation.backward(components).reshape(-1, *shape)


def stretches(series: np.ndarray, start: int) -> list[slice]:
    """Pieces of `series[start:]` small enough to copy."""
    return slabs(len(series) - start, series[start:].size)


def components_of(series: Array, segmentation: Segmentation | None) -> Array:
    if segmentation is None:
        return series
    rows = len(segmentation.rows.basis.mixing)
    return Slabs.of_times(series, "Transforming").transform(
        # TS-PCA sees the matrix as one row.
        lambda stretch: segmentation.forward(stretch.reshape(len(stretch), rows, -1)),
        series.dtype,
        shape=(len(series), *segmentation.shape),
    )
