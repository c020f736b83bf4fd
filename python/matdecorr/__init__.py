"""Decorrelate and forecast matrix time series."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matdecorr import exceptions, metrics, plot, simulate
    from matdecorr.decorrelation import TSPCA, Decorrelator, lag_moment, max_cross_correlation
    from matdecorr.forecasting import Forecaster, backtest
    from matdecorr.imputation import anomalies, impute
    from matdecorr.io.model_file import load, save
    from matdecorr.io.reading import from_table, read

__all__ = [
    "TSPCA",
    "Decorrelator",
    "Forecaster",
    "anomalies",
    "backtest",
    "exceptions",
    "from_table",
    "impute",
    "lag_moment",
    "load",
    "max_cross_correlation",
    "metrics",
    "plot",
    "read",
    "save",
    "simulate",
]

# Names are imported on first use, so that `matdecorr --help` loads no numerical library.
_HOMES = {
    "TSPCA": "decorrelation",
    "Decorrelator": "decorrelation",
    "lag_moment": "decorrelation",
    "max_cross_correlation": "decorrelation",
    "Forecaster": "forecasting",
    "backtest": "forecasting",
    "impute": "imputation",
    "anomalies": "imputation",
    "read": "io.reading",
    "from_table": "io.reading",
    "load": "io.model_file",
    "save": "io.model_file",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"matdecorr.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"matdecorr.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("matdecorr")
    raise AttributeError(f"module 'matdecorr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
