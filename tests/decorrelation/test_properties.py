"""What holds for every fit, whatever its shape."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matdecorr as md
from designs import METHODS, assert_close, ignore_doubts, mixed, sizes

pytestmark = [ignore_doubts, pytest.mark.parametrize("method", METHODS)]

lengths = st.sampled_from([1, 2, 3, 5, 7])
series = st.builds(mixed, st.sampled_from([53, 128, 257]), lengths, lengths, st.integers(0, 99))
groupings = st.sampled_from(["auto", "ratio", "test", "none"])
LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=2)[:, :, ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "big-endian": lambda x: x.astype(">f8"),
    "list": np.ndarray.tolist,
}


@settings(max_examples=15)
@given(series, groupings, st.integers(0, 6), st.sampled_from(["auto", "var", "ar", "none"]))
def test_round_trip_formula_and_partition(method, x, grouping, lags, prewhiten):
    fitted = md.Decorrelator(method, lags, 2 * lags, grouping, prewhiten).fit(x)
    u = fitted.transform(x)
    assert_close(fitted.inverse_transform(u), x)
    assert_close(u, fitted.row_unmixing_ @ (x - fitted.mean_) @ fitted.col_unmixing_.T)
    assert_close(fitted.row_mixing_ @ u @ fitted.col_mixing_.T + fitted.mean_, x)
    assert np.mean(u**2) == pytest.approx(1, abs=1e-3)
    for groups, size in ((fitted.row_groups_, x.shape[1]), (fitted.col_groups_, x.shape[2])):
        assert np.concatenate(groups).tolist() == list(range(size))
    expected = [
        u[:, rows][:, :, cols] for rows in fitted.row_groups_ for cols in fitted.col_groups_
    ]
    for block, part in zip(fitted.blocks(x), expected, strict=True):
        np.testing.assert_array_equal(block, part)


@settings(max_examples=10)
@given(series, groupings)
def test_transposing_swaps_rows_and_columns(method, x, grouping):
    fitted, swapped = (md.Decorrelator(method, grouping=grouping).fit(y) for y in (x, x.mT))
    assert sizes(fitted.row_groups_) == sizes(swapped.col_groups_)
    assert sizes(fitted.col_groups_) == sizes(swapped.row_groups_)
    assert_close(swapped.transform(x.mT).mT, fitted.transform(x), 1e-6)


@settings(max_examples=10)
@given(series, st.sampled_from([1e-120, 1e-9, 7.0, 1e9, 1e120]), st.sampled_from([0, -3, 1e5]))
def test_units_and_mean_leave_the_components_alone(method, x, unit, offset):
    moved = (x + offset) * unit
    fitted, other = (md.Decorrelator(method).fit(y) for y in (x, moved))
    assert sizes(fitted.col_groups_) == sizes(other.col_groups_)
    assert_close(other.transform(moved), fitted.transform(x), 1e-6)
    assert_close(other.inverse_transform(other.transform(moved)), moved)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_memory_layout_is_immaterial(method, layout):
    x = mixed()
    other = LAYOUTS[layout](x)
    assert_close(
        md.Decorrelator(method).fit_transform(other), md.Decorrelator(method).fit_transform(x)
    )


def test_the_input_is_only_read(method):
    x = mixed()
    x.flags.writeable = False
    u = md.Decorrelator(method, depth=2).fit_transform(x)
    assert u.shape == x.shape
    assert not np.shares_memory(u, x)


def test_a_vector_series_is_one_row(method):
    y = mixed(p=1)
    fitted = md.Decorrelator(method).fit(y[:, 0])
    u = fitted.transform(y[:, 0])
    assert_close(u, md.Decorrelator(method).fit_transform(y)[:, 0])
    assert_close(fitted.inverse_transform(u), y[:, 0])
    assert all(block.ndim == 2 for block in fitted.blocks(y[:, 0]))


def test_integers_and_float32(method):
    counts = np.rint(20 * mixed()).astype(np.int16)
    expected = md.Decorrelator(method).fit_transform(counts.astype(float))
    assert_close(md.Decorrelator(method).fit_transform(counts), expected)
    single = md.Decorrelator(method).fit_transform(counts.astype(np.float32))
    assert single.dtype == np.float32
    assert_close(single, expected, 1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_totals_duplicates_and_constants_are_left_out_and_restored(method, dtype):
    x = mixed(300) + 10
    x = np.concatenate([x, x.sum(axis=1, keepdims=True), np.full_like(x[:, :1], 4.0)], axis=1)
    x = np.concatenate([x, x[:, :, :1]], axis=2).astype(dtype)
    fitted = md.Decorrelator(method).fit(x)
    u = fitted.transform(x)
    assert u.shape == (300, 3, 4)
    assert_close(fitted.inverse_transform(u), x, 1e3 * np.finfo(dtype).eps)
    assert "without variance" in fitted.summary()


def test_one_column_in_other_units_keeps_the_round_trip(method):
    units = np.array([1, 1e9, 1, 1e-9])
    x = mixed() * units
    fitted = md.Decorrelator(method).fit(x)
    assert_close(fitted.inverse_transform(fitted.transform(x)) / units, x / units, 1e-8)


@pytest.mark.parametrize("shape", [(20, 30, 2), (20, 1, 40), (18, 25, 25)])
def test_more_series_than_times(method, shape):
    x = md.simulate.example1(*shape, seed=0).X
    fitted = md.Decorrelator(method, max_iter=10).fit(x)
    assert_close(fitted.inverse_transform(fitted.transform(x)), x, 1e-6)
