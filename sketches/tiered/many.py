"""Many tiered sketches in shared arrays, for streams that are too short to pay for an object each.

A stream is the events of one label. It is kept as exact counts, a row for each key in arrays that
all streams share, until it has more keys than the capacity. Its rows then move to a sketch of its
own. So the space is about that of separate sketches, and a stream that stays within the capacity
ends as the same sketch that its events would have given.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrobeam.sketches.events.batch import KeyBatch, missing_hash
from entrobeam.sketches.results import Estimate, Summary
from entrobeam.sketches.tiered import names
from entrobeam.sketches.tiered.readouts import entropy_terms
from entrobeam.sketches.tiered.sketch import TieredSketch
from entrobeam.sketches.tiered.tier import Tier

_Streams = NDArray[np.integer]

_LEAST_WAITING = 1 << 15  # Fewer new rows than this are not worth a sort.
_MOST_WEIGHT = 2.0**62  # A heavier stream gets a sketch of its own, which checks for overflow.


class _Part(NamedTuple):
    """Row i of the batch is an event of `labels[streams[i]]`."""

    labels: pa.Array
    streams: _Streams
    rows: KeyBatch


class _Stream(NamedTuple):
    """Where a stream's summed rows lie, and their weight."""

    label: bytes
    start: int
    end: int
    events: int
    missing: int


class ManySketches:
    """A sketch like `empty` for each label. With `drop_missing`, missing keys are only tallied."""

    def __init__(self, empty: TieredSketch, drop_missing: bool) -> None:
        self._empty, self._drop_missing = empty, drop_missing
        self._parts: list[_Part] = []
        self._large: dict[bytes, TieredSketch] = {}
        self._summed = self._waiting = 0  # the rows left by the last sum, and those added since

    def add(self, labels: pa.Array, streams: _Streams, batch: KeyBatch) -> None:
        """Row i of the batch is an event of `labels[streams[i]]`. Nothing is copied.

        The labels are a `large_binary` array, so that none costs a Python object until the end.
        """
        self._parts.append(_Part(labels, streams, batch))
        self._waiting += len(batch)
        if self._waiting > max(self._summed, _LEAST_WAITING):
            self._sum_rows()

    def merge(self, other: "ManySketches") -> None:
        """The other is left as it was."""
        for part in other._parts:
            self.add(*part)
        for label, sketch in other._large.items():
            self._own_sketch(label).merge(sketch)

    def items(self) -> Iterator[tuple[bytes, TieredSketch]]:
        """Each label, and a new sketch of its events."""
        if self._parts:
            rows, streams = self._streams()
            for stream in streams:
                yield stream.label, self._sketch_of(stream, rows)

    def summaries(self, confidence: float) -> Iterator[tuple[bytes, Summary]]:
        """Each label, and its sketch's `summary`. Most streams need no sketch for that."""
        if not self._parts:
            return
        rows, streams = self._streams()
        totals = np.array([each.events for each in streams], float)
        lengths = [each.end - each.start for each in streams]
        terms = entropy_terms(rows.row_weights(), totals.repeat(lengths))
        certain = cache(Estimate.certain)  # Equal results then share an object.
        for stream in streams:
            label, start, end, events, missing = stream
            if not events or label in self._large:
                yield label, self._sketch_of(stream, rows).summary(confidence)
            else:
                entropy = float(np.add.reduce(terms[start:end])) / events
                yield label, Summary(events, missing, certain(entropy), certain(end - start))

    def _streams(self) -> tuple[KeyBatch, list[_Stream]]:
        labels, streams, rows = self._sum_rows()
        is_missing = rows.hashes == missing_hash(rows.seed)
        missing = np.zeros(len(labels), np.uint64)
        missing[streams[is_missing]] = rows.row_weights()[is_missing]
        if self._drop_missing:
            streams, rows = streams[~is_missing], rows.take(np.flatnonzero(~is_missing))
        if rows.text is not None:
            rows = replace(rows, text=names.shortened(rows.text))
        edges = streams.searchsorted(np.arange(len(labels) + 1))
        # The running total may wrap round, but no stream's own part of it does.
        totals = np.diff(np.append(np.uint64(0), rows.row_weights().cumsum())[edges])
        columns = edges[:-1].tolist(), edges[1:].tolist(), totals.tolist(), missing.tolist()
        return rows, list(map(_Stream, labels.to_pylist(), *columns))

    def _sketch_of(self, stream: _Stream, rows: KeyBatch) -> TieredSketch:
        own = slice(stream.start, stream.end)
        seen = rows.row_weights()[own]
        tier = Tier(rows.hashes[own], seen, seen, 0, stream.events)
        # A mere slice would take all the text along when it is pickled.
        text = names.NO_NAMES if rows.text is None else pa.concat_arrays([rows.text[own]])
        sketch = self._empty.holding(tier, text, stream.missing)
        if stream.label in self._large:
            sketch.merge(self._large[stream.label])
            sketch.compact()
        return sketch

    def _joined(self) -> _Part:
        """All the parts as one, in which no label comes twice."""
        numbered = pa.concat_arrays([part.labels for part in self._parts]).dictionary_encode()
        numbers, streams, first = numbered.indices.to_numpy(), [], 0
        for part in self._parts:
            streams.append(numbers[first:][part.streams])
            first += len(part.labels)
        rows = KeyBatch.join([part.rows for part in self._parts])
        return _Part(numbered.dictionary, np.concatenate(streams), rows)

    def _sum_rows(self) -> _Part:
        """Leave one row for each stream and key, in order of stream and then of hash."""
        labels, streams, rows = self._joined()
        order = rows.hashes.argsort()
        narrow = streams.astype(np.min_scalar_type(len(labels)))  # allows a radix sort
        order = order[narrow[order].argsort(kind="stable")]
        streams, hashes, weights = streams[order], rows.hashes[order], rows.row_weights()[order]
        first = np.ones(len(order), bool)
        first[1:] = (streams[1:] != streams[:-1]) | (hashes[1:] != hashes[:-1])

        large = np.bincount(streams, first) > self._empty.capacity
        large |= np.bincount(streams, weights) >= _MOST_WEIGHT
        for stream in np.flatnonzero(large).tolist():
            own = rows.take(order[slice(*streams.searchsorted([stream, stream + 1]))])
            sketch = self._own_sketch(labels[stream].as_py())
            sketch.add(own.without_missing() if self._drop_missing else own)

        starts = np.flatnonzero(first)
        counts = np.add.reduceat(weights, starts)
        stays = ~large[streams[starts]] & (counts > 0)
        starts = starts[stays]
        text = None if rows.text is None else rows.text.take(order[starts])
        summed = KeyBatch(rows.seed, hashes[starts], counts[stays], text)
        self._parts = [_Part(labels, streams[starts], summed)]
        self._summed, self._waiting = len(starts), 0
        return self._parts[0]

    def _own_sketch(self, label: bytes) -> TieredSketch:
        return self._large.setdefault(label, self._empty.copy())
