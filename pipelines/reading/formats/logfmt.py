"""logfmt: `key=value` and `key="a value"`, with any other words between them."""

import json
import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.reading.formats.base import Parsed, Parser, unless_blank
from entrobeam.pipelines.reading.records import BACKSLASH, Records, literal, positions
from entrobeam.pipelines.reading.utf8 import decode, map_distinct
from entrobeam.sketches.keys import MISSING, encode_key

_KEY = r'[^\s="]+'
_STRING = r'"(?:[^"\\]|\\.)*"'
_VALUE = rf'(?:{_STRING}|[^\s"]\S*|)'
_WORD = rf'(?:{_KEY}={_VALUE}|{_STRING}\S*|[^\s="]+(?:"\S*)?|=\S*)'
_LINE = rf"\s*(?:{_WORD}\s+)*{_KEY}={_VALUE}(?:\s+{_WORD})*\s*"
_PAIRS = re.compile(rf"(?:({_KEY})={_VALUE}|{_STRING}\S*|\S+)(?!\S)".encode())


@dataclass(frozen=True)
class Logfmt(Parser):
    """Where a key repeats in a line, the last one counts."""

    fields: tuple[str, ...]

    def parse(self, records: Records) -> Parsed:
        texts = records.texts()
        columns = {name: _values(texts, name, records.has(BACKSLASH)) for name in self.fields}
        reason = "is not logfmt: it has no key=value, or a quote that is not closed"
        return Parsed(
            records, columns, *unless_blank(records, positions(~records.match(_LINE)), reason)
        )


def logfmt_fields(record: bytes) -> list[str]:
    return [decode(key) for key in _PAIRS.findall(record) if key]


def looks_like_logfmt(line: bytes) -> bool:
    """Whether most of the words in a line are pairs, with names such as programs give them."""
    words = _PAIRS.findall(line[:2000])
    return 2 * sum(bool(re.fullmatch(rb"[\w.@-]+", key)) for key in words) > len(words)


def _values(texts: pa.Array, name: str, escapes: bool) -> pa.Array:
    pattern = rf"(?s)^\s*(?:{_WORD}\s+)*{literal(encode_key(name))}=(?P<value>{_VALUE})(?:\s|$)"
    values = pc.struct_field(pc.extract_regex(texts, pattern), [0]).fill_null(MISSING)
    if escapes:
        return map_distinct(values, _unquoted)
    return pc.if_else(pc.starts_with(values, '"'), pc.binary_slice(values, 1, -1), values)


def _unquoted(value: bytes) -> bytes:
    if not value.startswith(b'"'):
        return value
    try:
        return (
            encode_key(json.loads(decode(value), strict=False))
            if BACKSLASH in value
            else value[1:-1]
        )
    except ValueError:  # escapes that JSON lacks stay as they were written
        return value[1:-1]
