"""The relay on real sockets."""

import asyncio
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial

from pacecast.channel.link import Impairments
from pacecast.channel.loss.models import Channel
from pacecast.channel.relay.machine import FRONT, Relay
from pacecast.channel.udp import sockets
from pacecast.channel.udp.addresses import family_of, ip_of, resolve, resolve_destinations
from pacecast.channel.udp.driver import Driver, OnEvent
from pacecast.channel.udp.endpoints import Endpoint
from pacecast.protocol.errors import InputError, TransferError
from pacecast.protocol.events import Event, event
from pacecast.protocol.machine import Address, show_address

_QUIET = 0.3


@event
class Listening(Event):
    text: str = "listening"
    address: str


async def relay(
    listen: str,
    to: Sequence[str],
    channel: Channel,
    *,
    impairments: Impairments | None = None,
    seed: int = 0,
    once: bool = False,
    timeout: float | None = None,
    resolve_wait: float = 0,
    pcap: str | os.PathLike[str] | None = None,
    on_event: OnEvent | None = None,
) -> Relay:
    """Relay until cancelled, or with `once` until a transfer has ended.

    With `timeout`, that many seconds without a datagram are an error. With `pcap`, every
    datagram that comes or goes is written to that file.
    """
    front = await resolve(listen)
    receivers = await resolve_destinations(to, resolve_wait)
    if any(ip_of(address).is_multicast for address in (front, *receivers)):
        raise InputError("the relay gives each receiver its own losses: use unicast addresses")
    if family_of(front) != family_of(receivers[0]):
        raise InputError("--listen and --to mix IPv4 and IPv6 addresses: use one kind")
    machine = Relay(channel, receivers, impairments or Impairments(), seed)
    endpoints: list[Endpoint] = []
    capture = None
    last_heard = asyncio.get_running_loop().time()

    def handle(port: int, datagrams: list[bytes], address: Address, now: float) -> None:
        nonlocal last_heard
        last_heard = now
        for datagram in datagrams:
            if capture is None:
                machine.receive(port, datagram, address, now)
                continue
            offered, passed = machine.offered, list(machine.passed)
            machine.receive(port, datagram, address, now)
            comment = _erasures(passed, machine.passed) if machine.offered > offered else ""
            capture.received(endpoints[port].address, address, datagram, comment)

    def step(now: float) -> float | None:
        for (port, address), datagrams in machine.poll(now).items():
            endpoints[port].send(datagrams, address)
            if capture:
                capture.sent(endpoints[port].address, address, datagrams)
        if capture:
            capture.flush()
        ending = once and machine.closed
        quiet_at = last_heard + (_QUIET if ending else timeout or math.inf)
        if now < quiet_at or machine.deadline < math.inf:
            return min(machine.deadline, quiet_at if now < quiet_at else math.inf)
        if ending:
            return None
        raise TransferError(
            f"the relay heard nothing for {timeout:g} s: check that the sender's --to is {listen}"
        )

    with ExitStack() as resources, Driver(step, on_event) as driver:
        driver.events = machine.events
        endpoints.append(await driver.attach(sockets.bind(front), partial(handle, FRONT)))
        local = sockets.local_for([front, *receivers], 0)
        for port in range(1, len(receivers) + 1):
            endpoints.append(await driver.attach(sockets.bind(local), partial(handle, port)))
        if pcap is not None:  # only now, so that a port in use does not cost an older capture
            from pacecast.channel.udp.capture import Capture  # loads dpkt

            capture = resources.enter_context(closing(Capture(pcap)))
        machine.events.emit(Listening(address=show_address(endpoints[FRONT].address)))
        await driver.run()
    return machine


def _erasures(before: list[int], after: list[int]) -> str:
    """Names the receivers whose count of passed packets has stood still."""
    counts = enumerate(zip(before, after, strict=True), 1)
    erased = " ".join(f"rx{number}" for number, (old, new) in counts if old == new)
    return erased and f"erased for {erased}"
