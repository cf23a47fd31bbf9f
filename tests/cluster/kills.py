"""Kill a watch at random instants while records pour in, for the tests and the benchmark."""

import random
import threading
import time
from pathlib import Path

from tests.pipelines.watch.helpers import FLAGS, Running, read_rows


def watch_through_kills(folder, url, send, records, kills, seed=0):
    """Returns the results and the dead letters. `send` gives some of the records to the broker.

    Each process gets its share of the records while it runs, and dies within 1.5 s of opening its
    state: as it connects, reads, saves or writes.
    """
    chance, dead = random.Random(seed), Path(folder, "dead.jsonl")
    flags = *FLAGS, "--state", Path(folder, "state"), "--dead-letters", dead, "--metrics", 0

    def feed(share):
        for part in _parts(share, 8):
            send(part)
            time.sleep(0.15)

    for share in _parts(records, kills):
        feeder = threading.Thread(target=feed, args=[share])
        with Running(folder, url, *flags) as running:
            running.await_message("metrics are at")
            feeder.start()
            time.sleep(chance.uniform(0, 1.5))
            assert running.process.poll() is None, running.err
        feeder.join()
    with Running(folder, url, *flags, "--until-caught-up", "--close-at-end") as running:
        assert running.finish() == 0, running.err
    return running.rows, read_rows(dead)


def _parts(items, count):
    return [items[len(items) * n // count : len(items) * (n + 1) // count] for n in range(count)]
