"""The kernel's hashes and tiers, held to numpy's byte for byte."""

import random
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

from entrobeam.sketches import ExactCounts, TieredSketch
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.events.murmur import hash_keys
from tests.support import sketch_of, zipf_keys


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()])
def test_hashes_are_equal(both, kind):
    rng = random.Random(1)
    keys = pa.array(
        [rng.randbytes(rng.choice([8, 40, 600]) * n // 3000) for n in range(3000)], kind
    )
    for column in (keys, keys[7:2500], keys[:0], keys[:1], keys.take(np.arange(2999, 0, -1))):
        compiled, plain = both(hash_keys, column, rng.getrandbits(32))
        assert compiled.tolist() == plain.tolist()


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 8, 9, 10, 11])
def test_sketches_store_the_same_bytes(both, seed):
    rng = np.random.default_rng(seed)
    words = pa.array([None, *(str(n) * (n % 150) for n in range(1, 30_000))])
    keys = words.take(zipf_keys(0.6, 30_000, 40_000, seed) % len(words))
    keys = keys.dictionary_encode() if seed % 2 else keys
    weights = rng.integers(0, 2**40, 2 * len(keys)).astype(np.uint64)[::2]
    edges = np.sort(np.r_[0, rng.integers(0, len(keys), 3 * seed), len(keys)])

    def stored():
        sketch = ExactCounts() if seed > 9 else TieredSketch(16 + seed**4, keep_text=seed > 0)
        for start, end in pairwise(edges):
            sketch.update(keys[start:end], weights[start:end] if start % 2 else None)
            if end % 3 == 0:
                sketch.compact()
        return sketch.to_bytes()

    compiled, plain = both(stored)
    assert compiled == plain


@pytest.mark.parametrize("capacity", [16, 100, 1000])
def test_merges_store_the_same_bytes(both, capacity):
    parts = [sketch_of(zipf_keys(0.9, 9000, 5000, n), capacity=capacity) for n in range(8)]
    files = [part.to_bytes() for part in parts]

    def stored():
        merged = TieredSketch(capacity)
        for file in files:
            merged.merge(TieredSketch.from_bytes(file))
        return merged.to_bytes()

    compiled, plain = both(stored)
    assert compiled == plain


@pytest.mark.parametrize("seed", range(30))
def test_any_hashes_are_counted_as_by_a_sort(kernel, seed):
    rng = np.random.default_rng(seed)
    size = [0, 1, 2, 8192, 8193][seed] if seed < 5 else int(rng.integers(2, 18) ** 4)
    # Some sets of hashes share their leading bits, as no real ones do.
    pool = rng.integers(0, 2 ** int(rng.choice([64, 64, 60, 40, 14, 3])), size, np.uint64)
    pool = ~pool if seed % 3 == 0 else pool
    hashes = pool if seed < 5 else pool[rng.integers(0, size // rng.choice([1, 3, 16]), size)]
    weights = rng.integers(1, 2**40, size, np.uint64) if seed % 2 else None
    parts = np.array_split(hashes, 1 + seed % 4)
    found, counts, rows, left_out = kernel.count_hashes(parts, weights, [], size)
    distinct, first, places = np.unique(hashes, return_index=True, return_inverse=True)
    totals = np.zeros(len(distinct), np.uint64)
    np.add.at(totals, places, np.uint64(1) if weights is None else weights)
    assert all(map(np.array_equal, (found, counts, rows), (distinct, totals, first)))
    assert not left_out


@pytest.mark.parametrize("seed", range(24))
def test_keys_that_are_left_out_early_change_no_tier(both, kernel, seed):
    rng = np.random.default_rng(seed)
    capacity = int(rng.choice([16, 300, 3000]))
    pool = rng.integers(0, 2 ** int(rng.choice([64, 64, 61, 40])), 200_000, np.uint64)
    batches = [
        KeyBatch(
            0,
            pool[rng.integers(0, rng.choice([9000, 200_000]), 70_000)],
            rng.integers(1, 3, 70_000, np.uint64) if seed % 2 else None,
        )
        for _ in range(4)
    ]

    def stored():
        sketch = TieredSketch(capacity, keep_text=False)
        for batch in batches:
            sketch.add(batch)
        return sketch.to_bytes()

    compiled, plain = both(stored)
    assert compiled == plain
    hashes, _, _, left_out = kernel.count_hashes([pool], None, [], 4 * capacity)
    assert len(hashes) < len(pool) / 2 and left_out[0] == len(pool) - len(hashes)


@pytest.mark.parametrize("codes", [pa.int8(), pa.int32(), pa.uint64()])
def test_a_dictionary_is_counted_as_its_rows_are(codes):
    rows = pa.array([0, 1, None, 3, 3, 4, 0] * 9, codes)[2:]
    keys = pa.DictionaryArray.from_arrays(rows, ["a", None, "unused", "b", "a"])
    assert len(KeyBatch.unordered(keys)) < 6
    coded, plain = TieredSketch(), TieredSketch()
    coded.update(keys)
    plain.update(keys.to_pylist())
    assert coded.to_bytes() == plain.to_bytes()


def test_a_batch_that_waits_is_safe_from_its_caller():
    sketch, keys, weights = TieredSketch(), np.array([1, 2]), np.array([1, 1], np.uint64)
    sketch.update(keys, weights)
    keys[:], weights[0] = 7, 9
    assert {(key.key, key.count) for key in sketch.top()} == {("1", 1), ("2", 1)}


def test_arrays_that_do_not_fit_are_refused_without_a_panic(kernel):
    words, data = np.arange(1, 3, dtype=np.uint64), np.zeros(4, np.uint8)
    text = np.array([0, 2, 4], np.int32), data
    named = words, None, [text]
    calls = [
        *(
            lambda offsets=offsets: kernel.hash_keys((np.array(offsets, np.int64), data), 0)
            for offsets in ([], [0, 5], [-1, 2], [0, 3, 2, 4], [0, 2**62, 4])
        ),
        lambda: kernel.merge_entries([words, words, words[:1]], [words] * 3, 5),
        lambda: kernel.count_codes(np.int32([0, 2]), 2),
        lambda: kernel.count_codes(np.int32([-1]), 2),
        lambda: kernel.count_hashes([words], words[:1], [], 5),
        lambda: kernel.gather_names(words + 1, [named, named], 9),
        lambda: kernel.gather_names(words, [named, (words[:1], None, [text])], 9),
        lambda: kernel.gather_names(words, [named, (words, np.uint32([0, 2]), [text])], 9),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="do not fit"):
            call()
