"""The smoothers, their sums and the screen, against transcriptions of their formulas."""

import numpy as np
import pytest

from designs import assert_close
from literal_smoothers import level_predictors, seasonal_indices
from matdecorr import _core

NO_PHASES = np.empty((0, 500), np.int64)


def noise(length, count=11):
    return np.random.default_rng(0).standard_normal((length, count)) + np.arange(count)


def design(values, time, seasons=(), steps=(1,)):
    """One row for each component, from the origin after `time`."""
    chosen = np.zeros(values.shape, bool)
    chosen[time] = True
    phases = np.array([np.arange(500) % m for m, _ in seasons], np.int64).reshape(-1, 500)
    return _core.smoothing_design(values, chosen, list(seasons), phases, list(steps), threads=1)


def test_the_level_predictors_and_the_target():
    x = noise(90)
    common, specific = design(x, 79, steps=(1, 3, 11))
    for k, column in enumerate(x.T):
        reference, expected = level_predictors(column[:80])
        assert_close(common[k, :-1], expected)
        assert_close(specific[:, k, 0], [column[80] - reference, column[82] - reference, np.nan])


@pytest.mark.parametrize("step", [1, 4, 9])
def test_the_seasonal_indices_of_the_target(step):
    x = noise(70) + 3 * np.sin(np.arange(70))[:, None]
    _, specific = design(x, 52, [(7, True)], [step])
    for k, column in enumerate(x.T):
        slow, others = seasonal_indices(column[:53], 7, (52 + step) % 7)
        assert_close(specific[0, k, :5], [*others, slow])


def test_a_fixed_season_leaves_the_baseline_no_error_and_a_growing_one_shows_its_amplitude():
    wave = np.sin(np.arange(120) * np.pi / 6)
    x = np.column_stack([5 + wave, 5 + wave * np.where(np.arange(120) < 96, 1, 2)])
    _, specific = design(x, 110, [(12, True)], [1, 5])
    assert np.abs(specific[:, 0, -1]).max() < 1e-12
    assert (np.sign(specific[:, 1, -2]) == np.sign(specific[:, 1, -1])).all()


@pytest.mark.parametrize("event", [-1e6, 1e6])
def test_the_amplitude_is_bounded_after_an_event_that_dwarfs_the_season(event):
    x = noise(70)
    x[48] = event
    for step in range(1, 7):
        _, specific = design(x, 52, [(7, True)], [step])
        for k, column in enumerate(x.T):
            target = seasonal_indices(column[:53], 7, (52 + step) % 7)[0]
            last = seasonal_indices(column[:52], 7, 52 % 7)[0]
            assert abs(specific[0, k, 5]) <= 3.000001 * abs(target - last)


def test_a_late_start_is_a_shorter_series_and_a_gap_moves_no_mean():
    x = noise(60, 1)
    late = np.vstack([np.full((14, 1), np.nan), x])
    for found, expected in zip(
        design(late, 63, [(7, True)]), design(x, 49, [(7, True)]), strict=True
    ):
        assert_close(found, expected)
    assert np.isnan(design(late, 18, [(7, True)])[0][0, -1])
    x[50:] = np.nan
    assert_close(design(x, 55)[0][0, 4:], design(x, 49)[0][0, 4:])


