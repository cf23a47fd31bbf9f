"""Every method, and what people use today, as trials for the accuracy benchmark.

A trial takes the streams, a size setting and a seed, and gives an estimate and the bytes kept. A
peer that has no interval gives NaN for its ends. Where a format is not ours, a key with its count
is charged 12 bytes, which is about what ours take.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import nan

import datasketches
import numpy as np
from scipy.stats import entropy

from benchmarks import stable_sketch, streams
from benchmarks.trials import build
from entrobeam import sketches
from entrobeam.sketches import Estimate, ExplicitOracle
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.measures import MEASURES
from entrobeam.sketches.paper.multiset import Multiset
from entrobeam.sketches.paper.random_order import peel_entropy
from entrobeam.sketches.paper.tape import Tape

PARTITIONS, ENTRY_BYTES = 8, 12


@dataclass(frozen=True)
class Task:
    """The entropy of one stream, or a divergence of two. Keys are numbered from 0."""

    name: str
    keys: tuple[np.ndarray, ...]
    measure: str = "entropy"

    @cached_property
    def counts(self) -> list[np.ndarray]:
        domain = max(keys.max() for keys in self.keys) + 1
        return [np.bincount(keys, minlength=domain) for keys in self.keys]

    @cached_property
    def truth(self) -> float:
        if self.measure == "entropy":
            return streams.exact_entropy(self.keys[0])
        return streams.exact_divergences(*self.keys)[self.measure]

    @cached_property
    def _columns(self) -> list:
        return [streams.as_column(keys) for keys in self.keys]

    def batches(self, seed: int) -> list[KeyBatch]:
        return [KeyBatch.of(column, seed=seed, text=False) for column in self._columns]

    def plug_in(self, kept: list[np.ndarray]) -> Estimate:
        """The measure of these counts, as if they were all there is."""
        shares = [counts / max(counts.sum(), 1) for counts in kept]
        if self.measure == "entropy":
            return Estimate(float(entropy(shares[0], base=2)) if kept[0].any() else 0.0, nan, nan)
        return Estimate(float(MEASURES[self.measure].term(*shares).sum()), nan, nan)


Trial = Callable[[Task, float, int], tuple[Estimate, int]]


def _mergeable(new: Callable, task: Task, size: float, seed: int) -> tuple[Estimate, int]:
    made = [build(partial(new, size, seed), events, PARTITIONS) for events in task.batches(seed)]
    found = made[0].divergence(made[1], task.measure) if made[1:] else made[0].entropy()
    return found, sum(len(sketch.to_bytes()) for sketch in made)


def _entry_bytes(kept: list[np.ndarray]) -> int:
    return ENTRY_BYTES * sum(map(np.count_nonzero, kept))


def _samples(task: Task, size: int, seed: int) -> list[np.ndarray]:
    rng = np.random.default_rng(seed)
    return [rng.multinomial(size, counts / counts.sum()) for counts in task.counts]


def two_pass(task: Task, size: int, seed: int) -> tuple[Estimate, int]:
    """Its two passes give it exactly these oracles."""
    oracles = [ExplicitOracle(counts) for counts in task.counts]
    if task.measure == "entropy":
        found = sketches.estimate_entropy(oracles[0], size)
    else:
        found = sketches.estimate_divergence(*oracles, task.measure, size)
    return found, _entry_bytes(_samples(task, size, seed))


def random_order(task: Task, size: int, seed: int) -> tuple[Estimate, int]:
    """The keys that it peels off are few, and are not charged."""
    whole = Multiset.of(task.batches(seed)[0])  # a tape draws the order within a block
    found = peel_entropy(Tape([whole]), size, 0.05, 0.95).entropy
    rest = task.counts[0] * (task.counts[0] < 0.5 * task.counts[0].sum())
    return found, _entry_bytes([np.random.default_rng(seed).multinomial(size, rest / rest.sum())])


def projection(task: Task, epsilon: float, seed: int) -> tuple[Estimate, int]:
    p, q = (sketches.Projection(epsilon, 0.1, seed) for _ in task.counts)
    for side, counts in zip((p, q), task.counts, strict=True):
        side.update(np.arange(len(counts)), counts)
    return p.divergence(q), p.table.nbytes + q.table.nbytes


def top_keys(task: Task, size: int, seed: int) -> tuple[Estimate, int]:
    """The true top keys, which flatters it, with their shares rescaled to 1."""
    kept = [counts.copy() for counts in task.counts]
    for counts in kept:
        counts[counts.argsort()[:-size]] = 0
    return task.plug_in(kept), _entry_bytes(kept)


def uniform_sample(task: Task, size: int, seed: int) -> tuple[Estimate, int]:
    kept = _samples(task, size, seed)
    return task.plug_in(kept), _entry_bytes(kept)


def frequent_items(task: Task, log_size: int, seed: int) -> tuple[Estimate, int]:
    """Apache DataSketches' estimates of the keys that it holds, rescaled to 1."""
    kept = [np.zeros(len(counts)) for counts in task.counts]
    for keys, counts in zip(task.keys, kept, strict=True):
        sketch = datasketches.frequent_strings_sketch(log_size)
        for key in keys.tolist():
            sketch.update(str(key))
        held = sketch.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES)
        for key, estimate, _, _ in held:
            counts[int(key)] = estimate
    return task.plug_in(kept), _entry_bytes(kept)


def stable(task: Task, size: int, seed: int) -> tuple[Estimate, int]:
    if len(task.counts[0]) * size <= 5_000_000:
        registers = stable_sketch.sketched_registers(task.counts[0], size, seed)
    else:
        registers = stable_sketch.drawn_registers(task.truth, size, seed)
    return stable_sketch.read_entropy(registers), registers.nbytes


@dataclass(frozen=True)
class Contender:
    name: str
    trial: Trial
    sizes: tuple[float, ...]
    measures: tuple[str, ...] = ("entropy", "js", "hellinger-squared")
    ours: bool = True
    random: bool = True  # else one trial is enough


def _tiered(capacity: int, seed: int) -> sketches.TieredSketch:
    return sketches.TieredSketch(capacity, seed, keep_text=False)


def _f0_levels(replicas: int, seed: int) -> sketches.F0LevelsSketch:
    return sketches.F0LevelsSketch(replicas, replicas**2 // 4, seed)


def _large_small(alpha: float, seed: int) -> sketches.LargeSmallSketch:
    return sketches.LargeSmallSketch(alpha, seed=seed)


ENTRIES = (2**7, 2**9, 2**11, 2**13, 2**15, 2**17)
ENTROPY = ("entropy",)

CONTENDERS = (
    Contender("tiered", partial(_mergeable, _tiered), (16, 64, 256, 1024, 4096, 16384)),
    Contender("f0-levels", partial(_mergeable, _f0_levels), (16, 32, 64, 256), ENTROPY),
    Contender("large-small", partial(_mergeable, _large_small), (0.1, 0.3, 0.5), ENTROPY),
    Contender("two-pass", two_pass, ENTRIES),
    Contender("random-order", random_order, ENTRIES, ENTROPY),
    Contender("projection", projection, (0.4, 0.2, 0.1, 0.05, 0.02), ("hellinger-squared",)),
    Contender("top keys, rescaled", top_keys, ENTRIES, ours=False, random=False),
    Contender("uniform sample", uniform_sample, ENTRIES, ours=False),
    Contender("DataSketches", frequent_items, (8, 10, 12, 14, 16, 18), ours=False, random=False),
    Contender("Clifford-Cosma", stable, ENTRIES, ENTROPY, ours=False),
)
