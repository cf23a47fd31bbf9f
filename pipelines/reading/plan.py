"""Decides how each file is read, and cuts the files into splits."""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrobeam.pipelines.reading.inputs import InputFile
from entrobeam.pipelines.reading.rows import ReadOptions, Rows, Selection
from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.keys import encode_keys

_ACCESS = (
    r'^(?P<ip>\S+) \S+ (?P<user>\S+) \[(?P<time>[^]]+)\] "(?P<method>\S+) (?P<path>\S+) '
    r'(?P<protocol>[^"]+)" (?P<status>\d+) (?P<bytes>\S+)(?: "(?P<referrer>[^"]*)" "(?P<agent>[^"]*))?'
)


@dataclass(frozen=True)
class Split:
    file: InputFile
    format: str
    selection: Selection
    size: int


@dataclass(frozen=True)
class Plan:
    keys: tuple[str, ...]
    splits: tuple[Split, ...]
    size: int
    notes: tuple[str, ...] = ()


def plan_reading(
    files: Sequence[InputFile],
    selection: Selection,
    options: ReadOptions,
    split_bytes: int | None = None,
) -> Plan:
    splits = []
    for file in files:
        suffix = file.name.removesuffix(".gz").rpartition(".")[2]
        format = options.format or {"log": "access", "txt": "lines"}.get(suffix, suffix)
        if not selection.keys:
            if format not in ("lines", "words"):
                raise UsageError("name a field with --key")
            selection = Selection((format[:-1],))
        splits.append(Split(file, format, selection, file.size))
    return Plan(selection.keys, tuple(splits), sum(file.size for file in files))


def read_split(split: Split) -> Iterator[Rows]:
    yield to_rows(
        read_table(pa.input_stream(split.file.path).read(), split.format),
        split.selection,
        split.size,
    )


def read_table(data: bytes, format: str) -> pa.Table:
    if format == "parquet":
        import pyarrow.parquet as pq

        return pq.ParquetFile(pa.BufferReader(data)).read()
    if format in ("csv", "tsv"):
        from pyarrow import csv

        delimiter = "," if format == "csv" else "\t"
        names = data[: data.find(b"\n")].decode().strip().split(delimiter)
        return csv.read_csv(
            io.BytesIO(data),
            parse_options=csv.ParseOptions(delimiter=delimiter),
            convert_options=csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    if format == "access":
        return pa.Table.from_struct_array(
            pc.extract_regex(pa.array(data.decode().splitlines()), _ACCESS)
        )
    if format in ("lines", "words"):
        return pa.table({format[:-1]: data.split() if format == "words" else data.splitlines()})
    return pa.Table.from_pylist([json.loads(line) for line in data.splitlines()])


def to_rows(table: pa.Table, selection: Selection, size: int = 0) -> Rows:
    def column(name: str) -> pa.Array:
        if name not in table.column_names:
            raise UsageError(f"no field {name!r}; the fields are {', '.join(table.column_names)}")
        return table[name].combine_chunks()

    def times(values: pa.Array) -> np.ndarray:
        if pa.types.is_string(values.type) and values[0].as_py()[2:3] == "/":
            values = pc.strptime(values, "%d/%b/%Y:%H:%M:%S %z", "us")
        try:
            return (values.cast(pa.float64()).to_numpy() * 1e6).astype(np.int64)
        except pa.ArrowException:
            return values.cast(pa.timestamp("us", "UTC")).cast(pa.int64()).to_numpy()

    return Rows(
        {key: encode_keys(column(key)) for key in selection.keys},
        encode_keys(column(selection.by)) if selection.by else None,
        column(selection.weight).cast(pa.uint64()).to_numpy() if selection.weight else None,
        times(column(selection.time)) if selection.time else None,
        bytes_read=size,
    )
