"""The outside of an .ebs file: magic, version, length and checksum. See docs/format.md."""

import struct
import zlib

from entrobeam.sketches.errors import FormatError
from entrobeam.sketches.storage.wire import corrupt

MAGIC = b"\x89EBS"
VERSION = 1

_HEADER = struct.Struct("<4sHQ")
_CHECKSUM = struct.Struct("<I")


def seal(payload: bytes) -> bytes:
    header = _HEADER.pack(MAGIC, VERSION, len(payload))
    return b"".join([header, payload, _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(header)))])


def unseal(data: bytes) -> memoryview:
    """The payload, once the bytes are known to be whole."""
    view = memoryview(data)
    if not MAGIC.startswith(bytes(view[:4])):
        raise FormatError("this is not a stored sketch; make one with `entrobeam sketch`")
    if len(view) < _HEADER.size:
        raise _cut(f"only {len(view)} bytes")
    _, version, length = _HEADER.unpack_from(view)
    if version > VERSION:
        raise FormatError(
            f"the stored sketch has format version {version}, and this release reads up to "
            f"version {VERSION}; upgrade entrobeam"
        )
    end = _HEADER.size + length
    if len(view) < end + _CHECKSUM.size:
        raise _cut(f"{len(view)} of {end + _CHECKSUM.size} bytes")
    if len(view) > end + _CHECKSUM.size:
        raise corrupt("other bytes follow its end; join sketches with `entrobeam merge`, not cat")
    if version < 1 or _CHECKSUM.unpack_from(view, end)[0] != zlib.crc32(view[:end]):
        raise corrupt("its checksum does not match")
    return view[_HEADER.size : end]


def _cut(size: str) -> FormatError:
    return FormatError(f"the stored sketch is cut short ({size}); copy it again or rebuild it")
