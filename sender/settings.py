"""What the user has asked of a sender, beyond its source and its coding."""

from dataclasses import dataclass
from typing import Literal

from pacecast.protocol import limits
from pacecast.protocol.codec import SenderCodec
from pacecast.protocol.errors import InputError
from pacecast.protocol.machine import Address
from pacecast.protocol.signing import Signer
from pacecast.protocol.wire import data_fields

ETHERNET_HEADER = 14


@dataclass(frozen=True, kw_only=True)
class Settings:
    destinations: tuple[Address, ...]
    receivers: int
    timeout: float
    wait: float
    on_lag: Literal["wait", "drop"] = "wait"
    header_bytes: int = 42
    """Ethernet, IP and UDP."""
    hosts: frozenset[Address] = frozenset()
    """The destinations that are neither a group nor a broadcast address."""
    mtu: int = 0
    """The largest IP packet that the source's packets make, or 0 to leave the paths unprobed."""
    signer: Signer | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.receivers <= limits.MAX_CROWD:
            raise InputError(f"--receivers must be between 1 and {limits.MAX_CROWD:,}")
        if not (self.timeout > 0 and self.wait > 0):
            raise InputError("--timeout and --wait must be more than 0 seconds")

    def overhead(self, codec: SenderCodec, terms: int) -> int:
        """What an IP packet with so many terms has beside its payload."""
        return self.header_bytes - ETHERNET_HEADER + codec.overhead + data_fields(terms)

    def packet_size(self, mtu: int, codec: SenderCodec, terms: int) -> int:
        """The payload that keeps a datagram with the most terms within an MTU."""
        size = mtu - self.overhead(codec, terms)
        if size < limits.MIN_PACKET_SIZE:
            raise InputError(f"--mtu {mtu} leaves no room beside {terms} terms: raise it")
        return min(size, limits.MAX_PACKET_SIZE)
