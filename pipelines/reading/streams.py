"""A stored file as a stream of UTF-8: compression, encodings, and the sample that plans use."""

import codecs
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Protocol

import pyarrow as pa

from entrobeam.pipelines.reading.inputs import InputFile
from entrobeam.pipelines.reading.read_ahead import reading_ahead
from entrobeam.pipelines.reading.records import MAX_RECORD
from entrobeam.sketches.errors import DataError

SAMPLE_BYTES = 64 << 10
SAMPLE_LINES = 20
_TAIL_BYTES = 4096
_HOLE_BYTES = 4 << 20  # read at a time

Read = Callable[[int], bytes]  # reads about so many bytes, and returns none only at the end

_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"\xfd7zXZ\x00": "xz",
}
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_MISREAD = "compressed or read as text; unpack it, and drop --format"
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it and give the folder",
    rb"PAR1\x15": f"a Parquet file, {_MISREAD}",
    rb"ORC\x0a": f"an ORC file, {_MISREAD}",
    rb"Obj\x01": f"an Avro file, {_MISREAD}",
    rb"ARROW1\x00": f"an Arrow file, {_MISREAD}",
    rb"\x89EBS": "a stored sketch, not a log; give it by itself, to entropy, compare or merge",
    rb"SQLite format 3\x00|%PDF-|\x89PNG|\x7fELF|\x1f\x8b|7z\xbc\xaf": (
        "in a binary format that is not read; convert it to CSV, JSON Lines or Parquet"
    ),
}


@dataclass(frozen=True)
class TextFile:
    file: InputFile
    compression: str | None = None
    encoding: str = "utf-8"
    hole: int = 0  # NULs before the text, left when a log was truncated while it was open

    @property
    def seekable(self) -> bool:
        """Whether a place in the text is the same place in the stored file."""
        return self.compression is None and self.encoding == "utf-8" and not self.hole

    @contextmanager
    def open(self) -> Iterator["Cursor"]:
        with self.file.open(reads_ahead=not self.seekable) as stored, ExitStack() as stack:
            read = self._unpacked(stored) if self.compression else stored.read
            left = self.hole
            while left and (skipped := len(read(min(left, _HOLE_BYTES)))):
                left -= skipped
            read = read if self.encoding == "utf-8" else self._decoded(read)
            if self.compression:
                read = stack.enter_context(reading_ahead(read))
            yield _Seeker(stored, self.file) if self.seekable else _Streamer(stored, read)

    def head(self, size: int) -> bytes:
        with self.open() as cursor:
            return cursor.read(0, size)

    def sample(self, lines: int) -> "Sample":
        """The start of the text, long enough to hold this number of whole lines."""
        size = SAMPLE_BYTES
        while True:
            data = self.head(size)
            whole = len(data) < size
            if whole or max(map(data.count, b"\n\r")) >= lines:
                return Sample(self, data, whole)
            if size > MAX_RECORD:  # the rest of a line that goes on and on tells nothing
                ended = max(map(data.rfind, b"\n\r")) + 1
                return Sample(self, data[: max(ended, SAMPLE_BYTES)], False)
            size = min(size * 8, MAX_RECORD + SAMPLE_BYTES)

    def _unpacked(self, stored: IO[bytes]) -> Read:
        unpack = _unpacker(stored, self.compression)

        def read(size: int) -> bytes:
            try:
                return unpack(size)
            except (OSError, EOFError, lzma.LZMAError, pa.ArrowException) as error:
                raise DataError(
                    f"{self.file.name} is cut off or corrupt ({self.compression}: {error}); "
                    "fetch it again, or wait until it is fully written"
                ) from None

        return read

    def _decoded(self, read_bytes: Read) -> Read:
        decoder = codecs.getincrementaldecoder(self.encoding)()

        def read(size: int) -> bytes:
            try:
                while data := read_bytes(size):
                    if text := decoder.decode(data):
                        return text.encode()
                return decoder.decode(b"", final=True).encode()
            except UnicodeError as error:
                raise DataError(
                    f"{self.file.name} is cut off, or is not all {self.encoding} "
                    f"({getattr(error, 'reason', error)}); name its encoding with --encoding"
                ) from None

        return read


