"""Whatever a kernel is given, it answers or names the cause. A panic would be a RuntimeError."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.arrays import LAYOUTS, noise, quick
from core.kernels import KERNELS, SCALES
from matdecorr import _core

Y = noise((10, 2, 3))
every_kernel = pytest.mark.parametrize("name", KERNELS)


@every_kernel
@pytest.mark.parametrize(
    ("series", "error", "cause"),
    [
        (Y[0], ValueError, "3 dimensions, got 2"),
        (Y[:0], ValueError, "empty"),
        (Y[::-1, :0], ValueError, "empty"),
        (Y.astype(complex), TypeError, "got complex128"),
        (Y.astype(int), TypeError, "got int"),
        (Y.astype(str), TypeError, "float32 or float64"),
        (Y.astype(Y.dtype.newbyteorder()), TypeError, "float32 or float64"),
    ],
)
def test_a_bad_series(name, series, error, cause):
    with pytest.raises(error, match=cause):
        KERNELS[name](series, threads=1)


@pytest.mark.parametrize(
    ("kernel", "arguments", "options", "cause"),
    [
        (_core.lag_moment, (np.ones(2),), {}, "odd length"),
        (_core.lag_moment, (SCALES * np.inf,), {}, "finite"),
        (_core.lag_moment, (SCALES,), {"route": "short"}, 'route .*"gram".* got "short"'),
        (_core.lag_moment, (SCALES,), {"function": "cube"}, 'function .*"sqrt".* got "cube"'),
        (_core.lag_moment, (SCALES,), {"threshold": np.nan}, "threshold"),
        (_core.lag_moment, (SCALES,), {"other": Y[..., :2]}, "time steps and columns"),
        (_core.weighted_moment, (np.eye(9),), {}, r"\(10, 10\)"),
        (_core.time_gram, (), {"threads": 0}, "threads must be at least 1"),
        (_core.max_cross_correlation, (-1,), {}, "lags must be at least 0"),
        (_core.max_cross_correlation, (10,), {}, "less than the 10 time steps"),
        (_core.max_cross_correlation, (1,), {"path": "mmx"}, "portable"),
        (_core.max_cross_correlation, (1,), {"other": Y[:, :1]}, "time steps and rows"),
        (_core.fit_cells, (10,), {}, "less than the 10 time steps"),
        (_core.fit_cells, (1,), {"penalty": 1.0, "orders": np.ones((2, 3), np.int64)}, "not both"),
        (_core.filter_cells, (np.ones((1, 3, 2)),), {}, "coefficients"),
        (_core.cross_energy, ([2, 1],), {}, "increasing"),
        (_core.cross_energy, ([-1],), {}, "windows must be at least 0"),
    ],
)
def test_a_bad_option(kernel, arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        kernel(Y, *arguments, **{"threads": 1} | options)


def test_arguments_of_the_wrong_type():
    with pytest.raises(TypeError, match="NumPy array, got list"):
        _core.time_gram(Y.tolist(), threads=1)
    with pytest.raises(TypeError, match="progress must be callable"):
        _core.time_gram(Y, threads=1, progress=1)


@quick
@given(
    shape=st.tuples(st.integers(0, 9), st.integers(0, 3), st.integers(0, 9)),
    value=st.sampled_from([0.0, 5e-324, 1e-160, 1e80, 1e160, -1e308, np.inf, np.nan]),
    share=st.sampled_from([0.1, 1.0]),
    layout=st.sampled_from(list(LAYOUTS)),
)
def test_degenerate_shapes_and_extreme_values_never_panic(shape, value, share, layout):
    chosen = np.random.default_rng(0).random(shape) < share
    series = LAYOUTS[layout](np.where(chosen, value, noise(shape)))
    causes = ("empty", "less than the", "not finite", "did not converge")
    for kernel in KERNELS.values():
        try:
            outcome = kernel(series, threads=1)
        except ValueError as error:
            outcome = str(error)
        assert isinstance(outcome, np.ndarray) or any(cause in outcome for cause in causes)


@every_kernel
def test_a_read_only_memory_map(name, tmp_path):
    values = Y.astype(np.float32)
    np.save(tmp_path / "series.npy", values)
    mapped = np.load(tmp_path / "series.npy", mmap_mode="r")
    assert np.array_equal(KERNELS[name](mapped, threads=1), KERNELS[name](values, threads=1))
