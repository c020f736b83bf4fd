"""Tables with a line for each series, and the times across the header."""

import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from exports import (
    CODES,
    DAYS,
    ITEMS,
    MONTHS,
    NAMES,
    QUARTERS,
    VALUES,
    YEARS,
    T,
    across,
    assert_holds,
    load,
)
from matdecorr.exceptions import ReadingWarning, SkippedWarning
from matdecorr.io.reading import from_table, read

PLAIN = across("country,item", "{time}", "{name},{item}")
STEPS = range(T)


@pytest.mark.parametrize(
    ("stamp", "times"),
    [
        *[(form, YEARS) for form in ("{time}", "{time} [YR{time}]", "X{time}", "Y{time}")],
        *[(form, YEARS) for form in ("FY{time}", "{time}.0", "{time}{flag}", "{time} (est.)")],
        *[(form, YEARS) for form in ("{time}*", "pop_{time}", "{time} sales", "CO2 {time}")],
        *[(f"{{time:{form}}}", MONTHS) for form in ("%Y-%m", "%Y%m", "%YM%m", "%b-%y", "%b %Y")],
        *[(f"{{time:{form}}}", DAYS) for form in ("%m/%d/%y", "%Y%m%d", "X%m.%d.%y", "%F %T")],
        ("{time:%Y}Q{q} [YR{time:%Y}Q{q}]", QUARTERS),
        ("Q{q} {time:%Y}", QUARTERS),
        *[(form, STEPS) for form in ("d_{t}", "Week {t}", "period{t}")],
    ],
)
@pytest.mark.parametrize("side", ["{name},{item}", "{i},{j}"])
def test_spellings_of_the_header(tmp_path, stamp, times, side):
    assert_holds(load(tmp_path, across("store,item", stamp, side, times)), times)


@pytest.mark.parametrize(
    ("corner", "side"),
    [
        ("age", "{i}"),
        ("", "{i}"),
        ("", "{name}"),
        ("Year", "{name}"),
        ("id", "200{i}"),
        ("depth", "{i}.5"),
        (",name", "{i},{name}"),
        ("name,lat,long,size", "{name},4{i}.5,1{i}.25,{i}000"),
        ("name,last update", "{name},2024-0{i}1-15"),
        ("name,unit,scale,base year", "{name},percent,1,201{i}"),
        ("province,country,lat", ",{name},{i}.5"),
    ],
)
def test_one_label_down_the_side(tmp_path, corner, side):
    side = side.replace("0{i}1", "1{i}")
    assert_holds(load(tmp_path, across(corner, "{time}", side, cols=1)), cols=1)


