"""Every layout and file format of one series gives the same array."""

import gzip
import sys
import zipfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from matdecorr.exceptions import ReadingWarning
from matdecorr.io.reading import from_table, read

SHARED = Path(__file__).parents[3] / "shared" / "data"
SERIES = xr.DataArray(
    np.random.default_rng(0).integers(-9999, 99999, (20, 3, 2)) / 16,
    coords={
        "date": pd.date_range("2024-01-05", periods=20),
        "site": ["S1", "S2", "S10"],
        "gas": ["CO", "NO2"],
    },
    name="level",
)
LONG = SERIES.to_series().reset_index()
BY_ROW = SERIES.to_series().unstack("gas").reset_index()
TWO_LEVELS = pd.DataFrame(
    SERIES.to_numpy().reshape(20, 6),
    SERIES.indexes["date"],
    pd.MultiIndex.from_product([SERIES.indexes["site"], SERIES.indexes["gas"]]),
)
BY_CELL = TWO_LEVELS.set_axis([".".join(pair) for pair in TWO_LEVELS], axis=1)
FRAMES = {
    "long": LONG.sample(frac=1, random_state=0).reset_index(drop=True),
    "shuffled index": LONG.sample(frac=1, random_state=1),
    "by row": BY_ROW,
    "indexed": BY_ROW.set_index(["date", "site"]),
    "by cell": BY_CELL,
    "two levels": TWO_LEVELS,
    "parts": BY_ROW.assign(year=2024, month="Jan", day=BY_ROW.date.dt.day).drop(columns="date"),
    "spare columns": BY_ROW.assign(month=1, No=range(60), lat=[1.5, 2.5, 3.5] * 20),
}


def assert_same(found, expected=SERIES):
    assert found.dtype == np.float64
    np.testing.assert_array_equal(found, expected)
    for dim, other in zip(found.dims, expected.dims, strict=True):
        assert list(found.indexes[dim]) == list(expected.indexes[other])


@pytest.mark.parametrize("layout", FRAMES)
def test_frames(layout):
    assert_same(from_table(FRAMES[layout]))


@pytest.mark.parametrize("layout", FRAMES)
@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "xlsx", "parquet"])
def test_files_written_by_pandas(tmp_path, layout, suffix):
    frame, path = FRAMES[layout], tmp_path / f"data.{suffix}"
    if suffix == "xlsx":
        frame.to_excel(path)
    elif suffix == "parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, sep="," if suffix == "csv" else "\t")
    assert_same(read(path))


def test_polars_and_other_column_types():
    assert_same(from_table(pl.from_pandas(LONG).lazy()))
    assert_same(from_table(pl.from_pandas(LONG).with_columns(pl.col("date").dt.date())))
    assert_same(from_table(LONG.convert_dtypes().astype({"site": "category"})))
    assert_same(from_table(LONG.convert_dtypes(dtype_backend="pyarrow")))
    assert_same(from_table(SERIES.to_series()))


@pytest.mark.parametrize("top", ["date,S1,,S2,,S10,\n,", ",S1,S1,S2,S2,S10,S10\ndate,"])
def test_two_header_lines(tmp_path, top):
    path = tmp_path / "data.csv"
    path.write_text(f"Report\n\n{top}CO,NO2,CO,NO2,CO,NO2\n" + BY_CELL.to_csv(header=False))
    assert_same(read(path))


def test_axes_are_named_after_columns_and_follow_the_options():
    assert from_table(LONG).dims == from_table(TWO_LEVELS).dims == SERIES.dims
    assert_same(from_table(LONG, rows="GAS"), SERIES.transpose("date", "gas", "site"))
    assert_same(from_table(BY_ROW, cols="site"), SERIES.transpose("date", "gas", "site"))
    assert_same(from_table(BY_ROW, values="NO2, CO"), SERIES[:, :, ::-1])
    assert from_table(LONG, rows=["site", "gas"]).indexes["site / gas"][1] == "S1 / NO2"


def test_one_file_per_row(tmp_path):
    for site, part in BY_ROW.groupby("site"):
        part.drop(columns="site").to_csv(tmp_path / f"{site}.csv.gz", index=False)
    for paths in (tmp_path, str(tmp_path / "*.gz"), sorted(tmp_path.iterdir(), reverse=True)):
        assert_same(read(paths))


def test_files_that_continue_one_another(tmp_path):
    BY_ROW[:30].to_csv(tmp_path / "a.csv", index=False)
    BY_ROW[30:].to_csv(tmp_path / "b.csv", index=False)
    assert_same(read(tmp_path))
    BY_ROW[27:].to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(ValueError, match=r"line 29 of .*a.csv and line 2 of .*b.csv"):
        read(tmp_path)
    LONG.to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(ValueError, match="differ in the columns"):
        read(tmp_path)