@dataclass(frozen=True)
class Sample:
    """The start of a text, or the `whole` of it."""

    text: TextFile
    data: bytes
    whole: bool

    @property
    def name(self) -> str:
        return self.text.file.name

    def tail(self) -> bytes:
        """The end of the text, or nothing if it cannot be had without reading all before it."""
        if self.whole or not self.text.seekable:
            return self.data[-_TAIL_BYTES:] if self.whole else b""
        size = self.text.file.size
        with self.text.open() as cursor:
            return cursor.read(max(size - _TAIL_BYTES, 0), size)


class Cursor(Protocol):
    stored: IO[bytes]

    def read(self, start: int, end: int) -> bytes:
        """A range of the text, shorter only where the text ends."""


@dataclass
class _Seeker:
    """Reads a file up to the size it had when it was found: a log may still be growing."""

    stored: IO[bytes]
    file: InputFile

    def read(self, start: int, end: int) -> bytes:
        size = min(end, self.file.size) - start
        self.stored.seek(start)
        data = b""
        while len(data) < size:
            if not (more := self.stored.read(size - len(data))):
                raise DataError(f"{self.file.name} got shorter while it was read; run again")
            data += more
        return data


@dataclass
class _Streamer:
    """Reads ranges whose starts never go back."""

    stored: IO[bytes]
    _read: Read
    _start: int = 0
    _data: bytes = b""

    def read(self, start: int, end: int) -> bytes:
        parts, reached = [self._data[start - self._start :]], self._start + len(self._data)
        while reached < end and (more := self._read(end - reached)):
            parts.append(more[max(start - reached, 0) :])
            reached += len(more)
        self._start, self._data = start, b"".join(parts)
        return self._data[: end - start]


def sample_text(file: InputFile, encoding: str | None, skipped: int) -> Sample:
    """Find how a file is compressed and encoded, by its bytes and never by its name."""
    head = file.head(4096)
    compression = next(
        (kind for magic, kind in _COMPRESSIONS.items() if re.match(magic, head)), None
    )
    if compression:
        head = TextFile(file, compression).head(4096)
    hole = _hole(TextFile(file, compression)) if head.startswith(b"\0" * 4) else 0
    if hole:
        head = TextFile(file, compression, hole=hole).head(4096)
    for magic, what in _NOT_TEXT.items():
        if re.match(magic, head):
            raise DataError(f"{file.name} is {what}")
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding in (None, "utf-16"):
        encoding = _unmarked_utf16(head) or encoding
    if not (marked or encoding) and _is_binary(head):
        raise DataError(
            f"{file.name} is binary data, in no format that is read; convert it to CSV, JSON Lines "
            "or Parquet. If it is text in UTF-16 or UTF-32 with no byte-order mark, give --encoding"
        )
    text = TextFile(file, compression, marked or encoding or "utf-8", hole)
    return text.sample(skipped + SAMPLE_LINES)


def _unpacker(stored: IO[bytes], compression: str | None) -> Read:
    """Reads the unpacked bytes. Closing `stored` is enough."""
    if compression == "xz":
        return lzma.LZMAFile(stored).read
    if compression == "gzip":
        with suppress(ImportError):  # ISA-L is not built for every processor.
            from entrobeam.pipelines.reading.inflate import Inflater

            return Inflater(stored).read
    return pa.CompressedInputStream(stored, compression).read


def _hole(text: TextFile) -> int:
    """How many NULs a text begins with."""
    size = 0
    with text.open() as cursor:
        while (data := cursor.read(size, size + _HOLE_BYTES)) and data == bytes(len(data)):
            size += len(data)
    return size + len(data) - len(data.lstrip(b"\0"))


def _is_binary(head: bytes) -> bool:
    """Whether it has many control bytes. Runs of NULs, as a crash leaves, do not count."""
    text = re.sub(rb"(?m)^\x00+|\x00{16,}", b"", head) if b"\n" in head else head
    return sum(map(text.count, range(9))) > 8 + len(text) // 100


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(1, len(head) // 4) and min(even, odd) * 10 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
