"""A saved model, and the data files that continue it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matdecorr as md
from matdecorr.cli._messages import tell
from matdecorr.forecasting import Forecaster
from matdecorr.runtime import option

# The reader's flags that decide what the numbers mean. The others only describe one file.
_LASTING = ("resample", "aggregate", "missing", "dayfirst", "absent")


def load_forecaster(saved: Sequence[Path]) -> Forecaster:
    if len(saved) > 1:
        raise ValueError(f"{saved[0]} and {saved[1]} are both saved models. Give one.")
    forecaster = md.load(saved[0])
    if not isinstance(forecaster, Forecaster):
        raise TypeError(
            f"{saved[0]} holds a {type(forecaster).__name__}, which makes no forecasts. Save a "
            "model with matdecorr fit."
        )
    return forecaster


def remember(forecaster: Forecaster, reader: dict[str, Any]) -> None:
    forecaster._read_with = _lasting(reader)


def continued(forecaster: Forecaster, reader: dict[str, Any]) -> dict[str, Any]:
    """The reader's flags, with the lasting ones of the fit for those that are not given."""
    own, given = getattr(forecaster, "_read_with", {}), _lasting(reader)
    kept = {name: value for name, value in own.items() if name not in given}
    if kept and not reader["quiet"]:
        flags = " ".join(option(name, value) for name, value in kept.items())
        tell("note", f"reading with {flags}, as at the fit")
    return reader | kept


def _lasting(reader: dict[str, Any]) -> dict[str, Any]:
    return {name: reader[name] for name in _LASTING if reader[name] not in (None, ())}


def saved_exog(forecaster: Forecaster, named: list[str]) -> list[str]:
    """A saved model knows its regressors' names, unless it was fitted to plain arrays."""
    events = forecaster._fit.events
    if events is None or not events.count:
        if named:
            raise ValueError("The saved model was fitted without --exog. Leave it out.")
        return []
    return named or list(events.names or ())
