"""Works out a table's delimiter, its header and the rows around it that are not data."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from entrobeam.pipelines.reading.fields import (
    NoSuchFieldError,
    Parts,
    all_parts,
    find_field,
    names_in,
    quoted,
    resolve,
)
from entrobeam.pipelines.reading.formats.base import Layout
from entrobeam.pipelines.reading.formats.delimited import Delimited
from entrobeam.pipelines.reading.formats.quoting import Dialect
from entrobeam.pipelines.reading.records import split_lines
from entrobeam.pipelines.reading.rows import ReadOptions, Selection
from entrobeam.pipelines.reading.streams import Sample
from entrobeam.pipelines.reading.utf8 import decode
from entrobeam.sketches.errors import DataError, LimitError, UsageError

DELIMITERS = (b",", b"\t", b";", b"|")

MAX_COLUMNS = 100_000

_LINES = 200  # that are looked at
_SEP_LINE = re.compile(rb'(?i)"?sep=([^\r\n"])"?[,;\t]*(?:\r\n?|\n|\Z)')
_NUMBER = re.compile(r"[-+]?\.?\d")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum")
_NO_VALUE = re.compile(r"(?i)#?n/?a|nan|null|none|nil|\\n|\?|unknown|")
_UNIT = re.compile(r"|-|\(.*\)|\[.*\]")


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    text: bytes
    start: int
    end: int

    @property
    def used(self) -> int:
        """The number of cells, less the empty ones at the end."""
        return max(index for index, cell in enumerate(self.cells, 1) if cell)

    @property
    def is_comment(self) -> bool:
        return self.text.startswith(b"#")


@dataclass(frozen=True)
class _Table:
    """The first rows of a text, as one delimiter would cut them."""

    dialect: Dialect
    rows: list[_Row]

    @cached_property
    def typical(self) -> list[_Row]:
        """The rows that have the most common number of cells."""
        rows = [row for row in self.rows if not row.is_comment] or self.rows
        counts = Counter(len(row.cells) for row in rows)
        width = max(counts, key=lambda width: (counts[width], width))
        return [row for row in rows if len(row.cells) == width]

    @property
    def width(self) -> int:
        return len(self.typical[0].cells)

    @cached_property
    def used(self) -> int:
        return max(row.used for row in self.typical)

    @property
    def regularity(self) -> tuple[bool, float]:
        return self.width > 1, len(self.typical) / len(self.rows)

    def fits(self, row: _Row) -> bool:
        return row.used <= self.width and len(row.cells) >= self.used

    def top(self) -> list[_Row]:
        """The rows that could be the header: up to the first that is not a title or a comment."""
        for index, row in enumerate(self.rows):
            if self.fits(row) and all(row.cells[1 : self.used]) and not row.is_comment:
                return self.rows[: index + 1]
        return self.rows[:10]

    def below(self, row: _Row) -> list[_Row]:
        return [other for other in self.typical if other.start > row.start]

    def numeric_below(self, row: _Row) -> list[int]:
        """The columns that hold numbers, or other things that start with a digit."""
        rows = self.below(row)
        return [
            column
            for column in range(min(self.width, len(row.cells)))
            if sum(bool(_NUMBER.match(each.cells[column])) for each in rows) > 0.9 * len(rows)
        ]


def table_layout(
    sample: Sample, start: int, usual: bytes, selection: Selection, options: ReadOptions
) -> Layout | None:
    """How to read a table, or None if it has no rows. `usual` is the delimiter its name implies."""
    delimiters = [usual, *(mark for mark in DELIMITERS if mark != usual and mark in sample.data)]
    if declared := _SEP_LINE.match(sample.data, start):
        delimiters, start = [declared[1]], declared.end()
    if options.delimiter:
        delimiters = [options.delimiter.encode()]
    tables = [_read_table(sample.data, start, Dialect(mark, options.quotes)) for mark in delimiters]
    tables = [table for table in tables if table.rows]
    if not tables:
        if not sample.data[start:].strip(b" \t\r\n,;|"):
            return None
        raise DataError(f"every row of {sample.name} has a broken quote; give --no-quotes")

    numbered = selection.keys and all(
        part.isdecimal() and len(part) < 9 and 0 < int(part) <= max(t.width for t in tables)
        for name in names_in(selection)
        for part in name.split("+")
    )
    notes: list[str] = []
    if numbered or options.columns or options.header is False:
        table = _most_regular(tables, sample.name)
        first = table.rows[0]
        if options.skip_lines is None:
            first = next((row for row in table.typical if not row.is_comment), first)
            first = next(row for row in table.rows if row is first or _is_alike(table, row))
        headed = options.header
        if headed is None and not options.columns:
            headed = _is_header(table, first, sample.name)
            notes.append(
                f"the first row of {sample.name}, {quoted(decode(first.text))}, is taken for "
                + ("a header; --no-header counts it" if headed else "data; --header skips it")
            )
    else:
        table, first = _named_header(tables, selection, options, sample.name)
        headed = True

    if first is not table.rows[0]:
        skipped = len(sample.data[start : first.start].splitlines())
        notes.append(
            f"skipped {skipped} {'line' if skipped == 1 else 'lines'} above the table in "
            f"{sample.name}, from {quoted(decode(table.rows[0].text))}; --skip-lines sets how many"
        )
    names = list(options.columns) or (first.cells if headed else [""] * table.width)
    layout = columns_layout(names, table.dialect, selection, options, sample.name)
    assert isinstance(layout.parser, Delimited)
    not_data = layout.parser.not_data
    if headed and len(first.cells) > 1:
        not_data += (first.text,)
    start = first.end if headed else first.start
    if headed and options.header is None:
        for row, what in [(_units(table, first), "units"), (_totals(table, sample), "totals")]:
            if row is not None:
                not_data += (row.text,)
                notes.append(
                    f"skipped {quoted(decode(row.text))} in {sample.name} as a row of {what}; "
                    "with --header, every row below the header counts"
                )
    parser = replace(layout.parser, not_data=not_data)
    return replace(layout, parser=parser, start=start, notes=tuple(notes))


def columns_layout(
    names: Sequence[str], dialect: Dialect, selection: Selection, options: ReadOptions, source: str
) -> Layout:
    """How to read rows whose columns have these names. An empty name leaves just the number."""
    keys, parts, places = _locate(names, selection, source)
    named = max((index for index, name in enumerate(names, 1) if name), default=len(names))
    least = max(named, *(place + 1 for place in places.values()))
    dialect = replace(dialect, least=least, most=len(names))
    mark, given = dialect.delimiter, [name.encode() for name in options.columns]
    headers = mark.join(given), (mark + b" ").join(given), mark.join(b'"%s"' % n for n in given)
    not_data = headers if any(given) else ()
    parser = Delimited(dialect, places, not options.keep_spaces, not_data)
    return Layout(parser, keys, parts, continental=dialect.delimiter == b";")


def zeek_layout(sample: Sample, selection: Selection) -> Layout:
    def setting(name: bytes, default: bytes) -> bytes:
        found = re.search(rb"(?m)^#%s.([^\r\n]+)" % name, sample.data)
        return found[1] if found else default

    delimiter = codecs.escape_decode(setting(b"separator", b"\t"))[0]
    if len(delimiter) != 1 or not setting(b"fields", b""):
        raise DataError(f"{sample.name} has no #fields line, as a Zeek log has; check --format")
    names = [decode(name) for name in setting(b"fields", b"").split(delimiter)]
    keys, parts, places = _locate(names, selection, sample.name)
    nulls = (setting(b"unset_field", b"-"), setting(b"empty_field", b"(empty)"))
    dialect = Dialect(delimiter, False, len(names), len(names))
    return Layout(Delimited(dialect, places, trims=False, comment=b"#", nulls=nulls), keys, parts)


def split_row(row: bytes, dialect: Dialect) -> list[str]:
    """The cells of one row; none if it is blank or its quotes are broken."""
    return next((each.cells for each in _read_table(row[: MAX_COLUMNS - 1], 0, dialect).rows), [])


def first_row(data: bytes) -> list[str]:
    """The cells of the first row, if the text is plainly a table of several columns."""
    for mark in DELIMITERS:
        table = _read_table(data[: MAX_COLUMNS - 1], 0, Dialect(mark))
        if table.rows and table.regularity >= (True, 0.9) and table.fits(table.rows[0]):
            return table.rows[0].cells
    return []


def _read_table(data: bytes, start: int, dialect: Dialect) -> _Table:
    lines = split_lines(data[start:])
    lines = lines.up_to(int(lines.breaks[_LINES])) if len(lines.breaks) > _LINES else lines
    records = dialect.join(lines, dialect.scan(lines).broken, final=True)
    rows: list[_Row] = []
    for first, end in zip(records.starts.tolist(), records.ends.tolist(), strict=True):
        text = records.data[first:end]
        if text.count(dialect.delimiter) >= MAX_COLUMNS:
            if not rows:
                raise LimitError(f"the table is past the limit of {MAX_COLUMNS:,} columns")
            continue
        cells = text.split(dialect.delimiter)
        if dialect.quotes and b'"' in text:
            found = dialect.cells(text, 0, len(text)) or []
            cells = [cell[1][1:-1].replace(b'""', b'"') if cell[1] else cell[0] for cell in found]
        if any(names := [decode(cell).strip() for cell in cells]):
            rows.append(_Row(names, text, start + first, start + end))
    return _Table(dialect, rows)


def _locate(
    names: Sequence[str], selection: Selection, source: str
) -> tuple[tuple[str, ...], Parts, dict[str, int]]:
    """The keys, their parts, and the column of each part. A part is known by its number."""

    def find(part: str) -> str | None:
        if (name := find_field(part, [name for name in names if name])) is not None:
            return str(names.index(name) + 1)
        return part if part.isdecimal() and len(part) < 9 and 0 < int(part) <= len(names) else None

    shown = names if any(names) else [str(number + 1) for number in range(len(names))]
    keys, parts = resolve(selection, [name for name in shown if name], source, find)
    return keys, parts, {part: int(part) - 1 for part in all_parts(parts)}


def _named_header(
    tables: list[_Table], selection: Selection, options: ReadOptions, source: str
) -> tuple[_Table, _Row]:
    """The delimiter and the row with which the wanted names are found."""

    def candidates(table: _Table) -> list[_Row]:
        return table.top() if options.skip_lines is None else table.rows[:1]

    def has_names(row: _Row) -> bool:
        try:
            _locate(row.cells, selection, source)
        except NoSuchFieldError:
            return False
        return True

    def rank(choice: tuple[_Table, _Row]) -> tuple[bool, bool, bool, int]:
        table, row = choice
        wordy = not any(map(_NUMBER.match, row.cells))
        return table.fits(row), row.used > 1, wordy, sum(map(bool, row.cells))

    choices = [(table, row) for table in tables for row in candidates(table)]
    found = [choice for choice in choices if selection.keys and has_names(choice[1])]
    if found:
        return max(found, key=rank)
    # The wanted names are not there: the likeliest header is the one to list.
    table = max(tables, key=lambda table: table.regularity)
    table = tables[0] if tables[0].rows[0].used > 1 else table
    likely = [
        row
        for row in candidates(table)
        if table.fits(row) and 2 * sum(map(bool, row.cells)) > table.used
    ]
    header = (likely or table.rows)[0]
    if not selection.keys and tables[0].width == 1 == table.rows[0].used:
        return tables[0], tables[0].rows[0]
    try:
        _locate(header.cells, selection, source)
    except NoSuchFieldError as error:
        lower = selection.keys and any(has_names(row) for each in tables for row in each.rows)
        hint = (
            "If the header is further down, give --skip-lines"
            if lower
            else "For other layouts see --delimiter, --no-header, --format and --pattern"
        )
        raise NoSuchFieldError(f"{error}. {hint}" if selection.keys else str(error)) from None
    return table, header


def _most_regular(tables: list[_Table], source: str) -> _Table:
    best, *others = sorted(tables, key=lambda table: table.regularity, reverse=True)
    rivals = [table for table in others if table.regularity == best.regularity and best.width > 1]
    if rivals and best.dialect.delimiter != b"\t":
        marks = " or ".join(repr(table.dialect.delimiter.decode()) for table in [best, *rivals])
        raise UsageError(f"the cells of {source} could be separated by {marks}; give --delimiter")
    return best if best.width > 1 else tables[0]


def _is_alike(table: _Table, row: _Row) -> bool:
    """Whether a row above the typical ones is part of the table: titles have few cells."""
    return not row.is_comment and 2 * len(row.cells) > table.width


def _is_header(table: _Table, row: _Row, source: str) -> bool:
    numbers = [bool(_NUMBER.match(cell)) for cell in row.cells]
    heads_numbers = any(
        not numbers[column] and not _NO_VALUE.fullmatch(row.cells[column].strip("-"))
        for column in table.numeric_below(row)
    )
    counts_up = len(row.cells) > 1 and row.cells == [str(n) for n in range(len(row.cells))]
    if (heads_numbers and any(numbers)) or counts_up:
        raise UsageError(
            f"the first row of {source}, {quoted(decode(row.text))}, could be a header or data; "
            "give --header or --no-header"
        )
    return heads_numbers


def _units(table: _Table, header: _Row) -> _Row | None:
    """A row such as `,ms,(kB)` just below the header, and unlike any other."""
    rows = table.below(header)
    if len(rows) < 4 or not (numeric := table.numeric_below(rows[0])):
        return None
    row = rows[0]
    texts = [cell for column, cell in enumerate(row.cells) if column not in numeric]
    heads = [row.cells[column] for column in numeric]
    recurs = any(row.cells[c] == other.cells[c] for other in rows[1:] for c in numeric)
    if (
        recurs
        or not texts
        or any(map(_NUMBER.match, heads))
        or all(map(_NO_VALUE.fullmatch, heads))
    ):
        return None
    return row if all(map(_UNIT.fullmatch, texts)) else None


def _totals(table: _Table, sample: Sample) -> _Row | None:
    """A last row such as `Total,,1234`."""
    line = next((line for line in sample.tail().splitlines()[::-1] if line.strip(b" \t,;|")), b"")
    for row in _read_table(line, 0, table.dialect).rows:
        label, *rest = row.cells
        numbers = [cell for cell in rest if cell]
        labels = [other for other in table.rows if other.cells[0] == label and other.text != line]
        summed = numbers and all(map(_NUMBER.match, numbers)) and not labels
        if _TOTAL.fullmatch(label) and summed and len(numbers) < len(rest):
            return row
    return None
