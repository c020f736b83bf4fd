"""The Forecaster: its options, and labels around a fitted state."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from matdecorr.data.labels import Labels, strip, strip_steps
from matdecorr.data.phrases import show_shape
from matdecorr.data.validation import (
    check_choice,
    check_finite,
    check_integer,
    check_probability,
    in_memory,
)
from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.diagnostics import describe as describe_transform
from matdecorr.decorrelation.diagnostics import show_groups
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.forecasting import report
from matdecorr.forecasting.combination import Combination, combine
from matdecorr.forecasting.models import fit_baseline, fit_blocks
from matdecorr.forecasting.preprocessing import Preparation
from matdecorr.forecasting.scales import SCALES, check_domain
from matdecorr.forecasting.state import State
from matdecorr.forecasting.timeline import Timeline, regularize, timeline_of
from matdecorr.runtime import require_memory, using_threads

MODELS = ("auto", "blocks", "mar", "var", "ar", "tspca", "mean")


class Forecaster(BaseEstimator):
    """Forecast a matrix series, in its own units and with its own labels.

    Parameters
    ----------
    model : {"auto", "blocks", "mar", "var", "ar", "tspca", "mean"}
        "blocks" decorrelates the series and models each block alone; "tspca" does so for the
        flattened series. "mar", "var", "ar" and "mean" model the series as it is. "auto"
        combines decorrelated and plain models by their errors on the last quarter of the data.
    decorrelator : Decorrelator or TSPCA, optional
        The options of the transform. It is cloned and fitted to the prepared series.
    order : "auto" or int
        The order of every autoregression, or each one's by an information criterion.
    transform : {None, "log", "log1p", "sqrt"}
        The scale to model on. Forecasts are transformed back, so they are medians.
    season : float or sequence of floats, optional
        Periods, in steps, of a seasonal mean. A whole period up to 24 gets a mean for each phase;
        any other gets three harmonics, and those higher ones that the data plainly show.
    difference : {0, 1, 2}
        How often to difference a trending series.
    mar_method : {"ls", "mle"}
        Least squares or maximum likelihood for matrix autoregressions.
    n_jobs : int, optional
        The most threads to use. All cores by default.

    Attributes
    ----------
    decorrelator_ : Decorrelator, TSPCA or None
        The fitted transform of `prepared()`, if the forecasts use one.
    weights_ : dict
        The weight of each model in the forecast.
    last_time_ : label or int
        The last time seen.

    Examples
    --------
    >>> import matdecorr as md
    >>> X = md.simulate.example3(300, 6, 6, seed=1).X
    >>> md.Forecaster().fit(X).predict(7).shape
    (7, 6, 6)
    """

    _state: State
    _labels: Labels
    _timeline: Timeline

    def __init__(
        self,
        model: str = "auto",
        decorrelator: Decorrelator | TSPCA | None = None,
        order: int | str = "auto",
        transform: str | None = None,
        season: float | Sequence[float] | None = None,
        difference: int = 0,
        *,
        mar_method: str = "ls",
        n_jobs: int | None = None,
    ) -> None:
        self.model = model
        self.decorrelator = decorrelator
        self.order = order
        self.transform = transform
        self.season = season
        self.difference = difference
        self.mar_method = mar_method
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit a (T, p, q) or (T, q) series. NaN marks a gap. `y` is ignored."""
        values, times, labels = strip(X)
        values, times = regularize(in_memory(values), times)
        self._check(values, times, labels, len(values))
        timeline = timeline_of(times, len(values))
        doubts = self._fit_plain(values, labels)
        self._timeline = timeline
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return self

    def predict(self, horizon: int = 1) -> Any:
        """The next `horizon` time steps, in the form and the units of the training series."""
        check_is_fitted(self)
        check_integer("horizon", horizon, 1)
        with using_threads(self._jobs):
            return self._labelled(self._state.forecast(horizon))

    def predict_interval(self, horizon: int = 1, level: float = 0.9) -> tuple[Any, Any]:
        """Lower and upper bounds that hold each future value with probability `level`."""
        check_is_fitted(self)
        check_integer("horizon", horizon, 1)
        check_probability("level", level)
        with using_threads(self._jobs):
            lower, upper = self._state.interval(self._state.spread(horizon), level)
        return self._labelled(lower), self._labelled(upper)

    def update(self, X_new: Any, refit: bool = False) -> Self:
        """Append one time step or many.

        `refit` re-estimates the autoregressions, as the paper does. The preparation, the
        transform, the orders and the weights stay as fitted.
        """
        check_is_fitted(self)
        values, times = strip_steps(X_new, self._labels)
        values = in_memory(values)
        check_finite(values, gaps_allowed=True)
        check_domain(values, self._state.preparation.transform, self._labels, times)
        values, timeline = self._timeline.extended(values, times)
        with using_threads(self._jobs):
            state = self._state.updated(values, refit)
        if filled := len(state.history.gaps) - len(self._state.history.gaps):
            warnings.warn(report.gap_note(filled, values.size), stacklevel=2)
        self._state, self._timeline = state, timeline
        return self

    def prepared(self) -> Any:
        """The series as the models see it: transformed, differenced, centred, scaled and filled.

        Rows and columns that are constant or empty are left out.
        """
        check_is_fitted(self)
        preparation = self._state.preparation
        series = preparation.stationary(self._state.history).copy()
        return self._labels.subset(*preparation.lines).attach(series, None)

    def summary(self) -> str:
        """The preparation, the models chosen, whether decorrelation helped, and the blocks."""
        check_is_fitted(self)
        options = {name: getattr(self, name) for name in ("transform", "season", "difference")}
        steps = [f"{name} {value}" for name, value in options.items() if np.any(value)]
        lines = [f"Forecaster of {show_shape(*self._state.history.levels.shape)}"]
        lines += [f"Preparation: {', '.join(steps)}"] * bool(steps)
        lines += report.describe(self._state.model)
        if isinstance(fitted := self.decorrelator_, Decorrelator):
            lines += describe_transform(fitted._fit, fitted._settings)
            lines += [f"Warning: {doubt}" for doubt in fitted._doubts()]
        elif fitted is not None:
            lines.append(f"Blocks: {show_groups(fitted.groups_)}")
        return "\n".join(lines)

    @property
    def weights_(self) -> dict[str, float]:
        check_is_fitted(self)
        model = self._state.model
        weights = {m.name: weight for m, weight in zip(model.models, model.weights, strict=True)}
        rest = 1 - sum(model.weights)
        return {**weights, "mean": rest} if rest > 1e-9 else weights

    @property
    def last_time_(self) -> Any:
        check_is_fitted(self)
        return self._timeline.end[0]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    @property
    def _jobs(self) -> int | None:
        return getattr(self.decorrelator, "n_jobs", None) if self.n_jobs is None else self.n_jobs

    def _labelled(self, values: np.ndarray) -> Any:
        return self._labels.attach(values, self._timeline.next(len(values)))

    def _check(self, values: np.ndarray, times: Any, labels: Labels, length: int) -> None:
        """Check the options, all the values, and that the first `length` suffice to fit."""
        check_choice("model", self.model, MODELS)
        check_choice("transform", self.transform, tuple(SCALES))
        check_choice("mar_method", self.mar_method, ("ls", "mle"))
        check_integer("difference", self.difference, 0, 2)
        if isinstance(self.order, str):
            if self.order != "auto":
                raise ValueError(f'order must be "auto" or an integer; got {self.order!r}.')
        else:
            check_integer("order", self.order, 0)
        kind = TSPCA if self.model == "tspca" else Decorrelator
        if self.decorrelator is not None and not isinstance(self.decorrelator, kind):
            raise TypeError(
                f"With model={self.model!r}, decorrelator must be a {kind.__name__} or None; got "
                f"{self.decorrelator!r}."
            )
        order = 1 if isinstance(self.order, str) else self.order
        needed = self.difference + (2 if self.model == "mean" else 2 * order + 2)
        if length < needed:
            raise ValueError(
                f"The series is too short for order={self.order!r}: it has {length} time(s) "
                f"and needs {needed}. Give a longer series, or a lower order."
            )
        require_memory(
            (4.0 if self.model in ("mean", "ar") else 12.0) * values.size,
            f"Forecasting a series of shape {values.shape}",
            "Use fewer times, rows or columns.",
        )
        check_finite(values, gaps_allowed=True)
        check_domain(values, self.transform, labels, times)

    def _fit_plain(self, values: np.ndarray, labels: Labels) -> list[str]:
        """Fit checked values, and return the doubts. A failure leaves an earlier fit intact."""
        fitted: list[Decorrelator | TSPCA] = []

        def segment(series: np.ndarray) -> Segmentation:
            transformer, idle = self._transformer(), preparation.cropped(~preparation.modelled)
            if history.coupling is not None and idle.any():
                series = history.coupling.dithered(series, idle)
            fitted[:] = [transformer._fit_quietly(series)]
            transformer._labels = labels.subset(*preparation.lines)
            return transformer._fit.segmentation

        with using_threads(self._jobs):
            preparation = Preparation.learn(
                values, self.transform, self.season, self.difference, self.model == "auto"
            )
            history = preparation.extend(None, values)
            if not preparation.modelled.any() and np.isnan(history.idle.last).all():
                raise ValueError("The series has no data: every value is missing.")
            series = preparation.stationary(history)
            order = None if isinstance(self.order, str) else int(self.order)
            if self.model == "mean" or order == 0 or not preparation.noisy.any():
                model = Combination((), ())
            elif self.model == "auto":
                missing = preparation.stationary_gaps(history)
                model = combine(series, missing, segment, order, self.mar_method)
            elif self.model in ("blocks", "tspca"):
                blocks = fit_blocks(self.model, series, segment(series), order, self.mar_method)
                model = Combination((blocks,), (1.0,))
            else:
                model = Combination(
                    (fit_baseline(self.model, series, order, self.mar_method),), (1.0,)
                )
        self._state, self._labels = State(preparation, history, model), labels
        used = any(one.segmentation is not None for one in model.models)
        self.decorrelator_ = fitted[0] if used else None
        doubts = report.doubts(self._state, labels)
        # "auto" has tried its transform on unseen times, so those doubts wait in the summary.
        if self.model == "blocks" and isinstance(self.decorrelator_, Decorrelator):
            doubts += self.decorrelator_._doubts()
        return doubts

    def _transformer(self) -> Decorrelator | TSPCA:
        if self.decorrelator is not None:
            return clone(self.decorrelator).set_params(n_jobs=self._jobs)
        return TSPCA() if self.model == "tspca" else Decorrelator()
