"""Read a NetCDF file or a Zarr store both at once and lazily."""

import re

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from matdecorr.io.reading import Options, files_of, read_files


def refuse(*arguments, **options):
    raise AssertionError("values were computed")


def read_lazily(path, **options):
    with dask.config.set(scheduler=refuse):
        return read_files(files_of(path), Options(**options, lazy=True))


def read(path, is_packed=False, **options):
    """The series, if a lazy reading has the same values, labels and notes, or the same error."""
    try:
        eager = read_files(files_of(path), Options(**options))
    except (ValueError, ImportError) as error:
        with pytest.raises(type(error), match=re.escape(str(error))):
            read_lazily(path, **options)
        raise
    lazy = read_lazily(path, **options)
    assert isinstance(lazy.series.data, np.ndarray if is_packed else da.Array)
    assert lazy.notes == eager.notes
    found = lazy.series.compute(scheduler="synchronous")
    assert (lazy.series.shape, lazy.series.dtype) == (found.shape, found.dtype)
    assert found.dtype == eager.series.dtype == np.float64
    xr.testing.assert_identical(found, eager.series)
    return eager.series
