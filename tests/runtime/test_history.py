"""A growing series, against one plain array."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from matdecorr.runtime.history import LATEST_STEPS, History
from matdecorr.runtime.jobs import gather

da = pytest.importorskip("dask.array")


@given(st.lists(st.tuples(st.integers(1, 20), st.integers(0, 15), st.booleans()), max_size=8))
def test_it_holds_what_was_appended_and_replaced_with_the_latest_at_hand(changes):
    history, expected, rng = (
        History.empty((2,), np.float64),
        np.empty((0, 2)),
        np.random.default_rng(0),
    )
    for count, replaced, is_lazy in changes:
        start = max(len(expected) - replaced, 0)
        new = rng.random((len(expected) - start + count, 2))
        history = history.extended(da.from_array(new, 5) if is_lazy else new, start)
        expected = np.concatenate([expected[:start], new])
        assert history.shape == expected.shape
        assert isinstance(history[-LATEST_STEPS:], np.ndarray)
        for times in (slice(None), slice(-LATEST_STEPS, None), slice(3, -2)):
            np.testing.assert_array_equal(gather(history[times]), expected[times])


def test_single_steps_leave_the_old_values_in_place_and_make_few_pieces():
    old = np.zeros((10_000, 3))
    history = History((old,))
    for _ in range(1000):
        history = history.extended(np.ones((5, 3)), len(history) - 4)
    assert np.shares_memory(history.pieces[0], old)
    assert len(history.pieces) < 15
    assert len(history) == 11_000
