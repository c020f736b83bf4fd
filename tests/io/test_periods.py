"""Weeks of any numbering, half months, years that start late, and parts of a date across."""

import numpy as np
import pandas as pd
import pytest

from matdecorr.exceptions import ReadingWarning
from small_tables import dates, load, rising, series_of, times_of, vector

HALVES = [x + pd.Timedelta(days=d) for x in dates("2023-01-01", 6, "MS") for d in (0, 15)]
FISCAL = dates("2021-04-01", 24, "MS")


def assert_rises(found, times):
    assert times_of(found) == times
    assert list(series_of(found).values()) == [rising(len(times))]


def sunday_week(day):
    """A week belongs to the year that has four of its days."""
    middle = day + pd.Timedelta(days=3)
    return f"{middle.year},{(middle.day_of_year - 1) // 7 + 1}"


def row(count):
    return ",".join(map(str, rising(count)))


@pytest.mark.parametrize(
    ("header", "spell", "times"),
    [
        ("year,week", sunday_week, dates("2014-10-05", 30, "7D")),
        ("MMWR year,MMWR week", sunday_week, dates("2026-01-04", 20, "7D")),
        ("year,week", "{:%Y,%U}".format, dates("2017-10-01", 30, "7D")),
        ("week", "w/e {:%d/%m/%Y}".format, dates("2023-10-07", 9, "7D")),
        ("week", "Wk {:%V %G}".format, dates("2023-10-02", 9, "7D")),
        ("year,month,half", lambda x: f"{x:%Y,%m},{1 + x.day // 16}", HALVES),
        ("period", lambda x: f"{x:%Y-%m} H{1 + x.day // 16}", HALVES),
        ("period", lambda x: f"{x.day}-{15 if x.day == 1 else x.days_in_month} {x:%b %Y}", HALVES),
        ("date", "{0.year}:{0.quarter}".format, dates("2019-01-01", 8, "QS")),
        ("date", "Q{0.quarter}{0.year}".format, dates("2019-01-01", 8, "QS")),
        ("date", lambda x: float(np.float32(x.year + x.month / 100)), FISCAL),
        ("year,half", lambda x: f"{x.year},H{1 + x.month // 7}", dates("2019-01-01", 8, "6MS")),
        ("year,month", lambda x: f"{(y := x.year - (x.month < 4))}-{y % 100 + 1},{x:%b}", FISCAL),
    ],
)
def test_periods_down_the_side(tmp_path, header, spell, times):
    assert_rises(load(tmp_path, vector(f"{header},a", map(spell, times))), times)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("fiscal year,fiscal week", [f"{2022 + k // 53},{k % 53 + 1}" for k in range(60)]),
        ("week", [*range(45, 53), *range(1, 9)]),
    ],
)
def test_weeks_of_no_known_date_are_counted(tmp_path, header, times):
    with pytest.warns(ReadingWarning, match="counted as"):
        found = load(tmp_path, vector(f"{header},a", times))
    assert_rises(found, list(range(1, len(times) + 1)))


def test_a_named_year_from_april_is_that_of_its_start(tmp_path):
    text = vector("year,month,a", [f"{x.year - (x.month < 4)},{x.month}" for x in FISCAL])
    with pytest.warns(ReadingWarning, match="year in which it starts"):
        assert_rises(load(tmp_path, text, time="year,month"), FISCAL)


@pytest.mark.parametrize("months", [[*range(2, 13), 1], [10, 11, 12, *range(2, 10)]])
def test_months_out_of_order_stay_in_their_year(tmp_path, months):
    found = load(tmp_path, "\n".join(["year,month,a", *(f"2020,{m},{m}.5" for m in months)]))
    assert series_of(found) == {"a": [m + 0.5 for m in sorted(months)]}


def test_seasons_may_come_newest_first(tmp_path):
    times = [f"{(y := x.year - (x.month < 4))}/{y + 1},{x.month}" for x in FISCAL]
    header, *body = vector("year,month,a", times).split("\n")
    assert_rises(load(tmp_path, "\n".join([header, *body[::-1]])), FISCAL)


def test_a_night_shift_runs_into_the_next_day(tmp_path):
    hours = dates("2024-01-01 06:00", 48, "h")
    text = vector("date,time,a", [f"{x - pd.Timedelta(hours=6):%F},{x:%H:%M}" for x in hours])
    with pytest.warns(ReadingWarning, match="before 06:00"):
        assert_rises(load(tmp_path, text), hours)


MONTHS = ",".join(f"{x:%b}" for x in FISCAL[:12])
DAYS = ",".join(map(str, range(1, 32)))
LATER = ",".join(map(str, rising(59)[31:]))
ACROSS = {
    "a season's months": (
        f"year,{MONTHS} | 2021-22,{row(12)} | 2022-23,{','.join(map(str, rising(24)[12:]))}",
        FISCAL,
    ),
    "a year above its months": (f",2021{',' * 11} | area,{MONTHS} | A,{row(12)}", FISCAL[:12]),
    "weeks": (
        f"area,year,{','.join(f'W{k}' for k in range(1, 53))} | A,2024,{row(52)}",
        dates("2024-01-01", 52, "7D"),
    ),
    "days beside a month": (
        f"month,{DAYS} | 2023-01,{row(31)} | 2023-02,{LATER},,,",
        dates("2023-01-01", 59, "D"),
    ),
    "days filled up with zeros": (
        f"year,month,{DAYS} | 2023,1,{row(31)} | 2023,2,{LATER},0,0,0",
        dates("2023-01-01", 59, "D"),
    ),
    "days under their month": (
        f",Jan 2023{',' * 30},Feb 2023{',' * 27} | area,{DAYS},{DAYS[:-9]} | A,{row(59)}",
        dates("2023-01-01", 59, "D"),
    ),
    "a spreadsheet's day numbers": (
        f"area,{','.join(map(str, range(45292, 45302)))} | A,{row(10)}",
        dates("2024-01-01", 10, "D"),
    ),
    "quarters twice": (f"area{',Q1,Q2,Q3,Q4' * 2} | A,{row(8)}", list(range(1, 9))),
    "an unknown week": (
        f"area,2024W01,2024W02,2024W03,2024W99 | A,{row(4)}",
        dates("2024-01-01", 3, "7D"),
    ),
    "thirteen months": (f"area,{MONTHS},Apr | A,{row(13)}", list(range(1, 14))),
}


@pytest.mark.parametrize("name", ACROSS)
def test_periods_across_the_header(tmp_path, name):
    text, times = ACROSS[name]
    assert_rises(load(tmp_path, text), times)


def test_shops_numbered_to_31_are_no_days(tmp_path):
    text = f"year,month,{DAYS} | 2023,1,{row(31)} | 2023,2,{row(31)}"
    assert load(tmp_path, text).shape == (2, 1, 31)


def test_52_columns_with_no_header_are_no_weeks(tmp_path):
    found = load(tmp_path, "\n".join(f"{year},{row(51)}" for year in range(2020, 2024)))
    assert found.shape == (4, 1, 51)


def test_a_month_of_values_near_2000_is_no_year(tmp_path):
    found = load(tmp_path, "area,Jan,Feb,Mar | A,900,2010,700 | B,800,2020,600")
    assert series_of(found) == {"A": [900, 2010, 700], "B": [800, 2020, 600]}
