"""Make a grid of the cells of a sheet, with its merged cells filled and its times as meant."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from matdecorr.io.reading.cells.table import Grid
from matdecorr.io.reading.sources.limits import check_cells

# Only the cells that hold anything, by their row and column, both counted from 1.
Lines = dict[int, dict[int, Any]]
# The first column and row, and the last column and row, of a merged cell.
Span = tuple[int, int, int, int]

# The number 1 is the time 24:00, which each date system and library takes for one of these days.
_DAY_ONE = ("1899-12-31", "1900-01-01", "1904-01-02")


def grid_of(name: str, lines: Lines, merged: Iterable[Span]) -> Grid:
    rows = sorted(lines)
    for left, top, right, bottom in merged:
        cell = lines.get(top, {}).get(left)
        for row in rows[bisect_left(rows, top) : bisect_right(rows, bottom)]:
            line, covered = lines[row], range(left, right + 1)
            for column in [x for x in min(covered, line, key=len) if x in covered]:
                line.pop(column, None)
            # A date or label that is merged down a column belongs to each of its lines.
            if cell is not None and (row == top or left == right):
                line[left] = cell
    _spell_times(lines)
    used = sorted(set().union(*lines.values()))
    check_cells(name, len(rows) * len(used), sum(map(len, lines.values())))
    return {row: [lines[row].get(column, "") for column in used] for row in rows if lines[row]}


def _spell_times(lines: Lines) -> None:
    kinds = date, time, timedelta
    places = [(y, x) for y in lines for x, cell in lines[y].items() if isinstance(cell, kinds)]
    in_row, in_column = Counter(y for y, _ in places), Counter(x for _, x in places)
    runs = defaultdict(list)
    for y, x in places:
        # A time belongs to those in its column, unless it stands in a header of times.
        runs[(y, 0) if in_row[y] > 2 * in_column[x] else (0, x)].append((y, x))
    for run in runs.values():
        cells = [lines[y][x] for y, x in run]
        has_clock = any(isinstance(cell, time) for cell in cells)
        stamps = iter(_without_drift([cell for cell in cells if isinstance(cell, datetime)]))
        for (y, x), cell in zip(run, cells, strict=True):
            text = str(next(stamps) if isinstance(cell, datetime) else cell)
            if isinstance(cell, timedelta) and cell.days > 0:
                text = f"{cell // timedelta(hours=1)}:{text.partition(':')[2]}"
            is_day_end = has_clock and text.removesuffix(" 00:00:00") in _DAY_ONE
            lines[y][x] = "24:00:00" if is_day_end else text


def _without_drift(stamps: list[datetime]) -> list[datetime]:
    """Round times that were filled down by adding, as with =A2+1/24, whose errors add up."""
    if not any(stamp.microsecond for stamp in stamps):
        return stamps
    exact: np.ndarray = np.array(stamps, dtype="M8[us]").astype(np.int64)
    for unit in (1_000_000, 100_000, 10_000):
        rounded = (exact + unit // 2) // unit * unit
        steps = np.diff(np.unique(rounded))
        # Cells are read to 1,000 microseconds, and each sum of day numbers errs by up to 0.32.
        # A sheet that was cut from a longer one has drifted further, but far less than a step.
        drift = 1000 + 0.32 * len(exact) + np.median(steps) / 10_000 if len(steps) else 0
        is_near = abs(exact - rounded) <= min(drift, unit / 3)
        # A few of the cells may be notes, such as the time of the export. An offset that never
        # changes is meant, as in 23:59:59.999 for the end of each day.
        if is_near.mean() >= 0.9 and np.ptp((exact - rounded)[is_near]):
            return np.where(is_near, rounded, exact).astype("M8[us]").tolist()
    return stamps
