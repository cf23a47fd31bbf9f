"""The batch jobs that every runner must answer as this process does."""

import numpy as np
import pytest

from tests.support import entrobeam, entrobeam_process, exact_entropy, zipf_keys

FILES, ROWS = 6, 4000
URLS = zipf_keys(0.9, 5000, FILES * ROWS, seed=3)

WINDOWS = ["--time=ts", "--window=1h"]
EXACT_JOBS = {
    "entropy": ["entropy", "{logs}", "--by=region", *WINDOWS, "--every=30m", "--top=3"],
    "compare": ["compare", "{logs}/0.csv", "{logs}/[1-5].csv"],
    "compare exact": ["compare", "{logs}/0.csv", "{logs}/[1-5].csv", "--method=exact"],
    "drift": ["drift", "{logs}", *WINDOWS],
}


def write_logs(folder):
    """Each file has one bad row."""
    logs = folder / "logs"
    logs.mkdir()
    for file, numbers in enumerate(np.arange(FILES * ROWS).reshape(FILES, ROWS).tolist()):
        rows = [f"{1_700_000_000 + n},/{URLS[n]},{'ab'[n % 2]}\n" for n in numbers]
        (logs / f"{file}.csv").write_text(f"ts,url,region\n{''.join(rows)}1,too,many,fields\n")
    return logs


def check_exact(job, logs, runner_flags):
    arguments = [part.format(logs=logs) for part in EXACT_JOBS[job]] + ["--key=url", "--json"]
    here = entrobeam(*arguments).rows
    assert here[0]["rejected"] == FILES
    there = entrobeam_process(*arguments, *runner_flags).rows
    assert there == _but_for_rounding(here), (there[0], here[0])


def _but_for_rounding(value):
    """Sums over shards are added up in whatever order the shards come."""
    if isinstance(value, dict):
        return {name: _but_for_rounding(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_but_for_rounding, value))
    return pytest.approx(value, rel=1e-12) if isinstance(value, float) else value


def check_estimate(method, logs, runner_flags):
    """At this confidence, an interval that holds misses once in 10,000 runs."""
    flags = ["--key=url", f"--method={method}", "--confidence=0.9999", "--json"]
    flags += ["--capacity=1024"] if method == "tiered" else ["--samples=4000"]
    (row,) = entrobeam_process("entropy", logs, *flags, *runner_flags).rows
    assert (row["events"], row["rejected"], row["exact"]) == (FILES * ROWS, FILES, False)
    assert row["lower"] <= exact_entropy(URLS) <= row["upper"]
    assert row["value"] == pytest.approx(exact_entropy(URLS), abs=0.6)
