import struct
import tracemalloc
import zlib

import mmh3
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrobeam.sketches import (
    ExactCounts,
    FormatError,
    MergeableSketch,
    TieredSketch,
    dump_sketches,
    load_sketches,
)
from tests.support import ROOT, resealed, sketch_of

KEYS = [f"key-{n}" for n in range(1, 200) for _ in range(200 // n)] + [None]
STORED = sketch_of(KEYS, 3, capacity=16, seed=5).to_bytes()


def test_the_bytes_are_as_documented():
    payload = b"".join(
        [
            struct.pack("<I16sIQQQ", 1, b"tiered", 9, 300, 0, 0),  # one record, with no label
            struct.pack("<QBB", 16, 1, 1),  # capacity, text kept, one tier
            struct.pack("<QQQQ", 300, 0, 1, mmh3.hash64("ab", 9, signed=False)[0]),
            struct.pack("<BHB", 2, 300, 0),  # counters of width 2; a column of zeros
            struct.pack("<BBQ2s", 1, 2, 2, b"ab"),  # the lengths of the keys, and their text
        ]
    )
    body = b"\x89EBS" + struct.pack("<HQ", 1, len(payload)) + payload
    sketch = TieredSketch(16, seed=9)
    sketch.update(["ab"], [300])
    assert sketch.to_bytes() == body + struct.pack("<I", zlib.crc32(body))


def test_version_1_files_open_whole():
    data = (ROOT / "tests/stored/tiered-v1.ebs").read_bytes()
    (label, tiered), (_, exact) = load_sketches(data)
    assert label == {"key": "url", "group": "eu", "window": [0, 3_600_000_000], "rejected": 2}
    assert (tiered.seed, tiered.capacity, tiered.events, tiered.missing) == (5, 16, len(KEYS), 1)
    assert tiered.top(1)[0].key == exact.top(1)[0].key == "key-1"
    assert isinstance(exact, ExactCounts)
    assert exact.distinct().value == 200
    assert tiered.entropy().lower < exact.entropy().value < tiered.entropy().upper
    assert tiered.divergence(sketch_of(KEYS, seed=5)).value == 0


def test_every_cut_is_refused():
    for end in range(len(STORED)):
        with pytest.raises(FormatError, match="cut short"):
            TieredSketch.from_bytes(STORED[:end])


def test_every_flipped_byte_is_refused():
    for place in range(len(STORED)):
        damaged = bytearray(STORED)
        damaged[place] ^= 0x10
        with pytest.raises(FormatError):
            TieredSketch.from_bytes(bytes(damaged))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (STORED[:4] + b"\x02\x00" + STORED[6:], "version 2.*up to version 1; upgrade"),
        (b"ts,url\n1,/a\n" * 5, "not a stored sketch"),
        (STORED + STORED, "entrobeam merge"),
        (resealed(STORED.replace(b"tiered", b"future")), "no sketch family 'future'; upgrade"),
        (dump_sketches([({}, TieredSketch())] * 2), "2 sketches; use load_sketches"),
    ],
)
def test_other_bytes_are_refused_with_the_reason(data, message):
    with pytest.raises(FormatError, match=message):
        MergeableSketch.from_bytes(data)


def test_another_family_is_named():
    with pytest.raises(FormatError, match="family tiered, not exact"):
        ExactCounts.from_bytes(STORED)


def test_a_declared_size_is_checked_before_anything_is_allocated():
    tracemalloc.start()
    for place in (14, 54, 88):  # the number of records, a label's length, a tier's entries
        data = resealed(STORED[:place] + struct.pack("<I", 2**30) + STORED[place + 4 :])
        with pytest.raises(FormatError, match="declares"):
            TieredSketch.from_bytes(data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**20


@settings(max_examples=600)
@given(st.lists(st.tuples(st.integers(14, len(STORED) - 5), st.integers(0, 255)), max_size=3))
def test_bytes_changed_under_a_good_checksum_raise_only_our_error(changes):
    data = bytearray(STORED)
    for place, value in changes:
        data[place] = value
    try:
        sketch = TieredSketch.from_bytes(resealed(data))
    except FormatError:
        return
    twin = sketch.copy()
    twin.update(["more"])
    found = sketch.difference(twin), sketch.summary(top=3)
    assert "nan" not in repr((found[0].divergences, found[0].excesses, found[1].entropy))


def test_key_text_can_be_left_out():
    sketch = sketch_of(["secret", "secret", None], keep_text=False)
    assert b"secret" not in sketch.to_bytes()
    expected = f"#{mmh3.hash64('secret', signed=False)[0]:016x}"
    assert [key.key for key in TieredSketch.from_bytes(sketch.to_bytes()).top()] == [expected, None]
    named = sketch_of(["secret"])
    named.merge(sketch)
    assert b"secret" not in named.to_bytes()
