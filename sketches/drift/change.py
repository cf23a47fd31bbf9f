"""How a window differs from an earlier one, as four signals that are 0 on average by chance.

Each is a sum over keys, less its mean were both windows samples of one source, so volume does not
move it. The excess sees any broad change. The others see what a long tail hides from it: many small
new keys, keys that come only once, and a few large keys among others that never stay.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from entrobeam.sketches.arrays import Floats
from entrobeam.sketches.drift.settings import DriftSettings
from entrobeam.sketches.measures import JS, Measure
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
    leap: Signal  # the sum of the squares of the rises in share


@dataclass(frozen=True)
class Change:
    events: tuple[int, int]
    js: Estimate
    excess: Estimate
    signals: Signals
    movers: tuple[Mover, ...]  # those that add most to js come first

    @property
    def unit(self) -> float:
        """The scale of sampling noise, which rises as either window's volume falls."""
        return 1 / self.events[0] + 1 / self.events[1]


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
        _against_chance(pair, _leap, 0.0),
    )
    # Its skew is at most that of a single key: half a chi-squared.
    signals = signals._replace(leap=signals.leap._replace(skew=4.5 * signals.leap.spread))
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
    # Each key counts for little, so that no single burst can raise this signal.
    surged = q >= (SURGE - 1e-9) * np.maximum(p, unit)
    return np.where(surged, np.minimum(q, 2 * SURGE * unit), 0.0)


def _one_off(unit_a: float, unit_b: float, p: Floats, q: Floats) -> Floats:
    return np.where(p / unit_a + q / unit_b < 1.5, q - p, 0.0)


def _leap(p: Floats, q: Floats) -> Floats:
    return np.maximum(q - p, 0) ** 2


def _against_chance(
    pair: Comparison, term: Callable[[Floats, Floats], Floats], skew: float
) -> Signal:
    ladder, (events_a, events_b) = pair.ladder, pair.events
    means, variances = zip(*pair.noise(Measure("signal", term, 1.0)), strict=True)
    value, error = ladder.total(
        [
            term(a.lower / float(events_a), b.lower / float(events_b)) - mean
            for a, b, mean in zip(*ladder.streams, means, strict=True)
        ]
    )
    chance, _ = ladder.total(variances)
    return Signal(value, math.sqrt(max(chance, 0.0) + error), skew)
