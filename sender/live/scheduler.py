"""Slots on a real network, where feedback is late, batched and lossy.

Rules:
- Feedback is credited to a mirror as soon as it comes. Packets stay busy until their slot
  settles: when every awaited receiver has answered it, or at a deadline.
- Those who hear nothing draw only a few slots a second, as probes.
- The rate controller says how much may go out, the audience for whom, and the coder what.
"""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from pacecast.protocol import limits
from pacecast.protocol.messages import Clock, Inventory, Reason, Report, Status
from pacecast.protocol.trains import Train
from pacecast.sender.coding.coder import Coder, TrainCoder
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.live.audience import Audience
from pacecast.sender.live.feedback import Feedback, report_interval, silence
from pacecast.sender.live.history import SentHistory
from pacecast.sender.live.paced import PacedScheduler
from pacecast.sender.live.rate import RateController
from pacecast.sender.live.stocktaking import Stocktaking
from pacecast.sender.live.survey import Surveyor
from pacecast.sender.live.windows import newest_allowed
from pacecast.sender.membership.member import Member
from pacecast.sender.scheduler import Outlet, Scheduler
from pacecast.sender.sources.source import Source

_REORDERING = 32  # slots that are reported again, in case they were only late
_MAX_FLIGHT = limits.MAX_LOOKBACK - _REORDERING
_TURNS_IN_FLIGHT = 4  # a mode holds for several slots, but for few against the window
_LEAST_PROBE_PAUSE = 0.02
_REPEATS = 4
_ANSWERED = attrgetter("answered")


def _ample(mirrors: Sequence[Mirror], packets: int) -> float:
    """With so many slots in flight, more repeats would only fill the link."""
    slots = [max(0, packets - mirror.buffer.seen) / max(0.01, mirror.rate) for mirror in mirrors]
    return _REORDERING + _REPEATS * sum(slots)


