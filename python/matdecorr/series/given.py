"""Values that are known, or supposed, at some of the coming time steps."""

from typing import Any

import numpy as np
import xarray as xr

from matdecorr.runtime import option
from matdecorr.series.labels import Labels, strip_like
from matdecorr.series.phrases import show_time
from matdecorr.series.timeline import Timeline
from matdecorr.series.validation import in_memory


def place_given(given: Any, labels: Labels, timeline: Timeline, horizon: int) -> np.ndarray:
    """(horizon, p, q), with NaN where a value is unknown. `given` is as an update's data."""
    name = option("given")
    try:
        values, times, own = strip_like(_with_axes(given, labels), labels)
        grown = labels.including(own)
        for axis in (0, 1):
            if unknown := grown.index(axis)[labels.shape[axis] :].tolist():
                raise ValueError(
                    f"The model has no {('row', 'column')[axis]} {unknown[0]!r}; its labels begin "
                    f"{labels.index(axis)[:5].tolist()}. Correct the label, or leave it out."
                )
        values = labels.align(in_memory(values), own, allows_absent=True)
        steps = timeline.steps_to(times, len(values), horizon)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} does not match the series. {error}") from None

    lines = np.flatnonzero(~np.isnan(values).all(axis=(1, 2)))
    if len(outside := lines[steps[lines] < 0]):
        first, last = map(show_time, timeline.at(np.array([1, horizon])))
        when = f"step {outside[0] + 1}"
        if times is not None and timeline.labelled:
            when = f"time {show_time(times[outside[0]])}"
        raise ValueError(
            f"{name} has values at {when}, but the forecasts are of "
            f"{first if horizon == 1 else f'{first} to {last}'}. Values of the past belong in an "
            f"update, and later ones need a longer {option('horizon')}."
        )
    if len(np.unique(steps[lines])) < len(lines):
        raise ValueError(f"{name} has a time twice. Give each time once.")
    found = np.full((horizon, *labels.shape), np.nan)
    found[steps[lines]] = values[lines]
    return found


def _with_axes(given: Any, labels: Labels) -> Any:
    """One row or cell that was selected by its labels gets back the axes that it lost."""
    if not isinstance(given, xr.DataArray):
        return given
    dims = [dim for dim in labels.names[1:] if dim is not None and dim in given.coords]
    if lost := [dim for dim in dims if dim not in given.dims]:
        return given.expand_dims(lost).transpose(..., *dims)
    return given
