"""Hosts for the virtual network that can be set up in any way, and made to fail in any way."""

import hashlib
import itertools
import math
import os
import tempfile
import weakref
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from unittest import mock

from pacecast.channel import link as link_model
from pacecast.channel.link import Impairments
from pacecast.channel.local import scratch
from pacecast.channel.local.host import fingerprint
from pacecast.channel.local.spool import Spool
from pacecast.lab.virtual.hosts import ReceiverHost, SenderHost
from pacecast.lab.virtual.network import GROUP, Network
from pacecast.protocol import limits, wire
from pacecast.protocol.codec import Clear
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Announce, Call, Clock, Join, Reason, Repair, Status
from pacecast.protocol.sealing import ReceiverSeal, SenderSeal
from pacecast.receiver import settings as receiving
from pacecast.receiver.blocks import repairs
from pacecast.receiver.ledger import Ledger
from pacecast.receiver.machine import Receiver
from pacecast.receiver.outputs import device
from pacecast.receiver.outputs.choice import open_output
from pacecast.sender.blocks.one_way import OneWayScheduler
from pacecast.sender.blocks.scheduler import BlockScheduler
from pacecast.sender.coding.plan import Plan
from pacecast.sender.events import Refused
from pacecast.sender.live import choice
from pacecast.sender.live.choice import Chooser
from pacecast.sender.live.scheduler import LiveScheduler
from pacecast.sender.live.setup import rate_controller
from pacecast.sender.machine import Sender
from pacecast.sender.membership.group import Group
from pacecast.sender.membership.nobody import Nobody
from pacecast.sender.settings import Settings
from pacecast.sender.sources.file import FileSource
from pacecast.sender.sources.source import Source
from pacecast.sender.sources.stream import StreamSource
from pacecast.sender.sources.tree import TreeSource

__all__ = ["CALLS", "GROUP", "Link", "Network", "ReceiverNode", "SenderNode", "inject"]

CALLS = 2  # a second, at least, to an address that has not answered
IP_HEADERS = 28
SOCKET_BUFFER = 200  # datagrams


def scratch_file(owner):
    """The descriptor of a file that lasts as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file.fileno()


def _open_disk(path):
    return os.open(path, os.O_RDWR)


@dataclass
class Link(link_model.Link):
    """With bursts at a rate that can be changed, and faults of real networks."""

    burst: float = 1.0
    faults: Impairments = field(default_factory=lambda: Impairments(delay=0.0005), kw_only=True)
    multicast: bool = True
    mtu: int = 65_535
    """Larger IP packets vanish, and nobody is told."""
    batched: bool = True
    """Whether datagrams that arrive together are read together."""
    offered: int = 0
    """How many datagrams have been sent to the host."""
    blackout: float = 0.0
    """The longest time in which it lost every datagram, of at least CALLS a second."""
    _lost: bool = False
    _losses: int = 0
    _passed: float = 0.0

    def hears(self, data, now, random):
        self.offered += 1
        stay = self.burst > 1 and random.random() > 1 / self.burst
        self._lost = self._lost if stay else random.random() >= self.mu
        return not self._lost

    def carry(self, datagram, heard, now, random):
        arrivals = super().carry(datagram, heard and self._fits(datagram), now, random)
        if any(copy == datagram for _, copy in arrivals):
            self._losses, self._passed = 0, now
        elif self._fits(datagram):
            self._losses += 1
            if self._losses >= CALLS * (now - self._passed):
                self.blackout = max(self.blackout, now - self._passed)
        return arrivals

    def carry_back(self, datagram, now, random):
        return super().carry_back(datagram, now, random) if self._fits(datagram) else []

    def _fits(self, datagram):
        return len(datagram) + IP_HEADERS <= self.mtu


def inject(node, datagram, source, delay=0.0, group=False):
    node.network.deliver(node, [(node.network.now + delay, datagram)], source, group)


class WithoutBlocks:
    """A receiver's codec that lets through only what a release without block repair knows."""

    def __init__(self, codec):
        self._codec, self.margins = codec, codec.margins

    def encode(self, message):
        return self._codec.encode(
            replace(message, blocks=False) if isinstance(message, Join) else message
        )

    def decode(self, datagram):
        message = self._codec.decode(datagram)
        if isinstance(message, Repair | Call):
            raise WireError("unknown type")
        if isinstance(message, Announce) and message.clock > Clock.SLOT:
            raise wire.OtherVersion("it needs a newer Pacecast here")
        return replace(message, blocks=None) if isinstance(message, Announce) else message

    def follow(self, kind, transfer):
        return self._codec.follow(kind, transfer) if kind == wire.DATA else lambda *_: []


