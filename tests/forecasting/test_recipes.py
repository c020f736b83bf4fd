"""The stationary models, and their forecasts from many origins."""

import tracemalloc
import warnings

import numpy as np
import pytest

import matdecorr as md
from designs import assert_close, ignore_doubts, mixed
from matdecorr.autoregression import LinkedAR
from matdecorr.forecasting.forecaster import description_of, findings_of
from matdecorr.forecasting.named import fit_recipes, training_of
from matdecorr.forecasting.options import Options
from matdecorr.forecasting.recipes import RECIPES
from matdecorr.preprocessing.fitting import prepare
from matdecorr.preprocessing.transformer import Request
from matdecorr.series.labels import strip


@pytest.mark.parametrize(("periods", "difference"), [((), 0), ((7,), 1), ((), 2)])
def test_forecasts_from_many_origins_are_those_of_updating_to_each(periods, difference):
    x, steps = mixed(120), np.arange(1, 5)
    x[:104, 0, 0], x[98:101, 1, 1], x[105:112, 2, 2] = 1.0, np.nan, np.nan
    series = prepare(x[:100], periods, difference)
    training = training_of(series, strip(x)[2], Options.of(md.Forecaster()))
    for name in RECIPES:
        model = fit_recipes([name], series, training)
        _, together = model.run(x[100:], Request(np.array([0, 6, 12]), steps))
        for found, start in zip(together.point, (100, 106, 112), strict=True):
            model, alone = model.run(x[start : start + 6], Request(np.array([0]), steps))
            assert_close(found, alone.point[0])


@pytest.mark.parametrize("seed", range(2))
def test_mar_keeps_its_dynamics_when_one_column_is_large_noise(seed):
    x = np.random.default_rng(seed).normal(size=(200, 6, 4))
    for time in range(1, 200):
        x[time, :, :3] += 0.8 * x[time - 1, :, :3]
    x[..., 3] *= 1000
    errors = md.Forecaster("mar").fit(x).residuals()[..., :3]
    assert np.sqrt(np.nanmean(errors**2)) < 1.15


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
