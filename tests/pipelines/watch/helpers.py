"""Events to watch, and a watch to feed them to: in this process, or in one of its own."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from datetime import datetime
from pathlib import Path
from unittest import mock

import numpy as np

from tests.cluster.services import wait_for
from tests.support import entrobeam, zipf_keys

START = 1_700_000_040  # on a minute
FLAGS = ("--key", "url", "--time", "ts", "--window", "1m")


def record(second, url="/", **fields):
    return json.dumps({"ts": second, "url": url, **fields}).encode()


def traffic(minutes, each=40, seed=0, jitter=0):
    """`each` records a minute from START on, out of order by up to `jitter` seconds."""
    random, count = np.random.default_rng(seed), minutes * each
    times = START + np.arange(count) * 60 / each
    order = np.argsort(times + random.uniform(0, jitter, count), kind="stable")
    urls, regions = zipf_keys(1.1, 50, count, seed), random.choice(["eu", "us"], count)
    return [record(round(times[n], 3), f"/{urls[n]}", region=str(regions[n])) for n in order]


def lines(records):
    return b"".join(each + b"\n" for each in records)


def events_by_window(records, seconds=60):
    """The true counts, by each window's start in seconds."""
    return Counter(int(json.loads(each)["ts"] // seconds * seconds) for each in records)


def reported(rows):
    """(start in seconds, events) of each result."""
    return [(datetime.fromisoformat(r["window_start"]).timestamp(), r["events"]) for r in rows]


def read_rows(path):
    """The whole lines of a JSON Lines file that may still be growing."""
    text = Path(path).read_text() if Path(path).exists() else ""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def watch(data, *flags):
    """Watch `data` on standard input, in this process."""
    with tempfile.TemporaryFile() as file, mock.patch("sys.stdin", file):
        file.write(data if isinstance(data, bytes) else lines(data))
        file.seek(0)
        return entrobeam("watch", "-", *flags)


class Running:
    """`entrobeam watch` in a process of its own, with its files in `folder`."""

    def __init__(self, folder, source, *flags):
        self.output, self._log = Path(folder, "out.jsonl"), Path(folder, "watch.log")
        command = [sys.executable, "-m", "entrobeam.pipelines", "watch", source, "-o", self.output]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*map(str, [*command, *flags])], stdin=subprocess.PIPE, stderr=log, bufsize=0
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def rows(self):
        return read_rows(self.output)

    @property
    def err(self):
        return self._log.read_text()

    def send(self, records):
        self.process.stdin.write(lines(records))

    def until(self, condition, what, seconds=60):
        def met():
            ended, found = self.process.poll() is not None, condition()
            assert found or not ended, f"ended before {what}:\n{self.err}"
            return found

        return wait_for(met, what, seconds)

    def await_rows(self, count):
        self.until(lambda: len(self.rows) >= count, f"{count} results")
        return self.rows

    def await_message(self, text):
        self.until(lambda: text in self.err, repr(text))

    def finish(self, seconds=90):
        self.process.stdin.close()
        return self.process.wait(seconds)

    def terminate(self):
        self.process.terminate()
        return self.process.wait(20)

    def kill(self):
        self.process.kill()
        self.finish()
