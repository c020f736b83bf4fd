"""Every threaded kernel and route, as a function of a series and keywords."""

import numpy as np

from matdecorr import _core

SCALES = np.array([0.5, 1.0, 2.0])


def weighted_moment(y, **options):
    return _core.weighted_moment(y, np.tri(len(y)), **options)


def filter_cells(u, **options):
    return _core.filter_cells(u, np.broadcast_to(0.3, (2, *u.shape[1:])), **options)


REPORTING = {
    "moment_gram": lambda y, **options: _core.lag_moment(y, SCALES, route="gram", **options),
    "moment_direct": lambda y, **options: _core.lag_moment(y, SCALES, route="direct", **options),
    "moment_function": lambda y, **options: _core.lag_moment(y, SCALES, function="sqrt", **options),
    "moment_threshold": lambda y, **options: _core.lag_moment(y, SCALES, threshold=1.0, **options),
    "time_gram": _core.time_gram,
    "weighted_moment": weighted_moment,
    "scan": lambda z, **options: _core.max_cross_correlation(z, 2, **options),
    "energy_gram": lambda e, **options: _core.cross_energy(e, [0, 2], route="gram", **options),
    "energy_direct": lambda e, **options: _core.cross_energy(e, [0, 2], route="direct", **options),
}
KERNELS = REPORTING | {
    "fit_cells": lambda u, **options: _core.fit_cells(u, 2, penalty=2.0, **options)[0],
    "filter_cells": filter_cells,
}
