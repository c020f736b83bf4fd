"""What the CF conventions, the NetCDF User Guide and Zarr's specifications say a file means."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from array_files import read
from matdecorr.exceptions import ReadingWarning
from matdecorr.io.reading import Options, read_files
from matdecorr.io.reading.refusal import RefusalError

NAN = np.nan
DAYS = pd.date_range("2020-01-01", periods=8)
SINCE = {"units": "days since 2020-01-01"}
ID = {"cf_role": "timeseries_id"}


def vector(values, attrs=None, times=None, **time_attrs):
    times = np.arange(len(values)) if times is None else times
    return xr.Dataset({"v": ("time", values, attrs)}, {"time": ("time", times, SINCE | time_attrs)})


@pytest.fixture
def save(tmp_path):
    def save(*datasets):
        for name, data in zip("abcd", datasets, strict=False):
            plain = {k: {"_FillValue": None} for k, x in data.variables.items() if not x.attrs}
            data.to_netcdf(tmp_path / f"{name}.nc", engine="scipy", encoding=plain)
        return tmp_path

    return save


def assert_values(found, expected):
    np.testing.assert_allclose(found.to_numpy().squeeze(), expected, rtol=1e-6)


def advice(path, **options):
    with pytest.raises(RefusalError) as refusal:
        read(path, **options)
    return [dict(remedy.options) for remedy in refusal.value.remedies]


def shorts(*numbers):
    return np.array(numbers, "i2")


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (shorts(7, -6, -5), {"_Unsigned": "True", "valid_range": shorts(0, -6)}, [7, 65530, NAN]),
        (shorts(7, -2, -1), {"_Unsigned": "true", "missing_value": shorts(-1)}, [7, 65534, NAN]),
        (shorts(7, -25536, -1), {"valid_range": shorts(0, -2)}, [7, 40000, NAN]),
        (shorts(7, 8, -9999), {"valid_min": 0, "valid_max": 65535}, [7, 8, NAN]),
        (
            np.int8([7, -6, -1]),
            {"valid_range": shorts(0, 250), "add_offset": 0.5},
            [7.5, 250.5, NAN],
        ),
        (
            np.int8([7, -6, -1]),
            {"valid_range": shorts(0, 255), "missing_value": 255},
            [7, 250, NAN],
        ),
        (np.int8([7, -6, 101]), {"valid_range": shorts(-100, 100)}, [7, -6, NAN]),
        (shorts(7, 300, 301), {"scale_factor": np.float32(0.1), "valid_max": 30.0}, [0.7, 30, NAN]),
        (shorts(7, -4, -6), {"scale_factor": -2.0, "valid_max": 10.0}, [-14, 8, NAN]),
        (shorts(7, 8000, 9000), {"scale_factor": 0.02, "valid_min": 7500.0}, [NAN, 160, 180]),
        (np.float32([0, 0.1, 0.2]), {"valid_max": np.float64(0.1)}, [0, 0.1, NAN]),
        (np.float32([7, -99.9, 1e30]), {"missing_value": np.array([-99.9, 1e30])}, [7, NAN, NAN]),
        (np.float64([7, 8, -99.9]), {"missing_value": np.float32(-99.9)}, [7, 8, NAN]),
        (np.float32([7, 8, 0]), {"valid_range": np.zeros(2)}, [7, 8, 0]),
        (np.float32([7, 8, -99.9]), {"missing_value": "-99.9"}, [7, 8, NAN]),
    ],
)
def test_signs_ranges_and_marks(save, stored, attrs, expected):
    assert_values(read(save(vector(stored, attrs))), expected)


@pytest.mark.parametrize(
    ("units", "second"),
    [
        ("Weeks since 2020-1-6", "2020-01-13"),
        ("d since 2020-01-01", "2020-01-02"),
        ("hrs after 2020-01-01T06:00:00Z", "2020-01-01 07:00"),
        ("3 h since 2020-01-01", "2020-01-01 03:00"),
        ("min @ 2020-01-01", "2020-01-01 00:01"),
        ("s since 1992-10-8 15:15:42.5 -6:00", "1992-10-08 21:15:43.5"),
        ("ms since 2020-01-01", "2020-01-01 00:00:00.001"),
        ("hours since 1989-12-31 18:00:00 -6", "1990-01-01 01:00"),
        ("hours since 2020-01-01 06:00:00 530", "2020-01-01 01:30"),
        ("yr since 2020-01-01", "2021-01-01"),
    ],
)
def test_udunits(save, units, second):
    assert read(save(vector(np.ones(3), units=units))).indexes["time"][1] == pd.Timestamp(second)


@pytest.mark.parametrize("calendar", [" ", "TAI"])
def test_other_names_of_the_usual_calendar(save, calendar):
    assert list(read(save(vector(np.ones(8), calendar=calendar))).indexes["time"]) == list(DAYS)


def test_days_after_an_event_are_numbers(save):
    assert list(read(save(vector(np.ones(3), units="days after sowing"))).time) == [0, 1, 2]


@pytest.mark.parametrize(
    ("lag", "method", "expected"),
    [(0, "sum", [3, 7]), (0.25, "sum", [3, 7]), (0.5, "sum", [3, 7]), (0.5, "point", [1, 5, 4])],
)
def test_resampling_follows_the_bounds(save, lag, method, expected):
    starts = np.arange(4) / 2
    data = vector([1.0, 2, 3, 4], {"cell_methods": f"time: {method}"}, starts + lag, bounds="edges")
    path = save(data.assign(edges=(("time", "two"), np.c_[starts, starts + 0.5])))
    with pytest.warns(ReadingWarning, match="partly") if method == "point" else nullcontext():
        daily = read(path, resample="day", aggregate="sum")
    assert_values(daily, expected)
    assert daily.indexes["time"][0] == DAYS[0]
    assert read(path).indexes["time"][0] == DAYS[0] + pd.Timedelta(days=lag)


@pytest.mark.parametrize("unit", ["days", "months"])
def test_files_across_2262(save, unit):
    pieces = [
        vector([k, k + 1.0], None, [k, k + 1], units=f"{unit} since 2262-02-10") for k in (0, 2)
    ]
    if unit == "days":
        pieces = [x.assign_coords(time=x.time.copy(data=x.time + 59)) for x in pieces]
    found = read(save(*pieces[::-1]))
    assert_values(found, [0, 1, 2, 3])
    assert str(found.indexes["time"][-1])[:10] == ("2262-04-13" if unit == "days" else "2262-05-10")


def at_stations(names, first=0):
    """Station "b" has 20 and its day's number."""
    days = np.arange(first, first + 3)
    values = np.add.outer([10.0 * (ord(name) - 96) for name in names], days)
    coords = {"time": ("time", days, SINCE), "name": ("site", np.array([*names], "S4"), ID)}
    return xr.Dataset({"v": (("site", "time"), values)}, coords)


