"""NetCDF files and Zarr stores, as climate archives write them, read at once and lazily."""

import gzip
import sys
import zipfile
from contextlib import nullcontext

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from array_files import read, read_lazily
from exports import DAYS, MONTHS, VALUES, T, assert_holds
from matdecorr.exceptions import ReadingWarning
from matdecorr.io.reading import Options, read_files
from matdecorr.io.reading.arrays import lazy

DIMS = ("time", "lat", "lon")
GRID = {"lat": [40.0, 41.5, 43.0], "lon": [5.0, 6.0]}


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(lazy, "_CHUNK_SIZE", 50)
    with dask.config.set(scheduler="synchronous"):
        yield


def dataset(numbers=None, units="days since 2024-01-01", values=VALUES, attrs=None, **time_attrs):
    numbers = np.arange(T) if numbers is None else numbers
    time = ("time", numbers, {"units": units, **time_attrs})
    return xr.Dataset({"tas": (DIMS, values, attrs)}, {"time": time, **GRID})


def partly_covered():
    return pytest.warns(ReadingWarning, match="only partly covered")


@pytest.fixture
def load(tmp_path):
    def load(data, engine="scipy", **options):
        no_fill = {name: {"_FillValue": None} for name in data.variables}
        data.to_netcdf(tmp_path / "data.nc", engine=engine, encoding=no_fill)
        return read(tmp_path / "data.nc", **options)

    return load


@pytest.mark.parametrize("calendar", ["noleap", "365_day", "360_day", "all_leap", "julian"])
def test_cf_calendars(load, calendar):
    days = xr.date_range("2023-02-20", periods=T, calendar=calendar)
    data = dataset(units="days since 2023-02-20", calendar=calendar)
    assert_holds(load(data), days)
    shuffled = load(data.isel(time=[*range(T - 1, 5, -1), 0, 1, 2, 3, 4]))
    assert list(shuffled.indexes["time"]) == list(days)
    assert shuffled[5].isnull().all()
    with partly_covered():
        monthly = load(data, resample="month")
    np.testing.assert_allclose(monthly[0], VALUES[days.month == 2].mean(axis=0))
    with pytest.raises(ValueError, match="calendar has no step W"):
        load(data, resample="week")


def test_years_that_pandas_cannot_hold(load):
    found = load(dataset(units="days since 0001-01-01", calendar="proleptic_gregorian"))
    assert str(found.indexes["time"][-1]).startswith("0001-01-24")


def test_months_and_years_since(load):
    assert_holds(load(dataset(units="months since 2019-01-01")), MONTHS)
    assert_holds(load(dataset(np.arange(T) / 12, "years since 2019-1-1")), MONTHS)
    middles = MONTHS + pd.to_timedelta(MONTHS.days_in_month / 2, "D")
    assert_holds(load(dataset(np.arange(T) + 12.5, "months since 2018-01-01")), middles)
    found = load(dataset(np.arange(T) + 0.5, "months since 2019-01-01", calendar="360"))
    assert_holds(found, xr.date_range("2019-01-16", periods=T, freq="30D", calendar="360_day"))


def test_months_of_an_average_length(load):
    assert_holds(
        load(dataset(np.round(15 + 30.4375 * np.arange(T)), "days since 2019-01-01")), MONTHS
    )


def test_times_that_make_no_dates(load):
    with pytest.raises(ValueError, match=r"'days since the flood' .* give no dates"):
        load(dataset(units="days since the flood"))


def test_a_missing_cftime_is_named(load, monkeypatch):
    data = dataset(units="months since 2019-01-01", calendar="none")
    monkeypatch.setitem(sys.modules, "cftime", None)
    with pytest.raises(ImportError, match="needs an extra"):
        load(data)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("dtype", "mark", "attrs"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("f8", 9.969209968386869e36, {"missing_value": -1.0}),
        ("i4", -2147483647, {}),
        ("i2", -32767, {"scale_factor": 0.5}),
        ("i2", 30000, {"scale_factor": 0.5, "valid_range": np.array([0, 9999], "i2")}),
        ("f4", -5, {"valid_min": 0.0}),
    ],
)
def test_unwritten_values_are_gaps(load, engine, dtype, mark, attrs):
    stored = VALUES.round().astype(dtype)
    expected = stored.astype(float) * attrs.get("scale_factor", 1)
    stored[3, 1, 0], expected[3, 1, 0] = mark, np.nan
    np.testing.assert_array_equal(load(dataset(values=stored, attrs=attrs), engine), expected)


