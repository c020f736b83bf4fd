"""What the user asked for, and the notes that tell them what was assumed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Integral
from typing import Any, Literal

from matdecorr.io.reading.notes import Note
from matdecorr.io.reading.refusal import Remedy
from matdecorr.runtime import option as spell
from matdecorr.series.timeline import Timeline

Names = str | int | Sequence[str | int] | None
Marks = str | float | Sequence[str | float] | None
Lines = int | Sequence[int] | None

AGGREGATES = ("mean", "sum", "median", "min", "max", "first", "last")
# Advice to leave out more lines than this would hide that the table was misunderstood.
_MOST_SKIPPED = 40


class NoRegressorsError(ValueError):
    """A table has none of the columns that `exog` names."""


@dataclass
class Options:
    """The keywords of `read`, checked, and the notes taken while reading with them."""

    time: Names = None
    rows: Names = None
    cols: Names = None
    values: Names = None
    aggregate: str | None = None
    resample: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: Marks = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: Lines | Literal["infer"] = "infer"
    skiprows: Lines | Callable[[int], bool] = None
    absent: str | None = None
    # The labels of a saved model that these data continue, which settle what a few lines cannot.
    known: frozenset[str] = frozenset()
    # So do the columns that labelled its rows and its columns, where the table has them.
    axes: Sequence[Sequence[str]] = ()
    # And its timeline and length, on which a few scattered revisions find their places.
    seen: tuple[Timeline, int] | None = None
    # Columns of regressors, which are no part of the series.
    exog: Names = None
    # Whether each of a saved model's holds categories, which a few lines cannot show.
    categorical: Mapping[str, bool] = field(default_factory=dict)
    # Columns that may put the rows or the columns in groups, and then become coordinates.
    groups: Sequence[str] = ()
    # Whether NetCDF and Zarr give a Dask array, which reads no values until it is computed.
    lazy: bool = False
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        choices = {
            "aggregate": AGGREGATES,
            "decimal": (".", ","),
            "dayfirst": (True, False),
            "absent": ("gap", "zero"),
        }
        for option, allowed in choices.items():
            value = getattr(self, option)
            if value is not None and value not in allowed:
                raise ValueError(f"{flag(option)} must be one of {listed(allowed)}; got {value!r}")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"{flag('encoding')} must name an encoding, such as 'cp1252'; "
                    f"got {self.encoding!r}"
                ) from None
        if not (isinstance(self.header, str) and self.header == "infer"):
            self.header = _line_numbers("header", self.header)
        if isinstance(self.skiprows, range):
            self.skiprows = self.skiprows.__contains__
        if not callable(self.skiprows):
            self.skiprows = _line_numbers("skiprows", self.skiprows)

    @property
    def header_lines(self) -> list[int]:
        if self.header is None or isinstance(self.header, str):
            return []
        return [self.header] if isinstance(self.header, int) else list(self.header)

    def skipped(self, count: int) -> set[int]:
        """The lines that `skiprows` leaves out of so many. It counts from 0, and these from 1."""
        if callable(self.skiprows):
            return {line + 1 for line in range(count) if self.skiprows(line)}
        if isinstance(self.skiprows, int):
            return set(range(1, min(self.skiprows, count) + 1))
        return {line + 1 for line in self.skiprows or () if line < count}

    def skipping(self, lines: Iterable[int]) -> list[Remedy]:
        """The remedy of leaving out these lines too, if they are few."""
        new = set(map(int, islice(lines, _MOST_SKIPPED + 1)))
        if not 0 < len(new) <= _MOST_SKIPPED or callable(self.skiprows):
            return []
        own = range(self.skiprows) if isinstance(self.skiprows, int) else self.skiprows or ()
        skipped = sorted({*own, *(line - 1 for line in new)})
        return [Remedy({"skiprows": skipped}, "to leave out such lines")]

    def note(self, kind: str, message: str, **facts: object) -> None:
        if (note := Note(kind, message, facts)) not in self.notes:
            self.notes.append(note)

    def warn(self, kind: str, message: str, **facts: object) -> None:
        """Note something that bears on the numbers. It is a warning once the reading succeeds."""
        if (note := Note(kind, message, facts, is_warning=True)) not in self.notes:
            self.notes.append(note)

    def silent(self) -> "Options":
        """The same options for a trial, whose notes are not kept."""
        return replace(self, notes=[])

    def items(self, option: str) -> list[str]:
        """Return an option given as a list or as comma-separated text."""
        value = getattr(self, option)
        if value is None:
            return []
        if isinstance(value, str):
            value = value.split(",")
        items = value if isinstance(value, Iterable) else [value]
        return [str(item).strip() for item in items if str(item).strip()]

    def choose(self, names: list[str], kind: str) -> list[str]:
        """Return what `sheet` selects, by name or counted from 1."""
        wanted = str(self.sheet)
        if wanted not in names and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return [names[int(wanted) - 1]]
        return self.pick("sheet", names, kind)

    def pick(self, option: str, available: Iterable[str], kind: str = "column") -> list[str]:
        """Return the names that an option selects, forgiving their case."""
        names = list(available)
        value = getattr(self, option)
        if isinstance(value, str) and value in names:
            return [value]
        picked, items = [], self.items(option)
        if isinstance(value, str):
            items = _rejoined(value.split(","), names)
        for item in items:
            found = [item] if item in names else [n for n in names if n.lower() == item.lower()]
            if len(found) != 1:
                raise ValueError(
                    f"{flag(option)} names {item!r}, but there is no such {kind}; "
                    f"choose from {listed(names, 30)}"
                )
            picked += found
        return list(dict.fromkeys(picked))


def _rejoined(pieces: list[str], names: list[str]) -> list[str]:
    """Put together the pieces of names that hold commas, the longest first."""
    items, longest = [], 1 + max((name.count(",") for name in names), default=0)
    while pieces:
        sizes = (n for n in range(longest, 1, -1) if ",".join(pieces[:n]).strip() in names)
        size = next(sizes, 1)
        items.append(",".join(pieces[:size]).strip())
        pieces = pieces[size:]
    return list(filter(None, items))


def _line_numbers(option: str, value: Any) -> int | list[int] | None:
    if value is None:
        return None
    numbers = list(value) if isinstance(value, Iterable) else [value]
    if not all(
        isinstance(x, Integral) and not isinstance(x, bool) and int(x) >= 0 for x in numbers
    ):
        raise ValueError(
            f"{flag(option)} must be a line's number from 0, or a list of them; got {value!r}"
        )
    return sorted(set(map(int, numbers))) if isinstance(value, Iterable) else int(value)


def no_lines() -> ValueError:
    return ValueError(
        f"{flag('exog')} names columns of a table that has a line for each time. For data of "
        "another layout, read the regressors on their own, and give them to the Forecaster."
    )


def flag(option: str) -> str:
    """Name an option. In Python it gets an equals sign, since `time` and `rows` are also words."""
    spelling = spell(option)
    return f"{option}=" if spelling == option else spelling


def listed(items: Iterable[object], most: int = 12) -> str:
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
