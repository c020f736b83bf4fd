"""One invented series, and helpers to write it the way that publishers export theirs."""

from itertools import product

import numpy as np
import pandas as pd

from matdecorr.io.reading import read

T = 24
VALUES = np.random.default_rng(0).integers(10, 9999, (T, 3, 2)) / 10
YEARS = list(range(1995, 1995 + T))
MONTHS = pd.date_range("2019-01-01", periods=T, freq="MS")
QUARTERS = pd.date_range("2015-01-01", periods=T, freq="QS")
DAYS = pd.date_range("2024-01-01", periods=T)
HOURS = pd.date_range("2024-01-01 12:00", periods=T, freq="h")
NAMES, CODES, ITEMS = ("Aland", "Borduria", "Cordia"), ("ALA", "BOR", "COR"), ("cost", "rent")


def _fields(i, j, t, times):
    return {
        "i": i,
        "j": j,
        "t": t,
        "name": NAMES[i],
        "code": CODES[i],
        "item": ITEMS[j],
        "time": times[t],
        "v": VALUES[t, i, j],
        "a": VALUES[t, i, 0],
        "b": VALUES[t, i, 1],
        "flag": ("", "", "p", "", "e")[(7 * t + 3 * i + j) % 5],
        "q": getattr(times[t], "quarter", 0),
        "noise": DAYS[(5 * t + 3 * i + j) % 7],
    }


def lines(header, line, times=YEARS, rows=3, cols=2):
    """A line for each time of each series. `line` is a format of the fields above."""
    cells = product(range(rows), range(cols), range(T))
    return "\n".join([header, *(line.format(**_fields(*cell, times)) for cell in cells)]) + "\n"


def across(corner, stamp, side, times=YEARS, rows=3, cols=2, cell="{v}", sep=",", end=""):
    """A line for each series, and a column for each time."""

    def line(start, form, i, j):
        cells = [form.format(**_fields(i, j, t, times)) for t in range(T)]
        return sep.join([start.format(**_fields(i, j, 0, times)), *cells]) + end + "\n"

    series = product(range(rows), range(cols))
    return line(corner, stamp, 0, 0) + "".join(line(side, cell, i, j) for i, j in series)


def load(folder, content, name="data.csv", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path, quiet=True, **options)


def assert_holds(found, times=YEARS, rows=3, cols=2):
    np.testing.assert_array_equal(found, VALUES[:, :rows, :cols])
    assert list(found.indexes[found.dims[0]]) == list(times)
