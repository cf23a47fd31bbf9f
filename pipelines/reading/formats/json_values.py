"""One JSON record at a time: the reading that every quicker path must agree with."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from entrobeam.pipelines.reading.records import outside, positions, split_lines
from entrobeam.pipelines.reading.utf8 import decode

MAX_DEPTH = 128

ABSENT: Any = object()


def load(record: bytes, exact: bool = False) -> dict[str, Any]:
    """The object in a record; else a ValueError that says what is wrong with the record.

    orjson turns integers past 64 bits into floats, unless the record is loaded `exact`.
    """
    if len(record) > MAX_DEPTH and _too_deep(record):
        raise ValueError(f"is nested deeper than the limit of {MAX_DEPTH} levels")
    try:
        value = _load_leniently(record) if exact else orjson.loads(record)
    except orjson.JSONDecodeError:
        value = _load_leniently(record)
    if type(value) is not dict:
        raise ValueError("is JSON, but not an object")
    return value


def look_up(value: Any, name: str) -> Any:
    """The field of exactly this name; else what the name reaches, dot by dot; else ABSENT."""
    if isinstance(value, list):
        index, dot, rest = name.partition(".")
        if not (index.isdecimal() and len(index) < 10 and int(index) < len(value)):
            return ABSENT
        return look_up(value[int(index)], rest) if dot else value[int(index)]
    if not isinstance(value, dict):
        return ABSENT
    if name in value:
        return value[name]
    cut = len(name)
    while (cut := name.rfind(".", 0, cut)) >= 0:
        if (
            name[:cut] in value
            and (found := look_up(value[name[:cut]], name[cut + 1 :])) is not ABSENT
        ):
            return found
    return ABSENT


def json_fields(record: bytes) -> list[str]:
    """The dotted name of every field in a record, or none if it is not an object."""
    try:
        return list(_names(load(record), ""))
    except ValueError:
        return []


def _names(value: dict[str, Any], prefix: str) -> Iterator[str]:
    for name, inner in value.items():
        yield prefix + name
        if isinstance(inner, dict):
            yield from _names(inner, f"{prefix}{name}.")


def _load_leniently(record: bytes) -> Any:
    """Takes what programs write though JSON forbids it: NaN, raw tabs, bytes that are not UTF-8."""
    try:
        return _LENIENT.decode(decode(record))
    except json.JSONDecodeError as error:
        fault = error.msg.removesuffix(" at").removesuffix(" starting").lower()
        raise ValueError(f"is not valid JSON ({fault} at character {error.pos + 1})") from None


def _too_deep(record: bytes) -> bool:
    if record.count(b"{") + record.count(b"[") <= MAX_DEPTH:
        return False
    text = split_lines(record)
    folded = text.codes | 0x20  # brackets become braces
    brackets = outside(
        positions((folded == ord("{")) | (folded == ord("}"))), text.unescaped_quotes()
    )
    steps = np.where(folded[brackets] == ord("{"), np.int8(1), np.int8(-1))
    return bool(steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH)


_LENIENT = json.JSONDecoder(
    strict=False, parse_int=lambda digits: int(digits) if len(digits) < 4000 else digits
)
