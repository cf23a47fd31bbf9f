"""Sketches in shared arrays, held to sketches that are made one by one."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from entrobeam.sketches import TieredSketch
from entrobeam.sketches.errors import EntrobeamError
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.tiered import many
from entrobeam.sketches.tiered.many import ManySketches

WORDS = pa.array([None, "x" * 300, *map(str, range(500))])


def packed(labels):
    return pa.array([str(label).encode() for label in labels], pa.large_binary())


@pytest.mark.parametrize("seed", range(12))
def test_each_stream_gets_the_sketch_of_its_events(seed, monkeypatch):
    monkeypatch.setattr(many, "_LEAST_WAITING", 100 * seed)
    rng, drops = np.random.default_rng(seed), seed % 3 == 0
    empty = TieredSketch(32, seed, keep_text=seed % 2)
    whole, alone, exact = ManySketches(empty, drops), {}, {}
    for _ in range(6):
        labels = packed(["large", *rng.permutation(60)[:40]])
        streams = np.r_[np.arange(41), rng.integers(0, 41, 150), np.zeros(200, int)]
        keys = WORDS.take(rng.integers(0, np.where(streams, 30, len(WORDS))))
        weights = rng.integers(0, 3, len(keys)) << 50 if rng.random() < 0.5 else None
        batch = KeyBatch.of(keys, weights, seed, empty.keep_text)
        part = ManySketches(empty, drops)
        part.add(labels, streams, batch)
        whole.merge(pickle.loads(pickle.dumps(part)))
        for stream, label in enumerate(labels.to_pylist()):
            own = batch.take(np.flatnonzero(streams == stream))
            own = own.without_missing() if drops else own
            alone.setdefault(label, empty.copy()).add(own)
            exact.setdefault(label, TieredSketch(1000, seed, keep_text=False)).add(own)
    found = dict(whole.items())
    assert dict(whole.summaries(0.9)) == {label: each.summary(0.9) for label, each in found.items()}
    large, truth = found.pop(b"large"), exact[b"large"]
    assert {label: each.to_bytes() for label, each in found.items()} == {
        label: each.to_bytes() for label, each in alone.items() if label != b"large"
    }
    assert (large.events, large.missing, large.exact) == (truth.events, truth.missing, False)
    counts = dict(zip(*truth.counts()[:2], strict=True))
    assert all(
        low <= counts[key] <= high for key, low, high in zip(*large.counts()[:3], strict=True)
    )


def test_streams_with_no_events_and_streams_that_all_outgrow_the_rows(monkeypatch):
    monkeypatch.setattr(many, "_LEAST_WAITING", 0)
    sketches = ManySketches(TieredSketch(16), drop_missing=False)
    assert not list(sketches.items())
    sketches.add(packed("ab"), np.arange(40) // 39, KeyBatch.of(range(40), [1] * 39 + [0]))
    assert [(label, each.events) for label, each in sketches.items()] == [(b"a", 39), (b"b", 0)]
    assert [each.entropy is None for _, each in sketches.summaries(0.9)] == [False, True]


def test_only_a_streams_own_weight_can_overflow():
    sketches = ManySketches(TieredSketch(), drop_missing=False)
    for label in range(9):
        sketches.add(packed([label]), np.zeros(1, int), KeyBatch.of(["a"], [2**61]))
    assert {each.events for _, each in sketches.items()} == {2**61}
    for _ in range(8):
        sketches.add(packed([0]), np.zeros(1, int), KeyBatch.of(["a"], [2**61]))
    with pytest.raises(EntrobeamError, match="2\\^63"):
        list(sketches.items())


def test_a_sketch_does_not_carry_the_text_of_the_others():
    sketches = ManySketches(TieredSketch(), drop_missing=False)
    sketches.add(packed(range(1000)), np.arange(1000), KeyBatch.of(range(1000)))
    assert len(pickle.dumps(next(sketches.items()))) < 2000
