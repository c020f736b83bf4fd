"""What bears on the numbers is a warning, even when the reader is quiet. Other warnings fail."""

import re

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from matdecorr.exceptions import ReadingWarning
from small_tables import dates, load, series_of, vector


def days(start, count):
    return [f"{day:%F}" for day in dates(start, count, "D")]


def log(counts):
    index = pd.MultiIndex.from_product([dates("2024-01-01", len(counts), "D"), ["jam", "tea"]])
    return pd.Series(counts.ravel(), index.set_names(["date", "item"]), name="sold")


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_a_last_month_that_has_only_begun(tmp_path, how):
    with pytest.warns(ReadingWarning, match="last step, at 2024-03-01, is only partly covered"):
        load(tmp_path, vector("date,a", days("2024-01-01", 65)), resample="month", aggregate=how)
    whole = vector("date,a", days("2024-01-01", 91))
    assert len(load(tmp_path, whole, resample="month", aggregate=how)) == 3


def test_working_days_cover_a_month_that_ends_on_a_sunday():
    frame = pd.DataFrame({"a": 1.0}, pd.bdate_range("2024-01-01", "2024-03-31"))
    found = md.from_table(frame, resample="month", aggregate="sum", quiet=True)
    assert found.values.ravel().tolist() == [23, 21, 21]


def test_opening_hours_cover_their_day_and_any_days_their_own_steps():
    hours = pd.date_range("2024-01-01", "2024-01-14 23:00", freq="h")
    frame = pd.DataFrame({"a": 1.0}, hours[(hours.hour >= 9) & (hours.hour < 17)])
    for step, total in (("day", 8), ("7D", 56)):
        assert (md.from_table(frame, resample=step, aggregate="sum", quiet=True) == total).all()


def test_empty_lines_do_not_cover_a_month():
    frame = pd.DataFrame({"a": 1.0}, pd.date_range("2024-01-01", "2024-03-31"))
    frame[-20:] = np.nan
    with pytest.warns(ReadingWarning, match="data end at 2024-03-11"):
        md.from_table(frame, resample="month", aggregate="sum", quiet=True)


def test_a_log_with_no_line_for_zero():
    sales = log(np.random.default_rng(0).poisson(0.7, (60, 2)))
    with pytest.warns(ReadingWarning, match='lines are absent.*absent="zero"'):
        md.from_table(sales[sales > 0], quiet=True)
    with pytest.warns(ReadingWarning, match="lines are absent"):
        md.from_table(sales[sales > 0], resample="6D", quiet=True)
    gaps = md.from_table(sales[sales > 0], absent="gap", quiet=True)
    assert gaps.count() == (sales > 0).sum()


@pytest.mark.parametrize("offset", [0, 0.5, 1013], ids=["zeros", "fractions", "pressures"])
def test_other_absent_lines_are_plain_gaps(offset):
    sales = log(np.random.default_rng(0).poisson(0.7, (60, 2))) + offset
    assert md.from_table(sales.sample(frac=0.7, random_state=0), quiet=True).count() == 84


def test_years_between_censuses_are_plain_gaps(tmp_path):
    text = "year,a,b | 2000,900,700 | 2005,950,720 | 2010,990,760 | 2011,995,770 | 2012,999,780"
    assert len(load(tmp_path, text)) == 13


@pytest.mark.parametrize(
    ("form", "units"),
    [
        ("Unit: {} | date,a | {},1.5 | {},2.5", ("kg", "tonnes")),
        ("Sales in {} of dollars | date,a | {},1.5 | {},2.5", ("thousands", "millions")),
        ("date,a | ,{} | {},1.5 | {},2.5", ("mm", "in")),
        ("date,a | {1},{0}1.5 | {2},{0}2.5", ("$", "€")),
        ("date,unit,a | {1},{0},1.5 | {2},{0},2.5", ("kg", "tonnes")),
    ],
)
def test_files_in_different_units(tmp_path, form, units):
    def files(first, second):
        return {
            "a.csv": form.format(first, *days("2024-01-01", 2)),
            "b.csv": form.format(second, *days("2024-01-03", 2)),
        }

    with pytest.warns(ReadingWarning, match=".*".join(map(re.escape, units))):
        load(tmp_path, files(*units))
    assert series_of(load(tmp_path, files(units[0], units[0]))).popitem()[1] == [1.5, 2.5] * 2


def test_a_sum_over_exports_that_overlap(tmp_path):
    lines = vector("date,a", days("2024-01-01", 12)).split("\n")
    files = {"a.csv": "\n".join(lines[:9]), "b.csv": "\n".join([lines[0], *lines[6:]])}
    with pytest.warns(ReadingWarning, match="same lines at 3 times, first 2024-01-06"):
        load(tmp_path, files, aggregate="sum")


def test_like_tables_one_below_another(tmp_path):
    block = "{} | item,2020,2021,2022 | jam,1,2,{} | tea,4,5,6 | oil,7,8,9 | "
    text = block.format("North", 3) + " | " + block.format("South", 30)
    with pytest.warns(ReadingWarning, match='first of 2 like tables.*rows="section"'):
        load(tmp_path, text)
    found = series_of(load(tmp_path, text, rows="section"))
    assert (len(found), found["North jam"], found["South jam"]) == (6, [1, 2, 3], [1, 2, 30])


def test_a_series_that_runs_through_sections(tmp_path):
    text = "year,a | In tonnes, | 2020,1.5 | 2021,2.5 | In kg, | 2022,3500 | 2023,4500"
    with pytest.warns(ReadingWarning, match="sections 'In tonnes', 'In kg'"):
        load(tmp_path, text)
    assert load(tmp_path, text, rows="section").shape == (4, 2, 1)


def test_events_that_are_combined_across_a_label():
    seconds = np.sort(np.random.default_rng(0).integers(0, 5 * 86_400, 200))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    frame = pd.DataFrame({"time": times, "sensor": ["wind", "heat"] * 100, "v": seconds / 7})
    with pytest.warns(ReadingWarning, match='rows="sensor"'):
        md.from_table(frame, resample="day", quiet=True)
    assert md.from_table(frame, resample="day", rows="sensor", quiet=True).shape == (5, 2, 1)
