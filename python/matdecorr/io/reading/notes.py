"""What the reader assumed, as data."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr


@dataclass(frozen=True)
class Note:
    """One thing that the reader assumed or left out.

    Attributes
    ----------
    kind : str
        A fixed name for this sort of note, such as "absent_times".
    message : str
        The note in words.
    facts : dict
        The names and numbers behind the message.
    is_warning : bool
        Whether it bears on what the numbers mean, so that `quiet` must not hide it.
    """

    kind: str
    message: str
    facts: dict[str, Any] = field(default_factory=dict, compare=False)
    is_warning: bool = False

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Reading:
    """A series, any regressors that were set apart from it, and the notes on how it was read."""

    series: xr.DataArray
    notes: tuple[Note, ...]
    exog: dict[str, xr.DataArray] = field(default_factory=dict)

    @property
    def has_times(self) -> bool:
        """False if the times only count the lines of a table that has no time column."""
        return all(note.kind != "no_time" for note in self.notes)