BANK = across(
    '"Country Name","Country Code","Indicator Name","Indicator Code"',
    '"{time}"',
    '"{name}","{code}","{item}, total (%)","X.{j}"',
    cell='"{v}"',
    end=",",
)
BANK = '"Data Source","Some Indicators",\n\n"Last Updated Date","2024-06-28",\n\n' + BANK
EXPORTS = {
    "titles, codes and a last separator": BANK,
    "footers": PLAIN + ",,\n,,\nData from database: X,,\nLast Updated: 06/28/2024,,\n",
    "numbered footnotes": PLAIN + "\n1,Provisional figures only\nSource: survey, 2020\n",
    "more footnotes than lines": PLAIN
    + "\nFootnotes:\n"
    + "".join(f"{i},Note\n" for i in range(9)),
    "a total without its second label": PLAIN + "Total," + ",1" * T + "\n",
    "a second table": PLAIN + "\nChange on the year\n" + PLAIN.replace(".", ""),
    "labels in one cell, and flags": across(
        "freq,geo,unit,item\\TIME_PERIOD",
        "{time} ",
        "A,{code},PC,{item}",
        cell="{v} {flag}",
        sep="\t",
    ),
    "columns of flags": across("area,item", "Y{time},Y{time}F", "{name},{item}", cell="{v},A"),
    "nameless columns of flags": across("TIME,", "{time},", "{name},{item}", cell="{v},{flag}"),
    "an identifier of both labels": across(
        "id,store,state,item", "{time}", "{item}_{code},{code},XX,{item}"
    ),
    "notes on the right": across("a,b", "{time}", "{name},{item}", end=",1.5").replace(
        "2018,1.5", "2018,Average"
    ),
    "empty years at both ends": across(
        "a,b,1993,1994", "{time}", "{name},{item},,..", end=","
    ).replace("2018,", "2018,2019"),
    "units": PLAIN.replace("\n", "\n-,-" + ",-" * T + "\n", 1),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaces": "Table 1, final\n" + PLAIN.replace(",", "  "),
    "a column for each item and year": across(
        "country", "cost_{time},rent_{time}", "{name}", cols=1, cell="{a},{b}"
    ),
    "items under merged years": across("", "{time},", "", rows=0)
    + across("country", "cost,rent", "{name}", cols=1, cell="{a},{b}"),
    "items above the years": across("", "cost,rent", "", rows=0)
    + across("country", "{time},{time}", "{name}", cols=1, cell="{a},{b}"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(tmp_path, name):
    with pytest.warns(ReadingWarning) if name == "a second table" else nullcontext():
        assert_holds(load(tmp_path, EXPORTS[name]))


def test_the_newest_time_may_come_first(tmp_path):
    found = load(tmp_path, across("a,b", "{time}", "{name},{item}", YEARS[::-1]))
    np.testing.assert_array_equal(found, VALUES[::-1])


def test_series_with_no_values_keep_their_place(tmp_path):
    empty = "," * T + "\n"
    head, body = PLAIN.split("\n", 1)
    found = load(tmp_path, f"{head}\nAaland,cost{empty}{body}Zembla,rent{empty}")
    assert list(found.country) == ["Aaland", *NAMES, "Zembla"]
    assert_holds(found[:, 1:-1])


def test_years_among_their_quarters_are_left_out(tmp_path):
    text = across("a,b,2015,2016", "{time:%Y}Q{q}", "{name},{item},1,2", QUARTERS)
    assert_holds(load(tmp_path, text), QUARTERS)


def test_nested_labels_are_joined(tmp_path):
    text = "province,country,2020,2021,2022\n,A,1,2,3\nNorth,B,4,5,6\nSouth,B,7,8,9\n,C,1,1,1\n"
    found = load(tmp_path, text)
    assert list(found["province / country"]) == ["A", "C", "North / B", "South / B"]


@pytest.mark.parametrize("labelled", [False, True])
def test_months_across_and_years_down(tmp_path, labelled):
    header = "site," * labelled + "Year," + ",".join(MONTHS[:12].strftime("%b")) + ",Annual\n"
    body = [
        f"{NAMES[i]}," * labelled
        + f"{2019 + y},{','.join(map(str, VALUES[12 * y :, i, 0][:12]))},1\n"
        for i in range(1 + 2 * labelled)
        for y in range(2)
    ]
    body.append("Aland," * labelled + "2021" + ",***" * 13 + "\n")
    assert_holds(load(tmp_path, header + "".join(body)), MONTHS, 1 + 2 * labelled, 1)
    assert load(tmp_path, header + "".join(body), time="Year").shape[::2] == (3, 13)


@pytest.mark.parametrize(("corner", "form"), [("month", "%m"), ("", "%B")])
def test_years_across_and_months_down(tmp_path, corner, form):
    body = [f"{MONTHS[t]:{form}},{VALUES[t, 0, 0]},{VALUES[t + 12, 0, 0]}\n" for t in range(12)]
    assert_holds(load(tmp_path, f"{corner},2019,2020\n" + "".join(body)), MONTHS, 1, 1)


def test_months_with_no_year_are_steps(tmp_path):
    found = load(tmp_path, "store,Jan,Feb,Mar,Apr\n1,5,6,7,8\n2,1,2,3,4\n3,0,0,0,9\n")
    np.testing.assert_array_equal(found[:, :, 0].T, [[5, 6, 7, 8], [1, 2, 3, 4], [0, 0, 0, 9]])


@pytest.mark.parametrize(
    "content",
    [
        "date,2001,2002,2003\n2024-01-01,1,2,3\n2024-01-02,4,5,6\n",
        "t,2001,2002,2003\n1,1,2,3\n2,4,5,6\n",
        "year,2001,2002,2003\n1990,1,2,3\n1991,4,5,6\n",
        ",2001,2002,2003\n1990,1,2,3\n1991,4,5,6\n",
        ",2001,2002,2003\n202401,1,2,3\n202402,4,5,6\n",
        ",2001,2001,2001\nday,a,b,c\n1,1,2,3\n2,4,5,6\n",
        "Exported,2024-01-31\nyear,10,20,30\n1990,1,2,3\n1991,4,5,6\n",
        "2001,2002,2003\n1,2,3\n4,5,6\n",
        ",T1,T2,T3\n0,1,2,3\n1,4,5,6\n",
        "d_1,d_2,d_3\n1,2,3\n4,5,6\n",
        "date,GDP_20200130,GDP_20200227,GDP_20200326\n2019-07-01,1,2,3\n2019-10-01,4,5,6\n",
    ],
)
def test_a_time_down_the_side_makes_the_header_labels(tmp_path, content):
    np.testing.assert_array_equal(load(tmp_path, content)[:, 0], [[1, 2, 3], [4, 5, 6]])


def test_whole_numbers_near_2000_are_no_header(tmp_path):
    text = "site,step,a,b\nA,1,1999,2000\nA,2,2001,2003\nA,3,1998,2010\n"
    assert load(tmp_path, text).shape == (3, 1, 2)
    assert load(tmp_path, "1999,2000,2004\n2001,2003,1990\n1998,2010,2011\n").shape == (3, 1, 3)


def test_a_doubtful_table_names_options_that_work(tmp_path):
    text = across("built", "{time}", "199{i}", cols=1)
    with pytest.raises(ValueError, match='give time="built" or rows="built"'):
        load(tmp_path, text)
    assert_holds(load(tmp_path, text, rows="built"), cols=1)
    assert load(tmp_path, text, time="built").shape == (3, 1, T)

    text = across("name", "V{t}", "{name}", cols=1)
    with pytest.raises(ValueError, match="or rows= if the header numbers the times"):
        load(tmp_path, text)
    assert_holds(load(tmp_path, text, rows="name"), STEPS, cols=1)

    text = across("sex,geo,item", "{time}", "F,{name},{item}")
    text += text.split("\n", 1)[1].replace("F,", "M,")
    with pytest.raises(ValueError, match='such as rows="sex" cols="geo,item"'):
        load(tmp_path, text)
    assert load(tmp_path, text, rows="sex", cols="geo,item").shape == (T, 2, 6)
    summed = load(tmp_path, text, rows="geo", cols="item", aggregate="sum")
    np.testing.assert_array_equal(summed, 2 * VALUES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2003", "2030", "2030 .* looks mistyped"),
        ("2003", "20003", "'20003' .* stands among times"),
        ("2003", "2004p", "'2004p', '2004' .* are for one time"),
        ("Cordia,rent", ",", "line 7 .* has no 'country'"),
        ("Cordia,rent", "Cordia,cost", "duplicate lines: line 6 .* and line 7"),
        (str(VALUES[3, 1, 1]), "5 k", "'5 k' in column '1998' at line 5"),
        (f",{VALUES[-1, -1, -1]}\n", "", "line 7 .* has 25 fields"),
    ],
)
def test_damage_is_refused(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, PLAIN.replace(old, new))


def test_lines_without_labels_are_numbered(tmp_path):
    text = "\n".join(line[1:] for line in across("", "{time}", "", cols=1).split("\n"))
    assert_holds(load(tmp_path, text), cols=1)


def test_a_single_new_year(tmp_path):
    found = load(tmp_path, "country,2022\nA,1.5\nB,2.5\n")
    assert (list(found.time), found.values.ravel().tolist()) == ([2022], [1.5, 2.5])


FRAME = pd.DataFrame(
    VALUES.reshape(T, -1).T,
    pd.MultiIndex.from_product([CODES, ITEMS], names=["geo", "item"]),
    YEARS,
)


@pytest.mark.parametrize("times", [YEARS, MONTHS, QUARTERS.to_period("Q")])
def test_frames_and_their_workbooks(tmp_path, times):
    frame = FRAME.set_axis(times, axis=1)
    starts = QUARTERS if isinstance(times, pd.PeriodIndex) else times
    assert_holds(from_table(frame), starts)
    frame.to_excel(tmp_path / "book.xlsx")
    assert_holds(read(tmp_path / "book.xlsx"), starts)
    frame.unstack().to_csv(tmp_path / "levels.csv")
    assert_holds(read(tmp_path / "levels.csv"), starts)


def test_files_are_rows_or_continue_one_another(tmp_path):
    for item in ITEMS:
        FRAME.xs(item, level="item").to_csv(tmp_path / f"{item}.csv")
    assert_holds(read(tmp_path, cols="file"))
    FRAME.iloc[:, :10].to_csv(tmp_path / "cost.csv")
    FRAME.iloc[:, 10:].to_csv(tmp_path / "rent.csv")
    assert_holds(read(tmp_path))


NOTES = {
    "Metadata_Country.csv": "Country Code,Region,Base year\nALA,North,2010\nBOR,South,2015\n",
    "Metadata_Indicator.csv": 'CODE,NOTE\nX.0,"A long note,\nover two lines"\n',
    "readme.txt": "Downloaded on 2024-06-28.\nSee the terms of use.\n",
    "datapackage.json": '{"name": "x"}',
}


def test_an_archive_with_one_table_among_its_notes(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for name, text in {**NOTES, "API.csv": BANK}.items():
            archive.writestr(name, text)
        archive.extractall(tmp_path / "unpacked")
    assert_holds(read(tmp_path / "download.zip"))
    with pytest.warns(SkippedWarning):
        assert_holds(read(tmp_path / "unpacked"))

    with zipfile.ZipFile(tmp_path / "download.zip", "a") as archive:
        archive.writestr("other.csv", "date,x\n2024-01-01,1\n2024-01-02,2\n")
    with pytest.raises(ValueError, match=r"holds 'API.csv', 'other.csv'; give one as sheet="):
        read(tmp_path / "download.zip")
    assert_holds(read(tmp_path / "download.zip", sheet="API.csv"))


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_with_one_table_among_its_notes(tmp_path, suffix):
    with pd.ExcelWriter(tmp_path / f"book.{suffix}") as book:
        about = pd.DataFrame({"code": CODES, "population": [3.5, 1.25, 9.0]})
        about.to_excel(book, sheet_name="About", index=False)
        FRAME.to_excel(book, sheet_name="Data", startrow=3)
    assert_holds(read(tmp_path / f"book.{suffix}"))
