"""The Forecaster's models, options and invariances."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from statsmodels.tsa.api import VAR, AutoReg

import matdecorr as md
from designs import MODELS, assert_close, autoregression, ignore_doubts, irregular, messages, mixed

pytestmark = ignore_doubts
each_model = pytest.mark.parametrize("model", MODELS)
lengths = st.sampled_from([1, 2, 3, 5])


def test_the_mean():
    x = mixed() + 5
    assert_close(md.Forecaster("mean").fit(x).predict(3), np.stack([x.mean(axis=0)] * 3))
    for model in MODELS:
        assert_close(md.Forecaster(model, order=0).fit(x).predict()[0], x.mean(axis=0))


@pytest.mark.parametrize("order", [1, 3])
def test_ar_and_var_are_those_of_statsmodels(order):
    x = mixed() + 5
    mean = x.mean(axis=0)
    flat = (x - mean).reshape(len(x), -1)
    joint = VAR(flat).fit(order, trend="n").forecast(flat, 4)
    alone = np.transpose([AutoReg(cell, order, trend="n").fit().forecast(4) for cell in flat.T])
    for model, expected in (("var", joint), ("ar", alone)):
        found = md.Forecaster(model, order=order).fit(x).predict(4)
        assert_close(found, expected.reshape(4, 3, 4) + mean)


def test_the_papers_forecaster_models_each_block_alone():
    x = md.simulate.example3(300, 6, 6, 3).X
    transform = md.Decorrelator("eigen").fit(x)
    expected = np.empty((3, 6, 6))
    for (row, col, m, n), block in zip(transform.tiles_, transform.blocks(x), strict=True):
        model = md.Forecaster("var" if min(m, n) == 1 else "mar", order=1)
        expected[:, row : row + m, col : col + n] = model.fit(block).predict(3)
    found = md.Forecaster("blocks", md.Decorrelator("eigen"), order=1).fit(x)
    assert min(transform.tiles_[:, 2:].min(axis=1).max(), 2) == 2
    assert_close(found.predict(3), transform.inverse_transform(expected), 1e-5)


def test_recursive_tiles_forecast_what_leads_reveal():
    x = irregular()
    deep = md.Forecaster("blocks", md.Decorrelator(depth=2), order=1)
    assert len(clone(deep).fit(x).decorrelator_.tiles_) == 4
    errors = md.backtest(x, [deep, "ar"], 40, refit=False, level=None).table["mse"]
    assert errors["blocks", 1] < 0.7 * errors["ar", 1]


@each_model
@settings(max_examples=4)
@given(lengths, lengths, st.sampled_from([1e-120, 0.3, 1e120]), st.sampled_from([0, -4, 1e6]))
def test_forecasts_follow_units_and_mean(model, p, q, unit, offset):
    x = mixed(90, p, q)
    shift = offset * np.linspace(1, 2, p * q).reshape(p, q)
    fits = [md.Forecaster(model, transform=None).fit(y) for y in (x, (x + shift) * unit)]
    expected, found = ([fit.predict(3), *fit.predict_interval(3)] for fit in fits)
    assert_close(np.array(found) / unit - shift, expected, 1e-6)


@pytest.mark.parametrize(
    ("model", "axis"),
    [("auto", 1), ("auto", 2), ("var", 2), ("ar", 2), ("tspca", 2), ("blocks", 2)],
)
def test_one_line_a_billion_times_the_others(model, axis):
    x = md.simulate.example3(150, 5, 5, 0).X
    units = np.ones(x.shape[1:])
    np.moveaxis(units, axis - 1, 0)[1] = 1e9
    found = md.Forecaster(model).fit(x * units).predict(3) / units
    assert_close(found, md.Forecaster(model).fit(x).predict(3), 1e-5)


@pytest.mark.parametrize("model", ["auto", "blocks", "mar", "var", "ar"])
def test_transposing_transposes_the_forecast(model):
    x = mixed()
    found = md.Forecaster(model).fit(x.mT).predict(2).mT
    assert_close(found, md.Forecaster(model).fit(x).predict(2), 1e-4)


@each_model
def test_a_vector_series_comes_back_as_one(model):
    x = mixed(p=1)
    fitted = md.Forecaster(model).fit(x[:, 0])
    assert_close(fitted.predict(3), md.Forecaster(model).fit(x).predict(3)[:, 0])
    assert fitted.predict_interval(3)[0].shape == (3, 4)


@each_model
def test_clone_pickle_and_horizons_agree(model):
    x = mixed()
    x.flags.writeable = False
    fitted = md.Forecaster(model).fit(x)
    for other in (pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(x)):
        np.testing.assert_array_equal(other.predict(5), fitted.predict(5))
    assert_close(fitted.predict(2), fitted.predict(5)[:2], 1e-12)
    assert sum(fitted.weights_.values()) == pytest.approx(1)
    assert model in fitted.summary() or model == "auto"


@each_model
@pytest.mark.parametrize("length", [4, 5, 9, 17, 33])
def test_short_series_are_forecast_or_refused_as_short(model, length):
    x = mixed(length)
    try:
        with messages():
            fitted = md.Forecaster(model).fit(x)
    except ValueError as error:
        if model in ("blocks", "tspca") and "too short" in str(error):
            return
        raise
    lower, upper = fitted.predict_interval(3)
    assert np.abs(fitted.predict(3)).max() < 3 * np.abs(x).max()
    assert np.isfinite(upper - lower).all()


@each_model
@pytest.mark.parametrize("order", ["auto", 2])
def test_no_forecast_explodes(model, order):
    x = mixed(60) + 1.12 ** np.arange(60)[:, None, None] * np.arange(1, 13).reshape(3, 4)
    with messages():
        path = md.Forecaster(model, order=order).fit(x).predict(800)
    assert np.abs(path).max() < 100 * x.max()
    assert np.abs(path[-1]).max() < 10 * x.max()


@pytest.mark.parametrize("model", ["auto", "blocks", "ar"])
def test_automatic_orders_stay_at_the_mean_for_noise_and_find_a_late_lag(model):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((500, 3, 3))
    assert np.mean(md.Forecaster(model).fit(noise).predict(1) ** 2) < 0.03
    x = autoregression(rng, 500, 9, 0.8, lag=3).reshape(500, 3, 3)
    assert np.mean((md.Forecaster(model).fit(x).predict(3) - 0.8 * x[-3:]) ** 2) < 0.03


def test_the_summary_says_whether_decorrelation_helped():
    fitted = md.Forecaster().fit(md.simulate.example3(400, 6, 6, 0).X)
    assert "Decorrelation helped" in fitted.summary()
    assert all(name in fitted.summary() for name in fitted.weights_)
    assert "not tried" in md.Forecaster().fit(mixed(100, 1, 1)).summary()


def test_the_given_decorrelator_is_not_fitted_in_place():
    given = md.Decorrelator("eigen")
    fitted = md.Forecaster("blocks", given).set_params(decorrelator__lags=2).fit(mixed())
    assert fitted.decorrelator_.lags == 2
    with pytest.raises(NotFittedError):
        given.summary()


@pytest.mark.parametrize(
    "options",
    [
        {"model": "arima"},
        {"order": "aic"},
        {"order": -1},
        {"order": 1.5},
        {"order": 100},
        {"transform": "exp"},
        {"season": 1},
        {"season": "weekly"},
        {"season": [7, None]},
        {"season": 400},
        {"difference": 3},
        {"decorrelator": "eigen"},
        {"mar_method": "gls"},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_bad_options_are_stored_and_refused_by_fit(options):
    forecaster = md.Forecaster(**options)
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        forecaster.fit(mixed())


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (np.zeros(50), "dimensions"),
        (np.full((50, 2), np.inf), "infinite"),
        (np.full((50, 2), np.nan), "no data"),
        (np.full((50, 2), 1j), "Complex"),
        (np.full((50, 2), "1"), "text"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_series(x, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        md.Forecaster().fit(x)


def test_bad_requests():
    with pytest.raises(NotFittedError):
        md.Forecaster().predict(1)
    fitted = md.Forecaster("ar").fit(mixed())
    for horizon in (0, -1, 1.5, None):
        with pytest.raises((ValueError, TypeError), match="horizon"):
            fitted.predict(horizon)
    with pytest.raises(ValueError, match="level"):
        fitted.predict_interval(1, level=90)
    with pytest.raises(MemoryError, match="horizon"):
        fitted.predict(10**13)


@pytest.mark.parametrize("model", MODELS[1:])
def test_auto_means_no_transform_and_no_season_for_a_named_model(model):
    x = np.exp(mixed(60) / 3)
    default, plain = md.Forecaster(model), md.Forecaster(model, transform=None, season=None)
    assert (default.transform, default.season) == ("auto", "auto")
    np.testing.assert_array_equal(default.fit(x).predict(3), plain.fit(x).predict(3))
    assert (default.summary(), default.periods_) == (plain.summary(), ())
    assert md.backtest(x, default, 2, level=None).scale is None


def test_periods_are_those_given():
    assert md.Forecaster("mean", season=np.array([7, 30.5])).fit(mixed()).periods_ == (7, 30.5)
    assert md.Forecaster("mean", season=12).fit(mixed()).periods_ == (12,)
