"""How a window differs from an earlier one, as three signals that are 0 on average by chance.

Each is a sum over keys, less its mean were both windows samples of one source, so volume does not
move it. The excess sees any broad change. The other two see what it drowns in a long tail: many
small new keys, and keys that come only once.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from entrobeam.sketches.arrays import Floats
from entrobeam.sketches.drift.settings import DriftSettings
from entrobeam.sketches.measures import JS, Measure
from entrobeam.sketches.noise import noise_moments
from entrobeam.sketches.results import Estimate, Mover, normal_quantile
from entrobeam.sketches.tiered.comparison import Comparison
from entrobeam.sketches.tiered.sketch import TieredSketch

SURGE = 5  # a key surges if its share grows this many times, and it has this many events

_CANDIDATES = 32  # movers looked at beyond those asked for, to find both risers and fallers
_REACH = 0.95  # the interval from which the sketch's own error is read


class Signal(NamedTuple):
    value: float
    spread: float  # its standard deviation, from chance and from the sketch's own error
    skew: float  # its third cumulant over its variance: large where few keys make it up


class Signals(NamedTuple):
    excess: Signal  # in bits
    surge: Signal  # the share of events in keys that surged
    one_off: Signal  # the rise in the share of keys that the two windows hold once in all


@dataclass(frozen=True)
class Change:
    events: tuple[int, int]
    js: Estimate
    excess: Estimate
    signals: Signals
    movers: tuple[Mover, ...]  # those that add most to js come first


def measure_change(
    before: TieredSketch | None, now: TieredSketch, settings: DriftSettings
) -> Change | None:
    """None if either has no events."""
    pair = before.compare(now) if before else None
    if before is None or pair is None:
        return None
    unit_a, unit_b = 1 / before.events, 1 / now.events
    excess = pair.excess(JS, _REACH)
    error = (excess.value - excess.lower) / normal_quantile(_REACH)
    signals = Signals(
        # A frequent key's term is chi-squared, scaled by (unit_a + unit_b) / (8 ln 2).
        Signal(
            excess.value,
            math.hypot(pair.chance_spread(JS), error),
            (unit_a + unit_b) / (2 * math.log(2)),
        ),
        _against_chance(pair, partial(_surged, max(unit_a, unit_b)), SURGE * max(unit_a, unit_b)),
        _against_chance(pair, partial(_one_off, unit_a, unit_b), max(unit_a, unit_b)),
    )
    return Change(
        pair.events,
        pair.divergence(JS, settings.confidence),
        excess if settings.confidence == _REACH else pair.excess(JS, settings.confidence),
        signals,
        tuple(before.movers(now, settings.movers + _CANDIDATES)),
    )


def rose(mover: Mover) -> bool:
    return mover.share_b > mover.share_a


def _surged(unit: float, p: Floats, q: Floats) -> Floats:
    # An absent key counts as one event: past its capacity a sketch cannot tell the two apart.
    return np.where(q >= (SURGE - 1e-9) * np.maximum(p, unit), q, 0.0)


def _one_off(unit_a: float, unit_b: float, p: Floats, q: Floats) -> Floats:
    return np.where(p / unit_a + q / unit_b < 1.5, q - p, 0.0)


def _against_chance(pair: Comparison, term: "partial[Floats]", skew: float) -> Signal:
    ladder, (events_a, events_b) = pair.ladder, pair.events
    a, b = (np.concatenate([level.lower for level in side], dtype=float) for side in ladder.streams)
    mean, variance = noise_moments(Measure("signal", term, 1.0), a + b, events_a, events_b)
    cuts = np.cumsum(ladder.ends)[:-1]
    value, error = ladder.total(np.split(term(a / events_a, b / events_b) - mean, cuts))
    chance, _ = ladder.total(np.split(variance, cuts))
    return Signal(value, math.sqrt(max(chance, 0.0) + error), skew)
