"""Time and peak memory of whole processes, beside peers in the same run.

    python -m benchmarks.speed [--targets] [CASE...] [--rows N] [--repeats N]

The contestants of a case take turns. Each figure is the median of its runs, with their range, and a
ratio is taken within each turn. Files are generated once, under build/bench (12 GB at the default
size). A missed target is printed, not raised.
"""

import argparse
import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import truediv
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "build" / "bench"
FIRST_RELEASE = "0d2ed70"

Command = list[Any]


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu: float
    megabytes: float
    answer: dict[str, Any]  # the first line that it printed
    runs: tuple["Usage", ...] = ()  # if it is the median of several


def run_once(command: Command) -> Usage:
    # This process must stay small: a child's peak memory starts from its parent's.
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", *map(str, command)], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            raise SystemExit(f"failed: {command}")
        output.seek(0)
        answer = json.loads(output.readline() or "{}")
    return Usage(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, answer)


def ours(*arguments: Any) -> Command:
    return ["entrobeam.pipelines", *arguments, "--json"]


def peer(name: str, *files: Path) -> Command:
    return ["benchmarks.speed_peers", name, *files]


def verdict(what: str, figure: float, most: float | None = None) -> str:
    return f"{what}: {figure:.3g}{_target(figure, most)}"


def ranged(what: str, figures: Iterable[float], most: float | None = None) -> str:
    """The median and the range. It is the median that is held to the target."""
    ordered = sorted(figures)
    middle = median(ordered)
    return f"{what}: {middle:.3g} ({ordered[0]:.3g} to {ordered[-1]:.3g}){_target(middle, most)}"


def _target(figure: float, most: float | None) -> str:
    return "" if most is None else f" (at most {most}: {'met' if figure <= most else 'MISSED'})"


def over(a: Usage, b: Usage, figure: str = "seconds") -> list[float]:
    """The ratio in each turn."""
    return [getattr(x, figure) / getattr(y, figure) for x, y in zip(a.runs, b.runs, strict=True)]


def beside_duckdb(
    us: Usage, duckdb: Usage, time: float | None, memory: float | None = None
) -> Iterator[str]:
    yield ranged("time / DuckDB's", over(us, duckdb), time)
    yield ranged("CPU / DuckDB's", over(us, duckdb, "cpu"))
    yield ranged("memory / DuckDB's", over(us, duckdb, "megabytes"), memory)
    yield verdict("error", abs(us.answer["value"] - duckdb.answer["value"]))


class Bench:
    def __init__(self, rows: int, repeats: int) -> None:
        self.rows, self.repeats = rows, repeats

    def file(self, name: str, rows: int | None = None) -> Path:
        path = FOLDER / str(rows or self.rows) / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            run_once(["benchmarks.speed_data", path, rows or self.rows])
            os.sync()  # or writing it back would run beside the timings
        with path.open("rb") as file:  # so that every contestant finds it in the page cache
            while file.read(2**20):
                pass
        return path

    def race(self, contestants: dict[str, Command]) -> list[Usage]:
        rounds = [[run_once(each) for each in contestants.values()] for _ in range(self.repeats)]
        medians = []
        for name, runs in zip(contestants, zip(*rounds, strict=True), strict=True):
            figures = ([run.seconds, run.cpu, run.megabytes] for run in runs)
            seconds, cpu, megabytes = map(median, zip(*figures, strict=True))
            answer = {k: v for k, v in runs[0].answer.items() if k in ("value", "shuffled")}
            times = sorted(run.seconds for run in runs)
            print(
                f"  {name:<18}{seconds:7.2f} s ({times[0]:.2f} to {times[-1]:.2f}){cpu:7.2f} s CPU"
                f"{megabytes:7.0f} MB  {answer or ''}"
            )
            medians.append(Usage(seconds, cpu, megabytes, runs[0].answer, runs))
        return medians

    def against_duckdb(self, us: Command, them: Command, *targets: float | None) -> Iterator[str]:
        """The targets are for time and then, if there is one, for memory."""
        return beside_duckdb(*self.race({"entrobeam": us, "DuckDB": them}), *targets)

    def entropy_of(self, name: str, *targets: float, key: str = "url") -> Iterator[str]:
        path = self.file(name)
        commands = ours("entropy", path, "--key", key), peer("duckdb_entropy", path)
        return self.against_duckdb(*commands, *targets)


