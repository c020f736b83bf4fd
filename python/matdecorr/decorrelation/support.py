"""Whether a series is long enough for the likelihood to estimate each axis's transform."""

# An axis of n components has n² parameters, and the series T·p·q numbers to fix them.
_VALUES_PER_PARAMETER = 15


def needed_length(size: int, other: int) -> int:
    """The times that support the transform of an axis, given the length of the other."""
    return -(-_VALUES_PER_PARAMETER * size // other) if size > 1 else 0


def is_held(length: int, size: int, other: int) -> bool:
    """Whether an axis is only whitened.

    With as many rows as times, some mixture of rows cancels any cell, so the likelihood has no
    maximum. Unless columns are so many that a few cells do not count, it finds nothing else.
    """
    return length <= size + 1 and length < needed_length(size, other)


def held_axes(length: int, p: int, q: int) -> tuple[bool, bool]:
    return is_held(length, p, q), is_held(length, q, p)
