"""A file as people save it reads like the clean one, or is refused with the cause."""

import bz2
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from matdecorr.exceptions import ReadingWarning, SkippedWarning
from matdecorr.io.reading import Options, from_table, read, read_files
from matdecorr.runtime.wording import spelled

HEADER = "date,site,rain,wind\n"
BODY = """\
2024-01-30,Köln,1234.5,-2
2024-01-30,NA,0.25,
2024-01-31,Köln,3,4.5
2024-01-31,NA,5,6
2024-02-01,Köln,7,8
2024-02-01,NA,9,10
"""
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


@pytest.fixture
def times(load):
    def times(texts, name="date", **options):
        lines = "".join(f"{text};{i}.5\n" for i, text in enumerate(texts))
        found = load(f"{name};x\n{lines}", **options)
        return list(found.indexes[found.dims[0]])

    return times


def test_the_clean_file(load):
    found = load(CLEAN)
    assert list(found.site) == ["Köln", "NA"]
    np.testing.assert_array_equal(found[0], [[1234.5, -2], [0.25, np.nan]])


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "one legacy byte": CLEAN.encode().replace("ö".encode(), b"\xf6", 1),
    "separate accent": CLEAN.replace("ö", "o\u0308", 1),
    "old Mac": CLEAN.replace("\n", "\r"),
    "blank lines": CLEAN.replace("\n", "\r\n \r\n") + ",,,\n",
    "spaces": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"$1,234.50"'),
    **{sign: CLEAN.replace(",-2", f",{sign}") for sign in ("−2", "(2)", "2-", "-2e0")},
    **{word: CLEAN.replace(",\n", f",{word}\n") for word in ("NA", "n/a", "#N/A", "NULL", "..")},
    "title": "Weather, by site\n\n" + CLEAN,
    "padded details": "Exported,2024-03-01,,\n2024-03-01,,,\nLines,6,,\n" + CLEAN,
    "group names": ",,Readings,\n" + CLEAN,
    "units": HEADER + ",,mm,m/s\n" + BODY,
    "total": CLEAN + "Total,,1258.75,26.5\nSource: a survey\n",
    "repeated header": CLEAN.replace("2024-01-31", HEADER + "2024-01-31", 1),
    "unsorted": HEADER + "".join(BODY.splitlines(keepends=True)[::-1]),
    "row names of R": HEADER + "".join(f"{i},{x}\n" for i, x in enumerate(BODY.split(), 1)),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(load, name):
    assert load(SAME[name]).identical(load(CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",4.5", ",about 4", "'about 4' in column 'wind' at line 4"),
        ("1234.5", "<5", "'<5' in column 'rain' at line 2"),
        (",4.5", ",4_5", "not a number"),
        (",4.5", ",4²", "not a number"),
        (",4.5", ",inf", "infinite at line 4"),
        (",4.5", ',"4,5"', "decimal marks are mixed"),
        (",4.5", ",4,5", "line 4 .* has 5 fields"),
        ("9,10\n", "9", "line 7 .* has 3 fields"),
        ("2024-02-01,NA,9,10\n", "2024-0", "line 7 .* has 1 fields"),
        ("31,Köln", '31,"Köln', "line 4 .* opens a quote"),
        ("31,Köln", "31,KÖLN", "look like one label"),
        ("31,Köln", "31,", "line 4 .* has no 'site'"),
        ("2024-01-30,K", ",K", "line 2 .* has no 'date'"),
        ("2024-01-30,K", "soon,K", "'soon' at line 2 .* is not a date"),
        ("2024-02-01,N", ",N", "line 7 .* has no 'date'"),
        ("2024-02-01,N", "2024-02-30,N", "'2024-02-30' at line 7 .* is not a date"),
        ("2024-02-01,N", "2042-02-01,N", "nothing between"),
        ("wind", "rain", "more than one column named 'rain'"),
        (BODY, "", "no lines of numbers"),
    ],
)
def test_damage_is_refused(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("label", "page"), [("Омск", "cp1251"), ("北京", "gbk"), ("東京", "cp932"), ("Łódź", "cp1250")]
)
def test_other_code_pages_are_shown_not_guessed(load, label, page):
    content = CLEAN.replace("Köln", label).encode(page)
    with pytest.raises(ValueError, match=rf"encoding=.*{page} '{label}'"):
        load(content)
    assert label in load(content, encoding=page).site


def test_a_doubtful_decimal_mark_is_asked_for(load):
    content = "t;x\n1;1.234\n2;567\n"
    with pytest.raises(ValueError, match=r"decimal="):
        load(content)
    assert load(content, decimal=",")[0] == 1234
    assert load(content, decimal=".")[0] == 1.234


def test_own_marks_for_gaps(load, capsys):
    content = CLEAN.replace(",\n", ",-999\n")
    assert load(content).min() == -999
    assert "missing=" in capsys.readouterr().err
    assert load(content, missing=-999).identical(load(CLEAN))
    assert load(CLEAN.replace(",\n", ",off\n"), missing="-999,off").identical(load(CLEAN))


