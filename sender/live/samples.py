"""What a report tells a rate controller about the path to its receiver."""

import math
from typing import NamedTuple

_MEMORY = 10.0  # seconds
_FEWEST_SAMPLES = 100


class Sample(NamedTuple):
    sent_at: float
    """When the newest slot that it heard was sent."""
    round_trip: float
    """That slot's, without the time for which the receiver held the report."""
    slots: int
    """How many slots it is the first to answer."""
    heard: int
    bursts: int = 0
    """In how many runs the others were lost, if that is known."""


class BaseDelay:
    """The least round trip of late. It must forget, or a longer route would look like a queue."""

    def __init__(self) -> None:
        self.seconds = math.inf
        self._newer = math.inf  # the least in this half of the memory
        self._since, self._count = -math.inf, 0

    def add(self, round_trip: float, now: float) -> None:
        if 2 * self._count >= _FEWEST_SAMPLES and 2 * (now - self._since) >= _MEMORY:
            self.seconds, self._newer, self._count = self._newer, math.inf, 0
        if not self._count:
            self._since = now
        self._count += 1
        self._newer = min(self._newer, round_trip)
        self.seconds = min(self.seconds, round_trip)
