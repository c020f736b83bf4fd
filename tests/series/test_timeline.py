"""A forecaster continues the calendar of its series, whichever that is."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import matdecorr as md
from matdecorr.cli import main

DAYS = xr.date_range("2001-01-01", periods=64, calendar="360_day")
VALUES = np.random.default_rng(0).normal(size=(64, 2, 2))
CLIMATE = xr.DataArray(VALUES, {"day": DAYS, "lat": [0, 1], "lon": [5, 6]}, name="tas")


def test_a_cf_calendar_survives_forecasting_updating_and_saving(tmp_path):
    model = md.Forecaster("ar").fit(CLIMATE[:57].transpose("lat", "day", "lon"))
    assert list(model.predict(4).indexes["day"]) == list(DAYS[57:61])
    assert str(DAYS[59]).startswith("2001-02-30")
    md.save(model, tmp_path / "model")
    loaded = md.load(tmp_path / "model")
    xr.testing.assert_identical(loaded.predict(4), model.predict(4))
    loaded.update(CLIMATE[57]).update(CLIMATE[58:61])
    assert list(loaded.predict(3).indexes["day"]) == list(DAYS[61:])


def test_new_data_must_be_on_the_models_calendar():
    model = md.Forecaster("mean").fit(CLIMATE[:40])
    with pytest.raises(ValueError, match="must start at 2001-02-11"):
        model.update(CLIMATE[41:])
    with pytest.raises(ValueError, match=r"usual calendar, but .* 360_day"):
        model.update(CLIMATE[40:42].assign_coords(day=pd.date_range("2001-02-11", periods=2)))


def test_a_cf_calendar_is_backtested_and_drawn():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    result = md.backtest(CLIMATE, {"ar": md.Forecaster("ar")}, test_size=6)
    plain = md.backtest(VALUES, {"ar": md.Forecaster("ar")}, test_size=6)
    pd.testing.assert_frame_equal(result.table, plain.table)
    md.plot.backtest(result)
    figure = md.plot.forecast(md.Forecaster("ar").fit(CLIMATE).predict(3), history=CLIMATE)
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_xdata(), 2001 + np.arange(64, 67) / 360)
    pyplot.close("all")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_the_command_line_writes_cf_dates(tmp_path, suffix):
    md.save(md.Forecaster("mean").fit(CLIMATE[:59]), tmp_path / "model")
    output = tmp_path / f"next.{suffix}"
    arguments = ["forecast", str(tmp_path / "model"), "--horizon", "2", "-o", str(output)]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    read_excel = partial(pd.read_excel, engine="openpyxl")
    table = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": read_excel}[suffix](output)
    assert list(table["day"].unique()) == ["2001-02-30", "2001-03-01"]


def test_an_empty_day_off_among_new_data_is_passed_over():
    days = pd.date_range("2024-01-01", periods=66)
    frame = pd.DataFrame({"x": np.sin(np.arange(66))}, days)[days.day_of_week < 6]
    model = md.Forecaster("mean").fit(frame[:"2024-02-29"])
    model.update(frame["2024-03-01":].asfreq("D"))
    assert model.predict(1).index[0] == pd.Timestamp("2024-03-07")


def test_local_times_without_a_zone_continue_those_with_one():
    hours = pd.date_range("2024-06-01", periods=40, freq="h", tz="Europe/Berlin")
    series = pd.Series(np.sin(np.arange(40)), hours)
    model = md.Forecaster("mean").fit(series[:36]).update(series[36:39].tz_localize(None))
    assert model.predict(1).index[0] == hours[39]
