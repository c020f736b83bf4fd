"""What to tell the user about a forecaster: its doubts, and its summary."""

import numpy as np

from matdecorr.autoregression import VAR, LinkedAR
from matdecorr.data.labels import Labels
from matdecorr.forecasting.blocks import BlockModel
from matdecorr.forecasting.combination import DECORRELATED, Combination
from matdecorr.forecasting.models import Model
from matdecorr.forecasting.state import State

_SAMPLED_VALUES = 2**19
# Dickey and Fuller's 5% point for T(1 - ρ) is 14; a random walk's median is near 4.
_UNIT_ROOT = 9


def gap_note(count: int, total: int) -> str:
    return (
        f"{count:,} of {total:,} values ({count / total:.1%}) are missing. They are filled from "
        "the nearest observations, and not scored."
    )


def doubts(state: State, labels: Labels) -> list[str]:
    """What the user should know about the data and the fit."""
    history, found = state.history, []
    if len(history.gaps):
        found.append(gap_note(len(history.gaps), history.levels.size))
    empty = np.argwhere(~state.preparation.modelled)[np.isnan(history.idle.last)]
    if len(empty):
        found.append(
            f"{len(empty):,} cell(s) have no data, such as {labels.describe(*empty[0])}. Their "
            "forecasts are NaN."
        )
    if state.preparation.difference == 0 and _is_trending(history.levels):
        found.append(
            "The series seems to trend or wander, but forecasts return to its mean. Consider "
            "difference=1 (--difference 1)."
        )
    length = len(history.levels) - state.preparation.difference
    for model in state.model.models:
        batches = model.dynamics.batches if isinstance(model.dynamics, BlockModel) else ()
        for batch in batches:
            size = batch.cells[0].size
            if isinstance(batch.model, VAR) and not VAR.is_determined(
                length, size, batch.model.order
            ):
                found.append(
                    f"{length} times are too few for a VAR({batch.model.order}) of {size} series "
                    'by least squares, so it is a ridge regression. Use order="auto".'
                )
        if state.model.validation is None and model.name in ("var", "mar") and not batches:
            found.append(
                f"No {model.name.upper()} of order 1 or more earns its parameters on {length} "
                'times, so the forecast is the mean. Give order=1, or use model="auto".'
            )
    return list(dict.fromkeys(found))


def _is_trending(levels: np.ndarray) -> bool:
    """Whether a quarter of the cells are mostly a straight line, or half are like random walks."""
    length, flat = len(levels), levels.reshape(len(levels), -1)
    sample = flat[:, :: max(1, flat.size // _SAMPLED_VALUES)].astype(np.float64)
    sample = sample[:, np.ptp(sample, axis=0) > 0]
    if length < 12 or not sample.size:
        return False
    sample -= sample.mean(axis=0)
    sample /= np.abs(sample).max(axis=0)
    sample /= np.linalg.norm(sample, axis=0)
    time = np.arange(length) - (length - 1) / 2
    linear = (time @ sample / np.linalg.norm(time)) ** 2
    reversion = np.sum(np.diff(sample, axis=0) ** 2, axis=0) / 2
    wandering = (length * reversion < _UNIT_ROOT) & (reversion < 0.1)
    return bool(np.mean(linear > 0.5) >= 0.25 or np.mean(wandering) >= 0.5)


def describe(combination: Combination) -> list[str]:
    """Lines on the models, and for a validated combination on why they were chosen."""
    validation = combination.validation
    details = {model.name: _describe_model(model) for model in combination.models}
    if validation is None:
        return [f"Model: {name}: {text}" for name, text in details.items()] or ["Model: the mean"]
    weights = dict(zip(details, combination.weights, strict=True))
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
    if not set(DECORRELATED) & set(validation.errors):
        lines.append("Decorrelation was not tried: the series is too short, small or wide for it.")
    elif gain >= 0.001:
        lines.append(f"Decorrelation helped: it lowered the validation error by {gain:.1%}.")
    else:
        lines.append("Decorrelation did not help on the validation times.")
    return lines


def _describe_model(model: Model) -> str:
    dynamics = model.dynamics
    if not isinstance(dynamics, BlockModel):
        unit = "cell" if model.segmentation is None else "component"
        links = ", with shrunk links" if isinstance(dynamics, LinkedAR) else ""
        return f"shrunk AR({dynamics.order}) per {unit}{links}"
    counts: dict[str, int] = {}
    alone = np.ones(dynamics.cells.orders.size, bool)
    for batch in dynamics.batches:
        name = f"{type(batch.model).__name__}({batch.model.order})"
        counts[name] = counts.get(name, 0) + len(batch.cells)
        alone[batch.cells] = False
    parts = [f"{count:,} {name}" for name, count in sorted(counts.items())]
    if len(orders := dynamics.cells.orders.ravel()[alone]):
        span = f"{orders.min()} to {orders.max()}" if np.ptp(orders) else f"{orders[0]}"
        parts.append(f"{len(orders):,} AR of order {span}")
    return ", ".join(parts)
