"""What repair symbols add to a buffer. Any n restore any n packets, so counting is enough."""

from pacecast.protocol.buffer import DECODED, EchelonBuffer
from pacecast.protocol.messages import Repair


class Symbols:
    def __init__(self, buffer: EchelonBuffer) -> None:
        self._buffer = buffer
        self._points: dict[tuple[int, int], set[int]] = {}  # by first packet and count

    def add(self, repair: Repair) -> None:
        key = repair.first, repair.count
        self._points.setdefault(key, set()).add(repair.point)
        self._restore(*key)

    def settle(self) -> None:
        """Restore the blocks whose last missing packets came after their symbols."""
        for key in sorted(self._points):
            self._restore(*key)

    def _restore(self, first: int, count: int) -> None:
        lacking = count - self._buffer.states(first, count).count(DECODED)
        if len(self._points[first, count]) >= lacking:
            del self._points[first, count]
            if lacking:
                self._buffer.learn(first, first + count - 1)
