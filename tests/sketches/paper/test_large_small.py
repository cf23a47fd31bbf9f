import math

import numpy as np
import pytest

from entrobeam.sketches import Estimate, LargeSmallSketch
from tests.sketches.paper.inputs import batches, each_input, entropy_of, holds, keys_of, merged
from tests.support import exact_entropy


@each_input
@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("alpha", "epsilon"), [(0.25, 0.1), (0.5, 0.5)])
def test_never_below_the_truth_within_theorem_31_in_its_space(
    shape, order, parts, declared, alpha, epsilon
):
    keys, truth = keys_of(shape, order), entropy_of(shape)
    n, hashed = len(np.unique(keys)), batches(keys, parts)
    factor = (1 + math.log(1 / epsilon) / math.log(n)) / alpha
    most = factor * truth + epsilon * (math.log2(n / epsilon) + n**-alpha)
    for _ in range(3):
        sketch = merged(lambda: LargeSmallSketch(alpha, epsilon, n if declared else None), hashed)
        best = sketch.entropy()
        sketch.readout = "paper"
        paper = sketch.entropy()
        assert sketch.gap > 0  # so it is not simply exact
        assert truth - 1e-9 <= best.value <= paper.value <= most
        assert holds(best, truth)
        assert holds(paper, truth)
        assert len(sketch.signature) <= 1.5 * n**alpha * math.log2(n) / epsilon


def test_the_papers_readout_by_hand():
    sketch = LargeSmallSketch(alpha=0.5, domain=16, readout="paper")
    sketch.update(list("abcde"), [8, 4, 2, 1, 1])  # a and b have a share of 16^-0.5 or more
    assert sketch.entropy().value == pytest.approx(0.5 + 0.5 + 0.25 * math.log2(16 / 0.25))


@pytest.mark.parametrize("shape", ["chain", "tree"])
def test_a_large_key_loses_one_gap_however_deep_the_merges(shape):
    """The mean of 400 losses, each with a deviation of at most the gap: 0.2 is 4 errors."""
    keys = np.random.default_rng(0).permutation(np.r_[np.arange(200).repeat(1000), 200:100_000])
    hashed, (large,) = batches(keys, 64), batches(np.arange(200), 1)
    losses = []
    for _ in range(2):
        parts = [merged(lambda: LargeSmallSketch(0.3, 0.1, 100_000), [one]) for one in hashed]
        while len(parts) > 1:
            parts[0].merge(parts.pop(1))
            parts = parts[1:] + parts[:1] if shape == "tree" else parts
        counts = parts[0].signature.count_of(large.hashes)
        assert counts.max() <= 1000
        losses.append((1000 - counts).mean() / parts[0].gap)
    assert np.mean(losses) == pytest.approx(1, abs=0.2)


def test_it_is_exact_while_every_key_has_room():
    sketch = LargeSmallSketch()
    sketch.update(["a", "b"], [10**15, 10**15])
    assert sketch.entropy() == Estimate.certain(1)


def test_huge_weights_are_not_expanded():
    weights = [10**17] + [10**13] * 5000
    sketch = LargeSmallSketch(0.2, 0.2)
    sketch.update(range(len(weights)), weights)
    assert not sketch.entropy().exact
    assert holds(sketch.entropy(), exact_entropy(dict(enumerate(weights))))


@pytest.mark.parametrize("readout", ["best", "paper"])
def test_a_domain_that_is_far_too_small_does_not_break_the_bound(readout):
    sketch = LargeSmallSketch(0.3, 0.3, domain=10, readout=readout)
    sketch.update(range(20_000))
    assert holds(sketch.entropy(), math.log2(20_000))
