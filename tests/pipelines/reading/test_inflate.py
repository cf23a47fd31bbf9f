"""The members of a gzip file are found wherever the reads happen to cut it."""

import gzip
import io
import random
import zlib

import pytest

inflate = pytest.importorskip("entrobeam.pipelines.reading.inflate")


def member(text, flags=0, level=6):
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6)
    for flag, field in {4: b"\x05\0ab\0cd", 8: b"name.csv\0", 16: b"a comment\0"}.items():
        header += field if flags & flag else b""
    if flags & 2:
        header += zlib.crc32(header).to_bytes(4, "little")[:2]
    return header + gzip.compress(text, level)[10:]


def inflated(data, size):
    inflater, parts = inflate.Inflater(io.BytesIO(data)), []
    while part := inflater.read(size):
        parts.append(part)
    assert all(len(part) == size for part in parts[:-1])
    return b"".join(parts)


@pytest.mark.parametrize("seed", range(4))
def test_any_members_are_read_as_by_the_standard_library(monkeypatch, seed):
    rng = random.Random(seed)
    for _ in range(50):
        texts = (rng.randbytes(rng.choice([0, 9, 300])) * rng.randrange(300) for _ in range(3))
        data = b"".join(member(text, 2 * rng.randrange(16), rng.randrange(10)) for text in texts)
        monkeypatch.setattr(inflate, "_READ", rng.choice([3, 17, 1000, 1 << 19]))
        assert inflated(data, rng.choice([13, 4096, 1 << 22])) == gzip.decompress(data)


def test_a_cut_anywhere_but_between_members_is_refused():
    first = member(b"one\n" * 50, 30)
    data = first + member(b"two\n" * 50, 12)
    for end in set(range(1, len(data))) - {len(first)}:
        with pytest.raises(EOFError):
            inflated(data[:end], 7)


def test_a_member_that_was_zeroed_is_refused():
    whole = member(b"row\n" * 50)
    for data in (whole + bytes(len(whole)), whole + bytes(len(whole)) + whole):
        with pytest.raises(OSError, match="no gzip header"):
            inflated(data, 1000)
