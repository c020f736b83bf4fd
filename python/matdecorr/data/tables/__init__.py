"""Turn a user's files and frames into a labelled (time, row, column) array."""

from matdecorr.data.tables._read import from_table, read

__all__ = ["from_table", "read"]
