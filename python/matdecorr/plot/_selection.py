"""Choosing what to show: the part of a large series, and the transform inside a model."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.forecasting import Forecaster
from matdecorr.forecasting.inspection import blocks_of
from matdecorr.series.labels import Labels
from matdecorr.series.validation import in_memory

Model = Decorrelator | TSPCA | Forecaster


def spread(length: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def positions(labels: Labels, axis: int, wanted: Any, most: int) -> np.ndarray:
    """The positions of the wanted labels, or with None an even spread."""
    index, name = labels.index(axis), ("rows", "cols")[axis]
    if wanted is None:
        return spread(len(index), most)
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    known = index.tolist()
    for label in wanted:
        if label not in known:
            raise ValueError(f"{name} has {label!r}, which is no label; they begin {known[:6]}.")
    if not wanted:
        raise ValueError(f"{name} is empty. Give at least one label, or None.")
    return np.array([known.index(label) for label in wanted])


def cells(values: Any, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """A float64 copy of some cells, without loading the rest of a mapped or Dask array."""
    if isinstance(values, np.ndarray):
        return np.array(values[:, rows[:, None], cols], np.float64)
    return np.array(in_memory(values[:, rows][:, :, cols]), np.float64)


def cell_name(labels: Labels, row: int, col: int) -> list[object]:
    """A cell's labels, less that of an axis with nothing to tell apart."""
    p, q = labels.shape
    both = [labels.index(0)[row], labels.index(1)[col]]
    return both[1:] if p == 1 else both[:1] if q == 1 else both


def share_shown(shown: tuple[int, int], shape: tuple[int, int]) -> str:
    """Such as " (6 of 76 rows)", or nothing if all is shown."""
    counts = zip(shown, shape, ("rows", "columns"), strict=True)
    parts = [f"{some:,} of {total:,} {name}" for some, total, name in counts if some < total]
    return f" ({', '.join(parts)})" if parts else ""


def transform_of(model: Model) -> Decorrelator | TSPCA:
    """The model itself, or the transform of a Forecaster's prepared series."""
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a fitted Decorrelator, TSPCA or Forecaster; got {type(model).__name__}."
        )
    check_is_fitted(model)
    if not isinstance(model, Forecaster):
        return model
    return blocks_of(model)
