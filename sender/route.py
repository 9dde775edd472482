"""The sender's way out: destinations, interface, MTU and socket."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pacecast.channel.udp import interfaces, sockets
from pacecast.channel.udp.addresses import (
    SENDER_PORT,
    family_of,
    ip_header,
    ip_of,
    resolve,
    resolve_destinations,
)
from pacecast.channel.udp.driver import OnEvent
from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.protocol.machine import Address
from pacecast.sender.settings import ETHERNET_HEADER

DEFAULT_MTU = 1500


@dataclass(frozen=True)
class Route:
    destinations: tuple[Address, ...]
    interface: sockets.Interface
    pinned: bool
    """Whether the socket is tied to the interface, and not left to the routing table."""
    multicast: bool
    local: Address | None
    ttl: int
    mtu: int
    hosts: frozenset[Address]
    """The destinations that are neither a group nor a broadcast address."""

    @property
    def header_bytes(self) -> int:
        return ETHERNET_HEADER + ip_header(self.destinations[0])

    def path_mtu(self, address: Address) -> int | None:
        with suppress(InputError):  # there is no route just now
            return interfaces.path_mtu(address, self.interface if self.pinned else None)
        return None

    def silent_fault(self) -> str:
        """Why nothing would reach any destination, without an error to tell of it."""
        for address in self.destinations:
            if not (fault := interfaces.silent_fault(address, self.interface, self.pinned)):
                break
        return fault

    def open(self) -> socket.socket:
        local = self.local or sockets.local_for(self.destinations, SENDER_PORT)
        sock = sockets.bind(sockets.scoped(local, self.interface), any_port=self.local is None)
        sockets.aim(sock, self.interface if self.pinned else None, self.multicast, self.ttl)
        return sock


async def find_route(
    to: str | Sequence[str],
    interface: str | None,
    listen: str | None,
    ttl: int,
    mtu: int | None,
    patience: float,
    wait: float = 0,
    on_event: OnEvent | None = None,
) -> Route:
    if not 1 <= ttl <= 255:
        raise InputError(f"--ttl {ttl} is not between 1 and 255")
    found = await resolve_destinations([to] if isinstance(to, str) else to, patience)
    destinations = tuple(dict.fromkeys(found))
    groups = [address for address in destinations if ip_of(address).is_multicast]
    find = partial(interfaces.find_interface, interface, (groups or destinations)[0])
    chosen = await interfaces.when_ready(find, wait, on_event)
    pinned = bool(groups) or interface is not None
    paths = [interfaces.path_mtu(address, chosen if pinned else None) for address in destinations]
    narrowest = min((path for path in paths if path), default=65_535)
    if mtu is None:
        mtu = min(DEFAULT_MTU, narrowest)
    elif mtu > narrowest:
        raise InputError(f"--mtu {mtu} is too large for the path: use at most {narrowest}")
    if mtu < limits.MIN_MTU:
        raise InputError(f"an MTU of {mtu} is too small: it must be at least {limits.MIN_MTU}")
    local = (
        None
        if listen is None
        else await resolve(listen, 0, family_of(destinations[0]), SENDER_PORT)
    )
    hosts = frozenset(a for a in destinations if not (a in groups or interfaces.is_broadcast(a)))
    return Route(destinations, chosen, pinned, bool(groups), local, ttl, mtu, hosts)
