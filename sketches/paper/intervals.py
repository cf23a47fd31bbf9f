"""Arithmetic on estimates that keeps their intervals true."""

import math
from dataclasses import dataclass

import numpy as np

from entrobeam.sketches.arrays import Counts
from entrobeam.sketches.results import Estimate


def within(estimate: Estimate, least: float, most: float) -> Estimate:
    """An estimate, cut to bounds that are certain. Where it misses them, they are the interval."""
    if least >= most:
        return Estimate.certain(most)
    lower, upper = max(estimate.lower, least), min(estimate.upper, most)
    if lower >= upper:
        lower, upper = least, most
    return Estimate(float(min(max(estimate.value, lower), upper)), float(lower), float(upper))


def entropy_terms(counts: Counts | list[int], events: int) -> float:
    """The sum of p log2(1/p) over some of a stream's keys. A share near 1 loses no digits."""
    counts = np.asarray(counts, dtype=np.uint64)
    counts = counts[counts > 0]
    nats = (counts * np.log1p((np.uint64(events) - counts) / counts)).sum()
    return float(nats) / max(events, 1) / math.log(2)


@dataclass(frozen=True)
class GroupEntropy:
    """The entropy within a group of keys. Groups that share no key merge by the chain rule."""

    events: int
    bits: Estimate

    @classmethod
    def exactly(cls, counts: Counts) -> "GroupEntropy":
        events = int(counts.sum())
        return cls(events, Estimate.certain(entropy_terms(counts, events)))

    def merged(self, other: "GroupEntropy") -> "GroupEntropy":
        if not (self.events and other.events):
            return self if self.events else other
        events, a, b = self.events + other.events, self.bits, other.bits
        between = entropy_terms([self.events, other.events], events)
        value, lower, upper = (
            between + (self.events * x + other.events * y) / events
            for x, y in ((a.value, b.value), (a.lower, b.lower), (a.upper, b.upper))
        )
        return GroupEntropy(events, Estimate(value, lower, upper, a.exact and b.exact))

    @property
    def entropy(self) -> Estimate | None:
        return self.bits if self.events else None
