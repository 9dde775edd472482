"""How fast slots may go out. A new way to find the rate is a RateController."""

import math
from collections.abc import Hashable, Sequence
from operator import attrgetter

from pacecast.sender.live.audience import Respondent
from pacecast.sender.live.feedback import Feedback
from pacecast.sender.live.samples import Sample

MIN_RATE = 50e3
"""Bits a second."""
_BURST_SECONDS = 0.01  # makes up for a late wake-up
_QUANTUM_SECONDS = 0.001  # timers are no finer, and each batch has a fixed cost
_MEMORY = 0.5
_MAX_BURST = 256 * 1024
_MIN_WINDOW = 32
_DRAIN_PERIOD = 4.0
_PROCESSING = 0.005  # so much of a round trip may be spent in a socket buffer
_QUEUEING = 0.025  # the delay that a receiver may add to the best one's and still set the pace


class RateController:
    """Limits the sender by bytes over time, by slots in flight, or both. The base does neither."""

    rate = math.inf
    """Bytes a second, if it paces. Only then are idle slots filled with repeats."""
    achieved = 1.0
    """The recent share of the rate that was not lost to a slow sender or a full socket."""
    flooded: Sequence[Hashable] = ()
    """The receivers whose own links are much narrower than the rate that it has found."""

    @property
    def pace(self) -> float:
        """The bytes a second of which reports may take their share."""
        return self.rate * max(0.25, self.achieved)

    def observe(self, receiver: Hashable, sample: Sample, now: float) -> None:
        """Take what one report says of its path."""

    def forget(self, receiver: Hashable) -> None:
        """A receiver has left."""

    def review(
        self, awaited: list[Respondent], settled: int, report_interval: float, now: float
    ) -> None:
        """Look at the feedback, some 50 times a second."""

    def allowance(self, was_idle: bool, now: float) -> float:
        """How many bytes may go out now."""
        return math.inf

    def last_slot(self, settled: int) -> float:
        """The newest slot that may go out before more feedback comes."""
        return math.inf

    def charge(self, size: int, control: bool = False) -> None:
        """Count bytes that went out."""

    def ready_at(self, now: float) -> float:
        """When there will be an allowance again."""
        return now


class TokenBucket(RateController):
    """A set rate."""

    def __init__(self, rate: float, packet_size: int) -> None:
        self.set_rate(rate)
        self._most_debt = 2 * packet_size
        self._tokens = 0.0
        self._filled: float | None = None

    def set_rate(self, rate: float) -> None:
        self.rate, self._quantum = rate, min(rate * _QUANTUM_SECONDS, _MAX_BURST / 2)

    def allowance(self, was_idle: bool, now: float) -> float:
        elapsed = 0.0 if self._filled is None else now - self._filled
        before, earned = self._tokens, elapsed * self.rate
        self._tokens = min(before + earned, self.rate * _BURST_SECONDS, _MAX_BURST)
        if earned:
            kept = 1.0 if was_idle else (self._tokens - before) / earned
            self.achieved += (kept - self.achieved) * min(1.0, elapsed / _MEMORY)
        self._filled = now
        return self._tokens if self._tokens >= self._quantum else 0.0

    def charge(self, size: int, control: bool = False) -> None:
        # Bounded, so that answering a flood of Joins cannot starve the data.
        if not control or self._tokens > -self._most_debt:
            self._tokens -= size

    def ready_at(self, now: float) -> float:
        return now + max(0.0, self._quantum + 1 - self._tokens) / self.rate


class FlowWindow(RateController):
    """As fast as feedback allows: a limit on the slots that are unanswered.

    It grows while answers come quickly, and stops at what the path and the receivers' socket
    buffers hold. It reacts to delay, not to loss, which here says nothing about congestion.
    """

    def __init__(self, packet_size: int) -> None:
        self.size = _MIN_WINDOW
        self._packet_size = packet_size
        self._prompt: list[Feedback] = []  # those who answer soon enough to set the pace
        self._slot_rate = 0.0
        self._mark: tuple[float, int] | None = None
        self._drain_at, self._drained_by = math.inf, 0

    def review(
        self, awaited: list[Respondent], settled: int, report_interval: float, now: float
    ) -> None:
        limit = min((feedback.delay for _, feedback in awaited), default=0.0) + _QUEUEING
        self._prompt = [
            feedback
            for member, feedback in awaited
            if feedback.delay <= limit and now - member.last_report < feedback.patience
        ] or [feedback for _, feedback in awaited]
        if awaited:
            round_trip = min(1.0, *(feedback.base.seconds for feedback in self._prompt))
            # The kernel charges a datagram about twice its size.
            buffered = min(m.join.socket_buffer for m, _ in awaited) // (2 * self._packet_size)
            self._resize(self._answered(settled), round_trip + report_interval, buffered, now)

    def last_slot(self, settled: int) -> float:
        return self._answered(settled) + self.size

    def _answered(self, settled: int) -> int:
        return max(settled, min(map(attrgetter("reported"), self._prompt), default=0))

    def _resize(self, answered: int, round_trip: float, buffered: int, now: float) -> None:
        if self._mark is None:
            self._mark, self._drain_at = (now, answered), now + _DRAIN_PERIOD
        then, before = self._mark
        if now - then < round_trip + _QUEUEING / 2:
            return
        self._mark = now, answered
        self._slot_rate = max((answered - before) / (now - then), 0.8 * self._slot_rate)
        wanted = self._slot_rate * (2 * round_trip + 1.5 * _QUEUEING)
        on_the_path = self._slot_rate * max(0.0, round_trip - _PROCESSING)
        if now >= self._drain_at:  # or our own queue would come to count as the base delay
            self._drain_at, self._drained_by = now + _DRAIN_PERIOD, answered + self.size
        if answered < self._drained_by:
            wanted = 0.75 * self._slot_rate * round_trip
        self.size = int(max(_MIN_WINDOW, min(wanted, buffered + 1.5 * on_the_path)))
