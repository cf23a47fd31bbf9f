"""What many tests share. The exact answers here use none of entrobeam's code."""

import contextlib
import io
import json
import math
import os
import struct
import subprocess
import sys
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

from entrobeam.sketches import TieredSketch

ROOT = Path(__file__).parent.parent


def public_data(name):
    """A public data set kept beside the checkout. The test is skipped where it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not beside the checkout")
    return path


def zipf_keys(exponent, domain, events, seed):
    """Integer keys drawn from a Zipf law over `domain` keys."""
    edges = np.cumsum(np.arange(1, domain + 1, dtype=float) ** -exponent)
    return np.searchsorted(edges, np.random.default_rng(seed).random(events) * edges[-1])


def tally(keys):
    return Counter(keys.tolist() if isinstance(keys, np.ndarray) else keys)


def exact_entropy(keys):
    """Of keys, or of a mapping from key to count."""
    counts = [count for count in tally(keys).values() if count]
    total = sum(counts)
    return math.fsum(count / total * math.log2(total / count) for count in counts)


TERMS = {
    "js": lambda p, q: sum(x * math.log2(2 * x / (p + q)) for x in (p, q) if x) / 2,
    "hellinger-squared": lambda p, q: (math.sqrt(p) - math.sqrt(q)) ** 2,
    "triangle": lambda p, q: (p - q) ** 2 / (p + q),
    "l1": lambda p, q: abs(p - q),
    "l2-squared": lambda p, q: (p - q) ** 2,
}


def exact_divergence(a, b, measure="js"):
    a, b = tally(a), tally(b)
    m_a, m_b = a.total(), b.total()
    return math.fsum(TERMS[measure](a[key] / m_a, b[key] / m_b) for key in a + b)


def most_misses(trials, rate, false_failure=1e-3):
    """The most misses to allow, so that a true miss rate of `rate` fails that rarely."""
    return int(binom.isf(false_failure, trials, rate))


def local_pipeline():
    """A pipeline that downloads nothing: in this process, or on the Prism that is named."""
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions

    if prism := os.environ.get("ENTROBEAM_TEST_PRISM"):
        flags = [f"--prism_location={prism}", "--environment_type=LOOPBACK"]
        return beam.Pipeline("PrismRunner", PipelineOptions(flags))
    return beam.Pipeline("FnApiRunner", PipelineOptions([]))


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        """The objects that a successful --json run printed."""
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def entrobeam(*arguments):
    """Run the command line in this process."""
    from entrobeam.pipelines.cli.app import main

    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


PROGRAM = [sys.executable, "-m", "entrobeam.pipelines"]


def entrobeam_process(*arguments, **options):
    """Run the command line as a process of its own. The options are subprocess.run's."""
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def resealed(data):
    """Stored bytes that were tampered with, under a right length and checksum again."""
    body = bytearray(data[:-4])
    body[6:14] = struct.pack("<Q", len(body) - 14)
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def sketch_of(keys, parts=1, **settings):
    """A tiered sketch of the keys, merged from this many consecutive parts."""
    whole = TieredSketch(**settings)
    step = max(-(-len(keys) // parts), 1)
    for start in range(0, len(keys), step):
        part = TieredSketch(**settings)
        part.update(keys[start : start + step])
        part.compact()  # as when it is sent to another worker
        whole.merge(part)
    return whole
