"""The divergences. Each is a sum over keys of a term in the key's two shares, p and q."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from entrobeam.sketches.arrays import Floats
from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.results import Estimate, InfiniteEstimate


@dataclass(frozen=True)
class Measure:
    """A divergence: `scale` times the sum of `term`, and then its root if `root` is set.

    A term is convex, 0 where p = q, and positive elsewhere. `bound` is the greatest sum.
    """

    name: str
    term: Callable[[Floats, Floats], Floats]
    bound: float
    unit: str = ""
    scale: float = 1.0
    root: bool = False
    symmetric: bool = True

    @classmethod
    def from_f(cls, name: str, f: Callable[[Floats], Floats], unit: str = "") -> "Measure":
        """The f-divergence sum p f(q/p), for a convex, bounded f on arrays with f(1) = 0.

        >>> triangle = Measure.from_f("mine", lambda u: (u - 1) ** 2 / (u + 1))
        >>> round(triangle.bound, 9)
        2.0
        """
        # Taking off the tangent at 1 leaves the sum as it is, and makes every term positive.
        with np.errstate(all="ignore"):
            below, at_one, above = f(np.array([1 - 1e-6, 1.0, 1 + 1e-6]))
            term = partial(_f_term, f, float(above - below) / 2e-6)
            ratios = np.array([_TINY, _TINY**0.5, 1e-6, 0.01, 0.3, 0.7])
            ones = np.ones(len(ratios))
            falling, rising = term(ones, ratios), term(ratios, ones)
        if not abs(at_one) < 1e-12:
            raise UsageError(f"measure {name}: f(1) must be 0, but is {at_one}; subtract it from f")
        if not all(np.isfinite(s[0]) and np.isclose(s[0], s[1]) for s in (falling, rising)):
            raise UsageError(
                f"measure {name}: f(u) as u nears 0, and f(u)/u as u grows, must be bounded; "
                "for kl, chi2 or psi use the exact method"
            )
        if any((np.diff(side) > 1e-9).any() or side[-1] < -1e-9 for side in (falling, rising)):
            raise UsageError(f"measure {name}: f must be convex; check its sign")
        symmetric = bool(np.allclose(falling, rising, atol=1e-6))
        return cls(name, term, float(falling[0] + rising[0]), unit, symmetric=symmetric)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.bound)

    @property
    def maximum(self) -> float:
        """The top of the measure's range, which starts at 0."""
        return self.finish(self.bound)

    def finish(self, total: float) -> float:
        """From a sum of terms to the measure. The root of a negative excess keeps its sign."""
        scaled = total * self.scale
        return math.copysign(math.sqrt(abs(scaled)), scaled) if self.root else scaled

    def exactly(self, p: Floats, q: Floats) -> Estimate:
        """The measure between two distributions given in full, key by key."""
        terms = self.term(p, q)
        infinite = np.isinf(terms)
        if infinite.any():
            return InfiniteEstimate(unseen_mass=float(p[infinite].sum() + q[infinite].sum()))
        return Estimate.certain(self.finish(min(float(terms.sum()), self.bound)))


_TINY = 1e-100  # stands in for a share of 0 in a user's f


def _f_term(f: Callable[[Floats], Floats], tangent: float, p: Floats, q: Floats) -> Floats:
    larger = np.maximum(p, q)
    x, y = (np.maximum(_ratio(share, larger), _TINY) for share in (p, q))
    return larger * (x * f(y / x) - tangent * (y - x))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, where a bottom of 0 comes only with a top of 0."""
    return top / np.maximum(bottom, 1e-300)


def _js(p: Floats, q: Floats) -> Floats:
    # In terms of the tilt, near-equal shares lose no digits.
    tilt = np.abs(_ratio(p - q, p + q))
    falling = (1 - tilt) * np.log1p(-np.minimum(tilt, 1 - 2**-53))
    return (p + q) * np.maximum((1 + tilt) * np.log1p(tilt) + falling, 0) / (4 * math.log(2))


def _hellinger_squared(p: Floats, q: Floats) -> Floats:
    return (np.sqrt(p) - np.sqrt(q)) ** 2


def _triangle(p: Floats, q: Floats) -> Floats:
    return _ratio((p - q) ** 2, p + q)


def _l1(p: Floats, q: Floats) -> Floats:
    return np.abs(p - q)


def _l2_squared(p: Floats, q: Floats) -> Floats:
    return (p - q) ** 2


def _kl(p: Floats, q: Floats) -> Floats:
    # q - p sums to 0 over the keys, and makes every term positive.
    with np.errstate(divide="ignore", invalid="ignore"):
        nats = np.where(p > 0, p * np.log(p / q), 0) + q - p
    return np.maximum(nats, 0) / math.log(2)


def _chi2(p: Floats, q: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(p == q, 0, (p - q) ** 2 / q)


def _psi(p: Floats, q: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(p == q, 0, (p - q) * np.log(p / q))


JS = Measure("js", _js, 1.0, "bits")
HELLINGER_SQUARED = Measure("hellinger-squared", _hellinger_squared, 2.0)
TRIANGLE = Measure("triangle", _triangle, 2.0)
L1 = Measure("l1", _l1, 2.0)
L2_SQUARED = Measure("l2-squared", _l2_squared, 2.0)

MEASURES = {
    measure.name: measure
    for measure in (
        JS,
        HELLINGER_SQUARED,
        TRIANGLE,
        L1,
        L2_SQUARED,
        replace(JS, name="js-distance", unit="", root=True),
        replace(HELLINGER_SQUARED, name="hellinger", scale=0.5, root=True),
        replace(L1, name="tv", scale=0.5),
        Measure("kl", _kl, math.inf, "bits", symmetric=False),
        Measure("chi2", _chi2, math.inf, symmetric=False),
        Measure("psi", _psi, math.inf),
    )
}


def find_measure(measure: str | Measure) -> Measure:
    if isinstance(measure, Measure):
        return measure
    if measure not in MEASURES:
        raise UsageError(
            f"there is no measure {measure!r}; choose from {', '.join(MEASURES)}, "
            "or make your own with Measure.from_f"
        )
    return MEASURES[measure]
