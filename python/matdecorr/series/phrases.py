"""Times, counts and shapes as messages show them."""

from collections.abc import Iterable


def show_time(time: object) -> str:
    return str(time).removesuffix(" 00:00:00")


def show_times(times: Iterable[object]) -> list[str]:
    """All with their time of day, unless all are at midnight."""
    texts = list(map(str, times))
    return list(map(show_time, texts)) if all(t.endswith(" 00:00:00") for t in texts) else texts


def show_count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def show_shape(length: int, p: int, q: int) -> str:
    return " x ".join(map(show_count, (length, p, q), ("time", "row", "column")))
