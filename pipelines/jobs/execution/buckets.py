"""Sketches an input that has very many cells: one for each field, group and pane.

A partial sketch costs as much to make, shuffle and merge as a thousand rows do. So the cells are
hashed to a few buckets, and Beam shuffles and merges whole buckets. Each cell gets a sketch of its
own only after that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.jobs.execution.read_fns import ReadFn, Task, read_task
from entrobeam.pipelines.jobs.labels import Cell
from entrobeam.pipelines.jobs.many_groups import in_larger_batches
from entrobeam.pipelines.jobs.runs import arrange, unpack_place
from entrobeam.pipelines.reading.rows import Rows
from entrobeam.sketches.arrays import Indices
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.events.keys import plain
from entrobeam.sketches.events.murmur import hash_keys
from entrobeam.sketches.methods import new_sketch
from entrobeam.sketches.results import Summary
from entrobeam.sketches.settings import Settings
from entrobeam.sketches.tiered.many import ManySketches
from entrobeam.sketches.tiered.sketch import TieredSketch

LEAST_CELLS = 2000  # With fewer, a cell of a full split has enough rows to pay for its sketch.
_BUCKET_BITS = 7

# A bucket's Beam key is (field, b"", its number). Within it a sketch is labelled by a byte for
# its side, which is 0 for the first input and 1 for the second, and then its packed place.
Bucket = Cell


class BucketFn(ReadFn):
    """Yields (bucket, ManySketches), for a method whose sketch is tiered."""

    def _outputs(self, task: Task) -> Iterator[tuple[Bucket, Any]]:
        settings, drops = self.settings, self.job.selection.drop_missing
        for rows in filter(len, in_larger_batches(read_task(task, self.job, self.scratch))):
            dealt = list(self._deal(rows, task.side))
            for field, keys in rows.keys.items():
                whole = KeyBatch.of(keys, rows.weights, settings.seed, settings.keep_text)
                # Rows taken from coded text would each carry the whole dictionary.
                whole = replace(whole, text=plain(whole.text))
                for number, labels, streams, members in dealt:
                    part = ManySketches(_empty(settings), drops)
                    part.add(labels, streams, whole.take(members))
                    yield (field, b"", number), part

    def _deal(self, rows: Rows, side: int) -> Iterator[tuple[int, pa.Array, Indices, Indices]]:
        """For each bucket: its number, its labels, each row's index among them, and its rows."""
        runs = arrange(rows, self.job.timeline)
        order, edges, places = runs.order, np.append(runs.starts, len(rows)), runs.packed_places()
        hashes = hash_keys(places, 0)
        self.cell_limit.count(hashes.tolist(), rows.width)
        labels = pc.binary_replace_slice(places, 0, 0, bytes([side]))
        buckets = (hashes >> 64 - _BUCKET_BITS).astype(np.uint8)
        for number in np.flatnonzero(np.bincount(buckets)).tolist():
            own = np.flatnonzero(buckets == number)
            sizes = edges[own + 1] - edges[own]
            streams = np.arange(len(own)).repeat(sizes)
            # The runs of rows from edges[place] to edges[place + 1], one after another.
            members = np.arange(len(streams)) + (edges[own + 1] - sizes.cumsum())[streams]
            yield number, labels.take(own), streams, members if order is None else order[members]


class MergeBucketFn(beam.CombineFn):
    def __init__(self, settings: Settings, drop_missing: bool) -> None:
        super().__init__()
        self.settings, self.drop_missing = settings, drop_missing

    def create_accumulator(self) -> ManySketches:
        return ManySketches(_empty(self.settings), self.drop_missing)

    def add_input(self, merged: ManySketches, part: ManySketches) -> ManySketches:
        merged.merge(part)
        return merged

    def merge_accumulators(self, parts: Iterable[ManySketches]) -> ManySketches:
        merged = self.create_accumulator()
        for part in parts:
            merged.merge(part)
        return merged

    def extract_output(self, merged: ManySketches) -> ManySketches:
        return merged


def each_sketch(bucket: Bucket, sketches: ManySketches) -> Iterator[tuple[Cell, TieredSketch]]:
    for label, sketch in sketches.items():
        yield (bucket[0], *unpack_place(label[1:])), sketch


def each_summary(
    keyed: tuple[Bucket, ManySketches], confidence: float
) -> Iterator[tuple[Cell, Summary]]:
    bucket, sketches = keyed
    for label, summary in sketches.summaries(confidence):
        yield (bucket[0], *unpack_place(label[1:])), summary


def each_pair(bucket: Bucket, sketches: ManySketches) -> Iterable[tuple[Cell, list[Any]]]:
    """Each cell's sketches of the two inputs, with None for an input that has no rows in it."""
    pairs: dict[Cell, list[Any]] = {}
    for label, sketch in sketches.items():
        pairs.setdefault((bucket[0], *unpack_place(label[1:])), [None, None])[label[0]] = sketch
    return pairs.items()


def _empty(settings: Settings) -> TieredSketch:
    sketch = new_sketch(settings)
    assert isinstance(sketch, TieredSketch)
    return sketch
