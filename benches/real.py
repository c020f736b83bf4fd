"""The real series, how each is prepared, and the backtests that are run on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from sklearn.base import clone

import matdecorr as md
from benches.jobs import Job, Record
from benches.report import BEIJING, DATA
from benches.simulated import forecasters

_QUICK_ORIGINS = 3


@dataclass(frozen=True)
class Series:
    title: str
    load: Callable[[], Any]
    test_size: int
    transform: str | None = None
    season: float | None = None
    difference: int = 0
    scan_lags: int | None = None  # for `eigen`, where the series is too short for the paper's

    @property
    def preparation(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("transform", "season", "difference")}

    def describe(self) -> str:
        words = [self.transform, self.season and f"season {self.season}"]
        words += [self.difference and "differenced", f"test {self.test_size}"]
        words += [self.scan_lags and f"τ₁ = {self.scan_lags} for `eigen`"]
        return ", ".join(filter(None, words))


def _shared(name: str, **chosen: Any) -> Callable[[], np.ndarray]:
    """`chosen` selects labels along "time" or "cols"."""

    @cache
    def load() -> np.ndarray:
        series = md.read(DATA / name, quiet=True)
        dims = dict(zip(("time", "rows", "cols"), series.dims, strict=True))
        return series.sel({dims[axis]: labels for axis, labels in chosen.items()}).values

    return load


def _statsmodels(name: str) -> Any:
    from statsmodels import datasets

    return getattr(datasets, name).load_pandas().data


def _macro() -> np.ndarray:
    names = ["realgdp", "realcons", "realinv", "realgovt", "realdpi", "cpi", "m1", "pop"]
    return _statsmodels("macrodata")[names].to_numpy().reshape(-1, 2, 4)


def _firms() -> np.ndarray:
    names = ["invest", "value", "capital"]
    table = _statsmodels("grunfeld").pivot(index="year", columns="firm", values=names)
    return table.to_numpy().reshape(len(table), len(names), -1)


def _fertility() -> np.ndarray:
    """The first 96 countries with every year, in an arbitrary grid."""
    rates = _statsmodels("fertility").loc[:, "1960":"2011"].dropna()
    return rates.to_numpy()[:96].T.reshape(-1, 12, 8)


_beijing_2015 = _shared(BEIJING.name, time=slice("2015", "2016"))
_weather = _shared("beijing_hourly", cols=["TEMP", "PRES", "DEWP", "WSPM"])
_tourism = _shared("tourism_monthly.csv")

SERIES = {
    "beijing-2015": Series("Beijing 2015-16", _beijing_2015, 92, "log", 365.25),
    "beijing": Series("Beijing, all", _shared(BEIJING.name), 365, "log", 365.25),
    "tourism": Series("Tourism", _tourism, 36, "log1p", 12),
    "fama-french": Series("Fama-French", _shared("fama_french_monthly.csv"), 120),
    "weather": Series("Beijing weather, hourly", _weather, 240, season=24),
    "retail": Series("Australian retail", _shared("retail_monthly.csv.gz"), 48, "log", 12, 1),
    "counts": Series("Tourism as counts", _tourism, 36, "sqrt"),
    "macro": Series("US macroeconomy", _macro, 40, "log", difference=1),
    "danish": Series("Danish money", lambda: _statsmodels("danish_data").values, 12, difference=1),
    "firms": Series("Grunfeld's firms", _firms, 4, "log", difference=1, scan_lags=3),
    "fertility": Series("Fertility rates", _fertility, 10, difference=1),
}


def frozen_errors(job: Job, seed: list[int]) -> Record:
    """Errors and coverage with fits frozen at the split. MAR and VAR also get order 1."""
    if job.estimator == "eigen" and (lags := SERIES[job.design.name].scan_lags):
        job = replace(job, options=(("scan_lags", lags),))
    if job.estimator != "baselines":
        return _backtest(job, forecasters(job), horizon=2, refit=False, level=0.9)
    models = {name: md.Forecaster(name, n_jobs=1) for name in ("mean", "ar", "mar", "var")}
    models |= {f"{name}(1)": md.Forecaster(name, order=1, n_jobs=1) for name in ("mar", "var")}
    return _backtest(job, models, refit=False, level=None)


def pollution(job: Job, seed: list[int]) -> Record:
    """The paper's protocol: a fixed transform, and block models estimated again every day."""
    models = forecasters(job)
    if job.estimator == "baselines":
        models["ar"] = md.Forecaster("ar", order=1, n_jobs=1)
    blocks = {}
    if job.estimator == "eigen":
        for name, extra in (("coarser", -1), ("finer", 1)):
            models[name] = clone(models["eigen"]).set_params(decorrelator__extra_groups=extra)
        series = SERIES[job.design.name]
        past = series.load()[: -series.test_size]
        for name, model in models.items():
            fitted = model.set_params(**series.preparation).fit(past).decorrelator_
            blocks[name] = [len(fitted.row_groups_), len(fitted.col_groups_)]
    return _backtest(job, models, horizon=2, refit=True, level=None) | {"blocks": blocks}


def _backtest(job: Job, models: dict[str, md.Forecaster], **options: Any) -> Record:
    """By model, the errors, coverage and cells scored, each by step and origin."""
    series = SERIES[job.design.name]
    values, test_size = series.load(), series.test_size
    if job.quick:
        values, test_size = values[: len(values) - test_size + _QUICK_ORIGINS], _QUICK_ORIGINS
    prepared = {name: model.set_params(**series.preparation) for name, model in models.items()}
    result = md.backtest(values, prepared, test_size, **options)
    fields = {"errors": result.errors, "covered": result.covered, "counts": result.counts}
    scores = {
        name: {key: array.sel(model=name).values.tolist() for key, array in fields.items()}
        for name in models
    }
    return {"shape": values.shape, "noise": result.noise, "models": scores}


def by_origin(scores: Record, key: str, step: int = 1) -> np.ndarray:
    """One model's `key` at each scored origin, weighted so that the mean is that over cells."""
    values, counts = (np.array(scores[name][step - 1]) for name in (key, "counts"))
    scored = counts > 0
    return values[scored] * counts[scored] / counts[scored].mean()


def standard_error(values: np.ndarray) -> float:
    """Of a mean over successive origins, by Newey and West's estimate of the long-run variance."""
    centred, lags = values - values.mean(), int(len(values) ** (1 / 3))
    sums = np.convolve(centred, np.ones(lags + 1))
    return float(np.sqrt(sums @ sums / ((lags + 1) * len(values) * (len(values) - 1))))
