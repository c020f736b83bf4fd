"""With --scheduler, the commands give the same results from a cluster."""

import os
import socket
import sys
from io import StringIO

import pandas as pd
import pytest

import matdecorr as md
from matdecorr.cli import _backtest, _cluster, _forecast
from matdecorr.io.reading.arrays import netcdf as _netcdf

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture
def flag(client, folder, table):
    """The flag for the cluster, in a folder with the tables' values as NetCDF and Zarr too."""
    sales = md.from_table(table, quiet=True).rename("sales")
    sales[40, 1, 2] = float("nan")
    sales = sales.drop_isel(date=7)
    sales.to_dataset().to_zarr("sales.zarr", zarr_format=2, consolidated=False)
    os.mkdir("parts")
    sales[:99].to_netcdf("parts/old.nc", engine="scipy")
    sales[99:].to_netcdf("parts/new.nc", engine="h5netcdf")
    return f"--scheduler {client.scheduler.address}"


def assert_same_table(found, expected):
    tables = (pd.read_csv(StringIO(result.stdout)) for result in (found, expected))
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


def error_of(run, line):
    (message,) = run(f"{line} -q", status=2).stderr.splitlines()
    return message


@pytest.mark.parametrize("data", ["sales.zarr", "parts --model ar --plot out.png"])
def test_forecasts_are_the_same_and_the_workers_read(run, flag, monkeypatch, data):
    line = f"forecast {data} --horizon 3 --level 0.8"
    expected = run(line)
    monkeypatch.setattr(_netcdf, "values_of", None)
    found = run(f"{line} {flag}")
    assert_same_table(found, expected)
    assert found.stderr == expected.stderr


def test_a_model_is_fitted_saved_and_continued(run, flag):
    fit = "fit parts/old.nc --model mean"
    assert run(f"{fit} -o far.model {flag}").stdout == run(f"{fit} -o near.model").stdout
    expected = run("forecast near.model parts/new.nc --level 0.9")
    assert_same_table(run(f"forecast far.model parts/new.nc --level 0.9 {flag}"), expected)
    assert_same_table(run("forecast far.model"), run(f"forecast near.model {flag}"))
    line = f"update far.model parts -o far.model {flag}"
    assert run(line).stdout.startswith("New times: 20 ")
    assert run(line).stdout.startswith("Nothing new")
    assert_same_table(run("forecast far.model --level 0.9"), expected)


def test_a_backtest_runs_its_models_in_turn(run, flag, monkeypatch):
    line = "backtest sales.zarr --test-size 2 --model mean --model var -o -"
    expected = run(f"{line} --jobs 1")
    monkeypatch.setattr(_backtest, "run_forked", None)
    found = run(f"{line} --jobs 2 {flag}")
    assert_same_table(found, expected)
    assert "note: the series is gathered in this process for var:" in found.stderr


def test_a_table_is_fitted_here(run, flag):
    line = "forecast sales.csv --model mean"
    found = run(f"{line} {flag}")
    assert found.stdout == run(line).stdout
    assert "note: these data are read and fitted in this process" in found.stderr
    assert run(f"{line} {flag} -q").stderr == ""


@pytest.mark.parametrize(
    "address",
    ["", "8786", "127.0.0.1", "tcp://", "127.0.0.1:port", "127.0.0.1:99999", "http://127.0.0.1:1"],
)
def test_a_malformed_address(run, address):
    assert "such as tcp://host:8786" in error_of(run, f"fit sales.csv --scheduler '{address}'")


def test_a_missing_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in error_of(run, "fit sales.csv --scheduler 127.0.0.1:1")


def test_nothing_listens_or_something_else_does(run, monkeypatch):
    monkeypatch.setattr(_cluster, "_PATIENCE", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*reserved.getsockname())
        line = "fit sales.csv --scheduler"
        assert "No Dask scheduler answers" in error_of(run, f"{line} {address}")
        assert "Check its protocol" in error_of(run, f"{line} tpc://{address}")
        reserved.listen()
        assert "No Dask scheduler answers" in error_of(run, f"{line} {address}")


def test_a_workers_address(run, client):
    line = f"fit sales.csv --scheduler {min(client.nthreads())}"
    assert "Give its scheduler's" in error_of(run, line)


def test_a_scheduler_without_workers(run, monkeypatch):
    monkeypatch.setattr(_cluster, "_PATIENCE", 1.0)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as empty:
        message = error_of(run, f"fit sales.csv --scheduler {empty.scheduler_address}")
    assert "has no workers. Start some with dask worker tcp://127.0.0.1:" in message


def test_a_worker_without_matdecorr_or_with_another_version(run, flag, client, monkeypatch):
    worker = min(client.nthreads())

    def hide():
        sys.modules["hidden"], sys.modules["matdecorr"] = sys.modules.get("matdecorr"), None

    def restore():
        sys.modules["matdecorr"] = sys.modules.pop("hidden")

    client.run(_cluster._sizes, [])
    client.run(hide, workers=[worker])
    try:
        assert f"{worker} cannot import matdecorr" in error_of(run, f"fit parts {flag}")
    finally:
        client.run(restore, workers=[worker])
    version = md.__version__
    monkeypatch.setitem(vars(md), "__version__", "99")
    message = error_of(run, f"fit parts {flag}")
    assert f"(and 1 other) has matdecorr {version}. Install matdecorr 99 there" in message


@pytest.mark.parametrize(("size", "fault"), [(None, "cannot see"), (1, "has another file at")])
def test_a_worker_without_the_file(run, flag, folder, monkeypatch, size, fault):
    def sizes(paths, command=os.getpid()):  # noqa: B008
        return [0 if os.getpid() == command else size for _ in paths]

    monkeypatch.setattr(_cluster, "_sizes", sizes)
    assert f"{fault} {folder / 'sales.zarr'}. Put" in error_of(run, f"fit sales.zarr {flag}")


def test_the_sizes_of_files_stores_and_absent_paths(folder):
    (folder / "five").write_text("12345")
    assert _cluster._sizes([str(folder / name) for name in ("five", "", "absent")]) == [5, 0, None]


def test_a_failure_of_the_cluster_is_one_line(run, flag, monkeypatch):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(_forecast, "read_data", fail)
    failure = distributed.KilledWorker("task", None, 3)
    assert "died, one after another" in error_of(run, f"forecast parts {flag}")
    failure = distributed.CancelledError()
    assert "went away" in error_of(run, f"forecast parts {flag}")
