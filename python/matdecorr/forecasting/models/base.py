"""What a model is, and the two ways to make one of others: a pipeline and an average."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Protocol, TypeVar

from matdecorr.preprocessing.transformer import Forecast, Request, Transformer
from matdecorr.runtime.jobs import Array

Part = TypeVar("Part")


class Model(Protocol):
    """A fitted rule for forecasts. It never changes: a run makes a new one.

    An update is a run without origins, and a forecast is one without values. Validation and
    residuals are runs with many origins.
    """

    def run(self, values: Any, request: Request) -> tuple["Model", Forecast]:
        """The model after these values, and the forecasts that were requested on the way."""


@dataclass(frozen=True)
class Pipeline:
    """Values go down through the transformers to the model, and its forecasts come back up."""

    steps: tuple[Transformer, ...]
    model: Model

    def run(self, values: Array, request: Request) -> tuple["Pipeline", Forecast]:
        steps, inverses = [], []
        for step in self.steps:
            step, values, inverse = step.run(values, request)
            steps.append(step)
            inverses.append(inverse)
        model, forecast = self.model.run(values, request)
        for inverse in reversed(inverses):
            forecast = inverse(forecast)
        return Pipeline(tuple(steps), model), forecast


@dataclass(frozen=True)
class Average:
    """Equal weights on some models."""

    models: tuple[Model, ...]

    def run(self, values: Array, request: Request) -> tuple["Average", Forecast]:
        some = self.models[:1] if request.is_rough else self.models
        models, forecasts = zip(*(x.run(values, request) for x in some), strict=True)
        return Average(models), self.combined(*forecasts)

    @staticmethod
    def combined(first: Forecast, *others: Forecast) -> Forecast:
        """With the conditions of the first."""
        return replace(first, point=sum((x.point for x in others), first.point) / (1 + len(others)))


def parts(model: object, kind: type[Part]) -> Iterator[Part]:
    """The pieces of this kind that a model is made of, for a report on them."""
    if isinstance(model, kind):
        yield model
    elif isinstance(model, tuple):
        for item in model:
            yield from parts(item, kind)
    elif is_dataclass(model):
        yield from parts(tuple(getattr(model, x.name) for x in fields(model)), kind)
