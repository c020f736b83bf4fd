"""What the default needs of memory and of disk, and the guard that knows it beforehand."""

import tracemalloc

import numpy as np
import pytest

import matdecorr as md

pytestmark = pytest.mark.filterwarnings("ignore::matdecorr.exceptions.MatdecorrWarning")


def with_free_memory(monkeypatch, size):
    monkeypatch.setattr("matdecorr.runtime.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("matdecorr.runtime.memory._available_memory", lambda: size)


@pytest.mark.parametrize(
    ("shape", "periods", "shift"),
    [((100, 80, 80), [12], 0), ((400, 40, 40), [24, 168], 0), ((300, 60, 60), [], -60)],
    ids=["monthly", "hourly", "signed"],
)
def test_the_guard_is_right_within_a_factor_of_two(monkeypatch, shape, periods, shift):
    x = md.simulate.raw_design(*shape, seed=0, periods=periods).X + shift
    forecaster = md.Forecaster(season=periods or None, n_jobs=1)
    tracemalloc.start()
    try:
        forecaster.fit(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with_free_memory(monkeypatch, peak / 2)
    with pytest.raises(MemoryError, match=r"Forecasting a series of shape .* needs about"):
        forecaster.fit(x)
    with_free_memory(monkeypatch, 2 * peak)
    assert forecaster.fit(x).periods_ == tuple(periods)


def test_an_update_without_room_is_refused_and_changes_nothing(monkeypatch):
    x = md.simulate.raw_design(41, 40, 40, seed=0).X
    model = md.Forecaster().fit(x[:-1])
    expected = model.predict(2)
    with monkeypatch.context() as patch:
        with_free_memory(patch, 1e5)
        with pytest.raises(MemoryError, match="An update needs"):
            model.update(x[-1])
    np.testing.assert_array_equal(model.predict(2), expected)


@pytest.mark.parametrize(("factor", "width"), [(1, 2), (1001, 4), (np.pi, 8)])
def test_a_series_is_saved_in_the_fewest_bytes_that_lose_nothing(tmp_path, factor, width):
    x = factor * md.simulate.raw_design(400, 10, 10, seed=0).X
    x[7, 3] = np.nan
    model = md.Forecaster("naive").fit(x)
    md.save(model, tmp_path / "model")
    # The naive model has the values too.
    assert 2 * width < (tmp_path / "model").stat().st_size / x.size < 2 * width + 1
    errors = md.load(tmp_path / "model").residuals()
    assert errors.dtype == np.float64
    np.testing.assert_array_equal(errors, model.residuals())


@pytest.mark.parametrize("name", ["auto", "blocks"])
def test_residuals_in_many_passes_are_those_of_one(monkeypatch, name):
    x = md.simulate.example3(200, 4, 4, seed=0, sizes=(2,)).X
    model = md.Forecaster(name).fit(x + 50 + (name == "auto") * np.arange(200)[:, None, None])
    expected = model.residuals()
    monkeypatch.setattr("matdecorr.forecasting.replay._VALUES_PER_PASS", 500)
    np.testing.assert_allclose(model.residuals(), expected, atol=1e-9)


def test_effects_by_tiles_are_as_good_as_those_of_the_whole(monkeypatch):
    rng = np.random.default_rng(0)
    sale, lift = rng.random((121, 1, 24)) < 0.2, rng.uniform(1.2, 2, 24)
    means = np.broadcast_to(40 * lift**sale, (121, 20, 24))
    x, coming = rng.poisson(means[:-1]), np.ones((1, 1, 24))

    def error():
        forecast = md.Forecaster("mean").fit(x, exog=sale[:-1]).predict(exog=coming)
        return np.sqrt(np.mean((forecast / (40 * lift) - 1) ** 2))

    whole = error()
    monkeypatch.setattr("matdecorr.preprocessing.events.tiles._VALUES", 120 * 100)
    assert whole != error() < min(1.2 * whole, 0.03)
