"""Time statsforecast on some cells. `benches.cost` runs this in an environment of its own.

The argument is an .npz file of `cells` (count, T) without gaps, `periods` and `horizon`. The CPU
seconds of the mean cell are printed.
"""

import sys
import time
import warnings

import numpy as np
from statsforecast.models import MSTL, AutoETS, Theta

# ETS has a state for each phase of its one season, so a longer season is taken out by MSTL.
_LONGEST_SEASON = 24


def forecast(cell: np.ndarray, periods: list[int], horizon: int) -> None:
    period = max(periods, default=1)
    if len(periods) > 1 or period > _LONGEST_SEASON:
        models = [MSTL(periods, AutoETS(model="ZZN")), MSTL(periods, Theta())]
    else:
        models = [AutoETS(period), Theta(period)]
    for model in models:
        model.forecast(cell, horizon)


def main() -> None:
    warnings.simplefilter("ignore")
    job = np.load(sys.argv[1])
    cells, periods, horizon = job["cells"], [round(x) for x in job["periods"]], int(job["horizon"])
    # The first call loads and compiles code.
    forecast(cells[0], periods, horizon)
    start = time.process_time()
    for cell in cells:
        forecast(cell, periods, horizon)
    print((time.process_time() - start) / len(cells))


if __name__ == "__main__":
    main()
