"""Sorts a batch of rows into runs, one for each group and pane."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from entrobeam.pipelines.reading.rows import Rows
from entrobeam.sketches import native
from entrobeam.sketches.arrays import Indices, run_starts
from entrobeam.sketches.events.keys import plain
from entrobeam.sketches.native.columns import contiguous, to_buffers
from entrobeam.sketches.windowing.timeline import Timeline

Place = tuple[bytes, int]  # a group (empty without --by), and a pane (0 without any)

_Panes = NDArray[np.int64]
_PANE_BYTES = 8


class Runs(NamedTuple):
    """A run is the rows of one group in one pane, in their own order.

    Runs go by pane, and then by where their group first comes.
    """

    order: Indices | None  # of the rows, or None if they are in order already
    starts: Indices
    groups: pa.Array | None
    panes: _Panes

    def places(self) -> list[Place]:
        groups = [b""] * len(self.panes) if self.groups is None else self.groups.to_pylist()
        return list(zip(groups, self.panes.tolist(), strict=True))

    def packed_places(self) -> pa.Array:
        """Each place as the bytes that `unpack_place` reads. They need no Python objects."""
        buffers = [None, pa.py_buffer(self.panes.astype("<i8"))]
        panes = pa.Array.from_buffers(pa.binary(_PANE_BYTES), len(self.panes), buffers)
        panes = panes.cast(pa.large_binary())
        if self.groups is None:
            return panes
        nothing = pa.scalar(b"", panes.type)
        return pc.binary_join_element_wise(panes, self.groups.cast(panes.type), nothing)


def unpack_place(packed: bytes) -> Place:
    return packed[_PANE_BYTES:], int.from_bytes(packed[:_PANE_BYTES], "little", signed=True)


def arrange(rows: Rows, timeline: Timeline | None) -> Runs:
    """There must be at least one row."""
    groups, panes = None if rows.groups is None else plain(rows.groups), None
    if timeline is not None:
        assert rows.times is not None
        panes = timeline.panes_at(rows.times)
    if groups is None and panes is None:
        order, starts = None, np.zeros(1, np.intp)
    elif native.kernel:
        order, starts = native.kernel.arrange(
            len(rows),
            None if groups is None else to_buffers(groups),
            None if panes is None else contiguous(panes),
        )
    else:
        order, starts = _sorted(len(rows), groups, panes)
    first = starts if order is None else order[starts]
    return Runs(
        order,
        starts,
        None if groups is None else groups.take(first),
        np.zeros(len(first), np.int64) if panes is None else panes[first],
    )


def _sorted(
    rows: int, groups: pa.Array | None, panes: _Panes | None
) -> tuple[Indices | None, Indices]:
    codes = np.zeros(rows, np.int64) if panes is None else panes - panes.min()
    if codes.max() >= 2**31:
        codes = np.unique(codes, return_inverse=True)[1]
    if groups is not None:
        numbered = groups.dictionary_encode()
        codes = codes * len(numbered.dictionary) + numbered.indices.to_numpy()
    if (codes[1:] >= codes[:-1]).all():
        return None, run_starts(codes)
    narrow = codes.astype(np.uint16) if codes.max() < 2**16 else codes  # allows a radix sort
    order = narrow.argsort(kind="stable")
    return order, run_starts(codes[order])
