"""A random series, written in any layout, is read back; a long file reads like a short one."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from matdecorr.io.reading import Options, read, read_files
from matdecorr.io.reading.sources import bulk, pages

TIMES = {
    "years": lambda n: pd.Index(range(1987, 1987 + n)),
    "quarters": lambda n: pd.date_range("2011-04-01", periods=n, freq="QS"),
    "month ends": lambda n: pd.date_range("2019-11-30", periods=n, freq="ME"),
    "working days": lambda n: pd.bdate_range("2024-02-21", periods=n),
    "hours": lambda n: pd.date_range("2023-12-31 20:00", periods=n, freq="h"),
}
# Each is in natural order, and has names that could pass for something else.
ROWS = [
    ["CA", "ID", "MO", "NA"],
    ["1", "2", "10", "20"],
    ["007", "010", "110", "120"],
    ["Köln", "New York", "São Paulo", "Total"],
]
COLS = [["HR", "MO", "NO"], ["NO2", "O3", "PM10"], ["cost, net", "day", "second"]]


@st.composite
def series(draw):
    shape = (draw(st.integers(4, 14)), draw(st.integers(2, 4)), draw(st.integers(2, 3)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.normal(size=shape) * 10.0 ** draw(st.integers(-3, 6))
    if draw(st.booleans()):
        values = rng.permutation(9000)[: values.size].reshape(shape).astype(float)
    values[1:-1][rng.random(values[1:-1].shape) < draw(st.sampled_from([0, 0.2]))] = np.nan
    times = TIMES[draw(st.sampled_from(sorted(TIMES)))](shape[0])
    rows, cols = draw(st.sampled_from(ROWS))[: shape[1]], draw(st.sampled_from(COLS))[: shape[2]]
    return xr.DataArray(values, {"time": times, "site": rows, "item": cols}, name="level")


def by_cell(x):
    frame = x.to_series().unstack(["site", "item"], sort=False)
    return frame.set_axis([f"{row}|{col}" for row, col in frame], axis=1)


LAYOUTS = {
    "long": lambda x: x.to_series(),
    "long, shuffled": lambda x: x.to_series().sample(frac=1, random_state=0),
    "long, series by series": lambda x: x.transpose("site", "item", "time").to_series(),
    "by row": lambda x: x.to_dataset("item").to_dataframe(),
    "by cell": by_cell,
    "two header lines": lambda x: x.to_series().unstack(["site", "item"], sort=False),
    "across": lambda x: x.to_series().unstack("time"),
    "across, two header lines": lambda x: x.to_series().unstack(["item", "time"]),
}
DIALECTS = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": ".."}, {"quoting": 1}]


def assert_same(found, expected):
    np.testing.assert_array_equal(found, expected)
    for dim, other in zip(found.dims, expected.dims, strict=True):
        assert list(found.indexes[dim]) == list(expected.indexes[other])


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=20)
@given(series(), st.sampled_from(DIALECTS))
def test_text(tmp_path_factory, layout, expected, dialect):
    path = tmp_path_factory.getbasetemp() / "series.csv"
    LAYOUTS[layout](expected).to_csv(path, **dialect)
    assert_same(read(path, quiet=True), expected)


@pytest.mark.parametrize("suffix", ["parquet", "nc", "folder"])
@settings(max_examples=8)
@given(series())
def test_other_formats(tmp_path_factory, suffix, expected):
    path = tmp_path_factory.mktemp("series") / f"series.{suffix}"
    if suffix == "parquet":
        LAYOUTS["by row"](expected).to_parquet(path)
    elif suffix == "nc":
        expected.transpose("site", "time", "item").to_netcdf(path, engine="h5netcdf")
    else:
        path.mkdir()
        for row in expected.transpose("site", ...):
            row.to_pandas().to_csv(path / f"{row.site.item()}.csv")
    assert_same(read(path, quiet=True), expected)


def outcome(path, in_bulk):
    """The series and its notes, or the error; and whether the fast parser gave the table."""
    tables = []

    def spy(*arguments):
        if not in_bulk:
            raise bulk.IrregularError
        tables.append(bulk.bulk_columns(*arguments))
        return tables[-1]

    with mock.patch.multiple(pages, LONG_BYTES=0, END_LINES=(12, 12), bulk_columns=spy):
        try:
            reading = read_files([path], Options())
        except ValueError as error:
            return str(error), any(tables)
    return (reading.series.fillna(-1).to_dict(), set(reading.notes)), any(tables)


DAYS = pd.date_range("2024-01-01", periods=20).strftime("%F")
NUMBERS = np.random.default_rng(0).normal(size=40)
LONG = (
    "Made up, for a test\n\ndate,site,depth,x,n\n"
    + "".join(
        f"{DAYS[i // 2]},{'AB'[i % 2]},{i % 2}.10,{x},{i * i}\n" for i, x in enumerate(NUMBERS)
    )
    + "Source: none\n"
)


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG.replace("\n", ",\r\n"),
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace(",", "  "),
        LONG.replace(",A,", ',"A, north",'),
        LONG.replace(",A,", ",").replace(",B,", ",").replace("site,", ""),
        LONG.replace(",A,", ",007,").replace(",B,", ",010,"),
        LONG.replace(",A,", ",TRUE,").replace(",B,", ",false,"),
        LONG.replace(str(NUMBERS[20]), "n/a"),
        LONG.replace(str(NUMBERS[20]), "<5"),
    ],
    ids=range(10),
)
def test_the_fast_parser_agrees_with_the_careful_one(tmp_path, text):
    (tmp_path / "long.csv").write_bytes(text.encode())
    assert outcome(tmp_path / "long.csv", True) == (outcome(tmp_path / "long.csv", False)[0], True)


@settings(max_examples=60)
@given(
    st.integers(len(LONG) // 3, 2 * len(LONG) // 3),
    st.integers(0, 50),
    st.sampled_from(
        ["", ",", "\n", '"', " ", "\n,,,,\n", "\n# x\n", "\ndate,site,depth,x,n\n", "e"]
    ),
)
def test_they_agree_on_any_edit_of_the_middle(tmp_path_factory, start, length, insert):
    path = tmp_path_factory.getbasetemp() / "edited.csv"
    path.write_text(LONG[:start] + insert + LONG[start + length :])
    assert outcome(path, True)[0] == outcome(path, False)[0]
