import numpy as np
import pytest
from scipy.sparse import csr_array

from matdecorr.series.validation import as_numbers, check_finite, check_integer, in_memory


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_are_not_copied(dtype):
    values = np.ones((4, 3, 2), dtype).mT
    assert as_numbers(values) is values


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.longdouble, object])
def test_other_numbers_become_float64(dtype):
    values = as_numbers(np.eye(3).astype(dtype))
    assert values.dtype == np.float64
    np.testing.assert_array_equal(values, np.eye(3))


def test_masked_values_and_none_are_gaps():
    for values in (np.ma.masked_equal([[1, -99]], -99), [[1, None]]):
        np.testing.assert_array_equal(as_numbers(values), [[1, np.nan]])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([[1, 2], [3]], "same shape"),
        (csr_array(np.eye(2)), "Sparse"),
        (np.array([["1", "2"]], object), "text"),
        (np.array([[1, "a"]], object), "text"),
        (np.array([[1, 2j]], object), "complex"),
        (np.zeros((2, 2), "M8[D]"), "dates"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_is_not_numbers_is_refused(values, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        as_numbers(values)


def test_the_first_bad_value_of_a_large_series_is_located():
    values = np.zeros((3000, 20, 20), np.float32)
    values[2500, 3, 4], values[2900, 0, 1] = np.nan, -np.inf
    with pytest.raises(ValueError, match=r"NaN\) at index \(2500, 3, 4\)"):
        check_finite(values)
    with pytest.raises(ValueError, match=r"infinite value at index \(2900, 0, 1\)"):
        check_finite(values, gaps_allowed=True)


@pytest.mark.parametrize("value", [True, 2.0, "2", None, 0, np.int8(9)])
def test_an_integer_check_quotes_the_value_and_the_range(value):
    with pytest.raises((ValueError, TypeError)) as error:
        check_integer("size", value, 1, 5)
    assert str(error.value) == f"size must be an integer from 1 to 5; got {value!r}."


def test_masks_and_netcdfs_fill_value_are_gaps_in_any_container():
    da = pytest.importorskip("dask.array")
    expected = np.arange(24.0).reshape(4, 2, 3)
    expected[2, 1, 0] = np.nan
    masked = np.ma.masked_equal(np.nan_to_num(expected, nan=-999).astype(int), -999)
    unwritten = np.nan_to_num(expected, nan=9.969209968386869e36).astype(np.float32)
    containers = [
        list(masked),
        [tuple(step) for step in masked],
        [[list(row) for row in step] for step in masked],
        da.from_array(masked, chunks=2, asarray=False),
        da.ma.masked_equal(da.from_array(masked.data), -999),
        unwritten,
        da.from_array(unwritten, chunks=2),
    ]
    for container in containers:
        np.testing.assert_array_equal(in_memory(as_numbers(container)), expected)
    assert unwritten.max() > 1e36
