"""One receiver's standing with the sender, from its own reports."""

from dataclasses import dataclass
from typing import TypedDict

from pacecast.protocol.machine import Address, printable, show_address
from pacecast.protocol.messages import Join, Reason, Report, Status
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.outcome import State

_LAST_WORDS = {
    Status.WRONG_DIGEST: "its copy did not match the checksum",
    Status.CANNOT_WRITE: "it could not write its output",
    Status.FILE_EXISTS: "it has a folder of that name, or another file and no --overwrite",
    Status.INTERRUPTED: "it was interrupted",
    Status.CUT_OFF: "it lost the sender before the end",
}
_DISMISSALS = {
    Reason.ENDED: "the run ended before it had everything",
    Reason.ABORTED: "the sender stopped",
    Reason.SOURCE_FAILED: "the source changed or could not be read",
    Reason.SILENT: "it went silent: stopped, unplugged, or its feedback is blocked",
    Reason.DEAF: "it answers but gets no data: try a smaller --mtu, and check its firewall",
    Reason.LAGGING: "it fell a whole spool behind: raise --spool, or use --on-lag wait",
    Reason.STALLED: "its output stalled",
    Reason.SMALL_WINDOW: "its spool is smaller than a block: give it room, or use --repair mirrors",
}


class Label(TypedDict):
    receiver: int
    name: str
    address: str


@dataclass(eq=False, kw_only=True)
class Member:
    """Only its own methods change it."""

    join: Join
    address: Address
    mirror: Mirror
    joined: float
    last_report: float
    last_progress: float
    """When it last got on with its output, or was last not expected to."""
    status: Status = Status.PREPARING
    reason: Reason | None = None
    """Set once the sender is finished with it."""
    left: float | None = None
    written: int = 0
    """How many packets it has handed to its output."""
    seen: int = 0
    symbols: int = 0
    """How many repair symbols it holds."""
    group_silent: bool = False
    backlogged: bool = False
    window: int = 0
    """How many packets past `written` it has room for, or 0 for all."""
    last_write: float = 0.0
    largest: int = 0
    probes: int = 0
    """The longest Announce that it has heard since its last Data, if any, and how often."""
    path_mtu: int = 0
    """What its path carries, if that is known to be less than the packets."""

    @property
    def label(self) -> Label:
        name, address = printable(self.join.name), show_address(self.address)
        return {"receiver": self.mirror.number, "name": name, "address": address}

    @property
    def identity(self) -> tuple[int, str]:
        """What stays the same when the receiver is restarted."""
        return self.join.identity, self.address[0]

    @property
    def full(self) -> bool:
        """Whether it has no room for more, until its output takes some."""
        return 0 < self.window <= self.mirror.delivered - self.written

    def hear(self, report: Report, now: float) -> None:
        """Take a report that may be stale: counts and the status only move on."""
        on_disk = report.status == Status.PREPARING or report.backlogged
        symbols = report.holdings.symbols if report.holdings else 0
        gathering = report.written == report.delivered and symbols > self.symbols
        self.symbols = symbols
        if report.written > self.written or (on_disk and report.seen > self.seen) or gathering:
            self.last_progress = now
        if report.written > self.written:
            self.written, self.last_write = report.written, now
        self.window = report.window
        self.largest, self.probes = report.largest, report.probes
        self.seen = max(self.seen, report.seen)
        self.last_report = now
        self.group_silent, self.backlogged = report.group_silent, report.backlogged
        if report.status >= Status.VERIFIED or (
            report.status == Status.RUNNING and self.reason is None
        ):
            self.status = report.status

    def excuse(self, now: float) -> None:
        """Note that nobody is waiting for its output."""
        self.last_progress = now

    def leave(self, reason: Reason, now: float) -> None:
        self.left = now if self.reason is None else self.left
        self.reason = reason

    def note_path(self, mtu: int) -> None:
        self.path_mtu = mtu

    def shed(self, mirror: Mirror) -> None:
        """Trade its mirror, which grows with its lag, for a summary."""
        self.mirror = mirror

    def verdict(self, has_all: bool) -> tuple[State, str]:
        if self.status == Status.VERIFIED:
            return "verified", ""
        if self.status == Status.CUT_OFF and self.reason in _DISMISSALS:
            return "failed", self._dismissal(self.reason)
        if self.status in _LAST_WORDS:
            return "failed", _LAST_WORDS[self.status]
        if self.reason is None:
            return "running", ""
        # Without its last word we cannot know that it did not get the rest after all.
        held = "it had every packet, but " if has_all else ""
        return "unconfirmed", held + self._dismissal(self.reason)

    def _dismissal(self, reason: Reason) -> str:
        if reason == Reason.DEAF and (mtu := self.path_mtu):
            return f"the packets are too large for its path: send again with --mtu {mtu}"
        return _DISMISSALS[reason]
