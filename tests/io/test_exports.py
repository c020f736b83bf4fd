"""Tables with the time down the side, among columns and lines that are no data."""

import gzip
import io
import tarfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from exports import DAYS, HOURS, MONTHS, QUARTERS, VALUES, YEARS, T, assert_holds, lines, load
from matdecorr.exceptions import ReadingWarning
from matdecorr.io.reading import Options, from_table, read_files

LONG = {
    "a constant last update": (
        "FLOW,LAST UPDATE,freq,geo,item,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF",
        "X(1.0),05/11/24 11:00:00,A,{code},{item},{time},{v},{flag},",
        YEARS,
    ),
    "an update for each series": (
        "geo,item,as of,Jahr,Wert",
        "{code},{item},2024-1{i}-2{j},{time},{v}",
        YEARS,
    ),
    "an update for each line": (
        "geo,item,modified,year,value",
        "{code},{item},{noise:%F},{time},{v}",
        YEARS,
    ),
    "vintages": (
        "realtime_start,realtime_end,date,geo,item,value",
        "2024-05-01,2024-05-01,{time:%F},{code},{item},{v}",
        MONTHS,
    ),
    "codes beside names": (
        "LOCATION,Country,SUBJECT,Subject,TIME,Time,PowerCode Code,Reference Period,Value,Flags",
        "{code},{name},S{j},{item},{time:%Y}-Q{q},Q{q}-{time:%Y},0,,{v},{flag}",
        QUARTERS,
    ),
    "years spelled twice": (
        "Area Code,Area,Item Code,Item,Year Code,Year,Unit,Value,Flag",
        "{i},{name},1{j},{item},{time},{time},t,{v},{flag}",
        YEARS,
    ),
    "years and their decorated codes": (
        "Country,Series,Time,Time Code,Value",
        "{name},{item},{time},YR{time},{v}",
        YEARS,
    ),
    "identifiers of both labels": (
        "REF_DATE,GEO,DGUID,Item,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS",
        "{time:%Y-%m},{name},2016A{i},{item},81,0,v1{i}{j},{i}.1{j},{v},,1",
        MONTHS,
    ),
    "a year and a period": (
        "area,item,year,period,value,footnote_codes",
        "{code},{item},{time:%Y},M{time:%m},{v},{flag}",
        MONTHS,
    ),
    "coordinates as labels": ("time,lat,lon,tas", "{time:%F},4{i}.5,{j}.25,{v}", DAYS),
    "a covariate of the time": ("date,a,b,oil,sales", "{time:%F},{name},{item},{t}.5,{v}", DAYS),
    "a station that moved": (
        "site,item,lat,year,x",
        "{name},{item},4{i}.{time:%Y},{time:%F},{v}",
        MONTHS,
    ),
    "melted steps": ("a,b,d,sales", "{name},{item},d_{t},{v}", None),
}
BY_ROW = {
    "attributes of a site": (
        "Date,Source,Site ID,POC,PM,UNITS,AQI,Site Name,COUNT,CBSA_CODE,Y,X",
        "{time:%m/%d/%Y},AQS,9900{i},1,{a},ug/m3,{b},{name},1,3{i},4{i}.1,-9{i}.2",
        DAYS,
    ),
    "local time beside UTC": (
        "site,Date Local,Time Local,Date GMT,Time GMT,a,b,Date of Last Change",
        "{name},{time:%F},{time:%H:%M},{time:%F},{time:%H:%M},{a},{b},2024-06-1{i}",
        HOURS,
    ),
    "a start and an end": ("start,end,site,a,b", "{time:%F},{time:%F} 23:59,{name},{a},{b}", DAYS),
    "an open class of ages": ("Year Age Female Male", "{time} {i}+ {a} {b}", YEARS),
    "an empty column": ("date,site,a,b,WT01", "{time:%F},{name},{a},{b},", DAYS),
    "parts that repeat the date": (
        "date,yr,MO,day,week,site,a,b",
        "{time:%F},{time:%y},{time:%m},{time:%u},{time:%V},{name},{a},{b}",
        DAYS,
    ),
    "short names of parts": (
        "site,YEAR,MO,DY,HR,a,b",
        "{name},{time:%Y,%m,%d,%H},{a},{b}",
        HOURS,
    ),
    "a date and an hour": ("date,HR,site,a,b", "{time:%F,%H},{name},{a},{b}", HOURS),
    "numbered sites and unnamed years": ("site,anno,a,b", "{i},{time},{a},{b}", YEARS),
    "flags after numbers": ("year,site,a,b", "{time},{name},{a}{flag},{b} {flag}", YEARS),
}


