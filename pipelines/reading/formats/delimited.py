"""Rows of CSV, TSV and their relatives. A cell is cut from between two delimiters, as typed."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.reading.formats.base import Parsed, Parser, ReadRange
from entrobeam.pipelines.reading.formats.quoting import MAX_JOINED, Dialect, Quoting
from entrobeam.pipelines.reading.records import (
    QUOTE,
    SPACE,
    Records,
    literal,
    matches,
    outside,
    pick,
    positions,
    split_lines,
)
from entrobeam.sketches.arrays import Indices, Mask
from entrobeam.sketches.events.keys import MISSING

_BROKEN = (
    f"has a quote that is not closed at the end of a cell, within {MAX_JOINED >> 20} MiB; "
    "if quotes are plain text in this file, give --no-quotes"
)
_MARGIN = 8  # bytes read beyond what a record can span: a byte-order mark, a line end


@dataclass(frozen=True)
class Delimited(Parser):
    dialect: Dialect
    places: dict[str, int]  # field -> column
    trims: bool = True
    not_data: tuple[bytes, ...] = ()  # whole rows, such as a header that comes again
    comment: bytes | None = None
    nulls: tuple[bytes, ...] = ()

    def parse(self, records: Records) -> Parsed:
        return self._parse(records, self.dialect.scan(records))

    def parse_block(self, data: bytes, final: bool) -> Parsed:
        lines = split_lines(data, final)
        quoting = self.dialect.scan(lines)
        if len(quoting.broken):
            return self.parse(self.dialect.join(lines, quoting.broken, final))
        return self._parse(lines, quoting)

    def next_start(self, read: ReadRange, place: int, stop: int) -> int:
        reach = MAX_JOINED + _MARGIN
        while (place := super().next_start(read, place, stop)) < stop:
            origin = max(place - reach, 0)
            if not self.dialect.quotes or QUOTE not in read(origin, place):
                return place
            # The first line may be partial, but it begins too early for any jump to get here.
            ahead = place + MAX_JOINED // 16 + 1
            sure = origin + self.dialect.sure_starts(split_lines(read(origin, ahead + reach)))
            if len(sure := sure[(sure >= place) & (sure < ahead)]):
                return min(int(sure[0]), stop)
            place = ahead
        return stop

    def _parse(self, records: Records, quoting: Quoting) -> Parsed:
        dialect = self.dialect
        marks = outside(records.find(dialect.delimiter[0]), quoting.quotes)
        grid = records.grid(marks)
        faults = {}
        if grid is not None and dialect.least <= grid.shape[1] + 1 <= (dialect.most or np.inf):
            spans = {
                name: (
                    records.starts if place == 0 else grid[:, place - 1] + 1,
                    records.ends if place == grid.shape[1] else grid[:, place],
                )
                for name, place in self.places.items()
            }
        else:
            first, cells = records.share_out(marks)
            cells += 1
            faults = self._wrong_counts(records, marks, first, cells)
            spans = {}
            for name, place in self.places.items():
                starts = pick(marks, first + (place - 1)) + 1 if place else records.starts
                ends = np.where(cells > place + 1, pick(marks, first + place), records.ends)
                spans[name] = np.where(cells > place, starts, ends), ends

        faults |= dict.fromkeys(quoting.broken.tolist(), _BROKEN)
        skipped = self._not_data(records)
        for row in skipped.tolist():
            faults.pop(row, None)
        columns = {name: self._values(records, *span) for name, span in spans.items()}
        return Parsed(records, columns, faults, skipped)

    def _wrong_counts(
        self, records: Records, marks: Indices, first: Indices, cells: Indices
    ) -> dict[int, str]:
        least, most = self.dialect.least, self.dialect.most
        wrong = cells < least
        if most is not None and len(long := positions(cells > most)):
            extra = records.cut(marks[first[long] + most - 1], records.ends[long])
            wrong[long] = ~matches(extra, f"[ {literal(self.dialect.delimiter)}]*")
        rows = positions(wrong)
        return {
            row: f"has {count} {'cell' if count == 1 else 'cells'} where the table has {least}"
            for row, count in zip(rows.tolist(), cells[rows].tolist(), strict=True)
        }

    def _not_data(self, records: Records) -> Indices:
        """Blank rows, comments and `not_data`. Only rows that start like one are looked at."""
        blank = b" \t" + self.dialect.delimiter
        firsts = records.at(records.starts)
        lengths = records.ends - records.starts
        likely = _among(firsts, blank + (self.comment or b"")[:1]) | (lengths == 0)
        for row in self.not_data:
            likely |= (firsts == row[0]) & (lengths == len(row))
        rows = positions(likely)
        if not len(rows):
            return rows
        texts = records.only(rows).texts()
        comment = f"|{literal(self.comment)}.*" if self.comment else ""
        listed = pc.is_in(texts, pa.array(self.not_data, pa.binary()))
        return rows[matches(texts, f"[{literal(blank)}]*{comment}") | np.asarray(listed)]

    def _values(self, records: Records, starts: Indices, ends: Indices) -> pa.Array:
        if self.dialect.quotes and records.has(QUOTE):
            quoted = (records.at(starts) == QUOTE) & (records.at(ends - 1) == QUOTE)
            if (quoted & (ends - starts > 1)).all():
                return _undoubled(records.cut(starts + 1, ends - 1))
        values = bare = records.cut(starts, ends)
        if records.has(SPACE) and (
            (records.at(starts) == SPACE).any() or (records.at(ends - 1) == SPACE).any()
        ):
            bare = pc.ascii_trim(values.view(pa.string()), " ").view(pa.binary())
            values = bare if self.trims else values
        if self.dialect.quotes and records.has(QUOTE) and _has_quote(bare):
            inner = _undoubled(pc.binary_slice(bare, 1, -1))
            values = pc.if_else(pc.starts_with(bare, '"'), inner, values)
        if self.nulls:
            values = pc.if_else(pc.is_in(values, pa.array(self.nulls)), MISSING, values)
        return values


def _among(codes: np.ndarray, wanted: bytes) -> Mask:
    return np.logical_or.reduce([codes == code for code in wanted])


def _undoubled(values: pa.Array) -> pa.Array:
    return pc.replace_substring(values, '""', '"') if _has_quote(values) else values


def _has_quote(values: pa.Array) -> bool:
    return bool((np.frombuffer(values.buffers()[2] or b"", np.uint8) == QUOTE).any())
