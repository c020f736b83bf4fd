"""Vector autoregressions, for a batch of series of one size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr.autoregression.regression import JITTER, lag_gram, root, solve_normal
from matdecorr.autoregression.stability import damping, explosive_radius
from matdecorr.runtime import option, require_memory


@dataclass(frozen=True)
class VAR:
    """vec x[t] = Σ_k coefficients[k - 1] @ vec x[t - k], for series (T, B, ...)."""

    coefficients: np.ndarray  # (B, order, d, d)

    @classmethod
    def fit(cls, series: np.ndarray, order: int) -> "VAR":
        """Least squares, or ridge regression where there are too few times for it."""
        series = series.reshape(*series.shape[:2], -1)
        length, batch, size = series.shape
        regressors = order * size
        require_memory(
            40.0 * batch * (regressors + size) ** 2,
            f"A VAR({order}) of {size:,} series",
            f"Use {option('model', 'auto')} or {option('model', 'ar')}.",
        )
        gram = lag_gram(series, order)
        ridge = JITTER if cls.is_determined(length, size, order) else regressors / (length - order)
        solution = solve_normal(gram[:, :-size, :-size], gram[:, :-size, -size:], ridge)
        coefficients = solution.reshape(batch, order, size, size).mT
        return cls(coefficients * damping(explosive_radius(coefficients), order)[..., None, None])

    @staticmethod
    def is_determined(length: int, size: int, order: int) -> bool:
        return length - order > order * size

    @property
    def order(self) -> int:
        return int(self.coefficients.shape[1])

    @property
    def parameters(self) -> float:
        return float(self.order * self.coefficients.shape[2])

    def refit(self, series: np.ndarray) -> "VAR":
        return self.fit(series, self.order)

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        shape = lags[0].shape
        terms = (
            lags[k].reshape(*shape[:2], -1).transpose(1, 0, 2) @ self.coefficients[:, k].mT
            for k in range(self.order)
        )
        return sum(terms, start=np.zeros(())).transpose(1, 0, 2).reshape(shape)


def aic_residuals(series: np.ndarray, longest: int) -> np.ndarray:
    """Residuals from t = `longest` on, of the VAR that AIC picks for a (T, d) series."""
    size, count = series.shape[1], len(series) - longest
    gram = lag_gram(series[:, None], longest)[0]
    # In the Cholesky factor's last rows, the columns from order * d on hold what the first
    # `order` lags leave unexplained, so one factorization serves every order.
    response = root(gram)[-size:]
    criteria = []
    for order in range(longest + 1):
        left = response[:, order * size :]
        diagonal = np.diagonal(root(left @ left.T))
        criteria.append(count * np.log(diagonal[diagonal > 0]).sum() + order * size**2)
    used = int(np.argmin(criteria)) * size
    residuals = series[longest:].astype(np.float64)
    solution = solve_normal(gram[:used, :used], gram[:used, -size:])
    for lag, coefficients in enumerate(solution.reshape(-1, size, size), start=1):
        residuals -= series[longest - lag : -lag] @ coefficients
    return residuals
