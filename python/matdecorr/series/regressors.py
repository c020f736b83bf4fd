"""Taking the labels off `exog`, and lining it up with a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.runtime import option
from matdecorr.runtime.jobs import Array, gather
from matdecorr.series.calendars import positions_in
from matdecorr.series.categories import Levels, coded, recoded
from matdecorr.series.labels import Labels, strip
from matdecorr.series.phrases import show_count, show_time
from matdecorr.series.timeline import Timeline, typed_times

# In steps: how far rounding may have moved a time that is a fractional number.
_SLACK = 0.05


@dataclass(frozen=True)
class Regressors:
    """Each is (T, p, q), with length 1 on any axis of the matrix along which it is shared."""

    values: tuple[np.ndarray, ...]
    names: tuple[str, ...] | None  # None if they came without
    levels: Mapping[int, Levels] = field(default_factory=dict)  # of those that hold categories

    def name(self, number: int) -> str:
        return f"regressor {number}" if self.names is None else repr(self.names[number])

    def during(self, times: slice) -> "Regressors":
        return replace(self, values=tuple(x[times] for x in self.values))

    def shaped(self, shapes: Sequence[tuple[int, ...]]) -> "Regressors":
        """With time steps of these shapes, once `check_shared` has passed them."""
        found = []
        for values, shape in zip(self.values, shapes, strict=True):
            shared = tuple(axis for axis, size in enumerate(shape, 1) if size == 1)
            values = np.fmax.reduce(values, shared, keepdims=True)
            found.append(np.array(np.broadcast_to(values, (len(values), *shape))))
        return replace(self, values=tuple(found))

    def corner(self, shape: tuple[int, ...]) -> "Regressors":
        """Those of so many first rows and columns."""
        return replace(self, values=tuple(x[:, : shape[0], : shape[1]] for x in self.values))

    def padded(self, shape: tuple[int, ...]) -> "Regressors":
        """For a matrix that has grown to this shape. A shared one holds for the new cells too."""

        def pad(values: np.ndarray) -> np.ndarray:
            extra = [
                (0, (new - old) * (old > 1))
                for new, old in zip(shape, values.shape[1:], strict=True)
            ]
            return np.pad(values, [(0, 0), *extra], constant_values=np.nan)

        return replace(self, values=tuple(map(pad, self.values)))

    def coded_as(self, levels: Mapping[int, Levels]) -> "Regressors":
        """With categories under these levels, followed by any new ones, and otherwise numbers."""
        pairs = [
            recoded(x, self.levels.get(k, ()), levels.get(k, ()), self.name(k))
            for k, x in enumerate(self.values)
        ]
        found = {number: known for number, (_, known) in enumerate(pairs) if known}
        return replace(self, values=tuple(x for x, _ in pairs), levels=found)

    def overwritten(self, new: "Regressors", start: int = 0) -> "Regressors":
        """With the `new` ones from time `start` on, wherever they have a value."""
        found, new = [], new.coded_as(self.levels)
        for old, values in zip(self.values, new.values, strict=True):
            shape = np.broadcast_shapes(old.shape[1:], values.shape[1:])
            merged = np.full((max(len(old), start + len(values)), *shape), np.nan)
            merged[: len(old)] = old
            np.copyto(merged[start : start + len(values)], values, where=~np.isnan(values))
            found.append(merged)
        return replace(self, values=tuple(found), levels=new.levels)

    def like_fit(self, count: int, names: tuple[str, ...] | None) -> "Regressors":
        """In the order of the fit's regressors, of which there were `count`."""
        if count and not self.values:
            listed = "" if names is None else f" ({', '.join(names)})"
            raise ValueError(
                f"The model was fitted with {show_count(count, 'regressor')}{listed}, so it needs "
                f"their values at these times too. Give {option('exog')}."
            )
        if self.values and not count:
            raise ValueError(
                f"The model was fitted without {option('exog')}. Leave it out, or fit again."
            )
        if names is not None and self.names is not None:
            if set(names) != set(self.names):
                raise ValueError(
                    f"{option('exog')} has the regressors {list(self.names)}, but the fit had "
                    f"{list(names)}. Give the same."
                )
            order = [self.names.index(name) for name in names]
            levels = {order.index(number): x for number, x in self.levels.items()}
            return Regressors(tuple(self.values[number] for number in order), names, levels)
        if len(self.values) != count:
            raise ValueError(
                f"{option('exog')} has {show_count(len(self.values), 'regressor')}, but the fit "
                f"had {count}. Give the same."
            )
        return replace(self, names=names)

    def check_shared(self, fitted: Sequence[tuple[int, ...]]) -> None:
        """Refuse values that differ among cells that shared them in the fit, of these shapes.

        The reverse is allowed: one value for all cells is a special case of one for each.
        """
        for number, (values, shape) in enumerate(zip(self.values, fitted, strict=True)):
            axes = tuple(axis for axis, size in enumerate(shape, 1) if size == 1)
            if (np.fmax.reduce(values, axes) > np.fmin.reduce(values, axes)).any():
                raise ValueError(
                    f"{option('exog')} has values of {self.name(number)} that differ from cell to "
                    "cell, but in the fit those cells shared one. Give one value for each time, "
                    "or fit again with a value for each cell."
                )

    def check_known(self, is_needed: Array, times: pd.Index, labels: Labels) -> None:
        """Refuse infinities, and gaps where the (T, p, q) mask says that a value is needed."""
        for number, values in enumerate(self.values):
            if not len(doubtful := np.flatnonzero(~np.isfinite(values).all(axis=(1, 2)))):
                continue
            some, needed = values[doubtful], gather(is_needed[doubtful % len(is_needed)])
            if (bad := np.isinf(some) | (np.isnan(some) & needed)).any():
                line, row, col = np.argwhere(bad)[0]
                time = doubtful[line]
                where = "" if values[0].size == 1 else f" for {labels.describe(row, col)}"
                raise ValueError(
                    f"{option('exog')} has no finite value of {self.name(number)} at time "
                    f"{show_time(times[time])}{where}. It must be known at every time that is "
                    "forecast, and is never infinite. Fill it in: with 0 for a flag that is off, "
                    "and otherwise with a likely value."
                )

    @property
    def has_gaps(self) -> bool:
        return any(np.isnan(x).any() for x in self.values)

    def carried(self) -> "Regressors":
        """With the last known value in each gap that follows one."""

        def carry(values: np.ndarray) -> np.ndarray:
            if not (is_gap := np.isnan(values)).any():
                return values
            times = np.where(is_gap, 0, np.arange(len(values))[:, None, None])
            return np.take_along_axis(values, np.maximum.accumulate(times), axis=0)

        return replace(self, values=tuple(map(carry, self.values)))


