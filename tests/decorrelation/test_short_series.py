"""Series with more rows than times, where the likelihood has no maximum."""

import numpy as np
import pytest

import matdecorr as md


@pytest.fixture(scope="module")
def truth():
    return md.simulate.example1(50, 120, 6, seed=0)


def fit(X):
    with pytest.warns(UserWarning, match="120 rows, so they are only whitened"):
        return md.Decorrelator().fit(X)


def test_the_other_axis_is_still_separated_and_nothing_is_linked(truth):
    fitted = fit(truth.X)
    aligned = md.metrics.alignment(fitted.col_unmixing_, truth.col_mixing, truth.X)
    assert md.metrics.distance(aligned) < 0.05
    assert len(fitted.tiles_) == 120 * 6
    assert fitted.transform(truth.X).var(axis=0).min() > 0.1


def test_the_components_do_not_depend_on_the_order_of_the_rows(truth):
    first, second = (np.abs(fit(X).transform(X)) for X in (truth.X, truth.X[:, ::-1]))
    np.testing.assert_allclose(first, second, atol=0.05)
