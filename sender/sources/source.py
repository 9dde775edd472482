"""What the sender needs of any source. A new kind is a subclass, opened in `live/service.py`."""

from collections.abc import Callable

from pacecast.protocol import limits
from pacecast.protocol.errors import TransferError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Attributes, Content
from pacecast.protocol.trains import Packets


class SourceError(TransferError):
    """The source has changed, or cannot be read. The text is for the user."""


class Source:
    """What an Announce says of the content, and where its packets are."""

    content: Content
    resumable = False
    """Whether a receiver may hold any part of it from an earlier transfer."""

    def __init__(self, name: bytes, places: Packets) -> None:
        self.name = name[: limits.MAX_NAME]
        self.places = places
        self.packet_size = places.packet_size
        self.packets = 0
        """How many packets there are so far."""
        self.size = 0
        self.final = False
        self.digest = bytes(32)
        self.attributes: Attributes | None = None
        self.manifest_size = 0
        """How many bytes at the start a receiver needs, to tell which of the others it has."""
        self.spool = 0
        """How many packets are kept, if not all."""
        self.full = False
        """Whether the slowest receiver is a whole spool behind."""

    async def load(self, wake: Callable[[], None], events: EventQueue) -> None:
        """Do what takes time, beside the transfer, and `wake` the sender whenever there is news."""

    def extend(self, newest_sent: int, oldest_needed: int, ahead: int = 0) -> None:
        """Make more packets, if they are made as they are needed."""

    def repack(self, packet_size: int) -> bool:
        """Cut it into smaller packets, before any has been sent. Returns whether it could."""
        return False

    @property
    def manifest_packets(self) -> int:
        return -(-self.manifest_size // self.packet_size)

    @property
    def changed(self) -> bool:
        """Whether what has been sent may no longer be true."""
        return False

    @property
    def joinable(self) -> bool:
        """The digest comes first, so that a receiver can tell what its partial copy is of."""
        return self.final or not self.resumable

    @property
    def has_start(self) -> bool:
        return not self.spool or self.packets <= self.spool

    def ends_at(self, count: int) -> bool:
        """Whether that many packets are all that there will be."""
        return self.final and count == self.packets

    def may_end_at(self, count: int) -> bool:
        """Whether a receiver can rightly be done with that many."""
        return self.ends_at(count)
