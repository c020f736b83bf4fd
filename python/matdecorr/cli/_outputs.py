"""A command's output files: checked before the work, and replaced only once all are written."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import matdecorr as md
from matdecorr.exceptions import SkippedWarning
from matdecorr.io.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@contextmanager
def drafting(inputs: Sequence[Path], *outputs: str | None) -> Iterator[list[Path | None]]:
    """Yield a path to write for each output that was asked for."""
    taken = dict.fromkeys(inputs, "an input")
    with ExitStack() as stack:
        drafts: list[Path | None] = []
        for output in outputs:
            if output is None:
                drafts.append(None)
                continue
            if output in ("", "-"):
                raise ValueError(f"Cannot write to {output!r}. Give a file name.")
            path = Path(output).expanduser()
            for other, role in taken.items():
                if _same_file(path, other):
                    raise ValueError(f"Cannot write {output}: it is {role}. Give another name.")
            taken[path] = "the other output too"
            if output.endswith(("/", os.sep)):
                raise IsADirectoryError(f"Cannot write {output}: it is a folder. Give a file name.")
            draft = stack.enter_context(replacing(path))
            _check_writable(path, draft)
            drafts.append(draft)
        yield drafts


def check_picture(name: str | None) -> None:
    """Refuse an unknown format, or a missing matplotlib."""
    if name is None:
        return
    if Path(name).suffix.lower() not in _PICTURES:
        raise ValueError(f"Cannot draw {name}: end the name in one of {', '.join(_PICTURES)}.")
    md.plot.series  # noqa: B018  (without the extra, this raises its message)
    import matplotlib

    matplotlib.use("agg")


def write_picture(figure: "Figure", draft: Path, name: str) -> None:
    from matplotlib import pyplot

    try:
        with warnings.catch_warnings():
            if lacking := _lacking_characters(figure):
                message = f"The plot's font lacks some characters, such as {lacking[0]!r}."
                warnings.warn(SkippedWarning(message, skipped=lacking), stacklevel=1)
                # Matplotlib would say so again for each of them.
                warnings.simplefilter("ignore", UserWarning)
            figure.savefig(draft, format=Path(name).suffix.lower()[1:], dpi=120)
    finally:
        pyplot.close(figure)


def _lacking_characters(figure: "Figure") -> list[str]:
    from matplotlib import font_manager, rcParams
    from matplotlib.text import Text

    used = {character for text in figure.findobj(Text) for character in text.get_text()}
    for family in rcParams["font.family"]:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        font = font_manager.get_font(file)
        used -= set(map(chr, font.get_charmap()))
    return sorted(filter(str.isprintable, used))


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)


def _check_writable(path: Path, draft: Path) -> None:
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"Cannot write {path}: it is read-only. Give another name.")
    if draft != path:
        try:
            draft.touch()
            draft.unlink()
        except OSError as error:
            raise OSError(f"Cannot write {path}: {error.strerror}. Give another folder.") from None
