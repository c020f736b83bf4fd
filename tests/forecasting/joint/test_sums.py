"""Sums add up at every level, and come in the form of the series."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import matdecorr as md
from designs import as_frame, ignore_gaps, labelled, mixed

X = labelled(10 + mixed(60))
ZONES = {"s3": "west", "s2": "east", "s1": "west"}
AXES = {"time": "date", "rows": "site", "columns": "gas"}
SUBSETS = [list(x) for count in (1, 2, 3) for x in combinations(AXES, count)]


def fit(series):
    return md.Forecaster("ar").fit(series)


@pytest.fixture(scope="module")
def model():
    return fit(X)


@pytest.mark.parametrize("sum_over", SUBSETS, ids=" ".join)
def test_a_summed_axis_is_dropped_in_every_form(model, sum_over):
    dims, array, frame = [AXES[x] for x in sum_over], fit(X.values), fit(as_frame(X))
    for ask in (lambda x, **k: x.predict(2, **k), lambda x, **k: x.simulate(2, 5, 0, **k)):
        expected = ask(model).sum(dims)
        xr.testing.assert_allclose(ask(model, sum_over=sum_over), expected)
        xr.testing.assert_allclose(ask(model, sum_over=dims), expected)
        np.testing.assert_allclose(ask(array, sum_over=sum_over), expected, strict=True)
        found = ask(frame, sum_over=sum_over)
        np.testing.assert_allclose(np.ravel(found), np.ravel(expected))
        names = [name for axis in getattr(found, "axes", []) for name in axis.names]
        assert names == list(expected.dims)


def test_paths_are_labelled(model):
    paths = model.simulate(2, 5)
    assert paths.dims == ("path", "date", "site", "gas")
    xr.testing.assert_identical(paths[0].drop_vars("path") * 0, model.predict(2) * 0)


@pytest.mark.parametrize(
    "groups", [ZONES, pd.Series(ZONES), pd.concat([pd.Series(ZONES | {"s9": "south"})] * 2)]
)
def test_groups_add_up_to_the_total(model, groups):
    cells, found = model.predict(2), model.predict(2, sum_over={"site": groups})
    assert found.site.values.tolist() == ["west", "east"]
    np.testing.assert_allclose(found.sel(site="west"), cells.sel(site=["s1", "s3"]).sum("site"))
    totals = model.predict(2, sum_over=[{"rows": groups}, "columns", "time"])
    assert totals.sum() == pytest.approx(float(cells.sum()), rel=1e-14)


def test_a_coordinate_holds_groups_and_names_them():
    series = X.assign_coords(zone=("site", list(ZONES.values())))
    lower, upper = fit(series).predict_interval(2, sum_over="zone")
    assert lower.dims == ("date", "zone", "gas")
    assert lower.zone.values.tolist() == ["west", "east"]
    assert (lower < upper).all()


@pytest.mark.parametrize("form", [pd.Index, lambda x: x.strftime("%Y-%m-%d"), lambda x: x.date])
def test_times_can_be_grouped(model, form):
    times = form(model.predict(4).indexes["date"])
    found = model.predict(4, sum_over={"time": pd.Series(["a", "a", "a", "b"], times)})
    np.testing.assert_allclose(found.sel(date="a"), model.predict(3).sum("date"))


def test_vector_and_single_series():
    frame = as_frame(X)["s1"]
    for series in (frame, frame.to_numpy(), X[:, 0]):
        found = fit(series)
        expected = np.sum(np.asarray(found.predict(3)), axis=1)
        np.testing.assert_allclose(found.predict(3, sum_over="columns"), expected)
        assert np.size(found.simulate(3, 5)) == 60
    single = fit(frame["g1"])
    assert single.predict(3, sum_over="time") == pytest.approx(single.predict(3).sum())
    assert single.simulate(3, 5).unstack().shape == (5, 3)


@ignore_gaps
def test_a_sum_over_a_cell_without_data_is_refused_until_it_is_given():
    series = X.copy()
    series[:, 1, 2] = np.nan
    found = fit(series)
    for ask in (found.predict, found.predict_interval, found.simulate):
        with pytest.raises(ValueError, match="no data, such as row 's2', column 'g2', so a sum"):
            ask(2, sum_over="rows")
    assert int(found.predict(2, sum_over="time").isnull().sum()) == 1
    zeros = found.predict(2)[:, 1, 2].fillna(0)
    assert found.predict(2, sum_over="rows", given=zeros).notnull().all()


@ignore_gaps
def test_a_frame_sums_the_columns_that_it_has():
    found = fit(as_frame(X).iloc[:, 1:])
    totals = found.predict(2, sum_over=["rows", "columns"])
    np.testing.assert_allclose(totals, found.predict(2).sum(axis=1))


@pytest.mark.parametrize(
    ("sum_over", "message"),
    [
        ("sites", "'sites', which is no axis .* 'site', 'gas'"),
        (1, "1, which is no axis"),
        (ZONES, "'s3', which is no axis .* {axis: {label: group}}"),
        (["rows", "site"], "names the axis of 'site' twice"),
        ({"site": {"s1": "a", "s2": np.nan}}, r"no group for 2 label\(s\) of 'site', such as 's3'"),
        ({"site": pd.Series(["a", "b"], ["s1", "s1"])}, "puts 's1' in both 'a' and 'b'"),
        ({"site": ["a", "b", "a"]}, "must be a dict or a Series"),
    ],
)
def test_mistakes_are_named(model, sum_over, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.predict(2, sum_over=sum_over)


@pytest.mark.parametrize("sum_over", [["rows", "columns"], "time", {"site": ZONES}], ids=str)
def test_a_backtest_scores_sums_whose_intervals_hold(sum_over):
    options, coverage = {"refit": False, "level": 0.8, "sum_over": sum_over, "stride": 3}, []
    for seed in range(4):
        series = labelled(mixed(400, seed=seed) + mixed(400, 1, 1, seed=seed + 1))
        result = md.backtest(series, "ar", 120, 3, **options)
        coverage.append(result.table["coverage"].mean())
    assert np.mean(coverage) == pytest.approx(0.8, abs=0.08)
    actual = series[280:283].assign_coords(zone=("site", list(ZONES.values())))
    errors = actual - fit(series[:280]).predict(3)
    if isinstance(sum_over, dict):
        errors = errors.groupby("zone").sum()
    else:
        errors = errors.sum([AXES[x] for x in np.atleast_1d(sum_over)])
    assert float(result.errors[0, :, 0].mean()) == pytest.approx(float(np.mean(errors**2)))
    assert "error of sums" in result.summary()


@ignore_gaps
def test_a_backtest_leaves_a_gap_out_of_both_sides_of_its_sum():
    series = 1000 + mixed(100)
    series[85::3, 0, 0] = series[:, 1, 1] = np.nan
    result = md.backtest(series, "mean", 20, level=None, sum_over=["rows", "columns"])
    assert int(result.counts.sum()) == 20
    assert float(result.errors.max()) < 500
