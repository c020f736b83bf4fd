"""Labelled input gives labelled output."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import matdecorr as md
from designs import as_frame, assert_close, labelled, mixed

X = labelled(mixed(80))
FRAME = as_frame(X)
STACKED = X.assign_coords(
    xr.Coordinates.from_pandas_multiindex(pd.MultiIndex.from_product([[1, 2], ["a", "b"]]), "gas")
)
ARRAYS = {
    "full": X,
    "vector": X[:, 0].drop_vars("site"),
    "no coordinates": xr.DataArray(X.values),
    "stacked": STACKED,
    "repeated labels": X.assign_coords(site=["a", "a", "b"]),
    "extra coordinates": X.assign_coords(height=("site", [3.0, 1, 2]), source="survey"),
}
FRAMES = {
    "two levels": FRAME,
    "interleaved": FRAME.sort_index(axis=1, level=1),
    "vector": X[:, 0].to_pandas(),
    "bare": pd.DataFrame(X.values[:, 0]),
}


@pytest.mark.parametrize("form", ARRAYS)
def test_a_data_array_comes_back_whole(form):
    x = ARRAYS[form]
    fitted = md.Decorrelator().fit(x)
    u = fitted.transform(x)
    assert_close(u, md.Decorrelator().fit_transform(x.values))
    restored = fitted.inverse_transform(u)
    xr.testing.assert_allclose(restored, x)
    assert restored.name == x.name
    forecast = md.Forecaster("ar").fit(x[:77]).predict(3)
    assert_close(forecast, md.Forecaster("ar").fit(x.values[:77]).predict(3))
    assert forecast.dims == x.dims
    for name in x.coords:
        xr.testing.assert_equal(forecast[name], x[77:][name])


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_comes_back_whole(form):
    frame = FRAMES[form]
    fitted = md.Decorrelator().fit(frame)
    pd.testing.assert_frame_equal(fitted.inverse_transform(fitted.transform(frame)), frame)
    forecast = md.Forecaster("mean").fit(frame[:77]).predict(3)
    expected = frame[77:] * 0 + frame[:77].mean()
    pd.testing.assert_frame_equal(forecast, expected, check_freq=False)


def test_time_is_found_on_any_axis():
    expected = md.Forecaster("ar").fit(X).predict(2)
    found = md.Forecaster("ar").fit(X.transpose("site", "gas", "date")).predict(2)
    xr.testing.assert_allclose(found, expected)


def test_new_data_are_matched_by_label():
    fitted = md.Decorrelator().fit(X)
    expected = fitted.transform(X)
    for other in (X[:, ::-1, [1, 0, 3, 2]], X.transpose("date", "gas", "site")):
        xr.testing.assert_allclose(fitted.transform(other), expected)
    assert_close(fitted.transform(FRAME.iloc[:, ::-1]), expected.values.reshape(80, -1))
    with pytest.raises(ValueError, match=r"missing \['g1'\], unknown \['g9'\]"):
        fitted.transform(X.assign_coords(gas=["g4", "g3", "g2", "g9"]))


def test_components_are_matched_by_label():
    fitted = md.Decorrelator().fit(X)
    u = fitted.transform(X)
    for other in (u[:, ::-1], u.transpose("date", "col_component", "row_component")):
        xr.testing.assert_allclose(fitted.inverse_transform(other), X)


@pytest.mark.parametrize("form", [lambda x: x, as_frame], ids=["xarray", "pandas"])
def test_blocks_keep_their_times_and_places(form):
    fitted = md.Decorrelator(n_groups=(2, 2)).fit(X)
    u = fitted.transform(X)
    for (row, col, m, n), block in zip(fitted.tiles_, fitted.blocks(form(X)), strict=True):
        assert block.equals(form(u[:, row : row + m, col : col + n]))


def test_a_frame_may_lack_cells_and_use_nullable_types():
    frame = FRAME.drop(columns=[("s2", "g3")]).astype("Float64")
    frame.iloc[5, 0] = pd.NA
    with pytest.warns(UserWarning, match="1 of|no data"):
        forecast = md.Forecaster("ar").fit(frame).predict(2)
    assert forecast.columns.equals(frame.columns)
    assert np.isfinite(forecast.values).all()


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (X.to_dataset(), "Dataset"),
        (X.to_dataframe().reset_index(), "from_table"),
        (X.to_dataframe(), "from_table"),
        (pd.concat([FRAME, FRAME], axis=1), "twice"),
        (X[:, 0].to_pandas().astype(complex), "Complex"),
        (X[:, 0].to_pandas().astype(str), "text"),
        ("data.csv", "md.read"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_other_layouts_are_refused_with_a_remedy(series, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        md.Forecaster("mean").fit(series)


def test_a_pandas_series_comes_back_as_one(tmp_path):
    series = X[:, 0, 0].to_pandas().rename("load")
    model = md.Forecaster("ar").fit(series[:70])
    md.save(model, tmp_path / "model")
    model = md.load(tmp_path / "model").update(series[70:74].rename(None))
    model.update(series.iloc[74]).update(series.to_numpy()[75:77])
    frame = md.Forecaster("ar").fit(series[:70].to_frame()).update(series[70:77].to_frame())
    pd.testing.assert_series_equal(model.predict(3), frame.predict(3)["load"])
    assert all(isinstance(bound, pd.Series) for bound in model.predict_interval(2))
