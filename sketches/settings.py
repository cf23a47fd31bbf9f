"""The choice of method, and every method's settings."""

import math
from dataclasses import dataclass

from entrobeam.sketches.base import check_whole
from entrobeam.sketches.paper import checks
from entrobeam.sketches.paper.f0_levels import DEFAULT_REPLICAS, MAX_REPLICAS, MIN_REPLICAS
from entrobeam.sketches.paper.large_small import DEFAULT_ALPHA
from entrobeam.sketches.tiered.sketch import DEFAULT_CAPACITY, MAX_CAPACITY, MIN_CAPACITY

MAX_SHARDS = 2**20


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Transforms take these as keyword arguments, and the command line as flags.

    docs/methods.md says which method takes which. To change one that it does not take is an error.
    """

    method: str = "tiered"
    seed: int = 0
    capacity: int = DEFAULT_CAPACITY
    keep_text: bool = True
    epsilon: float = checks.DEFAULT_EPSILON
    delta: float = checks.DEFAULT_DELTA
    floor: float | None = None  # the least answer for which epsilon is promised
    samples: int | None = None  # in place of epsilon, delta and floor
    alpha: float = DEFAULT_ALPHA
    domain: int | None = None  # at least the number of distinct keys
    replicas: int = DEFAULT_REPLICAS
    readout: str = "best"  # or "paper"
    shards: int | None = None  # by default, as the input needs
    shuffled: bool = False  # the events are already in random order
    aggregated: bool = False  # each key comes once in a stream

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0, 2**32 - 1)
        check_whole("capacity", self.capacity, MIN_CAPACITY, MAX_CAPACITY)
        check_whole("replicas", self.replicas, MIN_REPLICAS, MAX_REPLICAS)
        checks.check_readout(self.readout)
        for name in ("epsilon", "delta", "alpha"):
            checks.check_between(name, getattr(self, name))
        if self.floor is not None:
            checks.check_between("floor", self.floor, 0, math.inf)
        if self.samples is not None:
            checks.check_samples(self.samples)
        if self.domain is not None:
            checks.check_domain(self.domain)
        if self.shards is not None:
            check_whole("shards", self.shards, 1, MAX_SHARDS)
