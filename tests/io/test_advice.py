"""The first options that a refusal names read the file, as a user would type them."""

import ast
import re
from itertools import product

import pytest

from small_tables import load, rising, series_of, vector

OPTION = r'(\w+)=("[^"]*"|\[[^]]*\]|True|False|\d+)'
DAYS = [f"2024-01-{day:02}" for day in range(1, 9)]
TWO_SHOPS = " | ".join(f"{day},{shop}" for day in DAYS[:2] for shop in ("A,1", "B,2"))
FISCAL = [f"{2022 + k // 12},{(k + 6) % 12 + 1}" for k in range(24)]

CASES = {
    "a word among numbers": (
        "date,a | 2024-01-01,1 | 2024-01-02,<5 | 2024-01-03,3",
        {"a": [1, None, 3]},
    ),
    "day or month": ("date,a | 01/02/2024,1 | 02/02/2024,2 | 04/02/2024,3", {"a": [1, 2, None, 3]}),
    "the decimal mark": ("date;a | 2024-01-01;1,500 | 2024-01-02;2,500", {"a": [1500, 2500]}),
    "a line cut short": (
        "date,a,b | 2024-01-01,1,2 | 2024-01-02,3 | 2024-01-03,5,6 | 2024-01-04,7,8",
        {"a": [1, None, 5, 7], "b": [2, None, 6, 8]},
    ),
    "a remark for a date": (
        vector("date,a", DAYS).replace("\n2024-01-04", "\nnew gauge,\n2024-01-04"),
        {"a": rising(8)},
    ),
    "lines that come twice": (
        f"date,shop,v | {TWO_SHOPS} | {TWO_SHOPS}",
        {"A v": [1, 1], "B v": [2, 2]},
    ),
    "two series of one name": (
        "date,a,a | 2024-01-01,1,2 | 2024-01-02,3,4",
        {"a": [1, 3], "a.1": [2, 4]},
    ),
    "tables side by side": (
        "date,a,date,b | 2024-01-01,1,2024-01-02,2 | 2024-01-02,3,2024-01-03,4",
        {"a": [1, 3]},
    ),
    "a year from July": (vector("year,month,a", FISCAL), {"a": rising(24)}),
    "periods of no calendar": (
        vector("week,a", [f"FY24 W{week:02}" for week in range(1, 7)]),
        {"a": rising(6)},
    ),
    "a label that some series lack": (
        "date,size,item,v | "
        + " | ".join(f"{day},{x}" for day in DAYS[:3] for x in ("S,tea,1", ",bun,2", "L,tea,3")),
        {"bun v": [2] * 3, "L / tea v": [3] * 3, "S / tea v": [1] * 3},
    ),
    "days of no month": (
        "shop,1,2,3,4,5,6,7 | A,5,3,8,1,9,2,4 | B,6,4,9,2,1,3,5",
        {"A": [5, 3, 8, 1, 9, 2, 4], "B": [6, 4, 9, 2, 1, 3, 5]},
    ),
    "sensors that report at any time": (
        "time,sensor,v | "
        + " | ".join(
            f"{day} 0{k}:{7 * (k + n) % 53:02},{sensor},{level + n}"
            for n, day in enumerate(DAYS[:5])
            for k, (sensor, level) in enumerate([("wind", 10.5), ("heat", 20.5)])
        ),
        {"wind v": rising(5), "heat v": [x + 10 for x in rising(5)]},
    ),
    "a table of other things above": (
        "site,lat,lon,zone | 7,1.5,2.5,0 | " + vector("date,a", DAYS),
        {"a": rising(8)},
    ),
    "a title that passes for the header": (
        "Output, all kinds | Updated,2024-03-18 |  | area,2020,2021,2022,2023 | A,1.5,2.5,3.5,4.5",
        {"": [1.5, 2.5, 3.5, 4.5]},
    ),
    "a later file that corrects an earlier": (
        {
            "a.csv": vector("date,a", DAYS[:5]),
            "b.csv": "date,a | 2024-01-05,1.5 | 2024-01-06,2.5 | 2024-01-07,3.5",
        },
        {"a": [*rising(4), 1.5, 2.5, 3.5]},
    ),
    "a quote that is left open": (
        vector("date,a", DAYS).replace("2024-01-03", '"2024-01-03'),
        {"a": [10.5, 11.5, None, *rising(8)[3:]]},
    ),
    "months across that run over New Year": (
        "year,Nov,Dec,Jan | 2020,1,2,3 | 2021,4,5,6",
        {"Nov": [1, 4], "Dec": [2, 5], "Jan": [3, 6]},
    ),
    "days of no year": (
        vector("month,day,hour,a", map(",".join, product("12", "12", "01"))),
        {"a": rising(8)},
    ),
    "irregular times": (
        "date,a | 2024-01-01 08:13,1 | 2024-01-02 09:40,2 | 2024-01-03 07:05,3",
        {"a": [1, 2, 3]},
    ),
}


