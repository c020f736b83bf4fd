"""The families of models. A new one is a file here and a line in the table."""

from collections.abc import Iterable

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.forecasting.candidates.base import Candidate, Training
from matdecorr.forecasting.candidates.bases import BasisFinder
from matdecorr.forecasting.candidates.blocks import Blocks
from matdecorr.forecasting.candidates.cells import Autoregressions, Mean, Pooled
from matdecorr.forecasting.candidates.joint import Joint
from matdecorr.forecasting.candidates.linear import LinearModel
from matdecorr.forecasting.candidates.links import Links
from matdecorr.forecasting.candidates.smoothing import Smoothing

__all__ = [
    "CANDIDATES",
    "CELLS",
    "SMOOTHING",
    "UNVALIDATED",
    "Candidate",
    "LinearModel",
    "Training",
    "fit_candidates",
    "suitable",
]

_TABLE = (
    Smoothing("cells", "smoothers of each cell"),
    Smoothing("principal", "smoothers of the principal components", BasisFinder.principal),
    Smoothing(
        "decorrelated", "smoothers of the decorrelated components", BasisFinder.decorrelating
    ),
    Smoothing("log cells", "smoothers of each cell's logarithm", is_log=True),
    Smoothing(
        "log principal",
        "smoothers of the logarithms' principal components",
        BasisFinder.principal,
        is_log=True,
    ),
    Smoothing(
        "log decorrelated",
        "smoothers of the logarithms' decorrelated components",
        BasisFinder.decorrelating,
        is_log=True,
    ),
    Pooled("pooled", is_named=False),
    Autoregressions("ar", is_combined=False),
    Joint("mar", is_combined=False),
    Joint("var", as_vector=True),
    Blocks("blocks", transformer=Decorrelator),
    Blocks("tspca", transformer=TSPCA, is_combined=False),
    Links("ridge", is_named=False),
    Links("linked", transformer=Decorrelator, is_named=False),
    Mean("mean"),
)
# The stationary candidates model a prepared series, and the others follow a raw one.
CANDIDATES = {one.name: one for one in _TABLE if isinstance(one, Candidate)}
SMOOTHING = {one.name: one for one in _TABLE if isinstance(one, Smoothing)}
# The candidate that no other cell can harm, and the most cautious of the stationary ones.
CELLS, UNVALIDATED = "cells", "pooled"


def suitable(training: Training) -> list[str]:
    """The candidates of a combination that the series supports and can afford."""
    return [name for name, one in CANDIDATES.items() if one.is_combined and one.suits(training)]


def fit_candidates(names: Iterable[str], training: Training) -> list[LinearModel]:
    """Fit these candidates. Those with a transform share one."""
    chosen = [CANDIDATES[name] for name in names]
    if any(candidate.transformer for candidate in chosen):
        _ = training.transformer  # It is fitted first, while the models take no memory.
    return [candidate.fit(training) for candidate in chosen]
