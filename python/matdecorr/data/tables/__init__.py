"""Turn a user's files and frames into a labelled (time, row, column) array."""

from matdecorr.data.tables._read import files_of, from_table, read

__all__ = ["files_of", "from_table", "read"]
