"""The numberings of weeks."""

import numpy as np
import pandas as pd

# For each, the day that weeks start on, and the day of January that week 1 holds. Under the first
# two, which are those of ISO 8601 and of epidemiologists, a week belongs wholly to one year. The
# others, of `strftime` and of spreadsheets, give a week across New Year a number in each year.
NUMBERINGS = {
    "ISO weeks": ("Mon", 4),
    "weeks from Sunday": ("Sun", 4),
    "weeks from the first Sunday": ("Sun", 7),
    "weeks from the first Monday": ("Mon", 7),
    "weeks from the Sunday by 1 January": ("Sun", 1),
    "weeks from the Monday by 1 January": ("Mon", 1),
}


def week_days(dates: list[str], numbering: str) -> pd.DatetimeIndex:
    """Read "2024 w 5 1" as the first day of week 5, or as NaT if the year has no such week."""
    weekday, anchor = NUMBERINGS[numbering]
    parts = pd.Series(dates, dtype=object).str.extract(r"^(\d{4}) (?:w )?(\d\d?)(?: ([1-7]))?$")
    years, weeks = (parts[k].fillna("1970").astype(int).to_numpy() for k in (0, 1))
    new_years = [(years + ahead - 1970).astype("M8[Y]").astype("M8[D]") for ahead in (0, 1)]
    day = np.timedelta64(1, "D")
    first, following = (
        np.busday_offset(x + (anchor - 1) * day, 0, "backward", weekday) for x in new_years
    )
    starts = first + 7 * (weeks - 1) * day
    if anchor == 4:
        exists = (first <= starts) & (starts < following)
    else:
        exists = (new_years[0] <= starts + 6 * day) & (starts < new_years[1])
    days = starts + (parts[2].fillna("1").astype(int).to_numpy() - 1) * day
    return pd.DatetimeIndex(np.where(exists, days, np.datetime64("NaT", "D")).astype("M8[us]"))
