import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import matdecorr as md


@pytest.fixture(autouse=True)
def _figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def sales():
    """A 2×3 series whose labels matplotlib would take for markup, some of it malformed."""
    coords = {
        "date": pd.date_range("2024-01-01", periods=300),
        "shop": ["$5 to $10", "_north"],
        "good": ["a^2", r"$\frac{$", "NA"],
    }
    return xr.DataArray(md.simulate.example2(300, 2, 3, seed=1, sizes=(2,)).X, coords)
