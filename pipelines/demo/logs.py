"""Three days of a made-up shop's web traffic, with a credential-stuffing attack on the last.

Addresses come from 198.18.0.0/15, which is set aside for benchmarks, and from 203.0.113.0/24,
which is set aside for documentation.
"""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from entrobeam.pipelines.files import write_atomically

START = datetime(2025, 3, 3, tzinfo=UTC)
HOURS = 72
ATTACK = range(62, 65)  # hours from the start

_VISITS_AN_HOUR = 300  # on average: three times as many come in the afternoon as at night
_ATTACK_AN_HOUR = 450
_VISITORS = 20_000
_PAGES = [
    *("/", "/search", "/cart", "/static/app.js", "/static/site.css", "/api/stock", "/checkout"),
    *("/account", "/help", "/login"),
    *(f"/products/{number}" for number in range(1000, 4000)),
]
_REGIONS = ["eu", "us", "eu", "us", "apac"]
_AGENTS = [
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/133.0",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_3 like Mac OS X) Safari/604.1",
    "Mozilla/5.0 (X11; Linux x86_64; rv:135.0) Firefox/135.0",
]
_STATUSES = {200: 0.9, 304: 0.06, 302: 0.02, 404: 0.015, 401: 0.003, 500: 0.002}


class _Request(NamedTuple):
    second: int
    ip: str
    user: str
    method: str
    url: str
    status: int
    size: int
    region: str
    agent: str

    @property
    def time(self) -> datetime:
        return START + timedelta(seconds=self.second)


def write_demo_logs(folder: str | os.PathLike[str], seed: int = 0) -> None:
    """Write access.log and events.csv, which hold the same events, into a folder that exists.

    after.csv holds the hours of the attack, and before.csv the same hours of the day before.
    """
    random = np.random.default_rng(seed)
    requests = sorted([*_visits(random), *_attack(random)])
    files = {
        "access.log": "".join(map(_log_line, requests)),
        "events.csv": _csv(requests),
        "before.csv": _csv(each for each in requests if each.second // 3600 + 24 in ATTACK),
        "after.csv": _csv(each for each in requests if each.second // 3600 in ATTACK),
    }
    for name, text in files.items():
        with write_atomically(str(Path(folder, name)), durable=False) as file:
            file.write(text.encode())


def _visits(random: np.random.Generator) -> Iterator[_Request]:
    """Each visitor asks for a few pages in a row."""
    hours = np.arange(HOURS)
    busy = 1 + 0.5 * np.cos((hours - 15) * 2 * np.pi / 24)
    starts = 3600 * hours.repeat(random.poisson(_VISITS_AN_HOUR * busy))
    starts += random.integers(0, 3600, len(starts))
    lengths = random.geometric(1 / 3, len(starts))
    visitors = _zipf(random, _VISITORS, 0.7, len(starts)).repeat(lengths)
    seconds = starts.repeat(lengths) + random.integers(0, 120, len(visitors))
    pages = _zipf(random, len(_PAGES), 1.1, len(visitors))
    statuses = random.choice(list(_STATUSES), len(visitors), p=list(_STATUSES.values()))
    sizes = random.lognormal(8.5, 0.8, len(visitors)).astype(int)
    columns = seconds % (3600 * HOURS), visitors, pages, statuses, sizes
    for second, visitor, page, status, size in np.column_stack(columns).tolist():
        address = visitor * 40_503 % 2**16  # scatters the frequent visitors
        yield _Request(
            second,
            f"198.18.{address >> 8}.{address & 255}",
            f"u{address:05}",
            "POST" if _PAGES[page] in ("/login", "/checkout") else "GET",
            _PAGES[page],
            status,
            size if status == 200 else 0,
            _REGIONS[visitor % len(_REGIONS)],
            _AGENTS[visitor % len(_AGENTS)],
        )


def _attack(random: np.random.Generator) -> Iterator[_Request]:
    """Three machines try leaked passwords, each on another account."""
    for second in random.integers(
        3600 * ATTACK.start, 3600 * ATTACK.stop, _ATTACK_AN_HOUR * len(ATTACK)
    ):
        ip = f"203.0.113.{random.choice([7, 7, 7, 24, 24, 91])}"
        user = f"u{random.integers(2**16):05}"
        yield _Request(
            int(second), ip, user, "POST", "/login", 401, 0, "us", "python-requests/2.32"
        )


def _zipf(random: np.random.Generator, keys: int, exponent: float, count: int) -> np.ndarray:
    weights = np.arange(1.0, keys + 1) ** -exponent
    return random.choice(keys, count, p=weights / weights.sum())


def _log_line(request: _Request) -> str:
    return (
        f"{request.ip} - {request.user} [{request.time:%d/Mar/%Y:%H:%M:%S} +0000] "
        f'"{request.method} {request.url} HTTP/1.1" {request.status} {request.size} '
        f'"-" "{request.agent}"\n'
    )


def _csv(requests: Iterable[_Request]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["ts", "user", "url", "status", "bytes", "region"])
    writer.writerows(
        (
            f"{each.time:%Y-%m-%dT%H:%M:%SZ}",
            each.user,
            each.url,
            each.status,
            each.size,
            each.region,
        )
        for each in requests
    )
    return text.getvalue()
