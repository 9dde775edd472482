"""What a one-way sender makes of datagrams that its own host refuses, as no receiver can tell it.

Rules:
- While all are refused, the data waits and announcements probe. That may last for the timeout.
- Data that was refused all the same is a failure, if it is more than the repair symbols cover.
"""

import math

from pacecast.sender.blocks.one_way import MARGIN

_EVIDENCE = 16  # refusals in a row: fewer may be a full queue's, or chance


class Outages:
    def __init__(self, destinations: int, timeout: float) -> None:
        self.lost = 0
        """How many datagrams of data were refused, at most."""
        self._destinations, self._timeout = destinations, timeout
        self._totals = 0, 0, 0
        self._streak = 0
        self._since, self._until = math.inf, -math.inf

    def note(self, offered: int, refused: int, slots: int, now: float) -> None:
        """Take the totals so far: of datagrams, of those that were refused, and of slots."""
        before, self._totals = self._totals, (offered, refused, slots)
        offered, refused, slots = (new - old for new, old in zip(self._totals, before, strict=True))
        self.lost += min(refused, slots * self._destinations)
        if refused < offered:
            self._streak, self._since = 0, math.inf
        elif offered:
            self._streak, self._since = self._streak + offered, min(self._since, now)
            if self._streak >= _EVIDENCE:
                self._until = now + MARGIN  # for receivers to hear the offer again first

    def holding(self, now: float) -> bool:
        return now < self._until or self._streak >= _EVIDENCE

    def hopeless(self, now: float) -> bool:
        return self._streak >= _EVIDENCE and now - self._since > self._timeout
