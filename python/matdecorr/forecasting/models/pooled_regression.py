"""The coefficients of the smoothers: a robust regression for each step ahead and each band.

A band's coefficients are those of a mixture of standard methods, plus a correction that all bands
share, plus one of its own. The methods are weighted by their likelihoods. The corrections minimize
Huber's loss over a sample of origins and components, with ridge penalties. So a short series is
forecast by the standard methods, and a long or wide one by what it has shown.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from matdecorr import _core, tuning
from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.runtime import threads
from matdecorr.runtime.jobs import Array, gather, take_cells

_NAMES = _core.LEVEL_PREDICTORS
_SLOPES = [number for number, name in enumerate(_NAMES) if name.endswith("slope")]
SUSTAINED_SLOPE = _NAMES.index("sustained slope")
# Values are standardized. Rows that are scaled by more than this would overflow single precision.
_LEAST_VOLATILITY = 1e-15


def standard_methods(step: int, width: int) -> np.ndarray:
    """(methods, predictors): the coefficients of simple smoothing, and of damped trends.

    Each has the slow seasonal index. Under a trend, a mean at rate r lags by 1 / r - 1 steps.
    """
    reference, fast, medium = (1 / rate - 1 for rate in tuning.RATES.means[:3])
    recent, sustained = (phi * (1 - phi**step) / (1 - phi) for phi in tuning.DAMPING)
    methods: list[dict[str, float]] = [
        {},  # the reference mean
        *({name: 1.0} for name in ("last", "fast mean", "medium mean", "slow mean", "mean")),
        {"last": 1, "sustained slope": sustained},
        {"fast mean": 1, "sustained slope": (fast + step) / 2},  # the Theta method
        {"fast mean": 1, "recent slope": fast + recent},
        {"sustained slope": reference + sustained},
        {"medium mean": 1, "recent slope": medium + sustained},
        {"medium mean": 1, "sustained slope": medium + sustained},
    ]
    found = np.zeros((len(methods), width))
    for line, method in zip(found, methods, strict=True):
        line[[_NAMES.index(name) for name in method]] = list(method.values())
    return found


@dataclass(frozen=True)
class Rows:
    """A sample of origins and components, by band and then by time."""

    table: np.ndarray  # as `_core.smoothing_design` gives it, but without the volatility
    seasons: Seasons
    scales: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # (T + 1, bands): where the rows of each band reach each time
    first: int  # the earliest time of a row's last value

    @classmethod
    def sample(
        cls,
        values: Array,
        seasons: Seasons,
        bands: np.ndarray,
        order: np.ndarray,
        volatility: np.ndarray,
        importance: np.ndarray,
    ) -> "Rows":
        """`order` lists the components that vary. The other arrays have a number for each."""
        length, count, of_order = len(values), int(bands.max()) + 1, bands[order]
        first = max(2, sum(phases for phases, _ in seasons.cycles) - 1)
        steps = _knots_within(length - first)
        rows = np.clip(values.size // tuning.VALUES_PER_ROW, *tuning.ROWS)
        most = rows // tuning.ROWS_PER_COMPONENT
        members = [evenly(order[of_order == x], most) for x in range(count)]
        columns, sizes = np.concatenate(members), np.array([len(some) for some in members])
        sample, tiles = gather(take_cells(values, columns)), -(-sizes // _core.LANES)
        chances, weights = _chances(length, first, rows / count / sizes.clip(1))
        chosen = np.random.default_rng(0).random((length, tiles.sum())) < chances.repeat(tiles, 1)
        table = _core.smoothing_design(
            sample,
            sizes.tolist(),
            chosen,
            seasons.cycles,
            seasons.phases(0, length + steps[-1]),
            steps,
            rates=tuning.RATES,
            threads=threads(),
        )

        time, where, counts = _places(chosen, sizes)
        # Rows are scaled by the geometric mean of the recent and the usual volatility. A little of
        # the second keeps the rows of a still spell from outweighing all the others.
        usual = np.maximum(volatility[columns], _LEAST_VOLATILITY)[where]
        scales = np.nan_to_num(1 / np.sqrt((table[0] + usual / 20) * usual))
        weights = weights[time, bands[columns][where]] * importance[columns][where]
        weights *= (scales > 0) & ~np.isnan(sample[time, where])
        scales, weights = np.array([scales, weights], np.float32)
        return cls(table[1:], seasons, scales, weights, counts, first)

    def regress(
        self, length: int, threshold: float, earlier: np.ndarray | None, longest: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the targets among the first `length` values: the coefficients (knots, bands,
        predictors), and the weight that each band gives to a trend at the last knot.

        Reweighting starts from the coefficients of an `earlier` fit, where there are any. No step
        beyond the `longest` is fitted.
        """
        span, width = max(length - self.first, 1), _core.smoothing_sizes(self.seasons.cycles)[1]
        steps, starts = [x for x in _knots_within(span) if x <= longest], self.counts[0].tolist()
        methods, growth, usual = (x[: len(steps)] for x in _priors(width))
        coefficients, shares = _core.pooled_regressions(
            self.table,
            len(self.seasons.periods),
            scales=self.scales,
            weights=self.weights,
            starts=starts,
            stops=self.counts[np.maximum(length - np.array(steps), 0)],
            steps=steps,
            methods=methods,
            growth=growth,
            usual=usual,
            earlier=np.empty((0, len(starts), width)) if earlier is None else earlier,
            threshold=threshold,
            span=span,
            ridge_rows=tuning.RIDGE_ROWS,
            pooling_rows=tuning.POOLING_ROWS,
        )
        return coefficients, shares @ methods[-1][:, _SLOPES].any(axis=1)


def _places(chosen: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's time and column, from the tiles of bands of these sizes; and `Rows.counts`."""
    times, columns, counts, tile, done = [], [], [], 0, 0
    for first, size in zip(sizes.cumsum() - sizes, sizes, strict=True):
        time, member = np.nonzero(chosen[:, tile + np.arange(size) // _core.LANES])
        times.append(time)
        columns.append(first + member)
        counts.append(done + np.searchsorted(time, np.arange(len(chosen) + 1)))
        tile, done = tile - (-size // _core.LANES), done + len(time)
    return np.concatenate(times), np.concatenate(columns), np.array(counts, np.int64).T


def _knots_within(span: int) -> list[int]:
    return [step for step in tuning.KNOTS if step == 1 or tuning.SPANS * step <= span]


@cache
def _priors(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By knot: the standard methods, each coefficient's growth, and each predictor's least size.

    A predictor may have been small so far only because its smoother was young. Its coefficient must
    not grow large meanwhile, so it is penalized as if it were of a usual size.
    """
    steps = np.array(tuning.KNOTS)[:, None]
    growth, usual = (
        np.ones((len(steps), width)),
        np.full((len(steps), width), tuning.USUAL_VARIANCE),
    )
    growth[1:, _SLOPES] = steps[1:] / steps[:-1]
    usual[:, _SLOPES] /= (1 / tuning.RATES.means[0] + steps) ** 2
    return np.array([standard_methods(step, width) for step in tuning.KNOTS]), growth, usual


def _chances(length: int, first: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(T, bands): the chance of a row, and its weight. Each component gets about so many `rows`.

    Late times, which weigh more, are drawn more often, until all of them are taken.
    """
    times = np.arange(length)[:, None]
    discount = np.exp(tuning.DISCOUNT * (times / length - 1))
    discount *= (first <= times) & (times < length - 1)
    density = rows / max(discount.sum(), 1)
    return density * discount, np.maximum(density * discount, 1) / np.maximum(density, 1)
