"""The names and labels of the array that is read, whatever its format."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.cells.names import UNNAMED

DEFAULT_DIMS = ("time", "row", "column")
# The label that tells files apart.
FILE = "file"


def labelled(values: np.ndarray, names: list[str], labels: list[Any]) -> xr.DataArray:
    """Wrap an array, giving a default to each axis whose name is blank or taken."""
    dims: list[str] = []
    for name, default in zip(names, DEFAULT_DIMS, strict=True):
        name = default if not name or name.startswith(UNNAMED) else name
        dims.append(f"{name}_{default}" if name in dims else name)
    coords = {
        dim: axis.rename(dim) if isinstance(axis, pd.Index) else pd.Index(axis, dtype=object)
        for dim, axis in zip(dims, labels, strict=True)
        if axis is not None
    }
    # Without the fast path xarray imports Dask, which takes longer than reading most files.
    return xr.DataArray(xr.Variable(dims, values, fastpath=True), coords=coords, dims=dims)


def file_labels(sources: list[str]) -> list[str]:
    """Label each file with its name, or its folder's if the names are all alike."""
    paths = [Path(source) for source in sources]
    stems = [
        re.sub(r"(?i)(\.[a-z]+)?(\.gz|\.bz2|\.xz|\.zip)?$", "", p.name, count=1) for p in paths
    ]
    folders = [path.absolute().parent.name for path in paths]
    return next((names for names in (stems, folders) if len(set(names)) == len(names)), sources)


def natural(label: str) -> tuple[list[Any], str]:
    """A key that sorts S2 before S10."""
    pieces = re.split(r"(\d+)", label.casefold())
    # Python refuses to convert thousands of digits.
    return [int(piece[:100]) if i % 2 else piece for i, piece in enumerate(pieces)], label
