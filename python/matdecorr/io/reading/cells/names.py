"""What the name of a column suggests. It is a hint, which the cells must bear out."""

import re
from collections.abc import Sequence

from matdecorr.io.reading.cells.table import UNNAMED, Table

_COUNTER = re.compile(r"No\.?|no\.?|(?i:nr\.?|#|idx|rownames)")
_MAYBE_COUNTER = re.compile(r"NO|(?i:index|row|line|obs)")
_CODE = re.compile(r"(?i:(.*[ _.])?(id|code|country|region|iso))|.*[a-z](Id|ID)")
_PLACE = re.compile(
    r"(.*[ _.])?(lat(itude)?|longitude|lon|lng|elev(ation)?|altitude|easting|northing)"
    r"([ _.(].*)?|long_?",
    re.I,
)
_VALUE = re.compile(r"(obs[ _]?)?value", re.I)


def is_counter_name(name: str) -> bool:
    return name.startswith(UNNAMED) or bool(_COUNTER.fullmatch(name))


def may_be_counter_name(name: str) -> bool:
    """NO is also nitric oxide, and an index can be of prices."""
    return bool(_MAYBE_COUNTER.fullmatch(name))


def is_code_name(name: str) -> bool:
    return bool(_CODE.fullmatch(name))


def is_place_name(name: str) -> bool:
    return bool(_PLACE.fullmatch(name))


def is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(name))


def is_among_codes(name: str, names: Sequence[str]) -> bool:
    """Tell whether a name is one of a family of codes, as ID is Idaho between CA and NY."""
    if not (len(name) <= 3 and name.isalpha() and name.isupper()):
        return False
    family = sum(len(other) == len(name) and other.isupper() for other in names)
    return family >= max(3, len(names) / 2)


def cell_names(table: Table, names: list[str]) -> list[tuple[str, str]] | None:
    """Split column names into row and column labels, if they cross as in a matrix."""
    if all(name in table.cells for name in names):
        return [table.cells[name] for name in names]
    best, best_fill = None, 0.5
    for separator in ("__", " / ", " - ", "|", ":", "/", "_", ".", "-", " "):
        for split in (str.rpartition, str.partition):
            pairs = [(a.strip(), b.strip()) for a, _, b in (split(n, separator) for n in names)]
            if not all(map(all, pairs)) or len(set(pairs)) < len(pairs):
                continue
            p, q = (len(set(level)) for level in zip(*pairs, strict=True))
            # Depths such as 0.5, 1.0 and 1.5 are numbers, not pairs.
            is_decimal = all(re.fullmatch(r"-?\d+\.\d+", name) for name in names)
            if len(pairs) > max(p, q) and len(pairs) / (p * q) > best_fill and not is_decimal:
                best, best_fill = pairs, len(pairs) / (p * q)
    return best
