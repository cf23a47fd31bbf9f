"""How a batch of values becomes keys: what `encode_key` gives for each, but a column at a time."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from entrobeam.sketches.errors import KeyTypeError
from entrobeam.sketches.events.columns import as_column, column_values, is_columnar
from entrobeam.sketches.events.values import MISSING, encode_key

__all__ = ["MISSING", "decode_key", "encode_key", "encode_keys", "plain"]

_TEXT = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary()}
_BYTES = (pa.binary(), pa.large_binary())


def encode_keys(keys: Any) -> pa.Array:
    """A batch of keys as a binary array with no nulls, or as a dictionary array over one."""
    if is_columnar(keys):
        keys = as_column(keys, "its key column")
    if isinstance(keys, pa.ChunkedArray):
        keys = _join_chunks(keys)
    if isinstance(keys, pa.Array):
        return _encode_arrow(keys)
    if isinstance(keys, np.ndarray):
        return _encode_numpy(keys)
    if isinstance(keys, str | bytes | bytearray) or not isinstance(keys, Iterable):
        raise KeyTypeError(
            f"expected a batch of keys, got one {type(keys).__name__}; wrap it in a list: [key]"
        )
    if isinstance(keys, Mapping):
        raise KeyTypeError("a mapping is not a batch; pass list(counts), list(counts.values())")
    return _encode_objects(keys if isinstance(keys, list) else list(keys))


def decode_key(key: bytes) -> str | None:
    """A key as text, with bytes that are not UTF-8 escaped. The missing key is None."""
    return key.decode("utf-8", "backslashreplace") if key else None


def plain(keys: pa.Array) -> pa.Array:
    """Encoded keys without their dictionary."""
    return keys.dictionary_decode() if isinstance(keys, pa.DictionaryArray) else keys


def _join_chunks(column: pa.ChunkedArray) -> pa.Array:
    if column.num_chunks == 1:
        return column.chunk(0)
    chunks = [plain(_encode_arrow(chunk)).cast(pa.large_binary()) for chunk in column.chunks]
    return pa.concat_arrays(chunks) if chunks else pa.array([], pa.binary())


def _encode_numpy(keys: np.ndarray) -> pa.Array:
    if keys.ndim != 1:
        raise KeyTypeError(f"expected one dimension of keys, got {keys.ndim}; use ravel()")
    kind = keys.dtype.kind
    if kind in "iufb" and keys.itemsize <= 8:
        return _encode_arrow(pa.array(keys.astype(keys.dtype.newbyteorder("="), copy=False)))
    if kind in "Mm" and not np.ma.isMaskedArray(keys):  # Arrow lacks most of numpy's units
        distinct, rows = np.unique(keys, return_inverse=True)
        return _with_dictionary(pa.array(rows), _encode_objects(list(distinct)))
    return _encode_objects(keys.tolist() if kind in "OSTU" else list(keys))


def _encode_objects(keys: list[Any]) -> pa.Array:
    kinds = set(map(type, keys)) - {type(None)}
    try:
        if kinds <= {str, bytes}:
            return _encode_arrow(pa.array(keys, pa.large_binary()))
        if kinds == {int}:
            return _encode_arrow(pa.array(keys, pa.int64()))
    except (UnicodeError, OverflowError, pa.ArrowInvalid):
        pass  # lone surrogates or very large integers: one at a time, below
    return pa.array([encode_key(key) for key in keys], pa.large_binary())


def _encode_arrow(keys: pa.Array) -> pa.Array:
    kind = keys.type
    if kind in _BYTES:
        return keys.fill_null(MISSING) if keys.null_count else keys
    if kind in _TEXT:
        return _encode_arrow(keys.view(_TEXT[kind]))
    if pa.types.is_dictionary(kind):
        if kind.value_type in _BYTES and not (keys.null_count or keys.dictionary.null_count):
            return keys
        return _with_dictionary(keys.indices, plain(_encode_arrow(keys.dictionary)))
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return _encode_arrow(keys.cast(pa.large_string()))
    if kind in (pa.string_view(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind):
        return _encode_arrow(keys.cast(pa.large_binary()))
    if pa.types.is_run_end_encoded(kind):
        from pyarrow.compute import run_end_decode

        return _encode_arrow(run_end_decode(keys))
    if pa.types.is_nested(kind) or pa.types.is_null(kind) or isinstance(kind, pa.BaseExtensionType):
        return _encode_objects(column_values(keys))
    # The rest pass through Python, each value once. Arrow can number any of them as raw bytes.
    distinct = keys.view(pa.binary(kind.byte_width)).dictionary_encode()
    values = column_values(distinct.dictionary.view(kind))
    return _with_dictionary(distinct.indices, _encode_objects(values))


def _with_dictionary(indices: pa.Array, dictionary: pa.Array) -> pa.Array:
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(dictionary))
        dictionary = pa.concat_arrays([dictionary, pa.array([MISSING], dictionary.type)])
    return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)
