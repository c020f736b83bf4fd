import numpy as np
import pytest

from matdecorr.runtime.products import bilinear


def with_zero_rows(matrix):
    return np.tril(matrix) * (np.arange(len(matrix)) >= 150)[:, None]


@pytest.mark.parametrize(
    "pattern", [np.asarray, np.tril, np.triu, lambda x: np.triu(np.tril(x)), with_zero_rows]
)
def test_skipping_zeros_changes_nothing(pattern):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((2, 259, 301))
    left, right = (pattern(rng.standard_normal(shape)) for shape in ((257, 259), (301, 301)))
    np.testing.assert_allclose(bilinear(values, left, right), left @ values @ right.T, atol=1e-10)