@contextmanager
def in_miniature(block_bytes=12_000, most_mirrors=2):
    """Blocks, crowds and memory so small that a short transfer meets every limit."""
    with (
        mock.patch.object(limits, "MAX_BLOCK_BYTES", block_bytes),
        mock.patch.object(choice, "MOST_MIRRORS", most_mirrors),
        mock.patch.object(repairs, "_LOOSE_BYTES", block_bytes // 4),
    ):
        yield


class Mortal:
    def __init__(self, network, *arguments):
        super().__init__(network, *arguments)
        self.started, self.gone = network.now, math.inf
        """When it began, and when it ended in any way."""
        self.events = []
        self.on_event = self.events.append
        self.then = lambda: None
        """Called when it has ended by itself."""

    def step(self, now):
        deadline = super().step(now)
        if self.ended is not None:
            self.then()
        return deadline

    def kill(self):
        super().kill()
        self.gone = min(self.gone, self.network.now)

    def stop(self):
        self.stopped = True

    def resume(self):
        self.stopped = False
        self.inbox = self.arrived()[:SOCKET_BUFFER] + sorted(self.inbox)
        self.wake(self.network.now)

    def said(self, text):
        return any(text in event.text for event in self.events)


class SenderNode(Mortal, SenderHost):
    """With `stream`, the data is fed as a pipe would: that many bytes every 10 ms.

    `data` is bytes, or a Source that is ready.
    """

    def __init__(self, network, data, *, receivers=1, to=(GROUP,), rate=20e6, packet_size=300,
                 plan=None, key=None, stream=None, spool=4096, on_lag="wait", timeout=10, wait=10,
                 name=b"file", first_slot=0, hashing=0, signer=None,
                 repair="mirrors", redundancy=None):  # fmt: skip
        self.data, self.fed, self.stream = data, 0, stream
        self.start_left = math.inf
        """When a stream's first packet left the spool."""
        self.addresses = [("10.0.0.1", 20_000 + len(network.nodes))]
        if isinstance(data, Source):
            self.source, packet_size = data, data.packet_size
        elif stream:
            self.source = StreamSource(name, Spool(scratch_file(self), packet_size, spool))
        else:
            self.source = FileSource(name, packet_size, self._read, len(data))
            digest = hashlib.sha256(data).digest()
            network.at(network.now + hashing, lambda: self.source.set_digest(digest))
        coder = (plan or Plan()).coder(1 if repair == "blocks" else receivers)
        coder.flight.slot = coder.flight.settled = first_slot
        codec = SenderSeal(key, network.random.randbytes(16)) if key else Clear()
        overhead = IP_HEADERS + codec.overhead + wire.data_fields(coder.flight.term_limit)
        settings = Settings(
            destinations=tuple(to),
            hosts=frozenset(to) - {GROUP},
            mtu=packet_size + overhead,
            receivers=receivers,
            timeout=timeout,
            wait=wait,
            on_lag=on_lag,
            signer=signer,
        )
        controller, source = rate_controller(rate, packet_size), self.source
        coders = itertools.chain([coder], iter(lambda: Plan().coder(receivers), None))
        clock = Clock.WALL if repair == "auto" else Clock.BLOCKS
        makers = {
            "mirrors": lambda: LiveScheduler(next(coders), source, controller, timeout),
            "blocks": lambda: BlockScheduler(source, controller, settings, clock),
        }
        makers = makers if repair == "auto" else {repair: makers[repair]}
        scheduler = Chooser(source, receivers, makers, "")
        secret, self._fed_at = network.random.randbytes(32), network.now
        group = Group
        if redundancy is not None:
            scheduler, group = OneWayScheduler(source, controller, redundancy), Nobody
        machine = Sender(source, scheduler, codec, settings, secret, network.now, group)
        super().__init__(network, self.addresses[0], machine)

    def _read(self, count, offset):
        return self.data[offset : offset + count]

    def step(self, now):
        if self.stream and self.source.hungry and now >= self._fed_at + 0.01:
            self._fed_at = now
            self.source.feed(self.data[self.fed : self.fed + self.stream])
            self.fed += self.stream
            if self.fed >= len(self.data):
                self.source.end()
                self.stream = None
        if not self.source.has_start:
            self.start_left = min(self.start_left, now)
        return super().step(now)

    @property
    def lost(self):
        return self.ended is None or self.machine.error == "interrupted"

    def refused(self, why):
        return [e.address for e in self.events if isinstance(e, Refused) and e.why == why]

    def move(self):
        """Its host is given another address."""
        self.network.listeners[self.address].remove(self)
        self.address = f"10.0.0.{len(self.addresses) + 1}", self.address[1]
        self.addresses.append(self.address)
        self.network.listeners[self.address].append(self)

    def kill(self):
        super().kill()
        if isinstance(self.source, TreeSource):
            self.source.close()

    def interrupt(self):
        self.machine.abort(Reason.ABORTED, "interrupted", self.network.now)
        self.wake(self.network.now)


class ReceiverNode(Mortal, ReceiverHost):
    """Writes into `folder`, or with None into a pipe. Restart it by making another.

    `piped` has all that it has delivered in order, either way. `disk` is a file that stands in
    for a block device, `room` the bytes that a spool or a shelf may take, and `state` the
    ledger's folder. Other keywords are for `open_output`.
    """

    def __init__(self, network, host, folder=None, *, link=None, key=None, grouped=True,
                 timeout=10, wait=10, name=None, disk=None, room=None, state=None,
                 again=False, trusted=None, one_way=False, old=False, standing=False,
                 **output):  # fmt: skip
        port = 20_000 + len(network.nodes) if grouped else GROUP[1]
        self.folder, self.grouped = folder, grouped
        self.piped, self.reading = bytearray(), True
        self._open_output = partial(open_output, target=folder, **output)
        self.disk, self.room, self._outputs = disk, room, []
        random, identity = network.random, fingerprint(host, folder and folder.name)
        self._ledger = Ledger([state] if state else [], host, identity)
        settings = receiving.Settings(
            receiver=random.getrandbits(63) + 1,
            identity=identity,
            host_id=host,
            completed=self._ledger.completed(),
            again=again,
            one_way=one_way,
            standing=standing,
            host=b"host%d" % host,
            where="the group",
            timeout=timeout,
            wait=wait,
            multicast=grouped,
            socket_buffer=1 << 20,
            name=name,
            trusted=trusted,
        )
        codec = ReceiverSeal(key, random.randbytes(16)) if key else Clear()
        codec = WithoutBlocks(codec) if old else codec
        machine = Receiver(self._open, codec, settings, network.now)
        super().__init__(network, (f"10.0.1.{host}", port), machine, link or Link())
        if grouped:
            self.listen(GROUP)

    def listen(self, address):
        """Be reached at another address too, from which it never sends."""
        if self not in self.network.listeners[address]:
            self.network.listeners[address].append(self)

    def takes(self, group):
        return self.alive and (self.link.multicast or not group)

    def _cramped(self):
        return mock.patch.object(scratch, "room_in", lambda _: self.room)

    def _open(self, offer):
        with ExitStack() as stand_ins:
            if self.room:
                stand_ins.enter_context(self._cramped())
            if self.disk:
                stand_ins.enter_context(mock.patch.object(device, "claim_device", _open_disk))
                self._outputs.append(output := device.Device(self.disk))
                output.open(offer, self.machine.events)
            else:
                self._outputs.append(output := self._open_output(offer, self.machine.events))
        if self.room:
            output.open_shelf = self._cramped()(output.open_shelf)
        if not output.piped:
            self._ledger.begin(offer.transfer)
            self.piped.clear()
            append = output.append
            output.append = lambda data: (append(data), self.piped.extend(data))
        return output

    def receive(self, datagrams, source, group):
        for batch in [datagrams] if self.link.batched else [[one] for one in datagrams]:
            super().receive(batch, source, group or not self.grouped)

    def take_pieces(self):
        while self.reading and (piece := self.machine.next_piece()) is not None:
            self.piped += piece

    def kill(self):
        super().kill()
        if self.verified and self.ended is not None:
            self._ledger.complete(self.machine.transfers)
        for output in self._outputs:
            output.close()

    @property
    def output(self):
        """What it has produced: the bytes in its pipe, or the file under the final name."""
        if self.disk:
            return self.disk.read_bytes()[: len(self.piped)]
        if not self.folder:
            return bytes(self.piped)
        path = self.machine.download and self.machine.download.delivery.writer.output.path
        return path.read_bytes() if path and path.is_file() else None

    @property
    def senders(self):
        """The addresses of those that it has joined."""
        return [event.sender for event in self.events if event.text == "joined"]

    @property
    def heard(self):
        return self.machine.download.decoder.heard if self.machine.download else 0

    @property
    def verified(self):
        return self.machine.status == Status.VERIFIED

    @property
    def error(self):
        return str(self.machine.failure or "")

    @property
    def delivered(self):
        return self.machine.download.decoder.buffer.delivered if self.machine.download else 0
