"""A weighted sum of stationary models: one named model, or an average of several."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from matdecorr.forecasting.models.linear import LinearModel, stretches
from matdecorr.runtime.jobs import Array


@dataclass(frozen=True)
class Validation:
    """Why a version 1 file chose its models: their errors, relative to those of the mean."""

    times: int
    errors: dict[str, float]
    combined: float
    undecorrelated: float  # of the best combination without the decorrelated candidates


@dataclass(frozen=True)
class Combination:
    """A weighted sum of the models' forecasts. The rest of the weight is on the mean, zero."""

    models: tuple[LinearModel, ...]
    weights: tuple[float, ...]
    validation: Validation | None = None

    @property
    def order(self) -> int:
        return max((model.order for model in self.models), default=0)

    @property
    def parameters(self) -> float:
        return sum(w * model.parameters for w, model in zip(self.weights, self.models, strict=True))

    @property
    def named_weights(self) -> dict[str, float]:
        weights = {m.name: weight for m, weight in zip(self.models, self.weights, strict=True)}
        rest = 1 - sum(self.weights)
        return {**weights, "mean": rest} if rest > 1e-9 else weights

    def refit(self, series: Array) -> "Combination":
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

    def describe(self) -> list[str]:
        """Lines on the models, and for a validated combination on why they were chosen."""
        validation = self.validation
        details = {model.name: model.describe() for model in self.models}
        if validation is None:
            return [f"Model: {name}: {text}" for name, text in details.items()] or [
                "Model: the mean"
            ]
        weights = dict(zip(details, self.weights, strict=True))
        weights["mean"] = max(0.0, 1 - sum(weights.values()))
        lines = [
            f"Model: a combination, weighted on the last {validation.times} times",
            "  candidate  weight  error (mean = 1)",
        ]
        for name, error in validation.errors.items():
            line = f"  {name:9}  {weights.get(name, 0):6.2f}  {error:5.3f}  {details.get(name, '')}"
            lines.append(line.rstrip())
        lines.append(f"  {'combined':9}  {'':6}  {validation.combined:5.3f}")
        gain = 1 - validation.combined / max(validation.undecorrelated, 1e-300)
        if not {"blocks", "linked"} & validation.errors.keys():
            lines.append(
                "Decorrelation was not tried: the series is too short, small or wide for it."
            )
        elif gain >= 0.001:
            lines.append(f"Decorrelation helped: it lowered the validation error by {gain:.1%}.")
        else:
            lines.append("Decorrelation did not help on the validation times.")
        return lines

    def _sum(self, terms: list[Iterator[np.ndarray]], shape: tuple[int, ...]) -> np.ndarray:
        total = np.zeros(shape)
        for weight, term in zip(self.weights, terms, strict=True):
            total += weight * next(term)
        return total
