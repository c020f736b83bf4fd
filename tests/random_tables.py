"""Random series, written in random layouts amid what publishers put around their numbers.

A table is a pivot: each value has keys (the parts of its time, and two labels), some of which run
down the side and the rest across the top. No table is ambiguous to a careful person.
"""

import csv
import io
import math
import re
from dataclasses import dataclass
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import xarray as xr

# Each step's frequency, and its spellings as {column: format}.
STEPS = {
    "year": ("YS", [{"year": "{t:%Y}"}, {"period": "{t:%Y}"}, {"date": "{t:%Y-%m-%d}"}]),
    "quarter": (
        "QS",
        [
            {"quarter": "{t:%Y}Q{t.quarter}"},
            {"period": "{t:%Y} Q{t.quarter}"},
            {"time": "Q{t.quarter} {t:%Y}"},
            {"year": "{t:%Y}", "quarter": "Q{t.quarter}"},
            {"year": "{t:%Y}", "quarter": "{t.quarter}"},
        ],
    ),
    "month": (
        "MS",
        [
            {"month": "{t:%Y-%m}"},
            {"month": "{t:%Y%m}"},
            {"time": "{t:%YM%m}"},
            {"period": "{t:%Y %b}"},
            {"month": "{t:%B %Y}"},
            {"year": "{t:%Y}", "month": "{t:%b}"},
            {"year": "{t:%Y}", "month": "{t:%B}"},
            {"year": "{t:%Y}", "month": "{t.month}"},
        ],
    ),
    "half month": ("SMS", [{"date": "{t:%Y-%m-%d}"}]),
    "week": (
        "W-MON",
        [{"week": "{t:%G-W%V}"}, {"date": "{t:%Y-%m-%d}"}, {"year": "{t:%G}", "week": "{t.week}"}],
    ),
    "day": (
        "D",
        [
            {"date": "{t:%Y-%m-%d}"},
            {"date": "{t:%Y%m%d}"},
            {"day": "{t:%d %b %Y}"},
            {"date": "{t:%d.%m.%Y}"},
            {"date": "{t.month}/{t.day}/{t:%Y}"},
            {"year": "{t:%Y}", "month": "{t.month}", "day": "{t.day}"},
            {"year": "{t:%Y}", "month": "{t.month}", "date": "{t.day}"},
        ],
    ),
    "hour": (
        "h",
        [
            {"time": "{t:%Y-%m-%d %H:%M}"},
            {"timestamp": "{t:%Y-%m-%dT%H:%M:%S}"},
            {"date": "{t:%Y-%m-%d}", "time": "{t:%H:%M}"},
            {"date": "{t:%Y-%m-%d}", "hour": "{t.hour}"},
            {"year": "{t:%Y}", "month": "{t.month}", "day": "{t.day}", "hour": "{t.hour}"},
        ],
    ),
}
LENGTHS = [3, 4, 5, 6, 8, 10, 12, 13, 16, 20, 24, 31, 45, 60]
MONTHS = pd.date_range("2000-01-01", periods=12, freq="MS")
NUMBERS = {
    "counts": lambda rng, shape: rng.integers(20, 90_000, shape),
    "small counts": lambda rng, shape: rng.poisson(1.5, shape),
    "decimals": lambda rng, shape: rng.integers(1, 50_000, shape) / 100,
    "negatives": lambda rng, shape: rng.integers(-300, 300, shape) / 10,
    "near 2000": lambda rng, shape: rng.integers(1960, 2040, shape),
}
ROWS = {
    "region": ["Aland", "Borduria", "Côte Verte", "Dunmark, Rep.", "Elbonia", "New Holt"],
    "geo": ["AT1", "BE2", "CZ0", "DE7", "ES5", "FR1"],
    "store": ["1", "2", "3", "4", "5", "6"],
}
COLS = {
    "item": ["barley", "crude oil", "maize", "rice", "steel", "timber"],
    "series": ["B1G", "D21", "P31", "P51G", "P6", "P7"],
    "dept": ["110", "120", "205", "310", "315", "990"],
}
CODES = [["ALA", "BOR", "CTV", "DUN", "ELB", "NHO"], ["008", "031", "047", "056", "072", "084"]]
# The keys down the side, and those across the top.
LAYOUTS = {
    "a line per value": ("time row col", ""),
    "a line per time and row": ("time row", "col"),
    "a column per cell": ("time", "cell"),
    "two header lines": ("time", "row col"),
    "times across": ("row col", "time"),
    "months across": ("year row col", "month"),
}
TITLES = [
    ["Output by place and product"],
    ["Table 3.1: Deliveries, 2015 = 100"],
    ["Last updated", "2024-03-18"],
    ["Unit:", "tonnes"],
]
FOOTNOTES = [
    ["Source: Office of Invented Statistics"],
    ["Figures are rounded, and may be revised."],
    ["1) Figures before 2005 are estimates."],
    ["2", "Break in the series."],
    ["Extracted on", "18 March 2024"],
]


