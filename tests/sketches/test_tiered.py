import tracemalloc

import mmh3
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import rel_entr
from scipy.stats import binom

from entrobeam.sketches import ExactCounts, MergeError, TieredSketch, UsageError
from tests.support import (
    TERMS,
    exact_divergence,
    exact_entropy,
    most_misses,
    sketch_of,
    tally,
    zipf_keys,
)

EVENTS, CAPACITY, SEEDS = 30_000, 128, 100
SMALL = {"capacity": CAPACITY, "keep_text": False}
# A true coverage of 95% fails each check below with a chance of at most 1 in 10,000.
MISSES = most_misses(SEEDS, 0.05, 1e-4)


def inputs():
    rng = np.random.default_rng(0)
    zipf = zipf_keys(1.0, 50_000, EVENTS, 1)
    return {
        "zipf 0.8": zipf_keys(0.8, 50_000, EVENTS, 2),
        "zipf 1.0": zipf,
        "zipf 1.0, sorted": np.sort(zipf),
        "uniform": rng.integers(0, 2000, EVENTS),
        "one dominant key": np.where(rng.random(EVENTS) < 0.95, -1, rng.integers(0, 9999, EVENTS)),
        "nearly all distinct": rng.permutation(EVENTS) % (EVENTS - 150),
    }


def pairs():
    rng = np.random.default_rng(3)
    a, b = zipf_keys(1.0, 50_000, EVENTS, 4), zipf_keys(1.0, 50_000, EVENTS, 5)
    return {
        "one source": (a, b),
        "a new key": (a, np.where(rng.random(EVENTS) < 0.1, -1, b)),
        "disjoint": (a, b + 10**6),
        "unequal sizes": (a, zipf_keys(1.2, 50_000, 2000, 6)),
    }


def as_text(keys):
    return pa.array(keys).cast(pa.string())


def check(estimates, truth):
    """Check that the intervals are sound and cover, and return the errors."""
    assert all(e.lower <= e.value <= e.upper and (e.exact or e.lower < e.upper) for e in estimates)
    assert sum(not e.lower - 1e-9 <= truth <= e.upper + 1e-9 for e in estimates) <= MISSES
    return np.array([estimate.value for estimate in estimates]) - truth


@pytest.mark.slow
@pytest.mark.parametrize("parts", [1, 8])
@pytest.mark.parametrize("name", inputs())
def test_entropy_and_distinct_count_over_many_seeds(name, parts):
    keys = inputs()[name]
    column = as_text(keys)
    sketches = [sketch_of(column, parts, seed=seed, **SMALL) for seed in range(SEEDS)]
    entropies = [sketch.entropy() for sketch in sketches]
    errors = check(entropies, exact_entropy(keys))
    allowed = 0.045 * np.sqrt(1024 / CAPACITY)  # the promise at capacity 1024, scaled
    assert np.sqrt(np.mean(errors**2)) <= allowed
    assert abs(errors.mean()) <= allowed / 4
    assert np.mean([e.upper - e.lower for e in entropies]) <= 8 * allowed  # narrow enough to use
    check([sketch.distinct() for sketch in sketches], len(tally(keys)))


@pytest.mark.slow
@pytest.mark.parametrize("name", pairs())
def test_divergences_and_excess_over_many_seeds(name):
    a, b = pairs()[name]
    columns = as_text(a), as_text(b)
    found = []
    for seed in range(SEEDS):
        p, q = (sketch_of(column, 4, seed=seed, **SMALL) for column in columns)
        found.append(p.difference(q, list(TERMS), movers=0))
    for measure in TERMS:
        errors = check([f.divergences[measure] for f in found], exact_divergence(a, b, measure))
        assert np.sqrt(np.mean(errors**2)) <= 0.1
    check([f.excesses["js"] for f in found], exact_excess(a, b))
    check([f.distinct for f in found], len(tally(a) + tally(b)))


def weighed(counts, **settings):
    sketch = TieredSketch(**settings)
    sketch.update(np.arange(len(counts)), counts)
    return sketch


