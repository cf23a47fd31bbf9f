"""The quotes of CSV: which of them count, where records end, and where a split may begin.

A cell that starts with a quote runs to the matching one, which must end the cell. Any other quote
is text. A line that ends inside quotes is joined to the next lines only if that makes a record
that is well formed, has the right number of cells and is at most MAX_JOINED bytes long. Otherwise
that one line is bad, and reading goes on at the next.

So from the start of any line, the start of the next record is a function of the text ahead. A
reader that began at the top passes through every line start that no such step jumps over, whichever
line the step is taken from; and only the last MAX_JOINED bytes can hold one that does. Splits
begin at those line starts, so they need no knowledge of the state of the reader before them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from entrobeam.pipelines.reading.records import NOWHERE, QUOTE, Records, literal, pick, positions
from entrobeam.sketches.arrays import Indices

MAX_JOINED = 1 << 20

_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'


@dataclass(frozen=True)
class Quoting:
    """The quotes that open and close cells, in pairs; and the records whose quotes are broken."""

    quotes: Indices
    broken: Indices


@dataclass(frozen=True)
class Dialect:
    """A row has from `least` to `most` cells, and then perhaps empty ones."""

    delimiter: bytes
    quotes: bool = True
    least: int = 1
    most: int | None = None

    def scan(self, records: Records) -> Quoting:
        quotes = records.find(QUOTE) if self.quotes else NOWHERE
        if not len(quotes):
            return Quoting(NOWHERE, NOWHERE)
        first = quotes.searchsorted(records.starts)
        counts = np.diff(first, append=len(quotes))
        rows = positions(counts > 0)
        mark, pad = literal(self.delimiter), self._padding
        cell = f'(?:{pad}"(?:[^"]|"")*"{pad}|[^"{mark}]*)'
        rows = rows[~records.only(rows).match(f"{cell}(?:{mark}{cell})*")]
        if not len(rows):
            return Quoting(quotes, NOWHERE)

        # These records have quotes that are text, or broken ones.
        tidy = np.ones(len(records), bool)
        tidy[rows] = False
        found, broken = [], []
        for row in rows[records.only(rows).match(f'(?:.*{mark})?{pad}".*')].tolist():
            cells = self.cells(records.data, records.starts[row], records.ends[row])
            if cells is None:
                broken.append(row)
            for each in cells or ():
                if each[1]:
                    found += [each.start(1), each.end(1) - 1]
        quotes = np.concatenate([quotes[np.repeat(tidy, counts)], np.array(found, np.intp)])
        return Quoting(np.sort(quotes), np.array(broken, np.intp))

    def cells(self, data: bytes, start: int, end: int) -> list[re.Match[bytes]] | None:
        """The cells of one record, or None if its quotes are broken. Group 1 is a quoted part."""
        cells = []
        while found := self._cell.match(data, start, end):
            cells.append(found)
            start = found.end() + 1
            if start > end:
                return cells
        return None

    def join(self, lines: Records, broken: Indices, final: bool) -> Records:
        """Join the lines of each record. Stop at one whose end may be in the next block."""
        kept = np.ones(len(lines), bool)
        ends = lines.ends.copy()
        size = lines.size
        for row in broken.tolist():
            if not kept[row]:
                continue
            start = int(lines.starts[row])
            if (end := self._joined_end(lines, start)) is not None:
                kept[row + 1 : lines.starts.searchsorted(end)] = False
                ends[row] = end
            elif not final and start + MAX_JOINED >= size:
                size = int(lines.breaks[row - 1]) if row else 0
                break
        return replace(lines, ends=ends).only(kept).up_to(size)

    def sure_starts(self, lines: Records) -> Indices:
        """The line starts that no record could reach across, wherever it began."""
        jumps = np.array(list(self._jumps(lines)), np.intp).reshape(-1, 2)
        reach = np.concatenate([[0], np.maximum.accumulate(jumps[:, 1])])
        return lines.breaks[pick(reach, jumps[:, 0].searchsorted(lines.breaks)) <= lines.breaks]

    def _jumps(self, lines: Records) -> Iterator[tuple[int, int]]:
        for start in lines.starts[self.scan(lines).broken].tolist():
            if (end := self._joined_end(lines, start)) is not None:
                yield start, end

    def _joined_end(self, lines: Records, start: int) -> int | None:
        found = self._record.match(lines.data, start, min(lines.size, start + MAX_JOINED + 1))
        if not found or found.end() > start + MAX_JOINED:
            return None
        if self.delimiter == b"\t" and self.least > 1:
            # Many programs write TSV with no quoting. Lines that are each a full row are rows.
            tabs = {line.count(b"\t") for line in found[0].splitlines()}
            if len(tabs) == 1 and tabs.pop() + 1 >= self.least:
                return None
        return found.end()

    @property
    def _padding(self) -> str:
        return "" if self.delimiter == b" " else " *"

    @cached_property
    def _cell(self) -> re.Pattern[bytes]:
        mark, pad = literal(self.delimiter), self._padding
        quoted = f'{pad}({_QUOTED}){pad}|(?!{pad}")' if self.quotes else "((?!))?"
        return re.compile(rf"(?:{quoted}[^{mark}]*+)(?={mark}|\Z)".encode())

    @cached_property
    def _record(self) -> re.Pattern[bytes]:
        mark, pad = literal(self.delimiter), self._padding
        cell = rf'(?>{pad}{_QUOTED}{pad}|(?!{pad}")[^{mark}\r\n]*+)'
        more = f"{self.least - 1},{'' if self.most is None else self.most - 1}"
        return re.compile(rf"{cell}(?:{mark}{cell}){{{more}}}+[{mark} ]*+(?=[\r\n]|\Z)".encode())
