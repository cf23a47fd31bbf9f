"""How a value becomes a key.

A key is bytes. Text is its UTF-8; an integer, or a float that is whole, is its decimal text; so
CSV `404`, JSON `404` and Parquet 404 are one key. Null, NaN and empty are all the missing key,
whose bytes are empty.
"""

import datetime
import decimal
import json
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from entrobeam.sketches.errors import KeyTypeError

MISSING = b""

_TEXT = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary()}
_BYTES = (pa.binary(), pa.large_binary())


def encode_key(value: Any) -> bytes:
    """The bytes of one key."""
    if isinstance(value, str):
        return value.encode("utf-8", "surrogatepass")
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if value is None:
        return MISSING
    if isinstance(value, bool | np.bool_):
        return b"true" if value else b"false"
    if isinstance(value, int | np.integer):
        return b"%d" % int(value)
    if isinstance(value, float | np.floating | decimal.Decimal):
        return _encode_fraction(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().encode()
    if isinstance(value, datetime.timedelta | uuid.UUID):
        return str(value).encode()
    if isinstance(value, list | tuple | dict):
        return encode_key(
            json.dumps(
                value, separators=(",", ":"), sort_keys=True, ensure_ascii=False, default=_as_text
            )
        )
    raise KeyTypeError(
        f"a {type(value).__name__} cannot be a key; map it to text, bytes or a number first"
    )


def encode_keys(keys: Any) -> pa.Array:
    """A batch of keys as a binary array with no nulls, or as a dictionary array over one."""
    if isinstance(keys, pa.ChunkedArray):
        keys = _join_chunks(keys)
    if isinstance(keys, pa.Array):
        return _encode_arrow(keys)
    if isinstance(keys, str | bytes | bytearray) or not isinstance(keys, Iterable):
        raise KeyTypeError(
            f"expected a batch of keys, got one {type(keys).__name__}; wrap it in a list: [key]"
        )
    if isinstance(keys, Mapping):
        raise KeyTypeError("a mapping is not a batch; pass list(counts), list(counts.values())")
    if hasattr(keys, "dtype") and not isinstance(keys, np.ndarray):  # a pandas or Polars column
        return encode_keys(_from_column(keys))
    if isinstance(keys, np.ndarray):
        if keys.ndim != 1:
            raise KeyTypeError(f"expected one dimension of keys, got {keys.ndim}; use ravel()")
        if keys.dtype.kind in "iufbM":
            return _encode_arrow(pa.array(keys))
        keys = keys.tolist()
    return _encode_objects(keys if isinstance(keys, list) else list(keys))


def decode_key(key: bytes) -> str | None:
    """A key as text, with bytes that are not UTF-8 escaped. The missing key is None."""
    return key.decode("utf-8", "backslashreplace") if key else None


def plain(keys: pa.Array) -> pa.Array:
    """Encoded keys without their dictionary."""
    return keys.dictionary_decode() if isinstance(keys, pa.DictionaryArray) else keys


def _as_text(value: Any) -> str | None:
    return decode_key(encode_key(value))


def _encode_fraction(value: float | np.floating | decimal.Decimal) -> bytes:
    if value != value:
        return MISSING
    if abs(value) != float("inf") and value == int(value):
        return b"%d" % int(value)
    return repr(float(str(value))).encode() if float(str(value)) == value else _digits(value)


def _digits(value: float | np.floating | decimal.Decimal) -> bytes:
    """The digits of a decimal, or of a float narrower than Python's."""
    return (f"{value:f}".rstrip("0") if isinstance(value, decimal.Decimal) else str(value)).encode()


def _from_column(column: Any) -> Any:
    try:
        return pa.array(column)
    except (pa.ArrowException, OverflowError):  # mixed types
        return list(column)


def _join_chunks(column: pa.ChunkedArray) -> pa.Array:
    if column.num_chunks == 1:
        return column.chunk(0)
    chunks = [plain(_encode_arrow(chunk)).cast(pa.large_binary()) for chunk in column.chunks]
    return pa.concat_arrays(chunks) if chunks else pa.array([], pa.binary())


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
        return _with_dictionary(keys.indices, plain(_encode_arrow(keys.dictionary)))
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_string_view(kind):
        return _encode_arrow(keys.cast(pa.large_string()))
    if pa.types.is_nested(kind) or pa.types.is_null(kind) or isinstance(kind, pa.BaseExtensionType):
        return _encode_objects(keys.to_pylist())
    if pa.types.is_float16(kind):
        keys = keys.cast(pa.float32())
    distinct = keys.dictionary_encode()  # the rest pass through Python, each value once
    return _with_dictionary(distinct.indices, _encode_objects(_scalars(distinct.dictionary)))


def _scalars(values: pa.Array) -> list[Any]:
    kind = values.type
    if pa.types.is_floating(kind):
        return list(values.to_numpy())  # numpy's scalars keep their width, and so their digits
    if getattr(kind, "unit", None) == "ns":  # Python's times stop at microseconds
        return [_nanosecond_scalar(value) for value in values]
    return values.to_pylist()


def _nanosecond_scalar(value: pa.Scalar) -> Any:
    kind = value.type
    if value.value % 1000:
        return value.cast(pa.string()).as_py().replace(" ", "T")
    if pa.types.is_timestamp(kind):
        return value.cast(pa.timestamp("us", kind.tz)).as_py()
    return value.cast(pa.time64("us") if pa.types.is_time(kind) else pa.duration("us")).as_py()


def _with_dictionary(indices: pa.Array, dictionary: pa.Array) -> pa.Array:
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(dictionary))
        dictionary = pa.concat_arrays([dictionary, pa.array([MISSING], dictionary.type)])
    return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)
