"""With no options, the default follows seasons, trends and shifts, within the data's rules."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import matdecorr as md
from designs import assert_close, autoregression, ignore_gaps, labelled, messages, mixed

seeds = pytest.mark.parametrize("seed", [1, 2])


def noise(length, slope=0.5, seed=1, shape=(3, 4)):
    cells = autoregression(np.random.default_rng(seed), length, shape[0] * shape[1], slope)
    return cells.reshape(length, *shape)


def rmse(a, b):
    return np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2))


@seeds
def test_a_growing_series_keeps_its_growth_and_its_december(seed):
    months = np.arange(144)[:, None, None]
    truth = 100 * 1.005**months * (1 + 0.4 * (months % 12 == 11)) * np.arange(1, 13).reshape(3, 4)
    x = labelled(truth * np.exp(0.02 * noise(144, seed=seed)), "2010-01-01", "MS")
    fitted = md.Forecaster().fit(x[:120])
    assert np.abs(np.log(fitted.predict(24) / truth[120:])).mean() < 0.025
    assert fitted.periods_ == (12,)
    assert "Seasons: 12 steps (a year)" in fitted.summary()
    assert "weight on logarithms" in fitted.summary()


@seeds
def test_a_period_is_found_without_dates_and_none_turns_it_off(seed):
    wave = 5 * np.sin(2 * np.pi * np.arange(330) / 13)[:, None, None] ** 3
    x = (wave + noise(330, 0.3, seed))[:290]
    assert rmse(md.Forecaster().fit(x).predict(40), wave[290:]) < 0.5
    assert md.Forecaster(season=None).fit(x).periods_ == ()
    assert md.Forecaster(season=[26, 5]).fit(x).periods_ == (5, 26)


@seeds
@pytest.mark.parametrize(
    "change",
    [0.5 * np.arange(330), 20.0 * (np.arange(330) >= 240), -7.0 * (np.arange(330) >= 200)],
    ids=["trend", "jump", "shift"],
)
def test_one_cell_trends_or_shifts(change, seed):
    truth = np.full((330, 3, 4), 100.0)
    truth[:, 1, 2] += change
    errors = md.Forecaster().fit((truth + noise(330, seed=seed))[:300]).predict(30)[-1] - truth[-1]
    assert abs(errors[1, 2]) < 3
    assert np.abs(np.delete(errors, 6)).max() < 1.5


@pytest.mark.parametrize("start", ["2023-01-20", "2023-08-25"], ids=["spring", "autumn"])
def test_a_daily_season_follows_the_clock(start):
    hours = pd.date_range(start, periods=67 * 24, freq="h", tz="Europe/Berlin")
    open_hours = 10.0 * ((hours.hour >= 8) & (hours.hour < 18))[:, None]
    x = pd.DataFrame(open_hours + noise(len(hours), shape=(1, 2))[:, 0] / 2, hours)
    assert hours[-72].utcoffset() != hours[-1].utcoffset()
    assert rmse(md.Forecaster().fit(x[:-72]).predict(72), open_hours[-72:]) < 0.3


@pytest.mark.parametrize("transform", ["auto", None, "log1p"])
def test_counts_get_no_negative_forecast_or_bound(transform):
    week = np.array([1, 1, 1, 1, 1.5, 3, 0.02])[np.arange(200) % 7, None, None]
    x = np.random.default_rng(1).poisson(8 * week * np.exp(0.7 * noise(200, 0.9)))
    fitted = md.Forecaster(transform=transform).fit(x)
    assert min(fitted.predict(14).min(), fitted.predict_interval(14, 0.999)[0].min()) >= 0


def test_only_the_columns_that_were_never_negative_have_a_floor():
    x = np.abs(noise(150))
    x[..., 0] = noise(150, seed=2)[..., 0]
    fitted = md.Forecaster().fit(x)
    lower = fitted.predict_interval(3, 0.9999)[0]
    assert (lower[..., 0] < -1).all()
    assert (lower[..., 1:] >= 0).all()
    assert (fitted.update(-x[:4]).predict_interval(3, 0.9999)[0] < 0).all()


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_forecast_of_rare_sales_is_their_mean_and_the_median_is_zero(seed):
    rng = np.random.default_rng(seed)
    x = (rng.random((400, 3, 4)) < 0.15) * rng.integers(1, 20, (400, 3, 4))
    fitted = md.Forecaster().fit(x)
    assert fitted.predict(28).mean() == pytest.approx(x.mean(), rel=0.15)
    assert fitted.predict_quantiles(28, [0.5])[0].mean() < 0.3 * x.mean()


def test_a_skewed_series_gets_its_mean_and_a_lopsided_interval_and_under_log_its_median():
    x = np.exp(0.8 * noise(500, 0, shape=(5, 6)))
    fitted = md.Forecaster().fit(x)
    assert fitted.predict(5).mean() == pytest.approx(np.exp(0.32), rel=0.1)
    chances = lognorm(0.8).cdf(fitted.predict_quantiles(5, [0.1, 0.5, 0.9]))
    np.testing.assert_allclose(chances.mean(axis=(1, 2, 3)), [0.1, 0.5, 0.9], atol=0.03)
    assert md.Forecaster(transform="log").fit(x).predict(5).mean() == pytest.approx(1, rel=0.05)


def test_intervals_follow_the_season_and_the_recent_volatility():
    loud = np.arange(420) % 7 == 6
    x = noise(420, 0) * np.where(loud, 4, 1)[:, None, None] + 9 * loud[:, None, None]
    widths = np.ptp(md.Forecaster().fit(x).predict_interval(7), axis=0).mean(axis=(1, 2))
    assert widths[6] > 2.5 * widths[:6].max()

    x = noise(600, 0) * np.where(np.arange(600) // 25 % 2, 4, 1)[:, None, None]
    fitted = md.Forecaster().fit(x[:570])
    calm = np.ptp(fitted.predict_interval(1), axis=0).mean()
    assert np.ptp(fitted.update(x[570:595]).predict_interval(1), axis=0).mean() > 2 * calm


def test_a_random_walks_interval_grows_as_the_root_far_beyond_the_validated_steps():
    x = noise(200, 0, shape=(6, 8)).cumsum(axis=0)
    widths = np.ptp(md.Forecaster().fit(x).predict_interval(100), axis=0).mean(axis=(1, 2))
    np.testing.assert_allclose(widths[[0, 9, 99]], 3.29 * np.sqrt([1, 10, 100]), rtol=0.25)


@pytest.mark.parametrize("length", [8, 12, 20])
def test_a_few_years_of_many_trends_are_continued(length):
    slopes = np.random.default_rng(0).normal(0, 2, (10, 8))
    x = np.arange(length + 2)[:, None, None] * slopes + noise(length + 2, 0, shape=(10, 8)) / 3
    assert rmse(md.Forecaster().fit(x[:-2]).predict(2), x[-2:]) < rmse(x[-3], x[-2:]) / 2


@pytest.mark.parametrize("axis", [1, 2])
def test_rescaling_a_line_of_a_positive_seasonal_series_rescales_its_forecasts(axis):
    x = np.exp(mixed(120).cumsum(axis=0) / 20 + np.sin(np.arange(120) * np.pi / 3)[:, None, None])
    units = np.ones((3, 4))
    np.moveaxis(units, axis - 1, 0)[1] = 1e7
    plain, scaled = (md.Forecaster().fit(y) for y in (x, x * units))
    assert_close(scaled.predict(7) / units, plain.predict(7), 1e-5)
    assert_close(scaled.predict_interval(7) / units, plain.predict_interval(7), 1e-5)


@ignore_gaps
def test_no_thread_count_changes_a_large_forecast_and_residuals_are_one_step_errors():
    x = 50 + noise(131, 0.9, shape=(45, 46)) + 3 * np.sin(np.arange(131) * np.pi / 6)[:, None, None]
    x[60, 0, 0] = np.nan
    one, two = (md.Forecaster(n_jobs=jobs).fit(x[:130]) for jobs in (1, 2))
    np.testing.assert_array_equal(one.predict_interval(3), two.predict_interval(3))
    error = x[130] - one.predict(1)[0]
    residuals = one.update(x[130]).residuals()
    assert rmse(residuals[-1], error) < 0.1 * error.std()
    assert np.isnan(residuals[0]).all()
    assert np.isnan(residuals[60, 0, 0])


@pytest.mark.parametrize("length", [156, 157, 208, 209, 210])
def test_the_forecast_is_sound_when_an_index_first_differs_from_the_others(length):
    weeks = np.arange(length + 8)
    wave = 3 * np.sin(2 * np.pi * weeks / 52.18)[:, None, None]
    x = wave + noise(length + 8, 0.3, shape=(1, 1)) + noise(length + 8, 0, seed=2) / 5
    assert rmse(md.Forecaster(season=52.18).fit(x[:length]).predict(8), wave[length:]) < 1


@seeds
def test_a_weak_trend_under_a_season_goes_on_beyond_the_fitted_steps(seed):
    times = np.arange(120)[:, None, None]
    x = 50 + 0.1 * times + 8 * np.sin(np.pi * times / 6 + np.arange(4)) + noise(120, 0, seed)
    by_year = md.Forecaster().fit(x).predict(60).reshape(5, -1).mean(axis=1)
    assert (np.diff(by_year) > 0.4).all()
    assert (np.diff(by_year) < 1.8).all()


def opening_hours(seed):
    rng, hours = np.random.default_rng(seed), np.arange(24 * 90)
    days = np.exp(0.6 * rng.standard_normal(90))[hours // 24] * (hours % 24 >= 8)
    rates = days[:, None, None] * np.where(np.arange(24).reshape(6, 4) % 3, 0.002, 3)
    return rng.poisson(rates).astype(float)


def test_the_zeros_of_idle_hours_do_not_make_a_fit_stale():
    x = opening_hours(1)
    with messages() as found:
        md.Forecaster().fit(x[: 24 * 83]).update(x[24 * 83 : 24 * 84], refit=False)
    assert not found


@seeds
def test_a_regressor_of_sparse_counts_does_not_make_a_fit_stale(seed):
    rng = np.random.default_rng(seed)
    z = np.sin(np.arange(640) / 37)[:, None] + 0.2 * rng.normal(size=(640, 1))
    x = rng.poisson(np.tile([3, 0.007], (3, 2)) * (z[..., None] + 5)).astype(float)
    with messages() as found:
        md.Forecaster().fit(x[:600], exog=z[:600]).update(x[600:], exog=z[600:], refit=False)
    assert not [message for message in found if "miss their intervals" in message]


def busy_coverage(seed):
    x = opening_hours(seed)
    fitted, inside = md.Forecaster().fit(x[: 24 * 50]), []
    for day in x[24 * 50 :].reshape(-1, 24, 6, 4):
        lower, upper = fitted.predict_interval(24, 0.8)
        inside.append((lower <= day) & (day <= upper))
        fitted.update(day)
    return np.mean(np.reshape(inside, (40, 24, -1))[:, 8:, ::3])


def test_idle_hours_and_dormant_cells_do_not_shrink_the_intervals_of_busy_ones():
    # Only ten days are held out, whose luck moves one series' coverage by a tenth.
    assert 0.72 < np.mean([busy_coverage(seed) for seed in (1, 2, 3)]) < 0.9


@seeds
def test_the_lower_bound_and_the_median_of_sparse_counts_are_zero(seed):
    x = np.random.default_rng(seed).poisson(0.3, (200, 5, 5)).astype(float)
    with messages():
        assert not np.any(md.Forecaster().fit(x).predict_quantiles(7, [0.05, 0.5]))
