import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from entrobeam.sketches import DataError, LimitError, TieredSketch, UsageError, encode_key
from entrobeam.sketches.events.keys import encode_keys


def encoded(keys):
    return encode_keys(keys).to_pylist()


@pytest.mark.parametrize(
    "column",
    [
        ["404"],
        [b"404"],
        [404],
        [404.0],
        (Decimal("404.00"),),
        iter([np.int16(404)]),
        np.array([404]),
        np.array([404.0], dtype=np.float32),
        np.array(["404"]),
        pa.array([404], pa.uint16()),
        pa.array([404.0]),
        pa.array([Decimal("404.0")]),
        pa.array(["404"], pa.string_view()),
        pa.array([b"404"], pa.binary(3)),
        pa.array([404]).dictionary_encode(),
        pa.chunked_array([[], ["404"]], pa.string()),
    ],
)
def test_404_is_one_key_however_it_is_typed(column):
    assert encoded(column) == [b"404"]


def test_text_is_never_retyped():
    assert encoded(["007", "1.0", "NA", "null"]) == [b"007", b"1.0", b"NA", b"null"]


def test_large_ids_stay_whole_and_distinct():
    ids = [2**53, 2**53 + 1, 2**64 - 1]
    expected = [str(number).encode() for number in ids]
    assert encoded(ids) == encoded(np.array(ids, np.uint64)) == expected
    assert encoded([*ids, 0.5, None]) == [*expected, b"0.5", b""]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.1, 1e-7, -0.0, 1e22, float("inf")], ["0.1", "1e-07", "0", "1" + "0" * 22, "inf"]),
        ([True, False], ["true", "false"]),
        ([Decimal("1.10"), Decimal("2.50")], ["1.1", "2.5"]),
        ([datetime.date(2020, 1, 2)], ["2020-01-02"]),
        ([datetime.datetime(2020, 1, 2, 3, 4, 5)], ["2020-01-02T03:04:05"]),
        ([[1, 2]], ["[1,2]"]),
        ([{"b": 1, "a": "é"}], ['{"a":"é","b":1}']),
    ],
)
def test_python_and_arrow_agree(values, expected):
    assert encoded(values) == encoded(pa.array(values)) == [text.encode() for text in expected]


def test_a_narrow_float_keeps_its_own_digits():
    assert encoded(pa.array([1.1], pa.float32())) == [b"1.1"]


def test_null_absent_empty_and_nan_are_one_missing_key():
    sketch = TieredSketch()
    sketch.update([None, "", b"", float("nan"), "None", "missing"])
    assert (sketch.missing, sketch.distinct().value) == (4, 3)
    assert sketch.top(1)[0].key is None


def test_a_lone_surrogate_is_a_key():
    assert encoded(["\ud800", "a"]) == [encode_key("\ud800"), b"a"]


@pytest.mark.parametrize("keys", ["abc", b"abc", 5, None, {"a": 2}, [object()], np.ones((2, 2))])
def test_what_is_not_a_batch_of_keys_is_refused(keys):
    with pytest.raises(UsageError):
        TieredSketch().update(keys)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([1, -1], "negative"),
        (np.array([1, -1]), "negative"),
        ([1, 0.5], "not whole"),
        (np.array([1, np.nan]), "not a number"),
        (pa.array([1, None]), "not a number"),
        ([1, "2"], "not a number"),
        ([1], "one for each key"),
        (3, "one weight for each key"),
        ([1, float("inf")], "limit"),
        ([2**63, 1], "limit"),
    ],
)
def test_a_bad_weight_is_named_and_changes_nothing(weights, cause):
    sketch = TieredSketch()
    with pytest.raises(DataError, match=cause):
        sketch.update(["a", "b"], weights)
    assert sketch.to_bytes() == TieredSketch().to_bytes()


def test_counts_reach_two_to_the_63():
    sketch = TieredSketch()
    sketch.update(["a", "b"], [2**62 + 1, 2**62 - 1])
    reopened = TieredSketch.from_bytes(sketch.to_bytes())
    assert [key.count for key in reopened.top()] == [2**62 + 1, 2**62 - 1]
    assert reopened.entropy().value == pytest.approx(1)
    with pytest.raises(LimitError):
        sketch.merge(reopened)
    assert sketch.events == 2**63


def test_a_weight_of_zero_is_no_event():
    sketch = TieredSketch()
    sketch.update(["a", "b", "c"], [2.0, 0, 2])
    assert (sketch.events, sketch.distinct().value, sketch.entropy().value) == (4, 2, 1)
