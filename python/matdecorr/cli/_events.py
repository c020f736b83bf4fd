"""A command's data: the series, and the past and the future of the columns that --exog names."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from matdecorr.cli._inputs import reading_of, series_of
from matdecorr.cli._messages import tell
from matdecorr.forecasting.fit import Fit
from matdecorr.io.reading import NoRegressorsError, Options, are_unseen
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
    files: Sequence[Path], reader: dict[str, Any], exog: Sequence[str], fit: Fit | None = None
) -> Data:
    """For the `fit` of a saved model, the files may hold the future alone, or no regressors."""
    labels = fit.labels if fit else None
    if fit and fit.timeline.labelled:
        reader = reader | {"seen": (fit.timeline, len(fit.seen))}
    if fit and fit.events and (known := fit.events.exog) and known.names:
        kinds = {name: k in known.levels for k, name in enumerate(known.names)}
        reader = reader | {"categorical": kinds}
    try:
        reading = reading_of(files, reader | {"exog": list(exog)}, labels)
    except NoRegressorsError:
        if fit is None:
            raise
        reading = reading_of(files, reader, labels)
    series, end = series_of(reading), len(reading.series)
    if fit and fit.timeline.labelled and reader.get("absent") == "zero" and reading.has_times:
        series = _with_unsold(series, fit)
    if not reading.exog:
        return Data(series)
    if not (end or fit):
        raise ValueError("The data have no values beside those of --exog. Give the past too.")
    columns = {
        k: x if reading.has_times else x.drop_vars(x.dims[:1]) for k, x in reading.exog.items()
    }
    past, future = ({k: x[part] for k, x in columns.items()} for part in np.s_[:end, end:])
    return Data(series, past, future) if end else Data(None, None, future)


def _with_unsold(series: xr.DataArray, fit: Fit) -> xr.DataArray:
    """A label of the model that a log lacks altogether was zero at all its new times."""
    known = zip(series.dims[1:], (fit.labels.rows, fit.labels.cols), strict=True)
    labels = {
        dim: series.indexes[dim].union(own.astype(str), sort=False)
        for dim, own in known
        if own is not None and dim in fit.labels.names and dim not in ("row", "column")
    }
    is_new = ~xr.ones_like(series, bool).reindex(labels, fill_value=False)
    is_new.values[~are_unseen(series.indexes[series.dims[0]], fit.timeline)] = False
    whole = series.reindex(labels)
    return whole.copy(data=np.where(is_new, 0.0, whole))


def note_empty_end(data: Data, reader: dict[str, Any]) -> None:
    """Lines that were laid out for the forecasts count as gaps, which may come as a surprise."""
    if not (data.series is None or reader["quiet"]) and np.isnan(data.series.data[-1]).all():
        tell(
            "note",
            "the last time has no values, and forecasts start after it; remove such lines, or if "
            "they hold the future of known events, give --exog",
        )


def read_given(
    files: Sequence[Path], reader: dict[str, Any], exog: Sequence[str], labels: Labels
) -> xr.DataArray:
    """The values of --given, whose file may have the columns of the regressors too."""
    options = reader | {"quiet": True, "client": None, "groups": (), "absent": "gap"}
    # Lines are counted in the data's file, and those of this one are others.
    options |= {"header": "infer", "skiprows": None}
    if exog:
        with suppress(ValueError):
            return series_of(reading_of(files, options | {"exog": list(exog)}, labels))
    return series_of(reading_of(files, options, labels))


def names_in(flag: str | Sequence[str] | None) -> list[str]:
    """The flag may be repeated, or hold a list with commas."""
    return Options(exog=flag if isinstance(flag, str | None) else ",".join(flag)).items("exog")
