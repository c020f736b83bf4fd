"""From the paths on the command line to a series, or to a saved model."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import xarray as xr

from matdecorr.cli._messages import in_flags, tell
from matdecorr.data.tables import read
from matdecorr.saving import MANIFEST

# Where a ZIP archive names its first member.
_FIRST_NAME = 30


def is_model(path: Path) -> bool:
    """Judge by the first bytes, so that a model cut short is reported as a damaged model."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_FIRST_NAME + len(MANIFEST))
    return head.startswith(b"PK") and head.endswith(MANIFEST.encode())


def read_series(files: Sequence[Path], reader: dict[str, Any]) -> xr.DataArray:
    for path in filter(is_model, files):
        raise ValueError(f"{path} is a saved model, which only forecast takes. Give data files.")
    options = dict(reader)
    quiet = options.pop("quiet")
    with redirect_stderr(io.StringIO()) as printed:
        series = read(files, **options)
    notes = [line.removeprefix("note: ") for line in printed.getvalue().splitlines()]
    if not quiet:
        for note in notes:
            tell("note", in_flags(note))
    # Every file's lines count from 0, so as times they could never continue a saved model.
    undated = any(note.startswith("no time column") for note in notes)
    return series.drop_vars(series.dims[:1]) if undated else series
