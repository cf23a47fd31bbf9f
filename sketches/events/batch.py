"""A batch of events, hashed once: what every sketch takes in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import mmh3
import numpy as np
import pyarrow as pa

from entrobeam.sketches import native
from entrobeam.sketches.arrays import Counts, Hashes, Indices, count_hashes, exact_sum
from entrobeam.sketches.events.keys import MISSING, encode_keys, plain
from entrobeam.sketches.events.murmur import hash_keys
from entrobeam.sketches.events.weights import check_total, encode_weights
from entrobeam.sketches.native.columns import contiguous


@lru_cache(maxsize=16)
def missing_hash(seed: int) -> int:
    return mmh3.hash64(MISSING, seed, signed=False)[0]


@dataclass(frozen=True, eq=False)
class KeyBatch:
    """One row for each event: its key's hash, its weight and, where wanted, its key's bytes.

    `weights` is None where all are 1. Rows of weight 0 count for nothing, and sketches never see
    them. `dropped` is the weight of the missing keys that were taken out of the batch.
    """

    seed: int
    hashes: Hashes
    weights: Counts | None = None
    text: pa.Array | None = None
    dropped: int = 0

    @classmethod
    def of(cls, keys: Any, weights: Any = None, seed: int = 0, text: bool = True) -> "KeyBatch":
        """Encode and hash a list, an array, a column, or a table of one column."""
        encoded = encode_keys(keys)
        if isinstance(encoded, pa.DictionaryArray) and len(encoded.dictionary) <= len(encoded):
            hashes = hash_keys(encoded.dictionary, seed).take(encoded.indices.to_numpy())
        else:
            encoded = plain(encoded)
            hashes = hash_keys(encoded, seed)
        if weights is not None:
            weights = encode_weights(weights, len(hashes))
        return cls(seed, hashes, weights, encoded if text else None)

    @classmethod
    def unordered(
        cls, keys: Any, weights: Any = None, seed: int = 0, text: bool = True
    ) -> "KeyBatch":
        """As `of`, where neither the rows nor their order matter, but only each key's weight.

        A column that is coded by a small dictionary becomes a row for each entry of that.
        """
        encoded = encode_keys(keys)
        coded = isinstance(encoded, pa.DictionaryArray) and weights is None
        # With fewer than two rows to an entry, weights would cost more than they save.
        if coded and 0 < 2 * len(encoded.dictionary) <= len(encoded):
            batch = cls.of(encoded.dictionary, None, seed, text)
            return replace(batch, weights=_count_codes(encoded)).without_zeros()
        return cls.of(encoded, weights, seed, text)

    @classmethod
    def join(cls, batches: Sequence["KeyBatch"]) -> "KeyBatch":
        """A copy of the rows of one or more batches, in order."""
        weights, keys = cls.joined_weights(batches), None
        if all(batch.text is not None for batch in batches):
            keys = pa.concat_arrays([plain(b.text).cast(pa.large_binary()) for b in batches])
        hashes = np.concatenate([batch.hashes for batch in batches])
        return cls(batches[0].seed, hashes, weights, keys, sum(b.dropped for b in batches))

    @staticmethod
    def joined_weights(batches: Sequence["KeyBatch"]) -> Counts | None:
        if all(batch.weights is None for batch in batches):
            return None
        return np.concatenate([batch.row_weights() for batch in batches])

    def __len__(self) -> int:
        return len(self.hashes)

    @property
    def events(self) -> int:
        """The total weight."""
        return len(self) if self.weights is None else check_total(exact_sum(self.weights))

    @property
    def missing(self) -> int:
        """The weight of the missing key, whether it is counted or was dropped."""
        rows = self.hashes == missing_hash(self.seed)
        kept = np.count_nonzero(rows) if self.weights is None else exact_sum(self.weights[rows])
        return self.dropped + int(kept)

    def row_weights(self) -> Counts:
        return np.ones(len(self), dtype=np.uint64) if self.weights is None else self.weights

    def counts(self) -> tuple[Hashes, Counts]:
        """The distinct hashes in rising order, and the total weight of each."""
        return count_hashes(self.hashes, self.weights)

    def take(self, rows: Indices | slice) -> "KeyBatch":
        """Some of the rows. `dropped` belongs to none of them, and is not carried over."""
        text = self.text
        if text is not None:
            text = text[rows] if isinstance(rows, slice) else text.take(rows)
        weights = None if self.weights is None else self.weights[rows]
        return KeyBatch(self.seed, self.hashes[rows], weights, text)

    def detached(self) -> "KeyBatch":
        """The same rows, fit to be kept: they pin no larger array, and share none with a caller."""
        text = None if self.text is None else pa.concat_arrays([plain(self.text)])
        weights = None if self.weights is None else self.weights.copy()
        hashes, whole = self.hashes, self.hashes.base
        if isinstance(whole, np.ndarray) and whole.nbytes > hashes.nbytes:
            hashes = hashes.copy()
        return KeyBatch(self.seed, hashes, weights, text, self.dropped)

    def without_missing(self) -> "KeyBatch":
        rows = (self.hashes != missing_hash(self.seed)).nonzero()[0]
        return self if len(rows) == len(self) else replace(self.take(rows), dropped=self.missing)

    def without_zeros(self) -> "KeyBatch":
        if self.weights is None or self.weights.all():
            return self
        return replace(self.take(self.weights.nonzero()[0]), dropped=self.dropped)


def _count_codes(keys: pa.DictionaryArray) -> Counts:
    """How many rows have each entry of the dictionary."""
    codes, size = keys.indices.to_numpy(), len(keys.dictionary)
    if native.kernel and codes.dtype == np.int32:
        return native.kernel.count_codes(contiguous(codes), size)
    return np.bincount(codes.astype(np.intp), minlength=size).astype(np.uint64)
