"""Finds the format of a text, and builds the parser for the wanted fields."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from entrobeam.pipelines.reading.fields import (
    all_parts,
    find_field,
    find_parts,
    names_in,
    only_field,
    resolve,
)
from entrobeam.pipelines.reading.formats import access
from entrobeam.pipelines.reading.formats.base import Layout, Parser
from entrobeam.pipelines.reading.formats.json_records import JsonLines, JsonStream
from entrobeam.pipelines.reading.formats.json_values import json_fields
from entrobeam.pipelines.reading.formats.logfmt import Logfmt, logfmt_fields, looks_like_logfmt
from entrobeam.pipelines.reading.formats.table_layout import table_layout, zeek_layout
from entrobeam.pipelines.reading.formats.table_top import first_row
from entrobeam.pipelines.reading.formats.text import Lines, Pattern, Words, compile_pattern
from entrobeam.pipelines.reading.records import BOM, MAX_RECORD, split_lines
from entrobeam.pipelines.reading.rows import ReadOptions, Selection
from entrobeam.pipelines.reading.streams import Sample
from entrobeam.sketches.errors import DataError, LimitError

DELIMITER_OF = {"csv": b",", "tsv": b"\t"}

_SUFFIXES = {"csv": "csv", "psv": "csv", "tsv": "tsv", "tab": "tsv", "ndjson": "jsonl"}
_SUFFIXES |= {
    "jsonl": "jsonl",
    "json": "json",
    "parquet": "parquet",
    "pq": "parquet",
    "txt": "lines",
}
_ROTATED = re.compile(r"([._-]\d[\d_-]*|\.(gz|gzip|bz2|zst|zstd|lz4|xz))+$")
_LINES = 200  # that are looked at


def format_by_name(name: str) -> str | None:
    """What a name such as `events.csv.2.gz` says."""
    _, dot, suffix = _ROTATED.sub("", name.lower()[-80:]).rpartition(".")
    return _SUFFIXES.get(suffix) if dot else None


def find_layout(sample: Sample, selection: Selection, options: ReadOptions) -> Layout | None:
    """How to read a text file, or None if there is nothing in it."""
    start = _start_of(sample, options.skip_lines or 0)
    data = sample.data[start:]
    if not data.strip() and sample.whole and (not data or options.format != "lines"):
        return None
    lines = [line for line in data.splitlines()[:_LINES] if line.strip()]
    format = options.format or _guess_format(sample.name, data, lines, selection, options)

    if format in DELIMITER_OF:
        return table_layout(sample, start, DELIMITER_OF[format], selection, options)
    if format == "zeek":
        return replace(zeek_layout(sample, selection), start=start)
    if format in ("json", "jsonl") and (stream := _json_stream(data, lines, format)):
        return _stream_layout(stream, sample, start, selection, options)
    layout = replace(record_layout(format, selection, options, sample.name, lines), start=start)
    if format == "lines" and not (options.format or selection.keys) and first_row(data):
        note = f"each whole line of {sample.name} is a key; to measure one column give --key"
        return replace(layout, notes=(note,))
    return layout


def record_layout(
    format: str, selection: Selection, options: ReadOptions, source: str, examples: Sequence[bytes]
) -> Layout:
    """How to read a format that has no header."""
    if format in ("json", "jsonl", "logfmt"):
        return _self_naming_layout(format, selection, options, source, examples)
    pattern, groups = compile_pattern(options.pattern) if options.pattern else ("", [])
    known: dict[str, tuple[Sequence[str], Callable[[tuple[str, ...]], Parser]]] = {
        "access": (access.FIELDS, access.Access),
        "pattern": (groups, lambda wanted: Pattern(pattern, wanted)),
        "lines": (["line"], lambda _: Lines()),
        "words": (["word"], lambda _: Words()),
    }
    fields, make_parser = known[format]
    keys, parts = resolve(selection, fields, source)
    return Layout(make_parser(all_parts(parts)), keys, parts)


def _start_of(sample: Sample, skipped: int) -> int:
    if not skipped:
        return len(BOM) * sample.data.startswith(BOM)
    breaks = split_lines(sample.data, sample.whole).breaks
    if len(breaks) < skipped and not sample.whole:
        raise LimitError(f"--skip-lines reaches only {MAX_RECORD >> 20} MiB into {sample.name}")
    return int(breaks[skipped - 1]) if len(breaks) >= skipped else len(sample.data)


def _stream_layout(
    stream: JsonStream, sample: Sample, start: int, selection: Selection, options: ReadOptions
) -> Layout | None:
    try:
        objects = stream.parse_block(sample.data[start:], sample.whole).records
    except DataError as error:
        raise DataError(f"cannot read {sample.name}: {error}") from None
    if sample.whole and not len(objects):
        return None
    examples = objects.only(slice(_LINES)).texts().to_pylist()
    layout = record_layout("jsonl", selection, options, sample.name, examples)
    assert isinstance(layout.parser, JsonLines)
    parser = replace(stream, fields=layout.parser.fields, instant=layout.parser.instant)
    return replace(layout, parser=parser, start=start)


def _self_naming_layout(
    format: str, selection: Selection, options: ReadOptions, source: str, examples: Sequence[bytes]
) -> Layout:
    """Any record may bring a new field, so a name that the examples lack is not yet an error."""
    fields_of = logfmt_fields if format == "logfmt" else json_fields
    found = (field for record in examples for field in fields_of(record))
    seen = tuple(dict.fromkeys([*options.columns, *found]))
    keys = selection.keys or only_field(seen, source)
    parts = {
        name: find_parts(name, lambda part: find_field(part, seen))
        or tuple(find_field(part, seen) or part for part in name.split("+"))
        for name in (*keys, *names_in(selection))
    }
    fields = tuple(dict.fromkeys([*all_parts(parts), *(n for n in parts if len(parts[n]) > 1)]))
    others = all_parts(
        {name: parts[name] for name in (*keys, selection.by, selection.weight) if name is not None}
    )
    time = parts[selection.time][0] if selection.time is not None else None
    parser = (
        Logfmt(fields)
        if format == "logfmt"
        else JsonLines(fields, None if time in others else time)
    )
    return Layout(parser, keys, parts, seen=seen, unseen=frozenset(all_parts(parts)) - set(seen))


def _guess_format(
    name: str, data: bytes, lines: list[bytes], selection: Selection, options: ReadOptions
) -> str:
    def mostly(test: Callable[[bytes], object]) -> bool:
        return 2 * sum(bool(test(line)) for line in lines[:50]) >= max(len(lines[:50]), 1)

    named = format_by_name(name)
    if data.startswith(b"#separator"):
        return "zeek"
    if named not in (None, "lines"):
        return str(named)
    if options.delimiter or options.header is not None:
        return "csv"
    if named and not selection.keys:
        return named

    guess, fields = ("csv" if selection.keys else "lines"), []
    if mostly(re.compile(rb'\s*\{\s*["}]').match) or re.match(rb'\s*(\[\s*)?\{\s*"', data):
        guess, fields = "json", json_fields(lines[0])
    elif mostly(access.looks_like_access):
        guess = "access"
    elif mostly(looks_like_logfmt) and (b"=" in lines[0] or not first_row(data)):
        guess, fields = "logfmt", logfmt_fields(lines[0])
    elif sum(map(access.looks_like_access, lines)) and set(names_in(selection)) & {*access.FIELDS}:
        guess = "csv" if first_row(data) else "access"
    for field in ("line", "word"):
        if names_in(selection) == (field,) and not find_field(field, fields or first_row(data)):
            return field + "s"
    return guess


def _json_stream(data: bytes, lines: list[bytes], format: str) -> JsonStream | None:
    """The parser for an array or for objects that span lines; None for one object on each line."""
    if re.match(rb"\s*\[", data) and (format == "json" or re.match(rb"\s*\[\s*[{\]]", data)):
        return JsonStream((), array=True)
    whole = sum(line.startswith(b"{") and line.rstrip().endswith(b"}") for line in lines)
    opens = data.lstrip().startswith(b"{")
    packed = len(lines) == 1 and not json_fields(lines[0]) and re.search(rb"\}\s*\{", lines[0])
    return (
        JsonStream(())
        if opens and (packed or (len(lines) > 2 and 3 * whole < len(lines)))
        else None
    )
