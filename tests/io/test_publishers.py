"""Periods, headers and footers as statistics offices write them, and tables that only look so."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from exports import (
    CODES,
    DAYS,
    HOURS,
    MONTHS,
    QUARTERS,
    VALUES,
    YEARS,
    T,
    across,
    assert_holds,
    lines,
    load,
)
from matdecorr.io.reading import Options, read, read_files

WEEKS = pd.date_range("2020-09-07", periods=T, freq="7D")
TIMES = {
    "trimestres": ("Periodo", "{time:%Y}-T{q}", QUARTERS),
    "kvartaler": ("tid", "{time:%Y}K{q}", QUARTERS),
    "months after MM": ("Perioden", "{time:%YMM%m}", MONTHS),
    "days after D": ("when", "{time:%YM%mD%d}", DAYS),
    "weeks with no W": ("year_week", "{time:%G-%V}", WEEKS),
    "days joined by a hyphen": ("span", "{time:%d/%m/%Y}-{time:%d/%m/%Y}", WEEKS),
    "parts in German": ("Jahr,Monat", "{time:%Y,%m}", MONTHS),
    "parts in Portuguese": ("ano,mes", "{time:%Y,%m}", MONTHS),
    "months by their names": ("time,attribute", "{time:%Y,%B}", MONTHS),
    "unnamed quarters": ("year,", "{time:%Y},Q{q}", QUARTERS),
    "a qualified year": ("Ref year,month", "{time:%Y,%m}", MONTHS),
    "digits and an hour": ("YYYYMMDD,HH", "{time:%Y%m%d,%H}", HOURS),
    "a date beside two clocks": ("Date,Local Time,UTC Time", "{time:%F},{time},{time}", HOURS),
    "a report's year": ("report_year,year,month", "2024,{time:%Y,%m}", MONTHS),
}


@pytest.mark.parametrize("name", TIMES)
def test_spellings_of_the_time(tmp_path, name):
    header, line, times = TIMES[name]
    text = lines(f"site,{header},a,b", "{name}," + line + ",{a},{b}", times, cols=1)
    assert_holds(load(tmp_path, text), times)


def vector(header, stamps, footer=""):
    body = (f"{stamp},{a},{b}\n" for stamp, (a, b) in zip(stamps, VALUES[:, 0], strict=True))
    return f"{header}\n{''.join(body)}{footer}"


def assert_vector(found, times, names=("a", "b")):
    assert_holds(found, times, rows=1)
    assert tuple(found.indexes[found.dims[2]]) == names


def test_spans_of_months_and_years(tmp_path):
    spans = [f"{x:%b}-{x + pd.DateOffset(months=2):%b %Y}" for x in MONTHS]
    assert_vector(load(tmp_path, vector("Period,a,b", spans)), MONTHS)
    spans = [f"{year} to {year + 1}" for year in YEARS]
    assert_vector(load(tmp_path, vector("Season,a,b", spans)), YEARS)
    spans = [f"{x:%b}-{x + pd.DateOffset(months=2):%b} {x.year}" for x in MONTHS]
    with pytest.raises(ValueError, match="year in which it ends"):
        load(tmp_path, vector("Period,a,b", spans))


def test_german_months_under_names_and_units(tmp_path):
    names = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
    stamps = [f"{x.year},{names.split()[x.month - 1]}" for x in MONTHS]
    text = vector("Preise,,,\n,,a,b\n,,2020=100,in (%)", stamps)
    assert_vector(load(tmp_path, text), MONTHS)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("group", "Q1 Q2 Q3"),
        ("name", "April June May"),
        ("", "Decor Junk Marketing"),
        ("", "M1 M2 M3"),
        ("weekly_plan", "W1 W2 W3"),
    ],
)
def test_labels_that_look_like_periods(tmp_path, header, labels):
    text = lines(f"year,{header},a,b", "{time},{code},{a},{b}", cols=1)
    for code, label in zip(CODES, labels.split(), strict=True):
        text = text.replace(code, label)
    assert_holds(load(tmp_path, text))


@pytest.mark.parametrize(
    ("time", "stamp", "times"),
    [
        ("year", "{time}", YEARS),
        ("t", "{time}", range(T)),
        ("wave", "{time}", range(T)),
        ("when", "{time:%F}", DAYS),
    ],
)
@pytest.mark.parametrize(
    "labels",
    [
        "2019-T1,2019-T2,2019-T3",
        "2019K1,2019K2,2019K3",
        "Apr-Jun 2019,Jan-Mar 2019,Jul-Sep 2019",
        "avril 2019,juin 2019,mai 2019",
        "1950-1959,1960-1969,1970-1979",
        "1200 mm 10,1500 mm 11,1800 mm 12",
    ],
)
def test_cohorts_are_followed_over_another_time(tmp_path, time, stamp, times, labels):
    body = (
        f"{stamp.format(time=x)},{label},{a},{b}\n"
        for x, step in zip(times, VALUES, strict=True)
        for label, (a, b) in zip(labels.split(","), step, strict=True)
    )
    assert_holds(load(tmp_path, f"{time},cohort,a,b\n{''.join(body)}"), times)


def test_trimestres_beside_their_own_years_are_the_time(tmp_path):
    text = vector("year,term,a,b", [f"{x.year},{x.year}-T{x.quarter}" for x in QUARTERS])
    assert_vector(load(tmp_path, text), QUARTERS)


def test_months_that_do_not_recur_need_no_financial_year(tmp_path):
    text = "fiscal_year,month,a\n" + "".join(f"{2024 + m // 7},{m},{m}.5\n" for m in range(1, 13))
    found = load(tmp_path, text).sel(column="a")
    assert list(found.indexes["month"]) == list(range(1, 13))
    np.testing.assert_array_equal(found[:, 0], np.arange(1, 13) + 0.5)


def test_periods_of_a_financial_year_are_not_the_whole_time(tmp_path):
    text = vector("fiscal_year,period,a,b", [f"{x.year},Q{x.quarter}" for x in QUARTERS])
    with pytest.raises(ValueError, match='time="fiscal_year,period"'):
        load(tmp_path, text)
    assert_vector(load(tmp_path, text, time="fiscal_year,period"), QUARTERS)


def test_hours_that_run_on_are_the_time_beside_a_header_of_dates(tmp_path):
    text = "hour,2024-01-01,2024-01-02,2024-01-03\n" + "".join(
        f"{6 * t},{a},{b},{c}\n" for t, (a, b, c) in enumerate(VALUES[:, :, 0])
    )
    np.testing.assert_array_equal(load(tmp_path, text)[:, 0], VALUES[:, :, 0])


def test_labels_in_one_cell_stay_joined_beside_a_time(tmp_path):
    text = lines("unit,site\\geo\tyear\tAT\tBE", "PC,{name}\t{time}\t{a}\t{b}", cols=1)
    assert_holds(load(tmp_path, text))
    assert_holds(load(tmp_path, text, rows="unit,site\\geo"))


def test_a_financial_year_names_options_that_work(tmp_path):
    text = vector("fiscal_year,quarter,a,b", [f"{x.year},{x.quarter}" for x in QUARTERS])
    with pytest.raises(ValueError, match=r'time="fiscal_year,quarter".*rows="fiscal_year"'):
        load(tmp_path, text)
    assert_vector(load(tmp_path, text, time="fiscal_year,quarter"), QUARTERS)
    assert load(tmp_path, text, rows="fiscal_year").shape == (4, 6, 2)


@pytest.mark.parametrize(
    "spell",
    [lambda x: x.year + (x.month - 0.5) / 12, lambda x: int(x.timestamp()), "{:%Y%m%d}".format],
)
def test_the_time_again_as_a_number_is_no_series(tmp_path, spell):
    stamps = [f"{x:%F},{spell(x)}" for x in MONTHS]
    assert_vector(load(tmp_path, vector("date,again,a,b", stamps)), MONTHS)


def test_the_middle_of_a_year_is_no_series_but_a_trend_is(tmp_path):
    assert_vector(load(tmp_path, vector("year,mid,a,b", [f"{x},{x}.5" for x in YEARS])), YEARS)
    text = vector("year,trend,a,b", [f"{x},{x + 3}.5" for x in YEARS])
    assert load(tmp_path, text).shape == (T, 1, 3)


@pytest.mark.parametrize(
    ("header", "month", "longer"),
    [
        ("Title", "{:%Y %b}", ["2019", "2020", *(f"2019 Q{q}" for q in (1, 2, 3, 4))]),
        ("YYYYMM", "{:%Y%m}", ["201913", "202013"]),
        ("year,period", "{:%Y,M%m}", ["2019,M13", "2020,M13"]),
    ],
)
def test_longer_periods_down_the_side_are_left_out(tmp_path, header, month, longer):
    head = "\n".join([f"{header},a,b", *(f"{x},1.5,2.5" for x in longer)])
    assert_vector(load(tmp_path, vector(head, map(month.format, MONTHS))), MONTHS)
    notes = read_files([tmp_path / "data.csv"], Options()).notes
    assert [x.facts["count"] for x in notes if x.kind == "longer_periods"] == [len(longer)]


@pytest.mark.parametrize("slip", ["2019", "2019-13", "2019-15"])
def test_one_odd_period_is_a_slip(tmp_path, slip):
    text = vector("date,a,b", MONTHS.strftime("%Y-%m")).replace("2019-05", slip)
    with pytest.raises(ValueError, match=f"'{slip}' at line 6"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "header",
    [
        "Title,First,Second\nCDID,a,b\nUnit,Index,%\nRelease Date,18-12-2024,18-12-2024\nNotes,,",
        "Year,a,b\n(1),(2),(3)",
        "Year,a,b\n1,2,3",
    ],
)
def test_names_are_found_among_lines_that_describe_them(tmp_path, header):
    assert_vector(load(tmp_path, vector(header, YEARS)), YEARS)


@pytest.mark.parametrize(
    "text", ["t,a,b\n1,2,3\n2,3,4\n3,4,6\n", "a,b,c\n1,2,3\n2000,3,4\n3,4,6\n"]
)
def test_values_may_count_their_columns(tmp_path, text):
    assert len(load(tmp_path, text)) == 3


def test_a_year_in_the_corner_is_no_line_of_data(tmp_path):
    assert_vector(load(tmp_path, vector("2024,1,2", DAYS.strftime("%F"))), DAYS, ("1", "2"))


def test_columns_of_flags_may_share_a_name(tmp_path):
    header = "Libellé,a,Codes,b,Codes\nidBank,001,,002,\nMise à jour,13/12/2024,,13/12/2024,"
    text = lines(header + "\nPériode,,,,", "{time:%Y-%m},{a},A,{b},P", MONTHS, 1, 1)
    assert_vector(load(tmp_path, text), MONTHS)


@pytest.mark.parametrize(
    "footer", ["Min,1.5,2.5\nMax,3.5,4.5\n", "1) Revised,,\n2018: a break,,\n"]
)
def test_statistics_and_numbered_notes_below(tmp_path, footer):
    assert_vector(load(tmp_path, vector("Year,a,b", YEARS, footer)), YEARS)


def test_a_total_on_every_line_is_a_label(tmp_path):
    text = vector("year,kind,a,b", [f"{year},Total" for year in YEARS])
    assert_vector(load(tmp_path, text), YEARS)


def test_several_labels_in_one_cell_with_the_time(tmp_path):
    text = lines("unit,site,time\\geo\tAT\tBE", "PC,{name},{time}\t{a}\t{b}", cols=1)
    assert_holds(load(tmp_path, text))


def test_coordinates_on_a_grid_are_no_series(tmp_path):
    text = "date,site,easting,northing,a\n" + "".join(
        f"2024-01-0{day},S{i},45{i}900,20{i}200,{day}.{i}\n" for day in (1, 2, 3) for i in (1, 2)
    )
    assert load(tmp_path, text).shape == (3, 2, 1)


@pytest.mark.parametrize(
    ("corner", "side", "stamp", "times"),
    [
        ("Index,Region", "{i},{name}", "{time}", YEARS),
        ("Hour", "{i}", "{time:%F}", DAYS),
        ("plant,Year", "{name},200{i}", "{time:%Y-%m}", MONTHS),
        ("product", "19{i}{i}01", "{time}", YEARS),
        ("store,opened", "10{i},200{i}-03-04", "{time:%Y-%m}", MONTHS),
        ("last_update,zip", "2024-05-01,1000{i}", "{time}", YEARS),
    ],
)
def test_what_describes_a_line_is_not_its_time(tmp_path, corner, side, stamp, times):
    found = load(tmp_path, across(corner, stamp, side, times, cols=1))
    assert_holds(
        found if found.shape[2] == 1 else found.transpose(..., found.dims[1]), times, cols=1
    )


def test_a_number_labels_a_line_before_its_date_does(tmp_path):
    text = across("store,opened", "{time:%Y-%m}", "10{i},200{i}-03-04", MONTHS, cols=1)
    assert list(load(tmp_path, text).indexes["store"]) == ["100", "101", "102"]


@pytest.mark.parametrize("year", ["2000", "2018"])
@pytest.mark.parametrize("mark", [" [note 1] [r]", " estimate"])
def test_a_remark_on_one_year_does_not_lose_it(tmp_path, year, mark):
    text = across("site", "{time}", "{name}", cols=1).replace(year, year + mark, 1)
    assert_holds(load(tmp_path, text), cols=1)


def test_messages_name_the_line_at_fault(tmp_path):
    with pytest.raises(ValueError, match="'1991-2020' at line 26"):
        load(tmp_path, vector("Year,a,b", YEARS, "1991-2020,1.5,2.5\n"))
    stamps = [f"{x.year if x.quarter == 1 else ''},Q{x.quarter}" for x in QUARTERS]
    stamps[0] = ",Q1"
    with pytest.raises(ValueError, match=r"line 2 .* has no 'Year'"):
        load(tmp_path, vector("Year,Quarter,a,b", stamps))
    years = [*range(2012, 2020), 2002, 2021]
    header = ",".join(["Year", *MONTHS[:12].strftime("%b")])
    with pytest.raises(ValueError, match="2002-01-01 at line 10"):
        load(tmp_path, "\n".join([header, *(f"{year}" + ",1.5" * 12 for year in years)]))


def test_an_identifier_is_no_time_beside_periods(tmp_path):
    text = vector("ID,Perioden,a,b", [f"{t},{YEARS[t % 12]}JJ00" for t in range(T)])
    with pytest.raises(ValueError, match="no time column"):
        load(tmp_path, text)
    assert_vector(load(tmp_path, text, time="ID"), range(T))


def test_an_identifier_counts_the_steps_of_one_series(tmp_path):
    text = vector("ID,batch,a,b", [f"{t},{year}A" for t, year in enumerate(YEARS)])
    assert_vector(load(tmp_path, text), range(T))


def dataset(numbers, units):
    times = ("time", numbers, {"units": units})
    return xr.Dataset({"v": (("time", "y", "x"), VALUES)}, {"time": times})


@pytest.mark.parametrize(
    ("numbers", "units", "times"),
    [
        ((45290.5 + np.arange(T) / 24).astype("f4"), "days since 1900-01-01", HOURS),
        (np.round(np.arange(T) / 24, 6), "days since 2024-01-01 12:00", HOURS),
        (np.arange(T) + 20240101.5, "day as %Y%m%d.%f", DAYS + pd.Timedelta(hours=12)),
        (np.arange(T, dtype="i4"), "calendar_months since 2019-01-01", MONTHS),
    ],
)
def test_netcdf_times_beside_flags(tmp_path, numbers, units, times):
    data = dataset(numbers, units)
    data["qc"] = (data.v.dims, np.ones(VALUES.shape, "i1"), {"flag_meanings": "good bad"})
    data.to_netcdf(tmp_path / "data.nc", engine="scipy")
    assert_holds(read(tmp_path / "data.nc", quiet=True), times)


def test_a_packed_zarr_store_is_called_by_its_name(tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / ".zgroup").write_text('{"zarr_format": 2}')
    with pytest.raises(ValueError, match="packed Zarr store; unpack it"):
        read(shutil.make_archive(tmp_path / "store", "zip", tmp_path / "store"))


def kinds_of_note(folder):
    return [note.kind for note in read_files([folder / "data.csv"], Options()).notes]


def test_headings_of_sections_are_no_series(tmp_path):
    header, *body = across("site", "{time}", "{name}", cols=1).splitlines()
    west, east = (name + "," * T for name in ("West", "East"))
    assert_holds(load(tmp_path, "\n".join([header, west, *body[:2], east, body[2]])), cols=1)
    assert kinds_of_note(tmp_path).count("skipped_line") == 2
    found = load(tmp_path, "\n".join([header, *body[:2], east, body[2]]))
    assert found.sel(site="East").isnull().all()


def test_a_heading_in_the_middle_of_a_long_file(tmp_path):
    body = [f"S{i}," + ",".join(map(str, VALUES[:, i % 3, 0])) for i in range(3000)]
    header = ",".join(["site", *map(str, YEARS)])
    text = "\n".join([header, "West" + "," * T, *body[:1500], "East" + "," * T, *body[1500:]])
    assert load(tmp_path, text).shape == (T, 3000, 1)


@pytest.mark.parametrize(
    ("corner", "side", "letters"), [("site", "{name}", "A"), ("site,code", "{name},{code}", "A,B")]
)
def test_a_line_that_letters_and_numbers_the_columns(tmp_path, corner, side, letters):
    codes = ",".join([letters, *map(str, range(1, T + 1))])
    text = across(corner, "{time}", side, cols=1).replace("\n", f"\n{codes}\n", 1)
    assert_holds(load(tmp_path, text), cols=1)


def test_a_series_named_by_a_letter_may_count(tmp_path):
    found = load(tmp_path, "site,2001,2002,2003\nA,1,2,3\nB,4,6,5\n")
    np.testing.assert_array_equal(found[:, :, 0].T, [[1, 2, 3], [4, 6, 5]])


@pytest.mark.parametrize(
    ("name", "form", "first"), [("HE", "{end}", 1), ("hours", "{start:02} - {end:02}", 0)]
)
def test_hours_as_labels_name_an_option_that_works(tmp_path, name, form, first):
    text = f"date,{name},a,b\n" + "".join(
        f"{day:%F},{form.format(start=hour, end=hour + 1)},{a},{b}\n"
        for day, values in zip(DAYS, VALUES.transpose(1, 0, 2), strict=False)
        for hour, (a, b) in enumerate(values)
    )
    assert load(tmp_path, text).shape == (3, 24, 2)
    assert "hours_as_labels" in kinds_of_note(tmp_path)
    found = load(tmp_path, text, time=f"date,{name}")
    np.testing.assert_array_equal(found[:, 0], VALUES.transpose(1, 0, 2).reshape(-1, 2))
    times = pd.date_range(f"2024-01-01 {first}:00", periods=72, freq="h")
    assert list(found.indexes["time"]) == list(times)


def graded(grades):
    marks = [*grades, *[""] * (T - len(grades))]
    rows = zip(YEARS, VALUES[:, 0], marks, strict=True)
    return "year,a,b\n" + "".join(f"{year},{a}{mark},{b}\n" for year, (a, b), mark in rows)


def test_grades_of_quality_are_flags(tmp_path):
    assert_vector(load(tmp_path, graded(["E", "B", " C"])), YEARS)
    assert "flags" in kinds_of_note(tmp_path)
    assert_vector(load(tmp_path, graded("ABCDEF" * 4), values="a,b"), YEARS)


@pytest.mark.parametrize("grades", ["B", "CF", "ABM"])
def test_billions_and_degrees_are_no_grades(tmp_path, grades):
    with pytest.raises(ValueError, match="is not a number"):
        load(tmp_path, graded(grades))


def test_truth_values_are_numbers_where_they_are_named(tmp_path):
    text = "year,open,a\n2001,True,1.5\n2002,FALSE,2.5\n2003,,3.5\n2004,true,4.5\n"
    found = load(tmp_path, text, values="open,a")
    np.testing.assert_array_equal(found[:, 0].T, [[1, 0, np.nan, 1], [1.5, 2.5, 3.5, 4.5]])
    assert load(tmp_path, text).shape == (4, 1, 1)
    with pytest.raises(ValueError, match="'True' in column 'open' at line 2"):
        load(tmp_path, text.replace("FALSE", "7"), values="open,a")
