"""What the sender's state machine needs from a scheduler: `live/` has one, and `slots/` one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from pacecast.protocol.messages import Clock, Inventory, Reason, Report
from pacecast.protocol.trains import Train
from pacecast.sender.coding.flight import Flight
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.membership.member import Member

Emit = Callable[[list[Train], int, int], int]
"""Sends (trains, the slot after which reports are wanted, mode). Returns the bytes on the wire."""


class Scheduler(ABC):
    """Decides when slots are sent and settled, and credits feedback to the mirrors."""

    clock: Clock
    """What receivers are told moves the slots on."""
    flight: Flight
    mode_counts: list[int]
    beta: tuple[float, ...] | None = None
    """The mode vector, if one holds for the whole run."""
    report_interval = 0.0
    """The least time that a receiver leaves between reports."""
    newest_slot = 0
    lookback = 0
    newest_packet = 0
    """The newest packet that has been sent."""
    waiting = False
    """Whether it has nothing to send until it gets feedback."""
    deaf: Sequence[Member] = ()
    """Those who answer, but have heard no data for a while."""
    flooded: Sequence[Member] = ()
    """Those whose own links are much narrower than the rate that it has found."""

    @abstractmethod
    def admit(self, number: int) -> Mirror | Reason:
        """A mirror for a new member that asks for this number (or 0), or a refusal."""

    @abstractmethod
    def credit(self, member: Member, report: Report, now: float) -> bool:
        """Take a report, or return False if it claims the impossible."""

    @abstractmethod
    def review(self, active: list[Member], now: float) -> list[tuple[Member, Reason]]:
        """Take stock, every so often and when members change. Returns those to give up on."""

    @abstractmethod
    def transmit(self, emit: Emit, now: float) -> float:
        """Send what is due, and return the time to be called again."""

    @abstractmethod
    def figures(self, mirror: Mirror) -> dict[str, Any]:
        """A receiver's `mu`, `rate` and `finished_slot`, and any count that its mirror lacks."""

    def survey(self, member: Member, now: float) -> int:
        """The packet from which a member should list what it holds, or 0."""
        return 0

    def take_inventory(self, member: Member, inventory: Inventory, now: float) -> bool:
        """Take the answer to a survey, or return False if there was none."""
        return False

    def airtime(self, size: int) -> float:
        """How long that many bytes take at the rate."""
        return 0.0

    def charge(self, size: int) -> None:  # noqa: B027
        """Count control traffic against the rate."""
