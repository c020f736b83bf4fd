import numpy as np
import pytest
from numpy.testing import assert_allclose

import matdecorr as md


def shades(axes):
    return np.ma.filled(axes.collections[0].get_array(), np.nan)


def cell_map(figure):
    return next(axes for axes in figure.axes if axes.get_title().startswith("By cell"))


def test_a_shock_shows_in_its_time_row_and_column(sales):
    x = sales[:200] * np.array([1, 1e3, 1e-3])
    x[120, 1, 2] += 0.05
    model = md.Forecaster("ar", order=1).fit(x)
    figure = md.plot.residuals(model)
    figure.draw_without_rendering()
    _, rows, cols = figure.axes[:3]
    assert [text.get_text() for text in rows.get_yticklabels()] == ["$5 to $10", "_north"]
    assert divmod(np.nanargmax(shades(rows)), 200) == (1, 120)
    assert divmod(np.nanargmax(shades(cols)), 200) == (2, 120)
    sizes = np.sqrt(np.nanmean(model.residuals() ** 2, axis=0))
    assert_allclose(cell_map(figure).images[0].get_array(), sizes)
    changes = np.sqrt(np.mean(np.diff(x, axis=0) ** 2, axis=0))
    assert_allclose(cell_map(md.plot.residuals(model, x)).images[0].get_array(), sizes / changes)


def test_a_large_series_shows_its_worst_rows():
    errors = np.random.default_rng(0).standard_normal((600, 50, 4))
    errors[300:303, 47] += 9
    errors[:, 0], errors[:, 1] = np.nan, 0
    rows = md.plot.residuals(errors).axes[1]
    assert shades(rows).shape == (20, 250)
    assert rows.get_title("left") == "By row (the worst 20 of 50)"
    assert "47" in [text.get_text() for text in rows.get_yticklabels()]


@pytest.mark.parametrize("shape", [(30, 1), (30, 4), (1, 3, 1)])
def test_narrow_series_are_drawn(shape):
    figure = md.plot.residuals(np.random.default_rng(0).standard_normal(shape))
    figure.draw_without_rendering()
    assert cell_map(figure).images[0].get_array().size == np.prod(shape[1:])


def test_no_residuals_are_refused():
    with pytest.raises(ValueError, match="no residuals"):
        md.plot.residuals(np.full((5, 2, 2), np.nan))
