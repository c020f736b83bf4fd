"""The smoothers, their fit and the screen: textbook formulas literally, the rest by properties."""

from itertools import pairwise

import numpy as np
import pytest

from designs import assert_close
from literal_smoothers import exponential, seasonal_index
from matdecorr import _core
from matdecorr.preprocessing.robust_filter import first_state
from matdecorr.tuning import FILTER, RATES

NAMES = _core.LEVEL_PREDICTORS
SEASONS = [(3, True), (7, False)]


def noise(length, count=11):
    return np.random.default_rng(0).standard_normal((length, count)) + np.arange(count)


def with_gaps(x):
    return np.where(np.random.default_rng(2).random(x.shape) < 0.1, np.nan, x)


def phases_of(seasons, start=0):
    return np.array([np.arange(start, start + 500) % m for m, _ in seasons], int).reshape(-1, 500)


def design(values, time, seasons=(), steps=(1,)):
    """From the origin after `time`, by forecasts with unit coefficients: for each component the
    predictors that serve every step, and by step the others and the target less the baseline."""
    width, count = _core.smoothing_sizes(list(seasons))[1], values.shape[1]
    units = np.vstack([np.zeros(width), np.eye(width)])
    found, _ = smoothed(
        np.tile(values[: time + 1], len(units)),
        seasons,
        steps=list(steps),
        positions=[0.0] * len(steps),
        coefficients=np.array([units, units]),
        bands=np.repeat(np.arange(len(units)), count),
    )
    baseline, *sums = found[0].reshape(len(steps), -1, count).swapaxes(0, 1)
    padded = np.vstack([values, np.full((max(steps), count), np.nan)])
    table = np.stack([*sums, padded[time + np.array(steps)]], axis=-1) - baseline[..., None]
    common = width - 5 * len(seasons)
    return table[0, :, :common], table[..., common:]


def design_table(values, sizes, chosen, seasons=(), steps=(1,)):
    return _core.smoothing_design(
        values, sizes, chosen, list(seasons), phases_of(seasons), steps, rates=RATES, threads=1
    )


def levels(values, time):
    """By name, each predictor of the level plus the reference that it is measured from."""
    common, specific = design(values, time)
    reference = values[time + 1] - specific[0, :, -1]
    return dict(zip(NAMES, common.T + reference, strict=False))


