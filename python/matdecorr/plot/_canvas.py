"""What all the pictures share: the figure, colours, literal text and the time axis."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from matdecorr.series import cf

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREY = "#0072b2", "#d55e00", "#8c8c8c"
COLOURS = (BLUE, RED, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000000", GREY)
# For any text from the user, in which a $ is only a $.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONG_DECIMAL = re.compile(r"\b\d{1,9}\.\d{9,}\b")


def new_figure(
    width: float, height: float, rows: int = 1, cols: int = 1, **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure of so many inches, and its (rows, cols) axes."""
    figure, grid = pyplot.subplots(
        rows, cols, figsize=(width, height), layout="constrained", squeeze=False, **options
    )
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8, length=2.5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(8)
            axis.label.set_fontsize(9)
    return figure, grid


def short(label: object, most: int = 28) -> str:
    """A label on one line. The middle goes first, since long labels often differ at an end."""
    text = _LONG_DECIMAL.sub(_rounded, " ".join(str(label).split()))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def is_number(label: object) -> bool:
    """Whether a label says nothing without its axis's name. A file's numbers come as text."""
    return not isinstance(label, str) or bool(re.fullmatch(r"-?\d+(\.\d+)?", label))


def _rounded(decimal: re.Match[str]) -> str:
    """A float32 coordinate of 28.9 is spelled 28.899999618530273 as a float64."""
    number = float(decimal[0])
    return str(np.float32(number)) if float(np.float32(number)) == number else decimal[0]


def add_legend(figure: Figure, handles: list[Any], names: Iterable[object]) -> None:
    # matplotlib hides an entry whose name starts with an underscore, so names are set afterwards.
    legend = figure.legend(
        handles, ["-"] * len(handles), loc="outside right upper", frameon=False, fontsize=9
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)


def time_values(times: pd.Index | None) -> np.ndarray | None:
    """Times as dates on the local clock or as numbers; None if they are neither."""
    if cf.is_cf(times):
        return cf.fractional_years(times)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if times is not None and times.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(times).tz_localize(None).to_numpy()
    return times.to_numpy() if times is not None and times.dtype.kind in "iuf" else None


def mark_times(axes: Axes, times: np.ndarray, most: int) -> None:
    """Put about `most` ticks, at least 5, on the time axis."""
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=most)
        # Without a step of a month, a span of nearly two has no step that gives so few ticks.
        locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14, 31]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(most - 1, integer=times.dtype.kind != "f"))
        axes.ticklabel_format(axis="x", useOffset=False)
