"""Forecasting the past again with the present coefficients, in passes that fit in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from matdecorr.forecasting.models.base import Model
from matdecorr.preprocessing.transformer import Forecast, Request
from matdecorr.runtime import slices
from matdecorr.runtime.jobs import Array

# The past is forecast in passes of about this many values.
_VALUES_PER_PASS = 2**22


def passes(times: range, size: int, horizon: int = 1) -> list[Request]:
    """For the forecasts of `size` cells whose first steps are these times of the series."""
    pieces = slices(len(times), _VALUES_PER_PASS // (horizon * size)) if times else []
    return [Request(np.array(times[x]), np.arange(1, horizon + 1), "seen") for x in pieces]


def replayed(
    model: Model, values: Array, requests: Sequence[Request], *, resumes: bool = False
) -> Iterator[tuple[np.ndarray, Forecast]]:
    """The origins of each pass, and its forecasts.

    If the model `resumes`, a pass goes on from the one before, and not from the start. That is for
    large series, so it is also rough: the members of an average err much alike.
    """
    done = 0
    for request in requests:
        origins = request.origins
        if resumes:
            request = Request(
                origins - done, request.steps, "new" if done else "revised", is_rough=True
            )
        model, forecast = model.run(values[done : origins[-1] + (not resumes)], request)
        done = origins[-1] * resumes
        yield origins, forecast
