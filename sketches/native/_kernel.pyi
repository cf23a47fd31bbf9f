"""The calls of the compiled kernel. Arrays must be contiguous, and of exactly these types."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrobeam.sketches.native.columns import Buffers

_Words = NDArray[np.uint64]
_Bytes = NDArray[np.uint8]
_Places = NDArray[np.intp]
_Records = tuple[_Bytes, _Places, _Places]  # the text, and where the records start and end
_Rows = NDArray[np.uint32]

SOURCES: list[tuple[str, bytes]]

def hash_keys(keys: Buffers, seed: int) -> _Words:
    """As `events.murmur.hash_keys`."""

def merge_entries(
    a: Sequence[_Words], b: Sequence[_Words], capacity: int
) -> tuple[list[_Words], int]:
    """The hashes, seen weights and counters of `Tier.merged`, and what was cut from each."""

def count_hashes(
    hashes: Sequence[_Words], weights: _Words | None, tiers: Sequence[_Words], capacity: int
) -> tuple[_Words, _Words, _Rows, list[int]]:
    """As `arrays.count_hashes`, for fewer than 2^32 rows; and the first row of each hash.

    Some of the keys that a merge into these tiers would cut are left out. The last result is how
    many in each range, as `tiers_of_batch` takes it.
    """

def count_codes(codes: NDArray[np.int32], size: int) -> _Words:
    """How many rows have each of the `size` entries of a dictionary."""

def gather_names(
    wanted: _Words, sources: Sequence[tuple[_Words, _Rows | None, list[Buffers]]], most: int
) -> Buffers:
    """The first `most` bytes of each wanted key, from two sources. All hashes are sorted.

    A source has hashes, the row of each unless that is its own place, and the columns of text.
    """

def arrange(
    rows: int, groups: Buffers | None, panes: NDArray[np.int64] | None
) -> tuple[_Places | None, _Places]:
    """The order and the starts of `jobs.runs.Runs`, for fewer than 2^32 rows."""

def find_byte(data: _Bytes, byte: int) -> _Places:
    """Every place of a byte."""

def find_lines(data: _Bytes, marks: tuple[int, int]) -> tuple[_Places, _Places, bool]:
    """0 and the place after each line end; where each line ends; whether one begins with a mark."""

def cut(data: _Bytes, starts: _Places, ends: _Places) -> Buffers:
    """Spans of the data, one after another."""

def find_spaces(
    records: _Records, wanted: Sequence[int], signs: Sequence[tuple[int, int, bytes]]
) -> tuple[list[_Places], NDArray[np.bool_]]:
    """Where the wanted spaces of each record are, and whether it shows all the signs."""

def read_cells(records: _Records, table: Any) -> tuple[list[Buffers], _Places]:
    """The wanted columns of a delimited table, and the rows that the kernel is not sure of."""

def read_members(
    records: _Records,
    nodes: Sequence[Sequence[tuple[bytes, int | None, int | None]]],
    fields: int,
    instant: int | None,
) -> tuple[list[Buffers], _Places]:
    """The wanted fields of JSON objects, and the rows that the kernel is not sure of."""
