"""Updates as they really come: late, revised, with other labels, and after the world changed."""

import numpy as np
import pytest

import matdecorr as md
from designs import assert_close, ignore_gaps, labelled, messages, mixed
from matdecorr.exceptions import StaleModelWarning

models = pytest.mark.parametrize("model", ["auto", "ar"])


@pytest.fixture
def series():
    return labelled(30 + mixed(204))


def fitted_to(series, model="auto"):
    return md.Forecaster(model).fit(series[:200])


@models
def test_the_whole_file_again_is_the_same_as_its_new_times(model, series):
    whole, new = (fitted_to(series, model).update(x) for x in (series, series[200:]))
    assert_close(whole.predict(3), new.predict(3))


@ignore_gaps
@models
def test_a_late_row_is_a_gap_until_it_reports(model, series):
    late = fitted_to(series, model).update(series[200:, 1:])
    assert np.isnan(late.residuals()[200:, 0]).all()
    late.update(series[200:, :1])
    assert_close(late.predict(3), fitted_to(series, model).update(series[200:]).predict(3), 1e-6)


@models
def test_a_revised_value_replaces_the_old_one(model, series):
    first = series[200:].copy()
    first[-1] += 1
    revised = fitted_to(series, model).update(first).update(series[-1:])
    assert_close(revised.predict(3), fitted_to(series, model).update(series[200:]).predict(3), 1e-6)


@models
@pytest.mark.parametrize("refit", [None, False])
def test_a_new_row_joins_and_is_forecast_near_its_values(refit, model, series):
    with messages():
        fitted = fitted_to(series[:, :2], model).update(series[200:], refit=refit)
    found = fitted.predict(1)
    assert found.shape == (1, 3, 4)
    assert np.abs(found[0, 2] - series[200:, 2].mean(axis=0)).max() < 3 * series.std()


def test_the_default_fits_afresh_once_the_series_has_grown(series):
    with messages():
        grown = md.Forecaster().fit(series[:20]).update(series[20:])
    assert_close(grown.predict(3), md.Forecaster().fit(series).predict(3))


def test_a_change_of_season_brings_a_fresh_fit_or_a_warning_if_the_fit_is_kept():
    rng, times = np.random.default_rng(0), np.arange(1040)[:, None, None]
    x = rng.normal(size=(1040, 2, 3)) + 6 * (-1.0) ** times * (times - 999).clip(0) ** 0.5
    with messages():
        renewed, fresh = md.Forecaster().fit(x[:1000]).update(x[1000:]), md.Forecaster().fit(x)
    assert_close(renewed.predict(3), fresh.predict(3))
    with pytest.warns(md.exceptions.MatdecorrWarning) as caught:
        md.Forecaster().fit(x[:1000]).update(x[1000:], refit=False)
    assert StaleModelWarning in {x.category for x in caught}
