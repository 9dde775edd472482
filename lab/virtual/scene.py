"""One sender with a random file, and a receiver for each of a channel's rates."""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pacecast.channel.link import Impairments, Link
from pacecast.channel.loss.fates import packet_fates
from pacecast.channel.loss.models import Channel
from pacecast.channel.udp.addresses import REPLY_PORT, SENDER_PORT
from pacecast.channel.udp.sockets import RECEIVE_BUFFER
from pacecast.lab.virtual.hosts import ReceiverHost, SenderHost
from pacecast.lab.virtual.network import GROUP, Network
from pacecast.lab.virtual.result import VirtualOutcome, VirtualReceiver
from pacecast.lab.virtual.timeline import Recorder
from pacecast.protocol.codec import Clear
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import Event, EventQueue
from pacecast.protocol.machine import show_address
from pacecast.protocol.messages import Announce
from pacecast.receiver import settings as receiving
from pacecast.receiver.machine import Receiver
from pacecast.receiver.outputs.output import Output
from pacecast.receiver.outputs.spool import room_in, temporary_file
from pacecast.receiver.outputs.store import FileStore
from pacecast.receiver.session import LONGEST_REST
from pacecast.sender.events import Sending
from pacecast.sender.live.setup import Setup
from pacecast.sender.machine import Sender
from pacecast.sender.settings import Settings
from pacecast.sender.sources.file import FileSource

_TIMEOUT, _WAIT = 30, 120  # the commands' defaults
_ABSENT: dict[str, Any] = {"finished_slot": None, "state": "failed", "detail": "it never joined"}
_ABSENT |= dict.fromkeys(("mu", "heard", "seen", "delivered", "rate"), 0)


class _Scratch(Output):
    """A copy that is verified like any other, and then thrown away."""

    def open(self, offer: Announce, events: EventQueue) -> None:
        self.store = FileStore(temporary_file(Path(tempfile.gettempdir()), self._resources), offer)


class Scene:
    """`coding` has the keywords of Setup. To meddle, use `network.at` before `run`."""

    def __init__(
        self,
        channel: Channel,
        faults: Impairments,
        size: int,
        seed: int,
        network: Network | None = None,
        **coding: Any,
    ) -> None:
        self.network = network or Network(seed)
        self.on_event: Callable[[Event], object] = lambda event: None
        self.started: float | None = None
        """When the first data went out."""
        self._channel, self._size, self._rate = channel, size, coding["rate"]
        count = len(channel.rates)
        if size * count > room_in(folder := Path(tempfile.gettempdir())):
            raise InputError(
                f"{count} copies of {size:,} bytes are too much for {folder}: "
                "lower --size, or set TMPDIR to a place with more room"
            )
        shared, links = faults.links(channel.rates)
        self.network.bottleneck = self.network.bottleneck or shared
        for link, fates in zip(links, packet_fates(channel, seed), strict=True):
            link.fates = fates
        self._group = GROUP[0], GROUP[1] + len(self.network.nodes)
        self.sender = self._sender(seed, coding)
        self.sender.on_event = self._hear
        self.receivers = [self._receiver(index, link) for index, link in enumerate(links)]
        necks = [self.network.bottleneck, *(link.bottleneck for link in links)]
        self._recorder = Recorder(self.sender, self.receivers, list(filter(None, necks)))

    def run(self) -> VirtualOutcome:
        try:
            self.network.run(limit=np.inf, until=lambda: not self.sender.alive)
        finally:
            for host in self.receivers:
                if download := host.machine.download:
                    download.delivery.writer.output.close()
        return self.outcome()

    def outcome(self) -> VirtualOutcome:
        outcome, timeline = self.sender.outcome, self._recorder.timeline()
        rows = {row.address: asdict(row) for row in outcome.receivers}
        receivers = tuple(self._row(index, rows) for index in range(len(self.receivers)))
        figures: dict[str, Any] = vars(outcome) | {"receivers": receivers, "timeline": timeline}
        if (neck := self.network.bottleneck) and timeline:
            figures["queue_delay"] = float(timeline.queue_delay[:, 0].mean())
            figures["overflow"] = neck.dropped / neck.offered
        return VirtualOutcome(**figures)

    def _sender(self, seed: int, coding: dict[str, Any]) -> SenderHost:
        network, count = self.network, len(self._channel.rates)
        settings = Settings(
            destinations=(self._group,), receivers=count, timeout=_TIMEOUT, wait=_WAIT
        )
        setup = Setup(settings, codec := Clear(), stream=False, seed=seed, **coding)
        data = np.random.default_rng(network.random.getrandbits(64)).bytes(self._size)[: self._size]
        source = FileSource(
            b"file", setup.packet_size, lambda length, at: data[at : at + length], self._size
        )
        source.set_digest(hashlib.sha256(data).digest())
        secret = network.random.randbytes(32)
        machine = Sender(
            source, setup.scheduler(source), codec, setup.settings, secret, network.now
        )
        return SenderHost(network, (self._next_host(), SENDER_PORT), machine)

    def _receiver(self, index: int, link: Link) -> ReceiverHost:
        network, names = self.network, self._channel.names

        def opened(offer: Announce) -> Output:
            (output := _Scratch()).open(offer, machine.events)
            return output

        settings = receiving.Settings(
            receiver=network.random.getrandbits(64) | 1,
            identity=index + 1,
            host=(names[index] if names else f"rx{index + 1}").encode()[:64],
            host_id=index + 1,
            where=show_address(self._group),
            timeout=_TIMEOUT,
            wait=_WAIT,
            multicast=True,
            socket_buffer=RECEIVE_BUFFER,
        )
        machine = Receiver(opened, Clear(), settings, network.now)
        host = ReceiverHost(network, (self._next_host(), REPLY_PORT), machine, link)
        host.longest_rest = LONGEST_REST
        network.listeners[self._group].append(host)
        return host

    def _next_host(self) -> str:
        high, low = divmod(len(self.network.nodes), 250)
        return f"10.0.{high}.{low + 1}"

    def _hear(self, event: Event) -> None:
        if isinstance(event, Sending) and self.started is None:
            self.started = self.network.now
            self._recorder.sample()
        self.on_event(event)

    def _row(self, index: int, rows: dict[str, dict[str, Any]]) -> VirtualReceiver:
        host, names = self.receivers[index], self._channel.names
        address, name = show_address(host.address), names[index] if names else f"rx{index + 1}"
        row = rows.get(address, _ABSENT).copy()
        row |= {"number": index + 1, "name": name, "address": address}
        return VirtualReceiver(**row, over_limit=self._over_limit(index, row["finished_slot"]))

    def _over_limit(self, index: int, slots: int | None) -> float | None:
        host = self.receivers[index]
        necks = self.network.bottleneck, host.link and host.link.bottleneck
        rates = [neck.bandwidth for neck in necks if neck]
        rates += [self._rate] if isinstance(self._rate, float | int) else []
        if not (rates and self._size) or host.finished is None or self.started is None:
            return None
        mu = self._channel.mean_rate(index, slots or 1)
        return (host.finished - self.started) * mu * min(rates) / 8 / self._size
