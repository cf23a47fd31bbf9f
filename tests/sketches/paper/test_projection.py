import numpy as np
import pytest

from entrobeam.sketches import MergeError, Projection, UnsupportedError
from tests.sketches.paper.inputs import each_input, holds, keys_of, off_by_more
from tests.support import exact_divergence, most_misses

TRIALS = 20


def projected(keys, counts, parts=1, **settings):
    whole = Projection(**settings)
    for rows in np.array_split(np.arange(len(keys)), parts):
        part = Projection(**settings)
        part.update(keys[rows], counts[rows])
        whole = whole.merged(part)
    return whole


@each_input
def test_hellinger_within_epsilon(shape, order, parts):
    sides = [keys_of(shape, side=side) for side in (0, 1)]
    truth = exact_divergence(*sides, "hellinger-squared")
    rows = [np.array(np.unique(keys, return_counts=True)) for keys in sides]
    if order == "shuffled":
        rows = [np.random.default_rng(0).permutation(side, axis=1) for side in rows]
    found = [
        Projection.divergence(*(projected(*side, parts, epsilon=0.2, seed=seed) for side in rows))
        for seed in range(TRIALS)
    ]
    assert sum(off_by_more(one, truth, 0.2) for one in found) <= most_misses(TRIALS, 0.05)
    assert sum(not holds(one, truth) for one in found) <= most_misses(TRIALS, 0.05)


def test_the_error_stays_relative_for_a_tiny_distance():
    keys, a = np.arange(5000), np.full(5000, 10**12)
    b = a + keys % 2 * 10**7
    truth = exact_divergence(
        dict(enumerate(a.tolist())), dict(enumerate(b.tolist())), "hellinger-squared"
    )
    assert truth < 1e-10
    assert not off_by_more(projected(keys, a).divergence(projected(keys, b)), truth, 0.1)


def test_equal_shares_give_about_zero_but_are_not_called_certain():
    keys = np.arange(100)
    found = projected(keys, keys + 1).divergence(projected(keys, 3 * keys + 3))
    assert 0 == found.lower <= found.value < found.upper < 1e-20
    assert not found.exact


def test_refusals():
    with pytest.raises(UnsupportedError, match="two-pass"):
        Projection().divergence(Projection(), "js")
    with pytest.raises(MergeError, match="seed"):
        Projection().merged(Projection(seed=1))
    assert Projection().divergence(Projection()) is None
