"""Our share of a link whose queue others fill, measured by brief pauses.

A pause takes only our own bytes out of the queue. If the delay falls by all of its length, the link
is ours; if by a third, we have a third. So the bytes withheld, over the fall, are the link's
bandwidth, whoever else is on it. A pause no longer than the queue leaves the link busy, and lets
each receiver's base delay be measured anew.
"""

import math
from dataclasses import dataclass, field

from pacecast.sender.live.auto.queueing import Reading

_SHARE = 0.45
_RECOVERY = 0.02  # of the share, in a second
_MOST_GROWTH = 1.5
_SHORTEST, _LONGEST = 0.001, 0.04
_ALONE = 0.8
_PERIOD_ALONE, _PERIOD_SHARED = 1.0, 0.25
_KEEP = 0.6


@dataclass
class _Pause:
    length: float
    rate: float
    round_trip: float
    before: list[Reading]
    after: list[Reading] = field(default_factory=list)


class FairShare:
    def __init__(self) -> None:
        self.floor = 0.0
        """The bytes a second that are ours by right."""
        self.paused_until = -math.inf
        self._pause: _Pause | None = None
        self._due = self._deeper = self._lowered_at = 0.0
        self._withheld = self._fall = 0.0
        self._yielded = _SHARE, 0.0  # the share that we last fell back to, and when

    def pause(self, reading: Reading, rate: float, now: float) -> bool:
        """Begin one if it is due, and return whether it was."""
        if self._pause or now < self._due:
            return False
        # A little more than the queue, as the base delay may hide some.
        extra = self._deeper or reading.round_trip / (16 if self._withheld else 4)
        length = min(min(reading.delay, _LONGEST) + extra, reading.round_trip) + _SHORTEST
        self._pause = _Pause(length, rate, reading.round_trip, [reading])
        self.paused_until = now + length
        return True

    def watch(self, single: Reading, span: float, may_rise: bool, now: float) -> None:
        """Take one sample. Those within `span` of each end of a pause give its effect."""
        if not (pause := self._pause):
            return
        (pause.before if single.sent_at < self.paused_until else pause.after).append(single)
        if single.sent_at < self.paused_until + span:
            return
        last = max(reading.sent_at for reading in pause.before)
        before = min(reading.delay for reading in pause.before if reading.sent_at >= last - span)
        after = min(reading.delay for reading in pause.after)
        fall = max(0.0, before - after)
        # What was withheld from an empty queue could not shorten it.
        useful = pause.length if after > before / 3 else min(pause.length, max(before, fall))
        self._withheld = _KEEP * self._withheld + pause.rate * useful
        self._fall = _KEEP * self._fall + fall
        wanted = self._share(now) * self._withheld / self._fall if self._fall else math.inf
        self.floor = min(wanted, _MOST_GROWTH * pause.rate if may_rise else self.floor)
        hidden = after < -max(_SHORTEST, pause.length / 8) and pause.length < pause.round_trip
        period = _PERIOD_ALONE if fall >= _ALONE * useful else _PERIOD_SHARED
        self._due = now if hidden else now + max(period, 2 * pause.round_trip)
        self._pause, self._deeper = None, 2 * pause.length if hidden else 0.0

    def on_overrun(self, drained: float, sent_at: float, now: float) -> None:
        """Not even the floor leaves the queue in time: the link has narrowed, or a flow begins."""
        if sent_at > self._lowered_at:
            self._lower(max(0.8 * drained, self.floor / 2), now)

    def on_overflow(self, capacity: float, now: float) -> None:
        """If the floor is too much, more than two want that share, and each must claim less."""
        if self.floor > capacity:
            self._yielded = 0.8 * self._share(now), now
            self._lower(0.8 * capacity, now)

    def _share(self, now: float) -> float:
        share, since = self._yielded
        return min(_SHARE, share + _RECOVERY * (now - since))

    def _lower(self, floor: float, now: float) -> None:
        self.floor, self._lowered_at = floor, now
        self._withheld, self._fall = self._withheld / 10, self._fall / 10
