"""The roll call: whom to ask for a report, within a budget that does not grow with the crowd.

Rules:
- Those who are asked queue up, and are called in turn until they answer.
- While data flows, the budget is small. While the sender waits for answers, it is large.
- What receivers say unasked is spread out so as to fit the same two budgets.
"""

import math
from collections import OrderedDict
from collections.abc import Sequence

from pacecast.sender.membership.member import Member
from pacecast.sender.sources.source import Source

_REPORT_BYTES = 130
_CALM = 250, 0.01  # reports a second, and their share of the rate
_HURRIED = 5000, 0.25
_FEWEST = 20
_MOST_NAMES, _NAME_BYTES = 255, 8
_SPARE_NAMES = 8  # for the pacers and the leader
_PAUSE = 0.02
_AGAIN = 0.05
_RENEWAL = 0.25  # of the pacers' lease
_INTERVALS_A_TIMEOUT = 3
_INTERVAL = 0.128, 32.768  # the least and the most
_MOST_SPREAD = 8.192


class RollCall:
    def __init__(self, source: Source) -> None:
        self.due = math.inf
        self._source = source
        self._called: OrderedDict[Member, float] = OrderedDict()  # those in the queue, and when
        self._asked: dict[Member, float] = {}
        self._sent = self._renewed = -math.inf

    def ask(self, member: Member) -> None:
        if member not in self._called:
            self._called[member] = -math.inf
            self._called.move_to_end(member, last=False)
            self.wake()

    def wake(self) -> None:
        self.due = min(self.due, self._sent + _PAUSE)

    def renew(self) -> None:
        """The pacers have changed."""
        self._renewed = -math.inf
        self.wake()

    def answered(self, member: Member) -> None:
        self._called.pop(member, None)
        self._asked.pop(member, None)

    def unanswered(self, member: Member, now: float) -> float:
        """For how long it has been called in vain."""
        return now - self._asked.get(member, now)

    def next_call(
        self, urgent: Sequence[Member], pacers: bool, pace: float, hurry: bool, now: float
    ) -> list[Member] | None:
        """Whom to name beside the pacers, if a call is due."""
        if now < self.due:
            return None
        budget = _budget(_HURRIED if hurry else _CALM, pace)
        room = min(_MOST_NAMES, self._source.packet_size // _NAME_BYTES) - _SPARE_NAMES
        pause = max(1 / budget, min(_PAUSE, room / budget))
        named = list(urgent)
        for _ in range(min(len(self._called), round(budget * pause))):
            member, called = next(iter(self._called.items()))
            if member.reason is not None:
                self.answered(member)
            elif now >= called + _AGAIN:
                self._called[member] = now
                self._called.move_to_end(member)
                named.append(member)
        for member in named:
            self._asked.setdefault(member, now)
        renew = pacers and now >= self._renewed + _RENEWAL
        if named or renew:
            self._sent, self._renewed = now, now if pacers else -math.inf
        idle = self._renewed + _RENEWAL if pacers else math.inf
        self.due = now + pause if urgent or self._called else idle
        return named if named or renew else None


def timing(receivers: int, eager: int, pace: float, timeout: float) -> tuple[int, int]:
    """The interval and the spread in milliseconds, if so many are `eager` to speak at once.

    As they are signed, they change in big steps.
    """
    least, most = _INTERVAL
    interval = max(least, min(2 * receivers / _budget(_CALM, pace), timeout / _INTERVALS_A_TIMEOUT))
    spread = min(2 * eager / _budget(_HURRIED, pace), _MOST_SPREAD, interval)
    return _coarse(min(interval, most)), _coarse(spread)


def _budget(kind: tuple[int, float], pace: float) -> float:
    most, share = kind
    return min(most, max(_FEWEST, share * pace / _REPORT_BYTES))


def _coarse(seconds: float) -> int:
    return 1 << round(seconds * 1000).bit_length() >> 1
