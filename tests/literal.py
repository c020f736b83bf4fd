"""The kernels' formulas, transcribed literally in NumPy."""

import numpy as np

FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p, "square": np.square}


def paper_scales(steps, lags):
    """The divisors ``1 / (T - |τ|)`` of the paper's lagged covariances."""
    return 1.0 / (steps - np.abs(np.arange(-lags, lags + 1)))


def lagged_products(lead, base, lag):
    """``Σ_t lead[t + lag, i, k] base[t, j, l]`` as ``[i, k, j, l]``."""
    times = np.arange(max(0, -lag), min(len(base), len(base) - lag))
    return np.tensordot(lead[times + lag].astype(float), base[times].astype(float), (0, 0))


def lag_moment(y, scales, function=None, threshold=0.0):
    lags, q = len(scales) // 2, y.shape[2]
    total = np.zeros((q, q))
    for lag, scale in zip(range(-lags, lags + 1), scales, strict=True):
        v = scale * lagged_products(y, y, lag).transpose(0, 2, 1, 3)
        v[np.abs(v) < threshold] = 0.0
        if function is None:
            total += np.tensordot(v, v, ([0, 1, 3], [0, 1, 3]))
        else:
            # Squared singular values keep the small eigenvalues of V Vᵀ, whose roots matter.
            vectors, roots, _ = np.linalg.svd(v)
            values = FUNCTIONS[function](roots**2)
            total += np.einsum("ijac,ijc,ijbc->ab", vectors, values, vectors)
    return total


def max_cross_correlation(z, lags):
    steps, _, q = z.shape
    centred = z - z.mean(axis=0, dtype=float)
    constant = (z == z[0]).all(axis=0)
    standard = centred / np.where(constant, np.inf, centred.std(axis=0))
    largest = np.zeros((q, q))
    for lag in range(-lags, lags + 1):
        correlation = lagged_products(standard, standard, lag) / (steps - abs(lag))
        largest = np.maximum(largest, np.abs(correlation).max(axis=(0, 2)))
    return largest


def autoregression(series, order, start, floor=0.0):
    """The coefficients and residual sum of squares of one cell, on the steps from ``start`` on."""
    times = np.arange(start, len(series))
    response, design = series[times], series[times[:, None] - np.arange(1, order + 1)]
    ridge = floor * len(times)
    normal = design.T @ design + ridge * np.eye(order)
    coefficients = np.linalg.solve(normal, design.T @ response)
    residuals = response - design @ coefficients
    return coefficients, residuals @ residuals + ridge * (1 + coefficients @ coefficients)


def best_order(series, max_order, penalty, floor=0.0):
    n = len(series) - max_order
    criteria = [
        n * np.log(autoregression(series, k, max_order, floor)[1] / n)
        + penalty * k * n / (n - k - 1)
        for k in range(min(max_order, n - 2) + 1)
    ]
    return int(np.argmin(criteria)) if criteria else 0


def fit_cells(u, max_order, penalty=None, orders=None, floor=0.0):
    u = u.astype(float)
    steps, p, q = u.shape
    coefficients, variance = np.zeros((max_order, p, q)), np.zeros((p, q))
    orders = np.full((p, q), max_order) if orders is None else orders.copy()
    for i, j in np.ndindex(p, q):
        if penalty is not None:
            orders[i, j] = best_order(u[:, i, j], max_order, penalty, floor)
        k = orders[i, j]
        coefficients[:k, i, j], squares = autoregression(u[:, i, j], k, k, floor)
        variance[i, j] = squares / (steps - k)
    products = [(u[k:] * u[: steps - k]).sum(axis=0) for k in range(max_order + 1)]
    return coefficients, variance, np.array(products) / steps, orders


def filter_cells(u, coefficients, precision=None):
    taps = list(enumerate(coefficients, start=1))
    residuals = np.zeros(u.shape)
    for t in range(len(taps), len(u)):
        residuals[t] = u[t] - sum(c * u[t - k] for k, c in taps)
    if precision is None:
        return residuals
    w = residuals * precision
    return np.array(
        [w[t] - sum(c * w[t + k] for k, c in taps if t + k < len(u)) for t in range(len(u))]
    )


def cross_energy(e, windows):
    columns = e.astype(float).transpose(2, 0, 1)
    grams = columns @ columns.transpose(0, 2, 1) * (1 - np.eye(len(e)))

    def at(lag):
        return np.tensordot(np.roll(grams, (-lag, -lag), (1, 2)), grams, ([1, 2], [1, 2]))

    return np.array([sum(at(lag) for lag in range(-m, m + 1)) for m in windows])
