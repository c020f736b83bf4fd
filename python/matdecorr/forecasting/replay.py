"""Forecasting the past again with the present coefficients, in passes that fit in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from matdecorr.forecasting.models.base import Model, Pipeline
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
    model: Model, values: Array, requests: Sequence[Request]
) -> Iterator[tuple[np.ndarray, Forecast]]:
    """The origins of each pass, and its forecasts.

    A pipeline goes on from the pass before. Any other model starts again each time.
    """
    done, resumes = 0, isinstance(model, Pipeline)
    for request in requests:
        origins = request.origins
        stop = origins[-1] + (not resumes)
        model, forecast = model.run(
            values[done:stop], replace(request, origins=origins - done, start=done)
        )
        done = stop * resumes
        yield origins, forecast
