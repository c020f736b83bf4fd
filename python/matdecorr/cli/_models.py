"""From the model flags to a Forecaster."""

from typing import Any

from matdecorr.cli._flags import ModelFlags
from matdecorr.decorrelation import Decorrelator
from matdecorr.forecasting import Forecaster


def decorrelator_for(flags: ModelFlags, extra_groups: int = 0) -> Decorrelator:
    return Decorrelator(flags.method or "likelihood", n_jobs=flags.jobs, extra_groups=extra_groups)


def forecaster_for(model: str, flags: ModelFlags, extra_groups: int = 0) -> Forecaster:
    """The paper's forecaster keeps its own method and order, whatever the flags say."""
    order = "auto" if flags.order is None else flags.order
    decorrelator = decorrelator_for(flags, extra_groups)
    if model == "paper":
        model, order, decorrelator.method = "blocks", 1, "eigen"
    return Forecaster(
        model,
        decorrelator if model in ("auto", "blocks") else None,
        order,
        _as_option(flags.transform),
        _as_option(flags.season),
        flags.difference or 0,
        holidays=flags.holidays,
        bounds=_as_option(flags.bounds),
        n_jobs=flags.jobs,
    )


def _as_option(flag: Any) -> Any:
    """A flag that was not given means "auto", and the word none spells None."""
    if flag is None:
        return "auto"
    return None if flag == "none" else flag


def only_forecaster(model: str, flags: ModelFlags) -> Forecaster:
    """With no other model in the command, a flag that "paper" overrules is a mistake."""
    if model == "paper" and (flags.method == "likelihood" or flags.order not in (None, 1)):
        raise ValueError(
            "--model paper means --model blocks --method eigen --order 1. To vary it, give those."
        )
    return forecaster_for(model, flags)
