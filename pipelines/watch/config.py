"""What a watch is asked to do, on one machine or on a cluster."""

from dataclasses import dataclass, field
from typing import Any

from entrobeam.pipelines.jobs.job import Job
from entrobeam.pipelines.watch.addresses import Address
from entrobeam.sketches.timeline import SECOND, Timeline

DEFAULT_IDLE = 60 * SECOND
DEFAULT_MAX_GAP = 1000
DEFAULT_DEDUPE = 1_000_000


def default_lateness(timeline: Timeline) -> int:
    """A tenth of the windows' step, but from one second to five minutes."""
    return min(max(timeline.every // 10, SECOND), 300 * SECOND)


@dataclass(frozen=True, kw_only=True)
class KafkaSettings:
    """`client` may hold passwords: it is never shown or stored."""

    client: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    group: str | None = None
    start: str = "earliest"  # or "latest": where to begin when no position is known


@dataclass(frozen=True, kw_only=True)
class LocalSettings:
    """What only a watch on one machine has."""

    state: str | None = None
    as_json: bool = False
    until_caught_up: bool = False
    max_gap: int = DEFAULT_MAX_GAP  # in windows
    dedupe: int = DEFAULT_DEDUPE  # Pub/Sub message ids to remember
    metrics: tuple[str, int] | None = None


@dataclass(frozen=True, kw_only=True)
class WatchConfig:
    """Durations are in microseconds. With no `job.selection.time`, a message's own time counts."""

    source: Address
    job: Job
    drift: Any
    lateness: int
    early: int | None = None  # how often to show the windows that are still open
    output: str | None = None  # a path, or a URL for `parse_broker`; None is standard output
    dead_letters: str | None = None  # likewise, for bad and late records; None only counts them
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    local: LocalSettings = field(default_factory=LocalSettings)

    @property
    def timeline(self) -> Timeline:
        assert self.job.timeline is not None
        return self.job.timeline
