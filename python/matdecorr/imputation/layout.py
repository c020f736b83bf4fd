"""From a user's series to tiles of a plain array at equal time steps, and back."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.runtime import parallel_map, require_memory, slices, threads
from matdecorr.series.labels import Labels, strip
from matdecorr.series.timeline import regularize, typed_times
from matdecorr.series.validation import check_finite, in_memory

Result = TypeVar("Result")
Tile = tuple[slice, ...]

# A basis costs the square of its length for each line, so longer axes are cut into tiles.
_LONGEST_AXIS = 256
_BYTES_PER_VALUE = 250  # of a tile, while it is worked on


@dataclass(frozen=True)
class Layout:
    series: Any  # as it was given
    labels: Labels
    times: pd.Index | None  # its own
    values: np.ndarray  # (T, p, q), with absent times as gaps
    steps: np.ndarray  # the places of its own times in `values`

    @classmethod
    def of(cls, series: Any, results: int) -> "Layout":
        """Check a series, and that there is memory for so many `results` of its size."""
        values, times, labels = strip(series)
        tile = len(values) * math.prod(min(n, _LONGEST_AXIS) for n in labels.shape)
        require_memory(
            results * values.nbytes + _BYTES_PER_VALUE * min(values.size, threads() * tile),
            "Modelling this series",
            "Give fewer times or cells at once.",
        )
        values = in_memory(values)
        check_finite(values, gaps_allowed=True)
        if np.isnan(values).all():
            raise ValueError("The series has no values: all are missing (NaN).")
        regular, grid = regularize(values, times)
        steps = np.arange(len(values)) if grid is None else grid.get_indexer(typed_times(times))
        return cls(series, labels, times, regular, steps)

    def map(
        self, function: Callable[[np.ndarray], Result], label: str
    ) -> Iterator[tuple[Tile, Result]]:
        """Apply a function to each tile's values, in double precision."""
        tiles = list(product(*(slices(n, _LONGEST_AXIS) for n in self.labels.shape)))
        results = parallel_map(
            lambda tile: function(np.ascontiguousarray(self.values[:, *tile], float)), tiles, label
        )
        return zip(tiles, results, strict=True)

    def restore(self, values: np.ndarray) -> Any:
        """Give (T, p, q) values at the series' own times its form."""
        result = self.labels.attach(values, self.times)
        if isinstance(self.series, xr.DataArray):
            return self.series.copy(data=result.transpose(*self.series.dims).data)
        return result
