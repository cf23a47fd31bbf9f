"""Reads the wanted columns of a Parquet file, some row groups at a time."""

from bisect import bisect_left
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from entrobeam.pipelines.files import is_url
from entrobeam.pipelines.reading.columns import Converter
from entrobeam.pipelines.reading.fields import all_parts, find_field, resolve
from entrobeam.pipelines.reading.inputs import InputFile
from entrobeam.pipelines.reading.rows import ReadOptions, Reject, Rows, Selection
from entrobeam.sketches.errors import DataError
from entrobeam.sketches.events.keys import encode_key

BATCH_ROWS = 1 << 18

_BATCH_BYTES = 16 << 20
_SAMPLE_ROWS = 2000

_Path = tuple[str, ...]


@dataclass(frozen=True)
class ParquetSplit:
    file: InputFile
    paths: dict[str, _Path]  # field -> its column, and the steps into it
    converter: Converter
    groups: range
    size: int
    batch_rows: int = _SAMPLE_ROWS
    coded: tuple[str, ...] = ()  # columns with few values, which stay dictionaries

    def read(self) -> Iterator[Rows]:
        unreported = self.size
        for columns, row, left in self.batches():
            rows, faults, _ = self.converter.convert(columns, {})
            rejects = [
                Reject(self.file.name, f"row {row + index + 1}", reason, _record(columns, index))
                for index, reason in faults.items()
            ]
            share = unreported * (len(rows) + len(rejects)) // max(left, 1)
            yield replace(rows, rejects=rejects, bytes_read=share)
            unreported -= share

    def batches(self) -> Generator[tuple[dict[str, pa.Array], int, int], None, None]:
        """Each batch, with the rows above it in the file, and those left in the split."""
        with _opened(self.file, self.coded) as parquet:
            edges = _row_edges(parquet)
            stored = _stored_names(parquet, self.paths)
            for group in self.groups:  # one at a time, as each has its own dictionaries
                row = edges[group]
                for batch in parquet.iter_batches(
                    self.batch_rows, [group], stored, use_threads=False
                ):
                    columns = {
                        field: _descend(batch.column(path[0]), path[1:])
                        for field, path in self.paths.items()
                    }
                    yield columns, row, edges[self.groups.stop] - row
                    row += len(batch)
                if row != edges[group + 1]:
                    raise OSError("its footer counts other rows than it holds")

    def tuned(self, sample: dict[str, pa.Array]) -> "ParquetSplit":
        """With batches and dictionaries to suit a file that starts with `sample`."""
        width = sum(column.nbytes / max(len(column), 1) for column in sample.values())
        coded = [
            self.paths[field][0]
            for field, column in sample.items()
            if len(self.paths[field]) == 1
            and column.type in (pa.string(), pa.large_string(), pa.binary())
            and 2 * len(column.unique()) < len(column)
        ]
        rows = min(BATCH_ROWS, int(_BATCH_BYTES / max(width, 1)) + 1)
        return replace(self, batch_rows=rows, coded=tuple(coded))


def plan_parquet(
    file: InputFile, selection: Selection, options: ReadOptions, pieces: int
) -> tuple[tuple[str, ...], list[ParquetSplit], list[str]]:
    """The names of the keys, at most `pieces` splits, and notes for the user."""
    with _opened(file) as parquet:
        known = list(_paths(parquet.schema_arrow, ()))
        rows = _row_edges(parquet)
    names = [".".join(path) for path, _ in known]
    paths: dict[str, _Path] = {}

    def find(name: str) -> str | None:
        path = _find_path(name, known)
        if path is not None:
            paths[name] = path
        return None if path is None else name

    keys, parts = resolve(selection, names, file.name, find)
    converter = replace(Converter.of(replace(selection, keys=keys), parts, options), mends=False)
    wanted = {part: paths[part] for part in all_parts(parts)}
    count = len(rows) - 1
    whole = ParquetSplit(file, wanted, converter, range(count), file.size)
    with closing(whole.batches()) as batches:
        first = next(batches, None)
    if first is None:
        return keys, [], []
    converter, notes = converter.fitted(first[0], file.name)
    whole = replace(whole.tuned(first[0]), converter=converter)

    cuts = {0, count, *(bisect_left(rows, rows[-1] * piece / pieces) for piece in range(1, pieces))}
    ends = [file.size * row // max(rows[-1], 1) for row in rows]
    splits = [
        replace(whole, groups=range(start, stop), size=ends[stop] - ends[start])
        for start, stop in pairwise(sorted(cuts))
    ]
    return keys, splits, notes


def _row_edges(parquet: pq.ParquetFile) -> list[int]:
    groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
    edges = [0, *accumulate(group.num_rows for group in groups)]
    if edges != sorted(edges) or edges[-1] != parquet.metadata.num_rows:
        raise OSError("the counts of rows in its footer do not add up")
    return edges


@contextmanager
def _opened(file: InputFile, coded: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    with file.open() as stored:
        try:
            with pq.ParquetFile(
                stored if is_url(file.path) else pa.OSFile(file.path),
                buffer_size=4 << 20,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
                read_dictionary=list(coded),
            ) as parquet:
                yield parquet
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise DataError(
                f"{file.name} is cut off, corrupt or not Parquet ({str(error).strip()[:200]!r}); "
                "fetch it again, or wait until it is fully written"
            ) from None


def _paths(fields: Sequence[pa.Field], above: _Path) -> Iterator[tuple[_Path, pa.DataType]]:
    for field in fields:
        yield (*above, field.name), field.type
        if pa.types.is_struct(field.type):
            yield from _paths(list(field.type), (*above, field.name))


def _find_path(name: str, known: list[tuple[_Path, pa.DataType]]) -> _Path | None:
    """A column of exactly that name; else a struct's field, a map's key or a list's index."""
    columns = [path[0] for path, _ in known if len(path) == 1]
    names = [".".join(path) for path, _ in known]
    if name in columns:
        find_field(name, columns)  # refuses a name that two columns have
        return (name,)
    if (found := find_field(name, names)) is not None:
        return known[names.index(found)][0]
    for dotted, (path, kind) in zip(names, known, strict=True):
        step = name.removeprefix(dotted + ".")
        if step != name and (
            _is_text_map(kind) or (_is_list(kind) and step.isdecimal() and len(step) < 9)
        ):
            return (*path, step)
    return None


def _stored_names(parquet: pq.ParquetFile, paths: dict[str, _Path]) -> list[str]:
    """The least that must be read: each path as far as it goes through structs."""
    known = {path for path, _ in _paths(parquet.schema_arrow, ())}
    return sorted({".".join(path if path in known else path[:-1]) for path in paths.values()})


def _descend(column: pa.Array, steps: _Path) -> pa.Array:
    for step in steps:
        if pa.types.is_struct(column.type):
            column = pc.struct_field(column, [step])
        elif pa.types.is_map(column.type):
            column = pc.map_lookup(column, pa.scalar(step, column.type.key_type), "last")
        else:
            column = pc.list_slice(column, int(step), int(step) + 1, return_fixed_size_list=True)
            column = pc.list_element(column, 0)
    return column


def _is_text_map(kind: pa.DataType) -> bool:
    return pa.types.is_map(kind) and kind.key_type in (pa.string(), pa.large_string())


def _is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind)


def _record(columns: dict[str, pa.Array], row: int) -> bytes:
    """The wanted fields of a row, as JSON."""
    return encode_key({field: _value(column[row]) for field, column in columns.items()})


def _value(cell: pa.Scalar) -> Any:
    try:
        return cell.as_py()
    except (ValueError, OverflowError):  # a time that Python cannot hold
        return repr(cell.value)
