"""One tier: a Misra-Gries table over a range of hashes.

Range l holds the keys with hash < 2^64 / 4^l. For every key in the range, with true count f,

    seen <= f <= counter + decrement      (seen = counter = 0 for a key not in the table)

and decrement <= mass / (capacity + 1). What a tier keeps never depends on the finer bits of a hash:
every estimate's lack of bias rests on that.
"""

from dataclasses import dataclass

import numpy as np

from entrobeam.sketches import native
from entrobeam.sketches.arrays import Counts, Hashes, exact_sum, locate
from entrobeam.sketches.native.columns import contiguous
from entrobeam.sketches.storage.wire import Reader, Writer, corrupt

MAX_TIERS = 32

Entries = tuple[Hashes, Counts, Counts]


def range_end(hashes: Hashes, level: int) -> int:
    """How many of the sorted hashes lie in a range."""
    return int(hashes.searchsorted(np.uint64(2**64 // 4**level - 1), side="right"))


@dataclass(frozen=True, eq=False)
class Tier:
    """Entries sorted by hash. Nothing changes its arrays, so sketches may share them."""

    hashes: Hashes
    seen: Counts  # c: the weight seen since the key last entered
    counters: Counts  # g
    decrement: int  # d
    mass: int  # M: the exact weight of the whole range

    @classmethod
    def exact(cls, hashes: Hashes, counts: Counts) -> "Tier":
        return cls(hashes, counts, counts, 0, int(counts.sum()))

    def __len__(self) -> int:
        return len(self.hashes)

    @property
    def entries(self) -> Entries:
        """For the kernel. Arrays that Dask has unpickled may lie at odd addresses."""
        return contiguous(self.hashes), contiguous(self.seen), contiguous(self.counters)

    def narrowed(self, level: int) -> "Tier":
        """The part of an exact tier that lies in a deeper range."""
        end = range_end(self.hashes, level)
        return Tier.exact(self.hashes[:end].copy(), self.seen[:end].copy())  # a view pins the rest

    def merged(self, other: "Tier", capacity: int) -> "Tier":
        small, large = (self, other) if len(self) <= len(other) else (other, self)
        if not small.mass and len(large) <= capacity:
            return large
        if native.kernel:
            entries, cut = native.kernel.merge_entries(small.entries, large.entries, capacity)
        else:
            entries, cut = large._merged_entries(small, capacity)
        hashes, seen, counters = entries
        decrement = self.decrement + other.decrement + cut
        return Tier(hashes, seen, counters, decrement, self.mass + other.mass)

    def _merged_entries(self, small: "Tier", capacity: int) -> tuple[Entries, int]:
        # The smaller table is looked up in the larger, and only the survivors are sorted.
        hashes, seen, counters = self.entries
        if len(small):
            positions, shared = locate(hashes, small.hashes)
            alone, shared_rows = (~shared).nonzero()[0], shared.nonzero()[0]
            positions = positions[shared_rows]
            hashes = np.concatenate([hashes, small.hashes[alone]])
            seen = np.concatenate([seen, small.seen[alone]])
            counters = np.concatenate([counters, small.counters[alone]])
            seen[positions] += small.seen[shared_rows]
            counters[positions] += small.counters[shared_rows]
        cut = 0
        if len(hashes) > capacity:
            cut = _nth_largest(counters, capacity + 1)
            kept = (counters > cut).nonzero()[0]
            hashes, seen, counters = hashes[kept], seen[kept], counters[kept] - np.uint64(cut)
        if len(small):
            order = hashes.argsort(kind="stable")  # two sorted runs
            hashes, seen, counters = hashes[order], seen[order], counters[order]
        return (hashes, seen, counters), cut

    def write(self, out: Writer) -> None:
        out.pack("QQQ", self.mass, self.decrement, len(self))
        out.array(self.hashes, "<u8")
        out.column(self.counters)
        out.column(self.seen - self.counters)

    @classmethod
    def read(cls, source: Reader, level: int, capacity: int) -> "Tier":
        mass, decrement, size = source.unpack("QQQ")
        hashes = source.array(size, "<u8")
        counters, lost = source.column(size), source.column(size)
        beyond = size and int(hashes[-1]) >> (64 - 2 * level)
        if size > capacity or beyond or np.count_nonzero(hashes[1:] <= hashes[:-1]):
            raise corrupt(f"tier {level} has entries that cannot be in it")
        losses = np.count_nonzero(lost)  # far quicker than `any`, on the tiers of small groups
        seen = exact_sum(counters) + (exact_sum(lost) if losses else 0)
        balanced = seen == mass if not decrement else seen <= mass and decrement <= mass // 2
        if not balanced or np.count_nonzero(counters) < size or (losses and lost.max() > decrement):
            raise corrupt(f"the counts of tier {level} do not add up")
        return cls(hashes, counters + lost if losses else counters, counters, decrement, mass)


EMPTY = Tier.exact(np.empty(0, np.uint64), np.empty(0, np.uint64))


def tier_at(tiers: tuple[Tier, ...], level: int) -> Tier:
    """Any tier of a sketch. The last one stored is exact, so deeper ones are filters of it."""
    return tiers[level] if level < len(tiers) else tiers[-1].narrowed(level)


def tiers_of_batch(hashes: Hashes, counts: Counts, left_out: list[int]) -> tuple[Tier, ...]:
    """The exact counts of a batch, fit only for the merge that they were counted for.

    Range l lacks `left_out[l]` keys of weight 1, which that merge would have been sure to cut.
    """
    whole = Tier.exact(hashes, counts)
    if not left_out:
        return (whole,)
    tiers = []
    for level, lacking in enumerate(left_out):
        seen = counts[: range_end(hashes, level)]
        tiers.append(Tier(hashes[: len(seen)], seen, seen, 0, int(seen.sum()) + lacking))
    return (*tiers, whole.narrowed(len(tiers)))


def merge_tiers(a: tuple[Tier, ...], b: tuple[Tier, ...], capacity: int) -> tuple[Tier, ...]:
    """Merge tier by tier, down to the first that comes out exact."""
    merged: list[Tier] = []
    while not merged or merged[-1].decrement:
        level = len(merged)
        merged.append(tier_at(a, level).merged(tier_at(b, level), capacity))
    return tuple(merged)


def _nth_largest(values: Counts, n: int) -> int:
    """Of at least n positive values. It is often tiny, and partition is slow among so many ties."""
    for small in range(1, 9):
        if np.count_nonzero(values > small) < n:
            return small
    return int(np.partition(values, len(values) - n)[len(values) - n])