@pytest.mark.parametrize("name", [*LONG, *BY_ROW])
def test_columns_that_carry_nothing(tmp_path, name):
    header, line, times = (LONG | BY_ROW)[name]
    text = lines(header, line, YEARS if times is None else times, cols=1 + (name in LONG))
    if times is None:
        assert_holds(load(tmp_path, text, time="d"), range(T))
    else:
        assert_holds(load(tmp_path, text), times)


@pytest.mark.parametrize("last", ["110+", "85 and over", "Total", "5-9"])
def test_a_class_among_numbers_is_a_label(tmp_path, last):
    text = lines("Year,Age,a,b", "{time},<{i}>,{a},{b}", cols=1)
    found = load(tmp_path, text.replace("<0>", "0").replace("<1>", "1").replace("<2>", last))
    assert_holds(found)
    assert list(found.Age) == ["0", "1", last]


COUNTS = np.random.default_rng(1).integers(1, 12, (T, 3))


@pytest.mark.parametrize("name", ["MO", "HR", "ID", "NO", "no", "MON", "LAT", "day", "second", "t"])
@pytest.mark.parametrize("scale", [1, 2.5])
@pytest.mark.parametrize("time", ["date", "year"])
def test_a_name_alone_never_makes_a_column_part_of_the_time(name, scale, time):
    others = ["CA", "NY"] if len(name) == 2 else ["EST", "FIN"]
    times = pd.Index(DAYS if time == "date" else YEARS, name=time)
    frame = pd.DataFrame(COUNTS * scale, times, [others[0], name, others[1]])
    found = from_table(frame)
    np.testing.assert_array_equal(found[:, 0], frame)
    assert list(found.indexes[time]) == list(times)


def test_home_runs_are_no_hours():
    index = pd.MultiIndex.from_product([DAYS, list("abc")], names=["date", "player"])
    frame = pd.DataFrame({"HR": COUNTS.ravel() % 3, "RBI": COUNTS.ravel()}, index)
    np.testing.assert_array_equal(from_table(frame), frame.to_numpy().reshape(T, 3, 2))


def test_series_that_stand_still_stay_series(tmp_path):
    found = load(tmp_path, lines("date,USD,BGN,CYP", "{time:%F},{v},1.9558,N/A", DAYS, 1, 1))
    assert list(found.column) == ["USD", "BGN", "CYP"]
    found = load(tmp_path, lines("date,site,rain,snow", "{time:%F},{name},{v},0", DAYS, 3, 1))
    assert list(found.column) == ["rain", "snow"]
    found = load(tmp_path, "date,site,a,b\n2024-01-01,A,1,\n2024-01-02,A,1,\n")
    assert list(found.column) == ["a", "b"]


def test_a_saved_models_labels_settle_which_columns_are_series(tmp_path):
    path = tmp_path / "new.csv"
    known = Options(known=frozenset({"A", "B", "a", "b"}))
    path.write_text(lines("date,site,a,b", "{time:%F},A,{v},", DAYS, 1, 1))
    assert list(read_files([path], known).series.column) == ["a", "b"]
    path.write_text("date,name,site,a,b,count\n2024-01-01,x,A,1,2,24\n2024-01-01,y,B,3,4,24\n")
    np.testing.assert_array_equal(read_files([path], known).series, [[[1, 2], [3, 4]]])


