"""Reads a delimited table with the kernel.

It takes the rows that have the right number of cells and quotes only at the edges of cells, and
that cannot be a header, a comment or the like. The others are left to the parser.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.reading.compiled.odd_rows import FEW, apart, are_too_many, completed
from entrobeam.pipelines.reading.formats.base import Parsed
from entrobeam.pipelines.reading.formats.not_data import NotData
from entrobeam.pipelines.reading.records import QUOTE, SPACE, Records
from entrobeam.sketches import native
from entrobeam.sketches.events.keys import MISSING
from entrobeam.sketches.native.columns import from_buffers

if TYPE_CHECKING:
    from entrobeam.pipelines.reading.formats.delimited import Delimited


class _Table(NamedTuple):
    """What the kernel needs to know of a table. `Table` in delimited.rs describes the fields."""

    delimiter: int
    quotes: bool
    trims: bool
    least: int
    most: int | None
    places: list[int]
    probes: tuple[int, ...]
    signs: list[np.ndarray]


def read_cells(parser: "Delimited", records: Records) -> Parsed | None:
    """What the parser would make of the records, or None if it must read them all itself."""
    dialect = parser.dialect
    if not native.kernel or len(records) < FEW or parser.lost is not None:
        return None
    if dialect.escapes or (dialect.quotes and (parser.nulls or dialect.delimiter == b'"')):
        return None
    places = sorted({place for place in parser.places.values() if place is not None})
    table = _Table(
        delimiter=dialect.delimiter[0],
        quotes=dialect.quotes and records.has(QUOTE),
        trims=parser.trims and records.has(SPACE),
        least=max(dialect.least, 1 + max([*places, *parser.probes], default=0)),
        most=dialect.most,
        places=places,
        probes=parser.probes,
        signs=_signs(parser.not_data),
    )
    found, odd = native.kernel.read_cells(records.spans(), table)
    if are_too_many(odd, records):
        return None
    if len(odd) and len(dialect.scan(apart(records, odd)).broken):
        return None  # a record may go on in the next lines, however plain those look
    cells: dict[int | None, pa.Array] = dict(zip(places, map(from_buffers, found), strict=True))
    if parser.nulls:
        nulls = pa.array(parser.nulls)
        cells = {at: pc.if_else(pc.is_in(each, nulls), MISSING, each) for at, each in cells.items()}
    if None in parser.places.values():
        cells[None] = pa.repeat(MISSING, len(records))
    return completed(
        parser.parse, records, {name: cells[at] for name, at in parser.places.items()}, odd
    )


@lru_cache(maxsize=64)
def _signs(not_data: NotData) -> list[np.ndarray]:
    return [table.view(np.uint8) for table in not_data.tables()]
