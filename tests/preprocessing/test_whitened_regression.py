"""Taking the season out of both sides of a regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matdecorr.preprocessing.events.whitened_regression import Whitening

TIMES = np.arange(41)
PHASES = TIMES % 12


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_the_season_is_that_of_least_squares_beside_a_line(gaps):
    rng = np.random.default_rng(0)
    values, is_seen = rng.normal(1, 1, (5, 41)).cumsum(axis=1), rng.random((5, 41)) >= gaps
    found, _ = Whitening(is_seen, PHASES, ()).errors(values)
    for errors, cell, seen in zip(found, values, is_seen, strict=True):
        dummies, line = np.eye(12)[PHASES[seen]], TIMES[seen] - TIMES[seen].mean()
        season = np.linalg.lstsq(np.c_[dummies, line], cell[seen])[0][:12]
        assert_allclose(errors[seen], cell[seen] - dummies @ season, atol=1e-10)


def test_a_trend_under_a_season_stays_a_straight_line():
    values = 2.0 * TIMES + np.random.default_rng(0).normal(size=12)[PHASES]
    found, _ = Whitening(np.ones((1, 41), bool), PHASES, ()).errors(values[None])
    assert_allclose(np.diff(found), 2)
