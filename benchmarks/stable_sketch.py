"""Clifford and Cosma's entropy sketch, as a peer.

Each register adds up the events' maximally skewed 1-stable values, one fixed value for each key.
Divided by the total, it is such a value less the entropy in nats.
"""

import numpy as np

from entrobeam.sketches import Estimate
from entrobeam.sketches.events.murmur import scramble


def stable_values(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From pairs of uniform numbers, by the method of Chambers, Mallows and Stuck."""
    angle = np.pi * (first - 0.5)
    rest = np.pi / 2 - angle
    return np.tan(angle) * rest + np.log(-np.log(second) * np.cos(angle) / rest)


def sketched_registers(counts: np.ndarray, size: int, seed: int) -> np.ndarray:
    """The sketch itself, over keys 0, 1, 2 ... It takes one stable value per key and register."""
    keys = scramble(np.arange(len(counts), dtype=np.uint64))
    registers = np.empty(size)
    for register, salt in enumerate(
        np.random.default_rng(seed).integers(2**64, size=size, dtype="u8")
    ):
        bits = scramble(keys ^ salt)
        halves = ((half + 0.5) / 2**32 for half in (bits >> 32, bits & 0xFFFFFFFF))
        registers[register] = stable_values(*halves) @ counts
    return registers / counts.sum()


def drawn_registers(bits: float, size: int, seed: int) -> np.ndarray:
    """Registers drawn from their exact law, for inputs that are too slow to sketch."""
    return stable_values(*np.random.default_rng(seed).random((2, size))) - bits * np.log(2)


def read_entropy(registers: np.ndarray) -> Estimate:
    """The log-mean estimator. Its variance is 3 / size, in nats squared."""
    bits = float(-np.log2(np.exp(registers).mean()))
    error = 1.96 * np.sqrt(3 / len(registers)) / np.log(2)
    return Estimate(bits, bits - error, bits + error)