def request(x, cycles=()):
    """Arguments of `smooth`, for two steps after all of x. Each step is at a knot of its own."""
    (slots, width), lanes = _core.smoothing_sizes(list(cycles)), _core.LANES
    return {
        "values": x,
        "state": np.zeros((-(-x.shape[1] // lanes), slots, lanes), x.dtype),
        "seasons": list(cycles),
        "phases": phases_of(cycles),
        "rates": RATES,
        "origins": [len(x)],
        "steps": [1, 6],
        "positions": [0.0, 1.0],
        "coefficients": np.random.default_rng(1).normal(size=(2, 3, width)),
        "bands": np.arange(x.shape[1]) % 3,
        "kept": slots,
        "threads": 1,
    }


def smoothed(x, cycles=(), **changes):
    return _core.smooth(**request(x, cycles) | changes)


def test_the_lags_the_exponential_means_and_the_target():
    x = noise(90)
    found, (_, specific) = levels(x, 79), design(x, 79, steps=(1, 3, 11))
    reference, fast, *slow = (exponential(x[:80], rate)[-1] for rate in RATES.means)
    assert_close(specific[..., 0], [x[80], x[82], np.full(11, np.nan)] - reference)
    assert_close([found[name] for name in ("third last", "second last", "last")], x[77:80])
    assert_close(found["fast mean"], fast)
    # A slow mean is drawn towards the reference, but only slightly while the level is steady.
    for name, mean in zip(("medium mean", "slow mean", "mean"), slow, strict=True):
        shares = (found[name] - reference) / (mean - reference)
        assert ((shares > 0.9) & (shares <= 1)).all()


@pytest.mark.parametrize("step", [1, 4, 9])
def test_the_seasonal_indices_of_the_target(step):
    x, phase = noise(70) + 3 * np.sin(np.arange(70))[:, None], (52 + step) % 7
    _, specific = design(x, 52, [(7, True)], [step])
    around = [seasonal_index(x[:53], 7, (phase + k) % 7, RATES.indices[1]) for k in (-1, 0, 1)]
    last, _, smooth, slow = specific[0].T[:4]
    assert_close(slow, around[1])
    assert_close(slow + last, seasonal_index(x[:53], 7, phase, 1))
    assert_close(slow + smooth, np.mean(around, axis=0))


def test_the_resistant_means_hardly_follow_a_spike():
    x = noise(90)
    before = levels(x, 79)
    x[79] += 100
    after = levels(x, 79)
    assert (after["fast mean"] - before["fast mean"] > 40).all()
    for name in ("fast resistant", "slow resistant"):
        assert np.abs(after[name] - before[name]).max() < 3


def test_the_slopes_find_a_trend_and_drop_one_that_has_ended():
    x = 2.0 * np.minimum(np.arange(240), 200)[:, None]
    slopes = [number for number, name in enumerate(NAMES) if name.endswith("slope")]
    assert_close(design(x, 199)[0][0, slopes], [2, 2, 2], 0.05)
    assert np.abs(design(x, 239)[0][0, slopes]).max() < 0.02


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
        target = seasonal_index(x[:53], 7, (52 + step) % 7, RATES.indices[1])
        last = seasonal_index(x[:52], 7, 52 % 7, RATES.indices[1])
        assert (np.abs(specific[0, :, -2]) <= 3.000001 * np.abs(target - last)).all()


def test_a_late_start_is_a_shorter_series_and_a_gap_moves_no_mean():
    x = noise(60, 1)
    late = np.vstack([np.full((14, 1), np.nan), x])
    for found, expected in zip(
        design(late, 63, [(7, True)]), design(x, 49, [(7, True)]), strict=True
    ):
        assert_close(found, expected)
    volatility = design_table(late, [1], np.ones((74, 1), bool), [(7, True)])[0]
    assert np.isnan(volatility).tolist() == [True] * 20 + [False] * 54
    x[50:] = np.nan
    means = slice(NAMES.index("fast mean"), None)
    assert_close(design(x, 55)[0][0, means], design(x, 49)[0][0, means])


def test_slow_means_forget_a_level_that_has_been_left():
    x = noise(240, 1)
    x[200:] += 30
    found = levels(x, 215)
    assert all(abs(found[name] - 30) < 1.5 for name in ("slow mean", "mean"))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_a_forecast_is_the_baseline_plus_the_bands_regression(dtype, tolerance):
    x = noise(60)
    x[:40] = with_gaps(x[:40])
    arguments = request(x.astype(dtype), SEASONS) | {"origins": [40]}
    found, _ = _core.smooth(**arguments)
    common, specific = design(x, 39, SEASONS, arguments["steps"])
    assert found.dtype == dtype
    assert np.isfinite(found).all()
    for number, step in enumerate(arguments["steps"]):
        predictors = np.hstack([common, specific[number, :, :-1]])
        baseline = x[39 + step] - specific[number, :, -1]
        coefficients = arguments["coefficients"][number, arguments["bands"]]
        expected = baseline + np.sum(predictors * coefficients, axis=1)
        assert_close(found[0, number], expected, tolerance)


def test_coefficients_are_interpolated_between_the_knots():
    found, _ = smoothed(noise(40), SEASONS, steps=[2, 2, 2], positions=[0, 0.25, 1])
    assert_close(found[0, 1], 0.75 * found[0, 0] + 0.25 * found[0, 2])


def test_smoothing_in_pieces_equals_the_whole():
    x, ends = with_gaps(noise(60)), [1, 5, 6, 33, 60]
    whole, final = smoothed(x, SEASONS, origins=ends)
    state = np.zeros_like(final)
    for expected, (first, stop) in zip(whole, pairwise([0, *ends]), strict=True):
        phases = phases_of(SEASONS, first)
        found, state = smoothed(x[first:stop], SEASONS, state=state, phases=phases)
        np.testing.assert_array_equal(found[0], expected)
    np.testing.assert_array_equal(state, final)


def test_forecasts_follow_the_units_of_the_values():
    x = with_gaps(noise(60))
    assert_close(smoothed(7 - 1e3 * x)[0], 7 - 1e3 * smoothed(x)[0])
    assert_close(smoothed(1e-6 * x, SEASONS)[0], 1e-6 * smoothed(x, SEASONS)[0])


def test_a_components_forecast_and_state_depend_on_neither_the_others_nor_the_threads():
    x, lanes = noise(30, 5003), _core.LANES
    forecasts, state = smoothed(x, origins=[1, 30])
    later_forecasts, later_state = smoothed(x[:, 9 * lanes :], origins=[1, 30], threads=2)
    assert np.array_equal(forecasts[..., 9 * lanes :], later_forecasts)
    assert np.array_equal(state[9:], later_state)
    assert np.array_equal(smoothed(x, kept=6)[1], state[:, :6])


def test_the_rows_of_a_design_come_by_band_time_and_component():
    x, steps, chosen = with_gaps(noise(60, 14)), [1, 6], np.zeros((60, 3), bool)
    chosen[40, :2] = chosen[57, 1:] = True
    table = design_table(x, [11, 0, 3], chosen, SEASONS, steps)
    early, late = (np.hstack([a, *b]) for a, b in (design(x, t, SEASONS, steps) for t in (40, 57)))
    assert_close(table[1:].T, np.vstack([early[:11], late[8:]]), 1e-6)


def regressions(rows, **changes):
    """Of one step, for (rows, 13) predictors and targets in three bands, one of which is empty."""
    rng = np.random.default_rng(1)
    scales, weights = rng.random((2, len(rows)), np.float32)
    arguments = {
        "scales": scales,
        "weights": weights,
        "starts": [0, 300, 300],
        "stops": np.array([[300, 300, 690]]),
        "steps": [4],
        "methods": rng.normal(size=(1, 2, 12)) / 50,
        "growth": np.ones((1, 12)),
        "usual": rng.random((1, 12)) / 2,
        "earlier": rng.normal(size=(1, 3, 12)) / 9,
        "threshold": 1.5,
        "span": 80,
        "ridge_rows": 60,
        "pooling_rows": 150,
    } | changes
    table = np.ascontiguousarray(rows.T, np.float32)
    return arguments, *_core.pooled_regressions(table, 0, **arguments)


def test_a_pass_of_the_pooled_regression_minimizes_its_penalized_squares():
    rows = np.random.default_rng(0).standard_t(3, (700, 13))
    rows[5, -1], rows[9] = np.nan, np.inf
    given, (found,), shares = regressions(rows)
    kept = ~np.isin(np.arange(700), [5, 9, *range(690, 700)])
    z, bands = (rows * given["scales"][:, None])[kept], np.repeat([0, 2], [300, 400])[kept]
    x, y, w = z[:, :-1], z[:, -1], given["weights"][kept].astype(float)
    sizes = np.abs(y - np.sum(x * given["earlier"][0, bands], axis=1))
    w *= np.minimum(1, 1.5 * np.average(sizes, weights=w) / sizes)

    def ridge(weights, targets, penalty):
        return np.linalg.solve(x.T * weights @ x + penalty, x.T * weights @ targets)

    for band in (0, 2):
        own = w * (bands == band)
        losses = own @ (y[:, None] - x @ given["methods"][0].T) ** 2
        likelihoods = (losses / losses.min()) ** (-own.sum() / np.sqrt(4) / 2)
        assert_close(shares[band], likelihoods / likelihoods.sum(), 1e-4)
    standard, mean = shares @ given["methods"][0], x.T * w @ x / w.sum()
    diagonal = np.diag(np.maximum(np.diagonal(mean), given["usual"][0]))
    left = y - np.sum(x * standard[bands], axis=1)
    shared = ridge(w, left, (60 + w.sum() * 4 / 80) * diagonal)
    penalty = 150 * np.sqrt(4) * (0.9 * mean + 0.1 * diagonal)
    departures = [ridge(w * (bands == band), left - x @ shared, penalty) for band in range(3)]
    assert_close(found, standard + shared + departures, 1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stops": np.array([[300, 299, 700]])}, "stops must"),
        ({"stops": np.array([[300, 300, 701]])}, "stops must"),
        ({"scales": np.ones(3, np.float32)}, "a scale and a weight"),
        ({"earlier": np.ones((1, 2, 12))}, "priors must"),
    ],
)
def test_bad_arguments_of_the_regressions(change, cause):
    with pytest.raises(ValueError, match=cause):
        regressions(noise(700, 13), **change)


def start(x, period):
    initial = _core.start_screen(x, len(x), period, rules=FILTER, threads=1)
    return first_state(initial.astype(x.dtype), period)


def screen(x, state, phases, threads=1, **options):
    """The filled values, the flags, the next state and the notes."""
    limits = np.full(len(x), FILTER.wild)
    cleaned, filled, flags, *rest = _core.screen(
        x, state, phases, limits=limits, rules=FILTER, threads=threads, **options
    )
    np.testing.assert_array_equal(cleaned, np.where(np.isin(flags, (1, 2)), np.nan, filled))
    return filled, flags, *rest


def screened(x, period=1):
    cleaned, flags, state, *_ = screen(
        x[:, None], start(x[:, None], period), np.arange(len(x)) % period
    )
    return cleaned[:, 0], flags[:, 0], dict(zip(_core.SCREEN_SLOTS, state[:, 0], strict=False))


def test_the_screen_is_simple_exponential_smoothing_of_ordinary_values():
    x = noise(200, 1)[:, 0]
    x[150] = np.nan
    cleaned, flags, state = screened(x)
    level, surprises = np.median(x[:5]), []
    for n, value in enumerate(x[~np.isnan(x)], start=1):
        surprises.append(value - level)
        level += max(FILTER.level_rate, 1 / n) * surprises[-1]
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


def test_screening_in_pieces_and_with_threads_equals_the_whole():
    x, phases, ends = with_gaps(noise(120, 300)), np.arange(123) % 4, [1, 51, 81, 120]
    x[50, ::2], x[80:, ::3] = 1e6, x[80:, ::3] + 200
    state = start(x, 4)
    *whole, final, slots, seasonal = screen(x, state, phases, origins=ends, steps=[3], noted=[2, 5])
    for number, (a, b) in enumerate(pairwise([0, *ends])):
        filled, flags, state, *_ = screen(x[a:b], state, phases[a:b], 2)
        np.testing.assert_array_equal([filled, flags], [part[a:b] for part in whole])
        np.testing.assert_array_equal(slots[:, number], state[[2, 5]])
        np.testing.assert_array_equal(seasonal[:, number, 0], state[17 + 3 * phases[b + 2] :][:2])
    np.testing.assert_array_equal(state, final)
    single = screen(x.astype(np.float32), start(x.astype(np.float32), 4), phases)
    assert_close(single[0], whole[0], 1e-6)
    np.testing.assert_array_equal(single[1], whole[1])


def test_a_cells_screening_does_not_depend_on_its_neighbours():
    x = with_gaps(noise(120, 8))
    x[50, 1], x[80:, 2], x[:30, 3], x[:70, 4], x[:, 5] = 1e6, x[80:, 2] + 200, np.nan, 3, np.nan
    phases = np.arange(120) % 4
    together = screen(x, start(x, 4), phases, split=60)
    for cell in range(8):
        alone = screen(x[:, [cell]], start(x[:, [cell]], 4), phases, split=60)
        for found, expected in zip(alone[:3], together, strict=False):
            np.testing.assert_array_equal(found[:, 0], expected[:, cell])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"origins": [3, 2]}, "origins must rise"),
        ({"origins": [10]}, "origins must rise"),
        ({"steps": [0, 1]}, "at least 1"),
        ({"positions": [0.0]}, "positions must"),
        ({"positions": [0.0, 1.5]}, "positions must"),
        ({"positions": [0.0, np.nan]}, "positions must"),
        ({"bands": np.array([0, 3])}, "bands must"),
        ({"state": np.zeros((1, 2, 8))}, "state must"),
        ({"phases": phases_of(SEASONS)[:, :3]}, "phases must"),
        ({"phases": phases_of(SEASONS) + 1}, "phase is outside"),
        ({"coefficients": np.zeros((2, 3, 3))}, "coefficients must"),
    ],
)
def test_bad_arguments_of_the_smoothers(change, cause):
    with pytest.raises(ValueError, match=cause):
        smoothed(noise(9, 2), SEASONS, **change)


def test_bad_arguments_of_the_design_and_the_screen():
    x, phases = noise(9, 2), np.zeros(9, int)
    state = start(x, 1)
    with pytest.raises(ValueError, match="chosen must"):
        design_table(x, [2], x > 0)
    with pytest.raises(ValueError, match="state must"):
        screen(x, state[:, :1], phases)
    with pytest.raises(ValueError, match="origins must"):
        screen(x, state, phases, origins=[10])
    with pytest.raises(ValueError, match="noted slot"):
        screen(x, state, phases, noted=[17])
    with pytest.raises(ValueError, match="phases must"):
        screen(x, state, phases + 1)
    with pytest.raises(ValueError, match="limits must"):
        _core.screen(x, state, phases, limits=np.ones(3), rules=FILTER, threads=1)
