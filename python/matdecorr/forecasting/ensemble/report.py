"""What the default forecaster says of itself: its summary, and the outliers that it met."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from matdecorr.autoregression.smoothing import STEPS
from matdecorr.exceptions import MatdecorrWarning, OutlierWarning
from matdecorr.forecasting.candidates import CANDIDATES, SMOOTHING
from matdecorr.forecasting.ensemble.combining import Weights
from matdecorr.forecasting.ensemble.members import Members
from matdecorr.preprocessing.outliers import HELD, JUMP
from matdecorr.runtime import option
from matdecorr.runtime.jobs import Array, Slabs, take_points
from matdecorr.series.labels import Labels
from matdecorr.series.phrases import show_count, show_time
from matdecorr.series.timeline import Timeline

_NAMED_OUTLIERS = 3
# A smaller change of the validation error is not worth calling a gain.
_LEAST_GAIN = 0.001


@dataclass(frozen=True)
class Scores:
    """Squared errors on the held-out time steps, relative to the combination's."""

    held_out: int
    errors: dict[str, float]
    undecorrelated: float  # of a combination without the decorrelating transform
    cellwise: float  # of one whose candidates take each cell alone


@dataclass(frozen=True)
class Outliers:
    """The values that were held back, and that no jump has explained, in the order of time."""

    times: np.ndarray
    cells: np.ndarray  # flat positions
    values: np.ndarray  # in the user's units

    @classmethod
    def none(cls) -> "Outliers":
        return cls(np.empty(0, int), np.empty(0, int), np.empty(0))

    def extended(self, flags: Sequence[Array], start: int, values: Array) -> "Outliers":
        """After raw (T, p, q) values from time `start` on, to which the streams gave these flags.

        An outlier is wild on every scale: a long upper tail is ordinary in its logarithms.
        """
        size, slabs = flags[0].shape[1], Slabs.of_lines(flags[0], "Screening for outliers")
        found = slabs.map(_held_and_jumps, lambda x: (x.start, size, *(y[:, x] for y in flags[1:])))
        held, jumps = (np.sort(np.concatenate(x)) for x in zip(*found, strict=True))
        if not len(held) and not len(jumps):
            return self
        times, cells = np.divmod(held, size)
        wild = take_points(values, times, cells)
        times, cells = np.append(self.times, start + times), np.append(self.cells, cells)
        kept = ~np.isin(times * size + cells, jumps + (start - 1) * size)
        return Outliers(times[kept], cells[kept], np.append(self.values, wild)[kept])

    def findings(
        self, start: int, labels: Labels, timeline: Timeline, end: int
    ) -> list[MatdecorrWarning]:
        """Of those from time `start` on. The timeline ends with the time step before `end`."""
        if not (count := int(np.sum(self.times >= start))):
            return []
        latest = slice(-1, -1 - min(count, _NAMED_OUTLIERS), -1)
        rows, cols = np.unravel_index(self.cells[latest], labels.shape)
        times = timeline.at(self.times[latest] - end + 1)
        found = list(zip(times, rows, cols, self.values[latest].tolist(), strict=True))
        named = [f"{x:.6g} at time {show_time(t)}, {labels.describe(i, k)}" for t, i, k, x in found]
        message = (
            f"{show_count(count, 'outlier')} far beyond anything else in the same cell "
            f"{'was' if count == 1 else 'were'} treated as missing: {'; '.join(named)}"
            f"{'; and more' * (count > len(named))}. Check for errors, or give events that recur "
            f"as {option('exog')}. A new level that lasts is followed from its second value on."
        )
        outliers = [(t, labels.index(0)[i], labels.index(1)[k], x) for t, i, k, x in found]
        return [OutlierWarning(message, count=count, outliers=outliers)]


def _held_and_jumps(
    flags: np.ndarray, first: int, size: int, *others: np.ndarray
) -> list[np.ndarray]:
    """As flat indices, for the cells from `first` on of a series that has `size` cells."""
    is_held = np.all([x == HELD for x in (flags, *others)], axis=0)
    found = (np.divmod(np.flatnonzero(x), flags.shape[1]) for x in (is_held, flags == JUMP))
    return [times * size + first + cells for times, cells in found]


def describe_periods(periods: tuple[float, ...], names: Mapping[float, str]) -> str:
    def name(period: float) -> str:
        article = "an" if names.get(period) == "hour" else "a"
        return f"{period:g} steps" + (f" ({article} {names[period]})" if period in names else "")

    return f"Seasons: {', '.join(map(name, periods)) or 'none'}"


def describe_scale(weights: Mapping[str, float], transform: str | None) -> str:
    if transform is not None:
        return f"Scale: transform {transform}, so the forecast is a median"
    share = sum(x for name, x in weights.items() if name in SMOOTHING and SMOOTHING[name].is_log)
    if not share:
        return "Scale: the values as they are"
    return (
        f"Scale: {share:.0%} of the weight on logarithms, {1 - share:.0%} on the values as they are"
    )


def describe_models(members: Members, weights: Weights, scores: Scores) -> list[str]:
    longest = STEPS[len(weights.table) - 1]
    ahead = f"1 to {longest} steps" if longest > 1 else "1 step"
    linear = members.autoregressions.models if members.autoregressions else ()
    details = {name: candidate.description for name, candidate in SMOOTHING.items()}
    details |= {model.name: model.describe() for model in linear}
    lines = [
        f"Model: a combination, weighted by its forecasts {ahead} ahead in the last "
        f"{scores.held_out} times",
        f"  {'':16}  {'weight at step':>14}  squared error",
        f"  {'candidate':16}  {1 if longest > 1 else '':>7}{longest:7}  (combined = 1)",
    ]
    shares = dict(zip(weights.names, weights.table[[0, -1]].T, strict=True))
    for name, error in scores.errors.items():
        first, last = shares.get(name, (0, 0))
        detail = details.get(name, "") if name in shares else ""
        shown = f"{first:7.2f}{last:7.2f}" if longest > 1 else f"{last:14.2f}"
        lines.append(f"  {name:16}  {shown}  {error:6.3g}  {detail}".rstrip())
    return lines + _describe_gains(scores)


def _describe_gains(scores: Scores) -> list[str]:
    tried = [SMOOTHING.get(name) or CANDIDATES[name] for name in scores.errors]
    gain, overall = 1 - 1 / scores.undecorrelated, 1 - 1 / scores.cellwise
    if not any(candidate.decorrelates for candidate in tried):
        lines = ["Decorrelation was not tried: the series is too short, small or wide for it."]
    elif gain >= _LEAST_GAIN:
        lines = [f"Decorrelation helped: it lowered the validation error by {gain:.1%}."]
    else:
        lines = ["Decorrelation did not help on the validation times."]
    if overall >= _LEAST_GAIN:
        lines.append(
            f"All transforms and links together gained {overall:.1%} over each cell alone."
        )
    return lines
