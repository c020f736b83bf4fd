"""Whether a series is long enough to estimate the transform of an axis.

An axis of `size` components has size² parameters, and the series `length * size * other` numbers
to fix them.
"""

_VALUES_PER_PARAMETER = 15


def needed_length(size: int, other: int) -> int:
    return -(-_VALUES_PER_PARAMETER * size // other) if size > 1 else 0


def is_hopeless(length: int, size: int, other: int) -> bool:
    """Whether even whitening the axis would only magnify noise."""
    return length * other < 2 * size


def price(length: int, size: int, other: int) -> float:
    """The log likelihood that transforming the axis must gain over whitening it; 0 if none.

    As rows grow to be as many as times, some mixture of them comes to cancel any cell. In
    simulations of white noise, the gain then rises from ½ to above 2 for each parameter.
    """
    if length >= needed_length(size, other) or 4 * size < length:
        return 0.0
    return (1 + 1.5 * min(1, size / length)) * size**2
