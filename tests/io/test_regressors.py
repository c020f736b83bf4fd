"""Columns that `exog` sets apart from the series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import matdecorr as md
from matdecorr.exceptions import ReadingWarning


@pytest.fixture
def frame():
    """40 days of two shops, and two more of the future. An offer on TV adds 30."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=42)
    lines = pd.MultiIndex.from_product([days, [7, 12]], names=["date", "shop"]).to_frame(False)
    lines["offer"] = [*rng.choice(["none", "tv", "mail"], 80), "none", "tv", "tv", "mail"]
    lines["price"] = rng.integers(5, 9, 84) / 2
    for good in ("tea", "jam"):
        sales = 50 + 30 * (lines["offer"] == "tv") + rng.normal(size=84).round(2)
        lines[good] = sales.where(lines.index < 80)
    return lines


def read(frame, path=None, **options):
    if path is None:
        return md.from_table(frame, quiet=True, **options)
    frame.to_csv(path, index=False)
    return md.read(path, quiet=True, **options)


@pytest.mark.parametrize("is_file", [False, True])
def test_the_series_ends_at_its_last_value_and_the_regressors_go_on(frame, tmp_path, is_file):
    path = tmp_path / "sales.csv" if is_file else None
    X, exog = read(frame.sample(frac=1, random_state=0), path, exog="price,offer")
    xr.testing.assert_identical(X, read(frame[:80].drop(columns=["price", "offer"]), path))
    assert (exog["offer"].dims, exog["offer"].dtype) == (("date", "shop"), object)
    for name in ("price", "offer"):
        assert_array_equal(exog[name].values.ravel(), frame[name])


def test_one_table_serves_the_fit_and_the_forecast(frame):
    lines = frame.melt(["date", "shop", "offer", "price"], var_name="good", value_name="sales")
    X, exog = read(lines.assign(offer=lines["offer"] == "tv"), exog=["offer"], values="sales")
    table = md.Forecaster("mean").fit(X, exog=exog).forecast_table(2, exog=exog)
    merged = lines.merge(table, on=["date", "shop", "good"])
    assert_allclose(merged["forecast"], [50, 80, 80, 50] * 2, atol=1)


@pytest.mark.parametrize("dropped", [[], ["tea", "jam"]])
def test_the_future_alone_gives_no_times_of_the_series(frame, dropped):
    X, exog = read(frame[80:].drop(columns=dropped), rows="shop", exog="price,offer")
    assert len(X) == 0
    assert exog["offer"].values.tolist() == [["none", "tv"], ["tv", "mail"]]


def test_a_file_of_the_future_need_hold_no_number(frame, tmp_path):
    lines = frame[80:].drop(columns="price").assign(shop=["east", "west"] * 2)
    exog = read(lines, tmp_path / "next.csv", exog="offer")[1]
    assert exog["offer"].values.tolist() == [["none", "tv"], ["tv", "mail"]]
    with pytest.raises(ValueError, match="numbers"):
        md.read(tmp_path / "next.csv")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0", "0", "a", "b"], ["0", "0", "a", "b"]),
        (["none", "", "?", "tv"], ["none", None, None, "tv"]),
        (pd.Categorical([1, 2, None, 1]), ["1", "2", None, "1"]),
        (["none", "10%", "20%", "30%"], ["none", "10%", "20%", "30%"]),
        (["1", "NA", "2.5", "?"], [1, np.nan, 2.5, np.nan]),
        (["True", "false", "", "TRUE"], [1, 0, np.nan, 1]),
    ],
)
def test_a_column_holds_numbers_or_categories(frame, cells, expected):
    lines = frame[:4].assign(offer=cells)
    exog = read(lines, rows="shop", exog="offer", missing="?")[1]
    assert_array_equal(exog["offer"].values.ravel(), expected)


def test_lines_are_combined_unless_their_words_differ(frame):
    options = {"rows": "shop", "exog": "price,offer", "resample": "week"}
    with pytest.raises(ValueError, match=r"'offer' is .* words have no sum or mean"):
        read(frame, **options)
    with pytest.warns(ReadingWarning, match="data end at 2024-02-09"):
        exog = read(frame.assign(offer="tv"), **options)[1]
    assert exog["price"][0, 0] == frame["price"][:14:2].mean()
    assert (exog["offer"] == "tv").all()
    assert read(frame, aggregate="last", **options)[1]["offer"][-1, 1] == "mail"


def test_mistakes(frame, tmp_path):
    with pytest.raises(ValueError, match=r"'3\.S' in column 'price' at position 5"):
        read(
            frame.assign(price=frame["price"].astype(object).mask(frame.index == 5, "3.S")),
            exog="price",
        )
    with pytest.raises(ValueError, match="exog= names 'cost'"):
        read(frame, exog="cost")
    np.save(tmp_path / "sales.npy", np.ones((9, 2)))
    with pytest.raises(ValueError, match="a line for each time"):
        md.read(tmp_path / "sales.npy", exog="price")
