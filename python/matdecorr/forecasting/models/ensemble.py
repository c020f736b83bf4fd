"""The models of one cleaned series: a smoother of each cell, and those that mix the cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from matdecorr.forecasting.models.autoregressive import Autoregression
from matdecorr.forecasting.models.smoothing import Smoother
from matdecorr.forecasting.models.top_down import TopDown
from matdecorr.preprocessing.bases import Bases
from matdecorr.preprocessing.conditions import Conditions
from matdecorr.preprocessing.robust_filter import Cleaned
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime import by_cells
from matdecorr.runtime.jobs import Array, Slabs


class Member(Protocol):
    def run(
        self, series: Cleaned, request: Request, own: np.ndarray
    ) -> tuple["Member", np.ndarray]:
        """As `Model.run`, given each cell's `own` forecast. NaN leaves a cell to that one."""


@dataclass(frozen=True)
class Ensemble:
    """A `Model`: the plain average of its members, with the cells' own forecasts if they count."""

    cells: Smoother
    members: tuple[Member, ...]
    reach: tuple[float, float]  # see `tuning.REACH`
    top_down: TopDown | None = None
    counts_cells: bool = True

    def run(self, values: Cleaned, request: Request) -> tuple["Ensemble", Forecast]:
        cells, forecast = self.cells.run(values.values, request)
        own = self.bounded(forecast.point, values.conditions, request)
        found = [member.run(values, request, own) for member in self.members]
        top_down, mean = self.top_down.run(values, request) if self.top_down else (None, None)
        moved = replace(self, cells=cells, members=tuple(x for x, _ in found), top_down=top_down)
        return moved, self.combined(own, [x for _, x in found], mean, values, request)

    def bounded(self, own: np.ndarray, known: Conditions, request: Request) -> np.ndarray:
        """The cells' own forecasts, winsorized around the filter's."""

        def bound(cells: slice) -> np.ndarray:
            some = known.of_cells(cells)
            reach = self.reach[0] * some["envelope"] * some.maturity * ~some.is_unknown
            return _winsorized(own[..., cells], some.expected, reach * _elapsed(some, request))

        return by_cells(bound, own.shape)

    def combined(
        self,
        own: np.ndarray,
        others: Sequence[np.ndarray],
        mean: np.ndarray | None,
        series: Cleaned,
        request: Request,
    ) -> Forecast:
        """The average, once the members' forecasts are winsorized around the cells' own."""

        def average(forecasts: Sequence[np.ndarray], counts_own: bool, cells: slice) -> np.ndarray:
            known, centre = series.conditions.of_cells(cells), own[..., cells]
            reach = self.reach[1] * np.maximum(known["slow"], known["fast"]) * known.maturity
            reach = reach * ~known.is_detached * np.sqrt(_elapsed(known, request))
            terms = (_winsorized(x[..., cells], centre, reach) for x in forecasts)
            return sum(terms, centre * counts_own) / (len(forecasts) + counts_own)

        total = by_cells(partial(average, others, self.counts_cells), own.shape)
        if self.top_down is not None and mean is not None:
            moved = self.top_down.moved(total, mean, series)
            total = by_cells(partial(average, [moved], False), own.shape)
        return Forecast(total)


@dataclass(frozen=True)
class ComponentSmoother:
    """A `Member` that smooths the components of a basis. It is the paper's plan, for raw series."""

    name: str
    bases: Bases
    smoother: Smoother

    def run(
        self, series: Cleaned, request: Request, own: np.ndarray
    ) -> tuple["ComponentSmoother", np.ndarray]:
        smoother, forecast = self.smoother.run(self.bases.forward(series.filled), request)
        return replace(self, smoother=smoother), self.in_cells(forecast, series, own)

    def in_cells(self, forecast: Forecast, series: Cleaned, own: np.ndarray) -> np.ndarray:
        if self.bases.is_complete:
            return self.bases.backward(forecast.point)
        # What lies outside the leading components keeps the cells' own forecast.
        own = series.standing(own)
        found = self.bases.backward(forecast.point - self.bases.forward(own))
        found += own
        return found


@dataclass(frozen=True)
class StationaryMember:
    """A `Member` made of a stationary model, or a `Model` if it is given no forecasts of the cells.

    It fills gaps in its own way, so whatever is wild or detached is a gap to it.
    """

    sizes: np.ndarray  # (p, q): what a standardized 1 becomes, or NaN for a cell that is left out
    model: Autoregression

    def run(
        self, series: Cleaned, request: Request, own: np.ndarray | None = None
    ) -> tuple["StationaryMember", np.ndarray]:
        model, forecast = self.model.run(stationary_input(series, self.sizes), request)
        return replace(self, model=model), self.in_cells(forecast)

    def in_cells(self, forecast: Forecast) -> np.ndarray:
        return (forecast.point / self.sizes).reshape(*forecast.point.shape[:2], self.sizes.size)


@dataclass(frozen=True)
class Alone:
    """A `Model` of one stationary member. Where that has no forecast, the filter's stands in."""

    member: StationaryMember

    def run(self, values: Cleaned, request: Request) -> tuple["Alone", Forecast]:
        member, found = self.member.run(values, request)
        return Alone(member), Forecast(found)


def stationary_input(series: Cleaned, sizes: np.ndarray) -> Array:
    """(T, p, q) values whose rows and columns have their relative sizes again."""

    def scaled(values: np.ndarray, sizes: np.ndarray, attached: np.ndarray) -> np.ndarray:
        found = values * sizes.astype(values.dtype)
        if (attached < len(values)).any():
            found[np.arange(len(values))[:, None] >= attached] = np.nan
        return found

    found = Slabs.of_lines(series.values, "Preparing the series").transform(
        scaled, series.values.dtype, lambda cells: (sizes.ravel()[cells], series.attached[cells])
    )
    return found.reshape(len(found), *sizes.shape)


def _elapsed(known: Conditions, request: Request) -> np.ndarray:
    """The time steps from each cell's last value to the targets."""
    steps, age = request.steps[:, None].astype(known.slots.dtype), known["age"]
    return steps + age if age.any() else steps


def _winsorized(forecasts: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Within reach of the centre, which also stands in for NaN."""
    # Between arrays, `clip` takes several times as long.
    found = np.maximum(forecasts, centre - reach, dtype=centre.dtype)
    np.minimum(found, centre + reach, out=found)
    np.copyto(found, centre, where=np.isnan(found))
    return found