def test_stations_are_joined_by_name(save):
    found = read(save(at_stations("ab"), at_stations("ba", 3).assign_coords(site=[1, 2])))
    assert list(found.site) == ["a", "b"]
    assert_values(found, np.add.outer(range(6), [10, 20]))
    found = read(save(at_stations("ab"), at_stations("ca", 3)))
    assert list(found.site) == ["a", "b", "c"]
    assert_values(found[2:4], [[12, 22, NAN], [13, NAN, 33]])
    assert_values(read(save(at_stations("ab"), at_stations("c")))[0], [10, 20, 30])


def test_station_numbers_are_labels_unless_the_ids_contradict_them(save):
    first = at_stations("ab").assign_coords(site=[70, 30])
    for numbers, labels in (([30, 70], ["70", "30"]), ([70, 30], ["a", "b"]), ([0, 1], ["a", "b"])):
        found = read(save(first, at_stations("ba", 3).assign_coords(site=numbers)))
        assert list(found.site) == labels
        assert_values(found, np.add.outer(range(6), [10, 20]))


def test_a_station_with_a_place_needs_no_id(save):
    data = at_stations("abc").assign_coords(name=("site", ["a", "", ""], ID))
    found = read(save(data.assign(lat=("site", [50, 51, NAN]))))
    assert list(found.site) == ["a", "1"]
    assert_values(found[0], [10, 20])


def test_times_outside_their_range_are_reported(save):
    notes = read_files([save(vector(np.ones(5), valid_max=2)) / "a.nc"], Options()).notes
    assert "2 times of" in next(x.message for x in notes if x.kind == "invalid_times")
    with pytest.raises(ValueError, match=r"all 5 times .* valid range"):
        read(save(vector(np.ones(5), valid_min=9)))


