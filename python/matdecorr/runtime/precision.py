"""When a working copy of a series is float32. Sums over it are still taken in float64.

Below each size, float64 costs too little to give up its digits. The smoothers and the descent
switch first, since their series are scaled and their results far less exact than float32. The
prepared series switches last, since forecasts continue from its values.
"""

from typing import Any

import numpy as np

_SMOOTHING_SIZE = 2**16
_DESCENT_SIZE = 2**19
_FRUGAL_INPUT_SIZE = 2**20
_PREPARED_SIZE = 2**24


def smoothing_dtype(size: int) -> type[np.floating]:
    """The dtype of the smoothers' input and states. It is scaled, and they compute in float64."""
    return np.float32 if size >= _SMOOTHING_SIZE else np.float64


def storage_for(values: Any) -> type[np.floating]:
    """The dtype of copies of a series. Float32 or mapped input shows that memory is short."""
    frugal = values.dtype == np.float32 or isinstance(values, np.memmap)
    return np.float32 if frugal and values.size >= _FRUGAL_INPUT_SIZE else np.float64


def descent_dtype(size: int, storage: type[np.floating]) -> type[np.floating]:
    """The dtype of the likelihood's whitened series, which float32 multiplies twice as fast."""
    return np.float32 if size >= _DESCENT_SIZE else storage


def prepared_dtype(values: Any) -> type[np.floating]:
    """The dtype of a forecaster's centred and scaled copy, which it keeps and saves."""
    return np.float32 if values.size >= _PREPARED_SIZE else storage_for(values)