def test_heavy_keys_that_just_pass_the_default_capacity_are_not_taken_for_many_light_ones():
    heavy = np.random.default_rng(0).integers(500_000, 1_000_001, 16_385)
    counts = np.r_[heavy, np.ones(100_000, int)]
    found = [weighed(counts, seed=seed, keep_text=False).distinct() for seed in range(20)]
    assert sum(not e.lower <= 116_385 <= e.upper for e in found) <= most_misses(20, 0.05, 1e-4)
    # A one-in-four sample of the light keys has a standard error of 550; this is five.
    assert [e.value for e in found] == pytest.approx([116_385] * 20, abs=2750)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "most"), [(CAPACITY + 1, 2000), (CAPACITY + 1, 100), (4 * CAPACITY, 2000)]
)
def test_every_interval_holds_where_heavy_keys_just_pass_a_tier(number, most):
    heavy, light = np.random.default_rng(0).integers(most // 2, most, number), np.ones(3000, int)
    counts = np.r_[heavy, light, 0 * light], np.r_[heavy, 0 * light, light]
    a, b = (dict(enumerate(side.tolist())) for side in counts)
    sketches = [[weighed(side, seed=seed, **SMALL) for side in counts] for seed in range(SEEDS)]
    found = [p.difference(q, list(TERMS), movers=0) for p, q in sketches]
    check([p.entropy() for p, _ in sketches], exact_entropy(a))
    check([p.distinct() for p, _ in sketches], number + 3000)
    check([f.distinct for f in found], number + 6000)
    check([f.excesses["js"] for f in found], exact_excess(a, b))
    for measure in TERMS:
        check([f.divergences[measure] for f in found], exact_divergence(a, b, measure))


def exact_excess(a, b):
    m_a, m_b, noise = tally(a).total(), tally(b).total(), 0.0
    for total, keys in tally(list((tally(a) + tally(b)).values())).items():
        split = np.arange(total + 1)
        p, q = split / m_a, (total - split) / m_b
        terms = (rel_entr(p, (p + q) / 2) + rel_entr(q, (p + q) / 2)) / np.log(4)
        noise += keys * binom.pmf(split, total, m_a / (m_a + m_b)) @ terms
    return exact_divergence(a, b) - noise


def test_exact_excess_equals_the_binomial_sum():
    a, b = zipf_keys(1.0, 500, 3000, 1), zipf_keys(1.2, 500, 700, 2)
    excess = sketch_of(a).excess(sketch_of(b))
    assert excess.exact
    assert excess.value == pytest.approx(exact_excess(a, b), abs=1e-9)


def test_ten_events_against_a_thousand_from_one_source_have_no_excess():
    found = [
        sketch_of(zipf_keys(1.0, 1000, 10, seed)).difference(
            sketch_of(zipf_keys(1.0, 1000, 1000, 1000 + seed))
        )
        for seed in range(100)
    ]
    excesses = np.array([f.excesses["js"].value for f in found])
    assert np.mean([f.divergences["js"].value for f in found]) > 0.5
    assert abs(excesses.mean()) < 4 * excesses.std() / 10  # fails 1 time in 10,000


def test_equal_inputs_differ_by_exactly_zero_in_any_order():
    keys = zipf_keys(0.9, 50_000, EVENTS, 1)
    a, b = sketch_of(keys, 7, **SMALL), sketch_of(np.sort(keys), 3, **SMALL)
    for measure in TERMS:
        estimate = a.divergence(b, measure)
        assert estimate.value == estimate.lower == 0 < estimate.upper
    assert a.movers(b) == []


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 2**40)), max_size=80)),
    st.sampled_from([16, 17, 50, 200]),
)
def test_every_count_is_within_its_bounds(batches, capacity):
    sketch, truth = TieredSketch(capacity), tally([])
    for batch in batches:
        sketch.update([key for key, _ in batch], [weight for _, weight in batch])
        sketch = TieredSketch.from_bytes(sketch.to_bytes())
        for key, weight in batch:
            truth[str(key)] += weight
    truth = +truth
    listed = {key.key: key for key in sketch.top(capacity)}
    assert all(key.lower <= truth[name] <= key.upper for name, key in listed.items())
    assert {name for name, count in truth.items() if count > sketch.events / capacity} <= {*listed}
    assert sketch.exact == (len(truth) <= capacity)
    if truth and sketch.entropy().exact:
        assert sketch.entropy().value == pytest.approx(exact_entropy(truth), abs=1e-9)
    if sketch.distinct().exact:
        assert sketch.distinct().value == len(truth)


def test_past_capacity_the_top_keys_stay_and_the_tail_still_counts():
    keys = np.concatenate([np.arange(3).repeat([9000, 6000, 3000]), np.arange(10, 200_000)])
    sketch = sketch_of(np.random.default_rng(0).permutation(keys), 10, capacity=256)
    assert [(key.key, key.count) for key in sketch.top(3)] == [
        ("0", 9000),
        ("1", 6000),
        ("2", 3000),
    ]
    assert sketch.top(1)[0].share == 9000 / len(keys)
    assert sketch.entropy().value == pytest.approx(exact_entropy(keys), abs=0.01)


def test_each_listed_key_has_its_own_text_after_large_batches():
    keys = zipf_keys(0.7, 10**6, 600_000, 1)
    sketch, truth = TieredSketch(2048), tally(keys)
    for part in np.array_split(np.sort(keys)[::-1], 3):
        sketch.update(part)
    top = sketch.top(2048)
    assert len(top) > 1000
    assert all(key.lower <= truth[int(key.key)] <= key.upper for key in top)


def test_a_sketch_holds_on_to_nothing_of_a_large_batch():
    keys = np.arange(400_000)
    sketch_of(keys[:999])  # so that late imports are not counted
    tracemalloc.start()
    sketch = TieredSketch(64)
    sketch.update(keys)
    sketch.compact()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < keys.nbytes / 10


def test_exact_results_never_depend_on_merge_order():
    keys = zipf_keys(1.0, 2000, 20_000, 1)
    stored = {sketch_of(order, n).to_bytes() for order in (keys, np.sort(keys)) for n in (1, 9)}
    assert len(stored) == 1


