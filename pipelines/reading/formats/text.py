"""Lines, words, and the fields that a pattern finds in a line."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.reading.formats.base import Parsed, Parser, ReadRange, unless_blank
from entrobeam.pipelines.reading.records import Records, as_mask, positions, split_lines
from entrobeam.pipelines.reading.utf8 import mend
from entrobeam.sketches.errors import UsageError

_SPACES_TO_LINES = bytes.maketrans(b" \t\r\v\f", b"\n" * 5)


class Lines(Parser):
    def parse(self, records: Records) -> Parsed:
        return Parsed(records, {"line": records.texts()})


class Words(Parser):
    """Each word is a record, so a text may be one line of any length."""

    def parse(self, records: Records) -> Parsed:
        return Parsed(records, {"word": records.texts()})

    def parse_block(self, data: bytes, final: bool) -> Parsed:
        words = split_lines(data.translate(_SPACES_TO_LINES), final)
        breaks = words.breaks[np.frombuffer(data, np.uint8)[words.breaks - 1] == ord("\n")]
        return self.parse(replace(words.only(words.ends > words.starts), breaks=breaks))

    def next_start(self, read: ReadRange, place: int, stop: int) -> int:
        return super().next_start(lambda a, b: read(a, b).translate(_SPACES_TO_LINES), place, stop)


@dataclass(frozen=True)
class Pattern(Parser):
    pattern: str
    fields: tuple[str, ...]

    def parse(self, records: Records) -> Parsed:
        found = pc.extract_regex(mend(records.texts()).view(pa.string()), self.pattern)
        columns = {
            name: pc.struct_field(found, [name]).fill_null("").view(pa.binary())
            for name in self.fields
        }
        unread = positions(as_mask(found.is_null()) | (records.starts == records.ends))
        return Parsed(records, columns, *unless_blank(records, unread, "does not match --pattern"))


def compile_pattern(pattern: str) -> tuple[str, list[str]]:
    """The pattern as Arrow wants it, with no unnamed groups; and the names of its groups."""
    token = r"\\Q.*?\\E|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\(\?<(?=\w)|\((?!\?)"
    plain = {"(": "(?:", "(?<": "(?P<"}
    usable = re.sub(token, lambda found: plain.get(found[0], found[0]), pattern)
    try:
        names = [group.name for group in pc.extract_regex(pa.array([""]), usable).type]
    except pa.ArrowInvalid as error:
        raise UsageError(
            f"cannot use --pattern: {error}; its syntax is RE2's, which has no look-around "
            "or back-references"
        ) from None
    if not names or len(set(names)) < len(names):
        raise UsageError(r"--pattern needs groups, each with its own name, as (?P<ip>\S+)")
    return usable, names
