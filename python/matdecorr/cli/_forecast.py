"""The work of `matdecorr forecast`."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import matdecorr as md
from matdecorr.cli._events import Data, names_in, read_data
from matdecorr.cli._flags import ModelFlags
from matdecorr.cli._inputs import is_model, note_gathering
from matdecorr.cli._messages import tell
from matdecorr.cli._models import only_forecaster
from matdecorr.cli._outputs import check_picture, drafting, write_picture
from matdecorr.cli._tables import check_table, long_table, write_table, write_text
from matdecorr.forecasting import Forecaster
from matdecorr.io.reading import files_of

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
        labels = forecaster._fit.labels if saved else None
        exog = (
            _saved_exog(forecaster, names_in(flags.exog), data) if saved else names_in(flags.exog)
        )
        given = read_data(data, reader, exog, labels) if data else Data(None)
        series, future = given.series, given.next(horizon)
        if series is not None:
            check_table(output, horizon * math.prod(series.shape[1:]))
            note_gathering(series, [forecaster], reader)
            if not (exog or reader["quiet"]):
                _note_empty_end(series.data)
            if saved:
                forecaster.update(series, refit or None, exog=given.past)
            else:
                forecaster.fit(series, exog=given.past)

        results = {"forecast": forecaster.predict(horizon, exog=future)}
        interval = None
        if level or plot:
            interval = forecaster.predict_interval(horizon, level or _DRAWN_LEVEL, exog=future)
        if level and interval:
            results["lower"], results["upper"] = interval
        table = long_table(results, forecaster.last_time_)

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
