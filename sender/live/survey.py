"""Fills in a mirror that knows less than its receiver, as after a resume or lost reports."""

from pacecast.protocol.buffer import EchelonBuffer, decoded_bitmap, runs_of
from pacecast.protocol.messages import Inventory

_PAUSE = 0.25
_PATIENCE = 5.0  # with a survey that gets no answer


class Surveyor:
    def __init__(self, buffer: EchelonBuffer) -> None:
        self._buffer = buffer
        self._claimed = 0
        self._first = 0  # where the survey under way has got to
        self._due = 0.0
        self._goal: int | None = None
        self._answered = 0.0

    def caught_up(self, now: float) -> bool:
        """Whether the mirror has all that was claimed when this was first asked, or never will."""
        if self._goal is None:
            self._goal, self._answered, self._due = self._claimed, now, now
        elif now - self._answered > _PATIENCE:
            self._goal = 0
        return self._buffer.decoded >= self._goal

    def note(self, decoded: int) -> None:
        """Take how many packets the receiver says that it has decoded."""
        self._claimed = max(self._claimed, decoded)

    def ask(self, delay: float, now: float) -> int:
        """Start or repeat a survey if one is due, and return its first packet, or else 0."""
        if self._claimed <= self._buffer.decoded:
            self._first = 0
        elif now >= self._due:
            self._first = max(self._first, self._buffer.delivered + 1)
            self._due = now + min(delay, _PAUSE)
            return self._first
        return 0

    def take(self, inventory: Inventory, newest_possible: int, now: float) -> bool:
        """Learn from an answer, or return False if it was not asked for or cannot be true."""
        first = inventory.first
        last = first + inventory.decoded.bit_length() - 1
        if not first or first > self._first or last > newest_possible:
            return False
        news = inventory.decoded & ~decoded_bitmap(self._buffer, first, inventory.count)
        for run in runs_of(news, first):
            self._buffer.learn(*run)
        if not inventory.more:
            self._first, self._due = 0, now + _PAUSE
        elif first + inventory.count > self._first:
            self._first, self._due, self._answered = first + inventory.count, now, now
        return True
