"""The warnings that the library gives. Filter them by class, and read their `facts`.

Examples
--------
>>> import warnings
>>> import matdecorr as md
>>> with warnings.catch_warnings(record=True) as caught:
...     warnings.simplefilter("always", md.exceptions.GapWarning)
...     _ = md.Forecaster("mean").fit([[1.0], [float("nan")], [2.0], [3.0]])
>>> caught[0].message.facts
{'count': 1, 'total': 4}
"""

from typing import Any

from sklearn import exceptions as _sklearn

__all__ = [
    "BoundWarning",
    "ConvergenceWarning",
    "EigenGapWarning",
    "EmptyCellWarning",
    "ExtrapolationWarning",
    "GapWarning",
    "IrregularTimesWarning",
    "MatdecorrWarning",
    "NonStationarityWarning",
    "OptionWarning",
    "OutlierWarning",
    "ReadingWarning",
    "ShortSeriesWarning",
    "SkippedWarning",
    "SlowWarning",
    "StaleModelWarning",
]


class MatdecorrWarning(UserWarning):
    """A finding about the data or a fit. Its class is its kind.

    Parameters
    ----------
    message : str
        The cause and the remedy, in words.
    **facts
        The numbers and labels behind the message.

    Attributes
    ----------
    facts : dict
        As given. Each subclass lists its keys.
    """

    def __init__(self, message: str, **facts: Any) -> None:
        super().__init__(message)
        self.facts = facts


class BoundWarning(MatdecorrWarning):
    """Values pass a given bound, or forecasts reach an assumed one. Facts: `count`, `example`."""


class ConvergenceWarning(MatdecorrWarning, _sklearn.ConvergenceWarning):
    """The likelihood's optimizer stopped short of its tolerance. Facts: `iterations`."""


class EigenGapWarning(MatdecorrWarning):
    """Two groups' eigenvalues are too close to tell them apart. Facts: `axis`, `gap`."""


class EmptyCellWarning(MatdecorrWarning):
    """Some cells have no data, or none lately. Facts: `count`, `example`."""


class ExtrapolationWarning(MatdecorrWarning):
    """A regressor leaves its fitted range. Facts: `regressor`, and the `count` of cells."""


class GapWarning(MatdecorrWarning):
    """Some values are missing. Facts: `count`, `total`."""


class IrregularTimesWarning(MatdecorrWarning):
    """The times lie on no calendar, so they are taken as equal steps. Facts: `reason`."""


class NonStationarityWarning(MatdecorrWarning):
    """A stationary model was fitted to a trend or a season. Facts: the `option` that mends it."""


class OptionWarning(MatdecorrWarning):
    """An option does something here that its user is unlikely to want. Facts: `option`."""


class OutlierWarning(MatdecorrWarning):
    """Some values lie far from all others of their cell, and were given little weight.

    Facts: `count`, and `outliers`, the (time, row, column, value) of each, the latest first.
    """


class ReadingWarning(MatdecorrWarning):
    """The numbers that were read may not mean what they seem to. Facts: `kind`, and its own.

    The manual's page on input lists the kinds, such as "partial_step" and "units".
    """


class ShortSeriesWarning(MatdecorrWarning):
    """The series has too few time steps for the model or the transform. Facts: `length`."""


class SkippedWarning(MatdecorrWarning):
    """Files, models or a part of the work were left out. Facts: `skipped`, their names."""


class SlowWarning(MatdecorrWarning):
    """The work that is about to start will take long. Facts: `seconds`, an estimate."""


class StaleModelWarning(MatdecorrWarning):
    """A fit that was kept no longer suits its series. Facts: its `fitted` and present `length`."""
