"""Sampling noise: what a key adds to a divergence when both streams have one source.

A key seen t times in all then falls to the first stream Binomial(t, m_a / (m_a + m_b)) times.
"""

import numpy as np

from entrobeam.sketches.arrays import Floats
from entrobeam.sketches.measures import Measure

_EXACT_SPREAD = 24.0  # up to this standard deviation, every likely split is summed
_NORMAL_STEPS = np.linspace(-6, 6, 97)
_CELLS = 2**18  # of one table of splits, to bound its memory


def noise_moments(
    measure: Measure, totals: Floats, events_a: int, events_b: int
) -> tuple[Floats, Floats]:
    """The mean and the variance of the term, for keys with these counts in both streams."""
    fewer, more = sorted((events_a, events_b))
    chance = fewer / (fewer + more)
    distinct, which = np.unique(totals, return_inverse=True)
    spreads = np.sqrt(distinct * chance * (1 - chance))
    # Keys whose splits reach about as far share one table; 0 stands for the normal limit.
    reaches = np.where(spreads > _EXACT_SPREAD, 0, 2 ** np.ceil(np.log2(7 * spreads + 9)))

    mean, variance = np.empty(len(distinct)), np.empty(len(distinct))
    for reach in np.unique(reaches).astype(int):
        group = (reaches == reach).nonzero()[0]
        width = 2 * reach + 1 if reach else len(_NORMAL_STEPS)
        for rows in np.array_split(group, len(group) * width // _CELLS + 1):
            total = distinct[rows, None]
            if reach:
                split, odds = _binomial(total, chance, reach)
            else:
                split = total * chance + spreads[rows, None] * _NORMAL_STEPS
                odds = np.exp(-(_NORMAL_STEPS**2) / 2)[None]
            odds = odds / odds.sum(axis=1, keepdims=True)
            shares = split / fewer, (total - split) / more
            terms = measure.term(*(shares if events_a <= events_b else shares[::-1]))
            mean[rows] = (odds * terms).sum(axis=1)
            variance[rows] = (odds * (terms - mean[rows, None]) ** 2).sum(axis=1)
    return mean[which], variance[which]


def _binomial(total: Floats, chance: float, reach: int) -> tuple[Floats, Floats]:
    """The splits around the mean, and weights in proportion to their probabilities."""
    split = np.maximum(np.floor(total * chance) - reach, 0) + np.arange(2 * reach + 1)
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(total - split, 0) * chance / ((split + 1) * (1 - chance)))
    logs = np.zeros(split.shape)
    np.cumsum(steps[:, :-1], axis=1, out=logs[:, 1:])
    return np.minimum(split, total), np.exp(logs - logs.max(axis=1, keepdims=True))
