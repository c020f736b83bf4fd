"""Headings, blanks that stand for the cell above, repeated names, remarks and totals."""

import pytest

from small_tables import dates, load, rising, series_of, times_of, vector

YEARS = "item,2020,2021,2022"
NORTH, SOUTH = "jam,1,2,3 | tea,4,5,6", "jam,7,8,9 | tea,3,2,1"
BOTH = {
    "North jam": [1, 2, 3],
    "North tea": [4, 5, 6],
    "South jam": [7, 8, 9],
    "South tea": [3, 2, 1],
}
ONCE = f"area,{YEARS} | North,jam,1,2,3 | ,tea,4,5,6 | South,jam,7,8,9 | ,tea,3,2,1"
SAME = {
    "headings": f"{YEARS} | North,,, | {NORTH} | South,,, | {SOUTH}",
    "headings and a total": f"{YEARS} | North | {NORTH} | South | {SOUTH} | Total,15,17,19",
    "headings with their totals": f"{YEARS} | North,5,7,9 | {NORTH} | South,10,10,10 | {SOUTH}",
    "an empty section": f"{YEARS} | North | {NORTH} | East | South | {SOUTH}",
    "headings with a unit": (
        f"{YEARS},unit | North,,,,kg | jam,1,2,3,kg | tea,4,5,6,kg | ,,,,kg | "
        "South,,,,kg | jam,7,8,9,kg | tea,3,2,1,kg"
    ),
    "a heading above the header": f"North | {YEARS} | {NORTH} | South | {SOUTH}",
    "a note within a section": (
        f"{YEARS} | North | {NORTH} | South | jam,7,8,9 | See below. | tea,3,2,1"
    ),
    "a remark in each section": (
        f"{YEARS} | North | {NORTH} | South | {SOUTH}".replace("tea", "of which: | tea")
    ),
    "headings above times": (
        "year,jam,tea | North | 2020,1,4 | 2021,2,5 | 2022,3,6 | "
        "South | 2020,7,3 | 2021,8,2 | 2022,9,1"
    ),
    "a label given once": ONCE,
    "a label given once, and a total": f"{ONCE} | ,Total,15,17,19",
    "a year given once, with subtotals": (
        "year,area,jam,tea | 2020,North,1,4 | ,South,7,3 | 2020 Total,,8,7 | 2021,North,2,5 | "
        ",South,8,2 | 2021 Total,,10,7 | 2022,North,3,6 | ,South,9,1 | 2022 Total,,12,7"
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_two_areas_and_two_items(tmp_path, name):
    found = load(tmp_path, SAME[name])
    assert series_of(found) == BOTH
    assert times_of(found) == [2020, 2021, 2022]


def test_an_item_with_no_values_heads_nothing(tmp_path):
    text = f"{YEARS} | North,,, | {NORTH} | South,,, | jam,,, | tea,3,2,1"
    assert series_of(load(tmp_path, text)) == {k: v for k, v in BOTH.items() if k != "South jam"}


def test_a_label_that_is_not_needed_is_not_filled_down(tmp_path):
    text = f"brand,{YEARS} | Acme,cola,1,2,3 | ,figs,4,5,6 | Zest,cola,7,8,9 | ,nuts,3,2,1"
    assert set(series_of(load(tmp_path, text))) == {"Acme / cola", "figs", "Zest / cola", "nuts"}


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("year,month", ["2019,Nov", ",Dec", "2020,Jan", ",Feb", ",Mar"]),
        ("month", ["2019 Nov", "Dec", "2020 Jan", "Feb", "Mar"]),
        ("month", ["2019 Nov", "Dec", "Jan", "Feb", "Mar"]),
        ("month", ["2019\nNov", "Dec", "2020\nJan", "Feb", "Mar"]),
    ],
)
def test_a_year_by_its_first_month(tmp_path, header, times):
    found = load(tmp_path, vector(f"{header},a", times))
    assert series_of(found) == {"a": rising(5)}
    assert times_of(found) == dates("2019-11-01", 5, "MS")


@pytest.mark.parametrize(
    "text",
    [
        "year,year,a,b | 2020,all,1.5,4 | 2021,all,2.5,5 | 2022,all,3.5,6",
        "year,a,flag,b,flag | 2020,1.5,p,4, | 2021,2.5,,5,e | 2022,3.5,,6,",
        "year,a,year,b | 2020,1.5,2020,4 | 2021,2.5,2021,5 | 2022,3.5,2022,6",
        "year,a,b | 2020,1.5,4 | 2021,2.5,5 | 2022,3.5,6,provisional",
        "year,a,b | 2020,1.5,4,final | 2021,2.5,5,final | 2022,3.5,6,provisional",
        "year    a  b | 2020  1.5  4 | 2021  2.5  5 | 2022  3.5  6  Provisional estimate",
        "year,a,b,, | 2020,1.5,4,mean,2.5 | 2021,2.5,5,, | 2022,3.5,6,,",
        "year,a,b | 2020,1.5,4 | 2021 1/,2.5,5 | 2022 (2),3.5,6",
    ],
)
def test_repeated_names_and_remarks(tmp_path, text):
    found = load(tmp_path, text)
    assert series_of(found) == {"a": [1.5, 2.5, 3.5], "b": [4, 5, 6]}
    assert times_of(found) == [2020, 2021, 2022]


def test_files_named_by_their_year_add_no_series(tmp_path):
    files = {f"{y}.csv": f"month,a | {y}-01,1.5 | {y}-07,2.5" for y in (2021, 2022)}
    assert series_of(load(tmp_path, files)) == {"a": [1.5, 2.5] * 2}


def test_a_last_label_keeps_its_comma(tmp_path):
    lines = [f"{y},{v},{x}" for y in (2020, 2021) for v, x in enumerate(["Oslo", "Rome, GA"], 1)]
    found = load(tmp_path, "\n".join(["year,v,city", *lines, "2020,3,Rome, NY", "2021,3,Rome, NY"]))
    assert series_of(found) == {"Oslo v": [1, 1], "Rome, GA v": [2, 2], "Rome, NY v": [3, 3]}


def test_a_label_given_once_in_a_long_file(tmp_path):
    days = dates("2010-01-01", 2000, "D")
    lines = [
        f"{x:%F},{site * (x == days[0])},{v}" for v, site in ((1.5, "A"), (2.5, "B")) for x in days
    ]
    found = load(tmp_path, "\n".join(["date,site,v", *lines]))
    assert series_of(found) == {"A v": [1.5] * 2000, "B v": [2.5] * 2000}