def line_up(
    exog: Any, labels: Labels, timeline: Timeline, steps: np.ndarray, given: pd.Index | None = None
) -> Regressors:
    """The regressors at so many `steps` after the timeline's end, with NaN where they have none.

    Those with times are matched by them, and may cover more. Others need a line for each step, or
    for each of the times that the series was `given` with, before absent ones were inserted.
    """
    if exog is None:
        return Regressors((), None)
    parts, names = _split(_of_one_step(exog, labels) if len(steps) == 1 else exog, labels)
    if not parts:
        raise ValueError(f"{option('exog')} has no regressors. Give at least one, or None.")
    if names is not None and len(set(names)) < len(names):
        raise ValueError(f"{option('exog')} has two regressors of one name, in {list(names)}.")
    found, levels, named = [], {}, Regressors((), names)
    for number, part in enumerate(parts):
        part, levels[number] = coded(_with_dtype(part), named.name(number))
        values, times = _strip_one(part, labels)
        lines = _lines(times, len(values), timeline, steps, given)
        found.append(np.where((lines < 0)[:, None, None], np.nan, values[lines]))
    return Regressors(tuple(found), names, {number: x for number, x in levels.items() if x})


def _of_one_step(exog: Any, labels: Labels) -> Any:
    """Give a time axis to regressors that come without one, as a single step of a series may."""
    if isinstance(exog, pd.Series) and typed_times(exog.index).inferred_type == "string":
        return exog.to_frame().T.reset_index(drop=True)
    if isinstance(exog, xr.DataArray | xr.Dataset):
        time = labels.names[0]
        return exog.expand_dims(time) if time in exog.coords and time not in exog.dims else exog
    if isinstance(exog, Mapping):
        # In a dict, a list of one value is one regressor with its time axis.
        return {k: x if np.shape(x) == (1,) else _of_one_step(x, labels) for k, x in exog.items()}
    if isinstance(exog, pd.Series | pd.DataFrame):
        return exog
    if isinstance(exog, pd.Categorical):
        return pd.Series(exog)
    values, cells = _array(exog), labels.shape[labels.vector :]
    is_by_cell = values.shape[: len(cells)] == cells and len(values) > 1
    return values[None] if values.ndim < 2 or is_by_cell else values