def test_codes_keep_their_zeros(load):
    assert list(load(CLEAN.replace("Köln", "010").replace("NA", "007")).site) == ["007", "010"]


@pytest.mark.parametrize(
    ("header", "labels"), [("", ["1", "2"]), ("0,1\n", ["0", "1"]), ("# a,b\n", ["a", "b"])]
)
def test_plain_numbers_are_a_step_per_line(load, header, labels):
    found = load(header + "0.5,1\n0.25,3\n2,7\n")
    np.testing.assert_array_equal(found[:, 0], [[0.5, 1], [0.25, 3], [2, 7]])
    assert list(found.column) == labels


@pytest.mark.parametrize("time", ["date", "t"])
def test_names_that_are_numbers(load, time):
    first, second = ("2024-01-01", "2024-01-02") if time == "date" else (1, 2)
    found = load(f"{time},10,20\n{first},1,2\n{second},3,4\n")
    assert (found.shape, list(found.column)) == ((2, 1, 2), ["10", "20"])
    found = load(f"{time},a,a,b,b\n,1,2,1,2\n{first},1,2,3,4\n{second},5,6,7,8\n")
    np.testing.assert_array_equal(found, np.arange(1, 9).reshape(2, 2, 2))


@pytest.mark.parametrize(
    ("content", "shape"),
    [
        ("date,a,b\n2024-01-01,1,\n2024-01-02,2,3\n2024-01-03,,\n2024-01-04,,\n", (4, 1, 2)),
        ("date,a,b,c\nJan 2024,1,2,3\nFeb 2024,1,2,3\nMar 2024,3,,\n", (3, 1, 3)),
        ("t,a,b,c\n-3,1,2,3\n-2,1,2,3\n-1,4,,\n", (3, 1, 3)),
        ("year,a,b\n2001,1,2\n2002,1,2\n2003,1,2\nTotal,3,6\n", (3, 1, 2)),
        ("t,a,b\n-,-,-\n1,2,3\n2,4,5\n", (2, 1, 2)),
        ("a,b\nNA,NA\n1.5,3\n2.5,4\n9,1\nNA,NA\n", (5, 1, 2)),
        ("NA,2\n1.5,3\n2.5,4\n9,1\n", (4, 1, 2)),
        ("x\n1,5\n2\n7,1\n", (3, 1, 1)),
        ("t,code,x\n1,NA,1\n1,007,2\n# pause\n2,NA,3\n2,007,4\n", (2, 2, 1)),
    ],
)
def test_odd_lines_of_data_are_not_taken_for_titles_or_notes(load, content, shape):
    assert load(content).shape == shape


def test_a_total_that_recurs_is_a_label(load):
    found = load("site,year,a,b\nA,2001,1,2\nTotal,2001,1,2\nA,2002,1,2\nTotal,2002,3,\n")
    assert found.loc[2002, "Total", "a"] == 3


def test_a_blank_line_without_times_could_be_a_gap(load):
    with pytest.raises(ValueError, match="blank before line 4"):
        load("x\n1.5\n\n7\n3\n")


DAYS = pd.date_range("2023-12-25", periods=25)
HOURS = pd.date_range("2024-01-12 09:00", periods=30, freq="h")
MONTHS = pd.date_range("1967-01-01", periods=40, freq="MS")
QUARTERS = pd.date_range("2019-01-01", periods=9, freq="QS")
WEEKS = pd.date_range("2020-11-02", periods=14, freq="W-MON")


