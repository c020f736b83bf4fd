import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import matdecorr as md


def test_the_cells_with_gaps_are_shown_with_their_fills(sales):
    X = sales.copy()
    X[40:45, 1, 1] = np.nan
    figure = md.plot.imputed(X, sales[:, ::-1], (sales - 1, sales + 1), level=0.8)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert figure.get_suptitle().startswith("Filled gaps with 80% intervals (1 of 2 rows")
    assert axes.get_title() == "_north\n$\\frac{$"
    assert_array_equal(axes.lines[-1].get_ydata(), sales[40:45, 1, 1])
    assert len(axes.collections) == 1


def test_a_chosen_row_shows_its_own_gaps_and_no_gaps_show_every_cell(sales):
    X = sales.copy()
    X[:50, 0, 0] = X[7, 1, 2] = np.nan
    assert [x.get_title() for x in md.plot.imputed(X, sales, rows="_north").axes] == ["_north\nNA"]
    assert len(md.plot.imputed(sales, sales).axes) == 6


def test_runs_are_drawn_in_their_cells_as_far_as_the_series_goes(sales):
    days = sales.indexes["date"]
    found = pd.DataFrame(
        [
            ("_north", "NA", days[10], days[14], 0.5, 9),
            ("$5 to $10", "a^2", *days[[250, 250]], 0, 7),
        ],
        columns=["row", "column", "start", "end", "expected", "score"],
    )
    figure = md.plot.anomalies(sales, found)
    figure.draw_without_rendering()
    assert [len(axes.patches) for axes in figure.axes] == [1, 0, 0, 1]
    (axes,) = md.plot.anomalies(sales[12:100], found).axes
    assert_array_equal(axes.lines[1].get_ydata(), sales[12:15, 1, 2])
    assert_array_equal(axes.lines[2].get_ydata(), [0.5, 0.5])
    assert md.plot.anomalies(sales, found[:0]).get_suptitle() == "0 anomalous runs"


def test_results_of_another_shape_are_refused(sales):
    with pytest.raises(ValueError, match="300 times of X"):
        md.plot.imputed(sales, sales[:10])
    with pytest.raises(ValueError, match=r"must be \(lower, upper\)"):
        md.plot.imputed(sales, sales, (sales,))
    with pytest.raises(TypeError, match=r"table from md\.anomalies"):
        md.plot.anomalies(sales, sales)
