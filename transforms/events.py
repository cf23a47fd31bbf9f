"""Where a method gets its events: a user's PCollection here, or files in pipelines/.

Events come keyed by group and by side. A group is whatever gets a result of its own: a user's Beam
key or, for files, a label (a field, a value of --by and a window). The side is 0, or 1 for the
second of two streams.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.utils.windowed_value import WindowedValue

from entrobeam.sketches.base import MergeableSketch
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.settings import Settings
from entrobeam.transforms.combiners import (
    MergeCombineFn,
    PairCombineFn,
    SketchCombineFn,
    SketchingFn,
)
from entrobeam.transforms.elements import BUFFERED_ELEMENTS, as_groups, is_batch, to_batch


class Events(ABC):
    """One stream or two. Each call adds a pass over them to the pipeline, under its label."""

    paired: bool

    @abstractmethod
    def batches(self, label: str, settings: Settings) -> beam.PCollection:
        """(group, (side, KeyBatch)), any number for each group."""

    @abstractmethod
    def sketches(self, label: str, settings: Settings) -> beam.PCollection:
        """(group, sketch), one for each group; (group, (sketch, sketch)) if `paired`."""

    def summaries(self, settings: Settings, confidence: float, top: int) -> beam.PCollection:
        """(group, Summary) for one stream, read from its `sketches`."""

        def read(group: Any, sketch: Any) -> tuple[Any, Any]:
            return group, sketch.summary(confidence, top)

        return self.sketches("Sketch", settings) | "Read" >> beam.MapTuple(read)


class ElementEvents(Events):
    """One or two PCollections of (group, element), or of bare elements, whose group is None."""

    def __init__(
        self, streams: Sequence[beam.PCollection], keyed: bool, weighted: bool, fanout: int = 0
    ) -> None:
        self.streams, self.keyed, self.weighted, self.fanout = streams, keyed, weighted, fanout
        self.paired = len(streams) == 2

    def batches(self, label: str, settings: Settings) -> beam.PCollection:
        return self._tagged(label) | label >> beam.ParDo(_BatchFn(self.weighted, settings))

    def sketches(self, label: str, settings: Settings) -> beam.PCollection:
        return self.combined(label, SketchCombineFn(weighted=self.weighted, **vars(settings)))

    def combined(self, label: str, sketch: SketchingFn) -> beam.PCollection:
        """As `sketches`, with the CombineFn of any kind of sketch."""
        # Each accumulating firing repeats the last, so a second combine would count events twice.
        windowing = self.streams[0].windowing
        repeats = windowing.accumulation_mode == AccumulationMode.ACCUMULATING
        fanout = 0 if repeats else self.fanout
        if not self.paired and not self.keyed and fanout < 2:  # This needs no key on each element.
            whole = self.streams[0] | label >> beam.CombineGlobally(sketch).without_defaults()
            return whole | f"{label}.Key" >> beam.Map(lambda sketch: (None, sketch))

        if self.paired:
            elements, combine = self._tagged(label), PairCombineFn(sketch)
        else:
            elements, combine = self._keyed(label, 0), sketch
        if fanout < 2:
            return elements | label >> beam.CombinePerKey(combine)
        # Beam's own fanout refuses sliding windows.
        merge = PairCombineFn(_GatherFn(sketch)) if self.paired else _GatherFn(sketch)
        return (
            elements
            | f"{label}.Spread" >> beam.ParDo(_SpreadFn(fanout))
            | label >> beam.CombinePerKey(combine)
            | f"{label}.Gather" >> beam.FlatMap(_gather, self.paired)
            | f"{label}.Merge" >> beam.CombinePerKey(merge)
        )

    def _keyed(self, label: str, side: int) -> beam.PCollection:
        stream = self.streams[side]
        if self.keyed:
            return as_groups(stream, f"{label}.Group{side}")
        return stream | f"{label}.Key{side}" >> beam.Map(lambda element: (None, element))

    def _tagged(self, label: str) -> beam.PCollection:
        return [
            self._keyed(label, side) | f"{label}.Tag{side}" >> beam.Map(_tag, side)
            for side in range(len(self.streams))
        ] | f"{label}.Flatten" >> beam.Flatten()


def _tag(keyed: Any, side: int) -> tuple[Any, Any]:
    group, element = keyed
    return group, (side, element)


def _gather(
    spread: Any, paired: bool, pane: Any = beam.DoFn.PaneInfoParam
) -> Iterator[tuple[Any, Any]]:
    """Takes the fanout's index off the key. An empty firing would only fire the merge again."""
    (group, _), value = spread
    if pane.index <= 0 or any(sketch.events for sketch in (value if paired else [value])):
        for part in enumerate(value) if paired else [value]:
            yield group, part


class _GatherFn(MergeCombineFn):
    """Merges a key's partial sketches. A firing that has none gives an empty sketch."""

    def __init__(self, combine: SketchingFn) -> None:
        super().__init__()
        self.combine = combine

    def extract_output(self, merged: MergeableSketch | None) -> MergeableSketch | None:
        return self.combine.empty() if merged is None else super().extract_output(merged)


class _SpreadFn(beam.DoFn):
    """Spreads a hot key: adds to it an index below `fanout`, drawn once for each bundle."""

    def __init__(self, fanout: int) -> None:
        self.fanout = fanout

    def start_bundle(self) -> None:
        self.index = random.randrange(self.fanout)

    def process(self, element: tuple[Any, Any]) -> Iterator[tuple[Any, Any]]:
        yield (element[0], self.index), element[1]


class _BatchFn(beam.DoFn):
    """Gathers single elements into batches, window by window and group by group."""

    def __init__(self, weighted: bool, settings: Settings) -> None:
        self.weighted, self.settings = weighted, settings

    def start_bundle(self) -> None:
        self.waiting: dict[tuple[Any, Any, int], list[Any]] = {}
        self.count = 0

    def process(self, tagged: Any, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
        group, (side, element) = tagged
        if is_batch(element, self.weighted):
            yield group, (side, self._hash(element))
            return
        self.waiting.setdefault((window, group, side), []).append(element)
        self.count += 1
        if self.count >= 4 * BUFFERED_ELEMENTS:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        waiting = self.waiting
        self.start_bundle()
        for (window, group, side), elements in waiting.items():
            value = group, (side, self._hash(elements))
            yield WindowedValue(value, window.max_timestamp(), [window])

    def _hash(self, batch: Any) -> KeyBatch:
        return to_batch(batch, self.weighted, self.settings.seed, self.settings.keep_text)
