"""The work of `matdecorr forecast`."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import matdecorr as md
from matdecorr.cli._events import Data, names_in, read_data, read_given
from matdecorr.cli._flags import ModelFlags
from matdecorr.cli._inputs import is_model, note_gathering
from matdecorr.cli._messages import tell
from matdecorr.cli._models import only_forecaster
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, table_of_sums, write_table, write_text
from matdecorr.forecasting import Forecaster
from matdecorr.forecasting.forecaster import predicting
from matdecorr.forecasting.prediction import Prediction
from matdecorr.io.reading import files_of
from matdecorr.series.labels import strip
from matdecorr.series.sums import Sums

_DRAWN_LEVEL = 0.9


@dataclass(frozen=True)
class Question:
    """The flags that say what to forecast."""

    horizon: int
    level: float | None
    sum_over: list[str]
    skip_empty: bool
    given: str | None
    n_paths: int | None
    seed: int | None

    def __post_init__(self) -> None:
        if self.n_paths and self.level:
            raise ValueError("--paths prints futures, and --level intervals. Give one of them.")
        if self.seed is not None and not self.n_paths:
            raise ValueError("--seed only changes the futures of --paths. Add that.")
        if self.skip_empty and not self.sum_over:
            raise ValueError("--skip-empty only changes the sums of --sum-over. Add that.")


def run(
    paths: Sequence[str],
    model: str | None,
    flags: ModelFlags,
    reader: dict[str, Any],
    question: Question,
    *,
    refit: bool,
    output: str | None,
    plot: str | None,
) -> None:
    files, known = files_of(paths), files_of([question.given]) if question.given else []
    saved = [path for path in files if is_model(path)]
    data = [path for path in files if path not in saved]
    if refit and not (saved and data):
        raise ValueError("--refit needs a saved model and new data: forecast MODEL FILE... --refit")
    output, horizon = None if output == "-" else output, question.horizon
    check_table(output)
    check_picture(plot)
    reader = reader | {"groups": question.sum_over}
    with drafting([*files, *known], output, plot) as (table_draft, picture_draft):
        forecaster = (
            _load(saved, model, flags) if saved else only_forecaster(model or "auto", flags)
        )
        labels = forecaster._fit.labels if saved else None
        exog = (
            _saved_exog(forecaster, names_in(flags.exog), data) if saved else names_in(flags.exog)
        )
        found = read_data(data, reader, exog, labels) if data else Data(None)
        series, future, sum_over = found.series, found.next(horizon), question.sum_over
        if series is not None:
            if not saved:
                # A mistake in the flags should not cost a fit.
                shape = Sums.of(sum_over, strip(series)[2], pd.RangeIndex(horizon)).shape
                check_table(output, math.prod(shape) * (question.n_paths or 1))
            note_gathering(series, [forecaster], reader)
            if not (exog or reader["quiet"]):
                _note_empty_end(series.data)
            if saved:
                forecaster.update(series, refit or None, exog=found.past)
                sum_over = _with_groups(sum_over, series)
            else:
                forecaster.fit(series, exog=found.past)

        given = read_given(known, reader, exog, forecaster._fit.labels) if known else None
        with predicting(forecaster, horizon, future, sum_over, given) as prediction:
            if question.skip_empty:
                has_data = ~np.isnan(prediction.fit.seen.ends[0])
                prediction = replace(prediction, sums=replace(prediction.sums, counted=has_data))
            if plot and 0 in prediction.sums.axes:
                raise ValueError("--plot draws against time, so it cannot show sums over time.")
            results = _results(prediction, question)
            if plot and picture_draft:
                level = question.level or _DRAWN_LEVEL
                write_picture(_figure(prediction, results, series, level), picture_draft, plot)
        table = table_of_sums(results, prediction.sums)
        if output and table_draft:
            check_table(output, len(table))
            write_table(table, table_draft, output)
    if output is None:
        write_text(table, sys.stdout.buffer)


def _results(prediction: Prediction, question: Question) -> dict[str, np.ndarray]:
    if question.n_paths:
        return {"value": prediction.paths(question.n_paths, question.seed or 0)}
    results = {"forecast": prediction.point()}
    if question.level:
        results["lower"], results["upper"] = prediction.interval(question.level)
    return results


def _figure(
    prediction: Prediction,
    results: dict[str, np.ndarray],
    series: xr.DataArray | None,
    level: float,
) -> Any:
    from matdecorr.plot._series import draw_forecast

    sums, past, times = prediction.sums, None, None
    if series is not None:
        past, times, labels = strip(series)
        past = sums.labels.align(past, labels, allows_absent=True)
    # The interval of a sum takes a simulation, so the table's is used if it has one.
    band = [results[x] for x in ("lower", "upper") if x in results] or prediction.interval(level)
    return draw_forecast(prediction.point(), band, past, times, sums, level)


def _with_groups(names: Sequence[str], series: xr.DataArray) -> list[Any]:
    """A saved model has not seen the grouping columns of the file beside it."""
    axes = dict(zip(series.dims[1:], ("rows", "columns"), strict=False))
    groups = {
        name: {axes[x.dims[0]]: x}
        for name, x in series.coords.items()
        if x.ndim == 1 and x.dims[0] in axes and name not in axes
    }
    return [groups.get(name, name) for name in names]


def _note_empty_end(values: Any) -> None:
    """Lines that were laid out for the forecasts count as gaps, which may come as a surprise."""
    if np.isnan(values[-1]).all():
        tell(
            "note",
            "the last time has no values, and forecasts start after it; remove such lines, or if "
            "they hold the future of known events, give --exog",
        )


def _load(saved: Sequence[Path], model: str | None, flags: ModelFlags) -> Forecaster:
    if len(saved) > 1:
        raise ValueError(f"{saved[0]} and {saved[1]} are both saved models. Give one.")
    for name, value in {"model": model, **vars(flags)}.items():
        if value is not None and name not in ("jobs", "exog"):
            raise ValueError(
                f"--{name} cannot change the saved model {saved[0]}. Leave it out, or fit again."
            )
    forecaster = md.load(saved[0])
    if not isinstance(forecaster, Forecaster):
        raise TypeError(
            f"{saved[0]} holds a {type(forecaster).__name__}, which makes no forecasts. Save a "
            "model with matdecorr fit."
        )
    # The machine that forecasts need not be the one that fitted.
    return forecaster.set_params(n_jobs=flags.jobs or -1)


def _saved_exog(forecaster: Forecaster, named: list[str], data: Sequence[Path]) -> list[str]:
    """A saved model knows its regressors' names, unless it was fitted to plain arrays."""
    events = forecaster._fit.events
    if events is None or not events.count:
        if named:
            raise ValueError("The saved model was fitted without --exog. Leave it out.")
        return []
    if not data:
        raise ValueError(
            f"The saved model needs the future of {', '.join(events.names or ['its regressors'])}. "
            "Give a file beside it whose last lines have these columns, and the values empty."
        )
    return named or list(events.names or ())