@pytest.mark.parametrize("frame", [LONG[:6], BY_ROW[:3], BY_CELL[:1], TWO_LEVELS[:1]])
def test_a_single_time(tmp_path, frame):
    frame.to_csv(tmp_path / "new.csv", index="date" not in frame)
    assert_same(read(tmp_path / "new.csv"), SERIES[:1])


def test_a_single_time_takes_the_label_that_names_its_file(tmp_path):
    for line, wind in enumerate(["N", "E", "S"]):
        part = BY_ROW[line : line + 1].assign(wind=wind, No=7)
        part.to_csv(tmp_path / f"air_{BY_ROW.site[line]}.csv", index=False)
    assert_same(read(tmp_path), SERIES[:1])
    assert_same(read(tmp_path / "air_S1.csv"), SERIES[:1, :1])


def test_whole_numbers_label_rows_when_they_recur():
    found = from_table(BY_ROW.assign(site=[1, 2, 10] * 20))
    assert_same(found, SERIES.assign_coords(site=["1", "2", "10"]))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG.assign(other=-LONG.level), {}, r"give rows=.*columns are 'date', 'site'"),
        (
            LONG.assign(sent=LONG.date.sample(frac=1, random_state=0).to_numpy()).rename(
                columns={"date": "due"}
            ),
            {},
            "'due', 'sent' could",
        ),
        (LONG.drop(columns="date"), {}, r"give time="),
        (LONG.drop(columns="level"), {}, "no column of numbers"),
        (BY_CELL.assign(total=1.5), {}, "but not 'total'"),
        (LONG, {"rows": "place"}, "no such column; choose from 'date', 'site'"),
        (LONG, {"rows": "site", "cols": "site"}, "two roles"),
        (LONG, {"aggregate": "avg"}, "must be one of 'mean'"),
        (LONG, {"resample": "fortnight"}, "must be hour, day"),
        (LONG, {"resample": "1s"}, "most steps empty"),
        (LONG.assign(level=1j), {}, "complex"),
        (LONG[:0], {}, "empty"),
    ],
)
def test_refusals_name_the_remedy(frame, options, message):
    with pytest.raises(ValueError, match=message):
        from_table(frame, **options)


def test_wrong_kinds_of_argument(tmp_path):
    with pytest.raises(TypeError, match="use from_table"):
        read(LONG)
    with pytest.raises(TypeError, match="use read"):
        from_table("data.csv")
    with pytest.raises(FileNotFoundError, match="check the path"):
        read(tmp_path / "absent.csv")


def test_duplicates_need_an_aggregate():
    frame = pd.concat([LONG, LONG[1:2].assign(level=100.0)], ignore_index=True)
    with pytest.raises(ValueError, match=r"2024-01-05.*S1, NO2.*aggregate="):
        from_table(frame)
    expected = SERIES.copy()
    expected[0, 0, 1] += 100
    assert_same(from_table(frame, aggregate="sum"), expected)


def test_aggregating_does_not_average_what_may_be_labels():
    frame = pd.concat([BY_ROW.assign(site=[1, 2, 10] * 20)] * 2, ignore_index=True)
    with pytest.raises(ValueError, match="'site' could be labels or values"):
        from_table(frame, aggregate="mean")
    np.testing.assert_array_equal(from_table(frame, rows="site", aggregate="mean"), SERIES)


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
def test_resampling(how):
    partial = pytest.warns(ReadingWarning, match="partly covered")
    with nullcontext() if how == "last" else partial:
        found = from_table(FRAMES["long"], resample="week", aggregate=how)
    assert_same(found, getattr(SERIES.resample(date="W"), how)())


def test_absent_times_and_cells_are_gaps(capsys):
    frame = LONG.drop([1, *range(6, 12)])
    expected = SERIES.copy()
    expected[1] = expected[0, 0, 1] = np.nan
    assert_same(from_table(frame, aggregate="sum", quiet=True), expected)
    assert capsys.readouterr().err == ""
    from_table(frame)
    printed = capsys.readouterr()
    assert "1 of 20 times are absent" in printed.err
    assert "rows from 'site'" in printed.err
    assert printed.out == ""


def test_listed_sheets_are_combined_like_files(tmp_path):
    values = np.random.default_rng(0).random((10, 2, 3))
    dates = pd.date_range("2024-01-01", periods=10, name="date")
    with pd.ExcelWriter(path := tmp_path / "shops.xlsx") as book:
        for number, name in enumerate(["North", "St.Mary"]):
            pd.DataFrame(values[:, number], dates, ["a", "b", "c"]).to_excel(book, sheet_name=name)
    with pytest.raises(ValueError, match="several with commas"):
        read(path)
    found = read(path, sheet="North,St.Mary")
    np.testing.assert_allclose(found, values)
    assert list(found.indexes[found.dims[1]]) == ["North", "St.Mary"]


