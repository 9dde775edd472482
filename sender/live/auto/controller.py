"""Finds the rate from the queue that all receivers share. docs/rates.md has the reasons.

Rules:
- While there is a queue, send as fast as it drains, and enough more or less to hold a target.
- While there is none, speed up: at the start by doubling, later gently and then ever faster.
- TCP fills any queue, and would starve the first rule. So never fall below a fair share.
- Loss counts only if everyone has more of it than usual, and sending less cures it.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

from pacecast.sender.live.audience import Respondent
from pacecast.sender.live.auto.overflow import OverflowGauge
from pacecast.sender.live.auto.queueing import QueueGauge, Reading
from pacecast.sender.live.auto.sharing import FairShare
from pacecast.sender.live.auto.throughput import Throughput
from pacecast.sender.live.rate import MIN_RATE, TokenBucket
from pacecast.sender.live.samples import Sample

# Rates are in bytes a second, and times in seconds.
_LEAST_RATE, _FIRST_RATE = MIN_RATE / 8, 4e6 / 8
_STARTING_PACE = 20e6 / 8  # or the start would wait for reports that suit its first rate
_FIRST_WINDOW = 10  # slots, as in RFC 6928
_TARGET, _LEAST_TARGET = 0.010, 0.002
_SHARED_TARGET = 0.004, _TARGET  # the least and the most
_TARGET_PACKETS, _TARGET_JITTERS = 3, 6
_GLANCE = 0.006  # the span of a reading, where haste matters more than noise
_SPAN = 0.02
_WINDOW = 0.07  # of a throughput
_HORIZON = 0.1  # in which a queue is brought to its target
_MEMORY = 20.0  # of a queue's depth
_STEADY = 1.3


class _Cut(NamedTuple):
    """A slowing down because of loss, and what to go back to if that was not the cause."""

    time: float
    passing: float
    capacity: float
    target: float
    halved: bool = False


class AutoRate(TokenBucket):
    def __init__(self, packet_size: int) -> None:
        super().__init__(_FIRST_RATE, packet_size)
        self._packet_size = packet_size
        self._queue, self._overflow, self._share = QueueGauge(), OverflowGauge(), FairShare()
        self._throughput = Throughput(_FIRST_RATE)
        self._capacity = _FIRST_RATE
        """The rate that would leave the queue as it is."""
        self._starting = self._blind = True
        self._emptied: tuple[float, float] | None = None  # when, and the capacity then
        self._target, self._deepest = _TARGET, 0.0
        self._cut = _Cut(-math.inf, 1.0, _FIRST_RATE, _TARGET)
        self._read_at, self._round_trip = math.inf, 0.0
        self._now = 0.0

    @property
    def pace(self) -> float:
        return max(super().pace, _STARTING_PACE if self._starting else 0.0)

    def observe(self, receiver: Hashable, sample: Sample, now: float) -> None:
        self._overflow.add(receiver, sample)
        if single := self._queue.measure(receiver, sample, now):
            glance = max(_GLANCE, 2 * self._packet_size / self.rate)
            self._share.watch(single, glance, self._overflow.passing > 0.9, now)
            span = glance if self._starting else max(glance, _SPAN)
            if reading := self._queue.filter(single, span):
                self._steer(reading, now)

    def forget(self, receiver: Hashable) -> None:
        self._queue.forget(receiver)
        self._overflow.forget(receiver)

    def review(
        self, awaited: list[Respondent], settled: int, report_interval: float, now: float
    ) -> None:
        self.flooded = self._queue.review(0.1 + 3 * report_interval, now) + self._overflow.starved()
        if now - self._read_at > 1 + 4 * (self._round_trip + report_interval):
            # Nothing has been sent or heard of for a while, so the link may no longer be the same.
            self._read_at, self._starting, self._share = now, True, FairShare()
            self._capacity = min(self._capacity, max(self._capacity / 4, _FIRST_RATE))
            self._throughput.interrupt(now)
            self.set_rate(self._capacity)

    def allowance(self, was_idle: bool, now: float) -> float:
        self._now, resumed = now, self._share.paused_until
        if now < resumed:
            return 0.0
        self._filled = max(self._filled or now, resumed)  # a pause is not made up for
        return super().allowance(was_idle, now)

    def last_slot(self, settled: int) -> float:
        return settled + _FIRST_WINDOW if self._blind else math.inf

    def charge(self, size: int, control: bool = False) -> None:
        super().charge(size, control)
        self._throughput.count(size, self._now)

    def ready_at(self, now: float) -> float:
        return super().ready_at(max(now, self._share.paused_until))

    def _steer(self, reading: Reading, now: float) -> None:
        target, throughput = self._age(reading, now), self._throughput
        packets = 8 * self._packet_size / self._capacity
        window = 1.5 * _GLANCE if self._starting else max(_WINDOW, reading.round_trip / 3, packets)
        measured = throughput.measure(reading, window)
        if measured and self._blind:
            self._blind, self._capacity = False, max(throughput.drained, _LEAST_RATE)
        empty = reading.delay < target / 2
        if self._overflow.test():
            self._on_loss(reading, empty, now)
        elif measured and reading.sent_at >= self._cut.time:
            self._grow(now) if empty else self._follow(reading, target, now)
        # What was sent since that slot is on its way into the queue, or through it.
        since = throughput.sent(reading.sent_at, now) / self._capacity - (now - reading.sent_at)
        expected = max(0.0, reading.delay + (since if reading.sent_at >= self._cut.time else 0.0))
        correction = (target - expected) / max(_HORIZON, reading.round_trip, 6 * target)
        rate = self._capacity * (1 + max(-0.5, correction))
        self.set_rate(max(rate, self._share.floor, _LEAST_RATE))
        rates = self.rate, throughput.offered, throughput.drained
        steady = measured and max(rates) < _STEADY * min(rates) and not self._starting
        telling = steady and not empty and reading.delay > _LEAST_TARGET
        if telling and self._share.pause(reading, min(rates), now):
            throughput.interrupt(self._share.paused_until)

    def _age(self, reading: Reading, now: float) -> float:
        """Let old news of the queue's depth fade. Returns the delay to aim for."""
        fading = math.exp(min(0.0, self._read_at - now) / _MEMORY)
        self._read_at, self._round_trip = now, reading.round_trip
        self._deepest = max(reading.delay, self._deepest * fading)
        self._target = min(_TARGET, self._target / fading)
        slow = _TARGET_PACKETS * self._packet_size / self._capacity / _TARGET
        target = _TARGET
        if self._share.yielding(now):
            # Shares follow the bytes queued. Another flow's may be few, or hide in the base delay.
            least, most = _SHARED_TARGET
            target = min(most, max(least, reading.round_trip / 3))
        noise = _TARGET_JITTERS * self._queue.jitter
        return max(target * self._target / _TARGET, self._target * slow, noise, _LEAST_TARGET)

    def _grow(self, now: float) -> None:
        since, then = self._emptied = self._emptied or (now, self._capacity)
        # An overshoot lasts a round trip, and in a short queue until its loss is certain.
        scale = 1.0 if self._target < _TARGET else min(1.0, 0.25 + 2 * self._round_trip)
        wanted = math.inf if self._starting else then * math.exp(min(4, (now - since) / scale) ** 2)
        proven = self._throughput.drained * self._overflow.passing
        self._capacity = max(self._capacity, proven, min(wanted, 2 * proven))

    def _follow(self, reading: Reading, target: float, now: float) -> None:
        self._starting, self._emptied = False, None
        offered, drained = self._throughput.offered, self._throughput.drained
        # Below the target, a low throughput more likely means that there was little to send.
        least = _LEAST_RATE if reading.delay > target else 0.95 * self._capacity
        self._capacity = max(drained, least)
        if drained < 0.8 * min(offered, self._share.floor):
            self._share.on_overrun(drained, reading.sent_at, now)

    def _on_loss(self, reading: Reading, empty: bool, now: float) -> None:
        overflow, throughput, cut = self._overflow, self._throughput, self._cut
        passing, seconds = overflow.passing, reading.sent_at - overflow.since
        had_room = not empty and self._deepest > max(2 * reading.delay, _TARGET)
        again = overflow.since < cut.time + _HORIZON + 2 * reading.round_trip
        uncured = (
            again
            and reading.delay <= _TARGET
            and abs(passing - cut.passing) < (1 - cut.passing) / 3
        )
        if had_room or (uncured and cut.halved):
            overflow.restart(now, own=True)
            if not had_room:
                self._capacity, self._target, self._emptied = cut.capacity, cut.target, None
            return
        if uncured:
            self._cut, delivered = cut._replace(time=now, halved=True), self._capacity / 2
        else:
            self._cut = _Cut(now, passing, min(self._capacity, throughput.offered), self._target)
            sent = throughput.sent(overflow.since, reading.sent_at)
            offered = sent / seconds if seconds > 0 else throughput.offered
            delivered = min(throughput.drained, offered * passing)
        # What is usual must be measured without overflow. A long queue is being drained anyway.
        margin = 0.0 if reading.delay > _TARGET else min(0.3, 0.1 + 2 * overflow.doubt)
        self._capacity = max(min(self._capacity, (1 - margin) * delivered), _LEAST_RATE)
        self._target = max(_LEAST_TARGET, min(self._target, reading.delay / 2))
        self._starting, self._emptied = False, None
        self._share.on_overflow(self._capacity, now)
        overflow.restart(now)
        throughput.interrupt(now)
