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
_NOISE, _SHORT, _LONGEST = 0.001, 0.01, 0.04
_DEEP_EVERY = 4
_ALONE = 0.88
_PERIOD_ALONE, _PERIOD_SHARED = 1.0, 0.25
_KEEP = 0.6
_COURTESY = 5.0  # seconds for which it leaves room for a flow that it no longer sees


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
        self.contended = False
        """Whether others have much of the link."""
        self.paused_until = self._contended_at = -math.inf
        self._pause: _Pause | None = None
        self._count = 0
        self._due = self._deeper = self._lowered_at = 0.0
        self._bytes = self._seconds = self._fall = 0.0  # withheld, and to what effect
        self._yielded = _SHARE, 0.0  # the share that we last fell back to, and when

    def yielding(self, now: float) -> bool:
        """Whether to leave others room. It does so before some pauses, or a meek flow is missed."""
        trying = self._count % 2 == 1 and abs(self._due - now) < _PERIOD_SHARED
        return trying or self.contended or now < self._contended_at + _COURTESY

    def pause(self, reading: Reading, rate: float, now: float) -> bool:
        """Begin one if it is due, and return whether it was."""
        if self._pause or now < self._due:
            return False
        # Now and then more than the queue, as the base delay may hide some.
        extra = max(reading.round_trip / (16 if self._count else 4), min(reading.delay, _SHORT) / 2)
        extra = self._deeper or (0.0 if self._count % _DEEP_EVERY else extra)
        length = min(min(reading.delay, _LONGEST) + extra, reading.round_trip + _NOISE)
        self._count += 1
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
        # What is withheld from an empty queue cannot shorten it, and then there is no telling.
        if after > before / 3 or pause.length <= before + _NOISE:
            self._learn(pause, fall, may_rise, now)
        hidden = after < -max(_NOISE, pause.length / 8) and pause.length < pause.round_trip
        period = _PERIOD_SHARED if self.contended or not self._seconds else _PERIOD_ALONE
        self._due = now if hidden else now + max(period, 2 * pause.round_trip)
        self._pause, self._deeper = None, 2 * pause.length if hidden else 0.0

    def on_overrun(self, drained: float, sent_at: float, now: float) -> None:
        """Not even the floor leaves the queue in time: the link has narrowed, or a flow begins."""
        if sent_at > self._lowered_at:
            self._lower(max(0.8 * drained, self.floor / 2), now)

    def on_overflow(self, capacity: float, now: float) -> None:
        """If the floor is too much, more than two want that share, and each must claim less."""
        self._pause = None  # its effect would be mixed with that of slowing down
        if self.floor > capacity:
            self._yielded = 0.8 * self._share(now), now
            self._lower(0.8 * capacity, now)

    def _learn(self, pause: _Pause, fall: float, may_rise: bool, now: float) -> None:
        self._fade(_KEEP)
        self._bytes += pause.rate * pause.length
        self._seconds += pause.length
        self._fall += fall
        wanted = self._share(now) * self._bytes / self._fall if self._fall else math.inf
        most = pause.rate * (_MOST_GROWTH if self.contended else _ALONE)  # one pause can mislead
        self.floor = min(wanted, most if may_rise else self.floor)
        self.contended = self._fall < _ALONE * self._seconds
        self._contended_at = now if self.contended else self._contended_at

    def _share(self, now: float) -> float:
        share, since = self._yielded
        return min(_SHARE, share + _RECOVERY * (now - since))

    def _lower(self, floor: float, now: float) -> None:
        self.floor, self._lowered_at = floor, now
        self._fade(0.1)

    def _fade(self, keep: float) -> None:
        self._bytes *= keep
        self._seconds *= keep
        self._fall *= keep