def test_stations_that_last_a_short_while(tmp_path):
    body = [
        f"S{i},Site {i},{i}.5,{day:%F},{t}.5,{',,N' * (t % 2)!r}\n".replace("'", '"')
        for i in range(10)
        for t, day in enumerate(DAYS[2 * i :][:3])
    ]
    found = load(tmp_path, "STATION,NAME,LATITUDE,DATE,PRCP,PRCP_ATTRIBUTES\n" + "".join(body))
    assert (found.shape, found.dims[1], found.count()) == ((21, 10, 1), "STATION", 30)


def test_steps_beside_a_constant_date(tmp_path):
    text = lines("updated,t,a,b", "2024-05-01,{t},{a},{b}", rows=1, cols=1)
    assert_holds(load(tmp_path, text), range(T), 1)


def test_one_year_of_a_publishers_table(tmp_path):
    header, line, _ = LONG["a constant last update"]
    text = "\n".join(x for x in lines(header, line).split("\n") if ",2018," in x or x == header)
    found = load(tmp_path, text)
    assert list(found.TIME_PERIOD) == [2018]
    np.testing.assert_array_equal(found, VALUES[-1:])


HEADER, BODY = lines("date,a,b", "{time:%F},{a},{b}", MONTHS, 1, 1).split("\n", 1)
TABLE = f"{HEADER}\n{BODY}"
CODED = lines(",a,b", "{time:%Y%m},  {a},  {b}", MONTHS, 1, 1)
ANNUAL = ",a,b\n2019,1,2\n2020,3,4\n2021,5,6\n"
SPACED = f"By us of 2024\nand by them too\n\n{CODED}\nYears\n{ANNUAL}".replace(",", " ")
AROUND = {
    "a title with the separator": "Sales, by region, in euros, final\n\n" + TABLE,
    "a title as wide as a header": "The return is from Nobody, Smith, Inc.\n\n" + CODED,
    "a title with a date": "2024-03-01,exported,by,the office\n" + TABLE,
    "a title with tabs above spaces": "Rates, \tmodified: 2020; v6\n\n" + TABLE.replace(",", "  "),
    "many comments": "# a note, with a comma\n" * 60 + TABLE.replace(",", " "),
    "a small table above": "latitude,longitude,zone\n52.5,13.4,GMT\n\n" + TABLE,
    "a line of codes": f"{HEADER}\nTransform:,5,12\n{BODY}",
    "an unnamed line of codes": f"{HEADER}\ngroup,5,2\n{BODY}",
    "a line of numbers for the series": f"{HEADER}\nnumber,101,102\n{BODY}",
    "codes without a word": f"{HEADER}\n,5,2\n{BODY}",
    "two lines of codes": f"{HEADER}\nfactors,0,1\ntransform,5,2\n{BODY}",
    "a line of identifiers": f"{HEADER}\nseries,A1X,B2Y\n{BODY}",
    "lines of descriptions": ",a,b\nUnit,$,$\nSeries Start,Jan-2019,Jan-2019\nNo. Obs,24,24\n"
    + BODY,
    "a yearly table below": f"Made, for a test\n\n{CODED}\n Annual:\n{ANNUAL}\nCopyright 2003\n",
    "two tables between spaces": SPACED,
    "lines of dates": f"Title,a,b\nUnit,%,%\nRelease Date,2024-06-11,2024-06-11\nNotes,,\n{BODY}",
    "a yearly table after a gap": f"{CODED}\n{ANNUAL}",
    "a like table below": f"Value weighted\n{CODED}\n\nEqual weighted\n{CODED.replace('.', '')}",
    "another table below": TABLE + "\nname,share\nx,1\ny,2\nz,3\n",
    "a part for each year": f"Year one\n{TABLE}".replace(
        "2020-01", f"\nYear two\n{HEADER}\n2020-01"
    ),
    "numbered footnotes": TABLE
    + '\nFootnotes:\n1,"Data are provisional, as yet"\n2) See the notes\n',
    "a footnote with numbers": TABLE + "Source: the office, 2020, 15\n",
    "footnotes below codes": CODED + "\n1,Revised in the spring\n",
}


