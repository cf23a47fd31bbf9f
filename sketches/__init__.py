"""The mathematics: mergeable summaries of streams of keys. It imports no Beam and does no I/O."""

from entrobeam.sketches.base import MergeableSketch, dump_sketches, load_sketches
from entrobeam.sketches.errors import (
    DataError,
    EntrobeamError,
    FormatError,
    LimitError,
    MergeError,
    UnsupportedError,
    UsageError,
)
from entrobeam.sketches.keys import encode_key
from entrobeam.sketches.measures import Measure
from entrobeam.sketches.results import (
    Difference,
    Estimate,
    InfiniteEstimate,
    KeyCount,
    Mover,
    Summary,
)
from entrobeam.sketches.settings import Settings
from entrobeam.sketches.tiered.sketch import ExactCounts, TieredSketch

__all__ = [
    "DataError",
    "Difference",
    "EntrobeamError",
    "Estimate",
    "ExactCounts",
    "FormatError",
    "InfiniteEstimate",
    "KeyCount",
    "LimitError",
    "Measure",
    "MergeError",
    "MergeableSketch",
    "Mover",
    "Settings",
    "Summary",
    "TieredSketch",
    "UnsupportedError",
    "UsageError",
    "dump_sketches",
    "encode_key",
    "load_sketches",
]
