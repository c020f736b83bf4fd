"""A backtest's errors over time."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from matdecorr.forecasting import Backtest
from matdecorr.plot._canvas import COLOURS, add_legend, mark_times, new_figure, short, time_values
from matdecorr.series.validation import check_integer

_DASHES = ("-", "--", ":", "-.")
# The moving mean spans this share of the origins: a week in a quarter, as in the paper.
_WINDOWS = 13


def backtest(result: Backtest, step: int = 1) -> Figure:
    """Draw each model's error over time, and below it the running total of its excess error.

    The excess is over the model that is best overall: a rising line is losing to it.

    Parameters
    ----------
    result : Backtest
        From `md.backtest`.
    step : int
        How many steps ahead.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels, with a line for each model.
    """
    if not isinstance(result, Backtest):
        raise TypeError(f"Expected the result of md.backtest; got {type(result).__name__}.")
    check_integer("step", step, 1, result.errors.sizes["step"])
    errors = pd.DataFrame(result.errors.sel(step=step).to_pandas()).T
    overall = result.table["mse"].xs(step, level="step").sort_values(kind="stable")
    times = time_values(errors.index)
    times = np.arange(len(errors)) if times is None else times
    window = max(1, len(errors) // _WINDOWS)
    curves = [errors.rolling(window, center=True, min_periods=1).mean()]
    if len(overall) > 1:
        curves.append(errors.sub(errors[overall.index[0]], axis=0).cumsum())

    figure, grid = new_figure(10, 1 + 2.7 * len(curves), len(curves), 1, sharex=True)
    lines = {}
    for axes, frame in zip(grid[:, 0], curves, strict=True):
        for number, model in enumerate(frame):
            turn, colour = divmod(number, len(COLOURS))
            best = model == overall.index[0]
            (lines[model],) = axes.plot(
                times,
                frame[model].to_numpy(),
                color=COLOURS[colour],
                linestyle=_DASHES[turn % len(_DASHES)],
                linewidth=2 if best else 1.1,
                marker="." if len(times) < 15 else "",
                zorder=3 if best else 2,
            )
        axes.grid(axis="y", alpha=0.3)
    top, bottom = grid[0, 0], grid[-1, 0]
    scale = "" if result.scale is None else f" on the {result.scale} scale"
    top.set_title(f"Squared error{scale}, {step} step{'s' * (step > 1)} ahead")
    top.set_ylabel("mean over the cells" + (f" and {window} origins" if window > 1 else ""))
    if bottom is not top:
        bottom.set_ylabel("running total of the excess over the best")
    bottom.set_xlabel("origin")
    mark_times(bottom, times, 9)
    names = [f"{short(model)}: {_shown(error)}" for model, error in overall.items()]
    add_legend(figure, [lines[model] for model in overall.index], names)
    return figure


def _shown(error: float) -> str:
    return f"{error:,.0f}" if 1e3 <= error < 1e9 else f"{error:.4g}"
