"""The table of methods. A new estimator is one file and one row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from entrobeam.sketches.base import MergeableSketch
from entrobeam.sketches.errors import UnsupportedError, UsageError
from entrobeam.sketches.measures import Measure
from entrobeam.sketches.settings import Settings
from entrobeam.sketches.tiered.sketch import ExactCounts, TieredSketch


@dataclass(frozen=True)
class Method:
    """What a method answers. `build` makes its empty sketch, if it has one that merges."""

    name: str
    build: Callable[[Settings], MergeableSketch] | None
    entropy: bool = True
    serves: Callable[[Measure], bool] = lambda measure: False
    names_keys: bool = False  # gives top keys, movers and the excess


METHODS = {
    method.name: method
    for method in (
        Method(
            "tiered",
            lambda s: TieredSketch(s.capacity, s.seed, s.keep_text),
            serves=lambda measure: measure.bounded,
            names_keys=True,
        ),
        Method(
            "exact",
            lambda s: ExactCounts(s.seed, s.keep_text),
            serves=lambda measure: True,
            names_keys=True,
        ),
    )
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise UsageError(f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]


def new_sketch(settings: Settings) -> MergeableSketch:
    """An empty sketch of the chosen method."""
    build = find_method(settings.method).build
    if build is None:
        raise _refusal(settings, "a sketch to merge or store", lambda m: m.build is not None)
    return build(settings)


def require_entropy(settings: Settings, top: int = 0) -> None:
    method = find_method(settings.method)
    if not method.entropy:
        raise _refusal(settings, "entropy", lambda m: m.entropy)
    if top and not method.names_keys:
        raise _refusal(settings, "top keys", lambda m: m.names_keys)


def require_measures(settings: Settings, measures: Sequence[Measure]) -> None:
    for measure in measures:
        if not find_method(settings.method).serves(measure):
            raise _refusal(settings, measure.name, lambda m: m.serves(measure))  # noqa: B023


def _refusal(settings: Settings, what: str, able: Callable[[Method], bool]) -> UnsupportedError:
    names = " or ".join(name for name, method in METHODS.items() if able(method))
    return UnsupportedError(f"method {settings.method} cannot give {what}; use method {names}")
