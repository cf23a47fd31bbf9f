"""How high a signal may go: past what chance explains, and past what this stream usually does."""

import math

import numpy as np

from entrobeam.sketches.drift.change import Change, Signal
from entrobeam.sketches.drift.settings import DriftSettings
from entrobeam.sketches.measures import JS

FEWEST_READINGS = 3  # that say anything of a stream

# These are in the order of `Signals`.
_FLOORS = 0.001, 0.005, 0.02, 0.03**2  # smaller changes never alert, however certain they are
_WARM_UP_FLOORS = 0.02, 0.05, 0.1, 0.07**2
_BLIND_FLOORS = 0.04, math.inf, 0.2, math.inf
_TAIL = 5.0, 5.0, 5.0, 10.0  # times the way from the history's median to its ninth decile

_POWERS = np.array([0.0, 0.5, 1.0])
_DEVIATIONS = 4.0  # of chance
_DOUBT = 20.0  # a history of n readings widens that by a factor of 1 + _DOUBT / n
_WARM_UP_FACTOR = 3.0

_BURST_NOISE = 15.0  # times the sampling noise, which bursts of keys may explain
_BURST_DEVIANCE = 200.0  # and likewise for one key: a lone burst of a hundred events is below it
_WEIGHTED_TERM = 0.1  # bits from one key


def find_limits(
    change: Change, readings: np.ndarray, settings: DriftSettings, widening: float = 1.0
) -> tuple[float, ...]:
    """A limit for each signal. `readings` is a history's table.

    `widening` stretches the learnt margins, for windows further apart than those of the readings.
    """
    if not settings.sensitivity:
        return (math.inf,) * len(change.signals)
    warm = len(readings) >= settings.warm_up
    if not warm and len(readings) < FEWEST_READINGS:
        return _blind_limits(change, settings)
    limits = []
    for index, signal in enumerate(change.signals):
        level, margin = _usual(readings, index, change.unit, 0.9 if warm else 1.0)
        margin = min(margin, _most_margin(signal, readings, index))
        margin = math.hypot(_chance(signal), margin * widening)
        if warm:
            margin = max(margin, _FLOORS[index])
        else:
            margin = max(margin * _WARM_UP_FACTOR, _WARM_UP_FLOORS[index])
        limits.append(level + margin / settings.sensitivity)
    return tuple(limits)


def _chance(signal: Signal) -> float:
    """The Cornish-Fisher quantile."""
    return _DEVIATIONS * signal.spread + (_DEVIATIONS**2 - 1) / 6 * signal.skew


def _usual(readings: np.ndarray, index: int, unit: float, upper: float) -> tuple[float, float]:
    """A signal's level in the history, and the margin that its swings beyond chance call for."""
    if not len(readings):
        return 0.0, 0.0
    values, spreads = readings["signals"][:, index].astype(float).T
    units = readings["unit"].astype(float)
    # What chance explains is taken out: all of a value under two deviations, little of a large one.
    beyond = np.maximum(np.abs(values) - 4 * spreads**2 / np.maximum(np.abs(values), 1e-30), 0)
    middle, high = (len(values) - 1) // 2, round(upper * (len(values) - 1))

    # A real change is the same at any volume, and the noise of bursts grows as volume falls.
    # Take the power of volume that leaves the history steadiest.
    typical = np.median(units)
    evened = (typical / units) ** _POWERS[:, None]
    ranked = np.sort(beyond * evened)
    best = (ranked[:, high] - ranked[:, len(values) - 1 - high]).argmin()
    level = max(np.sort(values * evened[best])[middle], 0.0)
    margin = (ranked[best, high] - ranked[best, middle]) * _TAIL[index] * (1 + _DOUBT / len(values))

    # Outside the volumes that it has seen, assume the worst.
    seen = min(max(unit, units.min()), units.max())
    scale = (seen / typical) ** _POWERS[best] * max(unit / seen, 1.0)
    return float(level * scale), float(margin * scale)


def _most_margin(signal: Signal, readings: np.ndarray, index: int) -> float:
    """Two unlucky readings must not widen the margin of a history that chance explains."""
    values, spreads = readings["signals"][:, index].astype(float).T
    if not spreads.any():
        return math.inf
    dispersion = float((values**2).sum() / (spreads**2).sum())
    chance = max(_chance(signal), _DEVIATIONS * float(spreads.mean()))
    return chance * math.sqrt(max(dispersion**2 - 1, 0))


def _blind_limits(change: Change, settings: DriftSettings) -> tuple[float, ...]:
    """With no history, only what bursts of keys could not have done."""
    limits = [
        max(floor, 2 * _chance(signal)) / settings.sensitivity
        for floor, signal in zip(_BLIND_FLOORS, change.signals, strict=True)
    ]
    before = np.array([mover.share_a for mover in change.movers])
    terms = JS.term(before, np.array([mover.share_b for mover in change.movers]))
    if settings.weighted:  # the weights hide how many events there were
        sure = terms > _WEIGHTED_TERM
    else:
        sure = terms > _BURST_DEVIANCE * change.signals.excess.skew / 4
    if terms[sure].sum() < limits[0]:
        noise = change.js.value - change.excess.value
        limits[0] = math.inf if settings.weighted else max(limits[0], _BURST_NOISE * noise)
    return tuple(limits)
