"""From events to results, by any method. PCollections and files both come through here."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from entrobeam.sketches.measures import Measure
from entrobeam.sketches.settings import Settings
from entrobeam.transforms.events import Events


def summarise(events: Events, settings: Settings, confidence: float, top: int) -> beam.PCollection:
    """(cell, Summary) for one stream."""

    def read(cell: Any, sketch: Any) -> tuple[Any, Any]:
        return cell, sketch.summary(confidence, top)

    return events.sketches("Sketch", settings) | "Read" >> beam.MapTuple(read)


def contrast(
    events: Events, settings: Settings, measures: Sequence[Measure], confidence: float, movers: int
) -> beam.PCollection:
    """(cell, Difference) for two streams."""

    def read(cell: Any, pair: Any) -> tuple[Any, Any]:
        return cell, pair[0].difference(pair[1], measures, confidence, movers)

    return events.sketches("Sketch", settings) | "Read" >> beam.MapTuple(read)
