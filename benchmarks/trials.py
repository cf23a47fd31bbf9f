"""Building one sketch for each seed, and scoring the estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from entrobeam.sketches import Estimate, MergeableSketch
from entrobeam.sketches.events.batch import KeyBatch

BATCH = 250_000  # rows, about as many as the file readers hand over at once


def build(new: Callable[[], MergeableSketch], events: KeyBatch, parts: int) -> MergeableSketch:
    """Sketch consecutive parts of the events apart, and merge them."""
    whole = new()
    edges = np.linspace(0, len(events), parts + 1).astype(int).tolist()
    for start, end in pairwise(edges):
        part = new()
        for first in range(start, end, BATCH):
            part.add(events.take(slice(first, min(first + BATCH, end))))
        part.compact()  # as when it is sent to another worker
        whole.merge(part)
    return whole


@dataclass(frozen=True)
class Score:
    bias: float
    rms: float
    coverage: float
    half_width: float

    @classmethod
    def of(cls, estimates: Sequence[Estimate], truth: float) -> "Score":
        values, lower, upper = np.array([(e.value, e.lower, e.upper) for e in estimates]).T
        slack = 1e-9 * abs(truth)
        return cls(
            float(np.mean(values - truth)),
            float(np.sqrt(np.mean((values - truth) ** 2))),
            float(np.mean((lower - slack <= truth) & (truth <= upper + slack))),
            float(np.mean(upper - lower) / 2),
        )

    def __str__(self) -> str:
        return (
            f"bias {self.bias:+9.2g}  RMS {self.rms:8.2g}  "
            f"half-width {self.half_width:8.2g}  coverage {self.coverage:6.1%}"
        )
