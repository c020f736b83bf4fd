"""Rolling-origin comparison of forecasters."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from matdecorr.autoregression import VAR
from matdecorr.data.labels import strip
from matdecorr.data.phrases import show_count
from matdecorr.data.validation import check_choice, check_integer, check_probability, in_memory
from matdecorr.forecasting import gaps
from matdecorr.forecasting.forecaster import Forecaster
from matdecorr.forecasting.report import gap_note
from matdecorr.forecasting.scales import SCALES
from matdecorr.forecasting.state import State
from matdecorr.forecasting.timeline import regularize
from matdecorr.runtime import progress, using_threads

_DEFAULT_MODELS = ("auto", "blocks", "mar", "var", "ar", "mean")
_LARGEST_VAR = 2000
# The intervals' variances, and the many models of "auto", are estimated again only when the series
# has grown by this share.
_RENEWAL = 0.01


@dataclass(frozen=True)
class Backtest:
    """The errors of a backtest. Missing values, and cells without a forecast, are not scored.

    Attributes
    ----------
    errors : DataArray (model, step, origin)
        Mean squared error over the cells. The origin is the last time that the forecast saw.
    covered : DataArray (model, step, origin)
        The share of the cells inside their intervals.
    counts : DataArray (model, step, origin)
        The cells scored.
    scale : str or None
        The transform under which errors are measured; None for the data's units.
    level : float or None
        Of the intervals.
    noise : float
        The in-sample residual variance of a VAR(1), the paper's proxy for the error that no
        model can avoid. NaN where the training part is too short or too wide for that VAR.
    """

    errors: xr.DataArray
    covered: xr.DataArray
    counts: xr.DataArray
    scale: str | None
    level: float | None
    noise: float

    @property
    def table(self) -> pd.DataFrame:
        """By model and step: `mse` and its `sd` over origins, `regret` (mse less `noise`),
        `adjusted_ratio` (regret over the least regret), and `coverage`."""
        mse = self.errors.weighted(self.counts).mean("origin")
        regret = mse - self.noise
        least = regret.min("model", skipna=False)
        origins = (self.counts > 0).sum("origin")
        squares = ((self.errors / mse.where(mse > 0, 1) - 1) ** 2).sum("origin")
        columns = {
            "mse": mse,
            "sd": mse * np.sqrt(squares / (origins - 1).where(origins > 1)),
            "regret": regret,
            "adjusted_ratio": regret / least.where(least > 0),
            "coverage": self.covered.weighted(self.counts).mean("origin"),
        }
        return xr.Dataset(columns).to_dataframe(["model", "step"])

    def summary(self) -> str:
        units = "the data's units" if self.scale is None else f"the {self.scale} scale"
        origins = show_count(self.errors.sizes["origin"], "origin")
        title = f"Mean squared error in {units}, from {origins}"
        if self.level is not None:
            title += f"; coverage of {self.level:.0%} intervals"
        table = self.table.dropna(axis=1, how="all").reset_index()
        table = table.sort_values("step", kind="stable")
        return f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format, na_rep='-')}"

    def __repr__(self) -> str:
        return self.summary()


def backtest(
    X: Any,
    forecasters: Any = None,
    test_size: int | None = None,
    horizon: int = 1,
    *,
    refit: bool = True,
    level: float | None = 0.9,
    scale: str = "auto",
) -> Backtest:
    """Fit before the last `test_size` times, then forecast them from a rolling origin.

    This is the paper's protocol: the transform stays fixed, and with `refit` the autoregressions
    are estimated again at each origin; those of "auto", whenever the series has grown by 1%.
    No fit or filled gap sees beyond its origin.

    Parameters
    ----------
    X : series
    forecasters : Forecaster or model name, or a list or dict of them
        They are cloned. By default auto, blocks, mar, var, ar and mean.
    test_size : int
        By default a fifth of the series.
    horizon : int
        Steps 1 to `horizon` are scored, wherever they fall inside the series.
    level : float or None
        Of the intervals whose coverage is reported. None skips them.
    scale : {"auto", "original"}
        "auto" measures errors under the forecasters' transform if they share one.

    Examples
    --------
    >>> import matdecorr as md
    >>> X = md.simulate.example3(300, 6, 6, seed=1).X
    >>> md.backtest(X, ["blocks", "mean"], test_size=20).table["mse"].idxmin()[0]
    'blocks'
    """
    values, times, labels = strip(X)
    values, times = regularize(in_memory(values), times)
    named = _named(forecasters)
    test_size = max(1, len(values) // 5) if test_size is None else test_size
    check_integer("test_size", test_size, 1, max(1, len(values) - 2))
    check_integer("horizon", horizon, 1, test_size)
    check_choice("scale", scale, ("auto", "original"))
    if level is not None:
        check_probability("level", level)
    split = len(values) - test_size
    for forecaster in named.values():
        forecaster._check(values, times, labels, split)
    if np.isnan(values[split:]).all():
        raise ValueError(f"The last {test_size} times have no data to score. Raise test_size.")
    # Gaps in the training part are reported by the fits.
    if not np.isnan(values[:split]).any() and (count := int(np.isnan(values[split:]).sum())):
        warnings.warn(gap_note(count, values.size), stacklevel=2)
    transforms = {forecaster.transform for forecaster in named.values()}
    shared = transforms.pop() if scale == "auto" and len(transforms) == 1 else None

    results: list[np.ndarray] = []
    told, noise = set(), np.nan
    for name, forecaster in named.items():
        for doubt in forecaster._fit_plain(values[:split], labels):
            if doubt not in told:
                told.add(doubt)
                warnings.warn(doubt, stacklevel=2)
        with using_threads(forecaster._jobs):
            if not results:
                noise = _noise(forecaster._state, values[:split], shared)
            roll = _Roll(values[split:], horizon, refit, level, shared)
            results.append(roll.score(forecaster._state, name))
        del forecaster._state

    origins = (pd.RangeIndex(len(values)) if times is None else times)[split - 1 : -1]
    coords = {
        "model": list(named),
        "step": np.arange(1, horizon + 1),
        "origin": origins.rename("origin"),
    }
    errors, covered, counts = (xr.DataArray(x, coords, list(coords)) for x in np.stack(results, 1))
    return Backtest(errors, covered, counts.fillna(0).astype(int), shared, level, noise)


@dataclass(frozen=True)
class _Roll:
    future: np.ndarray
    horizon: int
    refit: bool
    level: float | None
    scale: str | None

    def score(self, state: State, name: str) -> np.ndarray:
        """Squared error, coverage and count, by step and origin."""
        result = np.full((3, self.horizon, len(self.future)), np.nan)
        renewal = max(1, int(_RENEWAL * len(state.history.levels)))
        with progress(f"Backtesting {name}") as report:
            for origin in range(len(self.future)):
                is_due = origin % renewal == 0
                if origin:
                    refit = self.refit and (is_due or state.model.validation is None)
                    state = state.updated(self.future[origin - 1 : origin], refit)
                actual = self.future[origin : origin + self.horizon].astype(np.float64)
                squares = _squared_errors(actual, state.forecast(len(actual)), self.scale)
                scored = ~np.isnan(squares)
                counts = scored.sum(axis=(1, 2))
                share = np.where(counts > 0, counts, np.nan)
                row = result[:, : len(actual), origin]
                row[0], row[2] = np.nansum(squares, axis=(1, 2)) / share, counts
                if self.level is not None:
                    if is_due:
                        spread = state.spread(self.horizon)
                    lower, upper = (x[: len(actual)] for x in state.interval(spread, self.level))
                    row[1] = np.sum((lower <= actual) & (actual <= upper), axis=(1, 2)) / share
                report((origin + 1) / len(self.future))
        return result


def _squared_errors(actual: np.ndarray, forecast: np.ndarray, scale: str | None) -> np.ndarray:
    forward = SCALES[scale].forward
    return (forward(actual) - forward(forecast)) ** 2


def _noise(state: State, values: np.ndarray, scale: str | None) -> float:
    preparation = state.preparation
    series = preparation.stationary(state.history)[:, None]
    size = series[0].size
    if size > _LARGEST_VAR or not VAR.is_determined(len(series), size, 1):
        return np.nan
    residuals = (series[1:] - VAR.fit(series, 1).step([series[:-1]]))[:, 0]
    residuals = preparation.padded(residuals) * (preparation.unit * preparation.noisy)
    actual = values[-len(residuals) :].astype(np.float64)
    own = SCALES[preparation.transform]
    squares = _squared_errors(actual, own.backward(own.forward(actual) - residuals), scale)
    filled = gaps.mask(
        preparation.stationary_gaps(state.history), series[:, 0].shape, 1, len(series)
    )
    scored = squares[~preparation.padded(filled) & ~np.isnan(squares)]
    return float(scored.mean()) if scored.size else np.nan


def _named(forecasters: Any) -> dict[str, Forecaster]:
    if forecasters is None:
        forecasters = _DEFAULT_MODELS
    if not isinstance(forecasters, Mapping | list | tuple):
        forecasters = [forecasters]
    is_named = isinstance(forecasters, Mapping)
    named: dict[str, Forecaster] = {}
    for key, item in forecasters.items() if is_named else enumerate(forecasters):
        if not isinstance(item, str | Forecaster):
            raise TypeError(
                f"Each of forecasters must be a Forecaster or a model name; got {item!r}."
            )
        forecaster = Forecaster(item) if isinstance(item, str) else clone(item)
        name = str(key if is_named else forecaster.model)
        named[f"{name} ({len(named) + 1})" if name in named else name] = forecaster
    if not named:
        raise ValueError("forecasters is empty. Give at least one Forecaster or model name.")
    return named
