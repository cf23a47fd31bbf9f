"""Bias, RMS error and coverage against bytes, for every method and its peers.

    python -m benchmarks.accuracy [--seeds N] [--real FILE KEY]...

It prints a table, and draws build/bench/accuracy-*.png. `--real` adds the entropy of one field of a
file of your own; the KEY `word` reads a text's words.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import streams
from benchmarks.contenders import CONTENDERS, ENTRY_BYTES, Contender, Task
from benchmarks.speed import FOLDER
from benchmarks.trials import Score
from entrobeam.pipelines.reading.inputs import find_files
from entrobeam.pipelines.reading.plan import plan_reading, read_split
from entrobeam.pipelines.reading.rows import ReadOptions, Selection
from entrobeam.sketches import repeatable_coins

EVENTS = 500_000


@dataclass(frozen=True)
class Point:
    bytes: float
    score: Score


Curves = dict[Contender, list[Point]]


def task(name: str, *keys: np.ndarray, measure: str = "entropy") -> Task:
    numbers = np.unique(np.concatenate(keys), return_inverse=True)[1]
    return Task(name, tuple(np.split(numbers, len(keys))), measure)


def synthetic_tasks() -> Iterator[Task]:
    rng = np.random.default_rng(0)
    yield task("Zipf 0.9", streams.zipf(0.9, 10**6, EVENTS))
    yield task("uniform on 50k", rng.integers(0, 50_000, EVENTS))
    yield task("one key has 98%", np.where(rng.random(EVENTS) < 0.98, -1, np.arange(EVENTS) // 99))
    pair = streams.zipf(1.0, 10**6, EVENTS, 1), streams.zipf(1.1, 10**6, EVENTS, 2)
    for measure in ("js", "hellinger-squared"):
        yield task("Zipf 1.0 and 1.1", *pair, measure=measure)


def real_task(path: str, key: str) -> Task:
    with tempfile.TemporaryDirectory() as scratch:
        options = ReadOptions(format="words" if key == "word" else None)
        plan = plan_reading(find_files([path], scratch), Selection((key,)), options)
        columns = [rows.keys[key] for split in plan.splits for rows in read_split(split)]
    keys = [each for column in columns for each in column.to_pylist()]
    return task(f"{Path(path).name}, {key}", np.array(keys, dtype=object))


def measure_curves(task: Task, seeds: int) -> Curves:
    curves: Curves = {}
    print(f"{task.name}: {task.measure} {task.truth:.4f}, {len(task.counts[0]):,} distinct keys")
    for contender in (each for each in CONTENDERS if task.measure in each.measures):
        for size in contender.sizes:
            trials = [
                contender.trial(task, size, s) for s in range(seeds if contender.random else 1)
            ]
            estimates, sizes = zip(*trials, strict=True)
            point = Point(float(np.mean(sizes)), Score.of(estimates, task.truth))
            curves.setdefault(contender, []).append(point)
            print(f"  {contender.name:<20}{point.bytes:>11,.0f} B  {point.score}", flush=True)
    return curves


def draw(results: list[tuple[Task, Curves]], figure_of: str, title: str) -> None:
    figure = Figure(figsize=(13, 3.1 * -(-len(results) // 4) + 0.6), layout="constrained")
    grid, legend = figure.subplots(-(-len(results) // 4), 4, squeeze=False).ravel(), {}
    for axes, (task, curves) in zip(grid, results, strict=False):
        for contender, points in curves.items():
            if figure_of == "coverage" and np.isnan(points[0].score.half_width):
                continue
            values = [abs(getattr(point.score, figure_of)) for point in points]
            (legend[contender.name],) = axes.plot(
                [point.bytes for point in points],
                np.maximum(values, 1e-4),
                ".-" if contender.ours else "x--",
                color=f"C{CONTENDERS.index(contender)}",
                linewidth=2.5 if contender.name == "tiered" else 1.1,
            )
        exact = ENTRY_BYTES * sum(map(np.count_nonzero, task.counts))
        legend["exact counts"] = axes.axvline(exact, color="black", linestyle=":")
        scale = "linear" if figure_of == "coverage" else "log"
        axes.set(xscale="log", yscale=scale, xlabel="bytes kept")
        axes.set_title(f"{task.measure}: {task.name}", fontsize=10)
        axes.grid(alpha=0.25)
    for axes in grid[len(results) :]:
        axes.remove()
    figure.supylabel(title, fontsize=11)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"accuracy-{figure_of}.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--real", nargs=2, action="append", default=[], metavar=("FILE", "KEY"))
    args = parser.parse_args()
    tasks = [*synthetic_tasks(), *(real_task(*each) for each in args.real)]
    with repeatable_coins(0):
        results = [(each, measure_curves(each, args.seeds)) for each in tasks]
    draw(results, "rms", "RMS error (shown as 0.0001 where less)")
    draw(results, "bias", "size of the bias (shown as 0.0001 where less)")
    draw(results, "coverage", "share of 95% intervals that hold the truth")


if __name__ == "__main__":
    main()