@dataclass
class Table:
    name: str
    content: bytes
    cube: xr.DataArray
    codes: dict  # What else the file calls a row's label.
    choices: dict


class Draw:
    """Makes random choices, and keeps a record of them."""

    def __init__(self, seed):
        self.rng, self.choices = np.random.default_rng(seed), {}

    def one(self, name, options):
        options = list(options)
        self.choices[name] = options[self.rng.integers(len(options))]
        return self.choices[name]

    def maybe(self, name, chance=0.2):
        if self.rng.random() < chance:
            self.choices[name] = True
        return name in self.choices

    def some(self, options):
        return [options[k] for k in self.rng.permutation(len(options))[: self.rng.integers(1, 4)]]


def table(seed):
    draw = Draw(seed)
    layout = draw.one("layout", LAYOUTS)
    times, spelling = _times(draw, layout)
    cube = _cube(draw, layout, times)
    side, top, codes = _keys(draw, layout, cube, spelling)
    head, body = _pivot(draw, cube, spelling, side, top, codes)
    name, content = _write(draw, _surround(draw, head, body))
    return Table(name, content, cube, codes, draw.choices)


def _times(draw, layout):
    def fits(spelling):
        named_month = spelling.get("month") in ("{t:%b}", "{t:%B}")
        if layout == "times across":  # A header gives no name to a bare number.
            return len(spelling) == 1 or named_month or spelling.get("quarter") == "Q{t.quarter}"
        return named_month or layout != "months across"

    step = draw.one("step", [step for step in STEPS if any(map(fits, STEPS[step][1]))])
    frequency, spellings = STEPS[step]
    spelling = draw.one("spelling", filter(fits, spellings))
    T = draw.one("T", LENGTHS[3:] if step == "half month" else LENGTHS)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=draw.rng.integers(9000))
    if step == "day":
        start = start.replace(day=draw.rng.integers(13, 29))  # Shows which number is the day.
    if step == "hour":
        start += pd.Timedelta(hours=draw.rng.integers(24))
    if step == "year":
        start = pd.Timestamp(draw.rng.integers(2005, 2025) - T, 1, 1)
    return pd.date_range(start, periods=T, freq=frequency), spelling


def _cube(draw, layout, times):
    coords = {"time": times}
    for key, size, pools in [("row", "p", ROWS), ("col", "q", COLS)]:
        n = draw.one(size, [1, 1, 2, 2, 2, 3, 3, 4, 5, 6])
        # Only a named column in which they vary shows that integers are labels.
        integers = n > 1 and key in LAYOUTS[layout][0]
        name = draw.one(key, list(pools)[: 3 if integers else 2])
        coords[name] = pools[name][:n]
    shape = [len(labels) for labels in coords.values()]
    values = NUMBERS[draw.one("numbers", NUMBERS)](draw.rng, shape).astype(float)
    if len(times) >= 8 and draw.maybe("gaps", 0.35):
        inner = values[2:-2]
        is_gap = draw.rng.random(inner.shape) < 0.08
        # With no week 53, nothing would show that the weeks are ISO's.
        is_gap[times[2:-2].isocalendar()["week"].to_numpy(int) == 53] = False
        inner[is_gap] = np.nan
    return xr.DataArray(values, coords, list(coords))


