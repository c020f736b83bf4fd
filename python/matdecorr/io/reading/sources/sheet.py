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
        for (y, x), text in zip(run, _spelled([lines[y][x] for y, x in run]), strict=True):
            lines[y][x] = text


def _spelled(cells: list[Any]) -> list[str]:
    has_clock = any(isinstance(cell, time) for cell in cells)
    cells = list(map(_since_midnight, cells)) if has_clock else cells
    for kind, dtype in ((datetime, "M8[us]"), (timedelta, "m8[us]")):
        if places := [at for at, cell in enumerate(cells) if isinstance(cell, kind)]:
            meant = _without_drift(np.array([cells[at] for at in places], dtype).view(np.int64))
            for at, cell in zip(places, meant.view(dtype).tolist(), strict=True):
                cells[at] = cell
    return [
        f"{x // timedelta(hours=1):0{1 + has_clock}}:{str(x).partition(':')[2]}"
        if isinstance(x, timedelta) and x.days >= 0
        else str(x)
        for x in cells
    ]


def _since_midnight(cell: Any) -> Any:
    """A cell in a column of clock times, as a duration if it is one of them."""
    if isinstance(cell, time):
        return datetime.combine(date.min, cell) - datetime.min
    if (text := str(cell)).startswith(_DAY_ONE):
        return timedelta(1) + _since_midnight(datetime.fromisoformat(text).time())
    return cell


def _without_drift(microseconds: np.ndarray) -> np.ndarray:
    """Round times that were filled down by adding, as with =A2+1/24, whose errors add up."""
    # Spreadsheets keep times to the millisecond. Further digits come from binary fractions.
    exact = (microseconds + 500) // 1000 * 1000
    if not (exact % 1_000_000).any():
        return exact
    for unit in (1_000_000, 100_000, 10_000):
        rounded = (exact + unit // 2) // unit * unit
        steps = np.diff(np.unique(rounded))
        # Each sum of day numbers errs by up to 0.32 microseconds. A sheet that was cut from a
        # longer one has drifted further, but far less than a step.
        drift = 1000 + 0.32 * len(exact) + np.median(steps) / 10_000 if len(steps) else 0
        is_near = abs(exact - rounded) <= min(drift, unit / 3)
        # A few of the cells may be notes, such as the time of the export. An offset that never
        # changes is meant, as in 23:59:59.999 for the end of each day.
        if is_near.mean() >= 0.9 and np.ptp((exact - rounded)[is_near]):
            return np.where(is_near, rounded, exact)
    return exact
