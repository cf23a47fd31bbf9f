import random

import mmh3
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.events.murmur import hash_keys


def reference(keys, seed):
    return [mmh3.hash64(key, seed, signed=False)[0] for key in keys]


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()])
@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1])
def test_every_length_equals_mmh3(kind, seed):
    rng = random.Random(seed)
    keys = [rng.randbytes(length) for length in [*range(600), 5000, 70_000] for _ in range(3)]
    rng.shuffle(keys)
    assert hash_keys(pa.array(keys, kind), seed).tolist() == reference(keys, seed)


@pytest.mark.parametrize("length", [0, 1, 8, 15, 16, 17, 32, 100])
def test_slices_of_keys_of_one_length_across_blocks(length):
    rng = random.Random(length)
    keys = [rng.randbytes(length) for _ in range(70_000)]
    assert hash_keys(pa.array(keys).slice(13, 66_000), 1).tolist() == reference(keys[13:66_013], 1)


@given(st.lists(st.binary(max_size=70), min_size=1, max_size=20), st.integers(0, 2**32 - 1))
def test_any_keys_equal_mmh3(keys, seed):
    keys = keys * 300  # enough for the vectorised path
    assert hash_keys(pa.array(keys), seed).tolist() == reference(keys, seed)


def test_dictionary_and_plain_columns_hash_alike():
    keys = ["a", None, "é", "a"] * 100
    expected = reference([(key or "").encode() for key in keys], 3)
    for column in (keys, pa.array(keys), pa.array(keys).dictionary_encode()):
        assert KeyBatch.of(column, seed=3).hashes.tolist() == expected