def test_movers_name_the_new_key_first_and_bound_its_shares():
    a, b = pairs()["a new key"]
    p, q = sketch_of(a, 4, capacity=256), sketch_of(b, 4, capacity=256)
    movers = p.movers(q, 5)
    assert movers[0].key == "-1"
    for mover in movers:
        assert mover.share_a_lower <= np.mean(a == int(mover.key)) <= mover.share_a_upper
        assert mover.share_b_lower <= np.mean(b == int(mover.key)) <= mover.share_b_upper


def test_movers_by_l1_rank_by_change_of_share():
    a, b = TieredSketch(), TieredSketch()
    a.update(["big", "other"], [60, 40])
    b.update(["big", "other", "new"], [50, 44, 6])
    assert [mover.key for mover in a.movers(b)] == ["new", "big", "other"]
    assert [mover.key for mover in a.movers(b, measure="l1")] == ["big", "new", "other"]


@pytest.mark.parametrize("capacity", [64, 50_000])
def test_counts_bound_every_key_and_name_those_listed(capacity):
    keys = zipf_keys(1.0, 5000, EVENTS, 1)
    sketch, truth = sketch_of(keys, 4, capacity=capacity), tally(keys)
    hashes, lowers, uppers, unlisted = sketch.counts()
    assert (hashes[1:] > hashes[:-1]).all()
    for key_hash, lower, upper in zip(hashes.tolist(), lowers, uppers, strict=True):
        assert lower <= truth.pop(int(sketch.name_of(key_hash))) <= upper
    assert max(truth.values(), default=0) <= unlisted <= EVENTS // capacity


@pytest.mark.parametrize("capacity", [64, 5000])
def test_the_sample_has_every_key_in_its_range(capacity):
    hashes, fraction = sketch_of(np.arange(5000), 3, capacity=capacity).sample()
    every = sorted(mmh3.hash64(str(key), signed=False)[0] for key in range(5000))
    assert hashes.tolist() == [one for one in every if one < fraction * 2**64]
    assert capacity / 8 < len(hashes) <= capacity


def test_with_no_events_results_are_undefined():
    empty, full = TieredSketch(), sketch_of(["a"])
    assert empty.entropy() is empty.divergence(full) is full.excess(empty) is None
    assert (empty.distinct().value, empty.top(), empty.movers(full)) == (0, [], [])


def test_different_capacities_merge_to_the_smaller():
    keys = zipf_keys(1.0, 50_000, EVENTS, 1)
    estimates = []
    for seed in range(SEEDS):
        merged = sketch_of(keys[:20_000], capacity=1024, seed=seed)
        merged.merge(sketch_of(keys[20_000:], capacity=CAPACITY, seed=seed))
        estimates.append(merged.entropy())
    assert merged.capacity == CAPACITY
    check(estimates, exact_entropy(keys))


def test_different_seeds_are_refused_by_both_values():
    a, b = sketch_of(["a"], seed=1), sketch_of(["a"], seed=2)
    for verb in (a.merge, a.divergence):
        with pytest.raises(MergeError, match=r"seed 1 .* seed 2"):
            verb(b)


def test_exact_counts_join_a_tiered_sketch_but_not_the_reverse():
    exact, tiered = ExactCounts(), sketch_of(["a"])
    exact.update(range(50_000))
    tiered.merge(exact)
    assert (exact.exact, tiered.exact, tiered.events) == (True, False, 50_001)
    with pytest.raises(MergeError, match=r"exact .* tiered"):
        exact.merge(tiered)


def test_long_keys_are_counted_whole_and_shown_cut():
    sketch = sketch_of(["a" + "é" * 200 + "1", "a" + "é" * 200 + "2", "x" * 256, b"\xff"])
    assert sketch.distinct().value == 4
    assert {key.key for key in sketch.top()} == {"a" + "é" * 127 + "…", "x" * 256, "\\xff"}


def test_a_higher_confidence_widens_the_interval():
    sketch = sketch_of(inputs()["zipf 1.0"], **SMALL)
    narrow, wide = sketch.entropy(0.8), sketch.entropy(0.999)
    assert wide.lower < narrow.lower < narrow.upper < wide.upper


@pytest.mark.parametrize("settings", [{"capacity": 1}, {"capacity": 20.5}, {"seed": -1}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(UsageError, match="whole number from"):
        TieredSketch(**settings)


@pytest.mark.parametrize("rows", [3, 70_000])
def test_a_caller_may_reuse_the_memory_under_an_arrow_batch(rows):
    offsets, data = np.arange(0, 2 * rows + 1, 2, np.int32), bytearray(b"ab" * rows)
    keys = pa.Array.from_buffers(pa.string(), rows, [None, *map(pa.py_buffer, (offsets, data))])
    sketch = TieredSketch()
    sketch.update(np.arange(10**5))  # Full tiers make even a long batch wait.
    sketch.update(keys[1:], np.full(rows - 1, 10**6))
    offsets[:], data[:] = 0, bytes(len(data))
    assert sketch.top(1)[0].key == "ab"
