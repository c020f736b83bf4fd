"""A command's output files: checked before the work, and replaced only once all are written."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matdecorr as md
from matdecorr.cli._flags import PlotFlags
from matdecorr.exceptions import SkippedWarning
from matdecorr.io.files import draft_of, naming
from matdecorr.series.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Output:
    name: str
    draft: Path

    @contextmanager
    def writing(self) -> Iterator[Path]:
        with naming(self.name):
            yield self.draft


@contextmanager
def drafting(inputs: Sequence[Path], *outputs: str | None) -> Iterator[list[Output | None]]:
    """Yield a draft of each output that was asked for."""
    taken = dict.fromkeys(inputs, "an input")
    with ExitStack() as stack:
        drafts: list[Output | None] = []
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
            taken[path] = "another output too"
            if output.endswith(("/", os.sep)):
                raise IsADirectoryError(f"Cannot write {output}: it is a folder. Give a file name.")
            draft = stack.enter_context(draft_of(path))
            _check_writable(path, draft)
            drafts.append(Output(output, draft))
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


def cells_to_draw(plot: PlotFlags, labels: Labels) -> dict[str, Any]:
    """The `rows` and `cols` of a picture, as the labels that the flags spell."""
    chosen: dict[str, Any] = {}
    for axis, (name, texts) in enumerate({"rows": plot.plot_rows, "cols": plot.plot_cols}.items()):
        known = {str(label): label for label in labels.index(axis).tolist()}
        # A label may itself have a comma.
        wanted = [
            x.strip() for text in texts for x in ([text] if text in known else text.split(","))
        ]
        if unknown := [text for text in wanted if text not in known]:
            raise ValueError(
                f"--plot-{name} has {unknown[0]!r}, which is no label of the {name} to draw. They "
                f"begin {list(known)[:6]}."
            )
        chosen[name] = [known[text] for text in dict.fromkeys(wanted)] or None
    return chosen


def write_picture(figure: "Figure", output: Output) -> None:
    from matplotlib import pyplot

    # Matplotlib's PDF writer would hide a failed write behind an error of its own.
    picture = io.BytesIO()
    try:
        with warnings.catch_warnings():
            if lacking := _lacking_characters(figure):
                message = f"The plot's font lacks some characters, such as {lacking[0]!r}."
                warnings.warn(SkippedWarning(message, skipped=lacking), stacklevel=1)
                # Matplotlib would say so again for each of them.
                warnings.simplefilter("ignore", UserWarning)
            figure.savefig(picture, format=Path(output.name).suffix.lower()[1:], dpi=120)
    finally:
        pyplot.close(figure)
    with output.writing() as draft:
        draft.write_bytes(picture.getvalue())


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
    if other.is_dir():
        # A Zarr store or a folder of Parquet parts is one input.
        return path.resolve().is_relative_to(other.resolve())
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
