"""Turn a user's files and frames into a labelled (time, row, column) array."""

from matdecorr.io.reading.api import from_table, read, read_files
from matdecorr.io.reading.axis import are_unseen
from matdecorr.io.reading.notes import Note, Reading
from matdecorr.io.reading.options import NoRegressorsError, Options
from matdecorr.io.reading.sources.files import files_of

__all__ = [
    "NoRegressorsError",
    "Note",
    "Options",
    "Reading",
    "are_unseen",
    "files_of",
    "from_table",
    "read",
    "read_files",
]
