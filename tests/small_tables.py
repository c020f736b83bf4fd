"""Small tables written out in a test, and a way to say what should be read from them."""

import numpy as np
import pandas as pd

import matdecorr as md


def written(folder, text, name="table.csv"):
    """Writes lines that are set apart by " | " or by line ends. A dict gives several files."""
    if isinstance(text, dict):
        return [written(folder, own, name) for name, own in text.items()]
    path = folder / name
    path.write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
    return path


def load(folder, text, **options):
    return md.read(written(folder, text), quiet=True, **options)


def series_of(found):
    """Each series that has a value, by its labels less the defaults: {"North Food": [1, 2]}."""
    rows, cols = (found.indexes[dim] for dim in found.dims[1:])
    return {
        " ".join(x for x in (row, col) if x not in ("all", "value")): [
            None if np.isnan(x) else x for x in found.values[:, i, j]
        ]
        for i, row in enumerate(rows)
        for j, col in enumerate(cols)
        if not np.isnan(found.values[:, i, j]).all()
    }


def times_of(found):
    return list(found.indexes[found.dims[0]])


def dates(start, count, step):
    return list(pd.date_range(start, periods=count, freq=step))


def vector(header, times):
    """A table with one series, whose value is 10.5 at the first time and rises by one."""
    return "\n".join([header, *(f"{time},{10.5 + k}" for k, time in enumerate(times))])


def rising(count):
    return [10.5 + k for k in range(count)]
