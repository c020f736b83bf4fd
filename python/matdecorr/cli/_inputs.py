"""From the paths on the command line to a series, or to a saved model."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from matdecorr.cli._cluster import check_visible
from matdecorr.cli._messages import tell
from matdecorr.forecasting import Forecaster
from matdecorr.forecasting.options import DASK_MODELS
from matdecorr.forecasting.options import Options as ModelOptions
from matdecorr.io.model_file import MANIFEST
from matdecorr.io.reading import Options, Reading, read_files
from matdecorr.series.labels import Labels
from matdecorr.series.validation import is_dask

# Where a ZIP archive names its first member.
_FIRST_NAME = 30


def is_model(path: Path) -> bool:
    """Judge by the first bytes, so that a model cut short is reported as a damaged model."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_FIRST_NAME + len(MANIFEST))
    return head.startswith(b"PK") and head.endswith(MANIFEST.encode())


def reading_of(
    files: Sequence[Path], reader: dict[str, Any], labels: Labels | None = None
) -> Reading:
    """`labels` are those of a saved model that the files continue."""
    for path in filter(is_model, files):
        raise ValueError(
            f"{path} is a saved model, which only forecast and update take. Give data files."
        )
    options = dict(reader)
    quiet, client = options.pop("quiet"), options.pop("client")
    options = {name: value for name, value in options.items() if value is not None}
    axes = [axis for axis in (labels.rows, labels.cols) if axis is not None] if labels else []
    known = frozenset(str(label) for axis in axes for label in axis)
    names = [str(name).split(" / ") for name in labels.names[1:]] if labels else []
    reading = read_files(
        files, Options(**options, known=known, axes=names, lazy=client is not None)
    )
    notes = list(map(str, reading.notes))
    if all(note.kind != "layout" for note in reading.notes) and len(reading.series):
        for name in filter(options.get, ("decimal", "encoding")):
            tell("warning", f"--{name} has no effect on a file of arrays, which holds no text.")
    if is_dask(reading.series.data):
        check_visible(client, files)
    elif client is not None:
        notes.append(
            "these data are read and fitted in this process: --scheduler serves only NetCDF and "
            "Zarr files that are not packed"
        )
    if not quiet:
        for note in notes:
            tell("note", note)
    return reading


def note_gathering(
    series: xr.DataArray, forecasters: Iterable[Forecaster], reader: dict[str, Any]
) -> None:
    """Say which of the models will take a series off the cluster."""
    if not is_dask(series.data) or reader["quiet"]:
        return
    if local := dict.fromkeys(
        str(x.model) for x in forecasters if not ModelOptions.of(x).runs_on_dask
    ):
        tell(
            "note",
            f"the series is gathered in this process for {', '.join(local)}: only "
            f"{', '.join(DASK_MODELS)} run on the cluster",
        )


def series_of(reading: Reading) -> xr.DataArray:
    # Every file's lines count from 0, so as times they could never continue a saved model.
    series = reading.series
    return series if reading.has_times else series.drop_vars(series.dims[:1])
