"""Parse the regular lines of a long text quickly, with pandas.

Whatever is unusual among them, such as a comment or a short line, leaves the text to be split a
line at a time, which can say what is wrong.
"""

import io
import re
import warnings
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from matdecorr.io.reading.cells.column import Column, ParsedColumn, are_tidy
from matdecorr.io.reading.cells.dates import looks_like_date
from matdecorr.io.reading.cells.numbers import is_missing
from matdecorr.io.reading.cells.table import Line
from matdecorr.io.reading.spec import Extent

# Older parsers may be off in the last digit unless they are asked not to be.
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
# Whole numbers in the first columns are often labels or times, which are wanted as text.
_KEY_COLUMNS = 12
_NUMBER = {
    mark: re.compile(rf"-?((0|[1-9]\d*)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?") for mark in ".,"
}
_NO_DIGITS = re.compile(r"^[^\d\n]+$", re.MULTILINE)
_IS_TEXT = re.compile(r"(?i)\d[-/:]\d|^(?!true|false|[-+]?inf|[-+]?nan).*[a-df-z]")
# Unlike 1,234, these cannot have a thousands separator.
_DECIMAL = {mark: re.compile(rf"-?\d*[{mark}](\d\d?|\d{{4,}})|-?0[{mark}]\d+") for mark in ".,"}


def bulk_columns(
    body: "Body", sample: list[Line], extent: Extent, decimal: str | None
) -> list[Column] | None:
    """Return the columns, if all the lines are as regular as those of the `sample`."""
    try:
        columns = _columns(body, list(zip(*sample, strict=True)), decimal)
    except (ValueError, pd.errors.ParserWarning):
        return None
    return columns if _is_regular(body, columns, extent) else None


@dataclass(frozen=True)
class Body:
    """The bytes of the lines of data, and how many lines and fields they should have."""

    data: bytes
    start: int
    stop: int
    length: int
    width: int
    separator: str

    def parse(self, **settings: Any) -> pd.DataFrame:
        stream = io.BytesIO(self.data)
        stream.seek(self.start)
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                stream,
                sep=r"\s+" if self.separator == " " else self.separator,
                header=None,
                names=range(self.width),
                index_col=False,
                nrows=self.length,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **_EXACT,
                **settings,
            )

    def text(self, position: int) -> Column:
        return _text_column(self.parse(dtype=object, usecols=[position])[position])


def _columns(body: Body, samples: list[tuple[str, ...]], decimal: str | None) -> list[Column]:
    mark = decimal or _evident_mark(samples, body.separator)
    cells = "\n".join(chain.from_iterable(samples))
    gaps = set(filter(is_missing, set(_NO_DIGITS.findall(cells)))) | {""}
    numeric = [i for i, x in enumerate(samples) if mark and _are_numbers(x, gaps, mark, i)]
    # Categories are the faster where cells repeat, as all but the values do in a long table. But
    # pandas may turn categories that are all numbers or truth values into those.
    others = {i: set(samples[i]) for i in sorted(set(range(body.width)) - set(numeric))}
    recurring = [i for i, distinct in others.items() if 2 * len(distinct) < len(samples[i])]
    recurring += [i for i in others if recurring and looks_like_date(samples[i][0])]
    texts = [i for i in recurring if any(map(_IS_TEXT.search, others[i] - gaps))]
    types = dict.fromkeys(others, object) | dict.fromkeys(texts, "category")
    # Among labels NA is Namibia, so words need a list for each column, which takes longer.
    by_column = dict.fromkeys(numeric, gaps | {"NA"})
    for marks in ([""], by_column) if gaps == {""} else (by_column,):
        try:
            dtype = types | dict.fromkeys(numeric, np.dtype(float))
            frame = body.parse(dtype=dtype, na_values=marks, decimal=mark or ".")
            break
        except pd.errors.ParserError:
            raise
        except ValueError:
            continue
    else:
        # A cell that the ends did not foretell needs interpreting, or a message with its line.
        frame, numeric = body.parse(dtype=object), []
    parsed = dict(zip(numeric, frame[numeric].to_numpy().T, strict=True))
    return [
        ParsedColumn(parsed[i], mark, partial(body.text, i))
        if i in parsed
        else _text_column(frame[i])
        for i in range(body.width)
    ]


def _evident_mark(samples: list[tuple[str, ...]], separator: str) -> str:
    """The decimal mark, if the separator or some cell leaves no doubt."""
    cells = [cell for column in samples[:: len(samples) // 100 + 1] for cell in column]
    shown = [m for m in ".," if any(map(_DECIMAL[m].fullmatch, cells))]
    if shown == [","]:
        return "," if separator != "," else ""
    return "." if shown == ["."] or (not shown and separator != ";") else ""


def _are_numbers(sample: tuple[str, ...], gaps: set[str], mark: str, position: int) -> bool:
    if position >= _KEY_COLUMNS:
        # A few cells will do, since a wrong guess only costs time.
        present = islice((cell for cell in sample if cell not in gaps), 2)
        return all(map(_NUMBER[mark].fullmatch, present))
    present = set(sample) - gaps
    if not (position and present and all(map(_NUMBER[mark].fullmatch, present))):
        return False
    return 2 * len(present) > len(sample) or any(mark in cell for cell in present)


def _text_column(cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.CategoricalDtype) and not cells.hasnans:
        codes, distinct = cells.cat.codes.to_numpy(), cells.cat.categories
    else:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if are_tidy(distinct := np.asarray(distinct, dtype=object)):
        return Column(distinct, codes.astype(np.int32))
    trimmed = ["" if pd.isna(cell) else cell.strip() for cell in distinct]
    merged, distinct = pd.factorize(np.array(trimmed, dtype=object))
    return Column(distinct, merged.astype(np.int32)[codes])


def _is_regular(body: Body, columns: list[Column], extent: Extent) -> bool:
    """pandas fills short lines in silence, and takes a repeated header for data."""
    if len(columns[0]) != body.length:
        return False
    quoted, is_blank = 0, np.ones(body.length, dtype=bool)
    # If a line was skipped under the header, those with only a first cell may be headings too.
    has_headings = extent.data[0] - 1 > max(extent.header.lines, default=extent.data[0])
    for position, column in enumerate(columns):
        if isinstance(column, ParsedColumn):
            is_empty = (
                np.isnan(np.asarray(column.numbers))
                if is_blank.any() or body.separator == " "
                else is_blank
            )
        else:
            codes, cells = column.encoded
            names = extent.header.names[position] if position < len(extent.header.names) else ()
            is_empty = (cells == "")[codes] if "" in cells else np.False_
            if any(name in cells for name in names if name) or (not names and not is_empty.all()):
                return False
            if "\n" in (text := "".join(cells)):
                return False
            if body.separator in text:
                quoted += int(np.bincount(codes) @ [cell.count(body.separator) for cell in cells])
        if position or not has_headings:
            is_blank &= is_empty
    if body.separator == " ":
        return not is_empty.any()
    separators = body.data.count(body.separator.encode(), body.start, body.stop)
    return separators - quoted == (body.width - 1) * body.length and not is_blank.any()