def csv(bench: Bench) -> Iterator[str]:
    path = bench.file("events.csv")
    us, duckdb, polars, floor = bench.race(
        {
            "entrobeam": ours("entropy", path, "--key", "url"),
            "DuckDB": peer("duckdb_entropy", path),
            "Polars": peer("polars_entropy", path),
            "bare Arrow parse": peer("arrow_parse", path),
        }
    )
    yield from beside_duckdb(us, duckdb, 0.45, 0.3)
    yield ranged("time / Polars'", over(us, polars))
    yield ranged("time / the bare parse's", over(us, floor))


def without_kernel(bench: Bench) -> Iterator[str]:
    with mock.patch.dict(os.environ, ENTROBEAM_KERNEL="numpy"):
        path = bench.file("events.csv")
        commands = ours("entropy", path, "--key", "url"), peer("duckdb_entropy", path)
        yield from bench.against_duckdb(*commands, None)


def few_keys_in_parquet(bench: Bench) -> Iterator[str]:
    path = bench.file("few-keys.parquet")
    us, duckdb, beam = bench.race(
        {
            "entrobeam": ours("entropy", path, "--key", "url"),
            "DuckDB": peer("duckdb_entropy", path),
            "import Beam": peer("import_beam"),
        }
    )
    yield from beside_duckdb(us, duckdb, None)
    rest = (a - b for a, b in zip(over(us, duckdb), over(beam, duckdb), strict=True))
    yield ranged("time, less Beam's import / DuckDB's", rest, 1.5)


def compare(bench: Bench) -> Iterator[str]:
    files = bench.file("events.csv"), bench.file("other.csv")
    command = ours("compare", *files, "--key", "url")
    return bench.against_duckdb(command, peer("duckdb_js", *files), 0.45, 0.3)


def windows(bench: Bench) -> Iterator[str]:
    path = bench.file("events.csv")
    command = ours("entropy", path, "--key", "url", "--time", "ts", "--window", "1m")
    return bench.against_duckdb(command, peer("duckdb_windows", path), 0.7)


