"""How a message names an option: as a keyword in Python, or as a flag on the command line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# From an option's name and value to its spelling. The value is `...` if the name stands alone.
Spelling = Callable[[str, object], str]


def as_keyword(name: str, value: object) -> str:
    if value is ...:
        return name
    return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


def option(name: str, value: object = ...) -> str:
    """Spell an option, alone or with a value, the way that the user would type it."""
    return _spelling.get()(name, value)


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Use another spelling in all messages that are worded inside the block."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
