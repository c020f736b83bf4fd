"""The coefficients of the smoothers: a robust regression for each step ahead and each band.

A band's coefficients are those of a mixture of standard methods, plus a correction that all bands
share, plus one of its own. The methods are weighted by their likelihoods. The corrections minimize
Huber's loss over a sample of origins and components, with ridge penalties. So a short series is
forecast by the standard methods, and a long or wide one by what it has shown.
"""

from dataclasses import dataclass

import numpy as np

from matdecorr import _core, tuning
from matdecorr.autoregression.bands import evenly
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.runtime import slabs, threads
from matdecorr.runtime.jobs import Array, gather, take_cells

_NAMES = _core.LEVEL_PREDICTORS
_SLOPES = [number for number, name in enumerate(_NAMES) if name.endswith("slope")]
SUSTAINED_SLOPE = _NAMES.index("sustained slope")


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
        seasons: Seasons,
        bands: np.ndarray,
        order: np.ndarray,
        volatility: np.ndarray,
        importance: np.ndarray,
    ) -> "Rows":
        """`order` lists the components that vary. The other arrays have a number for each."""
        length, count = len(values), int(bands.max()) + 1
        first = max(2, sum(phases for phases, _ in seasons.cycles) - 1)
        steps = _knots_within(length - first)
        members = [evenly(order[bands[order] == x], tuning.ROWS_COMPONENTS) for x in range(count)]
        columns, numbers = np.concatenate(members), [len(some) for some in members]
        chosen, discount, density = _draw(length, first, np.repeat(numbers, numbers) * count)
        sample, phases = (
            gather(take_cells(values, columns)).astype(np.float64),
            seasons.phases(0, length + steps[-1]),
        )
        common, specific = _core.smoothing_design(
            sample, chosen, seasons.cycles, phases, steps, rates=tuning.RATES, threads=threads()
        )
        column, times = np.nonzero(chosen.T)
        component, common, recent = columns[column], common[:, :-1], common[:, -1]
        # Rows are scaled by the geometric mean of the recent and the usual volatility. A little of
        # the second keeps the rows of a still spell from outweighing all the others.
        usual = volatility[component]
        scales = np.nan_to_num(1 / np.sqrt((recent + usual / 20) * usual))
        weights = np.maximum(density[column] * discount[times], 1) / np.maximum(density[column], 1)
        weights *= importance[component] * (scales > 0) * ~np.isnan(sample[times, column])
        edges = np.searchsorted(bands[component], np.arange(count + 1)).tolist()
        return cls(common, specific, scales, weights, edges, times, first)

    def regress(
        self, length: int, threshold: float, start: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the targets among the first `length` values: the coefficients (knots, bands,
        predictors), and the weight that each band gives to a trend at the last knot.

        Reweighting takes one pass for each step, because it starts from the coefficients of the
        step before, or from those of an earlier fit.
        """
        span, width = max(length - self.first, 1), self.common.shape[1] + self.specific.shape[2] - 1
        shared, own, found = np.zeros(width), np.zeros((len(self.edges) - 1, width)), []
        for number, step in enumerate(_knots_within(span)):
            growth, methods = np.ones(width), standard_methods(step, width)
            growth[_SLOPES] = step / tuning.KNOTS[max(number - 1, 0)]
            prior, is_started = shared * growth, start is not None and number < len(start)
            own = start[number] if start is not None and is_started else own * growth
            for _ in range(1 if number or is_started else 3):
                sums, masses = _core.huber_sums(
                    self.common,
                    self.specific[number],
                    scales=self.scales,
                    weights=self.weights * (self.times + step < length),
                    edges=self.edges,
                    coefficients=own,
                    threshold=threshold,
                    threads=threads(),
                )
                # Forecasts that overlap err together, so the evidence falls with the step.
                shares = _posterior(sums, masses / np.sqrt(step), methods)
                shared, own = _corrected(sums, masses.sum(), shares @ methods, prior, step, span)
            found.append(own)
        return np.array(found), shares @ methods[:, _SLOPES].any(axis=1)


def _knots_within(span: int) -> list[int]:
    return [step for step in tuning.KNOTS if step == 1 or tuning.SPANS * step <= span]


def _draw(length: int, first: int, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which (time, component) become rows. A component gets about `ROWS / share` of them.

    Their chances are the time's discount times the component's density, which are returned too.
    So late times, which weigh more, are drawn more often, until all of them are taken.
    """
    times = np.arange(length)
    discount = np.exp(tuning.DISCOUNT * (times / length - 1)) * (
        (first <= times) & (times < length - 1)
    )
    density = tuning.ROWS / shares / max(discount.sum(), 1)
    chosen, generator = np.empty((length, len(shares)), bool), np.random.default_rng(0)
    for some in slabs(length, chosen.size):
        chosen[some] = generator.random(chosen[some].shape) < density * discount[some, None]
    return chosen, discount, density


def _posterior(sums: np.ndarray, counts: np.ndarray, methods: np.ndarray) -> np.ndarray:
    """(bands, methods): each one's normal likelihood on so many rows, as a share of all."""
    errors = np.column_stack([methods, -np.ones(len(methods))])
    losses = np.sum(errors @ sums * errors, axis=2).clip(0)
    losses += 1e-9 * losses.max(axis=1, keepdims=True) + 1e-300
    likelihoods = (losses.min(axis=1, keepdims=True) / losses) ** (counts[:, None] / 2)
    return likelihoods / likelihoods.sum(axis=1, keepdims=True)


def _corrected(
    sums: np.ndarray, mass: float, standard: np.ndarray, prior: np.ndarray, step: int, span: int
) -> tuple[np.ndarray, np.ndarray]:
    """The correction that all bands share, shrunk towards a `prior`; and each band's own fit."""
    grams = sums[:, :-1, :-1]
    crosses, gram = sums[:, :-1, -1] - (grams @ standard[..., None])[..., 0], grams.sum(axis=0)
    # A predictor may have been small so far only because its smoother was young. Its coefficient
    # must not grow large meanwhile, so it is penalized as if it were of a usual size. Rows are in
    # units of their volatility.
    mean, usual = gram / max(mass, 1), np.full(len(gram), tuning.USUAL_VARIANCE)
    usual[_SLOPES] /= (1 / tuning.RATES.means[0] + step) ** 2
    diagonal = np.diag(np.maximum(np.diagonal(mean), usual))
    # Components move together, so however many they are, a step has span / step independent rows.
    ridge = tuning.RIDGE_ROWS + mass * step / span
    shared = prior + np.linalg.solve(gram + ridge * diagonal, crosses.sum(axis=0) - gram @ prior)
    # A band's departure is measured mostly by how much it would change the forecasts of all.
    penalty = tuning.POOLING_ROWS * np.sqrt(step) * (0.9 * mean + 0.1 * diagonal)
    departures = np.linalg.solve(grams + penalty, (crosses - grams @ shared)[..., None])
    return shared, standard + shared + departures[..., 0]
