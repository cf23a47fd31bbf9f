"""A day of 10^12 events on 1,000 workers, simulated: `python -m benchmarks.scale`.

No machine here can read so many events, but a sketch sees only each batch's counts. So the day is
drawn as counts: Zipf 0.9 over --keys keys, dealt at random to the workers. Their sketches are then
merged in a flat chain (depth 999) and in a binary tree (depth 10).

A worker really takes its 10^9 events in 4,000 batches, not in one. The second trial measures what
so long a chain of batches adds, on one worker.
"""

import argparse
from functools import reduce

import numpy as np
from scipy.stats import entropy

from benchmarks import streams
from benchmarks.trials import Score
from entrobeam.sketches import TieredSketch
from entrobeam.sketches.events.batch import KeyBatch

WORKERS, DAY = 1000, 10**12


def merged(a: TieredSketch, b: TieredSketch) -> TieredSketch:
    both = a.copy()
    both.merge(b)
    return both


def in_a_tree(sketches: list[TieredSketch]) -> TieredSketch:
    half = len(sketches) // 2
    return merged(in_a_tree(sketches[:half]), in_a_tree(sketches[half:])) if half else sketches[0]


def day(keys: int, capacity: int, seeds: int) -> None:
    shares = np.arange(1, keys + 1) ** -0.9
    means, column = shares / shares.sum() * DAY / WORKERS, streams.as_column(np.arange(keys))
    hashes = [KeyBatch.of(column, seed=seed, text=False).hashes for seed in range(seeds)]
    orders = [each.argsort() for each in hashes]  # sorted once, the batches sort at no cost
    hashes = [each[order] for each, order in zip(hashes, orders, strict=True)]
    rng, totals = np.random.default_rng(0), np.zeros(keys, dtype=np.uint64)
    workers: list[list[TieredSketch]] = [[] for _ in range(seeds)]
    for _ in range(WORKERS):
        counts = rng.poisson(means).astype(np.uint64)
        totals += counts
        for seed in range(seeds):
            sketch = TieredSketch(capacity, seed, keep_text=False)
            sketch.add(KeyBatch(seed, hashes[seed], counts[orders[seed]]))
            sketch.compact()
            workers[seed].append(sketch)
    truth = float(entropy(totals.astype(float), base=2))
    shuffled = sum(len(sketch.to_bytes()) for sketch in workers[0])
    print(f"{totals.sum():.3g} events, {keys:,} keys, capacity {capacity}: {shuffled:.3g} bytes")
    for name, merge in {"chain": lambda all: reduce(merged, all), "tree": in_a_tree}.items():
        print(f"  {name:<6}{Score.of([merge(each).entropy() for each in workers], truth)}")


def batches(capacity: int, seeds: int) -> None:
    keys = streams.zipf(0.9, 2_000_000, 8_000_000)
    column, truth = streams.as_column(keys), streams.exact_entropy(keys)
    found: dict[int, list] = {1: [], 4000: []}
    for seed in range(seeds):
        events = KeyBatch.of(column, seed=seed, text=False)
        for count, estimates in found.items():
            sketch, size = TieredSketch(capacity, seed, keep_text=False), len(keys) // count
            for start in range(0, len(keys), size):
                sketch.add(events.take(slice(start, start + size)))
                sketch.compact()
            estimates.append(sketch.entropy())
    for count, estimates in found.items():
        print(f"{count:>5} batches  {Score.of(estimates, truth)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=300_000)
    parser.add_argument("--capacity", type=int, default=1024)
    parser.add_argument("--seeds", type=int, default=30)
    args = parser.parse_args()
    day(args.keys, args.capacity, args.seeds)
    batches(args.capacity, args.seeds)


if __name__ == "__main__":
    main()
