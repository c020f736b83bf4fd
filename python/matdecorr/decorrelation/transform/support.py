"""Whether a series is long enough to estimate the transform of an axis.

An axis of `size` components has size² parameters, and the series `length * size * other` numbers
to fix them.
"""

# A rule of thumb, below which a fit warns. Weak signals need several times as many.
_VALUES_PER_PARAMETER = 15
# With fewer than this, the noise in an axis's lag-1 moment is as wide as any spread of persistence.
_VALUES_FOR_A_START = 4


def needed_length(size: int, other: int) -> int:
    return -(-_VALUES_PER_PARAMETER * size // other) if size > 1 else 0


def is_underdetermined(length: int, size: int, other: int) -> bool:
    """Whether even whitening the axis would only magnify noise."""
    return length * other < 2 * size


def is_short_for_a_start(length: int, size: int, other: int) -> bool:
    """Whether the eigenvectors of the axis's lagged moments are mostly noise."""
    return length * other < _VALUES_FOR_A_START * size


def is_short_for_both(length: int, p: int, q: int) -> bool:
    """Whether only dynamics that whole rows or columns share can reveal the components.

    While the rows are mixed, a column shows the average of its cells' dynamics. If these are
    unrelated, the columns' averages differ by less than their noise unless T reaches about q.
    """
    return length < min(p, q)
