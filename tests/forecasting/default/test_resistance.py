"""Wild values, shocks, and cells that are new or wake up."""

import numpy as np
import pytest

import matdecorr as md
from designs import autoregression, ignore_gaps, labelled, messages
from matdecorr.exceptions import OutlierWarning

seeds = pytest.mark.parametrize("seed", [3, 4])


def steady(seed, length=300):
    return 100 + autoregression(np.random.default_rng(seed), length, 12, 0.8).reshape(-1, 3, 4)


def linked(seed, length=320):
    return 100 + md.simulate.example3(length, 6, 6, seed).X


def bounds(fitted, horizon=3):
    return np.array([fitted.predict(horizon), *fitted.predict_interval(horizon)])


@seeds
@pytest.mark.parametrize(("time", "value"), [(0, 1e4), (100, 1e9), (270, 0), (290, 140)])
def test_an_old_spike_is_named_and_changes_little(time, value, seed):
    x = steady(seed)
    clean = bounds(md.Forecaster().fit(x))
    x[time, 1, 2] = value
    series = labelled(x)
    when = series.indexes["date"][time]
    with pytest.warns(OutlierWarning, match=f"{when:%F}, row 's2', column 'g2'") as caught:
        fitted = md.Forecaster().fit(series)
    assert caught[0].message.facts == {"count": 1, "outliers": [(when, "s2", "g2", value)]}
    assert np.abs(bounds(fitted) - clean).max() < 0.7


@seeds
@pytest.mark.parametrize("start", [120, 255], ids=["old", "held out"])
def test_a_past_shock_to_every_cell_leaves_forecasts_and_intervals_about_alone(start, seed):
    x = steady(seed)
    clean = md.Forecaster().fit(x)
    x[start : start + 12] -= np.linspace(60, 5, 12)[:, None, None]
    with messages():
        shocked = md.Forecaster().fit(x)
    assert np.abs(shocked.predict(6) - clean.predict(6)).max() < 1.5
    assert np.ptp(bounds(shocked), axis=0).mean() < 1.6 * np.ptp(bounds(clean), axis=0).mean()


@seeds
def test_a_slipped_decimal_in_an_update_is_named_and_harms_no_cell(seed):
    x = linked(seed)
    slipped = x[-1].copy()
    slipped[2, 3] *= 10
    clean = md.Forecaster().fit(x[:-1]).update(x[-1]).predict(1)
    fitted = md.Forecaster().fit(x[:-1])
    with pytest.warns(OutlierWarning, match="at time 319, row 2, column 3"):
        fitted.update(slipped)
    assert (np.abs(fitted.predict(1) - clean) / x.std(axis=0)).max() < 1


@seeds
def test_a_true_jump_is_followed_from_its_second_value(seed):
    x = linked(seed)
    jumped = x.copy()
    jumped[300:, 0, 1] += 500
    clean, fitted = (md.Forecaster().fit(x[:300]) for _ in range(2))
    moved = fitted.update(jumped[300:302]).predict(5) - clean.update(x[300:302]).predict(5)
    moved[:, 0, 1] -= 500
    assert (np.abs(moved) / x.std(axis=0)).max() < 2


@ignore_gaps
@seeds
@pytest.mark.parametrize("past", ["rare", "zero", "empty"])
@pytest.mark.parametrize("cells", [np.s_[0, 0], np.s_[0, :]], ids=["cell", "row"])
@pytest.mark.parametrize(("refit", "most"), [(False, 0.5), (None, 1)], ids=["kept", "afresh"])
def test_what_wakes_is_forecast_alone(refit, most, cells, past, seed):
    x = linked(seed)
    x[:, *cells] = np.nan if past == "empty" else 0
    if past == "rare":
        x[[40, 130, 250], *cells] = 0.1
    awake, others = x.copy(), np.ones((6, 6), bool)
    awake[300:, *cells] = np.linspace(20, 1000, 20).reshape(-1, *[1] * x[0][cells].ndim)
    others[cells] = False
    with messages():
        clean, fitted = (md.Forecaster().fit(x[:300]).update(y[300:], refit) for y in (x, awake))
    found = fitted.predict(1)[0]
    assert (np.abs(found - clean.predict(1)[0])[others] < most * x.std(axis=0)[others]).all()
    assert (found[cells] > 600).all()
    assert "Forecast alone" in fitted.summary()


@ignore_gaps
@seeds
@pytest.mark.parametrize("seen", [1, 2])
def test_a_new_cell_borrows_its_spread(seen, seed):
    rng = np.random.default_rng(seed)
    x = (
        100
        + 5 * rng.standard_normal((132, 4, 6))
        + 20 * np.sin(np.arange(132) * np.pi / 6)[:, None, None]
    )
    x[:, 0] *= 50
    past = x[:120].copy()
    past[:-seen, 0, :3] = np.nan
    lower, upper = (bound[:, 0, :3] for bound in md.Forecaster().fit(past).predict_interval(12))
    assert np.mean((lower <= x[120:, 0, :3]) & (x[120:, 0, :3] <= upper)) >= 0.75
    assert (upper - lower).mean() < 50 * 100


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_an_item_that_has_ended_is_forecast_near_zero(seed):
    x = steady(seed) * (1 + np.sin(np.arange(300) * np.pi / 6) / 3)[:, None, None]
    x[220:, 0, 0] = 0
    with messages():
        assert md.Forecaster().fit(x).predict(12)[:, 0, 0].max() < 8