def refusal(folder, text):
    with pytest.raises(ValueError, match="give") as caught:
        load(folder, text)
    return str(caught.value)


def first_advice(message):
    run = re.search(rf"{OPTION}( {OPTION})*", message)[0]
    return {name: ast.literal_eval(value) for name, value in re.findall(OPTION, run)}


@pytest.mark.filterwarnings("ignore::matdecorr.exceptions.ReadingWarning")
@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_reads_the_file(tmp_path, name):
    text, expected = CASES[name]
    advice = first_advice(refusal(tmp_path, text))
    assert series_of(load(tmp_path, text, **advice)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "item,2020,2021,2022 | tea,1,2,3 | jam,4,5,6 | tea,7,8,9 | jam,2,4,6",
        "year,item,v | "
        + " | ".join(f"{2020 + k % 3},{'tea' if k // 3 % 2 else 'jam'},{k}.5" for k in range(12)),
        "item,2020,2021,2022 | tea,1,2,3 | jam,4,5,6 | oil,7,8,9 | jam,2,4,6",
        "year,item,v | "
        + " | ".join(
            f"{2010 + year},{item},{k}{year}.5"
            for k, item in enumerate(["tea", "jam", "oil", "jam"])
            for year in range(0, 8, 1 + (k == 3))
        ),
    ],
    ids=["across", "down", "one name", "with absent lines"],
)
def test_series_that_share_a_label_are_kept_apart(tmp_path, text):
    message = refusal(tmp_path, text)
    assert "aggregate" not in message
    assert len(series_of(load(tmp_path, text, **first_advice(message)))) == 4


def test_the_sales_of_one_day_are_added_within_their_shop(tmp_path):
    sales = [(1, "A", 1), (1, "A", 2), (1, "B", 4), (2, "A", 8), (2, "B", 3), (2, "B", 5)]
    text = " | ".join(["date,shop,v", *(f"2024-01-0{day},{x},{v}.5" for day, x, v in sales)])
    advice = first_advice(refusal(tmp_path, text))
    assert advice["aggregate"] == "sum"
    assert series_of(load(tmp_path, text, **advice)) == {"A v": [4, 8.5], "B v": [4.5, 9]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,a | 2024-01-01,900 | 2024-01-02,1,234 kg | 2024-01-03,800", "has 3 fields"),
        (
            "date,a,b | 2024-01-01,1,2 | 2024-01-02,3,4 | date,b,a | 2024-01-03,6,5",
            "change their order",
        ),
        ("day,time,a | 346,2340,1.5 | 346,2350,2.5 | 347,0,3.5 | 347,10,4.5", "could be the time"),
    ],
)
def test_what_would_give_other_numbers_is_refused(tmp_path, text, cause):
    assert cause in refusal(tmp_path, text)


def test_a_quote_left_open_between_spaces_swallows_no_lines(tmp_path):
    text = 'year a b | 2020 1 2 | 2021 3 4 | 2022 5 6 | "2023 7 8 | 2024 9 1 | 2025 2 3'
    assert "line 5" in refusal(tmp_path, text)


@pytest.mark.parametrize("name", ["Sales, | 2015", "Index, | 2015 = 100"])
def test_a_name_on_two_lines_is_no_open_quote(tmp_path, name):
    found = load(tmp_path, f'date,"{name}",b,c | 2024-01-01,1,2,3 | 2024-01-02,4,5,6')
    assert series_of(found)[name.replace(" | ", " ")] == [1, 4]
