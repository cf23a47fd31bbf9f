"""Inflates gzip with ISA-L, which is much faster than Arrow but is not built for every processor.

Members are found here (RFC 1952). ISA-L's reader of files skips NULs between them, and so would
miss one that a crash has zeroed; and its decompressor misreads a header that comes in two pieces.
"""

from typing import IO

from isal.igzip_lib import DECOMP_GZIP_NO_HDR_VER, IgzipDecompressor, IsalError

_MAGIC = b"\x1f\x8b\x08"
_HAS_CHECKSUM, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT, _RESERVED = 2, 4, 8, 16, 0xE0
_CUT_OFF = "it ends inside a member"
_READ = 1 << 19
# The bytes that follow a member are copied when it ends, so a member is fed little at first.
_FIRST_FEED = 1 << 12


class Inflater:
    """The unpacked bytes of all the members of a file. Damage raises OSError or EOFError."""

    def __init__(self, stored: IO[bytes]) -> None:
        self._stored = stored
        self._packed, self._place = memoryview(b""), 0
        self._member: IgzipDecompressor | None = None
        self._feed = _FIRST_FEED

    def read(self, size: int) -> bytes:
        """Fewer than `size` bytes only at the end."""
        parts = []
        while size and (member := self._member or self._next_member()):
            parts.append(self._inflate(member, size))
            size -= len(parts[-1])
        return b"".join(parts)

    def _inflate(self, member: IgzipDecompressor, most: int) -> bytes:
        # ISA-L may ask for input while it still has bytes to give, even at the file's end.
        packed = self._some(self._feed) if member.needs_input and self._has_more() else b""
        starved = member.needs_input and not packed
        try:
            data = member.decompress(packed, most)
        except IsalError as error:  # type: ignore[misc]  # Its stub makes it an instance.
            raise OSError(error) from None
        self._feed = min(2 * self._feed, _READ)
        if member.eof:
            self._place -= len(member.unused_data)
            self._member = None
        elif starved and not data:
            raise EOFError(_CUT_OFF)
        return data

    def _next_member(self) -> IgzipDecompressor | None:
        if not self._has_more():
            return None
        header = self._exactly(10)
        flags = header[3]
        if not header.startswith(_MAGIC) or flags & _RESERVED:
            raise OSError("a member has no gzip header")
        if flags & _HAS_EXTRA:
            self._exactly(int.from_bytes(self._exactly(2), "little"))
        for text in (_HAS_NAME, _HAS_COMMENT):
            while flags & text and self._some(1)[0]:
                pass
        if flags & _HAS_CHECKSUM:
            self._exactly(2)
        self._member, self._feed = IgzipDecompressor(DECOMP_GZIP_NO_HDR_VER), _FIRST_FEED
        return self._member

    def _has_more(self) -> bool:
        if self._place == len(self._packed):
            self._packed, self._place = memoryview(self._stored.read(_READ)), 0
        return self._place < len(self._packed)

    def _some(self, most: int) -> memoryview:
        if not self._has_more():
            raise EOFError(_CUT_OFF)
        packed = self._packed[self._place : self._place + most]
        self._place += len(packed)
        return packed

    def _exactly(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            data += self._some(size - len(data))
        return data