def by(bench: Bench) -> Iterator[str]:
    """100,000 groups of 20 rows, at the default size."""
    path = bench.file("groups.csv", bench.rows // 15)
    command = ours("entropy", path, "--key", "url", "--by", "status")
    return bench.against_duckdb(command, peer("duckdb_groups", path), 8)


def update(bench: Bench) -> Iterator[str]:
    """Also on a tenth of the rows, where the first use of fresh memory counts for more."""
    for rows in (bench.rows, bench.rows // 10):
        print(f"  {rows:,} keys")
        yield from _update(bench, bench.file("events.csv", rows))


def _update(bench: Bench, path: Path) -> Iterator[str]:
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "sketches"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(Path(folder, "entrobeam"), filter="data")
        contestants = {
            "TieredSketch": peer("tiered_update", path),
            FIRST_RELEASE: peer("tiered_update", path, Path(folder)),
            "DataSketches": peer("datasketches_update", path),
        }
        costs = [[run.answer["value"] for run in each.runs] for each in bench.race(contestants)]
    for name, cost in zip(contestants, costs, strict=True):
        yield ranged(f"{name}: nanoseconds a key", cost)
    yield ranged(f"time / {FIRST_RELEASE}'s", map(truediv, costs[0], costs[1]), 0.25)
    yield ranged("time / DataSketches'", map(truediv, costs[0], costs[2]))


def drift(bench: Bench) -> Iterator[str]:
    """The windows are of one size, 30,000 rows by default, in both files."""
    flags = "--key", "url", "--time", "ts", "--window"
    few, many = bench.race(
        {
            "40 windows": ours("drift", bench.file("events.csv", bench.rows // 25), *flags, "25m"),
            "400 windows": ours(
                "drift", bench.file("events.csv", bench.rows * 2 // 5), *flags, "150s"
            ),
        }
    )
    yield ranged("memory, for ten times the windows", over(many, few, "megabytes"), 1.3)


def scaling(bench: Bench, name: str = "events.csv") -> Iterator[str]:
    sizes = bench.rows // 10, bench.rows
    small, large = bench.race(
        {
            f"{rows:,} rows": ours("entropy", bench.file(name, rows), "--key", "url")
            for rows in sizes
        }
    )
    yield ranged("time, for ten times the rows", over(large, small), 11)
    yield ranged("memory, for ten times the rows", over(large, small, "megabytes"), 1.3)


def groups(bench: Bench) -> Iterator[str]:
    flags = "--key", "status", "--time", "ts", "--window"
    few, many = bench.race(
        {
            "10,000 windows": ours("entropy", bench.file("events.csv", 100_000), *flags, "6s"),
            "100,000 windows": ours("entropy", bench.file("events.csv", 10**6), *flags, "600ms"),
        }
    )
    yield ranged("time, for ten times the windows and rows", over(many, few), 11)


def pcollection(bench: Bench) -> Iterator[str]:
    path = bench.file("events.csv", bench.rows // 10)
    entropy, count, per_element, command, text = bench.race(
        {
            "Entropy.Globally": peer("beam_entropy", path),
            "Count.Globally": peer("beam_count", path),
            "Count.PerElement": peer("beam_count_per_element", path),
            "entrobeam entropy": ours("entropy", path, "--key", "url"),
            "ReadFromText+Count": peer("beam_file", path),
        }
    )
    yield ranged("time / Count.Globally's", over(entropy, count), 1.3)
    yield ranged("time / Count.PerElement's", over(entropy, per_element))
    shuffled = entropy.answer["shuffled"] / per_element.answer["shuffled"]
    yield verdict("bytes shuffled / Count.PerElement's", shuffled)
    yield ranged("the command's time / ReadFromText's", over(command, text))


def startup(bench: Bench) -> Iterator[str]:
    command = ours("entropy", bench.file("events.csv", 10_000), "--key", "url")
    us, beam = bench.race({"10,000 lines": command, "import Beam": peer("import_beam")})
    yield verdict("seconds more than importing Beam", us.seconds - beam.seconds, 1.5)


def stored(bench: Bench) -> Iterator[str]:
    path, output = bench.file("events.csv"), FOLDER / "events.ebs"
    bench.race(
        {
            "sketch": ours("sketch", path, "--key", "url", "-o", output),
            "entropy of it": ours("entropy", output),
        }
    )
    yield verdict("stored megabytes", output.stat().st_size / 1e6, 2)


def methods(bench: Bench) -> Iterator[str]:
    path = bench.file("events.csv", bench.rows // 10)
    names = "tiered", "exact", "f0-levels", "large-small", "two-pass", "random-order", "projection"
    timings = bench.race({m: ours("entropy", path, "--key", "url", "--method", m) for m in names})
    for name, usage in zip(names[1:], timings[1:], strict=True):
        yield verdict(f"{name}: time / tiered's", usage.seconds / timings[0].seconds)


Case = Callable[[Bench], Iterator[str]]

# The kernel's targets, the most important first.
TARGETS: dict[str, Case] = {
    "csv": csv,
    "parquet": lambda bench: bench.entropy_of("by-duckdb.parquet", 0.8),
    "jsonl": lambda bench: bench.entropy_of("by-duckdb.jsonl", 0.7),
    "access": lambda bench: bench.entropy_of("events.log", 0.45, 0.3, key="path"),
    "few-keys": lambda bench: bench.entropy_of("few-keys.csv", 0.9),
    "few-keys-parquet": few_keys_in_parquet,
    "by": by,
    "compare": compare,
    "windows": windows,
    "update": update,
    "long-keys": lambda bench: bench.entropy_of("long-keys.csv", 0.7),
    "gzip": lambda bench: bench.entropy_of("events.csv.gz", 0.7),
    "drift": drift,
}
CASES: dict[str, Case] = TARGETS | {
    "numpy": without_kernel,
    "startup": startup,
    "stored": stored,
    "scaling": scaling,
    "gzip-scaling": lambda bench: scaling(bench, "events.csv.gz"),
    "groups": groups,
    "pcollection": pcollection,
    "methods": methods,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--targets", action="store_true", help="run the cases up to drift first")
    args = parser.parse_args()
    for layer in ("sketches", "transforms", "pipelines"):  # as pip has done for the peers
        compileall.compile_dir(ROOT / layer, quiet=1)
    if unknown := [name for name in args.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]}")
    subprocess.run([sys.executable, "-m", "entrobeam.pipelines", "--version"], check=True)
    bench = Bench(args.rows, args.repeats)
    for name in [*(TARGETS if args.targets else ()), *args.cases] or CASES:
        print(name, flush=True)
        for line in CASES[name](bench):
            print(f"  -> {line}", flush=True)


if __name__ == "__main__":
    main()
