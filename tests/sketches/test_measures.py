import math

import numpy as np
import pytest
from scipy.spatial.distance import jensenshannon
from scipy.stats import binom
from scipy.stats import entropy as scipy_entropy

from entrobeam.sketches import ExactCounts, Measure, TieredSketch, UnsupportedError, UsageError
from entrobeam.sketches.measures import MEASURES
from entrobeam.sketches.noise import noise_moments
from tests.support import TERMS, sketch_of

BOUNDED = [name for name, measure in MEASURES.items() if measure.bounded]


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (["a"], ["b"], (1, 2, 2, 2, 2)),
        (["a", "a"], ["a", "b"], (0.311278124, 0.585786438, 0.666666667, 1, 0.5)),
        (
            ["a", "b"],
            ["a", "b"] + [None] * 98,
            (0.92899117, 1.717157288, 1.921568627, 1.96, 1.4406),
        ),
        (list("aaabbbcccc"), list("aaaaabbbbb"), (0.236452798, 0.450806662, 0.5, 0.8, 0.24)),
        (range(12), range(13), (0.0395716, 0.078462154, 0.08, 0.153846154, 0.006410256)),
        (["a"] * 100 + ["b"] * 500, ["a"] * 50 + ["b"] * 250, (0, 0, 0, 0, 0)),
    ],
)
def test_known_divergences(a, b, expected):
    a, b = sketch_of(a), sketch_of(b)
    for name, value in zip(TERMS, expected, strict=True):
        for estimate in (a.divergence(b, name), b.divergence(a, name)):
            assert estimate.exact
            assert estimate.lower == estimate.value == estimate.upper
            assert estimate.value == pytest.approx(value, abs=1e-9)


def test_derived_and_unbounded_measures_match_their_definitions():
    p, q = np.array([0.5, 0.3, 0.2]), np.array([0.1, 0.1, 0.8])
    a, b = ExactCounts(), ExactCounts()
    a.update(list("xyz"), [5, 3, 2])
    b.update(list("xyz"), [1, 1, 8])
    expected = {
        "js-distance": jensenshannon(p, q, base=2),
        "hellinger": math.sqrt(1 - np.sqrt(p * q).sum()),
        "tv": 0.6,
        "kl": scipy_entropy(p, q, base=2),
        "chi2": ((p - q) ** 2 / q).sum(),
        "psi": scipy_entropy(p, q) + scipy_entropy(q, p),
    }
    assert {name: a.divergence(b, name).value for name in expected} == pytest.approx(expected)


def test_an_infinite_divergence_gives_the_unseen_mass():
    a, b = sketch_of(list("xxxy")), sketch_of(list("xz"))
    found = {name: a.divergence(b, name) for name in ("kl", "chi2", "psi")}
    assert {estimate.value for estimate in found.values()} == {math.inf}
    assert [estimate.unseen_mass for estimate in found.values()] == [0.25, 0.25, 0.75]


def test_an_unbounded_measure_past_capacity_names_the_exact_method():
    full = sketch_of(range(100), capacity=16)
    with pytest.raises(UnsupportedError, match="method exact"):
        full.divergence(full, "kl")


def test_an_unknown_measure_lists_the_known():
    with pytest.raises(UsageError, match="js, hellinger-squared"):
        sketch_of(["a"]).divergence(sketch_of(["a"]), "jsd")


@pytest.mark.parametrize("name", BOUNDED)
def test_rounding_never_makes_a_divergence_negative(name):
    a, b = TieredSketch(), TieredSketch()
    a.update(["x", "y"], [10**15, 10**15 + 1])
    b.update(["x", "y"], [10**15 + 1, 10**15])
    assert 0 <= a.divergence(b, name).value < 1e-14


def test_a_constant_column_has_entropy_and_divergences_of_plus_zero():
    sketch = sketch_of(["x"] * 1000)
    values = [sketch.entropy().value, *(sketch.divergence(sketch, m).value for m in MEASURES)]
    assert {repr(value) for value in values} == {"0.0"}


@pytest.mark.parametrize(
    ("f", "name"),
    [
        (lambda u: (u - 1) ** 2 / (u + 1), "triangle"),
        (lambda u: np.abs(u - 1), "l1"),
        (lambda u: 2 * np.maximum(u - 1, 0), "l1"),
        (lambda u: 2 - 2 * np.sqrt(u), "hellinger-squared"),
        (lambda u: (np.log2(2 / (1 + u)) + u * np.log2(2 * u / (1 + u))) / 2, "js"),
    ],
)
@pytest.mark.parametrize("capacity", [64, 4096])
def test_a_users_own_f_gives_what_the_built_in_measure_gives(f, name, capacity):
    rng = np.random.default_rng(1)
    a, b = (sketch_of(rng.zipf(shape, 5000), capacity=capacity) for shape in (1.3, 1.5))
    mine, theirs = a.divergence(b, Measure.from_f("mine", f)), a.divergence(b, name)
    assert mine.exact == (capacity == 4096)
    assert vars(mine) == pytest.approx(vars(theirs), abs=1e-6)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda u: u * np.log(u), "bounded"),
        (lambda u: (u - 1) ** 2, "bounded"),
        (lambda u: np.abs(u - 1) + 1, r"f\(1\) must be 0"),
        (lambda u: -np.abs(u - 1), "convex"),
    ],
)
def test_an_f_that_will_not_do_is_refused(f, cause):
    with pytest.raises(UsageError, match=cause):
        Measure.from_f("mine", f)


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("events", [(10**5, 10**5), (10**5, 3 * 10**5), (10**8, 1000)])
def test_noise_is_the_binomial_mean_of_the_term(name, events):
    totals = [1, 2, 7, 100, 2000, 30_000]
    chance = events[0] / sum(events)
    expected = []
    for total in totals:
        odds = binom.pmf(np.arange(total + 1), total, chance)
        terms = (TERMS[name](k / events[0], (total - k) / events[1]) for k in range(total + 1))
        expected.append(math.fsum(odd * term for odd, term in zip(odds, terms, strict=True)))
    mean, _ = noise_moments(MEASURES[name], np.array(totals, float), *events)
    assert mean[:-1] == pytest.approx(expected[:-1], rel=1e-8, abs=0)
    assert mean[-1] == pytest.approx(expected[-1], rel=2e-3, abs=0)  # by the normal limit