def _split(exog: Any, labels: Labels) -> tuple[list[Any], tuple[str, ...] | None]:
    """One object for each regressor, and their names."""
    if isinstance(exog, Mapping):
        return list(exog.values()), tuple(map(str, exog))
    if isinstance(exog, pd.Series):
        return [exog], None if exog.name is None else (str(exog.name),)
    if isinstance(exog, pd.DataFrame):
        if exog.columns.nlevels == 1:
            names = None if isinstance(exog.columns, pd.RangeIndex) else exog.columns.map(str)
            return [x for _, x in exog.items()], None if names is None else tuple(names)
        if exog.columns.nlevels == 2 and not labels.vector:
            return [exog], None
        last = exog.columns.get_level_values(-1).unique()
        return [exog.xs(name, axis=1, level=-1) for name in last], tuple(map(str, last))
    if isinstance(exog, xr.DataArray):
        others = [dim for dim in exog.dims if dim not in labels.names]
        if labels.names[0] not in exog.dims:
            others = others[1:]
        if not others or (labels.kind != "xarray" and _is_one(exog.shape, labels)):
            return [exog], None if exog.name is None else (str(exog.name),)
        index = exog.indexes.get(others[-1])
        parts = [exog.isel({others[-1]: k}, drop=True) for k in range(exog.sizes[others[-1]])]
        return parts, None if index is None else tuple(map(str, index))
    values = _with_dtype(exog)
    if values.ndim < 2 or _is_one(values.shape, labels):
        return [values], None
    return list(np.moveaxis(values, -1, 0)), None


def _is_one(shape: tuple[int, ...], labels: Labels) -> bool:
    """Whether this is the shape of a single regressor for each cell of a matrix."""
    return len(shape) == 3 and not labels.vector


def _strip_one(part: Any, labels: Labels) -> tuple[np.ndarray, pd.Index | None]:
    times = None
    if isinstance(part, pd.Series):
        part, times = part.to_frame().set_axis([0], axis=1), part.index
        values = _numbers(part)[:, 0]
    elif isinstance(part, xr.DataArray) and part.ndim == 1:
        values, times = _numbers(part), part.indexes.get(part.dims[0])
    elif isinstance(part, xr.DataArray | pd.DataFrame):
        if isinstance(part, xr.DataArray) and set(part.dims) <= set(labels.names):
            # One that is given by row alone, or by column, holds along the other axis.
            for axis, dim in enumerate(labels.names[1:]):
                if dim is not None and dim not in part.dims:
                    part = part.expand_dims({dim: labels.shape[axis]})
            part = part.transpose(*(dim for dim in labels.names if dim in part.dims))
        try:
            values, times, own = strip(part)
            values = _numbers(labels.align(values, own, allows_absent=True))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{option('exog')} does not match the series. {error}") from None
    else:
        values = _numbers(part)
    shape = values.shape
    if values.ndim == 1:
        values = values[:, None, None]
    elif values.ndim == 2 and labels.vector:
        values = values[:, None]
    if values.ndim != 3 or any(
        size not in (1, full) for size, full in zip(values.shape[1:], labels.shape, strict=True)
    ):
        cells = ", ".join(map(str, labels.shape[labels.vector :]))
        raise ValueError(
            f"{option('exog')} must have shape (T, k) for all cells, or (T, {cells}, k) for each; "
            f"got a regressor of shape {shape}."
        )
    return values, times


