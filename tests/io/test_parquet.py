"""Parquet's logical types, and folders of parts as their writers lay them out."""

import shutil
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import matdecorr as md
from matdecorr.exceptions import SkippedWarning
from matdecorr.io.reading import Options, files_of, read_files
from matdecorr.io.reading.sources.files import Source, sources_of
from matdecorr.io.reading.sources.parquet import parquet_frame

read = partial(md.read, quiet=True)
DAYS = pd.date_range("2023-12-30", periods=4)
KEYS = {"date": DAYS, "shop": ["007", "12"], "item": ["a b/c=d%", "é+x"]}
LONG = pd.MultiIndex.from_product(KEYS.values(), names=KEYS).to_frame(index=False)
LONG["sold"] = np.random.default_rng(0).normal(size=len(LONG))
SERIES = md.from_table(LONG, quiet=True)


def write(path, frame):
    """Write as other programs than pandas do, with no record of the frame."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(
        pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(), path
    )


def frame_of(path):
    return parquet_frame(*sources_of(path))


@pytest.mark.parametrize("keys", [["shop"], ["item"], ["item", "shop"], ["date"]])
@pytest.mark.parametrize("index", [[], ["date"], list(KEYS)])
def test_partitions_by_pandas(tmp_path, keys, index):
    (LONG.set_index(index) if index else LONG).to_parquet(tmp_path, partition_cols=keys)
    xr.testing.assert_equal(read_files(files_of(tmp_path), Options()).series, SERIES)


def test_stored_line_numbers_are_no_series(tmp_path):
    LONG.set_axis(list(range(16))).to_parquet(tmp_path, partition_cols=["item"], index=True)
    xr.testing.assert_equal(read(tmp_path), SERIES)


def test_the_line_numbers_of_dask_are_no_series(tmp_path):
    LONG.rename_axis("__null_dask_index__").to_parquet(tmp_path / "part.0.parquet", index=True)
    xr.testing.assert_equal(read(tmp_path), SERIES)


def test_a_locked_file_beside_the_tables_is_no_obstacle(tmp_path, monkeypatch):
    def refuse(self):
        raise PermissionError(self.name)

    for name in ("sales.csv", "private.key"):
        (tmp_path / name).touch()
    monkeypatch.setattr(Source, "head", refuse)
    assert files_of(tmp_path) == [tmp_path / "sales.csv"]


def test_keys_that_are_numbers_give_the_same_labels(tmp_path):
    numbered = LONG.assign(shop=LONG["shop"].astype(int))
    numbered.to_parquet(tmp_path, partition_cols=["shop"])
    assert sorted(read(tmp_path).indexes["shop"]) == sorted(
        md.from_table(numbered, quiet=True).indexes["shop"]
    )


def test_a_time_key_keeps_its_zone(tmp_path):
    local = LONG.assign(date=LONG["date"].dt.tz_localize("Asia/Tokyo"))
    local.to_parquet(tmp_path, partition_cols=["date"])
    assert read(tmp_path).indexes["date"].equals(DAYS.tz_localize("Asia/Tokyo"))


@pytest.mark.parametrize("packing", [None, "zip", "gztar"])
def test_partitions_by_spark(tmp_path, packing):
    path = tmp_path / "sales"
    for shop, lines in LONG.groupby("shop"):
        write(path / f"shop={shop}" / "000000_0", lines.drop(columns="shop"))
        (path / f"shop={shop}" / ".000000_0.crc").write_bytes(b"crc\0")
    write(path / "_temporary" / "shop=9" / "part-0.parquet", LONG)
    write(path / "_metadata", LONG)
    (path / "_SUCCESS").touch()
    if packing:
        path = shutil.make_archive(tmp_path / "packed", packing, tmp_path, "sales")
    xr.testing.assert_equal(read(path), SERIES)


def test_partitions_that_keep_their_keys(tmp_path):
    for shop, lines in LONG.groupby("shop"):
        write(tmp_path / f"shop={shop}" / "00000000.parquet", lines)
    xr.testing.assert_equal(read(tmp_path), SERIES)


def test_keys_make_the_time(tmp_path):
    for k, month in enumerate(["2023/month=11", "2023/month=12", "2024/month=01"]):
        lines = pd.DataFrame({"shop": ["A", "B"], "sold": [k + 0.5, k * k + 0.25]})
        write(tmp_path / f"year={month}" / "data_0.parquet", lines)
    found = read(tmp_path)
    assert list(found.indexes["time"]) == list(pd.date_range("2023-11", periods=3, freq="MS"))
    assert found.sel(shop="B").values.ravel().tolist() == [0.25, 1.25, 4.25]


def test_a_null_key_is_a_gap(tmp_path):
    for key in ("A", "__HIVE_DEFAULT_PARTITION__"):
        write(tmp_path / f"note={key}" / "part-0.parquet", LONG[:1])
    assert frame_of(tmp_path)["note"].isna().tolist() == [False, True]


@pytest.mark.parametrize("name", ["part-0000{}-ab12-c000.snappy.parquet", "part.{}.parquet"])
def test_parts_are_one_table(tmp_path, name):
    write(tmp_path / name.format(0), pd.DataFrame(columns=LONG.columns))
    for k in range(3):
        write(tmp_path / name.format(k + 1), LONG[k::3])
    xr.testing.assert_equal(read(tmp_path), SERIES)


def test_parts_follow_their_numbers_and_share_their_types(tmp_path):
    for k, cell in {2: None, 9: np.float32(0.1), 10: np.float32(2)}.items():
        write(tmp_path / f"part-{k}.parquet", pd.DataFrame({"step": [k], "v": [cell]}))
    expected = pd.DataFrame({"step": [2, 9, 10], "v": np.float32([np.nan, 0.1, 2])})
    pd.testing.assert_frame_equal(frame_of(tmp_path), expected)


@pytest.mark.parametrize("names", [["North", "South"], ["data_0", "data_1"], ["101", "102"]])
def test_files_with_names_of_their_own_are_rows(tmp_path, names):
    for k, name in enumerate(names):
        write(tmp_path / f"{name}.parquet", pd.DataFrame({"date": DAYS, "v": LONG["sold"][k::4]}))
    assert list(read(tmp_path).indexes["file"]) == names


def test_an_empty_file_among_others_is_left_out(tmp_path):
    for name, lines in {"2022": LONG[:0], "2023": LONG[:8], "2024": LONG[8:]}.items():
        lines.to_parquet(tmp_path / f"{name}.parquet")
    with pytest.warns(SkippedWarning, match=r"2022\.parquet.*no lines"):
        xr.testing.assert_equal(read(tmp_path), SERIES)
    with pytest.raises(ValueError, match="is empty"):
        read(tmp_path / "2022.parquet")


def test_dates_past_2262(tmp_path):
    years = pd.date_range("2260", periods=4, freq="YS", unit="us")
    write(tmp_path / "part-0.parquet", pd.DataFrame({"date": years[:2].as_unit("ns"), "v": 1.5}))
    later = pa.table({"date": years[2:], "v": [2.5, 3.5]})
    pq.write_table(later, tmp_path / "part-1.parquet", flavor="spark", store_schema=False)
    assert list(read(tmp_path).indexes["date"]) == list(years)


def test_folders_without_keys_are_read_by_a_pattern(tmp_path):
    for shop, lines in LONG.groupby("shop"):
        write(tmp_path / shop / "part-0.parquet", lines)
    with pytest.raises(FileNotFoundError, match="give a pattern") as refusal:
        read(tmp_path)
    xr.testing.assert_equal(read(str(refusal.value).partition("such as ")[2]), SERIES)


def test_what_is_left_out_of_a_folder_is_named(tmp_path):
    LONG.to_parquet(tmp_path, partition_cols=["shop"])
    (tmp_path / "README.txt").write_text("Sales")
    with pytest.warns(SkippedWarning, match="README"):
        xr.testing.assert_equal(read(tmp_path), SERIES)
    (tmp_path / "README.txt").unlink()
    (tmp_path / "_delta_log").mkdir()
    with pytest.warns(SkippedWarning, match="Delta"):
        read(tmp_path)
    LONG.to_csv(tmp_path / "sales.csv", index=False)
    with pytest.warns(SkippedWarning, match="shop=007"):
        assert files_of(tmp_path) == [tmp_path / "sales.csv"]


def test_a_damaged_part_is_named(tmp_path):
    LONG.to_parquet(tmp_path, partition_cols=["shop"])
    (tmp_path / "shop=12" / "part-7.parquet").touch()
    with pytest.raises(ValueError, match=r"part-7\.parquet cannot be read"):
        read(tmp_path)


def test_decimals_are_numbers(tmp_path):
    code = 10**17 + 1
    columns = {"price": [Decimal("0.300"), None], "code": [Decimal(code), Decimal(7)]}
    write(tmp_path / "a.parquet", pd.DataFrame(columns))
    expected = pd.DataFrame({"price": [0.3, np.nan], "code": [code, 7]})
    pd.testing.assert_frame_equal(frame_of(tmp_path / "a.parquet"), expected, check_exact=True)
