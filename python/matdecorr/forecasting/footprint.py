"""The memory that the default forecaster is about to need, for the guard against running out."""

import math

import numpy as np

from matdecorr import _core, tuning
from matdecorr.forecasting.holdout import Holdout
from matdecorr.forecasting.models.base import Model, parts
from matdecorr.forecasting.models.smoothing import Smoother
from matdecorr.preprocessing.conditions import SLOTS
from matdecorr.preprocessing.robust_filter import RobustFilter, slots_of
from matdecorr.preprocessing.seasonality.periods import Seasons
from matdecorr.runtime.jobs import Array, is_dask


def memory_of_fit(
    values: Array, dtype: str, seasons: Seasons, holdout: Holdout, scales: int
) -> float:
    """Bytes beside the (T, p, q) values, if the smoothers work on so many scales."""
    cells = math.prod(values.shape[1:])
    components = min(cells, tuning.MOST_COMPONENTS)
    # The series before the filter, the two after it, and the components of one basis.
    series = 0 if is_dask(values) else len(values) * (3 * cells + components)
    states = cells * slots_of(seasons.main_period)
    states += (cells + 2 * components) * _core.smoothing_sizes(seasons.cycles)[0]
    # At each origin the filter's conditions, and by step two of those and three forecasts.
    tables = len(holdout.origins) * cells * (len(SLOTS) + 5 * len(holdout.steps))
    return float(np.dtype(dtype).itemsize) * (series + scales * states + tables)


def memory_of_update(model: Model) -> float:
    """An update makes new states, and the old ones last until it has succeeded."""
    states = [x.state for x in parts(model, RobustFilter)] + [
        x.state for x in parts(model, Smoother)
    ]
    return float(sum(x.nbytes for x in states if x is not None))
