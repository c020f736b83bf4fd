"""What a user of md.impute sees."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import matdecorr as md
from matdecorr.exceptions import EmptyCellWarning, IrregularTimesWarning

SHAPE = (120, 6, 6)
TIMES = np.arange(120)[:, None, None]


def make(kind):
    rng = np.random.default_rng(0)
    noise, cell = rng.normal(size=SHAPE), rng.normal(size=SHAPE[1:])
    return {
        "walks": noise.cumsum(axis=0),
        "growth": np.exp(TIMES * (0.04 + 0.005 * cell) + 0.03 * noise),
        "seasons": 0.1 * TIMES * cell + 3 * np.sin(np.pi * TIMES / 6 + 3 * cell) + 0.3 * noise,
        "counts": 1.0 * rng.poisson(np.exp(cell + np.sin(2 * np.pi * TIMES / 7))),
        "linked": 20 + 3 * rng.normal(size=(120, 1, 6)) + 0.3 * noise,
    }[kind]


def patterns():
    """A mask for each kind of gap."""
    masks = {name: np.zeros(SHAPE, bool) for name in ("runs", "rows", "steps", "ends")}
    rng = np.random.default_rng(1)
    for row, col in np.ndindex(6, 3):
        masks["runs"][10 + 5 * row + col :][:12, row, col] = True
    masks["rows"][60:70, 2] = masks["rows"][75:85, 4] = True
    masks["steps"][[50, 90, 91, 100]] = True
    masks["ends"][:6, :2] = masks["ends"][-6:, 4:] = True
    return masks | {"scattered": rng.random(SHAPE) < 0.08}


HIDDEN = np.any(list(patterns().values()), axis=0)


def with_gaps(X, hidden=HIDDEN):
    return np.where(hidden, np.nan, X)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def straight(X):
    frame = pd.DataFrame(X.reshape(len(X), -1))
    return frame.interpolate(limit_direction="both").to_numpy().reshape(X.shape)


@pytest.mark.parametrize(
    ("kind", "most"),
    [("walks", 1.05), ("growth", 0.7), ("seasons", 0.3), ("counts", 0.85), ("linked", 0.4)],
)
def test_no_kind_of_gap_is_filled_clearly_worse_than_by_a_straight_line(kind, most):
    X = make(kind) * 10 ** np.random.default_rng(2).uniform(-3, 3, SHAPE[1:])
    unit, gappy = np.abs(np.diff(X, axis=0)).mean(axis=0), with_gaps(X)
    filled = md.impute(gappy)
    ours, theirs = (filled - X) / unit, (straight(gappy) - X) / unit
    assert rms(ours[HIDDEN]) < most * rms(theirs[HIDDEN])
    for name, mask in patterns().items():
        assert rms(ours[mask]) < 1.1 * rms(theirs[mask]), name
    assert_array_equal(filled[~HIDDEN], X[~HIDDEN])
    assert np.isnan(gappy[HIDDEN]).all()


@pytest.mark.parametrize("kind", ["walks", "growth", "seasons", "counts"])
def test_quantiles_cover_hidden_values_and_never_cross(kind):
    X = make(kind)
    upper, lower, least, most = md.impute(with_gaps(X), [0.9, 0.1, 1e-6, 1 - 1e-6])
    is_inside = (lower <= X) & (upper >= X)
    assert 0.74 < is_inside[HIDDEN].mean() < 0.88
    assert all(is_inside[mask].mean() > 0.6 for mask in patterns().values())
    assert (np.diff([least, lower, upper, most], axis=0) >= 0).all()
    assert_array_equal(least[~HIDDEN], most[~HIDDEN])
    assert np.isfinite(most).all()
    assert least.min() >= 0 or X.min() < 0


def test_filled_counts_add_up_to_the_truth():
    X = np.random.default_rng(3).poisson(0.7, SHAPE)
    assert md.impute(with_gaps(X))[HIDDEN].mean() == pytest.approx(0.7, rel=0.1)


def test_units_of_rows_and_columns_carry_over_and_those_of_a_cell_nearly():
    X = with_gaps(make("linked"))
    filled = md.impute(X)
    units = np.outer(10.0 ** np.arange(-100, 140, 40), [1, 3, 1e-6, 1e4, 7, 1])
    assert_allclose(md.impute(X * units) / units, filled, rtol=1e-3)
    units = np.ones(SHAPE[1:])
    units[1, 1], units[2, 0] = 1e4, 1e-4
    assert_allclose(md.impute(X * units) / units, filled, rtol=0.1)


def test_a_large_offset_costs_no_precision():
    X = make("seasons")
    assert rms((md.impute(with_gaps(X) - 1e10) + 1e10 - X)[HIDDEN]) < 0.6


def test_constant_cells_stay_constant_and_an_empty_one_is_guessed_with_a_warning():
    X = make("linked") * np.outer(np.arange(1, 7), 10.0 ** np.arange(6))
    gappy = with_gaps(X)
    gappy[:, 3, 4] = np.nan
    gappy[:, 0, 0], gappy[:, 5, 0] = with_gaps(0 * X)[:, 0, 0], with_gaps(0 * X + 120)[:, 5, 0]
    with pytest.warns(EmptyCellWarning, match="1 cell, such as row 3, column 4"):
        filled = md.impute(gappy)
    assert (filled[:, 0, 0] == 0).all()
    assert (filled[:, 5, 0] == 120).all()
    assert rms(filled[:, 3, 4] / X[:, 3, 4] - 1) < 0.15


@pytest.mark.parametrize(
    "values",
    [[1, None], [None, 1, 2], [1, None, 3], [0, None, 0, 5], [-1, None, None, 4, 2, None], [3]],
)
def test_very_short_series_are_filled(values):
    X = pd.Series(values, dtype=float, name="level")
    lower, upper = md.impute(X, [0.1, 0.9])
    filled = md.impute(X)
    assert filled.name == "level"
    assert ((lower <= filled) & (filled <= upper)).all()


def test_an_exact_line_is_filled_exactly():
    X = np.arange(100.0)[:, None]
    gappy = X.copy()
    gappy[[10, 11, 12, 50, 70]] = np.nan
    assert_allclose(md.impute(gappy), X, atol=0.01)


def test_a_data_array_keeps_its_order_times_and_attributes():
    days = pd.date_range("2024-01-01", periods=120)
    whole = xr.DataArray(
        make("seasons")[:, :2, :3].astype("f4"), {"time": days}, ("time", "a", "b")
    )
    X = whole.drop_isel(time=[30, 31, 32, 70]).transpose("a", "time", "b").copy()
    X = X.assign_attrs(units="kg").assign_coords(day=X.time.dt.day)
    X[0, 30, 1] = np.nan
    filled = md.impute(X)
    xr.testing.assert_identical(filled.where(X.notnull()), X)
    assert filled.dtype == np.float32
    # Had the absent days been closed up, the season would be out of step here.
    assert abs(filled[0, 30, 1] - whole[33, 0, 1]) < 1


def test_a_frame_keeps_its_columns_and_a_whole_series_is_copied():
    columns = pd.MultiIndex.from_tuples([("b", "y"), ("a", "x"), ("b", "x")], names=["r", "c"])
    X = pd.DataFrame(
        make("walks")[:40, 0, :3], pd.period_range("2020-01", periods=40, freq="M"), columns
    )
    pd.testing.assert_frame_equal(md.impute(X), X)
    X.iloc[5, 1] = np.nan
    filled = md.impute(X)
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.where(X.notna()), X)
    whole = make("walks")
    assert not np.shares_memory(md.impute(whole), whole)


def test_irregular_times_are_kept():
    X = pd.Series([1, 2, np.nan, 4, 5], [0.0, 0.37, 1.9, 2.01, 7.3])
    with pytest.warns(IrregularTimesWarning, match="taken as equal steps"):
        assert md.impute(X).index.equals(X.index)


def test_a_wide_series_is_filled_alike_on_any_number_of_threads():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(20, 1)) + 0.1 * rng.normal(size=(20, 520))
    hidden = rng.random(X.shape) < 0.1
    filled = md.impute(with_gaps(X, hidden), n_jobs=1)
    assert rms((filled - X)[hidden]) < 0.2
    assert_array_equal(md.impute(with_gaps(X, hidden), n_jobs=2), filled)


@pytest.mark.parametrize("function", [md.impute, md.anomalies])
def test_bad_series_are_refused(function):
    with pytest.raises(ValueError, match=r"infinite value at index \(1, 0, 0\)"):
        function([[1.0], [np.inf]])
    with pytest.raises(ValueError, match="all are missing"):
        function(np.full((5, 2), np.nan))
    with pytest.raises(ValueError, match="times must rise"):
        function(pd.Series([1.0, 2, 3], [3, 1, 2]))
    with pytest.raises(MemoryError, match="fewer times or cells"):
        function(np.broadcast_to(1.0, (10**5, 10**4, 10**4)))


@pytest.mark.parametrize("quantiles", [0.5, [], [0.5, 1], ["a"], [[0.5]]])
def test_bad_quantiles_are_refused(quantiles):
    with pytest.raises(ValueError, match="quantiles must be"):
        md.impute([[1.0], [np.nan]], quantiles)


def test_a_decorrelator_points_to_impute():
    with pytest.raises(ValueError, match=r"md\.impute"):
        md.Decorrelator().fit(with_gaps(make("walks")))


def test_hidden_days_of_a_metro_are_filled_as_well_as_the_best_published(shared):
    file = np.load(shared / "arena" / "gaps" / "metro.npz")
    X, hidden = file["X"].astype(float), file["hidden days"]
    with pytest.warns(EmptyCellWarning):
        errors = (md.impute(with_gaps(X, hidden)) - X)[hidden & (X > 0)]
    scores = 100 * np.mean(np.abs(errors) / X[hidden & (X > 0)]), rms(errors)
    assert (scores < 1.03 * file["record days"]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_code_for_missing_values_spoils_no_fill(seed):
    rng = np.random.default_rng(seed)
    X = 50 + rng.normal(size=(60, 3, 2))
    X[rng.random(X.shape) < 0.05] = X[10:14, 0, 0] = np.nan
    X[30:33, 0, 0] = -9999
    filled = md.impute(X)
    assert np.abs(filled - 50)[np.isnan(X)].max() < 4
    assert (filled[30:33, 0, 0] == -9999).all()
