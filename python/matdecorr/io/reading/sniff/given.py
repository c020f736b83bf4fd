"""The roles that the options give to columns, and the options that would give others."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from matdecorr.io.reading.cells.keys import OCCURRENCE
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.options import NoRegressorsError, Options, listed
from matdecorr.io.reading.refusal import Remedy, naming


@dataclass(frozen=True)
class Given:
    rows: list[str]
    cols: list[str]
    time: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    exog: list[str] = field(default_factory=list)

    @property
    def named(self) -> list[str]:
        return [*self.time, *self.rows, *self.cols, *self.values, *self.exog]


def given_roles(table: Table, options: Options, across: bool) -> Given:
    """With the times `across` the header, the table has only the labels."""
    names = list(table.columns)
    asked = options.items("rows") + options.items("cols")
    labels = names + [OCCURRENCE] * (OCCURRENCE in asked and OCCURRENCE not in names)
    rows, cols = (options.pick(role, labels) for role in ("rows", "cols"))
    given = Given(rows, cols)
    if not across:
        time, values = (options.pick(role, names) for role in ("time", "values"))
        given = Given(rows, cols, time, values, _regressors(names, options))
        for role, axis in zip((rows, cols), options.axes, strict=False):
            if not role and all(name in names and name not in given.named for name in axis):
                role += axis
    if twice := {name for name in given.named if given.named.count(name) > 1}:
        raise ValueError(f"{listed(sorted(twice))} is given two roles; give each column one")
    return given


def labelling(given: Given, labels: Sequence[str], has_values_axis: bool = False) -> Remedy:
    """The options that name these labels beside the given ones. Those of one axis are joined."""
    names = [*given.rows, *given.cols, *labels]
    if has_values_axis:
        return naming(cols=names) if given.cols and not given.rows else naming(rows=names)
    rows = given.rows or [name for name in names if name not in given.cols][:1]
    return naming(rows=rows, cols=[name for name in names if name not in rows])


def _regressors(names: list[str], options: Options) -> list[str]:
    try:
        return options.pick("exog", names)
    except ValueError as error:
        if {x.lower() for x in options.items("exog")} & {x.lower() for x in names}:
            raise
        raise NoRegressorsError(error) from None
