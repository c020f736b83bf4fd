import shlex
from io import StringIO

import pandas as pd
import pytest
from click.testing import CliRunner

import matdecorr as md
from matdecorr.cli import main


@pytest.fixture(scope="session")
def table():
    """120 days of 3 shops and 3 goods, a line per day and shop."""
    values = 50 + md.simulate.example3(120, 3, 3, seed=2, sizes=(2,)).X
    days = pd.date_range("2024-01-01", periods=120).strftime("%Y-%m-%d")
    index = pd.MultiIndex.from_product([days, ["east", "north", "south"]], names=["date", "shop"])
    return pd.DataFrame(values.reshape(-1, 3), index, ["tea", "jam", "oil"]).reset_index()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, table):
    """The working folder. sales.csv is old.csv, of 100 days, followed by new.csv."""
    monkeypatch.chdir(tmp_path)
    for name, part in (("sales", table), ("old", table[:300]), ("new", table[300:])):
        part.to_csv(f"{name}.csv", index=False)
    return tmp_path


@pytest.fixture
def run():
    """Run a command line in this process, and check its exit status."""

    def run(line, *paths, status=0):
        arguments = [*shlex.split(line), *map(str, paths)]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return run


@pytest.fixture
def csv(run):
    """The table that a command line prints."""
    return lambda *line: pd.read_csv(StringIO(run(*line).stdout))
