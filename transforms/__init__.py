"""Beam transforms and CombineFns over the sketches.

An element is one key or number, or a batch: a list, an array, a column or a one-column table.
With `weighted=True` it is (key, weight), (keys, weights), or a table of two columns.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from entrobeam.transforms.coders import SketchCoder
from entrobeam.transforms.combiners import (
    DivergenceCombineFn,
    EntropyCombineFn,
    F0LevelsCombineFn,
    LargeSmallCombineFn,
    MergeCombineFn,
    NumberCombineFn,
    SketchCombineFn,
)

if TYPE_CHECKING:
    from entrobeam.transforms.drift import Drift
    from entrobeam.transforms.explain import Explain
    from entrobeam.transforms.measuring import Compare, Divergence, Entropy, Sketch
    from entrobeam.transforms.numbers import CompareNumbers, Distance, Quantiles, SketchNumbers
    from entrobeam.transforms.paper.sampled import Closeness, OracleEstimate
    from entrobeam.transforms.paper.shuffle import RandomShuffle, RandomShuffleFn

__all__ = [
    "Closeness",
    "Compare",
    "CompareNumbers",
    "Distance",
    "Divergence",
    "DivergenceCombineFn",
    "Drift",
    "Entropy",
    "EntropyCombineFn",
    "Explain",
    "F0LevelsCombineFn",
    "LargeSmallCombineFn",
    "MergeCombineFn",
    "NumberCombineFn",
    "OracleEstimate",
    "Quantiles",
    "RandomShuffle",
    "RandomShuffleFn",
    "Sketch",
    "SketchCoder",
    "SketchCombineFn",
    "SketchNumbers",
]

# A job needs few of these, and the commands start sooner without the rest.
_IMPORTED_ON_USE = {
    "Drift": "drift",
    "Explain": "explain",
    **dict.fromkeys(["Compare", "Divergence", "Entropy", "Sketch"], "measuring"),
    **dict.fromkeys(["CompareNumbers", "Distance", "Quantiles", "SketchNumbers"], "numbers"),
    **dict.fromkeys(["Closeness", "OracleEstimate"], "paper.sampled"),
    **dict.fromkeys(["RandomShuffle", "RandomShuffleFn"], "paper.shuffle"),
}


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_IMPORTED_ON_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
