"""This host's interfaces and routes: which one reaches a peer, and how wide the way is."""

import asyncio
import errno
import fcntl
import ipaddress
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

import ifaddr

from pacecast.channel.notation import shown
from pacecast.channel.udp.addresses import family_of, ip_of
from pacecast.channel.udp.sockets import Interface, NotReady, scoped, use_interface
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import Event, event
from pacecast.protocol.machine import Address, show_address

T = TypeVar("T")

_RETRY = 0.25
# Linux options that the socket module does not name.
_MTU = {socket.AF_INET: (socket.IPPROTO_IP, 14), socket.AF_INET6: (socket.IPPROTO_IPV6, 24)}
_GET_FLAGS, _FLAGS = 0x8913, struct.Struct("16sH22x")
_UP, _RUNNING = 0x1, 0x40


@event
class AwaitingAddress(Event):
    text: str = "waiting for an address"
    why: str


async def when_ready(
    attempt: Callable[[], T], patience: float, on_event: Callable[[Event], None] | None
) -> T:
    """Try until the network has been set up, as at boot, for `patience` seconds at most."""
    give_up = time.monotonic() + patience
    while True:
        try:
            return attempt()
        except NotReady as error:
            if time.monotonic() >= give_up:
                raise InputError(f"{error}: bring it up, or raise --wait") from None
            if on_event:
                on_event(AwaitingAddress(why=str(error)))
                on_event = None
        await asyncio.sleep(_RETRY)


def _interfaces(family: int) -> list[Interface]:
    return [
        Interface(adapter.name, adapter.index or 0, ip.ip if isinstance(ip.ip, str) else ip.ip[0])
        for adapter in ifaddr.get_adapters()
        for ip in adapter.ips
        if ip.is_IPv6 == (family == socket.AF_INET6)
    ]


def _devices() -> list[str]:
    return [name for _, name in socket.if_nameindex()]


def _is_up(interface: Interface, flag: int = _UP) -> bool:
    """It is taken to be, where the system does not tell."""
    if sys.platform == "linux":
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            answer = fcntl.ioctl(sock, _GET_FLAGS, _FLAGS.pack(interface.device.encode(), 0))
            return bool(_FLAGS.unpack(answer)[1] & flag)
    return True


def _outward(interfaces: list[Interface]) -> list[Interface]:
    return [interface for interface in interfaces if not ip_of((interface.address,)).is_loopback]


@contextmanager
def unless_booting(address: Address) -> Iterator[None]:
    """Bad input is taken for a network that is not ready, while the host is on none at all."""
    try:
        yield
    except InputError:
        ip, outward = ip_of(address), _outward(_interfaces(family_of(address)))
        if ip.is_loopback or ip.is_unspecified or any(map(_is_up, outward)) or len(_devices()) < 2:
            raise
        raise NotReady(f"no interface is up with an IPv{ip.version} address") from None


def _names(interfaces: list[Interface]) -> str:
    return ", ".join(dict.fromkeys(interface.name for interface in interfaces)) or "none"


def is_broadcast(address: Address) -> bool:
    """Whether it is the broadcast address of any network, or of one of ours."""
    if family_of(address) != socket.AF_INET or ip_of(address).is_loopback:
        return False
    networks = [
        ipaddress.IPv4Network((ip.ip, ip.network_prefix), strict=False)
        for adapter in ifaddr.get_adapters()
        for ip in adapter.ips
        if ip.is_IPv4 and ip.network_prefix < 31
    ]
    return address[0] in {"255.255.255.255", *(str(net.broadcast_address) for net in networks)}


def named_interface(wanted: str, address: Address) -> Interface:
    """The interface of that name, label or address, in the family of `address`."""
    known = _interfaces(family_of(address))
    device = wanted.partition(":")[0]
    # Labels are for IPv4, and a device may have only labelled addresses.
    bare = device if family_of(address) == socket.AF_INET6 else wanted
    found = [interface for interface in known if wanted in (interface.name, interface.address)]
    if found := found or [interface for interface in known if interface.device == bare]:
        if not _is_up(found[0]):
            raise NotReady(f"interface {shown(wanted)} is down")
        return found[0]
    version = ip_of(address).version
    if device in _devices():
        raise NotReady(f"interface {shown(wanted)} has no IPv{version} address")
    raise InputError(
        f"no interface {shown(wanted)} has an IPv{version} address: choose one of {_names(known)}"
    )


def find_interface(wanted: str | None, peer: Address) -> Interface:
    """The interface that is wanted, or else that the route takes, checked to reach `peer`."""
    if wanted is not None:
        interface = named_interface(wanted, peer)
        with _probe(peer, interface, "choose another --interface, or add the route"):
            return interface
    known = _interfaces(family_of(peer))
    multicast = ip_of(peer).is_multicast
    outward = _outward(known)
    if multicast and len({interface.device for interface in outward}) == 1:
        return find_interface(outward[0].name, peer)  # an isolated LAN often has no route for it
    cure = f"choose an --interface from {_names(known)}"
    with unless_booting(peer):
        with _probe(peer, None, cure) as probe:
            host, _, *scope = probe.getsockname()
        for interface in known:
            if interface.address == host and (not scope or scope[1] in (0, interface.index)):
                return interface
        if multicast:
            raise InputError(f"cannot tell which network {peer[0]} is on: {cure}")
    return Interface("default", 0, host)


def path_mtu(peer: Address, interface: Interface | None) -> int | None:
    """The MTU of the route to `peer`, or less if a router has said so, where the kernel tells."""
    with _probe(peer, interface, "check the address and --interface") as probe:
        return probe.getsockopt(*_MTU[family_of(peer)]) if sys.platform == "linux" else None


def silent_fault(peer: Address, interface: Interface, pinned: bool) -> str:
    """Why datagrams to `peer` would be lost, though the system takes them without an error."""
    unnumbered = replace(interface, address="0.0.0.0")
    with suppress(InputError), _probe(peer, unnumbered if pinned else None, "") as probe:
        if ip_of(source := probe.getsockname()).is_unspecified:
            return f"interface {shown(interface.name)} has no address"
        leaves_there = source[0] != peer[0] and (pinned or source[0] == interface.address)
        if leaves_there and not _is_up(interface, _RUNNING):
            return f"interface {shown(interface.name)} has no carrier"
    return ""


@contextmanager
def _probe(peer: Address, interface: Interface | None, cure: str) -> Iterator[socket.socket]:
    """A socket connected to `peer`, which consults the routes and sends nothing."""
    with socket.socket(family_of(peer), socket.SOCK_DGRAM) as probe:
        try:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            if interface:
                use_interface(probe, interface, ip_of(peer).is_multicast)
            probe.connect(scoped(peer, interface))
        except OSError as error:
            why = f"there is no route to {show_address(peer)} ({error.strerror})"
            # An IPv6 address is of no use until it is known to be unique on the link.
            if error.errno == errno.EADDRNOTAVAIL:
                raise NotReady(why) from None
            raise InputError(f"{why}: {cure}") from None
        yield probe