@pytest.mark.parametrize("name", AROUND)
def test_lines_that_are_no_data(tmp_path, name):
    with pytest.warns(ReadingWarning) if name == "a like table below" else nullcontext():
        found = load(tmp_path, AROUND[name])
    assert_holds(found, MONTHS, 1)
    assert list(found.column) == ["a", "b"]


def test_a_later_table_is_counted_to(tmp_path):
    assert list(load(tmp_path, AROUND["a yearly table below"], sheet=2).indexes["time"]) == [
        2019,
        2020,
        2021,
    ]


def test_a_series_that_goes_on_under_another_header_is_not_cut_short(tmp_path):
    with pytest.raises(ValueError, match="changes above line 28"):
        load(tmp_path, TABLE + "\ndate,a,c\n2021-01-01,1,2\n2021-02-01,1,2\n2021-03-01,1,2\n")


def read_times(folder, texts, name="time", **options):
    body = "".join(f"{text};{i}.5\n" for i, text in enumerate(texts))
    found = load(folder, f"{name};x\n{body}", **options)
    assert list(found.values.ravel()) == [i + 0.5 for i in range(len(texts))]
    return list(found.indexes[found.dims[0]])


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("MTU", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"),
        ("MTU", "{0:%d/%m/%Y %T} - {1:%d/%m/%Y %T} (CET)"),
        ("interval", "{0:%FT%H:%M}/{1:%FT%H:%M}"),
        ("interval", "{0:%F %H:%M} to {1:%H:%M}"),
        ("interval", "{0:%F %H:%M}-{1:%H:%M}"),
        ("date;hours", "{0:%F};{0:%H:%M} - {1:%H:%M}"),
        ("date;hours", "{0:%F};{0:%H:%M}-{1:%H:%M}"),
        ("date;from;to", "{0:%F};{0:%H:%M};{1:%H:%M}"),
    ],
)
def test_an_interval_is_known_by_its_start(tmp_path, name, form):
    texts = [form.format(hour, hour + pd.Timedelta(hours=1)) for hour in HOURS]
    assert read_times(tmp_path, texts, name) == list(HOURS)


def test_spans_of_days_and_years(tmp_path):
    weeks = pd.period_range("2024-01-01", periods=5, freq="W")
    assert read_times(tmp_path, weeks.astype(str), "x0") == list(weeks.start_time)
    assert read_times(tmp_path, ["1990-1995", "1995-2000", "2000-2005"]) == [1990, 1995, 2000]
    halves = list(pd.date_range("2020", periods=3, freq="6MS"))
    assert read_times(tmp_path, ["2020-S1", "2020-S2", "2021-S1"]) == halves


def test_a_named_zone_explains_the_hour_that_autumn_repeats(tmp_path):
    hours = pd.date_range("2023-10-28 20:00", periods=12, freq="h", tz="Europe/Berlin")
    assert read_times(tmp_path, hours.strftime("%F %H:%M"), "Time (CET/CEST)") == list(hours)
    assert read_times(tmp_path, hours.strftime("%F %H:%M %Z")) == list(hours)
    with pytest.raises(ValueError, match="duplicate lines"):
        read_times(tmp_path, hours.strftime("%F %H:%M"))


