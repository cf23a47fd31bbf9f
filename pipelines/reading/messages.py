"""Parses the messages of a live source, one record each, with the parsers of the files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from entrobeam.pipelines.reading.columns import Converter, Faults
from entrobeam.pipelines.reading.fields import NoSuchFieldError, names_in, only_field
from entrobeam.pipelines.reading.formats.access import looks_like_access
from entrobeam.pipelines.reading.formats.base import Layout, Parser
from entrobeam.pipelines.reading.formats.delimited import Delimited
from entrobeam.pipelines.reading.formats.detect import DELIMITER_OF, record_layout
from entrobeam.pipelines.reading.formats.logfmt import looks_like_logfmt
from entrobeam.pipelines.reading.formats.quoting import Dialect
from entrobeam.pipelines.reading.formats.table_layout import columns_layout
from entrobeam.pipelines.reading.formats.table_top import DELIMITERS, split_row
from entrobeam.pipelines.reading.options import checked
from entrobeam.pipelines.reading.records import BOM, MAX_RECORD, TOO_LONG, join_messages
from entrobeam.pipelines.reading.rows import ReadOptions, Reject, Rows, Selection
from entrobeam.sketches.arrays import Indices
from entrobeam.sketches.errors import UsageError

_SOURCE = "the stream"
_UNKNOWN = "is not JSON, an access-log line, logfmt or a header with the fields; give --format"


class MessageParser:
    """What a message yields never depends on the batch it comes in.

    With no format named, the first message that shows one settles it; and a table whose columns
    are neither named nor numbered has its header first. `options` then holds what was found, and
    builds an equal parser. A blank message, or a header, is neither a row nor a reject.
    """

    def __init__(self, selection: Selection, options: ReadOptions) -> None:
        self.keys = selection.keys
        self.options = options = checked(options)
        self._selection, self._encoding = selection, options.encoding or "utf-8"
        self._reading: tuple[Parser, Converter] | None = None
        format = options.format or _implied_format(selection, options)
        if format and (format not in DELIMITER_OF or not _needs_header(selection, options)):
            self._settle(replace(options, format=format))
        elif not selection.keys:
            only_field((), _SOURCE)

    @property
    def settled(self) -> bool:
        """Whether the format and the columns are known."""
        return self._reading is not None

    def parse(self, messages: Sequence[bytes]) -> tuple[Rows, Indices]:
        """The rows, and for each the index of its message. A `Reject` has its own `index`."""
        texts, faults = self._screen(messages)
        first = 0 if self.settled else self._settle_from(texts, faults)
        parser, converter = self._reading or self._stand_in()
        parsed = parser.parse(join_messages(texts))
        faults = {row: why for row, why in parsed.faults.items() if row >= first} | faults
        skipped = np.concatenate([np.arange(first), parsed.skipped])
        rows, faults, kept = converter.convert(parsed.columns, faults, skipped)
        rejects = [
            Reject(_SOURCE, f"message {index + 1}", reason, messages[index], index)
            for index, reason in faults.items()
        ]
        rows = replace(rows, rejects=rejects, bytes_read=parsed.records.size)
        return rows, np.arange(len(messages)) if kept is None else kept

    def _settle(self, options: ReadOptions) -> None:
        layout = _layout(self._selection, options)
        self.keys, self.options = layout.keys, options
        self._reading = layout.parser, layout.converter(self._selection, options)

    def _settle_from(self, texts: Sequence[bytes], faults: Faults) -> int:
        """Settle the format if a message shows it, and return the first that is data."""
        for index, text in enumerate(texts):
            if line := text.removeprefix(BOM).strip():
                if options := _shown_by(line, self._selection, self.options):
                    self._settle(options)
                    return index + (options.format in DELIMITER_OF)
                faults[index] = _UNKNOWN
        return len(texts)

    def _stand_in(self) -> tuple[Parser, Converter]:
        """Makes the empty columns of a batch that comes before the format is known."""
        layout = _layout(self._selection, replace(self.options, format="jsonl"))
        return layout.parser, layout.converter(self._selection, self.options)

    def _screen(self, messages: Sequence[bytes]) -> tuple[Sequence[bytes], Faults]:
        """The messages as UTF-8, with those that cannot be parsed at all made empty."""
        if self._encoding == "utf-8" and max(map(len, messages), default=0) <= MAX_RECORD:
            return messages, {}
        texts, faults = [], {}
        for index, message in enumerate(messages):
            try:
                if len(message) > MAX_RECORD:
                    faults[index] = f"is {TOO_LONG}"
                elif self._encoding != "utf-8":
                    message = message.decode(self._encoding).encode()
            except UnicodeError:
                faults[index] = f"is not valid {self._encoding}"
            texts.append(b"" if index in faults else message)
        return texts, faults


def _implied_format(selection: Selection, options: ReadOptions) -> str | None:
    if options.delimiter or options.columns or not _needs_header(selection, options):
        return "csv"
    return "lines" if names_in(selection) in ((), ("line",)) else None


def _needs_header(selection: Selection, options: ReadOptions) -> bool:
    if options.columns or options.header is not None:
        return not options.columns and bool(options.header)
    return not _numbers(selection)


def _numbers(selection: Selection) -> list[int]:
    """The columns that are wanted, if they are all given by number."""
    parts = [part for name in names_in(selection) for part in name.split("+")]
    numbered = all(part.isdecimal() and len(part) < 6 for part in parts)
    return list(map(int, parts)) if numbered else []


def _shown_by(line: bytes, selection: Selection, options: ReadOptions) -> ReadOptions | None:
    """The options for a stream that starts with this message, if it is a record or a header."""
    table = options.format or options.delimiter or options.header
    if not table:
        if line.startswith(b"{"):
            return replace(options, format="jsonl")
        if looks_like_access(line):
            return replace(options, format="access")
        if looks_like_logfmt(line):
            return replace(options, format="logfmt")
    usual = DELIMITER_OF[options.format or "csv"]
    marks = [options.delimiter.encode()] if options.delimiter else [usual, *DELIMITERS]
    headers = [(split_row(line, Dialect(mark, options.quotes)), mark) for mark in marks]
    names, mark = max(headers, key=lambda header: len(header[0]))
    found = replace(options, format="csv", delimiter=mark.decode(), columns=tuple(names))
    try:
        _layout(selection, found)
    except NoSuchFieldError:
        if table:
            raise
        return None
    return found


def _layout(selection: Selection, options: ReadOptions) -> Layout:
    format = options.format or "jsonl"
    if format in ("parquet", "zeek", "words"):
        raise UsageError(
            f"a stream cannot be read as {format}; give --format jsonl, csv, tsv, access, logfmt "
            "or lines, or --pattern"
        )
    if format not in DELIMITER_OF:
        return record_layout(format, selection, options, _SOURCE, ())
    mark = options.delimiter.encode() if options.delimiter else DELIMITER_OF[format]
    dialect = Dialect(mark, options.quotes)
    if options.columns:
        return columns_layout(options.columns, dialect, selection, options, _SOURCE)
    if not (numbers := _numbers(selection)):
        raise NoSuchFieldError(
            "a stream has no header; name the columns with --columns a,b,c or give fields by number"
        )
    layout = columns_layout([""] * max(numbers), dialect, selection, options, _SOURCE)
    assert isinstance(layout.parser, Delimited)
    any_width = replace(layout.parser.dialect, most=None)
    return replace(layout, parser=replace(layout.parser, dialect=any_width))
