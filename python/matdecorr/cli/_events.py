"""The columns that --exog names, and the last lines of a file, which hold their future."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from matdecorr.cli._inputs import reading_of, series_of
from matdecorr.io.reading import NoNumbersError, Options
from matdecorr.series.labels import Labels
from matdecorr.series.phrases import show_count

Columns = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Data:
    """A series up to its last value, with its regressors until then and after."""

    series: xr.DataArray | None  # None if only the future was given
    past: Columns | None = None
    future: Columns | None = None

    def next(self, horizon: int) -> Columns | None:
        if self.future is None:
            return None
        if (count := min(map(len, self.future.values()))) < horizon:
            raise ValueError(
                f"--horizon {horizon} needs {', '.join(self.future)} for as many times after the "
                f"last value, but the data give {show_count(count, 'time')}. Add lines at the end "
                "that have these columns filled in and the values empty."
            )
        return {name: column[:horizon] for name, column in self.future.items()}


def read_data(
    files: Sequence[Path], reader: dict[str, Any], exog: Sequence[str], labels: Labels | None = None
) -> Data:
    """`labels` are those of a saved model, for which the files may hold the future alone."""
    if not exog:
        return Data(series_of(reading_of(files, reader, labels)))
    quiet = reader | {"quiet": True}
    try:
        reading = reading_of(files, reader | {"exog": list(exog)}, labels)
    except NoNumbersError:
        if labels is None:
            raise
        return Data(None, None, _columns(files, quiet, exog, [], labels))
    layout = next((note.facts for note in reading.notes if note.kind == "layout"), None)
    if layout is None or "exog" not in layout:
        raise ValueError(
            "--exog names columns of a table that has a line for each time. For data of another "
            "layout, give exog in Python."
        )
    roles = {role: layout[role] or None for role in ("time", "rows", "cols")}
    columns = _columns(files, quiet | roles, layout["exog"], layout["values"], labels)
    series = series_of(reading)
    end = int(np.flatnonzero(~np.isnan(series.values).all(axis=(1, 2)))[-1]) + 1
    past, future = ({k: x[part] for k, x in columns.items()} for part in np.s_[:end, end:])
    return Data(series[:end], past, future)


def read_given(
    files: Sequence[Path], reader: dict[str, Any], exog: Sequence[str], labels: Labels
) -> xr.DataArray:
    """The values of --given, whose file may have the columns of the regressors too."""
    options = reader | {"quiet": True, "client": None, "groups": ()}
    if exog:
        with suppress(ValueError):
            return series_of(reading_of(files, options | {"exog": list(exog)}, labels))
    return series_of(reading_of(files, options, labels))


def names_in(flag: str | Sequence[str] | None) -> list[str]:
    """The flag may be repeated, or hold a list with commas."""
    return Options(exog=flag if isinstance(flag, str | None) else ",".join(flag)).items("exog")


def _columns(
    files: Sequence[Path],
    reader: dict[str, Any],
    names: Sequence[str],
    values: Sequence[str],
    labels: Labels | None,
) -> Columns:
    """Each is read as a series of its own, and keeps the axes that the lines' labels give."""
    columns = {}
    for name in names:
        others = [other for other in (*names, *values) if other != name]
        reading = reading_of(files, reader | {"values": [name], "exog": others}, labels)
        layout = next(note.facts for note in reading.notes if note.kind == "layout")
        column = series_of(reading)
        roles = zip(column.dims[1:], ("rows", "cols"), strict=True)
        columns[name] = column.isel({dim: 0 for dim, role in roles if not layout[role]}, drop=True)
    return columns
