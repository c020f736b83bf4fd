"""The command line."""

from matdecorr.cli._commands import main

__all__ = ["main"]
