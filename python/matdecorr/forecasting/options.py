"""A Forecaster's options, checked, as the code that fits receives them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.base import clone

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.forecasting.candidates import CANDIDATES, Candidate
from matdecorr.preprocessing.scales import TRANSFORMS, Scale
from matdecorr.preprocessing.seasons import periods_of
from matdecorr.runtime import option, require_memory
from matdecorr.runtime.jobs import Array, is_dask
from matdecorr.series.holidays import check_region
from matdecorr.series.labels import Labels
from matdecorr.series.validation import check_choice, check_finite, check_integer

MODELS = ("auto", *(name for name, candidate in CANDIDATES.items() if candidate.is_named), "naive")
_ON_DASK = [x for x in CANDIDATES.values() if x.runs_on_dask and x.transformer is not TSPCA]
DASK_MODELS = ("auto", *(x.name for x in _ON_DASK if x.is_named))


@dataclass(frozen=True)
class Options:
    candidate: Candidate | None  # the named model; None for "auto"
    is_naive: bool  # it then has the candidate "mean", which asks as little of a series
    transformer: Decorrelator | TSPCA  # never fitted itself: each fit takes a clone
    order: int | None  # None for "auto"
    transform: str | None  # None for "auto" too
    periods: tuple[float, ...]  # none for "auto"
    difference: int
    mar_method: str
    n_jobs: int | None
    finds_scale: bool  # whether `transform` is "auto"
    finds_periods: bool  # whether `season` is
    holidays: str | None

    @classmethod
    def of(cls, forecaster: Any) -> "Options":
        """From the public attributes of a Forecaster. A bad one raises an error that names it."""
        check_choice("model", forecaster.model, MODELS)
        check_choice("transform", forecaster.transform, ("auto", *TRANSFORMS))
        check_choice("mar_method", forecaster.mar_method, ("ls", "mle"))
        check_integer("difference", forecaster.difference, 0, 2)
        check_region(forecaster.holidays)
        order = _order(forecaster.order)
        is_naive, n_jobs = forecaster.model == "naive", jobs_of(forecaster)
        candidate = CANDIDATES.get("mean" if is_naive else forecaster.model)
        kind = (candidate and candidate.transformer) or Decorrelator
        given = forecaster.decorrelator
        if given is not None and not isinstance(given, kind):
            raise TypeError(
                f"With {option('model', forecaster.model)}, {option('decorrelator')} must be a "
                f"{kind.__name__} or None; got {given!r}."
            )
        return cls(
            candidate,
            is_naive,
            kind() if given is None else clone(given).set_params(n_jobs=n_jobs),
            order,
            None if _is_auto(forecaster.transform) else forecaster.transform,
            () if _is_auto(forecaster.season) else periods_of(forecaster.season),
            int(forecaster.difference),
            forecaster.mar_method,
            n_jobs,
            _is_auto(forecaster.transform),
            _is_auto(forecaster.season),
            forecaster.holidays,
        )

    @property
    def smooths(self) -> bool:
        """Whether "auto" may. An explicit order or difference asks for autoregressions."""
        return self.order is None and not self.difference

    @property
    def runs_on_dask(self) -> bool:
        """Whether a fit can leave the series in slabs."""
        is_plain = not self.is_naive and self.holidays is None
        is_flat = isinstance(self.transformer, Decorrelator) and self.transformer.depth == 1
        return is_plain and is_flat and (self.candidate or Candidate).runs_on_dask

    def check_series(
        self, values: Array, times: pd.Index | None, labels: Labels, length: int
    ) -> None:
        """Check all the (T, p, q) values, and that the first `length` time steps suffice to fit."""
        family = self.candidate or Candidate
        lags = (1 if self.order is None else self.order) * family.has_lags
        if length < (needed := self.difference + 2 * lags + 2):
            order = option("order", "auto" if self.order is None else self.order)
            raise ValueError(
                f"The series is too short for {order}: it has {length} time(s) and needs {needed}. "
                "Give a longer series, or a lower order."
            )
        require_memory(
            family.bytes_per_value * (0 if is_dask(values) else values.size),
            f"Forecasting a series of shape {values.shape}",
            "Use fewer times, rows or columns.",
        )
        check_finite(values, gaps_allowed=True)
        Scale(self.transform).check(values, times, labels)


def jobs_of(forecaster: Any) -> int | None:
    """A Forecaster's `n_jobs`, or else that of its decorrelator."""
    if forecaster.n_jobs is not None:
        return forecaster.n_jobs
    return getattr(forecaster.decorrelator, "n_jobs", None)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _order(order: Any) -> int | None:
    if not isinstance(order, str):
        check_integer("order", order, 0)
        return int(order)
    if order != "auto":
        raise ValueError(f'{option("order")} must be "auto" or an integer; got {order!r}.')
    return None
