"""Beam transforms and CombineFns over the sketches.

An element is one key, or a batch: a list, a numpy or Arrow array, or an Arrow table of one column.
With `weighted=True` it is (key, weight), (keys, weights), or a table of two columns. Other keyword
arguments (`method`, `capacity`, `seed`, ...) are the fields of `entrobeam.sketches.Settings`.
"""

from entrobeam.transforms.coders import SketchCoder
from entrobeam.transforms.combiners import (
    DivergenceCombineFn,
    EntropyCombineFn,
    MergeCombineFn,
    SketchCombineFn,
)
from entrobeam.transforms.measuring import Compare, Divergence, Entropy, Sketch

__all__ = [
    "Compare",
    "Divergence",
    "DivergenceCombineFn",
    "Entropy",
    "EntropyCombineFn",
    "MergeCombineFn",
    "Sketch",
    "SketchCoder",
    "SketchCombineFn",
]