def _keys(draw, layout, cube, spelling):
    """The names of the keys down the side and across the top, and the rows' codes."""
    _, row, col = cube.dims
    time = list(spelling)
    names = {"time": time, "row": [row], "col": [col]}
    side, top = (
        [name for key in keys.split() for name in names.get(key, [key])] for keys in LAYOUTS[layout]
    )
    if draw.maybe("labels before the time", 0.5):
        side.sort(key=lambda name: name in time)
    for name in (row, col):
        if (
            name in side
            and len(side) > 1
            and cube.sizes[name] == 1
            and draw.maybe(f"no {name}", 0.5)
        ):
            side.remove(name)
    codes = {}
    # A lone heading would be a title.
    headings = {"year": len(set(cube.indexes["time"].year)), **cube.sizes}
    if "week" in spelling:
        headings["year"] = cube.indexes["time"].isocalendar()["year"].nunique()
    if len(side) > 1 and side[0] in ("year", "region", "geo", "item") and headings[side[0]] > 1:
        draw.maybe("sections", 0.3)
    columns = side[1:] if "sections" in draw.choices else side
    if "region" in columns and draw.maybe("code beside the name", 0.4):
        pool = draw.one("codes", CODES if cube.sizes[row] > 1 else CODES[:1])
        codes = dict(zip(ROWS[row], pool, strict=True))
        side.insert(side.index(row), "region code")
    return side, top, codes


def _pivot(draw, cube, spelling, side, top, codes):
    """The lines of the header, and those of the data."""
    _, row, col = cube.dims
    joint = draw.one("joint", "._:/") if "cell" in top else ""
    stamps = [{k: form.format(t=t) for k, form in spelling.items()} for t in cube.indexes["time"]]
    rows, cols, values = list(cube.indexes[row]), list(cube.indexes[col]), cube.values.tolist()
    places = list(np.ndindex(cube.shape))
    way = -1 if draw.maybe("newest first", 0.15) else 1
    if side[0] in spelling:
        places.sort(key=lambda at: way * at[0])
    else:
        down = [axis for axis in (1, 2) if cube.dims[axis] in side]
        places.sort(key=lambda at: ([at[axis] for axis in down], way * at[0]))
    cells = {}
    for t, i, j in places:
        a, b = rows[i], cols[j]
        keys = stamps[t] | {row: a, col: b, "region code": codes.get(a), "cell": a + joint + b}
        line = cells.setdefault(tuple(keys[k] for k in side), {})
        line[tuple(keys[k] for k in top)] = values[t][i][j]
    columns = list(next(iter(cells.values())))
    if draw.choices["layout"] == "months across":
        columns = [(spelling["month"].format(t=t),) for t in MONTHS]
    if not top and "gaps" in draw.choices and draw.maybe("no lines for gaps", 0.5):
        cells = {key: line for key, line in cells.items() if not math.isnan(line[()])}
    lines = {key: [line.get(column, "") for column in columns] for key, line in cells.items()}
    return _decorate(draw, side, columns, lines, across=bool(set(top) & set(spelling)))


def _once(keys):
    """Leaves out what each key repeats of the one before, such as the year of `2019 Feb`."""
    shown = [list(key) for key in keys]
    for before, key in zip(keys, shown[1:], strict=False):
        k = 0
        while k < len(key) - 1 and key[k] == before[k]:
            key[k], k = "", k + 1
        if re.match(r"\d{4} ", key[k]) and key[k][:4] == before[k][:4]:
            key[k] = key[k][5:]
    return shown


