"""The tiered sketch: the paper's resolutions (4.3), with the large keys (Appendix B) of each.

It is exact up to `capacity` distinct keys, and its results then never depend on order. Past that
it holds about capacity * log4(distinct / capacity) entries, its estimates are unbiased, and their
error falls at least as 1 / sqrt(capacity); order moves them only within that error.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pyarrow as pa

from entrobeam.sketches import native
from entrobeam.sketches.arrays import Counts, Hashes, Indices, keep_freed_memory, locate
from entrobeam.sketches.base import MergeableSketch, check_whole
from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.events.batch import KeyBatch, missing_hash
from entrobeam.sketches.measures import JS, Measure, find_measure
from entrobeam.sketches.native.columns import contiguous
from entrobeam.sketches.results import (
    DEFAULT_CONFIDENCE,
    Difference,
    Estimate,
    KeyCount,
    Mover,
    Summary,
    normal_quantile,
)
from entrobeam.sketches.storage.wire import Reader, Writer, corrupt
from entrobeam.sketches.tiered import names, readouts
from entrobeam.sketches.tiered.comparison import Comparison
from entrobeam.sketches.tiered.ladder import Ladder
from entrobeam.sketches.tiered.tier import EMPTY, MAX_TIERS, Tier, merge_tiers, tiers_of_batch

DEFAULT_CAPACITY = 16384
MIN_CAPACITY = 16
MAX_CAPACITY = 2**40

# Every cut to size loses a little. So tables may grow this many times larger until the sketch is
# read or stored, which halves the error of a long run.
_SLACK = 4
_BATCH_OVERHEAD = 512  # bytes
_LONG_BATCH = 2**16  # rows
_MOST_ROWS = 2**30  # No more are counted at once, as the kernel numbers rows in 32 bits.


class TieredSketch(MergeableSketch):
    """Entropy, distinct count, top keys and every bounded divergence, from one pass.

    With `keep_text=False` no key's text is kept, and results name keys by their hashes. Sketches
    of different capacities merge, to the smaller capacity.

    >>> a, b = TieredSketch(), TieredSketch()
    >>> a.update(["x", "y", "z"], weights=[2, 1, 1])
    >>> a.entropy()
    Estimate(value=1.5, lower=1.5, upper=1.5, exact=True)
    >>> b.update(["w"])
    >>> a.divergence(b, "l1").value
    2.0
    """

    family = "tiered"

    def __init__(
        self, capacity: int = DEFAULT_CAPACITY, seed: int = 0, keep_text: bool = True
    ) -> None:
        super().__init__(seed)
        self.capacity = check_whole("capacity", capacity, MIN_CAPACITY, MAX_CAPACITY)
        self.keep_text = bool(keep_text)
        self._tiers: tuple[Tier, ...] = (EMPTY,)
        self._names = names.NO_NAMES  # beside the entries of tier 0
        self._buffer: list[KeyBatch] = []
        self._buffered_bytes = 0

    @property
    def exact(self) -> bool:
        """Whether every key is still counted exactly."""
        return len(self._settled()) == 1

    def update(self, keys: Any, weights: Any = None) -> None:
        self.add(KeyBatch.unordered(keys, weights, self.seed, self.keep_text))

    def compact(self) -> None:
        self._flush()
        for tier in self._tiers:  # Every readout comes here, and a loop costs the least.
            if len(tier.hashes) > self.capacity:
                self._take_in(
                    (EMPTY,), names.KeyTexts(EMPTY.hashes, [names.NO_NAMES]), self.capacity
                )
                return

    def copy(self) -> Self:
        twin = object.__new__(type(self))  # a fifth of the cost of copy.copy
        vars(twin).update(vars(self))
        twin._buffer = list(self._buffer)
        return twin

    def holding(self, tier: Tier, text: pa.Array, missing: int) -> Self:
        """A sketch like this empty one with the counts of an exact tier, for use in the package."""
        twin = self.copy()
        twin._tiers, twin._names, twin.events, twin.missing = (tier,), text, tier.mass, missing
        return twin

    def entropy(self, confidence: float = DEFAULT_CONFIDENCE) -> Estimate | None:
        normal_quantile(confidence)
        if not self.events:
            return None
        if self.exact:
            return Estimate.certain(readouts.exact_entropy(self._tiers[0].seen, self.events))
        return readouts.entropy(Ladder(self._tiers), confidence)

    def distinct(self, confidence: float = DEFAULT_CONFIDENCE) -> Estimate:
        if self.exact:
            return Estimate.certain(len(self._tiers[0]))
        return readouts.distinct(Ladder(self._tiers), confidence)

    def top(self, count: int = 10) -> list[KeyCount]:
        """The most frequent keys. Every key with over 1 / capacity of the events is held."""
        hashes, lowers, uppers, _ = self.counts()
        keys = []
        for entry in _heaviest_first(lowers)[: _check_count(count)]:
            lower, upper = int(lowers[entry]), int(uppers[entry])
            name = self.name_of(int(hashes[entry]))
            keys.append(KeyCount(name, lower, lower, upper, lower / self.events))
        return keys

    def summary(self, confidence: float = DEFAULT_CONFIDENCE, top: int = 0) -> Summary:
        listed = tuple(self.top(top)) if top else ()
        if self.exact:
            keys = Estimate.certain(len(self._tiers[0]))
            return Summary(self.events, self.missing, self.entropy(confidence), keys, listed)
        ladder = Ladder(self._tiers)
        estimates = readouts.entropy(ladder, confidence), readouts.distinct(ladder, confidence)
        found = Summary(self.events, self.missing, *estimates, listed)
        if not top:
            return found
        _, lowers, uppers, unlisted = self.counts()
        others = uppers[_heaviest_first(lowers)[top:]]
        return replace(found, unlisted=int(others.max(initial=unlisted)))

    def counts(self) -> tuple[Hashes, Counts, Counts, int]:
        """The listed keys, for use inside the package. The arrays are shared: do not change them.

        Returns tier 0's hashes in rising order, the best lower and upper bounds on the count of
        each, and the most that a key not among them can weigh.
        """
        top, *deeper = self._settled()
        if not deeper:
            return top.hashes, top.seen, top.seen, 0
        ladder = Ladder(self._tiers)
        best, rows = ladder.best_bounds(), ladder.hashes.searchsorted(top.hashes)
        return top.hashes, best.lower[rows], best.upper[rows], best.unlisted

    def sample(self) -> tuple[Hashes, float]:
        """A fair sample of the distinct keys, for use inside the package.

        Returns the sorted hashes of all the keys in the first `fraction` of the range of hashes,
        and that fraction, which is 1 while the sketch is exact. The array is shared.
        """
        tiers = self._settled()
        return tiers[-1].hashes, 4.0 ** (1 - len(tiers))

    def name_of(self, key_hash: int) -> str | None:
        """The text of a key from `counts`, for use inside the package.

        The missing key is None, and a key whose text is not held is `#` and its hash in hex.
        """
        self.compact()
        return _names_in([self], np.array([key_hash], np.uint64))[0]

    def compare(self, other: "TieredSketch") -> Comparison | None:
        """The two sketches aligned, for several readouts. None if either has no events."""
        self.require_compatible(other)
        if not (self.events and other.events):
            return None
        return Comparison(self._settled(), other._settled())

    def divergence(
        self,
        other: "TieredSketch",
        measure: str | Measure = "js",
        confidence: float = DEFAULT_CONFIDENCE,
    ) -> Estimate | None:
        measure, pair = find_measure(measure), self.compare(other)
        return pair.divergence(measure, confidence) if pair else None

    def excess(
        self,
        other: "TieredSketch",
        measure: str | Measure = "js",
        confidence: float = DEFAULT_CONFIDENCE,
    ) -> Estimate | None:
        measure, pair = find_measure(measure), self.compare(other)
        return pair.excess(measure, confidence) if pair else None

    def movers(
        self, other: "TieredSketch", count: int = 10, measure: str | Measure = "js"
    ) -> list[Mover]:
        measure, pair = find_measure(measure), self.compare(other)
        return self.movers_of(other, pair, count, measure) if pair else []

    def difference(
        self,
        other: "TieredSketch",
        measures: Sequence[str | Measure] = ("js",),
        confidence: float = DEFAULT_CONFIDENCE,
        movers: int = 10,
    ) -> Difference:
        return self.difference_of(other, self.compare(other), measures, confidence, movers)

    def difference_of(
        self,
        other: "TieredSketch",
        pair: Comparison | None,
        measures: Sequence[str | Measure] = ("js",),
        confidence: float = DEFAULT_CONFIDENCE,
        movers: int = 10,
    ) -> Difference:
        """`difference`, for a caller inside the package that holds `pair = self.compare(other)`."""
        chosen = [find_measure(measure) for measure in measures]
        totals = self.events, other.events, self.missing, other.missing
        if pair is None:
            return Difference(*totals, {measure.name: None for measure in chosen})
        p_value, effect = pair.test(confidence)
        return Difference(
            *totals,
            {m.name: pair.divergence(m, confidence) for m in chosen},
            {m.name: pair.excess(m, confidence) for m in chosen if m.bounded},
            tuple(self.movers_of(other, pair, movers)),
            readouts.distinct(pair.ladder, confidence),
            p_value=p_value,
            effect=effect,
            commonest=tuple(pair.commonest(movers, partial(_names_in, [self, other]))),
        )

    def movers_of(
        self,
        other: "TieredSketch",
        pair: Comparison,
        count: int,
        measure: Measure = JS,
        each_way: bool = False,
    ) -> list[Mover]:
        """`movers`, for a caller inside the package that holds `pair = self.compare(other)`."""
        if not _check_count(count):
            return []
        return pair.movers(count, measure, partial(_names_in, [self, other]), each_way)

    def _settled(self) -> tuple[Tier, ...]:
        self.compact()
        return self._tiers

    def _add(self, batch: KeyBatch) -> None:
        if not self.keep_text:
            batch = KeyBatch(batch.seed, batch.hashes, batch.weights)
        elif batch.text is None:
            raise UsageError("this batch has no key text; build the sketch with keep_text=False")
        size = batch.hashes.nbytes + _BATCH_OVERHEAD
        text = batch.text.nbytes if batch.text is not None else 0
        # Batches wait until they are worth a pass over the tiers, or their text takes much room.
        if len(batch) < _LONG_BATCH:
            size, room_per_entry = size + text, 32
        else:  # Only a few sketches at a time get long batches, so each may buffer more.
            size, room_per_entry = max(size, text // 2), 48
            keep_freed_memory()
        room = min(2**19 + room_per_entry * sum(map(len, self._tiers)), 8 * _MOST_ROWS)
        if size >= room:
            for start in range(0, len(batch), _MOST_ROWS):
                self._absorb([batch.take(slice(start, start + _MOST_ROWS))])
            return
        self._buffer.append(batch.detached())
        self._buffered_bytes += size
        if self._buffered_bytes >= room:
            self._flush()

    def _flush(self) -> None:
        if self._buffer:
            self._absorb(self._buffer)
            self._buffer, self._buffered_bytes = [], 0

    def _absorb(self, batches: list[KeyBatch]) -> None:
        size = _SLACK * self.capacity
        if native.kernel:
            hashes, counts, rows, left_out = native.kernel.count_hashes(
                [contiguous(batch.hashes) for batch in batches],
                KeyBatch.joined_weights(batches),
                [contiguous(tier.hashes) for tier in self._tiers],
                size,
            )
            named = names.KeyTexts(hashes, [batch.text for batch in batches], rows)
        else:
            batch = KeyBatch.join(batches) if batches[1:] else batches[0]
            (hashes, counts), left_out = batch.counts(), []
            named = names.KeyTexts(batch.hashes, [batch.text])
        self._take_in(tiers_of_batch(hashes, counts, left_out), named, size)

    def _merge(self, other: "TieredSketch") -> None:
        other = other.copy()  # so that folding in its buffer does not change it
        self.capacity = min(self.capacity, other.capacity)
        self.keep_text = self.keep_text and other.keep_text
        other._flush()
        self._take_in(other._tiers, other._named(), _SLACK * self.capacity)

    def _take_in(self, tiers: tuple[Tier, ...], named: names.KeyTexts, size: int) -> None:
        mine = self._named()
        self._tiers = merge_tiers(self._tiers, tiers, size)
        self._names = names.NO_NAMES
        if self.keep_text:
            self._names = names.merge_names(self._tiers[0].hashes, mine, named)

    def _named(self) -> names.KeyTexts:
        return names.KeyTexts(self._tiers[0].hashes, [self._names])

    def require_compatible(self, other: MergeableSketch) -> None:
        if isinstance(other, TieredSketch):  # exact counts are a tiered sketch that never fills
            self._require_same("seed", self.seed, other.seed)
        else:
            super().require_compatible(other)

    def _write(self, out: Writer) -> None:
        out.pack("QBB", self.capacity, self.keep_text, len(self._tiers))
        for tier in self._tiers:
            tier.write(out)
        if self.keep_text:
            names.write_names(out, self._names)

    @classmethod
    def _read(cls, source: Reader, seed: int, events: int) -> Self:
        capacity, keep_text, depth = source.unpack("QBB")
        if not 1 <= depth <= MAX_TIERS or keep_text > 1:
            raise corrupt("its settings are out of range")
        sketch = cls.__new__(cls)
        TieredSketch.__init__(sketch, capacity, seed, keep_text)
        tiers = sketch._tiers = tuple(Tier.read(source, level, capacity) for level in range(depth))
        masses = [tier.mass for tier in tiers]
        exact = [not tier.decrement for tier in tiers]
        if masses != [events, *sorted(masses[1:], reverse=True)] or events < max(masses):
            raise corrupt("the weights of its tiers do not add up")
        if exact != [False] * (depth - 1) + [True]:
            raise corrupt("its last tier, and no other, must be exact")
        if keep_text:
            sketch._names = names.read_names(source, len(tiers[0]))
        return sketch


class ExactCounts(TieredSketch):
    """Every key counted exactly, in memory that grows with them. It also gives kl, chi2 and psi."""

    family = "exact"

    def __init__(self, seed: int = 0, keep_text: bool = True) -> None:
        super().__init__(MAX_CAPACITY, seed, keep_text)

    def _merge(self, other: TieredSketch) -> None:
        self._require_same("method", self.family, other.family)
        super()._merge(other)


def _names_in(sketches: Sequence[TieredSketch], hashes: Hashes) -> list[str | None]:
    keys = hashes.tolist()
    named: dict[int, str | None] = {missing_hash(sketches[0].seed): None}
    for sketch in sketches:
        if sketch.keep_text:
            entries, found = locate(sketch._tiers[0].hashes, hashes)
            for key, entry in compress(zip(keys, entries.tolist(), strict=True), found.tolist()):
                if key not in named:
                    named[key] = names.show_name(sketch._names[entry].as_py())
    return [named.get(key, f"#{key:016x}") for key in keys]


def _heaviest_first(counts: Counts) -> Indices:
    return (~counts).argsort(kind="stable")


def _check_count(count: int) -> int:
    return check_whole("the number of keys", count, 0, MAX_CAPACITY)