def _with_dtype(part: Any) -> Any:
    if isinstance(part, pd.Categorical | pd.CategoricalIndex):
        return pd.Series(part)
    return part if isinstance(part, pd.Series | pd.DataFrame | xr.DataArray) else _array(part)


def _array(values: Any) -> np.ndarray:
    """Of numbers if they all are, and otherwise of the objects themselves."""
    try:
        return _numbers(values)
    except TypeError:
        found: np.ndarray = np.ma.asarray(values, None if hasattr(values, "dtype") else object)
        if found.dtype.kind not in "OSUT":
            raise
        return np.where(np.ma.getmaskarray(found), np.array(None), found.astype(object))


def _numbers(values: Any) -> np.ndarray:
    try:
        if isinstance(values, pd.DataFrame):
            if any(dtype.kind in "mMc" for dtype in values.dtypes):
                raise TypeError("got dates or complex numbers")
            return values.to_numpy(np.float64, na_value=np.nan)
        if (array := np.ma.asarray(values)).dtype.kind in "mMc":
            raise TypeError("got dates or complex numbers")
        return np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{option('exog')} must hold numbers or categories: {error}. Mark an event with 1 and "
            "its absence with 0."
        ) from None


def _lines(
    times: pd.Index | None,
    length: int,
    timeline: Timeline,
    steps: np.ndarray,
    given: pd.Index | None,
) -> np.ndarray:
    """Which of a regressor's lines belongs to each step, or -1."""
    wanted = timeline.at(steps)
    # A frame that was given no index counts its lines from 0, which says nothing of their times.
    if isinstance(times, pd.RangeIndex) and times.equals(pd.RangeIndex(length)):
        is_counted = wanted.dtype.kind in "iu" and length != len(steps) and wanted[-1] < length
        times = times if is_counted else None
    if times is None or not timeline.labelled:
        if length == len(steps):
            return np.arange(length)
        if given is None or length != len(given) or not timeline.labelled:
            raise ValueError(
                f"{option('exog')} has {show_count(length, 'time step')}, but needs "
                f"{len(steps)}: one for each from {show_time(wanted[0])} to "
                f"{show_time(wanted[-1])}."
            )
        times = given
    times, keys = typed_times(times), wanted
    # A date is matched with the period that it lies in, whichever of the two the series has.
    if isinstance(times, pd.PeriodIndex) and isinstance(wanted, pd.DatetimeIndex):
        keys = wanted.tz_localize(None).to_period(times.freq)
    elif isinstance(times, pd.DatetimeIndex) and isinstance(wanted, pd.PeriodIndex):
        times = times.tz_localize(None).to_period(wanted.freq)
    elif isinstance(times, pd.PeriodIndex) and isinstance(wanted, pd.PeriodIndex):
        keys = wanted if times.freq == wanted.freq else _periods_within(wanted, times)
    if not times.is_unique:
        repeated = show_time(times[times.duplicated()][0])
        raise ValueError(f"{option('exog')} has the time {repeated} twice. Give each time once.")
    if times.dtype.kind == wanted.dtype.kind == "f" and times.is_monotonic_increasing:
        lines = times.get_indexer(wanted, "nearest", tolerance=_SLACK * timeline.calendar.step)
    else:
        lines = positions_in(times, keys)
    if (lines < 0).all():
        span = f"{show_time(times[0])} to {show_time(times[-1])}" if length else "no times"
        raise ValueError(
            f"{option('exog')} is needed from {show_time(wanted[0])} to {show_time(wanted[-1])}, "
            f"but covers {span}. Give its values at the series' own times."
        )
    return lines


def _periods_within(wanted: pd.PeriodIndex, times: pd.PeriodIndex) -> pd.PeriodIndex:
    """The periods of a regressor's kind that hold the wanted ones."""
    first = wanted.asfreq(times.freq, "start")
    if not first.equals(wanted.asfreq(times.freq, "end")):
        raise ValueError(
            f"{option('exog')} has periods of {times.freqstr!r}, which do not each hold a step of "
            f"the series, of {wanted.freqstr!r}. Give its values at the series' own times."
        )
    return first
