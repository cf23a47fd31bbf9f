"""From events to results, by any method. PCollections and files both come through here."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

import apache_beam as beam

from entrobeam.sketches.base import MergeableSketch
from entrobeam.sketches.measures import Measure
from entrobeam.sketches.results import Summary
from entrobeam.sketches.settings import Settings
from entrobeam.transforms.events import Events
from entrobeam.transforms.paper.folding import obstacle, require_stages, streams_of

# Each has a module in `paper`, with its own `summarise` and `contrast`. Any other method is one
# combine of its sketch.
_STAGED = {"exact", "two-pass", "random-order", "projection"}


def summarise(events: Events, settings: Settings, confidence: float, top: int) -> beam.PCollection:
    """(group, Summary) for one stream."""
    if staged := _staged(events, settings):
        return staged.summarise(events, settings, confidence, top)
    return events.summaries(settings, confidence, top)


def entropy_only(events: Events, settings: Settings, confidence: float) -> beam.PCollection:
    """As `summarise`, without the work for anything but the entropy."""

    def read(group: Any, sketch: Any) -> tuple[Any, Any]:
        return group, Summary(sketch.events, sketch.missing, sketch.entropy(confidence))

    if staged := _staged(events, settings):
        return staged.summarise(events, settings, confidence, top=0)
    return events.sketches("Sketch", settings) | "Read" >> beam.MapTuple(read)


def contrast(
    events: Events, settings: Settings, measures: Sequence[Measure], confidence: float, movers: int
) -> beam.PCollection:
    """(group, Difference) for two streams."""

    def read(group: Any, pair: Any) -> tuple[Any, Any]:
        return group, pair[0].difference(pair[1], measures, confidence, movers)

    if staged := _staged(events, settings):
        return staged.contrast(events, settings, measures, confidence, movers)
    return events.sketches("Sketch", settings) | "Read" >> beam.MapTuple(read)


def divergence_only(
    events: Events, settings: Settings, measure: Measure, confidence: float
) -> beam.PCollection:
    """As `contrast`, without the work for the excess, the distinct count or the test."""

    def read(group: Any, pair: Any) -> tuple[Any, Any]:
        return group, MergeableSketch.difference(pair[0], pair[1], [measure], confidence)

    staged = _staged(events, settings)
    if staged and settings.method == "exact":
        return staged.divergence_only(events, settings, measure)
    if staged:  # The other staged methods never work out more than divergences.
        return staged.contrast(events, settings, [measure], confidence, movers=0)
    return events.sketches("Sketch", settings) | "Read" >> beam.MapTuple(read)


def _staged(events: Events, settings: Settings) -> ModuleType | None:
    if settings.method not in _STAGED:
        return None
    if settings.method == "exact" and not settings.shards and obstacle(streams_of(events)):
        return None  # One combine does it, with each window's counts on one worker.
    require_stages(events, f"method {settings.method}" + " with shards" * bool(settings.shards))
    return import_module(f"entrobeam.transforms.paper.{settings.method.replace('-', '_')}")