class LiveScheduler(PacedScheduler):
    clock = Clock.WALL

    def __init__(
        self, coder: Coder, source: Source, controller: RateController, timeout: float
    ) -> None:
        super().__init__(source, controller)
        self.flight = coder.flight
        self.newest_slot = self._reported = coder.flight.slot
        self.report_interval = report_interval(1, controller.pace, timeout)
        self._coder = TrainCoder(coder)
        self._sent = SentHistory()
        self._audience = Audience(timeout)
        self._feedback: dict[Mirror, Feedback] = {}
        self._surveyors: dict[Mirror, Surveyor] = {}
        self._stocktaking = Stocktaking(source, self._surveyors)
        self._members: list[Member] = []
        self._departed: dict[Mirror, dict[str, Any]] = {}  # a summary, and the last figures
        self._mirrors: list[Mirror] = []  # everyone who may be coded for, now or later
        self._awaited: list[Feedback] = []
        self._timeout, self._probe_at = timeout, 0.0
        self._allowed, self._ample = limits.MAX_COUNT, math.inf

    def admit(self, number: int) -> Mirror | Reason:
        if not self._source.has_start:
            return Reason.TOO_LATE
        if len(self._feedback) >= limits.MAX_RECEIVERS:
            return Reason.FULL
        self.admitted += 1
        return self._new_mirror(self.admitted)

    def succeed(self, other: Scheduler, members: list[Member]) -> None:
        flight = self.flight
        self.admitted, self.mode_counts = other.admitted, [sum(other.mode_counts)]
        self.newest_slot = self._reported = flight.slot = flight.settled = other.newest_slot
        if newest := other.newest_packet:
            self.newest_packet, train = newest, (flight.slot, 1, [(newest, 1)])
            flight.hold(*train)
            flight.release(*train, ())
        for member in members:
            old = member.mirror
            if member.reason is None:  # a survey will fill its mirror in
                member.shed(self._new_mirror(old.number))
                member.mirror.buffer.learn(1, old.delivered)
                self._members.append(member)
            else:
                self._departed[old] = {"seen": 0} | other.figures(old)

    def _new_mirror(self, number: int) -> Mirror:
        mirror = Mirror(self.flight, number, 1.0, bounded=True)
        self._feedback[mirror] = Feedback(mirror, self.newest_slot)
        self._surveyors[mirror] = Surveyor(mirror.buffer)
        return mirror

    def credit(self, member: Member, report: Report, now: float) -> bool:
        if report.slot > self.newest_slot or report.seen > self._newest_possible():
            return False
        if not (feedback := self._feedback.get(member.mirror)):
            member.mirror.buffer.learn(1, report.delivered)
            return True
        if now - member.last_report < silence(self.report_interval):
            feedback.time(report, self._sent, now)
        if sample := feedback.sample(report, self._sent, now):
            self._controller.observe(member, sample, now)
        feedback.credit(report, self._sent)
        feedback.age(now)
        self._surveyors[member.mirror].note(report.decoded)
        self._reported = max(self._reported, report.slot)
        return True

    def survey(self, member: Member, now: float) -> int:
        return self._surveyors[member.mirror].ask(self._feedback[member.mirror].delay, now)

    def take_inventory(self, member: Member, inventory: Inventory, now: float) -> bool:
        return self._surveyors[member.mirror].take(inventory, self._newest_possible(), now)

    def review(self, active: list[Member], now: float) -> list[tuple[Member, Reason]]:
        controller, audience = self._controller, self._audience
        self.report_interval = report_interval(len(active), controller.pace, self._timeout)
        if active != self._members:
            for member in set(self._members).difference(active):
                self._retire(member)
            self._members = active[:]
        self._mirrors = [member.mirror for member in active]
        self.mode_counts += [0] * (len(active) - len(self.mode_counts))
        heard_since = now - silence(self.report_interval)
        answering = [
            member
            for member in active
            if member.last_report >= heard_since
            and member.status == Status.RUNNING
            and not self._source.ends_at(member.mirror.delivered)
        ]
        answering, self._allowed = self._stocktaking.review(
            answering, self.deaf, self.newest_slot, now
        )
        if any(member.window for member in answering):
            answering = self._keep_in_step(answering, now)
        respondents = [(member, self._feedback[member.mirror]) for member in answering]
        lost = audience.review(respondents, self.newest_slot, now)
        self.deaf = audience.deaf
        self._awaited = [feedback for _, feedback in audience.awaited]
        self._ample = _ample(audience.ranked, min(self._source.packets, self._allowed))
        controller.review(audience.awaited, self.flight.settled, self.report_interval, now)
        self.flooded = [member for member in controller.flooded if isinstance(member, Member)]
        return [(member, Reason.DEAF) for member in lost]

    def _keep_in_step(self, members: list[Member], now: float) -> list[Member]:
        """Bound what may be sent. Returns those who can take it, lest the others seem deaf."""
        pacing = [member for member in members if member.window or member not in self.deaf]
        last = self._allowed = min(self._allowed, newest_allowed(pacing, now))
        return [m for m in members if not (m.full or (m.window and m.mirror.delivered >= last))]

    def _retire(self, member: Member) -> None:
        mirror = member.mirror
        summary = Mirror(self.flight, mirror.number, mirror.rate, bounded=True)
        summary.buffer.learn(1, mirror.delivered)
        self._departed[summary] = self.figures(mirror)
        del self._feedback[mirror], self._surveyors[mirror]
        self._controller.forget(member)
        member.shed(summary)

    def transmit(self, outlet: Outlet, now: float) -> float:
        flight, source, controller = self.flight, self._source, self._controller
        if (allowance := controller.allowance(self._idle, now)) <= 0:
            return controller.ready_at(now)
        flight.available = min(source.packets, self._allowed)
        # Without a rate, repeats would be sent as fast as the processor allows.
        flight.ending = (source.final or source.full) and controller.rate < math.inf
        answered = min(map(_ANSWERED, self._awaited), default=flight.slot)
        self._settle(answered, now)
        flight.ending &= flight.slot - flight.settled < self._ample
        floor = max(answered - _REORDERING, 0)
        last = self._last_slot()
        self._idle = flight.slot >= last
        while not self._idle and flight.slot < last and allowance > 0:
            before = flight.slot
            slots = math.ceil(min(last - before, allowance / self._slot_size))
            mode, trains = self._turn(slots, now)
            self._idle = not trains
            if trains:
                size = outlet.emit(trains, floor, mode)
                self._charge_slots(flight.slot - before, size)
                allowance -= size
                self._sent.extend(trains, now)
                self.mode_counts[mode - 1] += flight.slot - before
        self.newest_slot, self.newest_packet = flight.slot, flight.newest
        self.lookback = min(flight.slot - floor, limits.MAX_LOOKBACK)
        self.waiting = self._idle and flight.settled < flight.slot
        return math.inf if self._idle else controller.ready_at(now)

    def _last_slot(self) -> int:
        """How far this batch may go."""
        flight = self.flight
        if all(member.backlogged for member, _ in self._audience.awaited):
            return flight.slot  # nobody could store more
        reportable = max(flight.settled, self._reported) + _MAX_FLIGHT
        return self._end_of_batch(min(reportable, self._controller.last_slot(flight.settled)))

    def _turn(self, slots: int, now: float) -> tuple[int, list[Train]]:
        flight, audience = self.flight, self._audience
        longest = max(1, (flight.slot - flight.settled) // _TURNS_IN_FLIGHT)
        mode, trains = self._coder.turn(audience.ranked, min(slots, longest))
        if trains:
            return mode, trains
        answered = {mirror: self._feedback[mirror].answered for mirror in audience.ranked}
        if not audience.deaf or now < self._probe_at:
            return 1, self._coder.spare(answered, ())
        self._probe_at = now + self._probe_pause(_LEAST_PROBE_PAUSE)
        return 1, self._coder.spare(answered, [member.mirror for member in audience.deaf])

    def _settle(self, answered: int, now: float) -> None:
        flight = self.flight
        overdue = self._sent.newest_by(now - self._audience.patience)
        last = max(answered, overdue, flight.slot - _MAX_FLIGHT)
        if last > flight.settled:
            for slot, count, terms in self._sent.within(flight.settled + 1, last):
                flight.release(slot, count, terms, self._mirrors)
            flight.settled = last

    def figures(self, mirror: Mirror) -> dict[str, Any]:
        if figures := self._departed.get(mirror):
            return figures | {"seen": max(figures["seen"], mirror.delivered)}
        slots = max(1, self._feedback[mirror].slots, mirror.heard)
        return {
            "heard": mirror.heard,
            "seen": mirror.buffer.seen,
            "mu": mirror.heard / slots,
            "rate": mirror.delivered / slots,
            "finished_slot": mirror.last_heard if self._source.ends_at(mirror.delivered) else None,
        }
