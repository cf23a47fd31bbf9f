"""The choice of method, and every method's settings."""

from dataclasses import dataclass

from entrobeam.sketches.base import check_whole
from entrobeam.sketches.tiered.sketch import DEFAULT_CAPACITY, MAX_CAPACITY, MIN_CAPACITY


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Transforms take these as keyword arguments, and the command line as flags."""

    method: str = "tiered"
    seed: int = 0
    capacity: int = DEFAULT_CAPACITY
    keep_text: bool = True

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0, 2**32 - 1)
        check_whole("capacity", self.capacity, MIN_CAPACITY, MAX_CAPACITY)
