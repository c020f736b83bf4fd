"""Appending observations, and the dates of what follows."""

import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import matdecorr as md
from designs import MODELS, as_frame, assert_close, ignore_doubts, labelled, messages, mixed

pytestmark = ignore_doubts

X = labelled(mixed(110) + 10)
FRAME = as_frame(X)
MANY = {
    "array": X.values[100:],
    "list": X.values[100:].tolist(),
    "labelled": X[100:],
    "shuffled": X[100:, ::-1, [2, 0, 3, 1]],
    "transposed": X[100:].transpose("gas", "date", "site"),
    "undated": X[100:].drop_vars("date"),
    "frame": FRAME[100:],
    "shuffled frame": FRAME.iloc[100:, ::-1],
    "swapped levels": FRAME[100:].swaplevel(axis=1),
}
ONE = {
    "array": lambda t: X.values[t],
    "slice": lambda t: X[t : t + 1],
    "labelled": lambda t: X[t],
    "transposed": lambda t: X[t].T,
    "line of a frame": lambda t: FRAME.iloc[t],
    "table": lambda t: X[t].to_pandas().iloc[::-1],
    "transposed table": lambda t: X[t].to_pandas().T,
}


def fit(series=X, length=100):
    return md.Forecaster("var", order=2, transform="log", season=7).fit(series[:length])


@pytest.fixture(scope="module")
def expected():
    return fit().update(X[100:]).predict(2)


@pytest.mark.parametrize("series", [X, FRAME], ids=["xarray", "pandas"])
@pytest.mark.parametrize("form", MANY)
def test_many_steps_in_any_form(series, form, expected):
    fitted = fit(series).update(MANY[form])
    assert fitted.last_time_ == X.indexes["date"][-1]
    assert_close(np.reshape(fitted.predict(2).values, (2, 3, 4)), expected)


@pytest.mark.parametrize("form", ONE)
def test_one_step_in_any_form(form, expected):
    fitted = fit()
    for time in range(100, 110):
        fitted.update(ONE[form](time))
    xr.testing.assert_allclose(fitted.predict(2), expected)


def test_one_step_of_a_vector_series():
    frame = X[:, 0].to_pandas()
    expected = fit(frame).update(frame[100:101]).predict(2)
    for step in (frame.iloc[100][::-1], frame.values[100], X[100, 0], frame.values[100].tolist()):
        pd.testing.assert_frame_equal(fit(frame).update(step).predict(2), expected)


@pytest.mark.parametrize("model", [model for model in MODELS if model != "auto"])
def test_feeding_one_models_forecast_back_continues_it(model):
    fitted = md.Forecaster(model, season=7, difference=1).fit(X.values)
    path = fitted.predict(5)
    assert_close(fitted.update(path[:2]).predict(3), path[2:])


@pytest.mark.parametrize("model", ["blocks", "mar", "var", "ar", "tspca"])
def test_a_refit_learns_from_the_new_data_but_keeps_the_transform(model):
    rng = np.random.default_rng(0)
    x = mixed(500)
    for time in range(100, 500):
        x[time] = -0.9 * x[time - 1] + rng.standard_normal((3, 4))
    frozen = md.Forecaster(model, order=1).fit(x[:100])
    refitted = copy.deepcopy(frozen).update(x[100:], refit=True)
    errors = [
        np.mean((f.predict()[0] + 0.9 * x[-1]) ** 2) for f in (frozen.update(x[100:]), refitted)
    ]
    assert errors[1] < 0.1 * errors[0]
    if frozen.decorrelator_ is not None:
        np.testing.assert_array_equal(
            refitted.decorrelator_.transform(x), frozen.decorrelator_.transform(x)
        )


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (X[101:], "must start at 2020-04-10"),
        (X[101], "must start at 2020-04-10"),
        (FRAME.iloc[101], "must start at 2020-04-10"),
        (X[[100, 102, 101]], "does not follow"),
        (X[100:].assign_coords(date=range(10)), "must start at"),
        (X[100:].assign_coords(site=["a", "b", "c"]), "row labels"),
        (X.values[100:].mT, "shape"),
        (X.values[100, 0], "dimensions|shape"),
        (X.values[100:] * np.inf, "infinite"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_mismatch_is_refused_and_changes_nothing(new, cause):
    fitted = fit()
    with pytest.raises(ValueError, match=cause):
        fitted.update(new)
    xr.testing.assert_identical(fitted.predict(2), fit().predict(2))


def test_absent_times_are_gaps():
    holed = X.copy()
    holed[[50, 104]] = np.nan
    with messages() as told:
        found = fit(X.drop_isel(date=50), 99).update(X[100:].drop_isel(date=4)).predict(2)
        xr.testing.assert_allclose(found, fit(holed).update(holed[100:]).predict(2))
    assert [text[:11] for text in told[:2]] == ["12 of 1,200", "12 of 120 v"]


@pytest.mark.parametrize(
    "times",
    [
        *(pd.date_range("2021-01-01", periods=45, freq=x) for x in ("B", "W", "MS", "ME", "QS")),
        pd.date_range("2021-03-26 10:00", periods=45, freq="h", tz="Europe/Paris"),
        pd.period_range("2001Q1", periods=45, freq="Q"),
        pd.Index(range(1900, 2125, 5)),
        pd.Index(2000 + np.arange(45) / 4),
    ],
    ids=lambda times: str(getattr(times, "freqstr", times.dtype)),
)
def test_forecasts_carry_the_next_times(times):
    frame = pd.DataFrame(mixed(45)[:, 0], times)
    fitted = md.Forecaster("ar").fit(frame[:38]).update(frame[38:40]).update(frame.iloc[40])
    assert fitted.predict(4).index.tolist() == times[41:].tolist()
    assert fitted.predict_interval(4)[0].index.tolist() == times[41:].tolist()


def test_times_without_a_calendar_are_numbered_and_disorder_is_refused():
    frame = pd.DataFrame(mixed(40)[:, 0], [f"day {k}" for k in range(40)])
    with pytest.warns(UserWarning, match="numbered"):
        assert md.Forecaster("ar").fit(frame).predict(2).index.tolist() == [40, 41]
    for series in (X[::-1], X[[0, *range(50)]]):
        with pytest.raises(ValueError, match="must rise"):
            md.Forecaster("ar").fit(series)


def test_dates_written_as_text_are_dates():
    frame = FRAME.set_axis(FRAME.index.strftime("%Y-%m-%d"))
    fitted = fit(frame).update(frame[100:105])
    assert fitted.predict(5).index.tolist() == FRAME.index[105:].tolist()
    with pytest.raises(ValueError, match="must rise"):
        fit(frame[::-1])