def test_local_time_beside_utc_across_a_clock_change(tmp_path):
    hours = pd.date_range("2023-10-28 20:00", periods=40, freq="h", tz="UTC")
    local = hours.tz_convert("Europe/Berlin").strftime("%F %H:%M")
    texts = [f"{a};{b:%F %H:%M}" for a, b in zip(local, hours, strict=True)]
    for name in ("local date;utc", "Local;Universal"):
        assert read_times(tmp_path, texts, name) == list(hours.tz_localize(None))


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        ("America/New_York", 0),
        ("Europe/Berlin", 0),
        ("Australia/Sydney", 0),
        ("America/Chicago", 15),
    ],
)
@pytest.mark.parametrize("freq", ["D", "B", "W", "MS"])
def test_local_days_stamped_in_utc(tmp_path, zone, hour, freq):
    days = pd.date_range("2024-02-01", periods=80, freq=freq)
    stamps = (days + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    assert read_times(tmp_path, stamps) == list(days)


def test_months_stamped_on_their_last_day_of_trade(tmp_path):
    ends = pd.date_range("2024-01-01", periods=12, freq="BME").strftime("%F")
    texts = [text.replace("03-29", "03-28") for text in ends]
    assert read_times(tmp_path, texts) == list(pd.date_range("2024", periods=12, freq="MS"))


@pytest.mark.parametrize(
    ("times", "old", "new", "line"),
    [
        (MONTHS.strftime("%F"), "2020-03", "2042-03", 16),
        (MONTHS.strftime("%F"), "2020-08", "2021-08", 21),
        (MONTHS.strftime("%F"), "2020-12", "2021-12", 25),
        (MONTHS.strftime("%F"), "2019-01", "2009-01", 2),
        (MONTHS.strftime("%Y%m"), "201905", "199105", 6),
        (QUARTERS.to_period("Q"), "2017Q2", "2027Q2", 11),
        (DAYS.strftime("%F"), "2024-01-09", "2023-01-09", 10),
        (YEARS, "1998", "1898", 5),
        (YEARS, "2018", "2081", 25),
    ],
)
@pytest.mark.parametrize("rows", [1, 3])
def test_a_mistyped_year_is_refused_with_its_line(tmp_path, times, old, new, line, rows):
    text = lines("date,site,x", "{time},{name},{v}", times, rows, 1).replace(old, new, 1)
    with pytest.raises(ValueError, match=rf"{new[:4]}.* at line {line} of .* looks mistyped"):
        load(tmp_path, text)


def test_a_true_gap_is_no_mistake(tmp_path):
    benchmark = [1980, *YEARS[1:]]
    assert len(load(tmp_path, lines("year,x", "{time},{v}", benchmark, 1, 1))) == 39
    paused = MONTHS[:8].append(MONTHS[8:] + pd.DateOffset(years=5))
    assert len(load(tmp_path, lines("date,x", "{time},{v}", paused, 1, 1))) == T + 60


@pytest.mark.parametrize("options", [{}, {"rows": "customer", "cols": "order"}])
def test_labels_that_hardly_recur_are_refused(options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"date": DAYS.repeat(40), "amount": rng.random(960)})
    frame[["customer", "order"]] = np.char.add("C", rng.integers(2000, size=(960, 2)).astype(str))
    with pytest.raises(ValueError, match=r"hardly recur \('(customer|order)' has \d+"):
        from_table(frame, **options)
    total = from_table(frame, values="amount", aggregate="sum")
    np.testing.assert_allclose(total.values.ravel(), frame.groupby("date").amount.sum())


@pytest.mark.parametrize("cell", ["5k", "5 m", "5b", "5 B", "5 bn", "5 kg"])
def test_a_multiple_or_a_unit_is_no_flag(tmp_path, cell):
    with pytest.raises(ValueError, match="is not a number"):
        load(tmp_path, TABLE + f"2021-01-01,1,{cell}\n")


def test_netcdfs_fill_value_in_text_is_a_gap(tmp_path):
    assert load(tmp_path, TABLE + "2021-01-01,1,9.96921e+36\n").count() == 2 * T + 1


def test_an_archive_of_like_tables_is_a_folder(tmp_path):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for i, name in enumerate(["a.csv", "b.csv", "c.csv"]):
            content = pd.DataFrame(VALUES[:, i], DAYS, ["x", "y"]).to_csv().encode()
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    found = load(tmp_path, gzip.compress(packed.getvalue()), "all.tar.gz")
    assert_holds(found, DAYS)
    assert list(found.file) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ('[{"t": 1, "x": 2}]', "JSON"),
        ("<html><table>", "HTML"),
        ("%PDF-1.7\n", "a PDF"),
        ("CDF\x05", "NetCDF"),
    ],
)
def test_a_sound_file_of_another_kind_is_called_by_its_name(tmp_path, content, kind):
    with pytest.raises(ValueError, match=f"is {kind}.*, which is not read"):
        load(tmp_path, content)
