"""Block repair with feedback. Its work follows slots and reports, and not the size of the crowd.

The planner says what is sent, the roll call who reports, and the pacers how fast.
"""

import math
from collections.abc import Iterable
from typing import Any

from pacecast.protocol import limits
from pacecast.protocol.messages import Blocks, Clock, Reason, Report, Status
from pacecast.sender.blocks.block import Block, block_size
from pacecast.sender.blocks.calls import RollCall, timing
from pacecast.sender.blocks.need import Need
from pacecast.sender.blocks.pacers import SEATS, Pacers
from pacecast.sender.blocks.planner import Planner, Turn
from pacecast.sender.blocks.sending import BlockSending
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.live.feedback import report_interval
from pacecast.sender.live.rate import RateController
from pacecast.sender.membership.member import Member
from pacecast.sender.scheduler import Outlet, Scheduler
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source

_STEERING_INTERVAL = 0.02
_PATIENCE = 1.0  # with one who is called, and with one who hears no slots
_LEAST_PROBE_PAUSE = 0.05
_LATECOMERS = 16
_QUIET = 0.05  # a pacer that has said nothing for so long may have missed its call


class BlockScheduler(BlockSending):
    repair = "blocks"
    lookback = limits.PACER_LOOKBACK

    def __init__(
        self,
        source: Source,
        controller: RateController,
        settings: Settings,
        clock: Clock = Clock.BLOCKS,
    ) -> None:
        super().__init__(source, controller, clock)
        self._settings = settings
        self._roll, self._pacers = RollCall(source), Pacers(controller)
        self._planner = Planner(source, self._encoder, self._ask, self._answers)
        self._needs: dict[Member, Need] = {}
        self._figures: dict[Mirror, Need | dict[str, Any]] = {}
        self._blocks: dict[int, Block] = {}
        self._size = block_size(source)
        self._deaf: list[Need] = []
        self._crowd = self._settled = self._probes = 0
        self._now = self._steer_at = self._probe_at = 0.0
        self._started = False
        self._set_pace(0)

    def admit(self, number: int) -> Mirror | Reason:
        if not self._source.has_start:
            return Reason.TOO_LATE
        self.admitted += 1
        return Mirror(self.flight, self.admitted, 1.0, bounded=True)

    def succeed(self, other: Scheduler, members: list[Member]) -> None:
        self.admitted, self.mode_counts = other.admitted, [sum(other.mode_counts)]
        self.newest_slot, self.newest_packet = other.newest_slot, other.newest_packet
        self._settled = self.newest_slot
        for index in range(0, self.newest_packet, self._size) if self._source.resumable else ():
            block = self._block(index // self._size)
            block.plain = block.sent = block.count(self.newest_packet)
        for member in members:
            figures, old = other.figures(member.mirror), member.mirror
            member.shed(Mirror(self.flight, old.number, old.rate, bounded=True))
            member.mirror.buffer.learn(1, old.delivered)
            self._figures[member.mirror] = figures
            self.ask([member])

    def credit(self, member: Member, report: Report, now: float) -> bool:
        if report.slot > self.newest_slot or report.seen > self._newest_possible():
            return False
        member.mirror.buffer.learn(1, report.delivered)
        if not (holdings := report.holdings):  # it has not heard of the change from mirrors yet
            return True
        if not (need := self._needs.get(member)):
            need = Need(member, report.slot, self.newest_slot)
            self._needs[member] = self._figures[member.mirror] = need
        self._roll.answered(member)
        if not (holdings.called or report.status >= Status.VERIFIED):
            self._roll.ask(member)
        if need.hear(report, holdings, self.newest_slot, now):
            self._plan_for(need, report, now)
        return True

    def _plan_for(self, need: Need, report: Report, now: float) -> None:
        member = need.member
        if member.reason is None:
            need.list_blocks(report, self._source, self._size, self._block)
        listening = bool(need.held) and member.reason is None and not self._is_deaf(need, now)
        if listening and not report.backlogged:
            self._planner.update(need)
        else:
            self._planner.drop(need)
        if self._turn and need is self._planner.leader and self._turn.block not in need.held:
            self._turn = None
        if self._pacers.hear(member, report, listening, now):
            self._roll.renew()

    def review(self, active: list[Member], now: float) -> list[tuple[Member, Reason]]:
        source, timeout = self._source, self._settings.timeout
        if not self.newest_slot and block_size(source) != self._size:  # it was loaded, or refitted
            self._size, self._blocks = block_size(source), {}
            self._keep_needs_of(())
            self.ask(active)
        self._crowd, self._now = len(active), now
        interval = self._set_pace(len(active))
        self._keep_needs_of(active)
        self._deaf = [need for need in self._needs.values() if self._is_deaf(need, now)]
        self.deaf = [need.member for need in self._deaf]
        stuck = self._started and self._idle and (source.final or source.full)
        since = now - (min(interval, _PATIENCE) if stuck else 1.6 * interval)
        behind = self.newest_packet - source.spool // 2 if source.spool else 0
        self.ask(m for m in active if m.last_report < since or m.written < behind)
        for index in [index for index, block in self._blocks.items() if self._is_gone(block)]:
            self._planner.forget(self._blocks.pop(index))
        lost = [need.member for need in self._deaf if now - need.unheard_since > timeout]
        narrow = [member for member in active if 0 < member.window < self._size]
        return [(m, Reason.DEAF) for m in lost] + [(m, Reason.SMALL_WINDOW) for m in narrow]

    def ask(self, members: Iterable[Member]) -> None:
        for member in members:
            self._roll.ask(member)

    def call(self, outlet: Outlet, now: float) -> float:
        roll, pacers = self._roll, self._pacers
        if now >= self._steer_at:
            self._steer_at = now + _STEERING_INTERVAL
            pacers.review(self._crowd, self.report_interval, now)
            self._settled = max(self._settled, pacers.settled(now))
            self._controller.review(pacers.respondents, self._settled, self.report_interval, now)
            self.flooded = [each for each in self._controller.flooded if isinstance(each, Member)]
            if self._planner.leader:
                roll.wake()
        if now >= roll.due:
            seated = list(pacers.seated)
            leader, since = self._planner.leader, now - max(_QUIET, 2 * self.report_interval)
            keen = [*seated, leader.member] if leader else []
            urgent = [member for member in dict.fromkeys(keen) if member.last_report < since]
            pace = self._controller.pace
            if (named := roll.next_call(urgent, bool(seated), pace, self._idle, now)) is not None:
                others = [member for member in named if member not in seated]
                outlet.call(
                    self.newest_slot,
                    *([m.join.receiver for m in each] for each in (seated, others)),
                )
        return roll.due

    def transmit(self, outlet: Outlet, now: float) -> float:
        if not self._started:
            self._started = True
            self._set_pace(self._crowd)
        before, self._now = self.newest_slot, now
        deadline = super().transmit(outlet, now)
        if self.newest_slot > before:
            self._pacers.sent.extend([(before + 1, self.newest_slot - before, [])], now)
        probe_at = max(self._probe_at, now + _LEAST_PROBE_PAUSE) if self._deaf else math.inf
        return min(deadline, probe_at)

    def figures(self, mirror: Mirror) -> dict[str, Any]:
        need = self._figures.get(mirror) or {"mu": 0.0, "rate": 0.0, "finished_slot": None}
        if not isinstance(need, Need):
            return need
        slots = max(1, need.slots, need.heard)
        return {
            "heard": need.heard,
            "seen": max(mirror.delivered, min(need.seen, self._source.packets)),
            "mu": need.heard / slots,
            "rate": mirror.delivered / slots,
            "finished_slot": need.slot if self._source.ends_at(mirror.delivered) else None,
        }

    def _next_turn(self, now: float) -> Turn | None:
        if self._deaf and now >= self._probe_at:
            turn = self._planner.turn_for(self._deaf[self._probes % len(self._deaf)], 2.0, now)
            if turn or not self._encoder.making:  # or it keeps its turn until its symbol is made
                self._probe_at = now + self._probe_pause(_LEAST_PROBE_PAUSE)
                self._probes += 1
            if turn:
                return turn._replace(slots=1)
        return self._planner.next_turn(self._controller.rate < math.inf, now)

    def _last_slot(self) -> float:
        return self._controller.last_slot(self._settled)

    def _set_pace(self, members: int) -> float:
        pace, timeout = self._controller.pace, self._settings.timeout
        receivers = eager = members
        if not self._started and members < self._settings.receivers:
            receivers = self._settings.receivers
            # The last few to join should not wait as long as the first.
            eager = max(receivers - members, members // _LATECOMERS)
        self.report_interval = report_interval(min(max(1, receivers), SEATS), pace, timeout)
        self.blocks = Blocks(self._size, *timing(receivers, eager, pace, timeout))
        return self.blocks.interval_ms / 1000

    def _block(self, index: int) -> Block:
        return self._blocks.get(index) or self._blocks.setdefault(index, Block(index, self._size))

    def _keep_needs_of(self, members: Iterable[Member]) -> None:
        kept = {member: need for member in members if (need := self._needs.pop(member, None))}
        for member, need in self._needs.items():
            need.held = {}
            self._planner.drop(need)
            self._pacers.unseat(member)
            self._roll.answered(member)
        self._needs = kept

    def _is_deaf(self, need: Need, now: float) -> bool:
        return now - need.unheard_since > _PATIENCE

    def _ask(self, need: Need) -> None:
        self._roll.ask(need.member)

    def _answers(self, need: Need) -> bool:
        return self._roll.unanswered(need.member, self._now) < _PATIENCE