def test_an_unwritten_time_is_dropped(load):
    found = load(dataset(np.append(np.arange(T - 1), 9.969209968386869e36)))
    np.testing.assert_array_equal(found, VALUES[:-1])


def test_helper_variables_are_passed_over(load):
    data = dataset(attrs={"ancillary_variables": "quality"}).assign(
        quality=(DIMS, np.zeros(VALUES.shape)),
        time_bnds=(("time", "bnds"), np.zeros((T, 2))),
        parts=(("time", "part", "lat", "lon"), np.zeros((T, 3, 3, 2))),
        area=(("lat", "lon"), np.ones((3, 2))),
        length=("time", np.ones(T), {"units": "days"}),
        crs=0,
    )
    assert_holds(load(data), DAYS)
    assert_holds(load(data.assign(tas=data.tas.expand_dims(height=[2.0], axis=1))), DAYS)
    assert load(data.isel(lon=0, drop=True).drop_vars("parts")).shape == (T, 1, 3)


def test_levels_are_no_helpers(load):
    data = dataset()
    data["ta"] = xr.concat([data.tas, -data.tas], pd.Index([850, 500], name="level"))
    with pytest.raises(ValueError, match=r'give rows="level" cols="lat,lon" .* or values="tas"'):
        load(data)
    found = load(data, rows="level", cols="lat,lon")
    np.testing.assert_array_equal(found[:, 1], -VALUES.reshape(T, 6))
    assert found.indexes["lat / lon"][3] == "41.5 / 6"
    assert_holds(load(data, values="tas"), DAYS)


def test_times_along_a_dimension_of_another_name(load):
    assert_holds(load(dataset().swap_dims(time="record")), DAYS)


def test_a_file_for_each_year_step_variable_or_row(tmp_path):
    def written(name, pieces):
        (tmp_path / name).mkdir()
        for number, piece in enumerate(pieces):
            piece.to_netcdf(tmp_path / name / f"{number}.nc", engine="scipy")
        return tmp_path / name

    years = [
        dataset(np.arange(12), f"months since {2019 + i}-01-01", VALUES[12 * i :][:12])
        for i in (1, 0)
    ]
    assert_holds(read(written("years", years)), MONTHS)
    assert_holds(read(written("steps", [dataset().isel(time=t) for t in range(T)])), DAYS)
    assert_holds(read(written("rows", [dataset().isel(lat=i) for i in range(3)])), DAYS)
    folder = written("variables", [*years, dataset().rename(tas="pr")])
    with pytest.raises(ValueError, match=r"holds 'tas', and .* 'pr'; give values=.tas. or"):
        read(folder)
    assert_holds(read(folder, values="tas"), MONTHS)
    with pytest.raises(ValueError, match="different grids"):
        read(written("grids", [years[0], years[1].assign_coords(lon=[7, 8])]))
    with pytest.raises(ValueError, match="differ in their calendars"):
        read(written("calendars", [years[0], dataset(calendar="noleap")]))