def test_files_of_one_station_each(save):
    pieces = [at_stations(*x).isel(site=0) for x in (("a", 0), ("b", 1), ("a", 3))]
    found = read(save(*pieces))
    assert list(found["name"]) == ["a", "b"]
    assert_values(found, np.c_[10 + np.arange(6), [NAN, 21, 22, 23, NAN, NAN]])


def test_stations_in_another_order_and_with_no_id_are_refused(save):
    pieces = [
        x.assign_coords(name=x["name"].drop_attrs())
        for x in (at_stations("ab"), at_stations("ba", 3))
    ]
    with pytest.raises(ValueError, match="'name' in different orders"):
        read(save(*pieces))


def sampled(kind):
    """Station x has 1, 2 and a gap on days 0 to 2, and y has 4 and 5 on days 1 and 3."""
    values, days = np.array([1, 2, NAN, 4, 5, NAN]), np.array([0, 1, 2, 1, 3, NAN])
    names, dims, more = ("site", ["x", "y", ""], ID), "obs", {}
    if kind == "contiguous":
        more = {"count": ("site", [3, 2, 0], {"sample_dimension": "obs"})}
    elif kind == "indexed":
        values, days = values[[0, 3, 1, 4, 2]], days[[0, 3, 1, 4, 2]]
        more = {"index": ("obs", [0, 1, 0, 1, 0], {"instance_dimension": "site"})}
    elif kind == "flat":
        names = ("obs", [*"xxxyy", ""], ID)
    else:
        values, days = values.reshape(2, 3).T, days.reshape(2, 3).T
        names, dims = ("site", ["x", "y"], ID), ("obs", "site")
    coords = {"time": (dims, days, SINCE), "name": names}
    return xr.Dataset({"v": (dims, values), **more}, coords, {"featureType": "timeSeries"})


@pytest.mark.parametrize("kind", ["contiguous", "indexed", "incomplete", "flat"])
def test_stations_with_times_of_their_own(save, kind):
    path = save(sampled(kind))
    found = read(path)
    assert [list(x) for x in found.indexes.values()] == [list(DAYS[:4]), ["x", "y"]]
    assert_values(found.T, [[1, 2, NAN, NAN], [NAN, 4, NAN, 5]])
    assert_values(read(path, absent="zero").T, [[1, 2, NAN, 0], [0, 4, 0, 5]])


def test_other_geometries_are_refused(save):
    profiles = sampled("contiguous").assign_coords(time=("site", [0, 1, 2], SINCE))
    with pytest.raises(ValueError, match="ragged profiles"):
        read(save(profiles))
    points = vector(np.ones(3)).assign_coords(lat=("time", [1, 2, 3]))
    with pytest.raises(ValueError, match="scattered points"):
        read(save(points.assign_attrs(featureType="point")))


def test_a_helper_with_parts_is_not_the_data(save):
    data = at_stations("ab")
    data["v"].attrs["units"] = "K"
    data["stamp"] = (("site", "time", "part"), np.zeros((2, 3, 3)))
    data["seen"] = (("site", "time"), np.zeros((2, 3)), SINCE)
    assert_values(read(save(data)), np.add.outer(range(3), [10, 20]))


def test_units_that_differ_are_a_warning(save):
    folder = save(vector([1.0, 2], {"units": "K"}), vector([3.0, 4], {"units": "degC"}, [2, 3]))
    with pytest.warns(ReadingWarning, match=r"'K' in .*a\.nc and 'degC' in .*b\.nc"):
        assert_values(read(folder), [1, 2, 3, 4])


def test_absent_times_as_zeros(save, tmp_path):
    values, days = [1, NAN, 3, 4], [0, 1, 2, 4]
    assert_values(read(save(vector(values, None, days)), absent="zero"), [1, NAN, 3, 0, 4])
    np.savez(tmp_path / "x.npz", x=np.c_[values], time=days)
    found = read_files([tmp_path / "x.npz"], Options(absent="zero")).series
    assert_values(found, [1, NAN, 3, 0, 4])


@pytest.mark.parametrize("options", [{"header": 0}, {"header": None}, {"skiprows": 2}])
def test_an_array_has_no_lines(save, options):
    with pytest.raises(ValueError, match=f"no lines; leave out {next(iter(options))}="):
        read(save(vector([1.0, 2])), **options)


