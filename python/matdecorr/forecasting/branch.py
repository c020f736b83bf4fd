"""Fitting the default's smoothers on one scale: of the cells, of two bases, and of their means."""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr import tuning
from matdecorr.decorrelation import Decorrelator
from matdecorr.forecasting.challenge import Judge
from matdecorr.forecasting.holdout import Holdout
from matdecorr.forecasting.models.ensemble import ComponentSmoother, Ensemble
from matdecorr.forecasting.models.smoothing import Smoother
from matdecorr.forecasting.models.top_down import TopDown
from matdecorr.forecasting.recipes import LONGEST_AXIS, can_decorrelate
from matdecorr.preprocessing.bases import Bases, BasisFinder, line_sizes
from matdecorr.preprocessing.robust_filter import Cleaned, RobustFilter
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast
from matdecorr.runtime import parallel_map, progress, slabs
from matdecorr.runtime.jobs import Array, distribute, gather, joined, take_cells

# Held-out forecasts of the scored cells: by all the smoothers; and one step ahead, by all but the
# decorrelated, and by the cells' own.
Tables = dict[str, Forecast]


@dataclass(frozen=True)
class Screened:
    """A series after the robust filter, which has noted its conditions at the held-out origins."""

    robust_filter: RobustFilter
    cleaned: Cleaned
    judge: Judge

    @classmethod
    def of(
        cls, series: Array, seasons: Seasons, holdout: Holdout, varies: np.ndarray, *, cleans: bool
    ) -> "Screened":
        fitted = RobustFilter.fit(series, seasons, holdout.split, varies, cleans=cleans)
        moved, cleaned, _ = fitted.run(series, holdout.request)
        return cls(moved, cleaned, Judge.of(series, cleaned, holdout))

    def for_smoothing(self) -> "Screened":
        """With no more conditions than that needs, and the filled values as a basis takes them."""
        filled, known = distribute(self.cleaned.filled, 0), self.cleaned.conditions.for_combining()
        return replace(self, cleaned=self.cleaned._replace(filled=filled, conditions=known))

    def restored(self, forecast: Forecast) -> Forecast:
        """A held-out forecast of the scored cells, with their jumps and their conditions."""
        return self.robust_filter.restored(forecast, self.judge.conditions)


@dataclass(frozen=True)
class Branch:
    ensemble: Ensemble
    own: np.ndarray  # the scored cells' own held-out forecasts, of the cleaned series
    tables: Tables

    @classmethod
    def fit(cls, screened: Screened, bases: dict[str, Bases], shape: tuple[int, ...]) -> "Branch":
        cleaned, holdout = screened.cleaned, screened.judge.holdout
        request, seasons, cells = holdout.request, screened.robust_filter.seasons, holdout.cells
        ties, members, parts = _ties(cleaned.values, cells), [], []
        with progress("Smoothing") as report:
            for name, basis in bases.items():
                smoother, forecast = Smoother.fit(
                    basis.forward(cleaned.filled), seasons, request, basis.loadings(), ties
                )
                members.append(ComponentSmoother(name, basis, smoother))
                parts.append(forecast.point)
                report(len(members) / (len(bases) + 1))
            smoother, forecast = Smoother.fit(cleaned.values, seasons, request, None, ties)
        unit = (smoother.volatility * (cleaned.conditions.size[-1, 0] > 0)).reshape(shape)
        top_down, means = TopDown.fit(cleaned, unit, seasons, request, ties)
        ensemble = Ensemble(smoother, tuple(members), tuning.REACH, top_down)

        def scored(origins: slice) -> list[np.ndarray]:
            """Every cell takes part in these forecasts, so a large matrix has few at a time."""
            series = cleaned._replace(conditions=cleaned.conditions.of_origins(origins))
            own = ensemble.bounded(forecast.point[origins], series.conditions, request)
            others = [
                member.in_cells(Forecast(x[origins]), series, own)
                for member, x in zip(members, parts, strict=True)
            ]
            mean = None if means is None else means[origins]
            whole = ensemble.combined(own, others, mean, series, request)
            plain = ensemble.combined(
                own[:, :1],
                [x[:, :1] for x in others[:1]],
                None if mean is None else mean[:, :1],
                series,
                replace(request, steps=request.steps[:1]),
            )
            return [x[..., cells] for x in (own, whole.point, plain.point)]

        pieces = slabs(len(request.origins), forecast.point.size)
        own, whole, plain = map(
            joined, zip(*parallel_map(scored, pieces, "Validating"), strict=True)
        )
        tables = {"all": whole, "undecorrelated": plain, "cells": own[:, :1]}
        return cls(ensemble, own, {k: screened.restored(Forecast(x)) for k, x in tables.items()})


def find_bases(
    screened: Screened, extent: np.ndarray, decorrelator: Decorrelator, known: Bases | None = None
) -> dict[str, Bases]:
    """Those that suit the series, from the time steps that are not held out.

    A decorrelating basis that is `known` only gets this series' units.
    """
    cleaned, split = screened.cleaned, screened.judge.holdout.split
    size = cleaned.conditions.size[-1, 0].astype(np.float64)
    if split <= 2 or not 1 < max(extent.shape) <= LONGEST_AXIS or not size.any():
        return {}
    # A transform of rows and columns needs units that are a row's times a column's.
    unit = line_sizes(size, extent).clip(size / tuning.LEEWAY, size * tuning.LEEWAY)
    unit = np.where(size > 0, unit, 1).astype(cleaned.filled.dtype)
    training = cleaned.filled[:split].reshape(split, *extent.shape)
    finder = BasisFinder(training, unit, screened.robust_filter.seasons.main_period, decorrelator)
    found = {"principal": finder.principal()}
    if can_decorrelate(training.shape):
        found["decorrelated"] = replace(known, unit=unit) if known else finder.decorrelating()
    return found


def _ties(values: Array, cells: np.ndarray) -> float:
    """The share of the latest values that repeat the one before, among cells that change."""
    changes = np.diff(gather(take_cells(values[-100:], cells)), axis=0)
    changes = changes[:, (np.abs(changes) > 0).any(axis=0)]
    return float(np.sum(changes == 0) / max(np.sum(~np.isnan(changes)), 1))
