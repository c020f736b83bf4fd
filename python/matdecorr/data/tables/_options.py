"""What the user asked for, and the notes that tell them what was assumed."""

import codecs
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

Names = str | int | Sequence[str | int] | None

AGGREGATES = ("mean", "sum", "median", "min", "max", "first", "last")


@dataclass
class Options:
    """The keywords of `read`, checked."""

    time: Names = None
    rows: Names = None
    cols: Names = None
    values: Names = None
    aggregate: str | None = None
    resample: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: Names = None
    encoding: str | None = None
    sheet: str | int | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        choices = {"aggregate": AGGREGATES, "decimal": (".", ","), "dayfirst": (True, False)}
        for option, allowed in choices.items():
            value = getattr(self, option)
            if value is not None and value not in allowed:
                raise ValueError(f"{flag(option)} must be one of {listed(allowed)}; got {value!r}")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise ValueError(
                    f"{flag('encoding')} must name an encoding, such as 'cp1252'; "
                    f"got {self.encoding!r}"
                ) from None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def items(self, option: str) -> list[str]:
        """Return an option given as a list or as comma-separated text."""
        value = getattr(self, option)
        if value is None:
            return []
        if isinstance(value, str):
            value = value.split(",")
        items = value if isinstance(value, Iterable) else [value]
        return [str(item).strip() for item in items if str(item).strip()]

    def pick(self, option: str, available: Iterable[str], kind: str = "column") -> list[str]:
        """Return the names that an option selects, forgiving their case."""
        names = list(available)
        value = getattr(self, option)
        if isinstance(value, str) and value in names:
            return [value]
        picked = []
        for item in self.items(option):
            found = [item] if item in names else [n for n in names if n.lower() == item.lower()]
            if len(found) != 1:
                raise ValueError(
                    f"{flag(option)} names {item!r}, but there is no such {kind}; "
                    f"choose from {listed(names, 30)}"
                )
            picked += found
        return list(dict.fromkeys(picked))


def flag(option: str) -> str:
    """Name an option for both Python and the command line."""
    return f"{option}= (--{option})"


def listed(items: Iterable[object], most: int = 12) -> str:
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
