"""Cell autoregressions plus ridge-shrunk links from every cell's last value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.pooled import PooledAR
from matdecorr.autoregression.stability import growth_rate
from matdecorr.runtime import threads
from matdecorr.runtime.jobs import Array, Slabs

# Ridge penalties tried, in units of the mean eigenvalue of the regressors' Gram matrix.
_PENALTIES = np.geomspace(1e-3, 1e3, 49)
# The links' degrees of freedom, at most, as a share of the observations.
_LARGEST_FREEDOM = 1 / 3
# After so many halvings, next to nothing is left of the links.
_HALVINGS = 8
# Among more cells than this, the links come from so many latest time steps, since their cost grows
# with the cube of that number.
_LONGEST_WIDE = 1000


@dataclass(frozen=True)
class LinkedAR:
    """x[t] = cells(past) + vec(x[t - 1]) @ basis @ loadings. The links have rank below T."""

    cells: PooledAR
    basis: np.ndarray  # (pq, rank)
    loadings: np.ndarray  # (rank, pq)
    freedom: float

    @classmethod
    def fit(cls, series: Array, order: int) -> "LinkedAR":
        """Fit the links to the cells' residuals, the penalty by generalized cross-validation."""
        (model,) = Slabs.whole(series, "Fitting the links").map(cls._fit, lambda _: (order,))
        return model

    @classmethod
    def _fit(cls, series: np.ndarray, order: int) -> "LinkedAR":
        cells = PooledAR.estimate(series, order)
        if series[0].size > _LONGEST_WIDE:
            series = series[-_LONGEST_WIDE - order :]
        count = len(series) - order
        last = series[order - 1 : -1].reshape(count, -1).astype(np.float64, copy=False)
        residuals = _core.filter_cells(series, cells.coefficients, threads=threads())
        residuals = residuals[order:].reshape(count, -1)

        wide = last.shape[1] > count
        energy, vectors = np.linalg.eigh(last @ last.T if wide else last.T @ last)
        kept = energy > 1e-10 * energy[-1]
        energy, vectors = energy[kept], vectors[:, kept]
        basis = last.T @ vectors / np.sqrt(energy) if wide else vectors
        # With more cells than time steps, the last two factors alone would make a pq × pq matrix.
        cross = np.linalg.multi_dot([basis.T, last.T, residuals])

        penalties = _PENALTIES[:, None] * energy.mean()
        share = energy / (energy + penalties)
        explained = (share * (2 - share)) @ (np.sum(cross**2, axis=1) / energy)
        freedom = share.sum(axis=1)
        error = (np.sum(residuals**2) - explained) / (count - freedom) ** 2
        # Taking out a mean or a season lets a near-interpolation look perfect to this criterion.
        best = np.argmin(np.where(freedom <= _LARGEST_FREEDOM * count, error, np.inf))
        loadings = cross / (energy + penalties[best])[:, None]
        return cls(cells, basis, loadings, float(freedom[best]))._stabilized()

    @property
    def order(self) -> int:
        return self.cells.order

    @property
    def parameters(self) -> float:
        return self.cells.parameters + self.freedom

    def refit(self, series: Array) -> "LinkedAR":
        return self.fit(series, self.order)

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        links = lags[0].reshape(len(lags[0]), -1) @ self.basis @ self.loadings
        return self.cells.step(lags) + links.reshape(lags[0].shape)

    def describe(self, unit: str) -> str:
        return f"{self.cells.describe(unit)}, with shrunk links"

    def _stabilized(self) -> "LinkedAR":
        """Halve the links until the model is stable, as it is without them."""
        model, shape = self, self.cells.coefficients.shape[1:]
        for _ in range(_HALVINGS):
            if growth_rate(model.step, self.order, shape) < 1:
                break
            model = LinkedAR(self.cells, self.basis, model.loadings / 2, model.freedom / 2)
        return model
