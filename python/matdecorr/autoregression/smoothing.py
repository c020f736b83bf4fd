"""Direct forecasts from a bank of causal smoothers, by regressions that components share.

Each of many components is followed by the same smoothers of its level, drift and seasons, which
run in `_core`. For each step ahead, one robust regression on their states serves a whole band of
components. Series are (T, n) arrays in which NaN marks a gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from matdecorr import _core
from matdecorr.autoregression.bands import evenly, find_bands
from matdecorr.runtime import release_memory, slabs, threads
from matdecorr.runtime.jobs import Array, Slabs, joined, take_cells

# Coefficients change smoothly with the step, so only these steps get a regression.
STEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 192, 384)
# A step gets none unless the series spans it this often.
_SPANS = 3
# About this many rows are sampled, in equal shares from the bands, and from at most this many
# components of each. More add little, so the regressions' cost does not grow with the series.
_ROWS, _COMPONENTS = 16_000, 96
# The first time step weighs exp(-4) of the last, since the dynamics of real series drift.
_DISCOUNT = 4.0
# What holds one step ahead drifts less, so the exponent for step h is eased by this over h.
_EASE = 2.5
# Huber's threshold, in mean absolute residuals: 1.4 standard deviations of normal ones.
_HUBER = 1.8
# A row whose level predictors exceed this many times their mean size is scaled down to that.
_LEVERAGE = 3.0
# So many first predictors are levels, and so many are not seasonal.
_LEVELS, _UNSEASONAL = 10, 14
# The fit of all bands is shrunk towards that of the step before, as if by this many rows, and by a
# share of all rows. Components move together, so the evidence on step h is worth only T / h
# independent time steps, however many they are. The share is the second number plus the third
# times h / T.
_RIDGE_ROWS, _RIDGE_SHARE, _RIDGE_OVERLAP = 3.0, 1e-3, 0.5
# A band is shrunk towards the fit of all as if by this many rows, times the root of the step.
_POOLING_ROWS = 150.0
# A component whose changes are below this, in units of the cells' own, is rounding error.
_NEGLIGIBLE = 1e-9
_LABEL = "Smoothing"


class Seasonality(Protocol):
    @property
    def cycles(self) -> list[tuple[int, bool]]:
        """For each season, shortest first: its number of phases, and whether it is sharp."""

    def phases(self, start: int, stop: int) -> np.ndarray:
        """Of each season at these time steps: (seasons, stop - start)."""


@dataclass(frozen=True)
class SmoothingRegression:
    """The smoothers' state after `length` time steps, and the coefficients that act on it."""

    state: np.ndarray  # (tiles, slots, lanes): a tile has a component in each lane
    length: int
    bands: np.ndarray  # (n,)
    coefficients: np.ndarray  # (steps, bands, predictors), for the first of `STEPS`

    @classmethod
    def start(cls, like: Array, seasons: Seasonality) -> "SmoothingRegression":
        """Before any value of components like these, and with no coefficients but zeros."""
        (slots, lanes, width), count = _core.smoothing_sizes(seasons.cycles), like.shape[1]
        state = np.zeros((-(-count // lanes), slots, lanes), like.dtype)
        return cls(state, 0, np.zeros(count, np.int64), np.zeros((1, 1, width)))

    @property
    def traits(self) -> np.ndarray:
        """(traits, n): the mean sizes of each component's changes, of several kinds."""
        lines = self.state[:, : _core.TRAITS].swapaxes(0, 1).reshape(_core.TRAITS, -1)
        return lines[:, : len(self.bands)]

    def unstarted(self) -> "SmoothingRegression":
        """The same coefficients, before any value. Zeros take no memory until written to."""
        return replace(self, state=np.zeros(self.state.shape, self.state.dtype), length=0)

    def extended(self, values: Array, seasons: Seasonality) -> "SmoothingRegression":
        if not len(values):
            return self
        _, state = self._smooth(values, seasons, (), (), self.state.shape[1])
        return replace(self, state=state, length=self.length + len(values))

    def traits_after(self, values: Array, seasons: Seasonality) -> np.ndarray:
        """Those of the `extended` model, without the memory that its whole state would take."""
        return replace(self, state=self._smooth(values, seasons, (), (), _core.TRAITS)[1]).traits

    def forecast(self, steps: Sequence[int], seasons: Seasonality) -> np.ndarray:
        """(steps, n), from the end of the values seen."""
        nothing = np.empty((0, len(self.bands)), self.state.dtype)
        return self.forecasts_along(nothing, [0], steps, seasons)[0]

    def forecasts_along(
        self, values: Array, origins: Sequence[int], steps: Sequence[int], seasons: Seasonality
    ) -> np.ndarray:
        """(origins, steps, n), where an origin has seen so many of these further values."""
        return self._smooth(values, seasons, origins, steps, 0)[0]

    def _smooth(
        self,
        values: Array,
        seasons: Seasonality,
        origins: Sequence[int],
        steps: Sequence[int],
        kept: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forecasts, and the first `kept` slots of the state after the values."""
        stop = self.length + len(values) + max(steps, default=0)
        cycles, phases = seasons.cycles, seasons.phases(self.length, stop)
        coefficients, lanes = self._at(np.array(steps, float)), self.state.shape[2]

        def run(slab: np.ndarray, state: np.ndarray, bands: np.ndarray) -> tuple[np.ndarray, ...]:
            return _core.smooth(
                slab,
                state,
                cycles,
                phases,
                origins=list(origins),
                steps=list(steps),
                coefficients=coefficients,
                bands=bands,
                kept=kept,
                threads=threads(),
            )

        release_memory(self.state.nbytes)
        found = Slabs.for_kernel(values, _LABEL, multiple=lanes).map(
            run, lambda x: (self.state[x.start // lanes : -(-x.stop // lanes)], self.bands[x])
        )
        forecasts, states = zip(*found, strict=True)
        return joined(forecasts, axis=2), joined(states)

    def _at(self, steps: np.ndarray) -> np.ndarray:
        """The coefficients of any steps. Beyond the fitted ones, only the mean drift goes on."""
        last = STEPS[len(self.coefficients) - 1]
        result = interpolate(self.coefficients, steps)
        # A drift is not trusted to last much longer than half of the time that it was seen for.
        patience = max(self.length, 1) / 2
        further = -patience * np.expm1(-np.maximum(steps - last, 0) / patience)
        # The fitted coefficients cannot be scaled up, since any predictor may carry the trend.
        result[..., _core.DRIFTS[0]] += further[:, None]
        return result


def interpolate(table: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Lines for any steps, from a table that has one for each of the first `STEPS`."""
    lines = np.arange(len(table))
    positions = np.interp(steps, STEPS[: len(table)], lines)
    return np.tensordot(np.maximum(1 - np.abs(positions[:, None] - lines), 0), table, 1)


def fit_smoothing(
    values: Array,
    seasons: Seasonality,
    split: int,
    loadings: np.ndarray | None,
    ties: float,
    *,
    keeps_state: bool = True,
) -> tuple[SmoothingRegression, SmoothingRegression]:
    """Two models: of the first `split` values, to be validated on the rest, and of all.

    `loadings` are the lengths of the components' patterns in the cells. Without them, the
    components are the cells themselves, which all matter alike. `ties` is the share of the cells'
    values that repeat the one before: where most do, the large changes are no outliers. Unless
    it `keeps_state`, the second model comes unstarted.
    """
    early = SmoothingRegression.start(values, seasons).extended(values[:split], seasons)
    if keeps_state:
        final = early.extended(values[split:], seasons)
        changes = final.traits
    else:
        final, changes = early.unstarted(), early.traits_after(values[split:], seasons)
    volatility = changes[-1].astype(np.float64)
    sizes = volatility if loadings is None else volatility * loadings
    order = np.argsort(-sizes, kind="stable")[: np.sum(volatility > _NEGLIGIBLE)]
    if not len(order):
        return early, final
    bands = find_bands(changes, None if loadings is None else sizes, order)
    # Large components count for more, but not so much more that a few of them decide for all.
    importance = np.ones(len(sizes)) if loadings is None else sizes**0.25
    importance = (importance / importance[order].mean()) ** 2
    rows = _Rows.sample(values, seasons, bands, order, volatility, importance)
    threshold = _HUBER / max(1 - ties, 0.01)
    first = rows.regress(split, threshold, None)
    early = replace(early, bands=bands, coefficients=first)
    return early, replace(
        final, bands=bands, coefficients=rows.regress(len(values), threshold, first)
    )


@dataclass(frozen=True)
class _Rows:
    """A sample of origins and components, band by band, as `_core.huber_sums` takes them."""

    common: np.ndarray
    specific: np.ndarray
    scales: np.ndarray
    weights: np.ndarray
    edges: list[int]
    times: np.ndarray  # of the last value that each row has seen
    first: int  # the earliest that a row can have

    @classmethod
    def sample(
        cls,
        values: Array,
        seasons: Seasonality,
        bands: np.ndarray,
        order: np.ndarray,
        volatility: np.ndarray,
        importance: np.ndarray,
    ) -> "_Rows":
        length, count = len(values), int(bands.max()) + 1
        first = max(2, sum(phases for phases, _ in seasons.cycles) - 1)
        steps = _steps_within(length - first)
        members = [evenly(order[bands[order] == band], _COMPONENTS) for band in range(count)]
        columns, numbers = np.concatenate(members), [len(some) for some in members]
        chosen, discount, density = _draw(length, first, np.repeat(numbers, numbers) * count)
        common, specific, is_gap = _design(take_cells(values, columns), chosen, seasons, steps)
        column, times = np.nonzero(chosen.T)
        component, common, recent = columns[column], common[:, :-1], common[:, -1]
        # Rows are scaled by the geometric mean of the recent and the usual volatility.
        usual = volatility[component]
        scales = np.nan_to_num(1 / np.sqrt((recent + usual / 20) * usual))
        leverage = np.linalg.norm(common[:, :_LEVELS], axis=1) * scales
        limit = _LEVERAGE * leverage.sum() / max(np.count_nonzero(scales), 1)
        weights = np.maximum(density[column] * discount[times], 1) / np.maximum(density[column], 1)
        weights *= importance[component] * (scales > 0)
        weights *= np.divide(limit, leverage, np.ones(len(scales)), where=leverage > limit) ** 2
        weights[is_gap] = 0
        edges = np.searchsorted(bands[component], np.arange(count + 1)).tolist()
        return cls(common, specific, scales, weights, edges, times, first)

    def regress(self, length: int, threshold: float, start: np.ndarray | None) -> np.ndarray:
        """Coefficients from the targets among the first `length` values.

        Reweighting takes one pass for each step, because it starts from the coefficients of the
        step before, or from those of an earlier fit.
        """
        span, width = max(length - self.first, 1), self.common.shape[1] + self.specific.shape[2] - 1
        pooled, own, found = np.zeros(width), np.zeros((len(self.edges) - 1, width)), []
        for number, step in enumerate(_steps_within(span)):
            growth = np.ones(width)
            growth[_core.DRIFTS] = step / STEPS[max(number - 1, 0)]
            prior, is_started = pooled * growth, start is not None and number < len(start)
            own = start[number] if start is not None and is_started else own * growth
            # At the discount's mean age, the easing leaves a weight as it is.
            weights = np.exp(_EASE / step * (1 - self.times / length - 1 / _DISCOUNT))
            weights *= self.weights * (self.times + step < length)
            for _ in range(1 if number or is_started else 3):
                sums, masses = _core.huber_sums(
                    self.common,
                    self.specific[number],
                    scales=self.scales,
                    weights=weights,
                    edges=self.edges,
                    coefficients=own,
                    threshold=threshold,
                    threads=threads(),
                )
                pooled, own = _shrunk(sums, masses.sum(), prior, step, span)
            found.append(own)
        return np.array(found)


def _steps_within(span: int) -> list[int]:
    return [step for step in STEPS if step == 1 or _SPANS * step <= span]


def _draw(length: int, first: int, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which (time, component) become rows. A component gets about `_ROWS / share` of them.

    Their chances are the time's discount times the component's density, which are returned too.
    So late times, which weigh more, are drawn more often, until all of them are taken.
    """
    times = np.arange(length)
    discount = np.exp(_DISCOUNT * (times / length - 1)) * ((first <= times) & (times < length - 1))
    density = _ROWS / shares / max(discount.sum(), 1)
    chosen, generator = np.empty((length, len(shares)), bool), np.random.default_rng(0)
    for some in slabs(length, chosen.size):
        chosen[some] = generator.random(chosen[some].shape) < density * discount[some, None]
    return chosen, discount, density


def _design(
    values: Array, chosen: np.ndarray, seasons: Seasonality, steps: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The common and the specific predictors of the chosen rows, and which rows end in a gap."""
    cycles, phases = seasons.cycles, seasons.phases(0, len(values) + steps[-1])

    def run(slab: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        slab = slab.astype(np.float64, copy=False)
        found = _core.smoothing_design(slab, chosen, cycles, phases, steps, threads=threads())
        return *found, np.isnan(slab.T[chosen.T])

    found = Slabs.for_kernel(values, _LABEL).map(run, lambda some: (chosen[:, some],))
    common, specific, is_gap = zip(*found, strict=True)
    return joined(common), joined(specific, axis=1), joined(is_gap)


def _shrunk(
    sums: np.ndarray, mass: float, prior: np.ndarray, step: int, span: int
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of all bands together, and of each, from their cross-products."""
    grams, crosses = sums[:, :-1, :-1], sums[:, :-1, -1]
    gram = grams.sum(axis=0)
    mean = gram / max(mass, 1)
    variances = np.diagonal(mean) + _NEGLIGIBLE
    # An index may differ from the others only from its fourth cycle on. Its coefficient must not
    # grow large while it is small, so it is penalized as if it were as large as a level predictor.
    seasonal = variances[_UNSEASONAL:]
    np.maximum(seasonal, np.median(variances[:_LEVELS]), out=seasonal)
    diagonal = np.diag(variances)
    ridge = _RIDGE_ROWS + (_RIDGE_SHARE + _RIDGE_OVERLAP * step / span) * mass
    pooled = prior + np.linalg.solve(gram + ridge * diagonal, crosses.sum(axis=0) - gram @ prior)
    # A band's departure is measured by how much it would change the forecasts of all.
    penalty = _POOLING_ROWS * np.sqrt(step) * (0.9 * mean + 0.1 * diagonal)
    departures = np.linalg.solve(grams + penalty, (crosses - grams @ pooled)[..., None])
    return pooled, pooled + departures[..., 0]
