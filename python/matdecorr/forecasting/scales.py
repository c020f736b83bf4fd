"""The scales on which a series can be modelled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matdecorr.data.labels import Labels, show_time
from matdecorr.runtime import slabs

# exp overflows just above this.
_LARGEST_LOG = 709.0


@dataclass(frozen=True)
class Scale:
    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]
    outside: Callable[[np.ndarray], np.ndarray] | None = None
    needs: str = ""


SCALES = {
    None: Scale(np.asarray, np.asarray),
    "log": Scale(
        np.log, lambda y: np.exp(np.minimum(y, _LARGEST_LOG)), lambda x: x <= 0, "positive values"
    ),
    "log1p": Scale(
        np.log1p,
        lambda y: np.expm1(np.minimum(y, _LARGEST_LOG)),
        lambda x: x <= -1,
        "values above -1",
    ),
    "sqrt": Scale(
        np.sqrt, lambda y: np.maximum(y, 0) ** 2, lambda x: x < 0, "values of at least 0"
    ),
}


def check_domain(
    values: np.ndarray, name: str | None, labels: Labels, times: pd.Index | None
) -> None:
    """Refuse values that the transform cannot take, naming the first."""
    outside = SCALES[name].outside
    for stretch in slabs(len(values), values.size):
        if outside is None or not (bad := outside(values[stretch])).any():
            continue
        time, row, col = np.argwhere(bad)[0] + (stretch.start, 0, 0)
        value = values[time, row, col]
        when = time if times is None else show_time(times[time])
        remedy = 'Use transform="log1p", which allows zeros.' if value == 0 else "Use no transform."
        raise ValueError(
            f'transform="{name}" needs {SCALES[name].needs}, but {labels.describe(row, col)} is '
            f"{value:g} at time {when}. {remedy}"
        )
