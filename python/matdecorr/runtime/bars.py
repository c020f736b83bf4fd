"""Progress bars, for terminals and notebooks only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_bar_is_open: ContextVar[bool] = ContextVar("bar_is_open", default=False)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows the fraction done. Only the outermost bar is drawn."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if _bar_is_open.get() or not watched:
        yield lambda fraction: None
        return
    layout = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left"
    token = _bar_is_open.set(True)
    try:
        with tqdm(
            total=1.0, desc=label, bar_format=layout, delay=1.0, miniters=0, leave=False
        ) as bar:
            yield lambda fraction: bar.update(min(fraction, 1.0) - bar.n)
    finally:
        _bar_is_open.reset(token)


def hide_bars() -> None:
    """Draw none on this thread, whose work another thread reports."""
    _bar_is_open.set(True)
