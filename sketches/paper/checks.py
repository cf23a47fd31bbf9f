"""The defaults and the valid ranges of the settings that the paper's methods share."""

import numbers
from typing import Any

from entrobeam.sketches.base import check_whole
from entrobeam.sketches.errors import UsageError

DEFAULT_EPSILON = 0.1
DEFAULT_DELTA = 0.05
MAX_SAMPLES = 10**8
READOUTS = ("best", "paper")


def check_between(name: str, value: Any, above: float = 0, below: float = 1) -> float:
    """A setting that must lie strictly between two numbers."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise UsageError(f"{name} must be a number; got {value!r}")
    if not above < float(value) < below:
        raise UsageError(f"{name} must be above {above:g} and below {below:g}; got {value!r}")
    return float(value)


def check_samples(samples: Any) -> int:
    return check_whole("samples", samples, 2, MAX_SAMPLES)


def check_domain(domain: Any) -> int:
    return check_whole("domain", domain, 1, 2**62)


def check_readout(readout: Any) -> str:
    if readout not in READOUTS:
        raise UsageError(f"readout must be {' or '.join(READOUTS)}; got {readout!r}")
    return readout
