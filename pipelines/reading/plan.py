"""Decides how each file is read, and cuts the files into splits that can be read in any order."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.files import is_url
from entrobeam.pipelines.reading.columns import Converter
from entrobeam.pipelines.reading.fields import NoSuchFieldError, no_such_field
from entrobeam.pipelines.reading.formats.base import Layout, Parsed
from entrobeam.pipelines.reading.formats.delimited import Delimited
from entrobeam.pipelines.reading.formats.detect import find_layout, format_by_name
from entrobeam.pipelines.reading.inputs import InputFile
from entrobeam.pipelines.reading.options import checked
from entrobeam.pipelines.reading.rows import ReadOptions, Rows, Selection
from entrobeam.pipelines.reading.streams import Sample, sample_text
from entrobeam.pipelines.reading.text_split import TextSplit
from entrobeam.pipelines.reading.utf8 import mend
from entrobeam.sketches.errors import UsageError

SPLIT_BYTES = 32 << 20
SEARCHED_BYTES = 64 << 20  # how far to look for a field that the first records lack

_LEAST_SPLIT = 1 << 20
_NOTES = 10


class Split(Protocol):
    """A small, picklable piece of work."""

    @property
    def size(self) -> int:
        """In stored bytes."""

    def read(self) -> Iterator[Rows]: ...


@dataclass(frozen=True)
class Plan:
    """`keys` name the columns of each `Rows`. `notes` tell the user what was assumed."""

    keys: tuple[str, ...]
    splits: tuple[Split, ...]
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return sum(split.size for split in self.splits)


def plan_reading(
    files: Sequence[InputFile],
    selection: Selection,
    options: ReadOptions,
    split_bytes: int | None = None,
) -> Plan:
    """Look at the top of every file, and raise what can be known to be wrong before any work."""
    options = checked(options)
    total = sum(file.size for file in files)

    def plan_file(file: InputFile) -> Plan:
        pieces = -(-file.size // split_bytes) if split_bytes else _count_pieces(file.size, total)
        return _plan_file(file, selection, options, pieces)

    if any(is_url(file.path) for file in files):  # the wait is for the network
        with ThreadPoolExecutor(16) as pool:
            plans = list(pool.map(plan_file, files))
    else:
        plans = [plan_file(file) for file in files]

    named = {plan.keys: file.name for file, plan in zip(files, plans, strict=True) if plan.keys}
    if len(named) > 1:
        fields = ", ".join(f"{keys[0]!r} in {name}" for keys, name in named.items())
        raise UsageError(f"the files have different fields ({fields}); give --key or --format")
    firsts = [plan.splits[0] for plan in plans if plan.splits]
    notes = [note for plan in plans for note in plan.notes] + _look_for_unseen(firsts)
    if len(notes) > _NOTES:
        notes[_NOTES:] = [f"and {len(notes) - _NOTES} more such notes"]
    keys = next(iter(named), selection.keys or ("word" if options.format == "words" else "line",))
    return Plan(keys, tuple(split for plan in plans for split in plan.splits), tuple(notes))


def read_split(split: Split) -> Iterator[Rows]:
    """A split's rows, a few megabytes at a time."""
    return split.read()


def _count_pieces(size: int, total: int) -> int:
    """So many that the input as a whole is shared evenly among the cores."""
    cores = os.cpu_count() or 1
    rounds = -(-total // (SPLIT_BYTES * cores))
    return max(1, min(round(size * rounds * cores / max(total, 1)), size // _LEAST_SPLIT))


def _plan_file(file: InputFile, selection: Selection, options: ReadOptions, pieces: int) -> Plan:
    if not file.size and not _is_parquet(file, options):
        return Plan((), ())
    if _is_parquet(file, options):
        from entrobeam.pipelines.reading.parquet import plan_parquet

        keys, splits, notes = plan_parquet(file, selection, options, pieces)
        return Plan(keys, tuple(splits), tuple(notes))

    sample = sample_text(file, options.encoding, options.skip_lines or 0)
    layout = find_layout(sample, selection, options)
    if layout is None:
        return Plan((), ())
    converter, notes = _fit(sample, layout, selection, options)
    if not (sample.text.seekable and layout.parser.splittable):
        pieces = 1
    cuts = pairwise(file.size * piece // pieces for piece in range(pieces + 1))
    layout = replace(layout, seen=layout.seen if layout.unseen else ())
    pieces_of_text = tuple(TextSplit(sample.text, layout, converter, *cut) for cut in cuts)
    return Plan(layout.keys, pieces_of_text, (*layout.notes, *notes))


def _is_parquet(file: InputFile, options: ReadOptions) -> bool:
    if options.format:
        return options.format == "parquet"
    return format_by_name(file.name) == "parquet" or file.head(5) == b"PAR1\x15"


def _fit(
    sample: Sample, layout: Layout, selection: Selection, options: ReadOptions
) -> tuple[Converter, list[str]]:
    """Parse the top of a file, to settle how its times are written and to see what is odd."""
    parser, data = layout.parser, sample.data[layout.start :]
    parsed = parser.parse_block(data, sample.whole)
    converter = layout.converter(selection, options)
    good = _good_columns(parsed)
    converter, notes = converter.fitted(good, sample.name)
    if any(mend(column) is not column for column in good.values()):
        notes.append(
            f"{sample.name} has bytes that are not UTF-8, which are read as Windows-1252; "
            "--encoding names another code page"
        )
    if isinstance(parser, Delimited) and b" " in data:
        untrimmed = replace(parser, trims=False).parse_block(data, sample.whole)
        if untrimmed.columns != parsed.columns and _good_columns(untrimmed) != good:
            notes.append(f"spaces around the cells of {sample.name} are dropped; see --keep-spaces")
    return converter, notes


def _good_columns(parsed: Parsed) -> dict[str, pa.Array]:
    good = np.delete(np.arange(len(parsed.records)), [*parsed.faults, *parsed.skipped.tolist()])
    return {field: column.take(good) for field, column in parsed.columns.items()}


def _look_for_unseen(firsts: list[Split]) -> list[str]:
    """Where records name their own fields, a name that no file has is a mistake, not a gap."""
    lacking = [split for split in firsts if isinstance(split, TextSplit) and split.layout.unseen]
    if not lacking:
        return []
    if len(lacking) == len(firsts):
        nowhere = set.intersection(*(set(split.layout.unseen) for split in lacking))
        _search(nowhere, [replace(split, end=split.text.file.size) for split in lacking])
    return [
        f"the first records of {split.text.file.name} have no field {field!r}; "
        "where it is absent it counts as missing"
        for split in lacking
        for field in sorted(split.layout.unseen)
    ]


def _search(fields: set[str], files: list[TextSplit]) -> None:
    searched = 0
    for parsed, _, _ in (block for file in files for block in file.blocks()) if fields else ():
        fields = {
            name for name in fields if not pc.max(pc.binary_length(parsed.columns[name])).as_py()
        }
        searched += parsed.records.size
        if not fields or searched > SEARCHED_BYTES:
            break
    if fields:
        seen = list(dict.fromkeys(field for file in files for field in file.layout.seen))
        source = files[0].text.file.name + (" and the other files" if len(files) > 1 else "")
        if searched <= SEARCHED_BYTES:
            raise no_such_field(min(fields), seen, source)
        error = no_such_field(
            min(fields), seen, f"the first {SEARCHED_BYTES >> 20} MiB of {source}"
        )
        raise NoSuchFieldError(f"{error}. If it comes later, declare it with --columns")
