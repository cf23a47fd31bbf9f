"""From the elements of a user's PCollection to batches of keys.

An element is one key, or a batch of them: a list, a numpy or Arrow array, or an Arrow table of one
column. With `weighted`, it is (key, weight), (keys, weights), a list of pairs, or a table of two
columns. Unweighted, a tuple is one compound key.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from entrobeam.sketches.errors import KeyTypeError
from entrobeam.sketches.events.batch import KeyBatch

BUFFERED_ELEMENTS = 16384

_TABLES = (pa.Table, pa.RecordBatch)
_BATCHES = (list, np.ndarray, pa.Array, pa.ChunkedArray, *_TABLES)


def is_batch(element: Any, weighted: bool) -> bool:
    if weighted and isinstance(element, tuple | list) and len(element) == 2:
        return isinstance(element[1], (tuple, *_BATCHES))  # else one key and its weight
    return isinstance(element, _BATCHES)


def to_batch(batch: Any, weighted: bool, seed: int, text: bool) -> KeyBatch:
    """Hash a batch element, or a list of single elements."""
    if isinstance(batch, _TABLES):
        if batch.num_columns != 1 + weighted:
            wanted = "its key and weight columns" if weighted else "its key column"
            raise KeyTypeError(
                f"got a table of {', '.join(batch.column_names)}; select just {wanted} first"
            )
        return KeyBatch.of(batch[0], batch[1] if weighted else None, seed, text)
    if not weighted:
        return KeyBatch.of(batch, None, seed, text)
    if isinstance(batch, tuple):
        keys, weights = batch
    elif all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in batch):
        keys, weights = [pair[0] for pair in batch], [pair[1] for pair in batch]
    else:
        raise KeyTypeError("with weighted=True each element must be a (key, weight) pair")
    return KeyBatch.of(keys, weights, seed, text)
