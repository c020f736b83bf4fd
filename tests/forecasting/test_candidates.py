"""The table of candidates, and their forecasts from many origins."""

import tracemalloc
import warnings

import numpy as np
import pytest
from matdecorr.forecasting.candidates import CANDIDATES, fit_candidates, suitable
from matdecorr.forecasting.stationary import (
    StationaryState,
    forecasts_from,
    prepare_for,
    training_of,
)

import matdecorr as md
from designs import assert_close, ignore_doubts, mixed
from matdecorr.autoregression import LinkedAR
from matdecorr.forecasting.forecaster import description_of, findings_of
from matdecorr.forecasting.models.combination import Combination
from matdecorr.forecasting.options import Options
from matdecorr.series.labels import strip


def prepared(x, **options):
    options = Options.of(md.Forecaster(**options))
    series = prepare_for(x, options)
    return series, training_of(series, strip(x)[2], options)


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        ((100, 3, 4), "pooled var blocks ridge linked mean"),
        ((100, 1, 4), "pooled var blocks ridge linked mean"),
        ((20, 3, 4), "pooled ridge mean"),
        ((100, 1, 1), "pooled mean"),
    ],
)
def test_which_candidates_suit_a_shape(shape, names):
    assert suitable(prepared(mixed(*shape))[1]) == names.split()


@pytest.mark.parametrize(
    "options", [{}, {"transform": "log", "season": 7, "difference": 1}, {"difference": 2}], ids=str
)
def test_forecasts_from_many_origins_are_those_of_updating_to_each(options):
    x = np.exp(mixed(120) / 4)
    x[:104, 0, 0], x[98:101, 1, 1], x[105:112, 2, 2] = 1.0, np.nan, np.nan
    series, training = prepared(x[:100], **options)
    models = fit_candidates(CANDIDATES, training)
    assert len({id(model.segmentation) for model in models if model.segmentation}) == 1
    origins = series.origins(x[100:], [0, 6, 12], max(model.order for model in models))
    for model in models:
        found = np.stack(list(forecasts_from(model, series, origins, 4)), axis=1)
        state = StationaryState(series, Combination((model,), (1.0,)))
        for forecast, start in zip(found, (100, 106, 112), strict=True):
            assert_close(forecast, state.forecast(4))
            state = state.updated(x[start : start + 6], refit=False)


@ignore_doubts
def test_findings_are_objects_and_the_description_has_none():
    x = mixed(30, 2, 12)
    x[5, 0, 0] = x[:, 1, 1] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = md.Forecaster("blocks").fit(x)
    found = findings_of(fitted)
    assert [str(x) for x in found] == [str(x.message) for x in caught]
    facts = {type(finding): finding.facts for finding in found}
    assert facts[md.exceptions.GapWarning] == {"count": 1, "total": 720}
    assert facts[md.exceptions.EmptyCellWarning] == {"count": 1, "example": "row 1, column 1"}
    assert facts[md.exceptions.ShortSeriesWarning] == {"length": 30}
    assert "Warning: " in fitted.summary()
    assert description_of(fitted) == fitted.summary().partition("\nWarning: ")[0].splitlines()


def test_links_among_more_cells_than_time_steps_need_no_matrix_of_all_pairs():
    series = np.random.default_rng(0).standard_normal((30, 60, 60))
    tracemalloc.start()
    try:
        LinkedAR.fit(series, 1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20 * series.nbytes
