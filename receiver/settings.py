"""Who a receiver is, and what the user has asked of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Settings:
    receiver: int
    """Random, and new at each start."""
    identity: int
    """The same when it is restarted."""
    host: bytes
    host_id: int = 0
    """The same for all that listen on this address of this machine."""
    completed: frozenset[int] = frozenset()
    """The transfers that this host had completed when it started."""
    again: bool = False
    """Take those too."""
    skipped: Mapping[int, float] = field(default_factory=dict)
    """Until when to leave each of these transfers alone, without a word."""
    one_way: bool = False
    """Never transmit."""
    standing: bool = False
    """Whether another receiver will follow this one at once."""
    where: str
    """The address that it listens on, for messages."""
    timeout: float
    wait: float
    multicast: bool = False
    socket_buffer: int = 0
    number: int = 0
    """Its place in an experiment, or 0."""
    name: bytes | None = None
    """Take only an offer of this name."""
    trusted: frozenset[bytes] | None = None
    """Take only an offer that one of these public keys has signed."""
