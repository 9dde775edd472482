"""What the sender's state machine needs from a scheduler: see `live/`, `blocks/` and `slots/`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from pacecast.protocol.jobs import Job
from pacecast.protocol.messages import Blocks, Clock, Inventory, OneWay, Reason, Report
from pacecast.protocol.trains import Train
from pacecast.sender.coding.flight import Flight
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.membership.member import Member


class Outlet(Protocol):
    """Where a scheduler's messages go. Slots return their bytes on the wire."""

    def emit(self, trains: list[Train], floor: int, mode: int) -> int:
        """`floor` is the slot after which reports are wanted."""

    def emit_repairs(self, bodies: list[bytes]) -> int: ...

    def call(self, slot: int, pacers: list[int], others: list[int]) -> None: ...


class Scheduler(ABC):
    """Decides when slots are sent and settled, and credits feedback to the mirrors."""

    clock: Clock
    """What receivers are told moves the slots on."""
    repair = "mirrors"
    blocks: Blocks | None = None
    """What receivers are told of block repair, if it is in use."""
    one_way: OneWay | None = None
    finished = False
    """Whether it has sent all that it will, if that is not for receivers to say."""
    spent = False
    """Whether only announcements that nobody needs are left."""
    read_ahead = 0
    """How many of a stream's packets it wants before they are sent, if more than a few."""
    admitted = 0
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

    @property
    def spread(self) -> float:
        """For how long a crowd's news may be on its way."""
        return self.blocks.spread_ms / 1000 if self.blocks else 0.0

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
    def transmit(self, outlet: Outlet, now: float) -> float:
        """Send what is due, and return the time to be called again."""

    @abstractmethod
    def figures(self, mirror: Mirror) -> dict[str, Any]:
        """A receiver's `mu`, `rate` and `finished_slot`, and any count that its mirror lacks."""

    def succeed(self, other: "Scheduler", members: list[Member]) -> None:
        """Take a transfer over, with all who have taken part."""
        raise NotImplementedError

    def ask(self, members: Iterable[Member]) -> None:  # noqa: B027
        """See that these report soon, if they do not anyway."""

    def call(self, outlet: Outlet, now: float) -> float:
        """Ask for the reports that are due, and return when the next are."""
        return math.inf

    def next_job(self) -> Job[Any] | None:
        """Coding that is too long for the event loop."""
        return None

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
