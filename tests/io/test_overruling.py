"""`header` and `skiprows` mean what they do in pandas, and `absent` says what no line means."""

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from small_tables import load, series_of, written

# The first lines look like a table too, and one line among the data is no day's.
LINES = [
    "date,old,older",
    "2020-01-01,1.5,2.5",
    "",
    "date,rain,sun",
    "2024-01-01,3.5,4.5",
    "2024-01-02,5.5,6.5",
    "2024-01-03,-1,-1",
    "2024-01-03,7.5,8.5",
]
CHOICES = [
    {"skiprows": [0, 1, 6]},
    {"skiprows": [6], "header": 2},
    {"skiprows": [0, 6], "header": 1},
    {"skiprows": lambda line: line < 3 or line == 6, "header": 0},
]


@pytest.mark.parametrize("options", CHOICES)
def test_lines_are_counted_as_in_pandas(tmp_path, options):
    path = written(tmp_path, "\n".join(LINES))
    expected = pd.read_csv(path, index_col=0, parse_dates=True, **options)
    found = md.read(path, quiet=True, **options)
    assert list(found.column) == list(expected) == ["rain", "sun"]
    assert list(found.indexes["date"]) == list(expected.index)
    np.testing.assert_array_equal(found[:, 0], expected)


def test_a_cell_on_two_lines_counts_as_one_as_in_pandas(tmp_path):
    path = written(tmp_path, "\n".join(['"Rain\nand sun"', *LINES[3:]]))
    expected = pd.read_csv(path, index_col=0, skiprows=[0, 4])
    np.testing.assert_array_equal(md.read(path, skiprows=[0, 4], quiet=True)[:, 0], expected)
    assert expected["rain"].tolist() == [3.5, 5.5, 7.5]


def test_a_sheet_counts_its_blank_lines_as_in_pandas(tmp_path):
    path = tmp_path / "book.xlsx"
    cells = [(line or ",,").split(",") for line in LINES[:6]]
    pd.DataFrame(cells).to_excel(path, header=False, index=False)
    expected = pd.read_excel(path, header=3, index_col=0, engine="openpyxl").astype(float)
    np.testing.assert_array_equal(md.read(path, header=3, quiet=True)[:, 0], expected)


def test_two_lines_are_rows_and_columns_though_no_name_repeats(tmp_path):
    text = "Title | ,North,South | date,rain,sun | 2024-01-01,1,2 | 2024-01-02,3,4"
    assert series_of(load(tmp_path, text)) == {"rain": [1, 3], "sun": [2, 4]}
    assert series_of(load(tmp_path, text, header=[1, 2])) == {
        "North rain": [1, 3],
        "South sun": [2, 4],
    }


def test_a_header_may_be_numbers_or_none(tmp_path):
    text = "10,20 | 1.5,2.5 | 3.5,4.5"
    assert series_of(load(tmp_path, text, header=0)) == {"10": [1.5, 3.5], "20": [2.5, 4.5]}
    assert series_of(load(tmp_path, text, header=None)) == {
        "1": [10, 1.5, 3.5],
        "2": [20, 2.5, 4.5],
    }


def test_a_line_is_skipped_in_the_middle_of_a_long_file(tmp_path):
    days = pd.date_range("2000-01-01", periods=5000)
    lines = ["date,rain", *(f"{day:%F},{k}.5" for k, day in enumerate(days))]
    lines.insert(2500, "the gauge was moved")
    found = load(tmp_path, "\n".join(lines), skiprows=[2500])
    np.testing.assert_array_equal(found.values.ravel(), np.arange(5000) + 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header": -1}, "header= must be a line's number"),
        ({"skiprows": "two"}, "skiprows= must be a line's number"),
        ({"header": 50}, "counts to 50"),
        ({"absent": 0}, "absent= must be one of 'gap', 'zero'"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, "\n".join(LINES), **options)


LOG = (
    "date,item,sold | 2024-01-01,jam,2 | 2024-01-01,tea,1 | 2024-01-02,tea, | 2024-01-04,jam,4 | "
    "2024-01-05,jam,1 | 2024-01-06,tea,3"
)


def test_absent_lines_are_zeros_and_empty_cells_stay_gaps(tmp_path):
    assert series_of(load(tmp_path, LOG, absent="zero")) == {
        "jam sold": [2, 0, 0, 4, 1, 0],
        "tea sold": [1, None, 0, 0, 0, 3],
    }


def test_a_mean_over_a_longer_step_counts_the_zeros(tmp_path):
    found = load(tmp_path, LOG, absent="zero", resample="3D")
    assert series_of(found) == {"jam sold": [2 / 3, 5 / 3], "tea sold": [1 / 2, 1]}


def test_a_frame_takes_absent_too(tmp_path):
    found = md.from_table(pd.read_csv(written(tmp_path, LOG)), absent="zero", quiet=True)
    assert found.equals(load(tmp_path, LOG, absent="zero"))


def test_naming_the_rows_does_not_make_times_of_dummies(tmp_path):
    lines = [
        f"{k + 1},{2020 + k % 3},{1 + k // 3},{k}.5,{','.join('01'[k % 3 == y] for y in range(3))}"
        for k in range(6)
    ]
    found = load(tmp_path, "\n".join(["rownames,year,state,v,d1,d2,d3", *lines]), rows="state")
    assert series_of(found)["2 v"] == [3.5, 4.5, 5.5]


def test_named_months_keep_their_numbers(tmp_path):
    lines = [f"{2020 + (k + 1) // 12},{(k + 1) % 12 + 1},{k}.5" for k in range(12)]
    found = load(tmp_path, "\n".join(["year,month,v", *lines]), time="month", rows="year")
    assert series_of(found)["2020 v"][:3] == [None, 0.5, 1.5]


def test_a_step_with_no_event_is_zero(tmp_path):
    text = "time,v | 2024-01-01 08:13,2 | 2024-01-01 09:41,4 | 2024-01-03 07:05,5"
    found = load(tmp_path, text, absent="zero", resample="day", aggregate="max")
    assert series_of(found) == {"v": [4, 0, 5]}


def test_parts_that_are_named_go_in_the_usual_order(tmp_path):
    lines = [f"2024,2,{day},{hour},{day}.5" for day in (28, 29) for hour in (0, 12)]
    found = load(tmp_path, "\n".join(["a,b,c,d,v", *lines]), time="a,b,c,d")
    assert list(found.indexes["time"]) == list(pd.date_range("2024-02-28", periods=4, freq="12h"))


def test_parquet_has_no_lines_to_count(tmp_path):
    pd.DataFrame({"year": [2020, 2021], "a": [1.5, 2.5]}).to_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(ValueError, match="leave out header= and skiprows="):
        md.read(path, header=0)
