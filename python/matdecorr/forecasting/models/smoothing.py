"""Direct forecasts from a bank of exponential smoothers, by regressions that components share.

Each component is followed by the same smoothers of its level, trend and seasons, which run in
`_core`. A forecast is a linear function of their states, with the coefficients of its step and of
the component's band. Series are (T, components), and NaN marks a gap.
"""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr import _core, tuning
from matdecorr.autoregression.bands import find_bands
from matdecorr.forecasting.models.pooled_regression import SUSTAINED_SLOPE, Rows
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime import release_memory, threads
from matdecorr.runtime.jobs import Array, Slabs, joined
from matdecorr.tuning import SmootherRates

# A component whose changes are below this, in units of the cells' own, is rounding error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Smoother:
    """A `Model`."""

    rates: SmootherRates
    seasons: Seasons
    bands: np.ndarray  # (components,)
    knots: tuple[int, ...]  # the steps that have a regression
    # (knots + 1, bands, predictors). Beyond the last knot they approach the last line, over about
    # `patience` steps.
    coefficients: np.ndarray
    patience: float
    length: int = 0
    state: np.ndarray | None = None  # (tiles, slots, lanes): a tile has a component in each lane

    @classmethod
    def fit(
        cls,
        values: Array,
        seasons: Seasons,
        held_out: Request,
        loadings: np.ndarray | None,
        ties: float,
    ) -> tuple["Smoother", Forecast]:
        """The model of all the values, and the `held_out` forecasts by that of the earlier ones.

        `loadings` are the lengths of the components' patterns in the cells. Without them, the
        components are the cells themselves, which all matter alike. `ties` is the share of the
        cells' values that repeat the one before.
        """
        split, width = int(held_out.origins[0]), _core.smoothing_sizes(seasons.cycles)[1]
        bands = np.zeros(values.shape[1], np.uint8)
        early = final = cls(tuning.RATES, seasons, bands, (1,), np.zeros((2, 1, width)), 1.0)
        # A large matrix has no room for a second state, so the values are smoothed twice.
        features = _by_slot(early._smooth(values, Request(), _core.FEATURES)[0], len(bands))
        volatility = features[-1].astype(np.float64)
        sizes = volatility if loadings is None else volatility * loadings
        least = 0 if loadings is None else _NEGLIGIBLE
        if len(order := np.argsort(-sizes, kind="stable")[: np.sum(volatility > least)]):
            bands = find_bands(features, None if loadings is None else sizes, order, tuning.BANDS)
            # Large components count for more, but not so much more that a few decide for all.
            importance = np.ones(len(sizes)) if loadings is None else np.sqrt(sizes)
            rows = Rows.sample(
                values, seasons, bands, order, volatility, importance / importance[order].mean()
            )
            # Where most values repeat the one before, as rare sales do, a change is no outlier.
            threshold = tuning.HUBER / max(1 - ties, 0.01)
            first, trends = rows.regress(split, threshold, None, held_out.steps[-1])
            early = early._with(bands, first, trends, split)
            final = final._with(bands, *rows.regress(len(values), threshold, first), len(values))
        moved, forecast = early.run(values, held_out)
        return replace(final, length=moved.length, state=moved.state), forecast

    def run(self, values: Array, request: Request) -> tuple["Smoother", Forecast]:
        start = self if request.continues else replace(self, length=0, state=None)
        if not len(values):
            return start, start._smooth(values, request, 0)[1]
        state, forecast = start._smooth(values, request, None)
        return replace(self, length=start.length + len(values), state=state), forecast

    @property
    def volatility(self) -> np.ndarray:
        """Each component's mean absolute change, in the long run."""
        assert self.state is not None
        last = self.state[:, _core.FEATURES - 1 : _core.FEATURES]
        return _by_slot(last, len(self.bands))[0].astype(np.float64)

    def _with(
        self, bands: np.ndarray, coefficients: np.ndarray, trends: np.ndarray, seen: int
    ) -> "Smoother":
        # A trend is not trusted to last much longer than half of the time that it was seen for.
        patience = seen / 2
        # The fitted coefficients cannot be scaled up, since any predictor may carry the trend.
        lines = np.concatenate([coefficients, coefficients[-1:]])
        lines[-1, :, SUSTAINED_SLOPE] += patience * trends
        knots = tuning.KNOTS[: len(coefficients)]
        return replace(self, bands=bands, knots=knots, coefficients=lines, patience=patience)

    def _smooth(
        self, values: Array, request: Request, kept: int | None
    ) -> tuple[np.ndarray, Forecast]:
        """So many first slots of the state after the values, or all; and the forecasts."""
        steps, cycles = request.steps, self.seasons.cycles
        slots, lanes = _core.smoothing_sizes(cycles)[0], _core.LANES
        phases = self.seasons.phases(self.length, self.length + len(values) + steps[-1])
        positions = np.interp(steps, self.knots, range(len(self.knots)))
        positions -= np.expm1(np.minimum(self.knots[-1] - steps, 0) / self.patience)
        settings = {
            "rates": self.rates,
            "origins": request.origins.tolist(),
            "steps": steps.tolist(),
            "positions": positions.tolist(),
            "coefficients": self.coefficients[: int(positions[-1]) + 2],
            "kept": slots if kept is None else kept,
        }

        def smooth(
            slab: np.ndarray, state: np.ndarray | None, bands: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            if state is None:
                state = np.zeros((-(-len(bands) // lanes), slots, lanes), slab.dtype)
            bands = bands.astype(np.int64)
            return _core.smooth(
                slab, state, cycles, phases, bands=bands, threads=threads(), **settings
            )

        def of_components(some: slice) -> tuple[np.ndarray | None, np.ndarray]:
            tiles = slice(some.start // lanes, -(-some.stop // lanes))
            return None if self.state is None else self.state[tiles], self.bands[some]

        release_memory(values.nbytes)
        found = Slabs.for_kernel(values, "Smoothing", multiple=lanes).map(smooth, of_components)
        forecasts, states = zip(*found, strict=True)
        return joined(states), Forecast(joined(forecasts, axis=2))


def _by_slot(state: np.ndarray, count: int) -> np.ndarray:
    """(slots, components), from tiles."""
    return state.swapaxes(0, 1).reshape(state.shape[1], -1)[:, :count]
