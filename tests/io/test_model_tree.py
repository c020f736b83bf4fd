import datetime
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from matdecorr.io.model_file.records import record
from matdecorr.io.model_file.tree import Encoder, decode

DAYS = pd.date_range("2021-03-27", periods=3)


@dataclass
class Pair:
    first: object
    second: object


def records():
    return [record("Pair", Pair, "first second")]


def round_trip(value):
    encoder = Encoder(records)
    tree = json.loads(json.dumps(encoder.encode(value)))
    return decode(tree, records, encoder.arrays.__getitem__)


def test_plain_values():
    value = Pair([None, True, 2**70, 0.1, np.inf, "é"], {"tuple": (1, (b"x", DAYS[0].date()))})
    assert round_trip(value) == value


def test_arrays_keep_their_layout_and_are_stored_once():
    array = np.arange(24, dtype=np.float32).reshape(2, 3, 4).transpose(2, 0, 1)
    first, second = round_trip([array, array])
    np.testing.assert_array_equal(first, array, strict=True)
    assert first.strides == array.strides
    assert np.shares_memory(first, second)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["007", "NA", ""]),
        pd.Index(["a", None]),
        pd.Index([1, "a", 2.5, (1, 2)]),
        pd.Index([DAYS[0], "total"]),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([True, False]),
        pd.RangeIndex(2, 8, 3),
        pd.CategoricalIndex(["b", "a"]),
        pd.interval_range(0, 3),
        pd.MultiIndex.from_product([["a"], DAYS]),
        pd.Index(DAYS.date),
        pd.Index([datetime.time(9, 30), datetime.time(10)]),
        DAYS,
        DAYS - DAYS[0],
        DAYS.to_period("D"),
        DAYS.tz_localize("UTC"),
        DAYS.tz_localize("Europe/Paris"),
        DAYS.tz_localize("dateutil/Europe/Paris"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    ],
    ids=lambda index: str(index.dtype).partition("/")[0],
)
def test_labels(index):
    assert list(map(str, round_trip(index))) == list(map(str, index))
    assert round_trip(index).get_indexer(index).tolist() == list(range(len(index)))


def test_only_the_given_classes_are_written_or_built():
    with pytest.raises(TypeError, match="Cannot save"):
        Encoder(list).encode(Pair(1, 2))
    with pytest.raises(KeyError):
        decode({"class": "Path", "fields": {}}, records, [].__getitem__)
