"""Small series with known dynamics, and ways to look at fits, for the tests of the estimators."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import matdecorr as md

METHODS = ("eigen", "likelihood")
MODELS = ("auto", "blocks", "mar", "var", "ar", "tspca", "mean")

# For tests of something else, on series so small that a fit rightly has doubts.
ignore_doubts = pytest.mark.filterwarnings(
    "ignore:The eigen-gap",
    "ignore:The series is too short to support",
    "ignore:The likelihood has not converged",
    "ignore:No (VAR|MAR) of order",
)
ignore_gaps = pytest.mark.filterwarnings("ignore:.* are missing", "ignore:.* have no data")


@contextmanager
def messages():
    """Collect the text of every warning in a list."""
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *details: found.append(str(message))
        yield found


def autoregression(rng, length, rows, slope, lag=1):
    """`rows` independent series of unit variance, with `x[t] = slope * x[t - lag] + noise`."""
    noise = rng.standard_normal((length + 200, rows)) * np.sqrt(1 - slope**2)
    return lfilter([1], [1, *[0] * (lag - 1), -slope], noise, axis=0)[200:]


def mixed(length=160, p=3, q=4, seed=0):
    """AR(1) cells with distinct slopes, mixed along both axes by well conditioned matrices."""
    rng = np.random.default_rng(seed)
    slopes = np.linspace(0.55, -0.25, p)[:, None] + np.linspace(0.3, -0.4, q)
    cells = [autoregression(rng, length, 1, slope)[:, 0] for slope in slopes.ravel()]
    left, right = (np.eye(n) + rng.uniform(-1, 1, (n, n)) / (1 + n**0.5) for n in (p, q))
    return left @ np.stack(cells, axis=1).reshape(length, p, q) @ right.T


def labelled(values, start="2020-01-01", freq="D"):
    length, p, q = values.shape
    coords = {
        "date": pd.date_range(start, periods=length, freq=freq),
        "site": [f"s{p - i}" for i in range(p)],
        "gas": [f"g{q - k}" for k in range(q)],
    }
    return xr.DataArray(values, coords, list(coords), name="level")


def as_frame(series):
    """A labelled series as a frame with two column levels."""
    time, *cell = series.dims
    columns = pd.MultiIndex.from_product([series.indexes[name] for name in cell])
    return pd.DataFrame(series.values.reshape(len(series), -1), series.indexes[time], columns)


def sizes(groups):
    return sorted(len(group) for group in groups)


def column_error(fitted, mixing, series):
    """The paper's D for the columns."""
    return md.metrics.distance(md.metrics.alignment(fitted.col_unmixing_, mixing, series))


def assert_close(actual, expected, tolerance=1e-9):
    """Equal within `tolerance` of the largest expected value, with NaN in the same places."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    size = np.nanmax(np.abs(expected))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


def irregular(length=1500, seed=0):
    """Two mixed rows, whose columns make groups of 3 and 2 in one, and 4 and 1 in the other."""
    rows = [
        md.simulate.example2(length, 1, 5, [seed, row], sizes=groups).X
        for row, groups in enumerate([(3, 2), (4,)])
    ]
    return np.array([[1.0, 0.5], [-0.3, 1.0]]) @ np.concatenate(rows, axis=1)
