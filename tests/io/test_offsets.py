"""Stamps with UTC offsets keep their instants, and their local clock where a zone has it."""

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from matdecorr.io.reading import Options, read_files


def hourly(zone, start="2024-02-20", days=60):
    times = pd.date_range(start, periods=24 * days, freq="h", tz=zone, name="time")
    noise = np.random.default_rng(0).standard_normal((len(times), 2))
    return pd.DataFrame(20.0 * (times.hour == 8)[:, None] + noise, times, ["a", "b"]).round(3)


def through_file(folder, frame, **options):
    frame.to_csv(folder / "data.csv")
    return md.read(folder / "data.csv", quiet=True, **options)


def assert_same_clock(found, times):
    assert list(map(str, found.indexes["time"])) == list(map(str, times))


@pytest.mark.parametrize(
    ("zone", "named"),
    [
        ("Europe/Paris", "Europe/Berlin"),
        ("America/Toronto", "America/New_York"),
        ("Australia/Melbourne", "Australia/Sydney"),
        ("America/St_Johns", "America/St_Johns"),
        ("Australia/Lord_Howe", "Australia/LHI"),
    ],
)
def test_changing_offsets_give_a_zone(tmp_path, zone, named):
    frame = hourly(zone)
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "data.csv")
    reading = read_files([tmp_path / "data.csv"], Options())
    assert_same_clock(reading.series, frame.index)
    np.testing.assert_array_equal(reading.series[:, 0], frame)
    assert [x.facts["clock"] for x in reading.notes if x.kind == "time_zone"] == [named]


def test_one_offset_is_kept(tmp_path):
    frame = hourly("Asia/Kolkata", days=2)
    assert_same_clock(through_file(tmp_path, frame), frame.index)


def test_offsets_that_no_zone_has_give_utc(tmp_path):
    frame = hourly("UTC", days=2)
    stamps = [str(x.tz_convert(f"Etc/GMT-{1 + x.day % 2}")) for x in frame.index]
    assert_same_clock(
        through_file(tmp_path, frame.set_axis(pd.Index(stamps, name="time"))), frame.index
    )


@pytest.mark.parametrize("step", ["D", "B", "MS"])
def test_days_of_utc_stay_in_utc(tmp_path, step):
    times = pd.date_range("2024-03-01", periods=40, freq=step, tz="UTC", name="time")
    frame = hourly("UTC")[:40].set_axis(times.tz_convert("Europe/Berlin"))
    assert_same_clock(through_file(tmp_path, frame), times)


@pytest.mark.parametrize(("step", "zone"), [("h", "Europe/Berlin"), ("6h", "UTC")])
@pytest.mark.filterwarnings("ignore:The last step.*partly covered")
def test_a_zone_does_not_move_resampled_steps(tmp_path, step, zone):
    frame = hourly("Europe/Berlin")
    expected = frame.tz_convert("UTC").resample(step).mean().tz_convert(zone)
    found = through_file(tmp_path, frame, resample=step)
    assert_same_clock(found, expected.index)
    np.testing.assert_allclose(found[:, 0], expected)


def test_a_file_forecasts_like_its_frame_after_saving(tmp_path):
    frame = hourly("Australia/Melbourne", days=48)
    expected = md.Forecaster().fit(frame).predict(24)
    model = md.Forecaster().fit(through_file(tmp_path, frame))
    md.save(model, tmp_path / "model")
    found = md.load(tmp_path / "model").predict(24)
    assert_same_clock(found, expected.index)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-8)
    assert expected.a.idxmax().hour == 8


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Etc/GMT-1"])
@pytest.mark.parametrize("days", [30, 50])
def test_a_later_file_continues_a_model_on_any_clock(tmp_path, zone, days):
    frame = hourly("Europe/Berlin")
    past = through_file(tmp_path, frame[: 24 * days].tz_convert(zone))
    model = md.Forecaster(model="ar", season=24).fit(past)
    model.update(through_file(tmp_path, frame[24 * days :]))
    assert model.predict(1).indexes["time"][0] == frame.index[-1] + pd.Timedelta(hours=1)
