"""Random tables are read as written or refused. MATDECORR_TABLES sets how many are tried."""

import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import matdecorr as md
from random_tables import fault, table

SEEDS = range(int(os.environ.get("MATDECORR_TABLES", "200")))
SHARE_READ = 0.98

# A table with no lines for its gaps may well look like a log of sales.
pytestmark = pytest.mark.filterwarnings("ignore:.* lines are absent")


@cache
def attempt(seed):
    """A seed's table, and the series that is read from it, or None if it is refused."""
    written = table(seed)
    with TemporaryDirectory() as folder:
        path = Path(folder) / written.name
        path.write_bytes(written.content)
        try:
            return written, md.read(path, quiet=True)
        except ValueError:
            return written, None


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_is_never_misread(seed):
    written, result = attempt(seed)
    if result is not None and (found := fault(written, result)):
        pytest.fail(f"{found}\n{written.choices}", pytrace=False)


def test_most_tables_are_read():
    refused = [seed for seed in SEEDS if attempt(seed)[1] is None]
    assert len(refused) <= (1 - SHARE_READ) * len(SEEDS), f"refused: {refused}"


def test_the_judge_allows_swapped_axes_but_no_other_change():
    written = next(t for t in map(table, range(100)) if min(t.cube.shape) > 1)
    cube = written.cube
    time, row, col = cube.dims
    assert fault(written, cube.transpose(time, col, row)) is None
    for changed in (cube + 0.01, cube[1:], cube[:, 1:], cube.roll({time: 1}), cube.roll({row: 1})):
        assert fault(written, changed)
