"""The named models, each a linear rule for the stationary series in its own coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from matdecorr.autoregression import CellAR, LinkedAR
from matdecorr.autoregression.cells import AIC_PENALTY, hannan_quinn_penalty
from matdecorr.autoregression.regression import lagged
from matdecorr.decorrelation.panel import fill_times
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.forecasting.blocks import BlockModel, Plan
from matdecorr.runtime import slabs


@dataclass(frozen=True)
class Model:
    """`dynamics` acts on the series' components if there is a `segmentation`, else on its cells."""

    name: str
    dynamics: CellAR | LinkedAR | BlockModel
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

    def refit(self, series: np.ndarray) -> "Model":
        """New coefficients, for the same transform, blocks and orders."""
        return replace(self, dynamics=self.dynamics.refit(encode(series, self.segmentation)))

    def paths(self, recent: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
        """The next values of N series, given their last values (steps, N, p, q); zeros before."""
        lags = [encode(values, self.segmentation) for values in recent[::-1][: self.order]]
        lags += [np.zeros_like(lags[0])] * (self.order - len(lags))
        for _ in range(horizon):
            lags = [self.dynamics.step(lags), *lags[:-1]]
            yield self._decode(lags[0], recent.shape[2:])

    def one_step(self, series: np.ndarray, start: int) -> Iterator[np.ndarray]:
        """Forecasts of `series[start:]`, each from its past, in the stretches of `stretches`."""
        components = encode(series[start - self.order :], self.segmentation)
        lags = lagged(components, self.order)
        for times in stretches(series, start):
            yield self._decode(self.dynamics.step([lag[times] for lag in lags]), series.shape[1:])

    def _decode(self, components: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if self.segmentation is None:
            return components
        return self.segmentation.backward(components).reshape(-1, *shape)


def stretches(series: np.ndarray, start: int) -> list[slice]:
    """Pieces of `series[start:]` small enough to copy."""
    return slabs(len(series) - start, series[start:].size)


def encode(series: np.ndarray, segmentation: Segmentation | None) -> np.ndarray:
    if segmentation is None:
        return series
    # TS-PCA sees the matrix as one row.
    series = series.reshape(len(series), len(segmentation.rows.basis.mixing), -1)
    components = np.empty((len(series), *segmentation.shape), series.dtype)
    fill_times(components, lambda times: segmentation.forward(series[times]), series.size)
    return components


def baseline_plan(name: str, order: int | None, mar_method: str) -> Plan:
    # A needless lag of a MAR leaves its factors unidentified. They then fit noise like the top
    # singular vectors of an m² × n² matrix: as (m + n)² parameters, up to twice their number.
    penalty = AIC_PENALTY * (2 if name == "mar" else 1)
    return Plan(order, penalty, mar_method, as_vector=name == "var", whole=True)


def fit_baseline(name: str, series: np.ndarray, order: int | None, mar_method: str) -> Model:
    """The model "ar", "var" or "mar" of the series as it is, its order by AIC unless given."""
    if name == "ar":
        cells = CellAR.select(series) if order is None else CellAR.fit(series, order)
        return Model(name, BlockModel(cells, ()))
    tiles = np.array([[0, 0, *series.shape[1:]]])
    return Model(name, BlockModel.fit(series, tiles, baseline_plan(name, order, mar_method)))


def fit_blocks(
    name: str, series: np.ndarray, segmentation: Segmentation, order: int | None, mar_method: str
) -> Model:
    """Block models, a joint one's order by the Hannan-Quinn criterion unless given.

    Among many blocks, AIC would let too many parameters in by chance.
    """
    plan = Plan(order, hannan_quinn_penalty(len(series)), mar_method)
    dynamics = BlockModel.fit(encode(series, segmentation), segmentation.tiles(), plan)
    return Model(name, dynamics, segmentation)