def test_packed_files(tmp_path):
    dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    content = (tmp_path / "data.nc").read_bytes()
    (tmp_path / "data.nc.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.nc", content)
        archive.writestr("README.txt", "Made up.")
    for name in ("data.nc.gz", "data.zip"):
        assert_holds(read(tmp_path / name, is_packed=True), DAYS)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(tmp_path, version):
    dataset(calendar="noleap").to_zarr(tmp_path / "store", zarr_format=version, consolidated=False)
    assert_holds(read(tmp_path / "store"), xr.date_range("2024", periods=T, calendar="noleap"))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_variables_as_columns_with_the_time_last_and_backwards(load, engine):
    tas = dataset().tas
    data = xr.Dataset({"a": tas[:, :, 0].drop_vars("lon"), "b": tas[:, :, 1].drop_vars("lon").T})
    data = data.isel(time=slice(None, None, -1)).transpose("lat", "time")
    np.testing.assert_array_equal(load(data, engine), VALUES)
    np.testing.assert_array_equal(load(data, engine, rows="column"), VALUES.mT)
    assert load(data.isel(lat=0), engine, values="b").shape == (T, 1, 1)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_more_marks_of_gaps(load, dtype):
    stored = VALUES.astype(dtype)
    stored[2, 0, 1], stored[7, 2, 0] = -999.9, -1
    gaps = np.isnan(load(dataset(values=stored), missing="-999.9,-1").values)
    assert np.argwhere(gaps).tolist() == [[2, 0, 1], [7, 2, 0]]


def test_true_and_false_are_numbers(load):
    is_high = np.greater(VALUES, VALUES.mean())
    np.testing.assert_array_equal(load(dataset(values=is_high)), is_high)


@pytest.mark.parametrize("how", ["mean", "sum", "median", "min", "max", "first", "last"])
def test_repeated_and_resampled_times(load, how):
    days = np.random.default_rng(0).permutation(np.append(np.arange(T - 4), [3, 3, 8, 19]))
    values = np.where(np.arange(VALUES.size).reshape(VALUES.shape) % 7, VALUES, np.nan)
    cell = pd.Series(values[:, 1, 1], DAYS[days])
    for step, options in {"D": {}, "W": {"resample": "week"}}.items():
        groups = cell.sort_index(kind="stable").resample(step)
        expected = groups.sum(min_count=1) if how == "sum" else groups.agg(how)
        with partly_covered() if options and how not in ("first", "last") else nullcontext():
            found = load(dataset(days, values=values), aggregate=how, **options)
        np.testing.assert_allclose(found[:, 1, 1], expected)


def test_chunks_stay_small_over_absent_times_and_long_steps(load, tmp_path):
    found = load(dataset(np.append(np.arange(T // 2), np.arange(T // 2) + 32)))
    assert found[T // 2 : 32].isnull().all()
    assert np.prod(read_lazily(tmp_path / "data.nc").series.data.chunksize) <= 50
    with partly_covered():
        monthly = load(dataset(), resample="month")
        chunks = read_lazily(tmp_path / "data.nc", resample="month").series.data.chunksize
    np.testing.assert_allclose(monthly[0], VALUES.mean(axis=0))
    assert chunks == (1, 1, 2)


def test_chunks_are_made_of_the_files_own(tmp_path):
    encoding = {"tas": {"chunks": (T, 1, 1)}}
    dataset().to_zarr(tmp_path / "store", encoding=encoding, consolidated=False)
    assert_holds(read(tmp_path / "store"), DAYS)
    assert read_lazily(tmp_path / "store").series.data.chunksize == (T, 1, 2)


def test_no_values_and_text_are_refused(load):
    with pytest.raises(ValueError, match=r"all 24 times .* are gaps"):
        load(dataset(np.full(T, np.nan)), "h5netcdf")
    with pytest.raises(ValueError, match="save real numbers"):
        load(dataset().isel(lon=slice(0)), "h5netcdf")
    with pytest.raises(ValueError, match="save real numbers"):
        load(dataset(values=VALUES.astype(str)), "h5netcdf", values="tas")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_cut_file_is_refused(tmp_path, engine):
    path = tmp_path / "data.nc"
    dataset().to_netcdf(path, engine=engine)
    path.write_bytes(path.read_bytes()[:-200])
    for reading in (read_files, lambda files, _: read_lazily(files)):
        with pytest.raises(ValueError, match="cannot be read as NetCDF"):
            reading([path], Options())


def test_a_lazy_reading_outlives_the_working_folder_and_names_a_damaged_chunk(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    dataset().to_zarr("store", zarr_format=2, consolidated=False)
    series = read_lazily("store").series
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_array_equal(series, VALUES)
    (tmp_path / "store" / "tas" / "0.0.0").write_bytes(b"damaged")
    with pytest.raises(ValueError, match="store cannot be read as Zarr"):
        series.compute()
