"""Synthetic streams of integer keys, and their exact answers by numpy and scipy alone."""

import numpy as np
import pyarrow as pa
from scipy.special import rel_entr
from scipy.stats import binom, entropy

from benchmarks.speed_data import zipf_ranks


def zipf(exponent: float, domain: int, events: int, seed: int = 1) -> np.ndarray:
    return np.concatenate(list(zipf_ranks(exponent, domain, events, seed)))


def as_column(keys: np.ndarray) -> pa.DictionaryArray:
    """The keys as text. In a dictionary, each is hashed once for each seed."""
    return pa.array(keys).cast(pa.string()).dictionary_encode()


def exact_entropy(keys: np.ndarray) -> float:
    return float(entropy(np.unique(keys, return_counts=True)[1], base=2))


def exact_divergences(a: np.ndarray, b: np.ndarray) -> dict[str, float]:
    """Every bounded divergence, and the excess of js."""
    distinct, numbers = np.unique(np.concatenate([a, b]), return_inverse=True)
    f_a, f_b = (np.bincount(n, minlength=len(distinct)) for n in np.split(numbers, [len(a)]))
    p, q = f_a / len(a), f_b / len(b)
    noise = 0.0
    for total, keys in zip(*np.unique(f_a + f_b, return_counts=True), strict=True):
        split = np.arange(total + 1)
        odds = binom.pmf(split, total, len(a) / (len(a) + len(b)))
        noise += keys * odds @ _js(split / len(a), (total - split) / len(b))
    return {
        "js": _js(p, q).sum(),
        "hellinger-squared": ((np.sqrt(p) - np.sqrt(q)) ** 2).sum(),
        "triangle": ((p - q) ** 2 / (p + q)).sum(),
        "l1": np.abs(p - q).sum(),
        "l2-squared": ((p - q) ** 2).sum(),
        "excess": _js(p, q).sum() - noise,
    }


def _js(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    return (rel_entr(p, (p + q) / 2) + rel_entr(q, (p + q) / 2)) / (2 * np.log(2))
