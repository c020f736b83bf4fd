"""All that must be decided before a table can be read. `sniff` decides it, and `parse` obeys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from matdecorr.io.reading.refusal import Remedy

# The name of the values under a header that has nothing but times.
VALUE = "value"


@dataclass(frozen=True)
class Dialect:
    """How the bytes of a text become cells. Sheets and frames have cells already."""

    encoding: str = "utf-8"
    separator: str = ""


@dataclass(frozen=True)
class Header:
    """Each column's (upper, lower) labels, the two levels' names, and the lines that hold them."""

    names: Sequence[tuple[str, str]]
    levels: tuple[str, str] = ("", "")
    lines: Sequence[int] = ()


@dataclass(frozen=True)
class Extent:
    """Where the table is among the lines, which are numbered from 1.

    `sections` has the heading that holds from each of some lines on. `units` are the lines
    around the header that state the units, if any do.
    """

    header: Header
    data: Sequence[int]
    sections: Mapping[int, str] = field(default_factory=dict)
    units: str = ""


@dataclass(frozen=True)
class Part:
    """The table in a file, or on one of its sheets. A frame has no extent.

    `name` is what messages call it, and what gives its label if the parts are rows.
    """

    name: str
    file: str
    sheet: str = ""
    dialect: Dialect = Dialect()
    extent: Extent | None = None


@dataclass(frozen=True)
class Stamp:
    """A name taken apart: the `time` as it is written, and the `stem` that is left over."""

    time: str
    stem: str = ""


@dataclass(frozen=True)
class Time:
    """Where the time is written, and how. If it is nowhere, each line is one step.

    Attributes
    ----------
    columns : dict
        What each column down the side gives: "date", "clock", or a part such as "year".
    across : sequence of dict
        For each part, the columns whose names give a time, or the part `header_gives` of one.
    format : str
        A pattern of `strptime`, a numbering of weeks, or what plain numbers stand for.
    first_period : int
        Earlier months or weeks than this belong to the next year, as in the season 2016-17.
    first_clock : int
        Earlier times of day than this, in seconds, belong to the next day.
    longer : frozenset
        Cells of the last column that stand for a longer period, whose lines are left out.
    zone : str
        The zone of a local clock, which places the hour that autumn repeats.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    across: Sequence[Mapping[str, Stamp]] = ()
    header_gives: str = "date"
    format: str = ""
    first_period: int = 0
    first_clock: int = 0
    longer: frozenset[str] = frozenset()
    zone: str = ""


@dataclass(frozen=True)
class Roles:
    """Columns by role. An axis that has no label columns is taken from the names of the values.

    `cells` gives the row and the column of each value, if its name holds both. In the `carried`
    columns, a blank stands for the cell above it.
    """

    rows: Sequence[str] = ()
    cols: Sequence[str] = ()
    values: Sequence[str] = ()
    cells: Sequence[tuple[str, str]] = ()
    carried: Sequence[str] = ()

    @property
    def labels(self) -> list[str]:
        return [*self.rows, *self.cols]


@dataclass(frozen=True)
class TableSpec:
    """How to read the tables of some files as one series.

    If lines turn out to share a time and labels, `rivals` are the options that tell them apart,
    and `finer` are those that name every label that tells some of them apart.
    """

    parts: Sequence[Part]
    time: Time
    roles: Roles
    decimal: str = "."
    categorical: Mapping[str, bool] = field(default_factory=dict)
    rivals: Sequence[Remedy] = ()
    finer: Mapping[str, object] = field(default_factory=dict)
