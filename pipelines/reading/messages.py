"""Parses the messages of a live source, one record each, with the parsers of the files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from entrobeam.pipelines.reading.columns import Faults
from entrobeam.pipelines.reading.fields import NoSuchFieldError, names_in
from entrobeam.pipelines.reading.formats.base import Layout
from entrobeam.pipelines.reading.formats.delimited import Delimited
from entrobeam.pipelines.reading.formats.detect import DELIMITER_OF, record_layout
from entrobeam.pipelines.reading.formats.quoting import Dialect
from entrobeam.pipelines.reading.formats.table_layout import columns_layout
from entrobeam.pipelines.reading.options import checked
from entrobeam.pipelines.reading.records import MAX_RECORD, TOO_LONG, join_messages
from entrobeam.pipelines.reading.rows import ReadOptions, Reject, Rows, Selection
from entrobeam.sketches.arrays import Indices
from entrobeam.sketches.errors import UsageError

_SOURCE = "the stream"


class MessageParser:
    """What a message yields never depends on the batch it comes in.

    A blank message, or one that repeats `--columns` as a header, is neither a row nor a reject.
    """

    def __init__(self, selection: Selection, options: ReadOptions) -> None:
        options = checked(options)
        layout = _layout(selection, options)
        self.keys = layout.keys
        self._parser, self._encoding = layout.parser, options.encoding or "utf-8"
        self._converter = layout.converter(selection, options)

    def parse(self, messages: Sequence[bytes]) -> tuple[Rows, Indices]:
        """The rows, and for each the index of its message. A `Reject` has its own `index`."""
        texts, unusable = self._screen(messages)
        parsed = self._parser.parse(join_messages(texts))
        rows, faults, kept = self._converter.convert(
            parsed.columns, parsed.faults | unusable, parsed.skipped
        )
        rejects = [
            Reject(_SOURCE, f"message {index + 1}", reason, messages[index], index)
            for index, reason in faults.items()
        ]
        rows = replace(rows, rejects=rejects, bytes_read=parsed.records.size)
        return rows, np.arange(len(messages)) if kept is None else kept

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


def _layout(selection: Selection, options: ReadOptions) -> Layout:
    format = options.format or ("csv" if options.delimiter or options.columns else "jsonl")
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

    parts = [part for name in names_in(selection) for part in name.split("+")]
    if not parts or not all(part.isdecimal() and len(part) < 6 for part in parts):
        raise NoSuchFieldError(
            "a stream has no header; name the columns with --columns a,b,c or give fields by number"
        )
    layout = columns_layout([""] * max(map(int, parts)), dialect, selection, options, _SOURCE)
    assert isinstance(layout.parser, Delimited)
    any_width = replace(layout.parser.dialect, most=None)
    return replace(layout, parser=replace(layout.parser, dialect=any_width))
