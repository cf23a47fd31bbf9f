"""What a series remembers from one window to the next: a few numbers, and no sketch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class History:
    excesses: tuple[float, ...] = ()
