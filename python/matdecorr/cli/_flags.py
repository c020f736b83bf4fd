"""The flags that several commands share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import click

Decorator = Callable[[Any], Any]

# In the order of a backtest's table. "paper" is the command line's name for the paper's forecaster.
MODELS = ("auto", "blocks", "paper", "mar", "var", "ar", "tspca", "mean", "naive")
COUNT = click.IntRange(min=1)
LEVEL = click.FloatRange(0, 1, min_open=True, max_open=True)


@dataclass(frozen=True)
class _Flags:
    @classmethod
    def take(cls, flags: dict[str, Any]) -> Self:
        """Remove these from a command's flags, which in the end leaves those of the reader."""
        return cls(**{field.name: flags.pop(field.name) for field in fields(cls)})


@dataclass(frozen=True)
class PlotFlags(_Flags):
    plot: str | None
    plot_rows: tuple[str, ...]
    plot_cols: tuple[str, ...]

    def __post_init__(self) -> None:
        if self._choice and self.plot is None:
            raise ValueError(f"{self._choice} needs a file to draw to. Add --plot cells.png.")

    def check_draw(self, draw: str | None, of_cells: Sequence[str]) -> None:
        """For a command with several pictures, of which only some have a panel for each cell."""
        if draw and self.plot is None:
            raise ValueError(f"--draw needs a file to draw to. Add --plot {draw}.png.")
        if self._choice and draw not in of_cells:
            raise ValueError(
                f"{self._choice} chooses cells, and this picture has no panel for each. Add "
                f"--draw {' or --draw '.join(of_cells)}."
            )

    @property
    def _choice(self) -> str | None:
        return "--plot-rows" if self.plot_rows else "--plot-cols" if self.plot_cols else None


@dataclass(frozen=True)
class ModelFlags(_Flags):
    """The flags that shape a forecaster. None stands for a flag that was not given."""

    method: str | None = None
    transform: str | None = None
    season: float | tuple[float, ...] | str | None = None
    difference: int | None = None
    order: int | str | None = None
    exog: str | tuple[str, ...] | None = None
    holidays: str | None = None
    bounds: tuple[float | None, float | None] | None = None
    jobs: int | None = None


def _one_or_many(context: click.Context, flag: click.Parameter, values: tuple[Any, ...]) -> Any:
    return values[0] if len(values) == 1 else values or None


def _periods(context: click.Context, flag: click.Parameter, values: tuple[str, ...]) -> Any:
    if values in (("auto",), ("none",)):
        return values[0]
    periods = []
    for text in (part for value in values for part in value.split(",")):
        try:
            period = float(text)
        except ValueError:
            raise click.BadParameter(
                f"{text!r} is not a number of steps, such as 12. auto and none must stand alone."
            ) from None
        periods.append(int(period) if period.is_integer() else period)
    return _one_or_many(context, flag, tuple(periods))


def _order(context: click.Context, flag: click.Parameter, value: str | None) -> int | str | None:
    if value is None or value == "auto":
        return value
    if not value.isdecimal():
        raise click.BadParameter(f"{value!r} is neither auto nor a whole number.")
    return int(value)


