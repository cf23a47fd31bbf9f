"""What every text format does: it finds records in a block, and fields in the records."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pyarrow as pa

from entrobeam.pipelines.reading.columns import Converter
from entrobeam.pipelines.reading.fields import Parts
from entrobeam.pipelines.reading.records import NOWHERE, Records, split_lines
from entrobeam.pipelines.reading.rows import ReadOptions, Selection
from entrobeam.sketches.arrays import Indices

ReadRange = Callable[[int, int], bytes]

_PROBE = 64 << 10


@dataclass(frozen=True)
class Parsed:
    """A binary column for each field, with a value for every record, even a bad or blank one."""

    records: Records
    columns: dict[str, pa.Array]
    faults: dict[int, str] = field(default_factory=dict)
    skipped: Indices = field(default_factory=lambda: NOWHERE)  # not data, as blank lines


class Parser:
    """By default a record is a line. What a record yields never depends on the records near it."""

    splittable = True

    def parse(self, records: Records) -> Parsed:
        raise NotImplementedError

    def parse_block(self, data: bytes, final: bool) -> Parsed:
        """Parse the whole records at the start of `data`: all of it, if it is `final`."""
        return self.parse(split_lines(data, final))

    def next_start(self, read: ReadRange, place: int, stop: int) -> int:
        """Where a split that was cut at `place` begins: the start of a record, or `stop`."""
        while place < stop:
            breaks = split_lines(read(place - 1, place + _PROBE + 1), final=False).breaks
            if len(breaks):
                return min(place - 1 + int(breaks[0]), stop)
            place += _PROBE
        return stop


@dataclass(frozen=True)
class Layout:
    """How to read one input, whose records begin `start` bytes into its text.

    Where each record names its own fields, `seen` are those at the top of the input, and `unseen`
    the wanted ones that are not among them.
    """

    parser: Parser
    keys: tuple[str, ...]
    parts: Parts
    start: int = 0
    notes: tuple[str, ...] = ()
    seen: tuple[str, ...] = ()
    unseen: frozenset[str] = frozenset()
    continental: bool = False  # a comma in a number may well be a decimal mark

    def converter(self, selection: Selection, options: ReadOptions) -> Converter:
        converter = Converter.of(replace(selection, keys=self.keys), self.parts, options)
        return replace(converter, weights=replace(converter.weights, continental=self.continental))


def unless_blank(records: Records, rows: Indices, reason: str) -> tuple[dict[int, str], Indices]:
    """Sort records that did not parse into faults, and blank lines to skip."""
    blank = records.only(rows).match(r"\s*")
    return dict.fromkeys(rows[~blank].tolist(), reason), rows[blank]
