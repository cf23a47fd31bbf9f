"""The tiered sketch's error and coverage over many seeds: `python -m benchmarks.coverage`.

Targets at capacity 1024: entropy RMS error at most 0.045 bits, and every 95% interval covers at
least 92%. With --full-size: at the default capacity on 7.6M distinct keys, at most 0.01 bits.
"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import streams
from benchmarks.trials import Score, build
from entrobeam.sketches import TieredSketch
from entrobeam.sketches.events.batch import KeyBatch

CAPACITY, EVENTS, PARTITIONS = 1024, 2_000_000, (1, 64)


def single_streams() -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    for name, keys in {
        "Zipf 0.8": streams.zipf(0.8, EVENTS, EVENTS),
        "Zipf 1.0": streams.zipf(1.0, EVENTS, EVENTS),
        "uniform on 20k": rng.integers(0, 20_000, EVENTS),
        "one key has 98%": np.where(rng.random(EVENTS) < 0.98, -1, rng.integers(0, 10**6, EVENTS)),
        "99.9% distinct": rng.permutation(EVENTS) % (EVENTS - EVENTS // 1000),
    }.items():
        yield name, keys
        yield f"{name}, sorted", np.sort(keys)


def stream_pairs() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng, events = np.random.default_rng(0), EVENTS // 2
    a, b = (streams.zipf(1.0, events, events, seed) for seed in (1, 2))
    yield "one source", a, b
    yield "one source, one sorted", a, np.sort(b)
    moved = np.where(rng.random(events) < 0.02, -rng.integers(1, 201, events), b)
    yield "2% to 200 new keys", a, moved
    yield "Zipf 1.0 and 1.1", a, streams.zipf(1.1, events, events, 3)
    yield "disjoint", a, -b
    yield "1M and 20k events", a, b[:20_000]
    yield "99.9% distinct, half shared", np.arange(events) % 999_000, np.arange(events) + 500_000


def sketches(
    keys: np.ndarray, seeds: int, capacity: int = CAPACITY
) -> Iterator[list[TieredSketch]]:
    """For each seed, a sketch for each number of partitions."""
    column = streams.as_column(keys)
    for seed in range(seeds):
        events = KeyBatch.of(column, seed=seed, text=False)
        new = partial(TieredSketch, capacity, seed, keep_text=False)
        yield [build(new, events, parts) for parts in PARTITIONS]


def show(name: str, parts: int, what: str, score: Score, most_rms: float = np.inf) -> None:
    missed = score.coverage < 0.92 or score.rms > most_rms
    print(f"{name:<28}{parts:>3}  {what:<18}{score}{'  MISSED' * missed}", flush=True)


def one_stream(name: str, keys: np.ndarray, seeds: int, capacity: int, most_rms: float) -> None:
    found = [[sketch.summary() for sketch in each] for each in sketches(keys, seeds, capacity)]
    entropy, distinct = streams.exact_entropy(keys), len(np.unique(keys))
    for parts, trials in zip(PARTITIONS, zip(*found, strict=True), strict=True):
        show(name, parts, "entropy", Score.of([t.entropy for t in trials], entropy), most_rms)
        show(name, parts, f"distinct {distinct}", Score.of([t.distinct for t in trials], distinct))


def two_streams(name: str, a: np.ndarray, b: np.ndarray, seeds: int) -> None:
    truths = streams.exact_divergences(a, b)
    measures = [measure for measure in truths if measure != "excess"]
    found = [
        [
            {"excess": p.excess(q)} | {measure: p.divergence(q, measure) for measure in measures}
            for p, q in zip(ps, qs, strict=True)
        ]
        for ps, qs in zip(sketches(a, seeds), sketches(b, seeds), strict=True)
    ]
    for parts, trials in zip(PARTITIONS, zip(*found, strict=True), strict=True):
        for measure, truth in truths.items():
            show(name, parts, measure, Score.of([trial[measure] for trial in trials], truth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--full-size", action="store_true")
    args = parser.parse_args()
    if args.full_size:
        keys = streams.zipf(0.9, 20_000_000, 30_000_000)
        one_stream("30M rows, Zipf 0.9", keys, args.seeds, TieredSketch().capacity, 0.01)
        return
    for name, keys in single_streams():
        one_stream(name, keys, args.seeds, CAPACITY, 0.045)
    for name, a, b in stream_pairs():
        two_streams(name, a, b, args.seeds)


if __name__ == "__main__":
    main()
