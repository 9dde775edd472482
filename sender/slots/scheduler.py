"""A Lockstep run over real datagrams.

Rules:
- Each receiver answers every slot, in order: a Data message is an ACK, an Erased notice a NACK.
- A slot that the host really dropped is sent again. The relay gives it the same fate.
"""

import math
from itertools import islice
from typing import Any

from pacecast.protocol.errors import TransferError
from pacecast.protocol.messages import Clock, Reason, Report
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.membership.member import Member
from pacecast.sender.scheduler import Outlet, Scheduler
from pacecast.sender.slots.lockstep import Lockstep

_ON_THE_WIRE = 64  # so many full datagrams fit a default socket buffer, whatever the window
_RESEND_AFTER = 0.2


class SlotScheduler(Scheduler):
    clock = Clock.SLOT

    def __init__(self, lockstep: Lockstep, timeout: float) -> None:
        self.flight = lockstep.flight
        self.beta = lockstep.coder.selector.beta
        self.mode_counts = lockstep.mode_counts
        self._lockstep = lockstep
        self._timeout = timeout
        self._taken: set[int] = set()
        self._answers = [(0, 0)] * len(lockstep.mirrors)  # newest slot, and its bitmap
        self._sent = 0
        self._moved: float | None = None
        self._resend_at = math.inf

    def admit(self, number: int) -> Mirror | Reason:
        if number in self._taken or not 1 <= number <= len(self._answers):
            return Reason.WRONG_NUMBER
        self._taken.add(number)
        return self._lockstep.mirrors[number - 1]

    def credit(self, member: Member, report: Report, now: float) -> bool:
        index = member.mirror.number - 1
        if report.slot > self._answers[index][0]:
            settled = self._lockstep.flight.settled
            if report.slot > self.newest_slot or report.slot - report.span > settled:
                return False
            self._answers[index] = report.slot, report.heard
        return True

    def review(self, active: list[Member], now: float) -> list[tuple[Member, Reason]]:
        if self._lockstep.pending and self._moved is not None and now - self._moved > self._timeout:
            raise TransferError(
                f"slot {self._lockstep.flight.settled + 1} got no answer in {self._timeout:g} s: "
                "check that the relay runs, and that its --to names every receiver"
            )
        return []

    def transmit(self, outlet: Outlet, now: float) -> float:
        pending, flight = self._lockstep.pending, self._lockstep.flight
        if self._settle() or self._moved is None:
            self._moved, self._resend_at = now, now + _RESEND_AFTER
        elif now >= self._resend_at:
            self._sent, self._resend_at = 0, now + _RESEND_AFTER
        settled = flight.settled
        sent = max(0, self._sent - settled)
        for slot, (mode, terms) in enumerate(
            islice(pending, sent, _ON_THE_WIRE), settled + sent + 1
        ):
            outlet.emit([(slot, 1, terms)], settled, mode)
            self._sent = slot
            if terms and terms[0][0] > self.newest_packet:
                self.newest_packet = terms[0][0]
        self.newest_slot = max(self.newest_slot, self._sent)
        self.lookback = self.newest_slot - settled
        return self._resend_at

    def _settle(self) -> bool:
        lockstep, flight = self._lockstep, self._lockstep.flight
        before = flight.settled
        while lockstep.pending:
            slot = flight.settled + 1
            heard = bytearray()
            for mirror, (newest, bits) in zip(lockstep.mirrors, self._answers, strict=True):
                if newest >= slot:
                    heard.append(bits >> newest - slot & 1)
                elif mirror.delivered == lockstep.last_packet:
                    heard.append(0)
                else:
                    return flight.settled > before
            lockstep.settle(bytes(heard))
        return flight.settled > before

    def figures(self, mirror: Mirror) -> dict[str, Any]:
        return self._lockstep.figures(mirror)
