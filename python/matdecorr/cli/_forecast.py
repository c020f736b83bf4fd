"""The work of `matdecorr forecast`."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import matdecorr as md
from matdecorr.cli._flags import ModelFlags
from matdecorr.cli._inputs import is_model, read_series
from matdecorr.cli._models import only_forecaster
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, write_table, write_text
from matdecorr.data.labels import strip
from matdecorr.data.tables import files_of
from matdecorr.forecasting import Forecaster

_DRAWN_LEVEL = 0.9


def run(
    paths: Sequence[str],
    model: str | None,
    flags: ModelFlags,
    reader: dict[str, Any],
    *,
    horizon: int,
    level: float | None,
    refit: bool,
    output: str | None,
    plot: str | None,
) -> None:
    files = files_of(paths)
    saved = [path for path in files if is_model(path)]
    data = [path for path in files if path not in saved]
    if refit and not (saved and data):
        raise ValueError("--refit needs a saved model and new data: forecast MODEL FILE... --refit")
    output = None if output == "-" else output
    check_table(output)
    check_picture(plot)
    with drafting(files, output, plot) as (table_draft, picture_draft):
        forecaster = (
            _load(saved, model, flags) if saved else only_forecaster(model or "auto", flags)
        )
        series = read_series(data, reader) if data else None
        if series is not None:
            check_table(output, horizon * math.prod(series.shape[1:]))
            forecaster = forecaster.update(series, refit) if saved else forecaster.fit(series)

        results = {"forecast": forecaster.predict(horizon)}
        interval = None
        if level or plot:
            interval = forecaster.predict_interval(horizon, level or _DRAWN_LEVEL)
        if level and interval:
            results["lower"], results["upper"] = interval
        table = _long_table(results, forecaster.last_time_)

        if output and table_draft:
            check_table(output, len(table))
            write_table(table, table_draft, output)
        if plot and picture_draft:
            figure = md.plot.forecast(
                results["forecast"], interval, series, level=level or _DRAWN_LEVEL
            )
            write_picture(figure, picture_draft, plot)
    if output is None:
        write_text(table, sys.stdout.buffer)


def _load(saved: Sequence[Path], model: str | None, flags: ModelFlags) -> Forecaster:
    if len(saved) > 1:
        raise ValueError(f"{saved[0]} and {saved[1]} are both saved models. Give one.")
    for name, value in {"model": model, **vars(flags)}.items():
        if value is not None and name != "jobs":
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


def _long_table(results: dict[str, Any], last_time: Any) -> pd.DataFrame:
    """A line per time, row and column, from series of one form."""
    values, times, labels = strip(results["forecast"])
    if times is None:
        times = pd.RangeIndex(last_time + 1, last_time + 1 + len(values))
    axes = (times, labels.index(0), labels.index(1))
    positions = np.indices(values.shape, np.int32).reshape(3, -1)
    columns: dict[str, Any] = {}
    for given, usual, axis, position in zip(
        labels.names, ("time", "row", "column"), axes, positions, strict=True
    ):
        name = usual if given is None else str(given)
        while name in columns or name in results:
            name += "_label"
        codes, distinct = axis.to_flat_index().factorize(use_na_sentinel=False)
        columns[name] = pd.Categorical.from_codes(codes[position], distinct)
    numbers = {name: strip(series)[0].ravel() for name, series in results.items()}
    return pd.DataFrame(columns | numbers)