@pytest.mark.parametrize(
    ("expected", "form"),
    [
        *[(DAYS, form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d")],
        *[(DAYS, form) for form in ("%d-%b-%y", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日")],
        *[(HOURS, form) for form in ("%Y-%m-%dT%H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y%m%d%H")],
        *[(MONTHS, form) for form in ("%Y-%m", "%Y%m", "%YM%m", "%Y.%m", "%m.%Y", "%m/%Y")],
        *[(MONTHS, form) for form in ("%b-%y", "%Y %b", "%d/%m/%Y", "%m/%d/%Y")],
        *[(WEEKS, form) for form in ("%G-W%V", "%G%V")],
    ],
)
def test_spellings_of_dates(times, expected, form):
    assert times([time.strftime(form) for time in expected]) == list(expected)


@pytest.mark.parametrize("form", ["{0}Q{1}", "{0}-Q{1}", "Q{1} {0}", "{0}{1}", "{0}.{1}"])
def test_spellings_of_quarters(times, form):
    assert times([form.format(t.year, t.quarter) for t in QUARTERS]) == list(QUARTERS)


@pytest.mark.parametrize(
    ("name", "expected", "form"),
    [
        ("year;month;day;hour", HOURS, "%Y;%m;%d;%H"),
        ("Date;Time", HOURS, "%d.%m.%Y;%H:%M"),
        ("date;hour", HOURS, "%Y%m%d;%H"),
        ("year;month", MONTHS, "%Y;%B"),
        ("year;week", WEEKS, "%G;%V"),
        ("year;day", DAYS, "%Y;%j"),
    ],
)
def test_time_in_several_columns(times, name, expected, form):
    assert times(expected.strftime(form), name) == list(expected)


def test_parts_in_another_language_are_taken_in_order(times):
    texts = HOURS.strftime("%Y;%m;%d;%H")
    assert times(texts, "an;mois;jour;heure", time="an,mois,jour,heure") == list(HOURS)


def test_numbers_as_times(times):
    assert times(range(45285, 45310)) == list(DAYS)
    assert times(HOURS.as_unit("s").asi8, "timestamp") == list(HOURS)
    assert times([1990, 1995, 2005], "year") == [1990, 1995, 2000, 2005]
    assert times(["2009-10", "2010-11", "2011-12"], "year") == [2009, 2010, 2011]
    assert times(["998", "999", "1.000"], "t") == [998, 999, 1000]
    assert times(["0,5", "1", "1,5"], "t") == [0.5, 1, 1.5]
    assert times(["196.712", "196.801"]) == list(MONTHS[11:13])


def test_day_or_month_first_is_asked_for(times):
    texts = ["01/02/2024", "01/03/2024", "01/04/2024"]
    with pytest.raises(ValueError, match="01 February 2024 or 02 January 2024; give dayfirst="):
        times(texts)
    assert times(texts, dayfirst=True)[-1] == pd.Timestamp("2024-04-01")
    assert times(texts, dayfirst=False)[-1] == pd.Timestamp("2024-01-04")
    with pytest.raises(ValueError, match="is not a date like"):
        times(["13/01/2024", "01/14/2024"])
    with pytest.raises(ValueError, match="a day or a year"):
        times(["Jan-01", "Jan-02", "Jan-03"])


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
def test_clock_changes(times, start):
    hours = pd.date_range(start, periods=70, freq="h", tz="Europe/Berlin")
    days = list(pd.date_range(start, periods=3))
    assert times(hours) == list(hours)
    # The 70 hours end at 20:00 or 22:00 of the third day.
    with pytest.warns(ReadingWarning) if hours[-1].hour == 20 else nullcontext():
        assert times(hours, resample="day") == days
    assert times(hours[hours.hour == 0]) == days
    found = from_table(pd.DataFrame({"x": 1.0}, hours.delete(5)))
    assert list(found.indexes["time"]) == list(hours)
    assert str(found.indexes["time"].tz) == "Europe/Berlin"


def test_periods_stay_periods():
    periods = pd.period_range("2020Q1", periods=6, freq="Q")
    assert from_table(pd.DataFrame({"x": 1.0}, periods.delete(2))).indexes["time"].equals(periods)


def test_irregular_times_suggest_resampling(times):
    texts = ["2024-01-01 08:13", "2024-01-02 09:40", "2024-01-03 07:05"]
    with pytest.raises(ValueError, match=r"irregular.*resample="):
        times(texts)
    assert times(texts, resample="D") == list(pd.date_range("2024-01-01", periods=3))


@settings(
    max_examples=150, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.text(',;"\n\t -.:0129aé', max_size=5))
def test_any_edit_is_read_or_refused_in_our_own_words(load, start, length, insert):
    try:
        outcome = load(CLEAN[:start] + insert + CLEAN[start + length :], quiet=True).ndim == 3
    except ValueError as error:
        outcome = re.search(r"data\.csv|\w=", str(error))
    assert outcome


def test_a_gap_marker_with_a_decimal_comma_erases_no_other_number(tmp_path):
    path = tmp_path / "rain.csv"
    path.write_text("date;rain\n2024-01-01;9,0\n2024-01-02;-999,9\n2024-01-03;2,5\n")
    with pytest.raises(ValueError, match=r"one number or two; write one as -999\.9"):
        read(path, missing="-999,9")
    for missing in ("-999.9", ["-999,9"]):
        np.testing.assert_array_equal(read(path, missing=missing).values.ravel(), [9, np.nan, 2.5])


def test_bzip2_at_any_level(tmp_path):
    path = tmp_path / "weather.csv.bz2"
    path.write_bytes(bz2.compress((HEADER + BODY).encode(), 5))
    assert read(path).shape == (3, 2, 2)


def test_files_left_out_of_a_folder_are_named(tmp_path):
    for name in ("north.csv", "south.csv", "west.txt", "map.png"):
        (tmp_path / name).write_text("date,rain,wind\n2024-01-01,1,2\n2024-01-02,3,4\n")
    with pytest.warns(SkippedWarning, match=r"Left out of .*: 'west.txt'\. If"):
        assert read(tmp_path).shape == (2, 2, 2)


def test_notes_are_data_and_name_options_in_the_callers_spelling(tmp_path, capsys):
    path = tmp_path / "data.csv"
    path.write_text("t,x\n1,2.5\n2,-999\n3,4\n5,1\n")
    with spelled(lambda name, value: f"--{name}"):
        reading = read_files([path], Options())
    notes = {note.kind: note for note in reading.notes}
    assert notes["absent_times"].facts == {"count": 1, "total": 5, "first": 4}
    assert str(notes["sentinel"]).endswith("give it as --missing")
    assert reading.has_times
    assert capsys.readouterr().err == ""