def test_slow_means_start_again_after_a_shift():
    x = noise(220, 1)
    x[200:] += 30
    common, specific = design(x, 210)
    reference = x[211, 0] - specific[0, 0, 0]
    assert np.abs(common[0, 5:8] + reference - 30).max() < 1.5


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_a_forecast_is_the_baseline_plus_the_bands_regression(dtype, tolerance):
    x, seasons, steps = noise(60), [(3, True), (7, False)], [1, 6]
    slots, lanes, width = _core.smoothing_sizes(seasons)
    coefficients, bands = np.random.default_rng(1).normal(size=(2, 3, width)), np.arange(11) % 3
    found, _ = _core.smooth(
        x.astype(dtype),
        np.zeros((-(-11 // lanes), slots, lanes), dtype),
        seasons,
        np.array([np.arange(70) % 3, np.arange(70) % 7]),
        origins=[40],
        steps=steps,
        coefficients=coefficients,
        bands=bands,
        kept=0,
        threads=2,
    )
    common, specific = design(x, 39, seasons, steps)
    for number, step in enumerate(steps):
        predictors = np.hstack([common[:, :-1], specific[number, :, :-1]])
        baseline = x[39 + step] - specific[number, :, -1]
        expected = baseline + np.sum(predictors * coefficients[number, bands], axis=1)
        assert_close(found[0, number], expected, tolerance)


def test_a_components_forecast_and_state_do_not_depend_on_the_others_in_its_task():
    x, rng = noise(3, 5003), np.random.default_rng(1)
    slots, lanes, width = _core.smoothing_sizes([])
    coefficients, bands = rng.normal(size=(2, 5, width)), rng.integers(5, size=5003)

    def smoothed(start, kept=slots):
        state = np.zeros((-(-(5003 - start) // lanes), slots, lanes))
        request = {"origins": [1, 3], "steps": [1, 2], "coefficients": coefficients}
        return _core.smooth(
            x[:, start:], state, [], NO_PHASES, **request, bands=bands[start:], kept=kept, threads=2
        )

    (forecasts, state), (later_forecasts, later_state) = smoothed(0), smoothed(7 * lanes)
    assert np.array_equal(forecasts[..., 7 * lanes :], later_forecasts)
    assert np.array_equal(state[7:], later_state)
    assert np.array_equal(smoothed(0, kept=6)[1], state[:, :6])


@pytest.mark.parametrize("order", ["C", "F"])
def test_huber_sums(order):
    rng = np.random.default_rng(0)
    rows, (scales, weights) = rng.standard_t(2, (700, 13)), rng.random((2, 700))
    rows = np.asarray(rows, order=order)
    rows[5, -1], rows[9], weights[9] = np.nan, np.inf, 0
    edges, coefficients = [0, 300, 300, 700], rng.normal(size=(3, 12)) / 9
    sums, masses = _core.huber_sums(
        rows[:, :9],
        rows[:, 9:],
        scales=scales,
        weights=weights,
        edges=edges,
        coefficients=coefficients,
        threshold=1.5,
        threads=1,
    )
    kept = ~np.isin(np.arange(700), [5, 9])
    z, w, bands = (rows * scales[:, None])[kept], weights[kept], np.repeat([0, 2], [300, 400])[kept]
    sizes = np.abs(z[:, -1] - np.sum(z[:, :-1] * coefficients[bands], axis=1))
    w = w * np.minimum(1, 1.5 * np.average(sizes, weights=w) / sizes)
    assert_close(sums, [z.T @ (z * (w * (bands == band))[:, None]) for band in range(3)])
    assert_close(masses, np.bincount(bands, w))


def screened(x, period=1):
    state = np.zeros((1, len(_core.SCREEN_SLOTS) + 3 * period))
    cleaned, flags = _core.screen(
        x[:, None],
        state,
        np.arange(len(x)) % period,
        limits=np.full(len(x), 3.0),
        start=True,
        threads=1,
    )
    return cleaned[:, 0], flags[:, 0], dict(zip(_core.SCREEN_SLOTS, state[0], strict=False))


def test_the_screen_is_simple_exponential_smoothing_of_ordinary_values():
    x = noise(200, 1)[:, 0]
    x[150] = np.nan
    cleaned, flags, state = screened(x)
    level, surprises = np.median(x[:5]), []
    for n, value in enumerate(x[~np.isnan(x)], start=1):
        surprises.append(value - level)
        level += max(0.3, 1 / n) * surprises[-1]
        if n == 150:
            x[150] = level
    assert_close(cleaned, x)
    assert flags.tolist() == [0] * 150 + [1] + [0] * 49
    envelope = max(np.abs(surprises).max(), np.sort(np.abs(np.diff(np.delete(x, 150))))[-5])
    assert_close([state["level"], state["envelope"]], [level, envelope])


def test_the_screen_holds_back_a_spike_and_takes_out_a_jump_until_it_is_undone():
    plain = noise(400, 1)[:, 0] + 5 * (np.arange(400) % 4 == 0)
    x = plain + 200 * (np.arange(400) >= 200) * (np.arange(400) < 300)
    x[100] = 1e6
    cleaned, flags, state = screened(x, 4)
    assert {int(t): flags[t] for t in np.flatnonzero(flags)} == {100: 2, 200: 2, 201: 3}
    assert np.abs(cleaned - plain).max() < 4
    assert state["offset"] == 0


def test_one_cycle_teaches_the_screen_an_exact_season():
    season = 50 + 9 * np.sin(np.arange(24) * np.pi / 6)
    cleaned, _, state = screened(np.where(np.arange(24) < 12, season, np.nan), 12)
    assert_close(cleaned, season)
    assert_close(state["level"], 50)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"origins": [3, 2]}, "origins must rise"),
        ({"steps": [0]}, "at least 1"),
        ({"bands": np.array([0, 1])}, "bands must"),
        ({"state": np.zeros((1, 2, 8))}, "state must"),
        ({"phases": NO_PHASES[:, :3]}, "phases must"),
        ({"coefficients": np.zeros((1, 1, 3))}, "coefficients must"),
    ],
)
def test_bad_arguments(change, cause):
    slots, lanes, width = _core.smoothing_sizes([])
    arguments = {"values": noise(9, 2), "state": np.zeros((1, slots, lanes)), "seasons": []}
    arguments |= {"phases": NO_PHASES, "origins": [9], "steps": [1], "bands": np.zeros(2, int)}
    arguments |= {"coefficients": np.zeros((1, 1, width)), "kept": slots, "threads": 1}
    with pytest.raises(ValueError, match=cause):
        _core.smooth(**arguments | change)
