"""Refuse a file that stands for far more than any table, or for more than memory holds.

A small file can unpack to any size. Each limit lies above what real data reach, so that a file
within them is only refused for lack of memory.
"""

from dataclasses import dataclass

from matdecorr.io.reading.refusal import RefusalError
from matdecorr.runtime import require_memory

# Text packs 3 to 30 times. An array or a Parquet column may be nearly all gaps or zeros.
USUAL_GROWTH = 30
MOST_TEXT_GROWTH = 100
MOST_GROWTH = 1000
# Up to these sizes a file may have grown any number of times, as a very sparse table does.
FREE_BYTES = 500_000_000
FREE_VALUES = 100_000_000
FREE_CELLS = 20_000_000
# A spreadsheet may export a million empty lines of a hundred commas under its table.
MOST_REPEATED_BYTES = 125_000_000
MOST_REPEATED_LINES = 4_000_000
MOST_MEMBERS = 50_000
SAMPLE_BYTES = 2**16
_SPLIT = "Split it by time or by series, or leave out columns."


@dataclass
class Unpacking:
    """What has come out of a file of `packed` bytes so far, at all depths together."""

    name: str
    packed: int
    size: int = 0
    repeated_bytes: int = 0
    repeated_lines: int = 0
    members: int = 0

    def expect(self, size: int, members: int = 0, *, is_text: bool = False) -> None:
        """Check the bytes and the files that are about to be added."""
        self.members += members
        if self.members > MOST_MEMBERS:
            raise RefusalError(
                f"{self.name} holds more than {MOST_MEMBERS:,} files",
                mend="unpack it, and give the files that hold the series",
            )
        growth = MOST_TEXT_GROWTH if is_text else MOST_GROWTH
        if self.size + size > max(FREE_BYTES, growth * self.packed):
            raise self._refusal(f"over {FREE_BYTES // 10**6} MB and {growth:,} times its size")

    def add(self, chunk: bytes, *, is_text: bool) -> None:
        self.expect(len(chunk), is_text=is_text)
        self.size += len(chunk)
        # Packing cannot tell a sparse table from one line over and over, but the table's times
        # differ, so no long stretch of it comes twice. An array may well be all gaps for long.
        if is_text and chunk.find(chunk[-len(chunk) // 4 :], 0, -1) >= 0:
            self.repeated_bytes += len(chunk)
            self.repeated_lines += chunk.count(b"\n")
        if self.repeated_bytes > MOST_REPEATED_BYTES:
            raise self._refusal(f"over {MOST_REPEATED_BYTES // 10**6} MB that only repeat")
        if self.repeated_lines > MOST_REPEATED_LINES:
            raise self._refusal(f"over {MOST_REPEATED_LINES:,} lines that only repeat")

    def _refusal(self, amount: str) -> RefusalError:
        return RefusalError(
            f"{self.name} unpacks to {amount}, which is the limit",
            mend="if it does hold a series, unpack it or save it as CSV, and give that file",
        )


def require_text_memory(name: str, size: int, sample: bytes) -> None:
    """Ask for the least that parsing takes: the bytes, and two floats for each cell."""
    cells = max(map(sample.count, b",;\t|")) + sample.count(b"\n")
    needed = size * (1 + 16 * cells / max(len(sample), 1))
    require_memory(needed, f"Reading {name}", _SPLIT)


def check_values(name: str, values: int, packed: int) -> None:
    """Check the values that the metadata of a Parquet table declare, at 8 bytes each."""
    if values > max(FREE_VALUES, MOST_GROWTH * packed / 8):
        raise RefusalError(
            f"{name} unpacks to {values:,} values in more than {MOST_GROWTH:,} times its size, "
            "which is unlike any table",
            mend="if it does hold one, write it without dictionary encoding or compression",
        )
    # Arrow's columns and the frame's are in memory at once.
    require_memory(16 * values, f"Reading {name}", _SPLIT)


def check_cells(name: str, cells: int, written: int) -> None:
    """Check the cells that a sheet spans, of which the file spells out those `written`."""
    if cells > max(FREE_CELLS, MOST_GROWTH * written):
        raise RefusalError(
            f"{name} spans {cells:,} places, nearly all of them empty or repeated",
            mend="clear the cells outside the table, or copy the table to a new workbook",
        )
    # calamine takes 32 bytes for each place, and as much again while it hands them over.
    require_memory(64 * cells, f"Reading {name}", _SPLIT)
