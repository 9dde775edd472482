"""The messages of the protocol. Each starts with the random id of its transfer."""

import dataclasses
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from pacecast.protocol.field import Terms
from pacecast.protocol.limits import MAX_LAG, MAX_REFITS

HOLD_UNIT = 100e-6
"""Seconds."""


class Clock(IntEnum):
    """What moves the slots on."""

    WALL = 0
    SLOT = 1
    BLOCKS = 2
    """The wall clock, with block repair throughout. It keeps out receivers that lack that."""
    ONE_WAY = 3
    """The wall clock, with block repair and no feedback."""


class Content(IntEnum):
    """What the packets hold."""

    FILE = 0
    STREAM = 1
    PATTERN = 2
    TREE = 3

    @property
    def sized(self) -> bool:
        """Whether all of it is there from the start, each byte at an offset of its own."""
        return self in (Content.FILE, Content.TREE)


class Status(IntEnum):
    """What a receiver says of itself. From VERIFIED on it is a last word."""

    RUNNING = 0
    PREPARING = 1
    VERIFIED = 2
    WRONG_DIGEST = 3
    CANNOT_WRITE = 4
    FILE_EXISTS = 5
    INTERRUPTED = 6
    CUT_OFF = 7


class Reason(IntEnum):
    """Why the sender is finished with a receiver."""

    CONFIRMED = 0
    ENDED = 1
    ABORTED = 2
    SOURCE_FAILED = 3
    SILENT = 4
    DEAF = 5
    LAGGING = 6
    STALLED = 7
    REPLACED = 8
    FULL = 9
    TOO_LATE = 10
    ALREADY_SERVED = 11
    WRONG_NUMBER = 12
    SMALL_WINDOW = 16


class Blocks(NamedTuple):
    """Block repair is in use."""

    size: int
    """The packets in each source block but the last."""
    interval_ms: int
    """The mean time between the reports of a receiver that is not called."""
    spread_ms: int
    """Over how long to spread what all may want to say at once."""


class OneWay(NamedTuple):
    redundancy: float
    """Repair symbols as a share of the packets, or infinite."""
    passed: int
    """Of so many packets, nothing more will be sent."""


class Holdings(NamedTuple):
    """What a report says in place of ACKs, with block repair."""

    heard: int
    """How many slots, modulo 2^32."""
    symbols: int
    """The repair symbols that it keeps."""
    runs: tuple[tuple[int, int], ...]
    """From the block of the first packet that is not delivered: so many blocks, so much of each."""
    more: bool
    """Whether it may hold anything of later blocks."""
    called: bool
    """Whether any Call has named it."""


class Attributes(NamedTuple):
    """A file's permission bits, and when it was last written to."""

    permissions: int
    mtime_ns: int


class Signature(NamedTuple):
    key: bytes
    value: bytes


@dataclass(slots=True, frozen=True)
class Announce:
    """Sender to all: what is on offer, and the newest slot. It is repeated throughout."""

    transfer: int
    clock: Clock
    content: Content
    field: int
    final: bool
    """Whether `size`, `packets` and `digest` are known. A stream learns them at its end."""
    packet_size: int
    report_ms: int
    slot: int
    lookback: int
    size: int
    packets: int
    spool: int
    """For a stream, the most packets by which any receiver can lag."""
    digest: bytes
    """SHA-256 of the content or of a tree's manifest, or the seed of a pattern."""
    name: bytes
    padding: int = dataclasses.field(default=0, compare=False)
    """Zeros to send after it, which make it a probe of the path's MTU."""
    manifest_size: int = 0
    """How many bytes at the start of a tree are its manifest."""
    attributes: Attributes | None = None
    signature: Signature | None = None
    blocks: Blocks | None = None
    one_way: OneWay | None = None
    unknown: tuple[tuple[int, bytes], ...] = ()
    """The type and the value of each option from a newer sender."""

    def replaces(self, other: "Announce") -> bool:
        """Whether it has an id that the sender of another offer takes when it refits packets."""
        return 0 < (self.transfer - other.transfer) % 2**32 <= MAX_REFITS

    @property
    def manifest_packets(self) -> int:
        return -(-self.manifest_size // self.packet_size)

    @property
    def ring(self) -> int:
        """How many packets a receiver keeps, or 0 for all."""
        if self.content.sized:
            return 0
        return self.spool if self.content == Content.STREAM else MAX_LAG


@dataclass(slots=True)
class Data:
    """Sender to all: one slot's transmission. Zeros may be cut off the payload's end."""

    transfer: int
    slot: int
    lookback: int
    """How many slots, up to this one, the sender still wants reports on."""
    mode: int
    terms: Terms
    payload: bytes


@dataclass(slots=True)
class Repair:
    """Sender to all: one slot's repair symbol, of the `count` packets from `first` on."""

    transfer: int
    slot: int
    first: int
    count: int
    point: int
    symbol: bytes


@dataclass(slots=True)
class Call:
    """Sender to all: these receivers are to report now, and the pacers often for a while."""

    transfer: int
    slot: int
    """The newest one."""
    pacers: tuple[int, ...]
    others: tuple[int, ...]


@dataclass(slots=True)
class Erased:
    """Relay to a receiver, on the slot clock: this slot was erased for you."""

    transfer: int
    slot: int


@dataclass(slots=True)
class Join:
    """Receiver to sender: let me in."""

    transfer: int
    receiver: int
    """Random, and new at each start."""
    identity: int
    """The same when a receiver is restarted with the same output."""
    socket_buffer: int
    name: bytes
    host: int = 0
    """The same for all that listen on one address of one machine. Release 0.1 sends none."""
    age_ms: int = 0
    """How long it has been running."""
    again: bool = False
    """It wants the transfer even if its host has completed it."""
    blocks: bool = False
    """It can take block repair."""


@dataclass(slots=True)
class Welcome:
    """Sender to a receiver. Echoing the token proves that the receiver is live and is there."""

    transfer: int
    receiver: int
    token: int


@dataclass(slots=True)
class Report:
    """Receiver to sender: cumulative feedback, so that any one report can be lost."""

    transfer: int
    token: int
    number: int
    """The receiver's place in an experiment, or 0."""
    status: Status
    group_silent: bool
    """Multicast has stopped arriving: please send by unicast."""
    slot: int
    span: int
    written: int
    delivered: int
    decoded: int
    seen: int
    heard: int
    """For i below `span`, bit i is the ACK (1) or NACK (0) of slot `slot` - i."""
    backlogged: bool = False
    """Its disk is behind, and it will soon have to drop data."""
    window: int = 0
    """How many packets past `written` it has room for, or 0 for all."""
    largest: int = 0
    """The length of the longest Announce that it has heard since its last Data, or 0."""
    probes: int = 0
    """How many of that length."""
    hold: int = 0
    """The time since its last Data, in units of `HOLD_UNIT`, or 0 if unknown."""
    holdings: Holdings | None = None


@dataclass(slots=True)
class Survey:
    """Sender to a receiver whose mirror has fallen behind: what do you hold from `first` on?"""

    transfer: int
    receiver: int
    first: int


@dataclass(slots=True)
class Inventory:
    """The answer to a survey."""

    transfer: int
    token: int
    first: int
    more: bool
    count: int
    decoded: int
    """For i below `count`, bit i tells whether packet `first` + i is decoded."""


@dataclass(slots=True)
class Close:
    """Sender to one receiver, or to all if `receiver` is 0."""

    transfer: int
    receiver: int
    reason: Reason


Message = (
    Announce | Data | Erased | Join | Welcome | Report | Survey | Inventory | Close | Repair | Call
)
