"""Reads the wanted columns of a Parquet file, some row groups at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from entrobeam.pipelines.files import is_url
from entrobeam.pipelines.reading.columns import Converter
from entrobeam.pipelines.reading.fields import all_parts, find_field, resolve
from entrobeam.pipelines.reading.inputs import InputFile
from entrobeam.pipelines.reading.rows import ReadOptions, Reject, Rows, Selection
from entrobeam.sketches.errors import DataError
from entrobeam.sketches.keys import encode_key

BATCH_ROWS = 1 << 18

_BATCH_BYTES = 16 << 20
_SAMPLE_ROWS = 2000
_REPEATS = 4  # bytes a row: a text column stored in fewer has few values, and stays a dictionary

_Path = tuple[str, ...]


@dataclass(frozen=True)
class ParquetSplit:
    file: InputFile
    paths: dict[str, _Path]  # field -> its column, and the steps into it
    converter: Converter
    groups: range
    size: int

    def read(self) -> Iterator[Rows]:
        with _opened(self.file) as parquet:
            groups = parquet.metadata
            row = sum(groups.row_group(index).num_rows for index in range(self.groups.start))
            left = sum(groups.row_group(index).num_rows for index in self.groups)
        unreported = self.size
        for columns in self.batches(BATCH_ROWS):
            rows, faults, _ = self.converter.convert(columns, {})
            rejects = [
                Reject(self.file.name, f"row {row + index + 1}", reason, _record(columns, index))
                for index, reason in faults.items()
            ]
            count = len(rows) + len(rejects)
            share = unreported * count // max(left, count, 1)
            yield replace(rows, rejects=rejects, bytes_read=share)
            row, left, unreported = row + count, left - count, unreported - share

    def batches(self, most: int) -> Iterator[dict[str, pa.Array]]:
        with _opened(self.file) as parquet:
            metadata = parquet.metadata
            stored = _stored_names(parquet, self.paths)
            sizes = _bytes_a_row(metadata, self.groups, stored)
            coded = [name for name in stored if name in parquet.schema_arrow.names]
            coded = [name for name in coded if sizes.get(name, _REPEATS) < _REPEATS]
        most = max(1, min(most, int(_BATCH_BYTES / max(sum(sizes.values()), 1))))
        with _opened(self.file, metadata=metadata, read_dictionary=coded) as parquet:
            for group in self.groups:  # one at a time, as each has its own dictionaries
                for batch in parquet.iter_batches(most, [group], stored, use_threads=False):
                    yield {
                        field: _descend(batch.column(path[0]), path[1:])
                        for field, path in self.paths.items()
                    }


def plan_parquet(
    file: InputFile, selection: Selection, options: ReadOptions, pieces: int
) -> tuple[tuple[str, ...], list[ParquetSplit], list[str]]:
    """The names of the keys, at most `pieces` splits, and notes for the user."""
    with _opened(file) as parquet:
        known = list(_paths(parquet.schema_arrow, ()))
        count = parquet.metadata.num_row_groups
        rows = np.cumsum([0, *(parquet.metadata.row_group(n).num_rows for n in range(count))])
    names = [".".join(path) for path, _ in known]
    paths: dict[str, _Path] = {}

    def find(name: str) -> str | None:
        path = _find_path(name, known)
        if path is not None:
            paths[name] = path
        return None if path is None else name

    keys, parts = resolve(selection, names, file.name, find)
    converter = replace(Converter.of(replace(selection, keys=keys), parts, options), mends=False)
    whole = ParquetSplit(
        file, {part: paths[part] for part in all_parts(parts)}, converter, range(count), file.size
    )
    if not rows[-1]:
        return keys, [], []
    notes: list[str] = []
    if selection.time is not None:
        converter, notes = converter.fitted(next(whole.batches(_SAMPLE_ROWS)), file.name)

    cuts = sorted({0, count, *rows.searchsorted(np.arange(1, pieces) * rows[-1] / pieces).tolist()})
    edges = [file.size * int(rows[cut]) // int(rows[-1]) for cut in cuts]
    splits = [
        replace(
            whole, converter=converter, groups=range(*cuts[n : n + 2]), size=edges[n + 1] - edges[n]
        )
        for n in range(len(cuts) - 1)
    ]
    return keys, splits, notes


@contextmanager
def _opened(file: InputFile, **settings: Any) -> Iterator[pq.ParquetFile]:
    with file.open() as stored:
        try:
            with pq.ParquetFile(
                stored if is_url(file.path) else pa.OSFile(file.path),
                buffer_size=4 << 20,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
                **settings,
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


def _bytes_a_row(metadata: pq.FileMetaData, groups: range, stored: list[str]) -> dict[str, float]:
    group = max((metadata.row_group(index) for index in groups), key=lambda group: group.num_rows)
    chunks = (group.column(index) for index in range(group.num_columns))
    return {
        chunk.path_in_schema: chunk.total_uncompressed_size / max(group.num_rows, 1)
        for chunk in chunks
        if any(f"{chunk.path_in_schema}.".startswith(name + ".") for name in stored)
    }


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