def test_advice_for_shared_times_merges_no_series(save):
    values = np.arange(6.0)
    assert advice(save(vector(values, None, [0, 1, 2, 0, 1, 2]))) == []
    assert advice(save(vector(values, None, [0, 1, 2, 2, 3, 4]))) == [{"aggregate": "mean"}]
    folder = save(vector(values), vector(-values, None, 1 + values))
    assert advice(folder) == [{"rows": "file"}]
    assert_values(read(folder, rows="file").T, [[*values, NAN], [NAN, *-values]])
    folder = save(vector(values), vector(5 + values, None, 5 + values))
    assert_values(read(folder, **advice(folder)[0]), range(11))


def test_advice_names_a_time_or_a_variable(save):
    path = save(xr.Dataset({"v": (("lat", "run"), [[1.0, 2, 3], [4, 5, 6]]), "w": ("lat", [1, 2])}))
    assert advice(path) == [{"time": "run"}]
    assert advice(path, time="run", values="w") == [{"values": "v"}]
    assert advice(path, time="run", values="u") == [{"values": "v"}]
    assert_values(read(path, time="run", values="v").T, [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("name", ["data.nc", "data.zarr"])
def test_groups(tmp_path, name):
    def add(data, group):
        if name.endswith("nc"):
            data.to_netcdf(path, "a" if path.exists() else "w", group=group, engine="h5netcdf")
        else:
            data.to_zarr(path, mode="a", group=group, consolidated=False)

    path, data = tmp_path / name, vector([1.0, 2, 3])
    add(data.drop_vars("v"), None)
    add(data.drop_vars("time"), "model/wet")
    found = read(path)
    assert_values(found, [1, 2, 3])
    assert list(found.indexes["time"]) == list(DAYS[:3])
    add(-data.drop_vars("time"), "dry")
    assert advice(path) == [{"values": "dry/v"}, {"values": "model/wet/v"}]
    assert_values(read(path, values="dry/v"), [-1, -2, -3])


def test_an_axis_in_a_neighbouring_group_and_data_in_the_root(tmp_path):
    path, data = tmp_path / "data.nc", vector([1.0, 2, 3])
    data.drop_vars("v").to_netcdf(path, group="axes", engine="h5netcdf")
    data.drop_vars("time").to_netcdf(path, "a", group="model", engine="h5netcdf")
    assert list(read(path).indexes["time"]) == list(DAYS[:3])
    (-data).to_netcdf(path, "a", engine="h5netcdf")
    reading = read_files([path], Options())
    assert_values(reading.series, [-1, -2, -3])
    assert "'/model'" in next(x.message for x in reading.notes if x.kind == "other_groups")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_fill_values(tmp_path, version):
    group = zarr.open_group(tmp_path, mode="w", zarr_format=version)
    for name, fill, values, attrs in [
        ("time", 0, [0, 1, 2, 3], SINCE),
        ("plain", 0, [5, 0, 0, 0], {}),
        ("filled", -9, [5, 0], {}),
        ("marked", 0, [5, 0, -1, 6], {"_FillValue": -1}),
    ]:
        named = {"dimension_names": ["time"]} if version == 3 else {}
        attrs = attrs | ({} if named else {"_ARRAY_DIMENSIONS": ["time"]})
        array = group.create_array(
            name, shape=(4,), chunks=(2,), dtype="i2", fill_value=fill, attributes=attrs, **named
        )
        array[: len(values)] = values
    found = read(tmp_path, values="plain,filled,marked")
    assert_values(found.T, [[5, 0, 0, 0], [5, 0, NAN, NAN], [5, 0, NAN, 6]])
    assert list(found.indexes["time"]) == list(DAYS[:4])
    with pytest.raises(ValueError, match=r"single Zarr array.*give the store"):
        read(tmp_path / "plain")


@pytest.mark.parametrize("version", [2, 3])
def test_a_zero_that_xarray_was_given_as_the_mark_is_a_gap(tmp_path, version):
    data = vector([5, NAN, 6]).assign(count=("time", [1, 0, 2]))
    encoding = {"v": {"dtype": "u2", "_FillValue": 0}}
    data.to_zarr(tmp_path / "store", encoding=encoding, zarr_format=version, consolidated=False)
    assert_values(read(tmp_path / "store", values="v,count").T, [[5, NAN, 6], [1, 0, 2]])
