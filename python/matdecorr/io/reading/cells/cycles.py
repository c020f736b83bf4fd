"""Years that do not start in January, and days that do not start at midnight."""

import numpy as np
import pandas as pd

# How many of each period a year has.
CYCLES = {"half": 2, "quarter": 4, "month": 12, "week": 52}
# A fall by so much is a step over the end of a cycle. From H2 to H1 may as well be a step back.
WRAPS = {"half": 2, "quarter": 3, "month": 11, "week": 51, "clock": 60_000}


def first_period(outer: np.ndarray, inner: np.ndarray, part: str) -> int:
    """The period with which each written year or day starts, if the order of the lines shows one.

    It is 7 if months run from July to June under one year, and 0 if they never run over its end.
    """
    if not (np.abs(np.diff(inner)) >= WRAPS[part])[outer[1:] == outer[:-1]].any():
        return 0
    pairs = pd.DataFrame({"outer": outer, "inner": inner}).dropna().drop_duplicates()
    steps = pairs.groupby("outer")["inner"].diff()
    if (steps < 0).sum() > (steps > 0).sum():
        pairs = pairs[::-1]
        steps = pairs.groupby("outer")["inner"].diff()
    pairs = pairs.assign(falls=steps < 0, wraps=steps <= -WRAPS[part])
    groups = pairs.groupby("outer")
    years = groups["inner"].agg(["first", "last"]).join(groups[["falls", "wraps"]].sum())
    wrapped = years[(years["falls"] == 1) & (years["wraps"] == 1)]
    if wrapped.empty or 2 * len(wrapped) <= (years["falls"] > 0).sum():
        return 0
    start, plain = wrapped["first"].min(), years[years["falls"] == 0]
    # Only the earliest year may lack its start, and none may run on into its own start.
    is_late = (plain["first"] < start) & (plain.index > years.index[0])
    overruns = (plain["first"] < start) & (plain["last"] >= start)
    return 0 if is_late.any() or overruns.any() or wrapped["last"].max() >= start else int(start)


def run_on(years: np.ndarray, periods: np.ndarray, part: str) -> np.ndarray:
    """The calendar's year of each period, where the written one runs on past December."""
    return years + (periods < first_period(years, periods, part))