def _lines(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    if text is None or (flag.name, text.lower()) == ("header", "none"):
        return text and []
    if (flag.name, text.lower()) == ("header", "infer"):
        return None
    numbers = [piece.strip() for piece in text.strip("[]").split(",") if piece.strip()]
    if not numbers or not all(map(str.isdecimal, numbers)):
        raise click.BadParameter(f"{text!r} is not a number from 0, or several such as 2,3.")
    return int(text) if text.strip().isdecimal() else list(map(int, numbers))


def _bounds(context: click.Context, flag: click.Parameter, values: tuple[str, str] | None) -> Any:
    if values is None:
        return None
    try:
        low, high = (None if text == "none" else float(text) for text in values)
    except ValueError:
        pass
    else:
        if (-math.inf if low is None else low) < (math.inf if high is None else high):
            return low, high
    raise click.BadParameter(
        f"{' '.join(values)!r} is not a lower and a higher number, such as 0 100. Either may be "
        "none."
    )


def _names(flag: str, text: str, metavar: str = "NAMES") -> Decorator:
    return click.option(flag, metavar=metavar, multiple=True, callback=_one_or_many, help=text)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def plot(what: str) -> Decorator:
    return click.option(
        "--plot", metavar="FILE", help=f"Draw {what} to a .png, .pdf, .svg or .jpg file."
    )


def plot_of_cells(what: str) -> Decorator:
    choices = (
        click.option(
            f"--plot-{flag}",
            metavar="LABELS",
            multiple=True,
            help=f"The {axis} that --plot draws, with commas between or repeated.",
        )
        for flag, axis in (("rows", "rows"), ("cols", "columns"))
    )
    return _together(plot(what), *choices)


def table(text: str) -> Decorator:
    formats = ".csv, .tsv (either with .gz), .xlsx or .parquet"
    return click.option("-o", "--output", metavar="FILE", help=f"{text}: {formats}.")


levels = click.option(
    "--level",
    "levels",
    type=LEVEL,
    multiple=True,
    metavar="P",
    help="Add intervals of this probability, such as 0.9. Repeat it for several.",
)

one_model = click.option("--model", type=click.Choice(MODELS), help="The model.  [default: auto]")

jobs = click.option(
    "--jobs", type=COUNT, metavar="N", help="The most threads.  [default: all cores]"
)

model = _together(
    click.option(
        "--method",
        type=click.Choice(["likelihood", "eigen"]),
        help="How to find the blocks; eigen is the paper's estimator.  [default: likelihood]",
    ),
    click.option(
        "--transform",
        type=click.Choice(["auto", "none", "log", "log1p", "sqrt"]),
        help="The scale to model on.  [default: auto]",
    ),
    click.option(
        "--season",
        metavar="STEPS",
        multiple=True,
        callback=_periods,
        help="A seasonal period, such as 12 or 365.25, or none. Repeat it for several.  "
        "[default: auto]",
    ),
    click.option(
        "--difference",
        type=click.IntRange(0, 2),
        metavar="N",
        help="How often to difference a trending series.",
    ),
    click.option(
        "--order",
        metavar="auto|N",
        callback=_order,
        help="The order of every autoregression.  [default: auto]",
    ),
    _names(
        "--exog",
        "Columns whose future is known, such as a price or a kind of promotion. The last lines "
        "give it, with the values left empty.",
        "COLUMNS",
    ),
    click.option("--holidays", metavar="REGION", help="Allow for its holidays: AU, US-NY, ..."),
    click.option(
        "--bounds",
        nargs=2,
        metavar="LOW HIGH",
        callback=_bounds,
        help="The least and the largest value to forecast. Either may be none.  [default: for "
        "--model auto, those that the data show]",
    ),
    jobs,
)

saved_exog = _names(
    "--exog", "The regressors' columns, if the model does not know their names.", "COLUMNS"
)

sum_over = click.option(
    "--sum-over",
    metavar="NAMES",
    multiple=True,
    callback=lambda context, flag, values: [x.strip() for text in values for x in text.split(",")],
    help="Sums in place of cells: over rows, columns, time or a column of labels; or within the "
    "groups of another column, such as the state of each region.",
)

scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Work on this Dask cluster, such as tcp://host:8786. Its workers read the NetCDF or Zarr "
    "files.",
)

reader = _together(
    _names("--time", "The time column, or several: year,month,day,hour."),
    _names("--rows", "The column that labels the rows, or 'file' for a file per row."),
    _names("--cols", "The column that labels the columns."),
    _names("--values", "The columns of numbers."),
    click.option(
        "--aggregate",
        metavar="HOW",
        help="Combine duplicate or resampled lines: mean, sum, median, min, max, first or last.",
    ),
    click.option(
        "--resample",
        metavar="STEP",
        help="A longer step: hour, day, week, month, quarter, year or a pandas frequency.",
    ),
    click.option(
        "--dayfirst/--no-dayfirst", default=None, help="Whether 01/02/2024 is 1 February."
    ),
    click.option("--decimal", metavar="MARK", help="The decimal mark: '.' or ','."),
    _names("--missing", "More words or numbers that mark a gap, such as -999.", "MARKS"),
    click.option("--encoding", metavar="NAME", help="The code page of a text file."),
    click.option(
        "--sheet", metavar="NAME|N", help="The sheet, file in an archive, or table, from 1."
    ),
    click.option(
        "--header",
        metavar="N[,N]|none",
        callback=_lines,
        help="The lines of the header, from 0, among those that are neither blank nor skipped.",
    ),
    click.option(
        "--skiprows",
        metavar="N|N,[N]",
        callback=_lines,
        help="Leave out so many lines at the top; or with a comma, these lines, from 0.",
    ),
    click.option("--absent", metavar="gap|zero", help="What a time and labels with no line mean."),
    click.option("-q", "--quiet", is_flag=True, help="Print no notes. Warnings still appear."),
)
