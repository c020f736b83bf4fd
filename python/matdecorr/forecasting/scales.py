"""The scales on which a series can be modelled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matdecorr.data.labels import Labels
from matdecorr.data.phrases import show_time
from matdecorr.runtime import slabs

# exp overflows just above the first, and expm1 rounds to -1 just below the second.
_LARGEST_LOG = 709.0
_LEAST_LOG1P = -36.0


@dataclass(frozen=True)
class Scale:
    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]
    floor: float = -np.inf
    includes_floor: bool = True

    def outside(self, values: np.ndarray) -> np.ndarray:
        return values < self.floor if self.includes_floor else values <= self.floor


SCALES = {
    None: Scale(np.asarray, np.asarray),
    "log": Scale(np.log, lambda y: np.exp(y.clip(-_LARGEST_LOG, _LARGEST_LOG)), 0, False),
    "log1p": Scale(np.log1p, lambda y: np.expm1(y.clip(_LEAST_LOG1P, _LARGEST_LOG)), -1, False),
    "sqrt": Scale(np.sqrt, lambda y: np.maximum(y, 0) ** 2, 0),
}


def check_domain(
    values: np.ndarray, name: str | None, labels: Labels, times: pd.Index | None
) -> None:
    """Refuse values that the transform cannot take, naming the first."""
    scale = SCALES[name]
    needs = f"values {'of at least' if scale.includes_floor else 'above'} {scale.floor:g}"
    for stretch in slabs(len(values), values.size):
        if name is None or not (bad := scale.outside(values[stretch])).any():
            continue
        time, row, col = np.argwhere(bad)[0] + (stretch.start, 0, 0)
        value = values[time, row, col]
        when = time if times is None else show_time(times[time])
        remedy = 'Use transform="log1p", which allows zeros.' if value == 0 else "Use no transform."
        raise ValueError(
            f'transform="{name}" needs {needs}, but {labels.describe(row, col)} is '
            f"{value:g} at time {when}. {remedy}"
        )
