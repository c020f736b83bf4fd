"""Series of every layout and dtype for the kernels' tests."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def misaligned(values):
    records = np.zeros(values.shape, dtype=[("flag", "u1"), ("value", values.dtype)])
    records["value"] = values
    return records["value"]


LAYOUTS = {
    "c": lambda values: values,
    "fortran": np.asfortranarray,
    "transposed": lambda values: values.transpose(0, 2, 1).copy().transpose(0, 2, 1),
    "reversed": lambda values: values[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    "strided": lambda values: values.repeat(2, axis=1).repeat(3, axis=2)[:, ::2, ::3],
    "misaligned": misaligned,
}


def noise(shape, seed=0, dtype=np.float64):
    return np.random.default_rng(seed).standard_normal(shape).astype(dtype)


@st.composite
def series(draw, steps, rows, columns):
    """Read-only noise whose sizes are drawn from the given ones."""
    shape = [draw(st.sampled_from(sizes)) for sizes in (steps, rows, columns)]
    dtype = draw(st.sampled_from([np.float64, np.float32]))
    layout = LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))]
    values = layout(noise(shape, draw(st.integers(0, 1000)), dtype))
    values.flags.writeable = False
    return values


def assert_close(found, expected, tolerance, scale=None):
    """The tolerance is relative to ``scale``, by default the largest expected value."""
    scale = np.abs(expected).max(initial=0.0) if scale is None else scale
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale, equal_nan=False)
