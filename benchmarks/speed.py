"""Time and peak memory of whole processes, beside peers in the same run.

    python -m benchmarks.speed [CASE...] [--rows N] [--repeats N]

The contestants of a case take turns, and each figure is the median of its runs. Files are generated
once, under build/bench (12 GB at the default size). A missed target is printed, not raised.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "build" / "bench"

Command = list[Any]


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu: float
    megabytes: float
    answer: dict[str, Any]  # the first line that it printed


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
    target = "" if most is None else f" (at most {most}: {'met' if figure <= most else 'MISSED'})"
    return f"{what}: {figure:.3g}{target}"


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
            print(
                f"  {name:<18}{seconds:7.2f} s{cpu:7.2f} s CPU{megabytes:7.0f} MB  {answer or ''}"
            )
            medians.append(Usage(seconds, cpu, megabytes, runs[0].answer))
        return medians

    def against_duckdb(self, us: Command, them: Command) -> Iterator[str]:
        mine, duckdb = self.race({"entrobeam": us, "DuckDB": them})
        yield verdict("time / DuckDB's", mine.seconds / duckdb.seconds, 1.5)
        yield verdict("memory / DuckDB's", mine.megabytes / duckdb.megabytes)
        yield verdict("error", abs(mine.answer["value"] - duckdb.answer["value"]))

    def entropy_of(self, name: str, key: str = "url") -> Iterator[str]:
        path = self.file(name)
        return self.against_duckdb(
            ours("entropy", path, "--key", key), peer("duckdb_entropy", path)
        )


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
    yield verdict("time / DuckDB's", us.seconds / duckdb.seconds, 0.8)
    yield verdict("memory / DuckDB's", us.megabytes / duckdb.megabytes, 0.5)
    yield verdict("time / Polars'", us.seconds / polars.seconds)
    yield verdict("time / the bare parse's", us.seconds / floor.seconds)
    yield verdict("error", abs(us.answer["value"] - duckdb.answer["value"]))


def compare(bench: Bench) -> Iterator[str]:
    files = bench.file("events.csv"), bench.file("other.csv")
    return bench.against_duckdb(ours("compare", *files, "--key", "url"), peer("duckdb_js", *files))


def windows(bench: Bench) -> Iterator[str]:
    path = bench.file("events.csv")
    command = ours("entropy", path, "--key", "url", "--time", "ts", "--window", "1m")
    return bench.against_duckdb(command, peer("duckdb_windows", path))


def scaling(bench: Bench, name: str = "events.csv") -> Iterator[str]:
    sizes = bench.rows // 10, bench.rows
    small, large = bench.race(
        {
            f"{rows:,} rows": ours("entropy", bench.file(name, rows), "--key", "url")
            for rows in sizes
        }
    )
    yield verdict("time, for ten times the rows", large.seconds / small.seconds, 11)
    yield verdict("memory, for ten times the rows", large.megabytes / small.megabytes, 1.3)


def groups(bench: Bench) -> Iterator[str]:
    flags = "--key", "status", "--time", "ts", "--window"
    few, many = bench.race(
        {
            "10,000 windows": ours("entropy", bench.file("events.csv", 100_000), *flags, "6s"),
            "100,000 windows": ours("entropy", bench.file("events.csv", 10**6), *flags, "600ms"),
        }
    )
    yield verdict("time, for ten times the windows and rows", many.seconds / few.seconds, 11)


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
    yield verdict("time / Count.Globally's", entropy.seconds / count.seconds, 1.3)
    yield verdict("time / Count.PerElement's", entropy.seconds / per_element.seconds)
    shuffled = entropy.answer["shuffled"] / per_element.answer["shuffled"]
    yield verdict("bytes shuffled / Count.PerElement's", shuffled)
    yield verdict("the command's time / ReadFromText's", command.seconds / text.seconds)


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


CASES: dict[str, Callable[[Bench], Iterator[str]]] = {
    "csv": csv,
    "parquet": lambda bench: bench.entropy_of("events.parquet"),
    "jsonl": lambda bench: bench.entropy_of("events.jsonl"),
    "access": lambda bench: bench.entropy_of("events.log", key="path"),
    "long-keys": lambda bench: bench.entropy_of("long-keys.csv"),
    "few-keys": lambda bench: bench.entropy_of("few-keys.csv"),
    "compare": compare,
    "windows": windows,
    "scaling": scaling,
    "gzip": lambda bench: scaling(bench, "events.csv.gz"),
    "groups": groups,
    "pcollection": pcollection,
    "startup": startup,
    "stored": stored,
    "methods": methods,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    for layer in ("sketches", "transforms", "pipelines"):  # as pip has done for the peers
        compileall.compile_dir(ROOT / layer, quiet=1)
    bench = Bench(args.rows, args.repeats)
    for name in args.cases or CASES:
        print(name, flush=True)
        for line in CASES[name](bench):
            print(f"  -> {line}", flush=True)


if __name__ == "__main__":
    main()
