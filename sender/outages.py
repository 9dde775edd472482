"""What a one-way sender makes of trouble on its own host, as no receiver can tell it of any.

Rules:
- While its link is cut, or all datagrams are refused, the data waits. Announcements probe.
- Data that was refused all the same is a failure, if it is more than the repair symbols cover.
"""

import math
from collections import Counter
from collections.abc import Mapping

from pacecast.protocol.machine import Address
from pacecast.sender.blocks.one_way import MARGIN

_EVIDENCE = 16  # refusals in a row: fewer may be a full queue's, or chance


class Outages:
    def __init__(self, timeout: float) -> None:
        self.cut = False
        """Whether the system drops what it is given, as without a carrier."""
        self._timeout = timeout
        self._offered = self._slots = self._streak = 0
        self._refused: Counter[Address] = Counter()
        self._lost: Counter[Address] = Counter()
        self._since, self._until = math.inf, -math.inf

    @property
    def lost(self) -> int:
        """How many slots were refused for the destination that has lost most."""
        return max(self._lost.values(), default=0)

    def note(self, offered: int, refused: Mapping[Address, int], slots: int, now: float) -> None:
        """Take the totals so far: of datagrams, of those that were refused, and of slots."""
        news = Counter(refused) - self._refused
        self._refused += news
        self._lost.update({to: min(count, slots - self._slots) for to, count in news.items()})
        if news.total() < offered - self._offered:
            self._streak = 0
        else:
            self._streak += offered - self._offered
        self._offered, self._slots = offered, slots
        if self.cut or self._streak >= _EVIDENCE:
            # Afterwards, receivers should hear the offer again before the data.
            self._since, self._until = min(self._since, now), now + MARGIN
        else:
            self._since = math.inf

    def holding(self, now: float) -> bool:
        return now < self._until

    def hopeless(self, now: float) -> bool:
        return now - self._since > self._timeout
