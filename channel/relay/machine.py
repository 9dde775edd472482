"""The relay as a state machine: a lossy broadcast channel between a sender and its receivers.

Rules:
- Port 0 is the front, and what the sender sends there is broadcast. Port i belongs to receiver
  i, and carries its traffic both ways, so the sender sees each receiver at its own address.
- On the slot clock, which an announcement reveals, a slot's fate depends only on its number, an
  erased packet is replaced by a notice, and other messages are not lost.
- On the wall clock each data packet takes the channel's next slot, other messages are lost at
  the receiver's mean rate, and nobody is told.
"""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from random import Random

from pacecast.channel.link import Arrivals, Impairments, Link
from pacecast.channel.loss.fates import SlotFates, packet_fates
from pacecast.channel.loss.models import Channel
from pacecast.protocol import wire
from pacecast.protocol.errors import InputError, WireError
from pacecast.protocol.events import Event, EventQueue, event
from pacecast.protocol.machine import Address, show_address
from pacecast.protocol.messages import Announce, Clock, Data, Erased

FRONT = 0
_MAX_QUEUED_BYTES = 64 << 20
_MAX_TRANSFERS = 16


@event
class Relaying(Event):
    text: str = "relaying"
    sender: str


class _Transfer:
    """Each one meets the channel from its first slot on."""

    def __init__(self, sender: Address, channel: Channel, seed: int, links: list[Link]) -> None:
        self.sender = sender
        self.clock = Clock.WALL
        self.slots = SlotFates(channel, seed)
        own = zip(links, packet_fates(channel, seed), strict=True)
        self.links = [replace(link, fates=fates) for link, fates in own]


class Relay:
    def __init__(
        self, channel: Channel, receivers: Sequence[Address], impairments: Impairments, seed: int
    ) -> None:
        count = len(channel.rates)
        if len(receivers) != count:
            raise InputError(
                f"the channel has {count} receivers, and --to is given {len(receivers)} times: "
                "give one --to for each"
            )
        self._shared, self._links = impairments.links(channel.rates)
        self.events = EventQueue()
        self.offered = 0
        """Data packets from the sender that a shared bottleneck had room for."""
        self.passed = [0] * count
        """Those that were passed on to each receiver."""
        self.closed = False
        """Whether the sender's last broadcast was a Close."""
        self._channel, self._seed = channel, seed
        self._receivers = list(receivers)
        self._random = Random(f"relay {seed}")
        self._transfers: dict[int, _Transfer] = {}
        self._ready: dict[tuple[int, Address], list[bytes]] = {}
        self._delayed: list[tuple[float, int, int, Address, bytes]] = []
        self._queued = self._sequence = 0

    @property
    def deadline(self) -> float:
        return self._delayed[0][0] if self._delayed else math.inf

    def receive(self, port: int, datagram: bytes, address: Address, now: float) -> None:
        try:
            kind, number = wire.read_header(datagram)
            if port == FRONT:
                self._broadcast(self._transfer(number, address), kind, datagram, now)
            elif (transfer := self._transfers.get(number)) is None:
                self.events.drop("unknown transfer")
            elif address[:2] == transfer.sender[:2]:
                self._control(transfer, [port], datagram, now)
            else:
                arrivals = self._links[port - 1].carry_back(datagram, now, self._random)
                self._forward(port, transfer.sender, arrivals, now)
        except WireError as error:
            self.events.drop(str(error))

    def poll(self, now: float) -> dict[tuple[int, Address], list[bytes]]:
        """What to send now, by port and destination."""
        while self._delayed and self._delayed[0][0] <= now:
            _, _, port, address, datagram = heapq.heappop(self._delayed)
            self._queued -= len(datagram)
            self._ready.setdefault((port, address), []).append(datagram)
        ready, self._ready = self._ready, {}
        return ready

    def _transfer(self, number: int, sender: Address) -> _Transfer:
        if number not in self._transfers:
            if len(self._transfers) >= _MAX_TRANSFERS:
                del self._transfers[next(iter(self._transfers))]
            self._transfers[number] = _Transfer(sender, self._channel, self._seed, self._links)
            self.events.emit(Relaying(sender=show_address(sender)))
        return self._transfers[number]

    def _broadcast(self, transfer: _Transfer, kind: int, datagram: bytes, now: float) -> None:
        self.closed = kind & ~wire.SEALED == wire.Type.CLOSE
        if not wire.is_data(datagram):
            if kind == wire.Type.ANNOUNCE and isinstance(offer := wire.decode(datagram), Announce):
                transfer.clock = offer.clock
            self._control(transfer, range(1, len(self._receivers) + 1), datagram, now)
            return
        if (time := self._enter(datagram, now)) is None:
            return
        notice, random = None, self._random
        if transfer.clock == Clock.SLOT and isinstance(data := wire.decode(datagram), Data):
            heard = transfer.slots.of(data.slot)
            notice = wire.encode(Erased(data.transfer, data.slot))
        else:
            heard = [link.hears(True, time, random) for link in transfer.links]
        if heard is None:
            raise WireError("slot outside the channel")
        self.offered += 1
        for index, link in enumerate(transfer.links):
            arrivals = link.carry(datagram, heard[index], time, random)
            self.passed[index] += bool(arrivals)
            if notice and not heard[index]:
                arrivals = link.faults.apply(notice, time, random)
            self._forward(index + 1, self._receivers[index], arrivals, now)

    def _control(
        self, transfer: _Transfer, ports: Iterable[int], datagram: bytes, now: float
    ) -> None:
        if (time := self._enter(datagram, now)) is None:
            return
        for port in ports:
            link = transfer.links[port - 1]
            heard = transfer.clock == Clock.SLOT or link.hears(False, time, self._random)
            arrivals = link.carry(datagram, heard, time, self._random)
            self._forward(port, self._receivers[port - 1], arrivals, now)

    def _enter(self, datagram: bytes, now: float) -> float | None:
        return self._shared.enter(len(datagram), now) if self._shared else now

    def _forward(self, port: int, address: Address, arrivals: Arrivals, now: float) -> None:
        for time, copy in arrivals:
            if time <= now:
                self._ready.setdefault((port, address), []).append(copy)
            elif self._queued > _MAX_QUEUED_BYTES:
                self.events.drop("queue full")
            else:
                self._sequence += 1
                self._queued += len(copy)
                heapq.heappush(self._delayed, (time, self._sequence, port, address, copy))