def _decorate(draw, side, columns, lines, across):
    """Sets out the keys, and adds lines and columns that are no series."""
    rng, keys, sections = draw.rng, list(lines), "sections" in draw.choices
    once = draw.maybe("keys given once")
    if not (once or sections) and draw.maybe("shuffled", 0.1):
        keys = [keys[k] for k in rng.permutation(len(keys))]
    shown = _once(keys) if once else keys
    body = [[*cells[sections:], *lines[key]] for key, cells in zip(keys, shown, strict=True)]
    side = side[sections:]

    if len(columns[0]) == 2 and draw.maybe("upper header given once", 0.6):
        columns = _once(columns)
    *upper, lower = list(zip(*columns, strict=True)) or [["value"]]
    head = [*([""] * len(side) + list(line) for line in upper), [*side, *lower]]
    named = len(upper)
    if draw.maybe("units line", 0.12):
        head.append([""] * len(side) + ["tonnes"] * len(columns))

    def total(cells):
        numbers = [cell for cell in cells if cell != "" and not math.isnan(cell)]
        return round(sum(numbers), 2) if numbers else ""

    def add_column(at, name, cells):
        names = [name if k == named else "" for k in range(len(head))]
        for line, cell in zip(head + body, names + list(cells), strict=True):
            line.insert(len(line) if at is None else at, cell)

    def sparse(*words):
        marked = rng.integers(len(keys), size=1 + len(keys) // 5)
        return [words[k % len(words)] if k in marked else "" for k in range(len(body))]

    if draw.maybe("totals line"):
        sums = [total(column) for column in zip(*lines.values(), strict=True)]
        body.append(["Total", *[""] * (len(side) - 1), *sums])
    if across and draw.maybe("totals column", 0.3):
        add_column(None, "Total", [total(line[len(side) :]) for line in body])
    if not across and draw.maybe("flags column"):
        add_column(None, "flag", sparse("p", "e", "b"))
    if draw.maybe("constant column"):
        add_column(len(side), "source", ["survey"] * len(body))
    if draw.maybe("remarks", 0.15):
        name = draw.one("name of the remarks", ["note", ""])
        add_column(None, name, sparse("Provisional", "revised in 2021", "see note 2"))
    if sections:
        spacer = [[]] if draw.maybe("blank line above each section", 0.4) else []
        for k in reversed(range(len(keys))):
            if k == 0 or keys[k][0] != keys[k - 1][0]:
                body[k:k] = [*spacer, [keys[k][0]]]
    return head, body


def _surround(draw, head, body):
    above = draw.some(TITLES) if draw.maybe("titles", 0.35) else []
    below = draw.some(FOOTNOTES) if draw.maybe("footnotes", 0.35) else []
    if below and draw.maybe("rule", 0.4):
        below.insert(0, ["__________"])
    blank = [[]] if (above or below) and draw.maybe("blank lines", 0.5) else []
    lines = above + blank + head + body + blank + below
    if draw.maybe("lines of one length", 0.5):
        return [line + [""] * (len(head[0]) - len(line)) for line in lines]
    return lines


def _write(draw, lines):
    """The file's name and content."""
    gap = draw.one("gap", ["", "NA", "..", ":"]) if "gaps" in draw.choices else ""
    lines = [
        [gap if isinstance(cell, float) and math.isnan(cell) else cell for cell in line]
        for line in lines
    ]
    if sum(map(len, lines)) < 1000 and draw.maybe("workbook", 0.08):
        book, file = openpyxl.Workbook(), io.BytesIO()
        for line in lines:
            book.active.append([_typed(cell) for cell in line])
        book.save(file)
        return "table.xlsx", file.getvalue()
    separator = draw.one("separator", ",,,;;\t|")
    point = "," if separator != "," and draw.maybe("decimal comma", 0.4) else "."
    quoting = csv.QUOTE_ALL if draw.maybe("all quoted") else csv.QUOTE_MINIMAL
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(
        [cell if isinstance(cell, str) else f"{cell:.12g}".replace(".", point) for cell in line]
        for line in lines
    )
    return "table.tsv" if separator == "\t" else "table.csv", text.getvalue().encode()


def _typed(cell):
    """A cell as a spreadsheet keeps it."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d)?", str(cell)):
        return pd.Timestamp(cell).to_pydatetime()
    if re.fullmatch(r"0|[1-9]\d*", str(cell)):
        return int(cell)
    return None if cell == "" else cell


def fault(table, result):
    """How a result differs from the table's cube, or None.

    The labels may be swapped or joined, a label that never varies may be left out, and series that
    are labelled as a total may be added.
    """
    cube, times = table.cube, result.indexes[result.dims[0]]
    if times.dtype.kind == "i" and times.min() > 1900 and times.max() < 2100:
        times = pd.to_datetime(times.astype(str), format="%Y")
    if list(times) != list(cube.indexes["time"]):
        return f"{len(times)} times from {times[0]} to {times[-1]}"
    found = [(_words(f"{a} {b}"), series) for a, b, series in _series(result)]
    found = [(words, series) for words, series in found if "Total" not in words]
    _, p, q = cube.shape
    if len(found) != p * q:
        return f"{len(found)} series: {[result[dim].values.tolist() for dim in result.dims[1:]]}"
    for a, b, series in _series(cube):
        matches = [
            values
            for words, values in found
            if p == 1 or _words(a) <= words or table.codes.get(a) in words
            if q == 1 or _words(b) <= words
        ]
        if len(matches) != 1:
            return f"{len(matches)} series are labelled {a} and {b}"
        if not np.allclose(matches[0], series, rtol=1e-12, atol=0, equal_nan=True):
            return f"other numbers for {a} and {b}"
    return None


def _words(label):
    return set(re.findall(r"[^\W_]+", label))


def _series(array):
    rows, cols = (array[dim].values for dim in array.dims[1:])
    for (i, a), (j, b) in product(enumerate(rows), enumerate(cols)):
        yield str(a), str(b), array.values[:, i, j]
