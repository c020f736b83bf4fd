"""How the library's options are spelled in the command line's messages."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import click

from matdecorr.runtime.wording import as_keyword, spelled

_FLAG_NAMES = {"n_jobs": "jobs", "n_paths": "paths"}
# What a shell passes on as it is.
_PLAIN = r"[\w@%+=:,./-]+"


@contextmanager
def as_flags(model: str | None = None) -> Iterator[None]:
    """Word messages with the flags of the running program, as advice for a run of this model."""
    program = click.get_current_context().find_root().command
    assert isinstance(program, click.Group)
    commands = program.commands.values()
    flags = {flag: x for command in commands for x in command.params for flag in x.opts}
    with spelled(partial(_spell, flags, model)):
        yield


def _spell(flags: dict[str, click.Parameter], model: str | None, name: str, value: object) -> str:
    if (name, value) == ("grouping", "test"):
        # There is no flag for the grouping, but the default method brings the test with it.
        name, value = "method", "likelihood"
    flag = "--" + _FLAG_NAMES.get(name, name).replace("_", "-")
    if flag not in flags:
        return f"{as_keyword(name, value)} (in Python)"
    # The paper's forecaster has a fixed method and order, so other ones take another model.
    if model == "paper" and (name, value) == ("method", "likelihood"):
        return "--model blocks"
    if model == "paper" and name == "order" and value not in (..., 1):
        return f"--model blocks --method eigen {flag} {value}"
    if value is ... or value is True:
        return flag
    if value is False:
        return f"--no-{flag[2:]}"
    values = value if isinstance(value, list | tuple) else [value]
    words = ["none" if x is None else str(x) for x in values]
    if flags[flag].nargs > 1:
        return " ".join([flag, *words])
    # One line to skip is told from a count of lines by its comma.
    text = ",".join(words) + "," * (name == "skiprows" and value == values and len(words) == 1)
    return f"{flag} {text if re.fullmatch(_PLAIN, text) else shlex.quote(text)}"
