"""The inputs on which the paper's methods are tested, and seeded coins for them."""

import zlib
from functools import cache

import numpy as np
import pytest

from entrobeam.sketches import repeatable_coins
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.paper.multiset import Multiset
from tests.support import exact_entropy, public_data, zipf_keys

SHAPES = ["uniform", "zipf", "dominant", "real"]
LAYOUTS = [("sorted", 1), ("sorted", 16), ("shuffled", 1), ("shuffled", 16)]


@pytest.fixture(autouse=True)
def seeded_coins(request):
    with repeatable_coins(zlib.crc32(request.node.name.encode())):
        yield


def each_input(test):
    """Runs a test on every shape, sorted and shuffled, in 1 and in many partitions."""
    test = pytest.mark.parametrize(("order", "parts"), LAYOUTS)(test)
    return pytest.mark.parametrize("shape", SHAPES)(test)


@cache
def keys_of(shape, order="shuffled", events=20_000, side=0):
    """Integer keys. `side=1` is a second stream, some way from the first."""
    if shape == "real":
        words = public_data("david_copperfield.txt").read_text(encoding="utf-8").split()
        keys = np.unique(words[: 2 * events], return_inverse=True)[1][side * events :][:events]
    elif shape == "uniform":
        keys = np.arange(events) % (events // 10) + side * events // 40
    elif shape == "zipf":
        keys = zipf_keys(1 + side / 4, events // 4, events, seed=side)
    else:
        keys = np.maximum(np.arange(events) - events * (95 - 5 * side) // 100, 0)
    return np.sort(keys) if order == "sorted" else np.random.default_rng(0).permutation(keys)


@cache
def entropy_of(shape, events=20_000):
    return exact_entropy(keys_of(shape, events=events))


def batches(keys, parts, seed=0):
    return [KeyBatch.of(part, seed=seed, text=False) for part in np.array_split(keys, parts)]


def multisets(keys, parts=1):
    return [Multiset.of(batch) for batch in batches(keys, parts)]


def merged(new, parts):
    """Each batch is sketched apart, and then all are merged."""
    whole = new()
    for batch in parts:
        part = new()
        part.add(batch)
        whole.merge(part)
    return whole


def holds(estimate, truth):
    return estimate.lower - 1e-9 <= truth <= estimate.upper + 1e-9


def off_by_more(estimate, truth, epsilon):
    return abs(estimate.value - truth) > epsilon * truth
