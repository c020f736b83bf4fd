import importlib.util
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import matdecorr as md
from designs import as_frame, labelled, mixed


def test_series_are_laid_out_as_the_matrix_with_literal_labels(sales):
    figure = md.plot.series(sales)
    figure.draw_without_rendering()
    assert [axes.get_title() for axes in figure.axes[:3]] == sales["good"].values.tolist()
    assert [axes.get_ylabel() for axes in figure.axes[::3]] == sales["shop"].values.tolist()
    assert_array_equal(figure.axes[5].lines[0].get_ydata(), sales[:, 1, 2])
    assert len({(axes.get_xlim(), tuple(axes.get_xticks())) for axes in figure.axes}) == 1


def test_a_large_series_shows_a_spread_and_says_so():
    X = np.broadcast_to(np.arange(1000.0), (5, 1000, 1000))
    figure = md.plot.series(X, rows=7)
    assert figure.get_suptitle() == "Series (1 of 1,000 rows, 6 of 1,000 columns)"
    assert [axes.lines[0].get_ydata()[0] for axes in figure.axes] == [0, 200, 400, 599, 799, 999]


def test_thinning_keeps_spikes_and_an_empty_cell_says_so():
    X = np.zeros((50_000, 2))
    X[12_345, 0], X[:, 1] = 9, np.nan
    spiky, empty = md.plot.series(X).axes
    assert len(spiky.lines[0].get_ydata()) <= 2000
    assert spiky.lines[0].get_ydata().max() == 9
    assert [text.get_text() for text in empty.texts] == ["no data"]


def test_forecasts_follow_the_history_inside_their_band(sales):
    model = md.Forecaster("ar").fit(sales)
    centre, (lower, upper) = model.predict(5), model.predict_interval(5, 0.8)
    figure = md.plot.forecast(
        centre, (lower, upper), sales[:, ::-1], level=0.8, rows="_north", cols="NA"
    )
    (axes,) = figure.axes
    assert figure.get_suptitle().startswith("Forecasts with 80% intervals")
    assert_array_equal(axes.lines[0].get_ydata(), sales[-36:, 1, 2])
    assert_array_equal(axes.lines[-1].get_xdata(), centre["date"])
    assert_array_equal(axes.lines[-1].get_ydata(), centre[:, 1, 2])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*lower[:, 1, 2].values, *upper[:, 1, 2].values}


def test_a_correlogram_peaks_at_the_lag_by_which_a_cell_follows():
    noise = np.random.default_rng(0).normal(size=203)
    leader, follower = noise[3:], noise[:-3]
    figure = md.plot.correlogram(np.column_stack([follower, 1e150 * leader]), lags=5)
    lags, heights = np.array(figure.axes[1].collections[0].get_segments())[:, 1].T
    a, b = follower - follower.mean(), leader - leader.mean()
    assert lags[heights.argmax()] == 3
    assert_allclose(heights.max(), a[3:] @ b[:-3] / np.sqrt((a @ a) * (b @ b)))


def test_a_correlogram_has_literal_labels_and_suits_a_short_series(sales):
    figure = md.plot.correlogram(sales[:12], rows="$5 to $10", cols=r"$\frac{$")
    figure.draw_without_rendering()
    assert figure.axes[0].get_title() == "$5 to $10\n$\\frac{$"
    assert len(figure.axes[0].collections[0].get_segments()) == 7


def test_backtest_lines_total_the_excess_over_the_best_model(sales):
    result = md.backtest(sales, {r"_$\frac{$": "mean", "ar": "ar"}, 10, 2, level=None)
    figure = md.plot.backtest(result, step=1)
    figure.draw_without_rendering()
    names = [text.get_text().split(":")[0] for text in figure.legends[0].get_texts()]
    assert names == ["ar", r"_$\frac{$"]
    errors = result.errors.sel(step=1).values
    assert_allclose(figure.axes[0].lines[1].get_ydata(), errors[1])
    assert_allclose(figure.axes[1].lines[0].get_ydata(), np.cumsum(errors[0] - errors[1]))


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda X: md.plot.series(X, rows="west"), "'west', which is no label"),
        (lambda X: md.plot.series(X, cols=[]), "cols is empty"),
        (lambda X: md.plot.series(np.ones((3, 200)), cols=range(200)), "200 panels"),
        (lambda X: md.plot.correlogram(np.ones((9, 20)), cols=range(20)), "20 cells"),
        (lambda X: md.plot.forecast(X[:3], (X[:2], X[:2])), "each of 3 times"),
        (lambda X: md.plot.backtest(X), "result of md.backtest"),
    ],
)
def test_mistakes_name_their_cause(sales, draw, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        draw(sales)


def test_without_matplotlib_a_plot_names_the_extra(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    module = runpy.run_path(md.plot.__file__)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        module["__getattr__"]("series")


def test_a_grids_coordinates_are_named_and_rounded(sales):
    labels = [str(float(np.float32(-28.9))), "0.12345678912"]
    figure = md.plot.series(sales.assign_coords(shop=labels).rename(shop="y"))
    assert [axes.get_ylabel() for axes in figure.axes[::3]] == ["y -28.9", "y 0.12345678912"]


@pytest.mark.parametrize("form", [labelled, np.asarray, lambda x: as_frame(labelled(x))])
@pytest.mark.parametrize("sum_over", ["rows", ["rows", "columns"]])
def test_a_total_is_drawn_after_its_past_with_its_band(form, sum_over):
    values = mixed(30)
    model = md.Forecaster("mean").fit(series := form(values))
    total, band = model.predict(4, sum_over=sum_over), model.predict_interval(4, sum_over=sum_over)
    axes = md.plot.forecast(total, band, series, sum_over=sum_over).axes[0]
    past = values[:, :, 0].sum(axis=1) if sum_over == "rows" else values.sum(axis=(1, 2))
    np.testing.assert_allclose(axes.lines[0].get_ydata(), past)
    np.testing.assert_allclose(
        axes.lines[-1].get_ydata(), np.reshape(np.asarray(total), (4, -1))[:, 0]
    )
    assert len(axes.collections) == 1
    assert len(md.plot.forecast(total, band).axes[0].collections) == 1
    with pytest.raises(ValueError, match="give its sum_over"):
        md.plot.forecast(total, band, series)
