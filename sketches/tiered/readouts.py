"""Entropy and the distinct count of one stream, each as a sum over its keys."""

import math

import numpy as np

from entrobeam.sketches.arrays import Counts, Floats, exact_sum
from entrobeam.sketches.results import Estimate
from entrobeam.sketches.tiered.ladder import ErrorBounds, Ladder


def exact_entropy(counts: Counts, total: int) -> float:
    return float(np.add.reduce(entropy_terms(counts, float(total)))) / total


def entropy_terms(counts: Counts, totals: float | Floats) -> Floats:
    """The bits that all the events of each key carry."""
    sizes = counts.astype(float)
    return sizes * np.log2(totals / sizes)


def entropy(ladder: Ladder, confidence: float) -> Estimate:
    """H = log2 m - T / m, where T is the sum of f log2 f."""
    levels, best = ladder.streams[0], ladder.best_bounds()
    guesses = [_f_log_f(bounds.lower) for bounds in levels]
    worst = []
    for bounds, guess in zip(levels[:-1], guesses, strict=False):
        unlisted = bounds.unlisted * math.log2(bounds.unlisted)
        worst.append(
            ErrorBounds(0.0, float((_f_log_f(bounds.upper) - guess).max(initial=unlisted)))
        )
    # The weight that is not placed is at one extreme all in keys seen once, at the other in
    # keys as large as they can be.
    least = float(_f_log_f(best.lower).sum())
    most = float(_f_log_f(best.upper).sum()) + best.unplaced * math.log2(best.unlisted)
    total = ladder.estimate(guesses, worst, (least, most), confidence)

    def bits(value: float) -> float:
        return max(math.log2(best.mass) - value / best.mass, 0.0)

    return Estimate(bits(total.value), bits(total.upper), bits(total.lower), total.exact)


def distinct(ladder: Ladder, confidence: float) -> Estimate:
    """The number of keys that are in any of the ladder's streams."""
    guesses = [
        np.any([bounds.lower > 0 for bounds in level], axis=0).astype(float)
        for level in zip(*ladder.streams, strict=True)
    ]
    worst = [ErrorBounds(0.0, 1.0)] * (ladder.depth - 1)
    least = most = len(ladder.hashes)
    for stream in range(len(ladder.streams)):
        best = ladder.best_bounds(stream)
        if best.unlisted:
            outside = best.unplaced - exact_sum(best.upper - best.lower)
            least = max(least, len(ladder.hashes) - (-outside // best.unlisted))
            most += best.unplaced
    return ladder.estimate(guesses, worst, (float(least), float(most)), confidence)


def _f_log_f(counts: Counts) -> Floats:
    if counts.max(initial=0) < len(_SMALL_TERMS):
        return _SMALL_TERMS.take(counts.view(np.int64))
    return _term(counts.astype(float))


def _term(sizes: Floats) -> Floats:
    return np.log2(np.maximum(sizes, 1.0)) * sizes


_SMALL_TERMS = _term(np.arange(4096.0))  # To look one up is several times quicker than a logarithm.
