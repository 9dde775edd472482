"""How fast we have sent, and how fast that has left the shared queue.

Bytes that were sent within a time T, while the delay grew by D, took T + D to leave. So neither
figure depends on what any receiver loses.
"""

from bisect import bisect_right
from collections import deque

from pacecast.sender.live.auto.queueing import Reading

_KEPT_SECONDS = 8.0


class Throughput:
    def __init__(self, rate: float) -> None:
        self.offered = self.drained = rate
        """Bytes a second, between two recent readings."""
        self._times, self._totals = [0.0], [0]
        self._readings: deque[Reading] = deque()
        self._breaks: deque[float] = deque()

    def count(self, size: int, now: float) -> None:
        self._times.append(now)
        self._totals.append(self._totals[-1] + size)
        if now - self._times[1] > 2 * _KEPT_SECONDS:
            old = self._index(now - _KEPT_SECONDS)
            del self._times[:old], self._totals[:old]

    def sent(self, start: float, end: float) -> int:
        """The bytes that went out after one moment, up to another."""
        return self._totals[self._index(end)] - self._totals[self._index(start)]

    def interrupt(self, time: float) -> None:
        """Measure nothing across this moment, as what came before it says nothing of later."""
        self._breaks.append(time)

    def measure(self, reading: Reading, window: float) -> bool:
        """Returns whether there are new figures, which takes readings `window` seconds apart."""
        readings = self._readings
        while self._breaks and self._breaks[0] <= reading.sent_at:
            self._breaks.popleft()
            readings.clear()
        readings.append(reading)
        while len(readings) > 2 and reading.sent_at - readings[1].sent_at >= window:
            readings.popleft()
        first = readings[0]
        sending = reading.sent_at - first.sent_at
        draining = sending + reading.delay - first.delay
        if max(sending, draining) < window or min(sending, draining) <= 0:
            return False
        size = self.sent(first.sent_at, reading.sent_at)
        self.offered, self.drained = size / sending, size / draining
        return True

    def _index(self, time: float) -> int:
        return max(0, bisect_right(self._times, time) - 1)
