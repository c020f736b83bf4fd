"""Matrix autoregressions (Chen, Xiao and Yang 2021), for a batch of series of one shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr.autoregression.regression import lag_gram, lagged, root, solve_normal
from matdecorr.autoregression.stability import (
    damping,
    explosive_radius,
    growth_rate,
    spectral_radius,
)
from matdecorr.runtime import option, progress, require_memory

# The most sweeps, and the share of their size by which the fitted values must move for one more.
_EXACT = (200, 1e-7)
_WARM = (200, 1e-4)
_ROUGH = (10, 1e-2)
# Above this size, power iteration is cheaper than the eigenvalues of the companion matrix.
_COMPANION_SIZE = 200


@dataclass(frozen=True)
class MAR:
    """x[t] = Σ_k left[k - 1] @ x[t - k] @ right[k - 1].T, for series (T, B, m, n).

    `method` is "ls" for least squares, or "mle" for Gaussian maximum likelihood with a
    Kronecker product as the innovations' covariance.
    """

    left: np.ndarray  # (B, order, m, m)
    right: np.ndarray  # (B, order, n, n)
    method: str

    @classmethod
    def fit(
        cls,
        series: np.ndarray,
        order: int,
        method: str = "ls",
        *,
        rough: bool = False,
        start: np.ndarray | None = None,
    ) -> "MAR":
        """Alternate between the two factors, each a linear regression given the other.

        A `rough` fit is good enough to choose an order. `start` holds the right factors of an
        earlier fit, which is then only brought well within its sampling error.
        """
        sweeps, tolerance = _ROUGH if rough else _EXACT if start is None else _WARM
        _, batch, m, n = series.shape
        require_memory(
            8.0 * (3 * order + 5) * batch * m * n * min(len(series), 2 * (order + 1) * m * n),
            f"A MAR({order}) of {m:,} × {n:,} series",
            f"Use {option('model', 'auto')} or {option('order', 'auto')}.",
        )
        stacked = _observations(series, order)
        by_rows = np.ascontiguousarray(stacked.transpose(0, 1, 3, 2, 4))
        by_cols = np.ascontiguousarray(stacked.transpose(0, 1, 4, 2, 3))
        del stacked
        left = np.zeros((batch, order, m, m))
        right = np.tile(np.eye(n), (batch, order, 1, 1)) if start is None else start.copy()
        active, previous, weight = np.arange(batch), np.zeros(()), None
        with progress("Fitting a MAR") as report:
            for sweep in range(sweeps):
                left[active], _, weight = _regress(by_rows, right[active], weight, method)
                right[active], fitted, weight = _regress(by_cols, left[active], weight, method)
                moving = _energy(fitted - previous) > tolerance**2 * _energy(fitted)
                if not moving.any():
                    break
                previous = fitted
                if not moving.all():
                    active, previous = active[moving], previous[moving]
                    by_rows, by_cols = by_rows[moving], by_cols[moving]
                    weight = None if weight is None else weight[moving]
                report(sweep / sweeps)
        model = cls(left, right, method)
        left *= damping(model._radius(), order)[..., None, None]
        return model

    @property
    def order(self) -> int:
        return int(self.left.shape[1])

    @property
    def parameters(self) -> float:
        m, n = self.left.shape[2], self.right.shape[2]
        return self.order * (m * m + n * n - 1) / (m * n)

    def effective_parameters(self, errors: np.ndarray) -> np.ndarray:
        """Per cell of each series, given its residuals (N, B, m, n).

        The left factor is a regression that takes each column for an observation. Correlated
        columns are worth fewer, so least squares overfits as if it had more parameters.
        """
        _, batch, m, n = errors.shape
        if self.method == "mle":
            return np.full(batch, self.parameters)
        inflated = m * m * _design_effect(errors) + n * n * _design_effect(errors.mT)
        return self.order * (inflated - 1) / (m * n)

    def refit(self, series: np.ndarray) -> "MAR":
        return self.fit(series, self.order, self.method, start=self.right)

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        count, batch, m, n = lags[0].shape
        total = np.zeros((batch, m, count * n))
        for k in range(self.order):
            mixed = lags[k].transpose(1, 2, 0, 3).reshape(batch, -1, n) @ self.right[:, k].mT
            total += self.left[:, k] @ mixed.reshape(batch, m, -1)
        return total.reshape(batch, m, count, n).transpose(2, 0, 1, 3)

    def _radius(self) -> np.ndarray:
        batch, order, m, _ = self.left.shape
        n = self.right.shape[2]
        if order == 1:
            return spectral_radius(self.left[:, 0]) * spectral_radius(self.right[:, 0])
        if order * m * n <= _COMPANION_SIZE:
            product = np.einsum("brij,brkl->brikjl", self.left, self.right)
            return explosive_radius(product.reshape(batch, order, m * n, m * n))
        singles = (MAR(self.left[[b]], self.right[[b]], self.method) for b in range(batch))
        return np.array([growth_rate(model.step, order, (1, m, n)) for model in singles])


def _observations(series: np.ndarray, order: int) -> np.ndarray:
    """Lags 1 to `order`, then the response: (B, order + 1, N, m, n).

    The fit depends only on their cross-products, so a long series is replaced by the few
    artificial observations, the columns of a Cholesky factor, that have the same ones.
    """
    length, batch, m, n = series.shape
    if length > 2 * (order + 1) * m * n:
        factor = root(lag_gram(series.reshape(length, batch, -1), order))
        return factor.reshape(batch, order + 1, m, n, -1).transpose(0, 1, 4, 2, 3)
    parts = np.stack([*lagged(series, order), series[order:]], dtype=np.float64)
    return parts.transpose(2, 0, 1, 3, 4)


def _regress(
    data: np.ndarray, other: np.ndarray, weight: np.ndarray | None, method: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The factor on the first axis of `data` (B, order + 1, m, N, n), given the `other` one.

    `weight` whitens the innovations along the last axis. Returns the factor, the fitted values,
    and for "mle" the weight for the first axis.
    """
    batch, terms, m, _, n = data.shape
    response = data[:, -1].reshape(batch, -1, n)
    if weight is not None:
        other, response = weight[:, None] @ other, response @ weight.mT
    response = response.reshape(batch, m, -1)
    design = data[:, :-1].reshape(batch, terms - 1, -1, n) @ other.mT
    design = design.reshape(batch, (terms - 1) * m, -1)
    solution = solve_normal(design @ design.mT, design @ response.mT)
    fitted = solution.mT @ design
    factor = solution.reshape(batch, terms - 1, m, m).mT
    if method == "ls":
        return factor, fitted, None
    errors = response - fitted
    lower = root(errors @ errors.mT)
    diagonal = np.einsum("bii->bi", lower)
    diagonal[diagonal == 0] = 1.0
    # Only the product of the two covariances is identified; unit determinant fixes each.
    size = np.exp(np.log(diagonal).mean(axis=1))
    return factor, fitted, np.linalg.inv(lower) * size[:, None, None]


def _design_effect(errors: np.ndarray) -> np.ndarray:
    """From 1 for uncorrelated columns of equal variance, to their number for identical ones."""
    lines = errors.transpose(1, 0, 2, 3).reshape(errors.shape[1], -1, errors.shape[3])
    products = (lines.mT @ lines).astype(np.float64)
    total = np.maximum(np.einsum("bii->b", products), np.finfo(float).tiny)
    return np.maximum(errors.shape[3] * _energy(products / total[:, None, None]), 1)


def _energy(values: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bij->b", values, values)