def test_updates_in_one_piece_or_many_agree_through_gaps_spikes_and_jumps():
    x = steady(3, 160)
    x[125, 0, 0], x[130:134, 1, 1] = 900, np.nan
    x[140:, 2] *= 3
    with messages():
        whole = md.Forecaster(season=None).fit(x[:120]).update(x[120:], refit=False)
        stepwise = md.Forecaster(season=None).fit(x[:120])
        for values in x[120:]:
            stepwise.update(values, refit=False)
    np.testing.assert_allclose(bounds(whole), bounds(stepwise), rtol=1e-6)


def seasonal(seed, length=150):
    rng, times = np.random.default_rng(seed), np.arange(length)[:, None, None]
    truth = 60 + 8 * np.sin(np.pi * times / 6 + rng.random((3, 4)))
    return truth, truth + rng.standard_normal(truth.shape)


@seeds
def test_a_jump_is_measured_against_the_noise_and_not_against_the_season(seed):
    truth, x = seasonal(seed)
    x[120:, 0, 0] += 24
    found = md.Forecaster().fit(x[:120]).update(x[120:123]).predict(12)
    assert np.abs(found[:, 0, 0] - truth[123:135, 0, 0] - 24).max() < 3


@seeds
@pytest.mark.parametrize("awake", [3, 5])
def test_a_cell_that_wakes_at_the_end_of_the_fit_stays_awake_and_harms_no_other(awake, seed):
    truth, x = seasonal(seed)
    x[:120, 0, 0] = 0
    errors = md.Forecaster().fit(x[: 120 + awake]).predict(12) - truth[120 + awake :][:12]
    assert np.abs(errors[:, 0, 0]).max() < 20
    assert np.sqrt(np.mean(errors.reshape(12, -1)[:, 1:] ** 2)) < 0.6


@ignore_gaps
@pytest.mark.parametrize("seed", range(4))
def test_a_cell_seen_twice_is_forecast_between_its_two_values(seed):
    _, x = seasonal(seed, 120)
    x[:-2, 0, 0] = np.nan
    found = md.Forecaster().fit(x).predict(12)[:, 0, 0]
    step = np.ptp(x[-2:, 0, 0])
    assert np.abs(found - x[-2:, 0, 0].mean()).max() < 0.5 * step + 1


@seeds
def test_a_long_shock_that_fills_much_of_the_held_out_part_does_not_widen_intervals(seed):
    _, x = seasonal(seed, 120)
    clean = np.ptp(md.Forecaster().fit(x).predict_interval(12), axis=0).mean()
    x[102:108] *= 0.3
    with messages():
        assert np.ptp(md.Forecaster().fit(x).predict_interval(12), axis=0).mean() < 2 * clean


def test_the_cycle_that_shows_the_season_has_no_residuals():
    _, x = seasonal(3)
    residuals = md.Forecaster().fit(x).residuals()
    assert np.isnan(residuals[:12]).all()
    assert np.sqrt(np.mean(residuals[12:] ** 2)) < 1.5


@seeds
@pytest.mark.parametrize(("start", "stop"), [(102, 114), (112, 118)])
def test_a_shock_too_small_to_show_in_one_cell_is_seen_in_all_together(start, stop, seed):
    truth, x = seasonal(seed, 132)
    clean = md.Forecaster().fit(x[:120])
    x[start:stop] -= 8
    with messages():
        shocked = md.Forecaster().fit(x[:120])
    assert np.sqrt(np.mean((shocked.predict(12) - truth[120:]) ** 2)) < 1
    widths = [np.ptp(one.predict_interval(12), axis=0).mean() for one in (shocked, clean)]
    assert widths[0] < 2 * widths[1]


@seeds
def test_a_code_for_missing_values_is_wild_each_time_it_occurs(seed):
    x = steady(seed)
    clean = bounds(md.Forecaster().fit(x))
    x[[20, 70, 71, 140, 200, 230], 1, 2] = 9999
    with pytest.warns(OutlierWarning):
        assert np.abs(bounds(md.Forecaster().fit(x)) - clean).max() < 0.7


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("trace", [1e-3, 1e-9])
def test_one_sale_in_a_cell_of_mere_traces_is_not_multiplied(trace, seed):
    rng = np.random.default_rng(seed)
    x = 50 + 8 * np.sin(np.arange(36) * np.pi / 6)[:, None, None] + rng.normal(size=(36, 3, 4))
    x[:, 1, 2] = 0
    x[rng.choice(28, 3, replace=False), 1, 2], x[28, 1, 2] = trace, 5
    with messages():
        assert md.Forecaster(season=12).fit(x).predict(12)[:, 1, 2].max() <= 5
