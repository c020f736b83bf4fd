"""Values that are known, or supposed, at some of the coming time steps."""

from typing import Any

import numpy as np
import pandas as pd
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
            f"{first if horizon == 1 else f'{first} to {last}'}. Give those times, of the same "
            f"kind. Past values belong in an update, and later ones need a longer "
            f"{option('horizon')}."
        )
    if len(np.unique(steps[lines])) < len(lines):
        raise ValueError(f"{name} has a time twice. Give each time once.")
    if np.isinf(values).any():
        raise ValueError(f"{name} has an infinite value. Mark what is unknown as missing (NaN).")
    found = np.full((horizon, *labels.shape), np.nan)
    found[steps[lines]] = values[lines]
    return found


def _with_axes(given: Any, labels: Labels) -> Any:
    """One row or cell that was selected by its labels gets back the axes that it lost."""
    if isinstance(given, pd.Series) and labels.kind == "pandas":
        cells = labels.attach(np.empty((1, *labels.shape)), None).columns
        is_cell = given.name in cells.tolist() and not given.index.isin(cells.tolist()).all()
        return given.to_frame() if is_cell else given
    if not isinstance(given, xr.DataArray):
        return given
    for name, dims, value in labels.extras:
        if not dims and name in given.coords and np.any(given[name].values != value):
            raise ValueError(f"It is of {name} {given[name].values}, and the series of {value}.")
    dims = tuple(dim for dim in labels.names[1:] if dim is not None and dim in given.coords)
    if lost := [dim for dim in dims if dim not in given.dims]:
        return given.expand_dims(lost).transpose(..., *dims)
    if labels.names[0] in given.dims and given.ndim < 3 - labels.vector:
        raise ValueError(f"It has the dimensions {given.dims}. Give cells, and not their sums.")
    return given
