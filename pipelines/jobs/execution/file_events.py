"""Files as a source of events. Rows never become Beam elements: a DoFn reads a whole split."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from entrobeam.pipelines.files import is_url
from entrobeam.pipelines.jobs.execution import buckets, spill
from entrobeam.pipelines.jobs.execution.read_fns import (
    NumberSketchFn,
    ReadFn,
    SketchFn,
    Task,
    TimedSketchFn,
    is_tiered,
)
from entrobeam.pipelines.jobs.execution.runners import is_in_process
from entrobeam.pipelines.jobs.execution.scratch import Scratch
from entrobeam.pipelines.jobs.job import Job
from entrobeam.pipelines.jobs.labels import Cell
from entrobeam.pipelines.reading.plan import Plan
from entrobeam.sketches.methods import new_sketch
from entrobeam.sketches.settings import Settings
from entrobeam.sketches.windowing.timeline import Timeline
from entrobeam.transforms.combiners import MergeCombineFn, PairCombineFn
from entrobeam.transforms.events import Events


class FileEvents(Events):
    """The planned splits of one input or two. A cell is a label: (field, group, window).

    The calls that it has from `Events` give only the fields that are taken as keys. The fields
    that are taken as numbers come from `number_sketches`.
    """

    def __init__(
        self, pipeline: beam.Pipeline, plans: Sequence[Plan], job: Job, scratch: Scratch
    ) -> None:
        self.pipeline, self.job, self.scratch = pipeline, job, scratch
        self.paired = len(plans) == 2
        self.passes = 0
        self.size = sum(plan.size for plan in plans)
        self._numbers = frozenset(name for plan in plans for name in plan.numbers)
        self.has_numbers = bool(self._numbers)
        self.has_keys = any(len(plan.keys) > len(plan.numbers) for plan in plans)
        self._slides = bool(job.timeline and job.timeline.sliding)
        self._cells = max(plan.cells for plan in plans)
        self._number_sketches: beam.PCollection | None = None
        self._tasks = [
            Task(side, index, split)
            for side, plan in enumerate(plans)
            for index, split in enumerate(plan.splits)
        ]

    @property
    def splits(self) -> int:
        return len(self._tasks)

    def batches(self, label: str, settings: Settings) -> beam.PCollection:
        batches = self._read(label, ReadFn(self.job, settings, self.scratch))
        return self._into_windows(label, batches)

    def timed_panes(self, label: str, settings: Settings) -> beam.PCollection:
        """((field, group, pane), (its sketch in `Parts`, its latest time)), for every field."""
        flags = self.job.beam_args
        spills = (not flags or is_in_process(flags)) and not is_url(self.scratch.folder)
        partial = self._read(label, TimedSketchFn(self.job, settings, self.scratch, spills))
        merge = beam.combiners.TupleCombineFn(MergeCombineFn(), spill.all_paths, max)
        merged = partial | f"{label}.Merge" >> beam.CombinePerKey(merge)
        return merged | f"{label}.Parts" >> beam.MapTuple(_in_parts)

    def sketches(self, label: str, settings: Settings) -> beam.PCollection:
        every = self.every_sketch(label, settings)
        if not self._numbers:
            return every
        split = beam.Partition(_is_number, 2, self._numbers)
        keys, self._number_sketches = every | f"{label}.Kinds" >> split
        return keys

    def number_sketches(self) -> beam.PCollection:
        """As `sketches`, of the numbers. If that was called, they come from the same pass."""
        if self._number_sketches is not None:
            return self._number_sketches
        return self._by_cell("Numbers", self.job.settings, NumberSketchFn)

    def every_sketch(self, label: str, settings: Settings) -> beam.PCollection:
        """As `sketches`, with the numbers among them."""
        if self._needs_buckets(settings):
            return self._by_bucket(label, settings)
        return self._by_cell(label, settings, SketchFn)

    def summaries(self, settings: Settings, confidence: float, top: int) -> beam.PCollection:
        if top or self._slides or not self._needs_buckets(settings):
            return super().summaries(settings, confidence, top)
        read = beam.FlatMap(buckets.each_summary, confidence)
        return self._buckets("Sketch", settings) | "Read" >> read

    def _needs_buckets(self, settings: Settings) -> bool:
        return self._cells >= buckets.LEAST_CELLS and is_tiered(settings) and not self.has_numbers

    def _by_cell(self, label: str, settings: Settings, read: type[SketchFn]) -> beam.PCollection:
        parts = self._read(label, read(self.job, settings, self.scratch, self.paired))
        return self._windows(label, self._merge(f"{label}.Merge", parts, settings), settings)

    def _buckets(self, label: str, settings: Settings) -> beam.PCollection:
        parts = self._read(label, buckets.BucketFn(self.job, settings, self.scratch))
        merge = buckets.MergeBucketFn(settings, self.job.selection.drop_missing)
        return parts | f"{label}.Merge" >> beam.CombinePerKey(merge)

    def _by_bucket(self, label: str, settings: Settings) -> beam.PCollection:
        each = beam.FlatMapTuple(buckets.each_pair if self.paired else buckets.each_sketch)
        panes = self._buckets(label, settings) | f"{label}.Cells" >> each
        if self.paired:
            panes |= f"{label}.Fill" >> beam.Map(_fill_pair, settings)
        return self._windows(label, panes, settings)

    def _windows(self, label: str, panes: beam.PCollection, settings: Settings) -> beam.PCollection:
        if not self._slides:
            return panes
        if self.paired:
            panes |= f"{label}.Sides" >> beam.FlatMapTuple(_each_side)
        return self._merge(f"{label}.MergePanes", self._into_windows(label, panes), settings)

    def tasks(self, label: str) -> beam.PCollection:
        """(number, [Task]) for each split: the start of one more pass."""
        self.passes += 1
        return (
            self.pipeline
            | f"{label}.Splits" >> beam.Create(list(enumerate(self._tasks)), reshuffle=False)
            | f"{label}.Deal" >> beam.GroupByKey()  # Reshuffle would deal them at random.
        )

    def _read(self, label: str, read: beam.DoFn) -> beam.PCollection:
        return self.tasks(label) | f"{label}.Read" >> beam.ParDo(read)

    def _merge(self, label: str, parts: beam.PCollection, settings: Settings) -> beam.PCollection:
        if not self.paired:
            return parts | label >> beam.CombinePerKey(MergeCombineFn())
        pairs = parts | label >> beam.CombinePerKey(PairCombineFn(MergeCombineFn()))
        return pairs | f"{label}.Fill" >> beam.Map(_fill_pair, settings)

    def _into_windows(self, label: str, parts: beam.PCollection) -> beam.PCollection:
        if not self._slides:
            return parts
        return parts | f"{label}.Windows" >> beam.FlatMap(_each_window, self.job.timeline)


def _in_parts(cell: Cell, merged: Any) -> tuple[Cell, Any]:
    held, paths, latest = merged
    return cell, (spill.Parts(held, paths), latest)


def _each_side(cell: Cell, pair: Any) -> list[tuple[Cell, Any]]:
    return [(cell, tagged) for tagged in enumerate(pair)]


def _each_window(keyed: tuple[Cell, Any], timeline: Timeline) -> list[tuple[Cell, Any]]:
    (field, group, pane), value = keyed
    return [((field, group, window), value) for window in timeline.windows_of(pane)]


def _fill_pair(keyed: tuple[Cell, Any], settings: Settings) -> tuple[Cell, Any]:
    cell, pair = keyed
    kind = (pair[0] or pair[1]).kind
    return cell, tuple(sketch or new_sketch(settings, kind) for sketch in pair)


def _is_number(keyed: tuple[Cell, Any], _: int, numbers: frozenset[str]) -> int:
    return int(keyed[0][0] in numbers)
