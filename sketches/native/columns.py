"""Arrow's binary arrays, to and from the pairs of numpy arrays that the kernel takes."""

import numpy as np
import pyarrow as pa

Buffers = tuple[np.ndarray, np.ndarray]  # the offsets, and the bytes

_NO_OFFSETS = np.zeros(1, np.int32)


def to_buffers(values: pa.Array) -> Buffers:
    """Views of a `binary` or `large_binary` array that has no nulls."""
    _, offsets, data = values.buffers()
    codes = np.frombuffer(data or b"", np.uint8)
    if not len(values):  # an empty array need not have any offsets
        return _NO_OFFSETS, codes
    width = 8 if pa.types.is_large_binary(values.type) else 4
    view = np.frombuffer(offsets, f"i{width}", len(values) + 1, width * values.offset)
    return contiguous(view), codes


def from_buffers(buffers: Buffers) -> pa.Array:
    offsets, data = buffers
    kind = pa.large_binary() if offsets.itemsize == 8 else pa.binary()
    parts = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind, len(offsets) - 1, parts)


def contiguous(values: np.ndarray) -> np.ndarray:
    """The array, or a copy of it if it is strided or lies at an odd address."""
    flags = values.flags
    return values if flags.c_contiguous and flags.aligned else values.copy()
