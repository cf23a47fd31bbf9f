"""Pairs of distributions over n keys at the two edges of the closeness test's gap."""

import numpy as np
from scipy.optimize import brentq

from entrobeam.sketches.paper.multiset import Multiset


def weighted(shares):
    hashes = np.arange(len(shares), dtype=np.uint64) + np.uint64(2**40)
    return Multiset(hashes, hashes).recounted(np.round(shares * 2.0**50))


def triangle(p, q):
    return float(((p - q) ** 2 / np.maximum(p + q, 1e-300)).sum())


def edge_pairs(n, distance):
    """By name, pairs whose triangle divergence is `distance`, up to 1."""
    keys, light = np.arange(n), n ** (-2 / 3) / 16
    even, zipf = np.full(n, 1 / n), 1 / (keys + 1) / (1 / (keys + 1)).sum()
    signs = np.where(keys % 2, -1.0, 1.0)

    def hidden(share):
        """The difference is all in keys of this share that one side lacks; one key has the rest."""
        size = min(max(int(np.ceil(distance / 2 / share)), 1), (n - 1) // 2)
        p, q = np.zeros((2, n))
        p[1 : 1 + size] = q[1 + size : 1 + 2 * size] = distance / 2 / size
        p[0] = q[0] = 1 - distance / 2
        return p, q

    def tilted(base):
        def pair(tilt):
            sides = base * (1 + tilt * signs), base * (1 - tilt * signs)
            return [side / side.sum() for side in sides]

        return pair(brentq(lambda tilt: triangle(*pair(tilt)) - distance, 0, 1))

    return {
        "uniform": tilted(even),
        "zipf": tilted(zipf),
        "thinly spread": hidden(1e-12),  # the least l2 distance that the divergence allows
        "just light": hidden(1.5 * light),  # the greatest, among keys that are not heavy
        "just heavy": hidden(3 * light),
    }
