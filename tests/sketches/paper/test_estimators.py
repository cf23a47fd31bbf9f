import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrobeam.sketches import (
    ExplicitOracle,
    Measure,
    UnsupportedError,
    UsageError,
    estimate_divergence,
    estimate_entropy,
    samples_for_divergence,
    samples_for_entropy,
)
from entrobeam.sketches.measures import MEASURES
from tests.sketches.paper.inputs import SHAPES, entropy_of, holds, keys_of, off_by_more
from tests.support import TERMS, exact_divergence, exact_entropy, most_misses

TRIALS = 40


def oracle(shape, side=0):
    return ExplicitOracle(np.bincount(keys_of(shape, side=side)))


def assert_as_promised(found, truth, epsilon):
    assert sum(off_by_more(one, truth, epsilon) for one in found) <= most_misses(len(found), 0.05)
    assert sum(not holds(one, truth) for one in found) <= most_misses(len(found), 0.05)
    assert all(one.lower < one.upper and not one.exact for one in found)


@pytest.mark.parametrize("shape", SHAPES)
def test_figure_3_keeps_theorem_12(shape):
    truth, p = entropy_of(shape), oracle(shape)
    samples = samples_for_entropy(0.2, 0.05, floor=truth, domain=20_000)
    assert_as_promised([estimate_entropy(p, samples, 20_000) for _ in range(TRIALS)], truth, 0.2)


def test_figure_3_counts_nothing_for_a_key_below_its_cutoff():
    found = estimate_entropy(ExplicitOracle([15, 1]), 100_000, domain=2)  # 1/16 < 1/n^3
    assert found.value == pytest.approx(15 / 16 * math.log2(16 / 15), rel=0.01)
    assert holds(found, exact_entropy({0: 15, 1: 1}))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("measure", TERMS)
def test_figure_2_keeps_theorem_9(shape, measure):
    truth = exact_divergence(keys_of(shape), keys_of(shape, side=1), measure)
    # The terms of l2-squared are far below their bound, so it needs fewer than its floor asks.
    samples = samples_for_divergence(measure, 0.3, 0.05, floor=max(truth, 0.02))
    p, q = oracle(shape), oracle(shape, 1)
    found = [estimate_divergence(p, q, measure, samples) for _ in range(TRIALS)]
    assert_as_promised(found, truth, 0.3)


def test_a_users_own_f():
    mine = Measure.from_f("mine", lambda u: np.abs(u**0.25 - 1) ** 4)
    p, q = np.array([0.7, 0.3, 0.0]), np.array([0.1, 0.6, 0.3])
    found = estimate_divergence(ExplicitOracle(p), ExplicitOracle(q), mine, 50_000, 0.9999)
    assert holds(found, (np.abs(p**0.25 - q**0.25) ** 4).sum())
    assert found.upper - found.lower < 0.03


def theorem_10(a, epsilon, shift, k=30):
    """The pair (p, q^r) of its proof, for r = k / (3 epsilon) + shift * k."""
    block, r = round(k / epsilon), round(k / (3 * epsilon)) + shift * k
    small = [1.5 * a / block] * block
    return [1 - 1.5 * a, *small, *[0] * r], [1 - 1.5 * a, *[0] * r, *small]


@pytest.mark.parametrize(("a", "epsilon"), [(0.2, 0.1), (0.05, 0.1), (0.2, 0.05)])
def test_theorem_10s_pair_needs_samples_in_proportion_to_1_over_epsilon_squared_l1(a, epsilon):
    pairs = [theorem_10(a, epsilon, shift) for shift in (0, 1)]
    for (p, q), l1 in zip(pairs, (a, a * (1 + 3 * epsilon)), strict=True):
        p, q = dict(enumerate(p)), dict(enumerate(q))
        for name, scale in {"l1": 1, "triangle": 1, "hellinger-squared": 1, "js": 2}.items():
            assert exact_divergence(p, q, name) * scale == pytest.approx(l1)

    def confused(constant):
        """How often the two pairs fall on the wrong side of the middle."""
        samples, wrong = round(constant / (epsilon**2 * a)), 0
        for shift, pair in enumerate(pairs):
            oracles = [ExplicitOracle(side) for side in pair]
            found = [estimate_divergence(*oracles, "l1", samples).value for _ in range(150)]
            wrong += sum((value > a * (1 + 1.5 * epsilon)) != shift for value in found)
        return wrong / 300

    assert confused(0.1) > 0.2  # about 0.33
    assert confused(4) < 0.03  # about 0.003


shares = st.lists(st.tuples(st.integers(0, 1000), st.integers(0, 1000)), min_size=1).map(
    lambda pairs: [np.array(side) / sum(side) for side in zip((1, 1), *pairs, strict=True)]
)


def measured(name, p, q):
    return MEASURES[name].exactly(p, q).value


def assert_rising(*values):
    assert (np.diff(values) >= -1e-12).all(), values


@given(shares)
def test_the_inequalities_of_section_3_2(pair):
    p, q = pair
    hellinger, triangle, l1, l2_squared = (
        measured(name, p, q) for name in ("hellinger-squared", "triangle", "l1", "l2-squared")
    )
    js, ln2 = 2 * math.log(2) * measured("js", p, q), math.log(2)
    assert_rising(hellinger / 2, triangle / 2, js, ln2 * triangle, 2 * ln2 * hellinger)
    assert_rising(l2_squared / (p.max() + q.max()), triangle, l1, math.sqrt(len(p) * l2_squared))


@given(shares)
def test_js_is_a_difference_of_entropies(pair):
    p, q = pair
    both, first, second = (exact_entropy(dict(enumerate(side))) for side in (p + q, p, q))
    assert measured("js", p, q) == pytest.approx(both - (first + second) / 2, abs=1e-12)


def test_blind_probes_cover_the_domain_without_repeats():
    assert sorted(ExplicitOracle([1, 0, 0, 5]).blind(4)) == [0, 1, 2, 3]


def test_refusals():
    p = ExplicitOracle([1])
    with pytest.raises(UnsupportedError, match="exact"):
        estimate_divergence(p, p, "kl", 10)
    with pytest.raises(UsageError, match="raise epsilon"):
        samples_for_entropy(1e-4)
    for weights in ([], [0], [1, -1], [math.nan], [[1]]):
        with pytest.raises(UsageError, match="weights"):
            ExplicitOracle(weights)