def test_workbook_sheets_and_padded_labels(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"About": ["Daily means"]}).to_excel(writer, sheet_name="notes", index=False)
        BY_ROW.assign(site=[1, 2, 7] * 20).to_excel(writer, sheet_name="a", index=False)
        for cell in writer.sheets["a"]["B"]:
            cell.number_format = "000"
    assert_same(read(path), SERIES.assign_coords(site=["001", "002", "007"]))
    with pd.ExcelWriter(path, mode="a") as writer:
        LONG.to_excel(writer, sheet_name="b", startrow=2, startcol=1, index=False)
    with pytest.raises(ValueError, match=r"sheet="):
        read(path)
    assert_same(read(path, sheet="b"))
    assert_same(read(path, sheet=3))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    LONG.to_excel(tmp_path / "book.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[io\]"'):
        read(tmp_path / "book.xlsx")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(tmp_path, engine):
    path = tmp_path / "data.nc"
    SERIES[::-1].transpose("site", "date", "gas").to_netcdf(path, engine=engine)
    assert_same(read(path))
    assert_same(read(path, rows="gas"), SERIES.transpose("date", "gas", "site"))
    SERIES.drop_isel(date=3).to_dataset("gas").to_netcdf(path, engine=engine)
    assert_same(read(path), SERIES.where(SERIES.date != SERIES.date[3]))
    xr.Dataset({"a": SERIES, "b": -SERIES}).to_netcdf(path, engine=engine)
    with pytest.raises(ValueError, match=r"'a', 'b'; give values=.a. or values=.b."):
        read(path)
    assert_same(read(path, values="b"), -SERIES)


def test_npy_is_mapped_and_keeps_float32(tmp_path):
    np.save(tmp_path / "x.npy", SERIES.to_numpy().astype(np.float32))
    found = read(tmp_path / "x.npy")
    assert found.dtype == np.float32
    assert isinstance(found.data, np.memmap) or isinstance(found.data.base, np.memmap)
    np.testing.assert_array_equal(found, SERIES)
    np.save(tmp_path / "vector.npy", np.ones((5, 2), dtype=int))
    assert read(tmp_path / "vector.npy").shape == (5, 1, 2)
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(ValueError, match="cannot be read"):
        read(tmp_path / "objects.npy")


def test_npz_with_labels(tmp_path):
    time, rows, cols = (SERIES[dim].to_numpy() for dim in SERIES.dims)
    np.savez(tmp_path / "x.npz", x=SERIES, time=time.astype("M8[D]"), rows=rows, cols=cols)
    assert_same(read(tmp_path / "x.npz"))


def test_formats_are_known_by_content(tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress(LONG.to_csv().encode()))
    with zipfile.ZipFile(tmp_path / "zipped", "w") as archive:
        archive.writestr("data.csv", LONG.to_csv())
    assert_same(read(tmp_path / "packed"))
    assert_same(read(tmp_path / "zipped"))


@pytest.mark.parametrize("name", ["x.csv.gz", "x.xlsx", "x.parquet", "x.nc", "x.npy", "x.npz"])
def test_a_cut_file_is_refused(tmp_path, name):
    path = tmp_path / name
    {
        ".gz": LONG.to_csv,
        ".xlsx": LONG.to_excel,
        ".parquet": LONG.to_parquet,
        ".nc": lambda path: SERIES.to_netcdf(path, engine="h5netcdf"),
        ".npy": lambda path: np.save(path, SERIES),
        ".npz": lambda path: np.savez(path, SERIES),
    }[path.suffix](path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="cannot be read"):
        read(path)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real series in ../shared/data are absent")
@pytest.mark.parametrize(
    ("name", "shape", "cell", "value"),
    [
        ("beijing_air_daily.csv", (1461, 12, 6), ("2013-03-01", "Changping", "SO2"), 16.04),
        ("beijing_hourly/*.csv", (1464, 4, 11), ("2016-11-01 02:00", "Dongsi", "TEMP"), -1.6),
        ("fama_french_monthly.csv", (696, 10, 10), ("1964-02-01", "S3", "BE1"), -1.8033),
        ("tourism_monthly.csv", (228, 76, 4), ("1998-01-01", "ABA", "other"), 25.233),
        (
            "retail_monthly.csv.gz",
            (441, 8, 20),
            (
                "1982-05-01",
                "Australian Capital Territory",
                "Cafes, restaurants and catering services",
            ),
            3.4,
        ),
    ],
)
def test_real_series_need_no_options(name, shape, cell, value):
    found = read(SHARED / name)
    assert found.shape == shape
    assert found.loc[pd.Timestamp(cell[0]), cell[1], cell[2]] == value
