"""`model="auto"`: a short list of candidates, weighted by their errors on the last quarter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from matdecorr.autoregression import LinkedAR, PooledAR
from matdecorr.autoregression.cells import longest_order
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.forecasting import gaps
from matdecorr.forecasting.blocks import longest_joint_order
from matdecorr.forecasting.models import (
    Model,
    baseline_plan,
    encode,
    fit_baseline,
    fit_blocks,
    stretches,
)
from matdecorr.forecasting.weighting import weigh

DECORRELATED = ("blocks", "linked")
_SHORTEST_VALIDATED = 16
_SHORTEST_DECORRELATED = 24
_LINKED_OPERATIONS = 1e10
_LONGEST_AXIS = 5000


@dataclass(frozen=True)
class Validation:
    """Mean squared errors on the held-out times, relative to those of the mean."""

    times: int
    errors: dict[str, float]
    combined: float
    undecorrelated: float  # of the best combination without the decorrelated candidates


@dataclass(frozen=True)
class Combination:
    """A weighted sum of the models' forecasts. The rest of the weight is on the mean, zero."""

    models: tuple[Model, ...]
    weights: tuple[float, ...]
    validation: Validation | None = None

    @property
    def order(self) -> int:
        return max((model.order for model in self.models), default=0)

    @property
    def parameters(self) -> float:
        return sum(w * model.parameters for w, model in zip(self.weights, self.models, strict=True))

    def refit(self, series: np.ndarray) -> "Combination":
        return Combination(
            tuple(m.refit(series) for m in self.models), self.weights, self.validation
        )

    def paths(self, recent: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
        paths = [model.paths(recent, horizon) for model in self.models]
        return (self._sum(paths, recent.shape[1:]) for _ in range(horizon))

    def residuals(self, series: np.ndarray, start: int) -> Iterator[tuple[slice, np.ndarray]]:
        """One-step errors of `series[start:]`, a stretch at a time."""
        forecasts = [model.one_step(series, start) for model in self.models]
        for times in stretches(series, start):
            actual = series[start:][times]
            yield times, actual - self._sum(forecasts, actual.shape)

    def _sum(self, terms: list[Iterator[np.ndarray]], shape: tuple[int, ...]) -> np.ndarray:
        total = np.zeros(shape)
        for weight, term in zip(self.weights, terms, strict=True):
            total += weight * next(term)
        return total


def combine(
    series: np.ndarray,
    missing: np.ndarray,
    segment: Callable[[np.ndarray], Segmentation],
    order: int | None,
    mar_method: str,
) -> Combination:
    """Weight the candidates by their forecasts of the last quarter, then fit them to it all."""
    split = len(series) - len(series) // 4
    if len(series) < _SHORTEST_VALIDATED or split < 2 * (order or 0) + 2:
        return Combination(tuple(_fit(["pooled"], series, segment, order, mar_method)), (1.0,))
    names = _candidates(series[:split], order)
    trials = _fit(names, series[:split], segment, order, mar_method)
    products = _error_products(trials, series, split, missing)
    del trials
    total = products.sum(axis=0)
    if total[-1, -1] == 0:
        return Combination((), ())
    total /= total[-1, -1]

    weights = weigh(products, np.ones(len(total), bool))
    plain = weigh(products, np.isin([*names, "mean"], DECORRELATED, invert=True))
    validation = Validation(
        len(series) - split,
        dict(zip([*names, "mean"], np.diagonal(total).tolist(), strict=True)),
        float(weights @ total @ weights),
        float(plain @ total @ plain),
    )
    chosen = {name: float(w) for name, w in zip(names, weights, strict=False) if w > 0}
    models = _fit(list(chosen), series, segment, order, mar_method)
    return Combination(tuple(models), tuple(chosen.values()), validation)


def _candidates(series: np.ndarray, order: int | None) -> list[str]:
    """Those that the shape neither makes too costly nor leaves without support."""
    length, p, q = series.shape
    names = ["pooled", "ar"]
    for name, distinct in (("mar", min(p, q) > 1), ("var", p * q > 1)):
        plan = replace(baseline_plan(name, None, "ls"), whole=False)
        if distinct and longest_joint_order(length, p, q, plan) >= (order or 1):
            names.append(name)
    varies = any((values != series[0]).any() for values in series)
    if length >= _SHORTEST_DECORRELATED and 1 < max(p, q) <= _LONGEST_AXIS and varies:
        names.append("blocks")
    affordable = series.size * min(length, p * q) <= _LINKED_OPERATIONS and series.size <= 2**23
    if affordable and varies and p * q > 1:
        names += ["ridge", "linked"] if "blocks" in names else ["ridge"]
    return names


def _fit(
    names: list[str],
    series: np.ndarray,
    segment: Callable[[np.ndarray], Segmentation],
    order: int | None,
    mar_method: str,
) -> list[Model]:
    segmentation = cache(lambda: segment(series))
    if set(names) & set(DECORRELATED):
        segmentation()  # first, while the other models take no memory
    lags = order or longest_order(len(series))

    def fit(name: str) -> Model:
        if name == "pooled":
            return Model(name, PooledAR.estimate(series, lags))
        if name == "ridge":
            return Model(name, LinkedAR.fit(series, lags))
        if name == "linked":
            return Model(name, LinkedAR.fit(encode(series, segmentation()), lags), segmentation())
        if name == "blocks":
            return fit_blocks(name, series, segmentation(), order, mar_method)
        return fit_baseline(name, series, order, mar_method)

    return [fit(name) for name in names]


def _error_products(
    models: list[Model], series: np.ndarray, split: int, missing: np.ndarray
) -> np.ndarray:
    """Cross-products of the models' errors at each time, the mean's last, on observed values only.

    Each cell counts in units of its own variance.
    """
    energy = np.einsum("tij,tij->ij", series, series, dtype=np.float64)
    weight = np.divide(1, np.sqrt(energy), out=np.zeros_like(energy), where=energy > 0)
    forecasts = [model.one_step(series, split) for model in models]
    products = np.empty((len(series) - split, len(models) + 1, len(models) + 1))
    for times in stretches(series, split):
        actual = series[split:][times]
        errors = np.stack([*(actual - next(x) for x in forecasts), actual], dtype=np.float64)
        errors *= weight
        errors *= ~gaps.mask(missing, series.shape, split + times.start, split + times.stop)
        errors = errors.reshape(*errors.shape[:2], -1).transpose(1, 0, 2)
        products[times] = errors @ errors.mT
    return products
